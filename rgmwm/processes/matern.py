"""The Matern process."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.optimize.domain import Domain
from rgmwm.optimize.parameter import Parameter, variance
from rgmwm.processes.base import Component
from rgmwm.processes.kernel import Kernel
from rgmwm.processes.summation import sum_twice
from rgmwm.processes.units import Quantity

# Bessel functions are slow, and this one is smooth from its first lags on.
_SMOOTH_BEYOND = 32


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
