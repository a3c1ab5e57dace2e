"""What a model of a field was asked for, checked."""

from dataclasses import dataclass, replace
from typing import Any

from rgmwm._checks import check_flag
from rgmwm._storage import Storable
from rgmwm._typing import Array
from rgmwm.fields.analysis import level_counts
from rgmwm.fields.grid import ARRAY, Grid, read_grid
from rgmwm.processes.base import Process
from rgmwm.variance.options import make_options
from rgmwm.variance.psi import Psi


@dataclass(frozen=True, eq=False)
class Setup(Storable):
    """The grid, the estimator's options, and for a fit its process."""

    grid: Grid
    levels: tuple[int, int]
    robust: bool
    screen: bool
    process: Process | None = None

    @classmethod
    def checked(
        cls,
        grid: Any,
        robust: bool,
        screen: bool | None,
        levels: Any,
        cell_size: Any,
        missing: str,
    ) -> "Setup":
        robust, own = check_flag(robust, "robust"), read_grid(grid, cell_size, missing)
        screen = robust if screen is None else check_flag(screen, "screen")
        return cls(own, level_counts(levels, own.shape), robust, screen)

    @property
    def screening(self) -> Psi | None:
        """The score function with which to look for outliers, if any."""
        return make_options(True).psi if self.screen else None

    @property
    def is_pandas(self) -> bool:
        return self.grid.kind != ARRAY

    @property
    def endog(self) -> Array | None:
        return self.grid.values

    def without_data(self) -> "Setup":
        return replace(self, grid=replace(self.grid, values=None))
