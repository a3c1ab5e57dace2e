"""One checked grid: its values, its labels and the size of its cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._checks import check_choice, check_real
from rgmwm._errors import MissingDataError
from rgmwm._typing import Array
from rgmwm.series.collections import speaking_of
from rgmwm.series.observations import check_spread
from rgmwm.series.values import computed, read_values
from rgmwm.streaming.survey import survey

# With fewer cells along a side there are not two levels with several coefficients.
_SHORTEST_SIDE = 8
# Coordinates in single precision, or printed with few digits, are as uneven as this.
_UNEVEN = 0.05
_AXES = ("row", "column")

ARRAY, PANDAS, XARRAY = "array", "pandas", "xarray"


@dataclass(frozen=True, eq=False)
class Grid:
    """A field that has passed every check.

    Attributes
    ----------
    values : ndarray or None
        With NaN in masked cells, and None once the data have been removed.
    labels : pair of Index
        Those of the rows and of the columns, with the axes' names.
    cell : pair of float
    name : str
    kind : str
        What the user gave, and so what they get back.
    n_missing : int
    """

    values: Array | None
    labels: tuple[pd.Index, pd.Index]
    cell: tuple[float, float]
    name: str
    kind: str
    n_missing: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.labels[0]), len(self.labels[1])

    @property
    def nobs(self) -> int:
        return self.shape[0] * self.shape[1] - self.n_missing

    @property
    def at_hand(self) -> Array:
        if self.values is None:
            raise ValueError(
                "This needs the grid, which remove_data has dropped. Fit again, or "
                "save the results with their data."
            )
        return self.values

    @property
    def axis_names(self) -> list[Any]:
        pairs = zip(self.labels, _AXES, strict=True)
        return [usual if own.name is None else own.name for own, usual in pairs]

    def like(self, values: Array) -> Any:
        """Return values on this grid, in the kind of container that it came in."""
        if self.kind == PANDAS:
            return pd.DataFrame(values, *self.labels, copy=False)
        if self.kind == ARRAY:
            return values
        import xarray

        return xarray.DataArray(values, list(self.labels), name=self.name)


def per_axis(value: Any, name: str) -> tuple[Any, Any]:
    """Return an option for each axis, given one value for both or a pair."""
    if np.shape(value) not in ((), (2,)):
        raise ValueError(
            f"{name} must be a number, or one for each axis, not {value!r}."
        )
    first, second = value if np.ndim(value) else (value, value)
    return first, second


def _unpacked(grid: Any) -> tuple[Array, list[pd.Index] | None, str]:
    if isinstance(grid, pd.DataFrame):
        return grid.to_numpy(), [grid.index, grid.columns], PANDAS
    if hasattr(grid, "data_vars"):
        raise TypeError("grid must be one variable of the Dataset: pass dataset[name].")
    if hasattr(grid, "dims") and hasattr(grid, "get_index"):
        labels = [grid.get_index(dim).rename(dim) for dim in grid.dims]
        return np.asarray(grid), labels, XARRAY
    try:
        return np.asanyarray(computed(grid)), None, ARRAY
    except ValueError:
        raise ValueError(
            "grid has rows of unequal length. Pad them with NaN."
        ) from None


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        remedy = (
            "Take one band or time of it, or squeeze out an axis of length one."
            if len(shape) > 2
            else "Reshape or pivot it to rows and columns. For a series use rgmwm.GMWM."
        )
        raise ValueError(
            f"grid must be two-dimensional, not of shape {shape}. {remedy}"
        )
    if min(shape) < _SHORTEST_SIDE:
        raise ValueError(
            f"A grid of {shape[0]:,} by {shape[1]:,} is too small: it needs at least "
            f"{_SHORTEST_SIDE} cells each way. Pivot a table of coordinates and values "
            "first, and fit a transect with rgmwm.GMWM."
        )


def _spacing(labels: pd.Index, axis: str) -> float | None:
    """Return the step of numeric labels, which a file's header gives as text."""
    if labels.inferred_type == "string":
        labels = pd.to_numeric(labels, errors="coerce")
    if labels.dtype.kind not in "iuf" or labels.hasnans:
        return None
    steps = np.diff(labels.to_numpy(dtype=float))
    step = float(steps.mean())
    if not (step and np.abs(steps / step - 1).max() < _UNEVEN):
        raise ValueError(
            f"The {axis} labels of grid are not evenly spaced. Sort them and reindex, "
            f"so that an absent {axis} is NaN, or give cell_size to ignore them."
        )
    return abs(step)


def _cell(cell_size: Any, labels: list[pd.Index]) -> tuple[float, float]:
    if cell_size is None:
        rows, columns = map(_spacing, labels, _AXES)
        if None in (rows, columns) and (rows or columns or 1) != 1:
            raise ValueError(
                "Only one axis of grid has numeric labels, so the other's step is not "
                "known. Give cell_size."
            )
        return rows or 1.0, columns or 1.0
    first, second = per_axis(cell_size, "cell_size")
    return check_real(first, "cell_size", 0), check_real(second, "cell_size", 0)


def read_grid(grid: Any, cell_size: Any, missing: str) -> Grid:
    """Check a user's grid, and copy it."""
    check_choice(missing, "missing", ("mask", "raise"))
    given, labels, kind = _unpacked(grid)
    _check_shape(given.shape)
    labels = labels or [pd.RangeIndex(size) for size in given.shape]

    def counted(marks: Array, kind: str) -> str:
        row, column = np.unravel_index(np.argmax(marks), given.shape)
        return (
            f"grid has {marks.sum():,} {kind} cell(s), the first in row "
            f"{labels[0][row]} and column {labels[1][column]}."
        )

    with speaking_of("grid"):
        flat = np.array(read_values(given.reshape(-1))[0], float)
    if (endless := np.isinf(flat)).any():
        raise ValueError(f"{counted(endless, 'infinite')} Set them to NaN.")
    found = survey(flat)
    n_missing = found.n_missing
    check_spread(len(flat) - n_missing, found, "Grid")
    if n_missing and missing == "raise":
        raise MissingDataError(
            f"{counted(np.isnan(flat), 'missing')} Use missing='mask' for them."
        )
    flat.flags.writeable = False
    name = str(grid.name) if kind == XARRAY and grid.name is not None else "grid"
    cell = _cell(cell_size, labels)
    return Grid(
        flat.reshape(given.shape), (labels[0], labels[1]), cell, name, kind, n_missing
    )
