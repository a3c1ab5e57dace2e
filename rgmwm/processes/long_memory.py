"""Processes whose spectrum is a power of frequency.

A power is an integral of exponentials over their rates. Taken on a grid, that makes
each process a sum of AR(1)s, which is its state space form.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.optimize.parameters import Domain, Parameter, variance
from rgmwm.processes.base import Component
from rgmwm.processes.kernel import Kernel, Quantity, draw_stationary
from rgmwm.processes.system import (
    SPACING,
    System,
    decay_rates,
    driven_by,
    integrate,
    markov_sum,
)

# Faster than this, an AR(1) is white noise to the last bit.
_WHITE = 40.0
# A variance that falls more slowly than this power of the rate has no finite sum.
_ENDLESS = 1e-7


def _with_slow_tail(
    rates: Array, variances: Array, power: float, is_bounded: bool
) -> tuple[Array, Array]:
    """Add one AR(1) for all the slower ones, whose variances go as rate**power.

    It has their semivariogram's slope, and their variance if that ``is_bounded``.
    """
    rate, ratio = rates[-1], np.exp(-SPACING * power)
    slope = variances[-1] * rate / np.expm1(SPACING * (power + 1))
    variance = variances[-1] * ratio / (1 - ratio) if is_bounded else 2 * slope / rate
    if not variance > 0:
        return rates, variances
    return np.append(rates, slope / variance), np.append(variances, variance)


def _with_white(rates: Array, variances: Array, step: float) -> tuple[Array, Array]:
    """Add the white noise that brings the semivariogram at lag 1 to ``step``."""
    rest = max(step + variances @ np.expm1(-rates), 0)
    return np.append(_WHITE, rates), np.append(rest, variances)


def _changes(rates: Array, variances: Array) -> System:
    """Return the changes of a sum of AR(1)s."""
    states, weights = markov_sum(rates, variances), np.expm1(-rates)
    return driven_by(
        states, weights, states.state_cov.diagonal(), -2 * variances @ weights
    )


def _fractional_system(d: float, sigma2: float, span: int) -> System:
    """Return (1 - B)**-d times white noise, as whole differences and a fraction."""
    whole, rates = np.floor(d), decay_rates(span)
    part = d - whole
    variances = sigma2 * SPACING * np.sin(np.pi * part) / np.pi * rates
    variances *= np.exp(-rates * part) * (-np.expm1(-rates)) ** (-2 * part)
    is_bounded = 1 - 2 * part > _ENDLESS
    step = -sigma2 * _fractional_covariance(np.ones(1), np.array([[part]])).item()
    rates, variances = _with_white(
        *_with_slow_tail(rates, variances, 1 - 2 * part, is_bounded), step
    )
    if whole < 0:
        return _changes(rates, variances)
    form = markov_sum(rates, variances)
    if whole > 0:
        return integrate(form, np.array([1.0, -1.0]))
    if is_bounded:
        return form
    # The slowest is then a random walk, which leads.
    transition, shocks, cov = (
        np.diag(np.roll(matrix.diagonal(), 1))
        for matrix in (form.transition, form.state_cov, form.initial_cov())
    )
    transition[0, 0], cov[0, 0] = 1.0, 0.0
    return replace(
        form,
        transition=transition,
        state_cov=shocks,
        cov=cov,
        n_diffuse=1,
        absorbs_level=True,
    )


@dataclass(frozen=True)
class FGNKernel(Kernel):
    prefix = "fgn"
    domain = Domain((Parameter("hurst", 0, 1), variance()))

    def covariance(self, lags: Array, shape: Array) -> Array:
        power, far = 2 * shape, np.maximum(lags, 2.0)
        # The second difference of h**power, which would cancel if taken directly.
        bend = np.expm1(power * np.log1p(1 / far)) + np.expm1(
            power * np.log1p(-1 / far)
        )
        near = np.where(lags == 0, 1.0, 2 ** (power - 1) - 1)
        return np.where(lags < 2, near, far**power * bend / 2)

    def sum_covariance(self, spans: Array, shape: Array) -> Array:
        return -(spans ** (2 * shape)) / 2

    def start_shapes(self, levels: int) -> Array:
        return np.linspace(0.1, 0.95, 8)[:, None]

    def at_step(self, values: Array, step: float) -> Array:
        return values * [1, step ** (2 * values[0] - 2)]

    def system(self, values: Array, span: int) -> System:
        (hurst, sigma2), rates = values, decay_rates(span)
        power = 2 * hurst
        variances = sigma2 * SPACING * hurst * special.rgamma(1 - power) * rates**-power
        if hurst < 0.5:
            # Fractional Brownian motion is then such a sum.
            slow = _with_slow_tail(rates, variances, -power, False)
            return _changes(*_with_white(*slow, sigma2 / 2))
        # Otherwise each value is the mean of one in continuous time, over its step.
        rates, variances = _with_slow_tail(
            rates, -variances * rates**2, 2 - power, True
        )
        rates = np.append(_WHITE, rates)
        weights = -np.expm1(-rates) / rates
        # The fastest stands for all that are faster, and makes up the first lag.
        rest = sigma2 * (2 ** (power - 1) - 1) - variances @ weights[1:] ** 2
        variances = np.append(max(rest, 0) / weights[0] ** 2, variances)
        shared = variances * rates * weights**2
        return driven_by(markov_sum(rates, variances), weights, shared, sigma2)


class FGN(Component):
    r"""Fractional Gaussian noise.

    Parameters
    ----------
    hurst : float, optional
        The Hurst exponent, strictly between 0 and 1. White noise has 0.5.
    sigma2 : float, optional
        The variance.

    Notes
    -----
    A sum of :math:`n` values has variance :math:`\sigma^2 n^{2H}`.
    """

    def __init__(self, hurst: float | None = None, sigma2: float | None = None) -> None:
        super().__init__(hurst, sigma2)

    def _rgmwm_kernel(self) -> Kernel:
        return FGNKernel()


def _fractional_covariance(lags: Array, d: Array) -> Array:
    """Return minus the semivariogram of (1 - B)**-d applied to unit white noise."""
    ahead = np.maximum(lags, 1)
    # The general form is 0/0 at d = 1/2, where its limit takes over.
    at_pole = np.abs(d - 0.5) < 1e-8
    d = np.where(at_pole, 0.25, d)
    factor = special.gamma(0.5 - d) / (4**d * np.sqrt(np.pi))
    decay = special.rgamma(d) * special.poch(ahead + 1 - d, 2 * d - 1)
    general = factor * (special.rgamma(1 - d) - decay)
    limit = (special.digamma(ahead + 0.5) - special.digamma(0.5)) / np.pi
    return -np.where(at_pole, limit, general) * (lags > 0)


def _fractional_variance(d: float) -> float:
    return special.gamma(1 - 2 * d) / special.gamma(1 - d) ** 2 if d < 0.5 else np.inf


def _draw_fractional(d: float, nobs: int, rng: np.random.Generator) -> Array:
    if d >= 0.5:
        return np.cumsum(_draw_fractional(d - 1, nobs, rng))

    def autocovariance(lags: Array) -> Array:
        ratios = (lags[1:] - 1 + d) / (lags[1:] - d)
        return _fractional_variance(d) * np.append(1.0, np.cumprod(ratios))

    return draw_stationary(autocovariance, nobs, rng)


@dataclass(frozen=True)
class PowerLawKernel(Kernel):
    prefix = "powerlaw"
    domain = Domain((Parameter("d", -1, 1.5), variance()))

    def covariance(self, lags: Array, shape: Array) -> Array:
        return _fractional_covariance(lags, shape)

    def stationary_variance(self, shape: Array) -> float:
        return _fractional_variance(shape.item())

    def start_shapes(self, levels: int) -> Array:
        return np.linspace(-0.8, 1.4, 12)[:, None]

    def draw(self, values: Array, nobs: int, rng: np.random.Generator) -> Array:
        d, sigma2 = values
        return np.sqrt(sigma2) * _draw_fractional(d, nobs, rng)

    def at_step(self, values: Array, step: float) -> Array:
        return values * [1, step ** (2 * values[0] - 1)]

    def system(self, values: Array, span: int) -> System:
        return _fractional_system(values[0], values[1], span)

    def quantities(self, fs: float) -> list[Quantity]:
        def coefficient(d: float, sigma2: float) -> float:
            return np.sqrt(sigma2) * fs ** (d - 0.5)

        return [
            Quantity("spectral_index", "1", lambda d, _: -2 * d),
            Quantity("coefficient", "u*s^(1/2-d)", coefficient),
        ]


class PowerLaw(Component):
    r"""Fractionally integrated white noise.

    Parameters
    ----------
    d : float, optional
        The order of integration, strictly between -1 and 1.5. White noise has 0,
        flicker noise 0.5 and a random walk 1. Below 0.5 it is stationary.
    sigma2 : float, optional
        The variance of the innovations.

    Notes
    -----
    :math:`(1-B)^d X_t = \varepsilon_t`, with spectrum
    :math:`\sigma^2 |2\sin \pi f|^{-2d}`.
    """

    def __init__(self, d: float | None = None, sigma2: float | None = None) -> None:
        super().__init__(d, sigma2)

    def _rgmwm_kernel(self) -> Kernel:
        return PowerLawKernel()


@dataclass(frozen=True)
class FlickerKernel(Kernel):
    prefix = "flicker"
    domain = Domain((variance(),))

    def covariance(self, lags: Array, shape: Array) -> Array:
        return _fractional_covariance(lags, np.array([[0.5]]))

    def stationary_variance(self, shape: Array) -> float:
        return np.inf

    def draw(self, values: Array, nobs: int, rng: np.random.Generator) -> Array:
        return np.sqrt(values[0]) * _draw_fractional(0.5, nobs, rng)

    def at_step(self, values: Array, step: float) -> Array:
        return values

    def system(self, values: Array, span: int) -> System:
        return _fractional_system(0.5, values[0], span)

    def quantities(self, fs: float) -> list[Quantity]:
        return [Quantity("bias_instability", "u", np.sqrt)]


class Flicker(Component):
    r"""Flicker (1/f) noise: ``PowerLaw`` with ``d=0.5``.

    Parameters
    ----------
    sigma2 : float, optional
        The variance of the innovations. Its root is the bias instability.

    Notes
    -----
    The Haar wavelet variance levels off at :math:`\sigma^2 \ln 2 / \pi`.
    """

    def __init__(self, sigma2: float | None = None) -> None:
        super().__init__(sigma2)

    def _rgmwm_kernel(self) -> Kernel:
        return FlickerKernel()
