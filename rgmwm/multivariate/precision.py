"""How well one level's correlations are known, from its coefficients alone.

By Bartlett's formula, the products of two series' coefficients are worth as many
independent ones as their count over the sum of the products of their autocorrelations.
That sum is the overlap of their periodograms.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from rgmwm._typing import Array
from rgmwm.inference.j_test import ChiSquareTest
from rgmwm.multivariate.correlation import Level, fisher
from rgmwm.wavelets.sampling import spread_positions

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
        pulls = (
            weights[a]
            * weights[rest]
            * (x * y - r[a, rest, None] * (x * x + y * y) / 2)
        )
        pairs = np.maximum((seen[a] & seen[rest]).sum(axis=1), 1)
        factors[a, rest] = factors[rest, a] = (pulls**2).sum(axis=1) / pairs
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
