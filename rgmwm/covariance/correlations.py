"""The correlations between the filters' outputs, and the lags at which they are summed.

The correlation of two such filters is smooth except at the few lags where their
steps line up. Every lag near those is taken, and a graded grid in between.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from rgmwm._typing import Array
from rgmwm.processes.specification import Specification
from rgmwm.wavelets.bank import FilterBank, difference_taps
from rgmwm.wavelets.families import level_taps

MIN_DENSE = 4
# Spans below this are looked up in a table, which spares a sort or a search.
_NEAR = 2**20
# The covariances of 64 lag moments under a lasting oscillation have 50 million terms.
# Beyond this many they are made anew for each use, so many pairs at a time.
_MOST_KEPT, _GROUP = 2**22, 32


def pair_counts(lags: Array, first: int, second: int) -> Array:
    """Return the share of all pairs of coefficients that are each lag apart."""
    count = np.minimum(first, second - lags) - np.maximum(0, -lags)
    return np.maximum(count, 0) / (float(first) * second)


def _edges(knots: list[int], low: int, high: int, dense: int) -> list[int]:
    """Return panel edges that double their distance from the nearest knot."""

    def distances(limit: int) -> list[int]:
        far = [dense << k for k in range((max(limit - 1, 0) // dense).bit_length())]
        return [*range(0, min(limit, dense), 2), *far]

    edges = {low, high}
    for i, knot in enumerate(knots):
        left = (knots[i - 1] + knot) // 2 if i else low
        right = (knots[i + 1] + knot) // 2 if i + 1 < len(knots) else high
        edges.update(knot - d for d in distances(knot - left))
        edges.update(knot + d for d in distances(right - knot))
        edges.update((knot, right))
    return sorted(edges)


def _simpson(edges: Array) -> tuple[Array, Array]:
    """Return integer nodes and weights that sum any piecewise quadratic exactly."""
    width = np.diff(edges).astype(float)
    middle = width // 2
    inner = width * (width**2 - 1) / (6 * np.maximum(middle * (width - middle), 1))
    right = width / 2 - inner * middle / width
    at_edges = np.append(width - inner - right, 0) + np.append(0, right)
    wide = width > 1
    nodes = np.append(edges, (edges[:-1] + middle.astype(np.int64))[wide])
    return nodes, np.append(at_edges, inner[wide])


class _Pair(NamedTuple):
    """Two filters' nodes, and the lags and taps at which their steps line up."""

    lags: Array
    aligned: Array
    taps: Array


def _term_spans(pairs: list[_Pair]) -> Array:
    """Return the spans in the covariance at each node, end to end."""
    return np.abs(np.concatenate([p.lags[:, None] - p.aligned for p in pairs], None))


@dataclass(frozen=True)
class LagGrid:
    """The grids of all pairs of filters, in the order of ``np.triu_indices``.

    ``weights`` has each node's weight in its pair's sum, with the pairs end to end.
    """

    pairs: list[_Pair]
    weights: Array

    @cached_property
    def sizes(self) -> Array:
        """The number of nodes of each pair."""
        return np.array([len(pair.lags) for pair in self.pairs])

    @property
    def _groups(self) -> list[list[_Pair]]:
        return [self.pairs[i : i + _GROUP] for i in range(0, len(self.pairs), _GROUP)]

    @cached_property
    def spans(self) -> Array:
        """Where the covariance of cumulative sums is needed."""
        is_near, far = np.zeros(_NEAR, bool), []
        for spans in map(_term_spans, self._groups):
            is_near[spans[spans < _NEAR]] = True
            far.append(spans[spans >= _NEAR])
        return np.append(np.flatnonzero(is_near), np.unique(np.concatenate(far)))

    def _matrices(self) -> Iterator[sparse.csr_array]:
        """Yield what takes the values at `spans` to each group's covariances."""
        near = self.spans[self.spans < _NEAR]
        places = np.zeros(near[-1] + 1, np.int32)
        places[near] = np.arange(len(near))
        for group in self._groups:
            spans = _term_spans(group)
            columns, is_far = places.take(spans, mode="clip"), spans >= _NEAR
            columns[is_far] = np.searchsorted(self.spans, spans[is_far])
            taps = np.concatenate([np.tile(p.taps, len(p.lags)) for p in group])
            widths = np.repeat(
                *np.transpose([(len(p.taps), len(p.lags)) for p in group])
            )
            pointers = np.append(0, np.cumsum(widths)).astype(np.int32)
            shape = len(widths), len(self.spans)
            yield sparse.csr_array((taps, columns, pointers), shape)

    @cached_property
    def _kept(self) -> list[sparse.csr_array]:
        count = sum(len(pair.lags) * len(pair.taps) for pair in self.pairs)
        return [sparse.vstack([*self._matrices()])] if count <= _MOST_KEPT else []

    def covariances(self, sums: Array) -> Array:
        """Return that at each node, given the covariance of the sums at `spans`."""
        return np.concatenate([part @ sums for part in self._kept or self._matrices()])


@functools.lru_cache(maxsize=8)
def lag_grid(bank: FilterBank, nobs: int, dense: int) -> LagGrid:
    """Return the grid that takes every lag within ``dense`` of a knot."""
    pairs, weights = [], []
    lengths, strides = bank.lengths.tolist(), bank.strides.tolist()
    for j, k in zip(*np.triu_indices(len(bank)), strict=True):
        (first, first_taps), (second, second_taps) = bank.steps[j], bank.steps[k]
        aligned = np.subtract.outer(first, second).ravel()
        # Where both filters skip coefficients, lags come in steps of the lesser stride.
        stride = min(strides[j], strides[k])
        knots = sorted(set((aligned // stride).tolist()))
        n_first, n_second = ((nobs - lengths[i]) // stride + 1 for i in (j, k))
        longest = max(lengths[j], lengths[k])
        # A filter much longer than an oscillation averages it away.
        near = dense if longest <= 8 * dense else MIN_DENSE
        reach = 32 * max(longest, near) // stride
        low, high = max(-n_first, knots[0] - reach), min(n_second, knots[-1] + reach)
        knots = [knot for knot in knots if low <= knot <= high]
        lags, rule = _simpson(np.array(_edges(knots, low, high, near)))
        taps = np.outer(first_taps, second_taps).ravel()
        pairs.append(_Pair(stride * lags, aligned, taps))
        weights.append(rule * pair_counts(lags, n_first, n_second))
    return LagGrid(pairs, np.concatenate(weights))


_MAX_DENSE = 512
# A long filter is followed at a resolution this many levels below its own.
_DEPTH = 6
_EDGE_NODES = 16


_pairs = functools.lru_cache(maxsize=16)(np.triu_indices)


@dataclass(frozen=True)
class Correlations:
    """Correlations at each pair's lags, and the share of products that each stands for.

    Pairs are in the order of ``np.triu_indices``, and ``sizes`` counts their lags.
    """

    values: Array
    weights: Array
    sizes: Array

    def power_means(self, step: int, count: int) -> Array:
        """Return the mean of rho**m over all pairs, for m = step, 2 step, ...

        One more matrix follows, for twice the last power.
        """
        starts = np.cumsum(self.sizes) - self.sizes
        factor = self.values**step
        power = np.ones_like(factor)
        sums = []
        for index in range(count + 1):
            power *= factor if index < count else power
            sums.append(np.add.reduceat(power * self.weights, starts))
        size = int(np.sqrt(2 * len(starts)))
        rows, columns = _pairs(size)
        means = np.empty((count + 1, size, size))
        means[:, rows, columns] = means[:, columns, rows] = sums
        return means


def _sum_covariance(spec: Specification, spans: Array) -> Array:
    total = np.zeros(len(spans))
    for term in spec.terms:
        if term.is_random and term.scale > 0:
            total += term.scale * term.kernel.sum_covariance(spans, term.shape)[0]
    return total


def dense_lags(spec: Specification) -> int:
    """Return how many lags beside each knot an oscillation needs one by one."""
    length = max(
        t.kernel.oscillation_length(t.shape) * (t.scale > 0) for t in spec.terms
    )
    return int(2 ** np.ceil(np.log2(np.clip(3 * length, MIN_DENSE, _MAX_DENSE))))


def _haar(spec: Specification, bank: FilterBank, nobs: int, sd: Array) -> Correlations:
    grid = lag_grid(bank, nobs, dense_lags(spec))
    covariances = grid.covariances(_sum_covariance(spec, grid.spans))
    rows, columns = _pairs(len(bank))
    covariances /= np.repeat(sd[rows] * sd[columns], grid.sizes)
    return Correlations(np.clip(covariances, -1, 1), grid.weights, grid.sizes)


def product_sums(
    sum_covariances: Callable[[Array], Array],
    bank: FilterBank,
    nobs: int,
    dense: int = MIN_DENSE,
) -> Array:
    """Return the mean product of two processes' covariances between Haar filters.

    The processes are the rows of ``sum_covariances(spans)``. Entry [j, k, a, b] is the
    covariance of the mean products of independent a and b through filters j and k.
    """
    grid = lag_grid(bank, nobs, dense)
    covariances = grid.covariances(sum_covariances(grid.spans).T)
    count, edges = covariances.shape[1], np.cumsum(grid.sizes)[:-1]
    sums = np.empty((len(bank), len(bank), count, count))
    parts = np.split(covariances, edges), np.split(grid.weights, edges)
    for j, k, own, weights in zip(*_pairs(len(bank)), *parts, strict=True):
        sums[j, k] = sums[k, j] = (own.T * weights) @ own
    return sums


def _long_filters(spec: Specification, bank: FilterBank, nobs: int) -> Correlations:
    """Correlate Daubechies filters by FFT, on block means of the process.

    A level looks like a lower one applied to block means. Levels more than
    ``_DEPTH`` apart share almost no frequencies, and are taken as uncorrelated.
    """
    size, counts = len(bank), nobs - bank.lengths + 1
    pairs = {}
    for place, k in enumerate(bank.fine_to_coarse):
        shift = max(0, k + 1 - _DEPTH) if k < bank.levels else 0
        taps = {
            j: level_taps(bank.wavelet, j + 1 - shift)
            if j < bank.levels
            else difference_taps(bank.differences[j - bank.levels])
            for j in bank.fine_to_coarse[: place + 1]
            if shift == 0 or shift <= j < bank.levels
        }
        span = max(map(len, taps.values()))
        reach = 2 * span + max(16, 4 * dense_lags(spec) >> shift)
        half = fft.next_fast_len(reach + span, real=True)
        sums = _sum_covariance(spec, np.abs(np.arange(-1, half + 2)) << shift)
        spectrum = -fft.dct(np.diff(sums, 2), type=1)
        gains = {j: fft.rfft(taps[j], 2 * half) for j in taps}
        own = {j: fft.irfft(spectrum * np.abs(gains[j]) ** 2)[0] for j in taps}
        lags = np.arange(-reach, reach + 1)
        for j in taps:
            cross = fft.irfft(spectrum * gains[j] * gains[k].conj())[lags]
            values = cross / np.sqrt(max(own[j] * own[k], 1e-300))
            weights = pair_counts(lags << shift, counts[j], counts[k]) * 2.0**shift
            weights /= max(1.0, weights.sum())
            pairs[min(j, k), max(j, k)] = np.clip(values, -1, 1), weights
    nothing = np.zeros(1), np.zeros(1)
    ordered = [pairs.get(p, nothing) for p in zip(*np.triu_indices(size), strict=True)]
    values, weights = map(np.concatenate, zip(*ordered, strict=True))
    return Correlations(values, weights, np.array([len(v) for v, _ in ordered]))


def correlations(
    spec: Specification, bank: FilterBank, nobs: int, sd: Array
) -> Correlations:
    """Return the correlations of the process's random part, of given filter sds."""
    if bank.is_haar:
        return _haar(spec, bank, nobs, sd)
    return _long_filters(spec, bank, nobs)


def autocorrelations(spec: Specification, bank: FilterBank, count: int) -> Array:
    """Return each filter's (rows) own correlation at lags 1 to ``count``.

    Haar's filters stand in for any other wavelet's, which pass the same bands.
    """
    lags = np.arange(count + 1)[:, None, None]
    spans = [np.abs(lags + np.subtract.outer(at, at)) for at, _ in bank.steps]
    distinct = np.unique(np.concatenate(spans, axis=None))
    sums = _sum_covariance(spec, distinct)
    covariances = np.array(
        [
            sums[np.searchsorted(distinct, own)] @ taps @ taps
            for own, (_, taps) in zip(spans, bank.steps, strict=True)
        ]
    )
    return np.clip(covariances[:, 1:] / np.maximum(covariances[:, :1], 1e-300), -1, 1)


@functools.lru_cache(maxsize=2)
def _mean_filters(bank: FilterBank, nobs: int) -> tuple[Array, Array, Array]:
    """Return each mean's taps on the cumulative sum, and the spans between taps."""
    offsets, taps, owner = [], [], []
    for index, (steps, step_taps) in enumerate(bank.steps):
        count = nobs - bank.lengths[index] + 1
        heights = -np.cumsum(step_taps)[:-1]
        for start, stop, height in zip(steps[:-1], steps[1:], heights, strict=True):
            stairs = min(stop - start, _EDGE_NODES)
            nodes = start + (2 * np.arange(stairs) + 1) * (stop - start) // (2 * stairs)
            weight = height * (stop - start) / (stairs * count)
            offsets += [*(nodes + count), *nodes]
            taps += [weight] * stairs + [-weight] * stairs
            owner += [index] * 2 * stairs
    points, rows = np.unique(offsets, return_inverse=True)
    filters = sparse.coo_array((taps, (rows, owner))).toarray()
    spans, where = np.unique(np.abs(points[:, None] - points), return_inverse=True)
    return filters, spans, where.reshape(len(points), -1)


def covariance_of_means(spec: Specification, bank: FilterBank, nobs: int) -> Array:
    """Return the covariance of the filters' mean outputs, for a Haar bank.

    A filter's outputs telescope: their sum compares the two ends of the series.
    Summing correlations would leave only rounding and quadrature error, so each
    mean is written as a filter of its own, with long ramps cut into stairs.
    """
    filters, spans, where = _mean_filters(bank, nobs)
    return filters.T @ _sum_covariance(spec, spans)[where] @ filters


def spectral_density(spec: Specification, frequency: float, nobs: int) -> float:
    """Return the random part's spectrum, smoothed as the series' length smooths it."""
    reach = int(min(nobs, 2**16, max(1024, 64 / frequency)))
    lags = np.arange(reach + 1)
    sums = _sum_covariance(spec, np.abs(np.arange(-2, reach + 3)))
    # The changes are stationary even when the process is not.
    changes = np.diff(sums, 4) * (1 - lags / reach)
    density = 2 * changes @ np.cos(2 * np.pi * frequency * lags) - changes[0]
    return max(float(density), 0.0) / (2 * np.sin(np.pi * frequency)) ** 2
