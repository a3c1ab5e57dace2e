"""Processes whose spectrum is a power of frequency."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.optimize.domain import Domain
from rgmwm.optimize.parameter import Parameter, variance
from rgmwm.processes.base import Component
from rgmwm.processes.kernel import Kernel
from rgmwm.processes.simulation import draw_stationary
from rgmwm.processes.units import Quantity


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
