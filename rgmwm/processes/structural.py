"""The stochastic seasonal and the integrated random walk of structural models."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from rgmwm._checks import check_integer, check_real
from rgmwm._typing import Array
from rgmwm.optimize.parameters import Domain, variance
from rgmwm.processes.base import Component
from rgmwm.processes.kernel import Kernel, Quantity
from rgmwm.processes.noise import QNKernel, RWKernel
from rgmwm.processes.sarima import MAX_LAG
from rgmwm.processes.specification import Specification
from rgmwm.processes.system import System
from rgmwm.wavelets.bank import Difference

# A harmonic strays from its fixed pattern for about so many seasons. If it never came
# back, it would have no wavelet variance.
_MEMORY = 8
_USUAL_HARMONICS, MAX_HARMONICS = 6, 100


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


@dataclass(frozen=True)
class HarmonicKernel(Kernel):
    """Damped cycles at a season's frequencies. The mean has their fixed part."""

    period: float
    harmonics: int
    prefix = "seasonal"
    domain = Domain((variance(),))

    @property
    def _logs(self) -> Array:
        """The logs of the roots."""
        return (
            2j * np.pi * np.arange(1, self.harmonics + 1) - 1 / _MEMORY
        ) / self.period

    @property
    def _variance(self) -> float:
        return float(-1 / np.expm1(2 * self._logs[0].real))

    def covariance(self, lags: Array, shape: Array) -> Array:
        waves = sum(np.exp(z * lags).real for z in self._logs)
        return self._variance * np.atleast_2d(waves)

    def sum_covariance(self, spans: Array, shape: Array) -> Array:
        logs = self._logs[:, None]
        rest = np.expm1(logs * spans) - spans * np.expm1(logs)
        sums = spans / 2 + (np.exp(logs) * rest / np.expm1(logs) ** 2).real
        return -self._variance * sums.sum(axis=0, keepdims=True)

    def oscillation_length(self, shape: Array) -> float:
        return _MEMORY * self.period

    def draw(self, values: Array, nobs: int, rng: np.random.Generator) -> Array:
        from scipy.signal import lfilter

        total = np.zeros(nobs)
        for root in np.exp(self._logs):
            shocks = rng.normal(0, np.sqrt(values[0]), (nobs, 2)) @ [1, 1j]
            shocks[0] *= np.sqrt(self._variance)
            total += lfilter([1], [1, -root], shocks).real
        return total

    def system(self, values: Array, span: int) -> System:
        turns = [[[z.real, z.imag], [-z.imag, z.real]] for z in np.exp(self._logs)]
        shocks = values[0] * np.eye(2 * self.harmonics)
        design, transition = np.tile([1.0, 0], len(turns)), linalg.block_diag(*turns)
        return System(design, transition, shocks, cov=self._variance * shocks)

    def least_systems(self, values: Array, span: int) -> list[System]:
        still = System(np.empty(0), np.empty((0, 0)), np.empty((0, 0)))
        return [self.system(own, span) if own[0] else still for own in values]


def harmonics_of(kernel: Kernel) -> list[float]:
    """Return the cycles per sample at which a kernel has a pattern in the mean."""
    own = kernel.undifferenced
    if not isinstance(own, HarmonicKernel):
        return []
    return [k / own.period for k in range(1, own.harmonics + 1)]


def seasons_of(spec: Specification) -> tuple[float, ...]:
    """Return the periods of a process's seasons, the shortest first."""
    waves = [1 / own[0] for own in map(harmonics_of, spec.kernels) if own]
    return tuple(sorted({*spec.periods, *waves}))


class Seasonal(Component):
    r"""A seasonal pattern that changes slowly, and sums to about zero over a season.

    Parameters
    ----------
    period : int or float
        The number of observations in a season: 12 for months, or 52.18 for weeks.
        Without ``harmonics``, a whole number may be from 2 to 400.
    sigma2 : float, optional
        The variance of the shocks. At zero the pattern is fixed.
    harmonics : int, optional
        Describe the pattern by so many pairs of waves, up to half the period. The
        default is 6 if the period is not whole, and otherwise an effect for each
        place in the season.

    Notes
    -----
    Without harmonics, :math:`X_t + X_{t-1} + \dots + X_{t-s+1} = \varepsilon_t`, which
    is the ``seasonal`` of statsmodels' ``UnobservedComponents``. A fit differences the
    data at lag :math:`s`, and a simulation starts from no pattern.

    With them, each wave has a fixed part, whose coefficients a fit lists as regressors:
    ``seasonal.cos1``, ``seasonal.sin1`` and so on. About that it varies as a damped
    cycle with a time constant of eight seasons, and only this part is simulated.

    References
    ----------
    Harvey, A. C. (1989). Forecasting, Structural Time Series Models and the Kalman
    Filter, section 2.3.

    Examples
    --------
    >>> from rgmwm import RW, WN
    >>> (RW() + Seasonal(12) + WN()).param_names
    ['rw.gamma2', 'seasonal.sigma2', 'wn.sigma2']
    >>> Seasonal(52.18)
    Seasonal(52.18, harmonics=6)
    """

    _period: Any
    _harmonics: int | None = None

    def __init__(
        self,
        period: float,
        sigma2: float | None = None,
        *,
        harmonics: int | None = None,
    ) -> None:
        period = check_real(period, "period", 2, closed=True)
        most = min(int(period / 2), MAX_HARMONICS)
        if harmonics is not None:
            self.__dict__["_harmonics"] = check_integer(harmonics, "harmonics", 1, most)
        elif not period.is_integer():
            self.__dict__["_harmonics"] = min(_USUAL_HARMONICS, most)
        elif period > MAX_LAG:
            raise ValueError(
                f"period may be at most {MAX_LAG}, not {period:g}, unless it has "
                f"harmonics, as in Seasonal({period:g}, harmonics=6)."
            )
        self.__dict__["_period"] = int(period) if period.is_integer() else period
        super().__init__(sigma2)

    def _rgmwm_kernel(self) -> Kernel:
        if self._harmonics:
            return HarmonicKernel(self._period, self._harmonics)
        return SeasonalKernel(self._period)

    def _arguments(self) -> dict[str, Any]:
        waves = {"harmonics": self._harmonics} if self._harmonics else {}
        return {"period": self._period} | super()._arguments() | waves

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

    def at_step(self, values: Array, step: float) -> Array:
        return values * step**3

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
