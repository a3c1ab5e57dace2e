"""White noise, quantisation noise and the random walk."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.optimize.parameters import Domain, variance
from rgmwm.processes.base import Component
from rgmwm.processes.kernel import Kernel, Quantity
from rgmwm.processes.system import System, arma_system
from rgmwm.wavelets.bank import FilterBank


@dataclass(frozen=True)
class WNKernel(Kernel):
    prefix = "wn"
    dimensions = (1, 2)
    domain = Domain((variance(),))

    def covariance(self, lags: Array, shape: Array) -> Array:
        return 1.0 * (lags == 0)[None]

    def sum_covariance(self, spans: Array, shape: Array) -> Array:
        return -0.5 * spans[None]

    def draw(self, values: Array, nobs: int, rng: np.random.Generator) -> Array:
        return rng.normal(0, np.sqrt(values[0]), nobs)

    def at_step(self, values: Array, step: float) -> Array:
        return values / step

    def system(self, values: Array, span: int) -> System:
        empty = np.empty((0, 0))
        return System(np.empty(0), empty, empty, obs_var=values[0])

    def quantities(self, fs: float) -> list[Quantity]:
        return [Quantity("noise_density", "u/sqrt(Hz)", lambda s2: np.sqrt(s2 / fs))]


class WN(Component):
    r"""Gaussian white noise.

    Parameters
    ----------
    sigma2 : float, optional
        The variance.

    Notes
    -----
    The Haar wavelet variance at scale :math:`\tau = 2^j` is :math:`\sigma^2/\tau`.

    Examples
    --------
    >>> WN(3).wavelet_variance(3)
    array([1.5  , 0.75 , 0.375])
    """

    def __init__(self, sigma2: float | None = None) -> None:
        super().__init__(sigma2)

    def _rgmwm_kernel(self) -> Kernel:
        return WNKernel()


@dataclass(frozen=True)
class QNKernel(Kernel):
    prefix = "qn"
    domain = Domain((variance("q2"),))
    shock_kurtosis = -1.2

    def covariance(self, lags: Array, shape: Array) -> Array:
        return (2.0 * (lags == 0) - (lags == 1))[None]

    def sum_covariance(self, spans: Array, shape: Array) -> Array:
        return -1.0 * (spans > 0)[None]

    def cumulants(self, bank: FilterBank, orders: Array) -> Array:
        uniform = (
            special.bernoulli(orders.max())[orders] / orders * 12.0 ** (orders / 2)
        )
        sums = [
            ((taps / np.linalg.norm(taps)) ** orders).sum(axis=1)
            for taps in bank.tap_changes
        ]
        return uniform * np.transpose(sums)

    def draw(self, values: Array, nobs: int, rng: np.random.Generator) -> Array:
        return np.sqrt(12 * values[0]) * np.diff(rng.random(nobs + 1))

    def at_step(self, values: Array, step: float) -> Array:
        return values / step**2

    def system(self, values: Array, span: int) -> System:
        return arma_system(np.empty(0), np.array([-1.0]), values[0])

    def quantities(self, fs: float) -> list[Quantity]:
        return [Quantity("quantisation", "u*s", lambda q2: np.sqrt(q2) / fs)]


class QN(Component):
    r"""Quantisation noise: the first difference of a uniform rounding error.

    Parameters
    ----------
    q2 : float, optional
        The variance of the rounding error, which is its step squared over 12.

    Notes
    -----
    The Haar wavelet variance at scale :math:`\tau = 2^j` is :math:`6Q^2/\tau^2`.
    """

    def __init__(self, q2: float | None = None) -> None:
        super().__init__(q2)

    def _rgmwm_kernel(self) -> Kernel:
        return QNKernel()


@dataclass(frozen=True)
class RWKernel(Kernel):
    prefix = "rw"
    domain = Domain((variance("gamma2"),))

    def covariance(self, lags: Array, shape: Array) -> Array:
        return -0.5 * lags[None]

    def stationary_variance(self, shape: Array) -> float:
        return np.inf

    def sum_covariance(self, spans: Array, shape: Array) -> Array:
        return (spans * (spans - 1.0) * (spans + 1.0) / 12)[None]

    def draw(self, values: Array, nobs: int, rng: np.random.Generator) -> Array:
        return np.cumsum(rng.normal(0, np.sqrt(values[0]), nobs))

    def at_step(self, values: Array, step: float) -> Array:
        return values * step

    def system(self, values: Array, span: int) -> System:
        one = np.ones((1, 1))
        return System(one[0], one, values[0] * one, 1, absorbs_level=True)

    def quantities(self, fs: float) -> list[Quantity]:
        return [Quantity("random_walk", "u/sqrt(s)", lambda g2: np.sqrt(g2 * fs))]


class RW(Component):
    r"""A Gaussian random walk.

    Parameters
    ----------
    gamma2 : float, optional
        The variance of one step.

    Notes
    -----
    The Haar wavelet variance at scale :math:`\tau = 2^j` is
    :math:`\gamma^2(\tau^2+2)/(12\tau)`.
    """

    def __init__(self, gamma2: float | None = None) -> None:
        super().__init__(gamma2)

    def _rgmwm_kernel(self) -> Kernel:
        return RWKernel()
