"""The correlations of one filter's coefficients, classical or robust.

Each pair of coefficients counts with the product of the M-estimator's two weights. So
a gap or an outlier drops out of the pairs that its own series is in, and of no other.
"""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.variance.psi import Psi
from rgmwm.wavelets.signal import TIE

# So many coefficients of each series stay in the cache while they are multiplied.
_CHUNK = 2**12
# Fisher's z of a correlation within 1e-15 of one.
_LARGEST_Z = 17.5
# In medians of the coefficients that are not zero: ten standard deviations.
_GROSS = 15.0


def fisher(correlations: Array) -> Array:
    limit = np.tanh(_LARGEST_Z)
    return np.arctanh(np.clip(correlations, -limit, limit))


@functools.lru_cache(maxsize=4)
def _gaussian_table(psi: Psi) -> tuple[Array, Array]:
    """Return Fisher's z of the weighted correlation, and the true one's excess."""
    true = np.linspace(0, 5, 101)
    x, outer, _ = psi.quadrature(np.zeros(()), np.ones(()))
    mean, sd = np.outer(np.tanh(true), x), 1 / np.cosh(true)[:, None]
    z, inner, _ = psi.quadrature(mean, sd)
    y = mean[..., None] + sd[..., None] * z
    weights = (outer * psi.weight(x * x))[:, None] * inner * psi.weight(y * y)
    sums, differences = (
        (weights * (x[:, None] + sign * y) ** 2).sum(axis=(1, 2)) for sign in (1, -1)
    )
    weighted = np.log(sums / differences) / 2
    return weighted, true - weighted


class Sums(NamedTuple):
    """Sums over the pairs of coefficients of two series, each a matrix.

    They are of the weighted products, the weighted squares of the first of the two, and
    the number of pairs that are both there.
    """

    products: Array
    squares: Array
    counts: Array


@dataclass(frozen=True, eq=False)
class Level:
    """One filter's coefficients by series (rows), and their estimated variances.

    ``fallback`` marks the series whose robust equation had no root. Their variance is
    that of all but the gross coefficients, which therefore count in full.
    """

    coefficients: Array
    variances: Array
    psi: Psi
    fallback: Array

    @cached_property
    def _limits(self) -> Array:
        """For each of those series, the standardised size that is gross."""
        sizes = np.abs(self.coefficients[self.fallback])
        sd = np.sqrt(np.maximum(self.variances[self.fallback], 1e-300))
        return np.array(
            [
                _GROSS * np.median(np.append(own[own > TIE * unit], unit)) / unit
                for own, unit in zip(sizes, sd, strict=True)
            ]
        )

    def true_z(self, weighted: Array) -> Array:
        """Return Fisher's z of Gaussian pairs whose weighted correlation has this z."""
        if not self.psi.is_robust:
            return weighted
        excess = np.sign(weighted) * np.interp(
            abs(weighted), *_gaussian_table(self.psi)
        )
        return weighted + excess * (1 - np.add.outer(*[self.fallback / 2] * 2))

    def weighed(self, coefficients: Array) -> tuple[Array, Array, Array]:
        """Return some of them standardised, their weights, and which are there."""
        sd = np.sqrt(self.variances).reshape(-1, *[1] * (coefficients.ndim - 1))
        values = coefficients / np.where(sd > 0, sd, np.inf)
        seen = ~np.isnan(values)
        values[~seen] = 0.0
        weights = (
            self.psi.weight(values * values) * seen if self.psi.is_robust else seen
        )
        if self.fallback.any():
            own = self._limits > np.abs(values[self.fallback]).T
            weights[self.fallback] = own.T & seen[self.fallback]
        return values, weights.astype(float, copy=False), seen

    def _summed(self, chunk: Array) -> Array:
        size = (len(chunk), len(chunk))
        if not self.psi.is_robust and np.isfinite(products := chunk @ chunk.T).all():
            sd = np.sqrt(np.where(self.variances > 0, self.variances, np.inf))
            products /= np.outer(sd, sd)
            squares = np.broadcast_to(products.diagonal()[:, None], size)
            return np.array([products, squares, np.full(size, chunk.shape[1])])
        values, weights, seen = self.weighed(chunk)
        weighted, there = weights * values, seen.astype(float)
        return np.array(
            [weighted @ weighted.T, (weighted * values) @ weights.T, there @ there.T]
        )

    @cached_property
    def sums(self) -> Sums:
        starts = range(0, self.coefficients.shape[1], _CHUNK)
        chunks = (self.coefficients[:, i : i + _CHUNK] for i in starts)
        return Sums(*functools.reduce(np.add, map(self._summed, chunks)))

    @cached_property
    def weighted_correlations(self) -> Array:
        products, squares, _ = self.sums
        return products / np.maximum(np.sqrt(squares * squares.T), 1e-300)

    @cached_property
    def correlations(self) -> Array:
        correlations = self.weighted_correlations.copy()
        if self.psi.is_robust:
            correlations = np.tanh(self.true_z(fisher(correlations)))
        np.fill_diagonal(correlations, 1)
        return correlations


def as_correlations(matrices: Array) -> Array:
    """Return covariance matrices (last axes) at unit variance, or NaN without any."""
    sd = np.sqrt(np.einsum("...aa->...a", matrices))
    sd = np.where(sd > 0, sd, np.nan)
    return np.clip(matrices / sd[..., None] / sd[..., None, :], -1, 1)


def square_root(matrix: Array) -> Array:
    """Return ``root`` with ``root @ root.T == matrix``, but for rounding below zero."""
    values, axes = np.linalg.eigh(matrix)
    return axes * np.sqrt(np.maximum(values, 0))


def semidefinite(matrix: Array) -> Array:
    """Return a matrix with the same variances, and no negative eigenvalue."""
    correlations = np.nan_to_num(as_correlations(matrix))
    np.fill_diagonal(correlations, 1)
    values, axes = np.linalg.eigh(correlations)
    if values[0] < 0:
        correlations = as_correlations((axes * np.maximum(values, 0)) @ axes.T)
    sd = np.sqrt(matrix.diagonal())
    return (correlations + correlations.T) / 2 * np.outer(sd, sd)
