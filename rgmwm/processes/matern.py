"""The Matern process."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from rgmwm._typing import Array
from rgmwm.optimize.parameters import Domain, Parameter, variance
from rgmwm.processes.base import Component
from rgmwm.processes.kernel import Kernel, Quantity, sum_twice
from rgmwm.processes.system import SPACING, System

# Bessel functions are slow, and this one is smooth from its first lags on.
_SMOOTH_BEYOND = 32
# The grid of rates reaches this far, in logs, below the process's own and above the
# sampling rate. What lies beyond is lumped together.
_REACH = 4.0
# White noise, as a share of the variance, that outweighs rounding in the smoothest.
_NUGGET = 1e-14


@dataclass(frozen=True)
class MaternKernel(Kernel):
    prefix = "matern"
    domain = Domain(
        (Parameter("length", 0), Parameter("smoothness", 0, 10), variance())
    )

    def covariance(self, lags: Array, shape: Array) -> Array:
        nu = shape[:, 1:]
        # Past 700 the Bessel function underflows to zero.
        x = np.minimum(np.maximum(lags, 1) / shape[:, :1], 700.0)
        values = 2 * (x / 2) ** nu * special.kv(nu, x) * special.rgamma(nu)
        return np.where(lags == 0, 1.0, values)

    def sum_covariance(self, spans: Array, shape: Array) -> Array:
        return sum_twice(self.covariance, spans, shape, _SMOOTH_BEYOND)

    def start_shapes(self, levels: int) -> Array:
        lengths = 2.0 ** np.arange(0, levels + 1, 1.5)
        return np.array([(ell, nu) for ell in lengths for nu in (0.3, 0.8, 2.0)])

    def at_step(self, values: Array, step: float) -> Array:
        return values / [step, 1, 1]

    def system(self, values: Array, span: int) -> System:
        """Return Gauss-Markov terms for the fractional power, and a chain for the rest.

        In units of the length the spectrum is (1 + w**2)**-(nu + 1/2). Its fractional
        power is the integral of s**-part / (1 + s + w**2), as in Bolin and Kirchner
        (2020), Journal of Computational and Graphical Statistics, 29(2), 274-285.
        """
        (length, nu, sigma2), step = values, 2 * SPACING
        whole, part = int(nu + 0.5), (nu + 0.5) % 1
        grid = np.exp(
            np.arange(-2 * _REACH, 2 * (_REACH + max(np.log(length), 0)), step)
        )
        weights = step * np.sin(np.pi * part) / np.pi * grid ** (1 - part)
        slower = weights[0] / np.expm1(step * (1 - part))
        faster = np.sinc(part) * grid[-1] ** -part / special.exprel(step * part)
        rates, count = np.sqrt(1 + np.append(0, grid)), len(grid) + 1
        drift = np.diag(-np.append(rates, np.ones(whole)))
        drift[count:] += np.eye(whole, count + whole, count - 1)
        drift[count : count + 1, :count] = 1.0
        driving = [slower, *weights, faster, *np.zeros(whole)][: len(drift)]
        cov = linalg.solve_continuous_lyapunov(drift, -np.diag(driving))
        cov = (cov + cov.T) * sigma2 / special.beta(nu, 0.5) * np.pi
        design = np.eye(len(drift))[-1] if whole else np.ones(count)
        transition = np.tril(linalg.expm(drift / length))
        white = _NUGGET * sigma2 if whole else max(sigma2 - design @ cov @ design, 0)
        shocks = cov - transition @ cov @ transition.T
        return System(design, transition, (shocks + shocks.T) / 2, 0, white, cov=cov)

    def quantities(self, fs: float) -> list[Quantity]:
        return [
            Quantity("correlation_time", "s", lambda length, nu, s2: length / fs),
            Quantity("bias_sd", "u", lambda length, nu, s2: np.sqrt(s2)),
        ]


class Matern(Component):
    r"""A stationary process with Matern autocovariance.

    Parameters
    ----------
    length : float, optional
        The correlation length, in samples.
    smoothness : float, optional
        Strictly between 0 and 10. At 0.5 this is an AR(1) with
        ``phi = exp(-1 / length)``.
    sigma2 : float, optional
        The variance.

    Notes
    -----
    With :math:`x = |h|/\ell` and smoothness :math:`\nu`, the autocovariance is
    :math:`\sigma^2\, 2^{1-\nu} x^\nu K_\nu(x) / \Gamma(\nu)`.
    """

    def __init__(
        self,
        length: float | None = None,
        smoothness: float | None = None,
        sigma2: float | None = None,
    ) -> None:
        super().__init__(length, smoothness, sigma2)

    def _rgmwm_kernel(self) -> Kernel:
        return MaternKernel()
