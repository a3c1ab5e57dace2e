"""Covariances as sums of Gaussian ones, each of which is a product over the two axes.

The variances of such a sum, their covariance and a simulation all take only sums along
one axis. The exponential and Matern covariances are such mixtures.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.covariance.correlations import product_sums
from rgmwm.wavelets.bank import FilterBank

# At this rate, neighbours are uncorrelated to double precision.
WHITE = 40.0
# In the log of the rate. A cubic spline then gives the variances to eight digits.
_TABLE_STEP = 0.025
# Where the rate times the squared span is below e to this, a variance is linear in it.
_LINEAR = -20.0

Banks = tuple[FilterBank, FilterBank]


class Mixture(NamedTuple):
    """The sum of ``weights * exp(-rates[0] * h0**2 - rates[1] * h1**2)``.

    The lags h are in cells. The terms are along the last axis, after any candidates.
    """

    rates: Array
    weights: Array

    @classmethod
    def joined(cls, parts: Sequence["Mixture"]) -> "Mixture":
        return cls(*(np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)))

    def profiles(self, lags: Sequence[Array]) -> list[Array]:
        """Return each term's (rows) correlation along each axis, less one."""
        return [
            np.expm1(-np.outer(r, h**2)) for r, h in zip(self.rates, lags, strict=True)
        ]


def _sum_covariances(rates: Array, spans: Array) -> Array:
    """Return `Kernel.sum_covariance` along one axis, for each rate (rows)."""
    # No filter sees a constant, and without it nothing cancels at small rates.
    covariances = np.expm1(-np.outer(rates, np.arange(spans.max()) ** 2.0))
    twice = np.cumsum(np.cumsum(covariances, axis=1), axis=1)
    return -np.pad(twice, ((0, 0), (1, 0)))[:, spans]


@functools.lru_cache(maxsize=16)
def _table(levels: int) -> Any:
    from scipy.interpolate import CubicSpline

    spans, weights = FilterBank("haar", levels).step_quadrature
    low = _LINEAR - 2 * np.log(spans.max())
    logs = np.arange(np.log(WHITE), low, -_TABLE_STEP)[::-1]
    return CubicSpline(logs, np.log(_sum_covariances(np.exp(logs), spans) @ weights))


def axis_variances(rates: Array, levels: int) -> Array:
    """Return the Haar variances (last axis) of Gaussian covariances along one axis."""
    table, logs = _table(levels), np.log(np.maximum(rates, 1e-150))
    inside = np.clip(logs, table.x[0], table.x[-1])
    return np.exp(table(inside) + np.minimum(logs - inside, 0)[..., None])


def variances(mixture: Mixture, banks: Banks) -> Array:
    """Return the variance by row level and column level (last axes)."""
    rows, columns = (
        axis_variances(rates, bank.levels)
        for rates, bank in zip(mixture.rates, banks, strict=True)
    )
    return (rows * mixture.weights[..., None]).swapaxes(-1, -2) @ columns


def covariance_of_variances(
    mixture: Mixture, banks: Banks, shape: Sequence[int]
) -> Array:
    """Return that of a Gaussian field's mean squares, in the C order of the levels."""
    rows, columns = (
        product_sums(functools.partial(_sum_covariances, rates), bank, size)
        for rates, bank, size in zip(mixture.rates, banks, shape, strict=True)
    )
    weighted = rows * np.outer(mixture.weights, mixture.weights)
    covariance = 2 * np.tensordot(weighted, columns, ((2, 3), (2, 3)))
    return covariance.transpose(0, 2, 1, 3).reshape(len(rows) * len(columns), -1)
