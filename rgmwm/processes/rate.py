"""The base class of components whose parameters are per second."""

import copy
import math
from typing import Any, TypeVar

from rgmwm._checks import check_fs
from rgmwm.processes.component import Component
from rgmwm.processes.parameter import Parameter

Self = TypeVar("Self", bound="RateComponent")


class RateComponent(Component):
    """A component that carries the sampling rate which its parameters refer to."""

    _fs: float | None = None

    def __init__(self, *values: object, fs: float | None) -> None:
        self._set_rate(check_fs(fs))
        super().__init__(*values)

    def _set_rate(self, fs: float | None) -> None:
        self.__dict__["_fs"] = fs
        self.__dict__["_parameters"] = self._domain(fs)

    def _domain(self, fs: float | None) -> tuple[Parameter, ...]:
        return self._parameters

    @property
    def _own_rate(self) -> float | None:
        return self._fs

    @property
    def _rate(self) -> float:
        return self._fs or 1.0

    def _arguments(self) -> dict[str, Any]:
        rate = {} if self._fs is None else {"fs": self._fs}
        return super()._arguments() | rate

    def _sampled_at(self: Self, fs: float | None) -> Self:
        if fs and self._fs and not math.isclose(fs, self._fs, rel_tol=1e-2):
            raise ValueError(
                f"{self} is for another sampling rate than fs={fs:g}. Leave fs out "
                "of the process, or make the two agree."
            )
        clone = copy.copy(self)
        clone._set_rate(fs or self._fs)
        clone.__dict__["_parameters"] = clone._domain(clone._rate)
        Component.__init__(clone, *self._values)
        return clone
