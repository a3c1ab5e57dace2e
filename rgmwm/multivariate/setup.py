"""What a model of simultaneous series was asked for, checked."""

from dataclasses import dataclass, replace

from rgmwm._storage import Storable
from rgmwm._typing import Array
from rgmwm.multivariate.channels import Channels
from rgmwm.processes.base import Process
from rgmwm.variance.options import Options
from rgmwm.wavelets.bank import Difference


@dataclass(frozen=True, eq=False)
class Setup(Storable):
    """The series and step one's options, and for a fit its process and moments."""

    channels: Channels
    options: Options
    process: Process | None = None
    lags: tuple[Difference, ...] | None = None
    min_scale: float = 0.0

    @property
    def is_pandas(self) -> bool:
        return self.channels.about.is_pandas

    @property
    def endog(self) -> Array | None:
        return self.channels.values

    def without_data(self) -> "Setup":
        return replace(self, channels=self.channels.without_data())
