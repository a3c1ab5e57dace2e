"""The base class of components whose parameters are per second."""

import math
from abc import abstractmethod

from rgmwm._checks import check_fs
from rgmwm.processes.base import Component
from rgmwm.processes.kernel import Kernel


class RateComponent(Component):
    """A component that carries the sampling rate which its parameters refer to."""

    def __init__(self, *values: object, fs: float | None) -> None:
        self.__dict__["_fs"] = check_fs(fs)
        super().__init__(self._kernel_at(self._fs), *values)

    @abstractmethod
    def _kernel_at(self, fs: float | None) -> Kernel:
        """The kernel at a rate, which is None while the data may still give one."""

    def _sampled_at(self, fs: float | None) -> Component:
        if fs and self._fs and not math.isclose(fs, self._fs, rel_tol=1e-2):
            raise ValueError(
                f"{self} is for another sampling rate than fs={fs:g}. Leave fs out "
                "of the process, or make the two agree."
            )
        fs = fs or self._fs
        clone = self._with(_fs=fs)
        Component.__init__(clone, self._kernel_at(fs or 1.0), *self._values)
        return clone
