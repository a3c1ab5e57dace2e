"""The first-order autoregression, per sample (AR1) and per second (GM)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgmwm._compiled import compiled, plain
from rgmwm._typing import Array
from rgmwm.optimize.parameters import Domain, Parameter, variance
from rgmwm.processes.base import Component, RateComponent
from rgmwm.processes.kernel import Kernel, Quantity
from rgmwm.processes.system import System, markov_sum

# So many terms of the exponential's series are exact to rounding below this argument.
_TERMS, _SMALL = 11, 0.11


def _log_decay(phi: Array) -> Array:
    return -np.log(np.maximum(np.abs(phi), 1e-300))


def _one_minus_power(phi: Array, decay: Array, lags: Array) -> Array:
    """Return 1 - phi**lags without cancellation."""
    rest = -np.expm1(-decay * lags)
    if phi.min() >= 0:
        return rest
    return np.where((phi < 0) & (lags & 1 == 1), 2 - rest, rest)


@compiled
def _sums(shape: Array, fs: float, spans: Array, out: Array) -> None:
    """Give `Kernel.sum_covariance` of a GM at the rate ``fs``, or at zero of an AR1.

    The stationary form cancels when the memory is long beside the spans, and the
    variogram form when it is short. Each row takes the one that loses less.
    """
    last = 0
    for i in range(len(spans)):
        last = spans[i] if spans[i] > last else last
    for b in range(len(shape)):
        if fs:
            rate, variance = shape[b, 0] / fs, 1.0
            phi = np.exp(-rate)
        else:
            phi = shape[b, 0]
            rate, variance = -np.log(abs(phi) + 1e-300), 1 / ((1 - phi) * (1 + phi))
        gap = 1 - phi if phi < 0 else -np.expm1(-rate)
        # These are sinh(r) - r and 4 sinh(r/2)**2 - r**2.
        odd, even, term = 0.0, 0.0, rate * rate / 2
        for k in range(3, _TERMS + 1):
            term *= rate / k
            odd, even = odd + term * (k % 2), even + 2 * term * (1 - k % 2)
        for i in range(len(spans)):
            n, x = spans[i], rate * spans[i]
            rest = -np.expm1(-x)
            if phi > 0.9 and rate * rate * last < 4:
                cubic = 0.0
                for k in range(_TERMS if x < _SMALL else 0, 2, -1):
                    cubic = -x / k * (1 + cubic)
                cubic = cubic * x * x / 2 if x < _SMALL else x * (1 - x / 2) - rest
                total = (n * (n * even / 2 - odd) - cubic) / (rate * rate + even)
            else:
                rest = 2 - rest if phi < 0 and n & 1 else rest
                total = (phi / gap * rest - (1 + phi) / 2 * n) / gap
            out[b, i] = variance * total


def _sum_covariance(shape: Array, spans: Array, fs: float = 0.0) -> Array:
    out = np.empty((len(shape), len(spans)))
    _sums(plain(shape), float(fs), plain(spans, np.int64), out)
    return out


def _draw(phi: float, sigma2: float, nobs: int, rng: np.random.Generator) -> Array:
    from scipy.signal import lfilter

    shocks = rng.normal(0, np.sqrt(sigma2), nobs)
    shocks[0] /= np.sqrt((1 - phi) * (1 + phi))
    return lfilter([1.0], [1.0, -phi], shocks)


def _time_constants(levels: int) -> Array:
    return 2.0 ** np.arange(-1, levels + 1)


def _markov_quantities(time: Quantity, sd: Quantity) -> list[Quantity]:
    density = Quantity(
        "driving_noise",
        "u/sqrt(s)",
        lambda *values: sd.formula(*values) * np.sqrt(2 / time.formula(*values)),
    )
    return [time, sd, density]


@dataclass(frozen=True)
class AR1Kernel(Kernel):
    prefix = "ar1"
    domain = Domain((Parameter("phi", -1, 1), variance()))

    def covariance(self, lags: Array, shape: Array) -> Array:
        rest = _one_minus_power(shape, _log_decay(shape), lags)
        return -rest / ((1 - shape) * (1 + shape))

    def stationary_variance(self, shape: Array) -> float:
        return 1 / ((1 - shape) * (1 + shape)).item()

    def sum_covariance(self, spans: Array, shape: Array) -> Array:
        return _sum_covariance(shape, spans)

    def oscillation_length(self, shape: Array) -> float:
        return float(1 / _log_decay(least)) if (least := shape.min()) < 0 else 0.0

    def start_shapes(self, levels: int) -> Array:
        return np.append([-0.8, -0.3], np.exp(-1 / _time_constants(levels)))[:, None]

    def draw(self, values: Array, nobs: int, rng: np.random.Generator) -> Array:
        return _draw(values[0], values[1], nobs, rng)

    def at_step(self, values: Array, step: float) -> Array | None:
        phi, sigma2 = values
        if phi < 0:
            return None
        rate = _log_decay(phi)
        return np.array(
            [phi**step, sigma2 * np.expm1(-2 * rate * step) / np.expm1(-2 * rate)]
        )

    def system(self, values: Array, span: int) -> System:
        phi, sigma2 = values.reshape(2, 1, 1).copy()
        return System(np.ones(1), phi, sigma2, cov=sigma2 / ((1 - phi) * (1 + phi)))

    def quantities(self, fs: float) -> list[Quantity]:
        def time(phi: float, sigma2: float) -> float:
            # No continuous-time process has a negative phi: it counts as no memory.
            return 1 / (fs * np.abs(np.log(max(phi, 0.0))))

        return _markov_quantities(
            Quantity("correlation_time", "s", time),
            Quantity("bias_sd", "u", lambda phi, s2: np.sqrt(s2 / (1 - phi * phi))),
        )


class AR1(Component):
    r"""A stationary first-order autoregression.

    Parameters
    ----------
    phi : float, optional
        The coefficient, strictly between -1 and 1.
    sigma2 : float, optional
        The variance of the innovations.

    Notes
    -----
    :math:`X_t = \phi X_{t-1} + \varepsilon_t`. The implied wavelet variance keeps
    its accuracy as :math:`|\phi|` approaches 1.

    Examples
    --------
    >>> AR1(phi=0.9, sigma2=1.0).wavelet_variance(3).round(4)
    array([0.2632, 0.3625, 0.5681])
    """

    def __init__(self, phi: float | None = None, sigma2: float | None = None) -> None:
        super().__init__(phi, sigma2)

    def _rgmwm_kernel(self) -> Kernel:
        return AR1Kernel()


@dataclass(frozen=True)
class _RateDomain(Domain):
    """Free coordinates are per sample, so the search is the same at any rate."""

    rate: float = 1.0

    def constrain(self, free: Array, fixed: Mapping[int, float]) -> Array:
        return super().constrain(free + np.log(self.rate) / 2, fixed)

    def unconstrain(self, shape: Array, fixed: Mapping[int, float]) -> Array:
        return super().unconstrain(shape / self.rate, fixed)


@dataclass(frozen=True)
class GMKernel(Kernel):
    rate: float
    prefix = "gm"

    @cached_property
    def domain(self) -> Domain:
        parameters = Parameter("beta", 0), variance()
        return _RateDomain(parameters, ascending=True, rate=self.rate)

    def covariance(self, lags: Array, shape: Array) -> Array:
        return np.expm1(-shape / self.rate * lags)

    def stationary_variance(self, shape: Array) -> float:
        return 1.0

    def sum_covariance(self, spans: Array, shape: Array) -> Array:
        return _sum_covariance(shape, spans, self.rate)

    def start_shapes(self, levels: int) -> Array:
        return self.rate / _time_constants(levels)[:, None]

    def draw(self, values: Array, nobs: int, rng: np.random.Generator) -> Array:
        form = self.system(values, nobs)
        return _draw(form.transition.item(), form.state_cov.item(), nobs, rng)

    def at_step(self, values: Array, step: float) -> Array:
        return values * [step, 1]

    def system(self, values: Array, span: int) -> System:
        return markov_sum(values[:1] / self.rate, values[1:])

    def quantities(self, fs: float) -> list[Quantity]:
        return _markov_quantities(
            Quantity("correlation_time", "s", lambda beta, _: 1 / beta),
            Quantity("bias_sd", "u", lambda _, sigma2: np.sqrt(sigma2)),
        )


class GM(RateComponent):
    r"""A first-order Gauss-Markov process: an AR(1) in continuous-time terms.

    Parameters
    ----------
    beta : float, optional
        The inverse of the correlation time: per second with a sampling rate, and
        otherwise per sample.
    sigma2 : float, optional
        The stationary variance, not that of the innovations.
    fs : float, optional
        The sampling rate in Hz. A fit takes it from the data.

    Notes
    -----
    This is ``AR1`` with :math:`\phi = \exp(-\beta/f_s)` and innovation variance
    :math:`\sigma^2(1-\phi^2)`.
    """

    def __init__(
        self,
        beta: float | None = None,
        sigma2: float | None = None,
        *,
        fs: float | None = None,
    ) -> None:
        super().__init__(beta, sigma2, fs=fs)

    def _kernel_at(self, rate: float) -> Kernel:
        return GMKernel(rate)
