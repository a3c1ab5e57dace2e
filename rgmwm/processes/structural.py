"""The stochastic seasonal and the integrated random walk of structural models."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rgmwm._checks import check_integer
from rgmwm._typing import Array
from rgmwm.optimize.parameters import Domain, variance
from rgmwm.processes.base import Component
from rgmwm.processes.kernel import Kernel, Quantity
from rgmwm.processes.noise import QNKernel, RWKernel
from rgmwm.processes.sarima import MAX_LAG
from rgmwm.processes.system import System
from rgmwm.wavelets.bank import Difference


@dataclass(frozen=True)
class SeasonalKernel(Kernel):
    """Its seasonal differences are the changes of its shocks, as `QN` is of its."""

    period: int
    prefix = "seasonal"
    domain = Domain((variance(),))

    def covariance(self, lags: Array, shape: Array) -> Array:
        return QNKernel().covariance(lags, shape)

    def sum_covariance(self, spans: Array, shape: Array) -> Array:
        return QNKernel().sum_covariance(spans, shape)

    @property
    def differencing(self) -> tuple[int, ...]:
        return (self.period,)

    @property
    def periods(self) -> tuple[int, ...]:
        return (self.period,)

    @property
    def lag_moments(self) -> tuple[Difference, ...]:
        # Only lags of whole seasons see how fast the pattern changes.
        lags = {2, 3, *(self.period * np.arange(1, 7)[:, None] + [-1, 0, 1]).flat}
        return tuple((int(lag),) for lag in sorted(lags - {1}))

    def draw(self, values: Array, nobs: int, rng: np.random.Generator) -> Array:
        shocks = rng.normal(
            0, np.sqrt(values[0]), -(-nobs // self.period) * self.period
        )
        changes = np.diff(shocks, prepend=0.0).reshape(-1, self.period)
        return np.cumsum(changes, axis=0).ravel()[:nobs]

    def system(self, values: Array, span: int) -> System:
        size = self.period - 1
        first, transition = np.eye(size)[0], np.eye(size, k=-1)
        transition[0] = -1.0
        return System(first, transition, values[0] * np.outer(first, first), size)


class Seasonal(Component):
    r"""A seasonal pattern that changes slowly, and sums to about zero over a season.

    Parameters
    ----------
    period : int
        The number of observations in a season, from 2 to 400.
    sigma2 : float, optional
        The variance of the shocks. At zero the pattern is fixed.

    Notes
    -----
    :math:`X_t + X_{t-1} + \dots + X_{t-s+1} = \varepsilon_t`, which is the
    ``seasonal`` of statsmodels' ``UnobservedComponents``. A fit differences the data
    at lag :math:`s`, and a simulation starts from no pattern.

    Examples
    --------
    >>> from rgmwm import RW, WN
    >>> (RW() + Seasonal(12) + WN()).param_names
    ['rw.gamma2', 'seasonal.sigma2', 'wn.sigma2']
    """

    _period: int

    def __init__(self, period: int, sigma2: float | None = None) -> None:
        self.__dict__["_period"] = check_integer(period, "period", 2)
        if period > MAX_LAG:
            raise ValueError(
                f"period may be at most {MAX_LAG}, not {period}. Give a longer season "
                "as harmonics in exog, such as statsmodels' Fourier terms."
            )
        super().__init__(sigma2)

    def _rgmwm_kernel(self) -> Kernel:
        return SeasonalKernel(self._period)

    def _arguments(self) -> dict[str, Any]:
        return {"period": self._period} | super()._arguments()

    def _call(self) -> str:
        return super()._call().replace("period=", "")


@dataclass(frozen=True)
class IRWKernel(RWKernel):
    """Its changes are a random walk."""

    prefix = "irw"
    domain = Domain((variance(),))

    @property
    def differencing(self) -> tuple[int, ...]:
        return (1,)

    def draw(self, values: Array, nobs: int, rng: np.random.Generator) -> Array:
        return np.cumsum(super().draw(values, nobs, rng))

    def system(self, values: Array, span: int) -> System:
        transition, shocks = np.triu(np.ones((2, 2))), np.diag([0.0, values[0]])
        return System(np.eye(2)[0], transition, shocks, 2, absorbs_level=True)

    def quantities(self, fs: float) -> list[Quantity]:
        return [Quantity("slope_walk", "u/s/sqrt(s)", lambda s2: np.sqrt(s2 * fs**3))]


class IRW(Component):
    r"""An integrated random walk: a smooth trend, whose slope is a random walk.

    Parameters
    ----------
    sigma2 : float, optional
        The variance of one step of the slope.

    Notes
    -----
    :math:`(1-B)^2 X_t = \varepsilon_t`. ``IRW() + WN()`` is the smooth trend of
    statsmodels' ``UnobservedComponents``, and ``RW() + IRW() + WN()`` its local linear
    trend. A fit differences the data once.
    """

    def __init__(self, sigma2: float | None = None) -> None:
        super().__init__(sigma2)

    def _rgmwm_kernel(self) -> Kernel:
        return IRWKernel()
