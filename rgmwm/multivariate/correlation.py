"""The correlations of one filter's coefficients, and how well they are known.

Each pair of coefficients counts with the product of the M-estimator's two weights. So
a gap or an outlier drops out of the pairs that its own series is in, and of no other.

By Bartlett's formula, the products of two series' coefficients are worth as many
independent ones as their count over the sum of the products of their autocorrelations.
That sum is the overlap of their periodograms.
"""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from rgmwm._typing import Array
from rgmwm.inference.j_test import ChiSquareTest
from rgmwm.streaming.sampling import spread_positions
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


# So many stretches of so many coefficients know that sum to about 1 %.
_STRETCHES, _STRETCH = 16, 2**12
# A filter that is longer than this is followed in steps, as its outputs are smooth.
_FOLLOWED = 64
# The coefficients from which the tails of a pair's products are measured.
_TAIL_SAMPLE = 2**13
# With fewer degrees of freedom, the count of them is itself too rough for a test.
_FEWEST_DOF = 12


class Precision(NamedTuple):
    """Two matrices over the pairs of series.

    Attributes
    ----------
    dof : ndarray
        Those of Gaussian pairs whose correlation would be known as well.
    evidence : ndarray
        Chi-square with one degree of freedom for independent series, or NaN.
    """

    dof: Array
    evidence: Array


def _stretches(coefficients: Array, length: int) -> tuple[Array, int]:
    """Return a sample by series, stretch and time, and the step within a stretch."""
    plenty = _STRETCHES * _STRETCH
    step = max(1, min(length // _FOLLOWED, -(-coefficients.shape[1] // plenty)))
    thinned = coefficients[:, ::step]
    if thinned.shape[1] <= plenty:
        return thinned[:, None], step
    starts = np.linspace(0, thinned.shape[1] - _STRETCH, _STRETCHES).astype(np.intp)
    return thinned[:, starts[:, None] + np.arange(_STRETCH)], step


def _overlaps(scores: Array) -> Array:
    """Return the sums, over circular lags, of the products of autocorrelations."""
    size = fft.next_fast_len(scores.shape[-1], real=True)
    power = (np.abs(fft.rfft(scores, size)) ** 2).sum(axis=1)
    bins = np.arange(power.shape[1])
    mirrored = np.where((bins == 0) | (2 * bins == size), 1, 2)
    power /= np.maximum(power @ mirrored, 1e-300)[:, None]
    return np.maximum(size * (power * mirrored) @ power.T, 1)


def _tail_factors(level: Level) -> Array:
    """Return the variance of a pair's influence on Fisher's z, over a Gaussian's."""
    at = spread_positions(level.coefficients.shape[1], _TAIL_SAMPLE)
    values, weights, seen = level.weighed(level.coefficients[:, at])
    r, squares = level.weighted_correlations, np.maximum(level.sums.squares, 1e-300)
    sd, factors = np.sqrt(squares / level.sums.counts), np.ones(r.shape)
    for a in range(len(r) - 1):
        rest = slice(a + 1, None)
        x, y = values[a] / sd[a, rest, None], values[rest] / sd[rest, a, None]
        influence = (
            weights[a]
            * weights[rest]
            * (x * y - r[a, rest, None] * (x * x + y * y) / 2)
        )
        pairs = np.maximum((seen[a] & seen[rest]).sum(axis=1), 1)
        factors[a, rest] = factors[rest, a] = (influence**2).sum(axis=1) / pairs
    z = fisher(r)
    slopes = (level.true_z(z + 0.05) - level.true_z(z - 0.05)) / 0.1
    # Narrowing an interval would take evidence that a coarse level does not have.
    return np.maximum(factors * (slopes * np.cosh(z) ** 2) ** 2, 1)


def precision(level: Level, length: int) -> Precision:
    """Return the precision of a level whose filter spans ``length`` coefficients."""
    sample, step = _stretches(level.coefficients, length)
    values, weights, _ = level.weighed(sample)
    products, _, counts = level.sums
    dof = counts / (step * _overlaps(weights * values))

    energy = np.maximum(products.diagonal() / counts.diagonal(), 1e-150)
    squares = np.minimum((products / counts) ** 2 / np.outer(energy, energy), 1)
    tails = special.betaincc(0.5, np.maximum(dof - 1, 1) / 2, squares)
    # Beyond where a tail underflows, the large-sample statistic does as well.
    plain = dof * squares
    evidence = np.where(tails > 1e-300, special.chdtri(1, tails), plain)

    # The periodograms of correlated series overlap by their shared noise as well.
    shared = 1 + level.correlations**2 / sample.shape[1]
    # A few windows can show a rough periodogram by chance, and so too many dof.
    windows = counts / length
    trusted = np.minimum(dof, 1 + 2 * windows + windows**2 / _FEWEST_DOF)
    spare = np.maximum(trusted - 2, 0) * shared / _tail_factors(level)
    return Precision(
        np.clip(trusted, 1, 2) + spare, np.where(dof >= _FEWEST_DOF, evidence, np.nan)
    )


def independence_test(evidence: Array) -> ChiSquareTest:
    """Test each level's pairs together, and correct the least p-value."""
    rows, columns = np.triu_indices(evidence.shape[1], 1)
    pairs = evidence[:, rows, columns]
    df = np.count_nonzero(~np.isnan(pairs), axis=1)
    statistics, df = np.nansum(pairs, axis=1)[df > 0], df[df > 0]
    if len(df) == 0:
        return ChiSquareTest(0.0, np.nan, 0)
    pvalues = special.chdtrc(df, statistics)
    best = np.lexsort([-statistics / df, pvalues])[0]
    # Sidak's rule is nearly exact, as the levels' statistics are nearly independent.
    pvalue = -special.expm1(special.xlog1py(len(df), -pvalues[best]))
    return ChiSquareTest(float(statistics[best]), float(pvalue) + 0.0, int(df[best]))
