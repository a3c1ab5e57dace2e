"""The correlations between the filters' outputs, and the lags at which they are summed.

The correlation of two such filters is smooth except at the few lags where their
steps line up. Every lag near those is taken, and a graded grid in between.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from rgmwm._compiled import compiled
from rgmwm._typing import Array
from rgmwm.processes.specification import Specification
from rgmwm.streaming.passes import blocks
from rgmwm.streaming.views import members
from rgmwm.wavelets.bank import FilterBank, difference_taps
from rgmwm.wavelets.families import level_taps

MIN_DENSE = 4
# Spans below the first of these are all taken. Below the second they are looked up in
# a table, which spares a sort or a search.
_ALL, _NEAR = 2**12, 2**20
# The covariances of 64 lag moments under a lasting oscillation have 50 million terms.
# Beyond this many they are made anew for each use. So many nodes are taken at a time.
_MOST_KEPT, _GROUP = 2**22, 2**14


def pair_counts(lags: Array, first: Array, second: Array) -> Array:
    """Return the share of all pairs of coefficients that are each lag apart."""
    count = np.minimum(first, second - lags) - np.maximum(0, -lags)
    return np.maximum(count, 0) / (1.0 * first * second)


@compiled
def _simpson(
    knots: Array, firsts: Array, limits: Array, lags: Array, rules: Array, ends: Array
) -> None:
    """Give each pair's integer nodes, and weights that sum a piecewise quadratic.

    A pair has the ``knots`` from its entry of ``firsts``, and as ``limits`` its lowest
    and highest lag and its dense reach. Beyond that, each panel's edge is twice as far
    from the nearest knot as the last. Nodes past the end of ``lags`` are only counted.
    """
    count, spare = 0, len(lags) - 1
    for pair in range(len(limits)):
        at, high, dense = limits[pair, 0], limits[pair, 1], limits[pair, 2]
        index, last, carried = firsts[pair], firsts[pair + 1] - 1, 0.0
        while knots[index] < at and index < last:
            index += 1
        while knots[last] > high and last > index:
            last -= 1
        while at < high:
            knot = knots[index]
            right = (knot + knots[index + 1]) // 2 if index < last else high
            if at >= right:
                index += 1
                continue
            if at >= knot:
                edge = at + 2 if at - knot < dense else 2 * at - knot
                edge = edge if edge < right else right
            else:
                distance = dense if knot - at > dense else (knot - at - 1) // 2 * 2
                while dense <= distance and 2 * distance < knot - at:
                    distance *= 2
                edge = knot - distance
            width, middle = float(edge - at), (edge - at) // 2
            inner = (
                width * (width**2 - 1) / (6 * middle * (width - middle))
                if middle
                else 0.0
            )
            after = width / 2 - inner * middle / width
            for node, rule in (
                (at, carried + width - inner - after),
                (at + middle, inner),
            ):
                place = count if count < spare else spare
                lags[place], rules[place] = node, rule
                count += rule != 0
            at, carried = edge, after
        place = count if count < spare else spare
        lags[place], rules[place] = at, carried
        count = ends[pair] = count + 1


class _Steps(NamedTuple):
    """Where the steps of each pair of filters line up, with the pairs end to end.

    ``knots`` are the ``aligned`` lags in ``strides``: where both filters skip
    coefficients, lags come in steps of the lesser stride.
    """

    aligned: Array
    taps: Array
    firsts: Array
    strides: Array
    knots: Array


@functools.lru_cache(maxsize=32)
def _steps(bank: FilterBank) -> _Steps:
    offsets, taps = map(np.concatenate, zip(*bank.steps, strict=True))
    owners = np.repeat(np.arange(len(bank)), [len(own) for own, _ in bank.steps])
    one, other = np.nonzero(owners[:, None] <= owners)
    span, (rows, columns) = 2 * int(offsets.max()) + 1, _pairs(len(bank))
    pair = np.searchsorted(rows, owners[one]) + owners[other] - owners[one]
    keys = pair * span + offsets[one] - offsets[other] + span // 2
    keys, places = np.unique(keys, return_inverse=True)
    pair, aligned = np.divmod(keys, span)
    aligned -= span // 2
    strides = np.minimum(bank.strides[rows], bank.strides[columns])
    firsts = np.searchsorted(pair, np.arange(len(rows) + 1))
    taps = np.bincount(places, taps[one] * taps[other])
    return _Steps(aligned, taps, firsts, strides, aligned // strides[pair])


@dataclass(frozen=True)
class LagGrid:
    """The grids of all pairs of filters, end to end in the order of ``triu_indices``.

    Each node has its lag, and its weight in its pair's sum. ``sizes`` counts each
    pair's nodes.
    """

    steps: _Steps
    lags: Array
    weights: Array
    sizes: Array

    def _terms(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the spans and taps of some nodes' covariances, and their starts."""
        steps = self.steps
        firsts = steps.firsts[:-1].repeat(self.sizes)
        stops = steps.firsts[1:].repeat(self.sizes)
        for nodes in blocks(len(self.lags), size=_GROUP):
            own = members(firsts[nodes], stops[nodes])
            widths = stops[nodes] - firsts[nodes]
            spans = self.lags[nodes].repeat(widths)
            spans -= steps.aligned.take(own)
            yield (
                np.abs(spans, out=spans),
                steps.taps.take(own),
                np.append(0, widths.cumsum()),
            )

    @cached_property
    def spans(self) -> Array:
        """Where the covariance of cumulative sums is needed. If near, everywhere."""
        longest = np.abs(self.lags).max() + np.abs(self.steps.aligned).max()
        if longest < _ALL:
            return np.arange(longest + 1)
        is_near, far = np.zeros(_NEAR, bool), []
        for spans, _, _ in self._terms():
            is_near[spans[spans < _NEAR]] = True
            far.append(np.unique(spans[spans >= _NEAR]))
        return np.append(np.flatnonzero(is_near), np.unique(np.concatenate(far)))

    def _finder(self) -> Callable[[Array], Array]:
        """Return what gives the places of some spans among all the `spans`."""
        near = self.spans[self.spans < _NEAR]
        places = np.zeros(near[-1] + 1, np.int32)
        places[near] = np.arange(len(near))

        def find(spans: Array) -> Array:
            found = places.take(spans, mode="clip")
            if len(near) < len(self.spans):
                found[spans >= _NEAR] = self.spans.searchsorted(spans[spans >= _NEAR])
            return found

        return find

    @cached_property
    def _kept(self) -> list[sparse.csr_array]:
        """What takes the values at `spans` to the covariances, unless that is vast."""
        if self.sizes @ np.diff(self.steps.firsts) > _MOST_KEPT:
            return []
        find, size = self._finder(), len(self.spans)
        return [
            sparse.csr_array(
                (taps, find(spans), at.astype(np.int32)), (len(at) - 1, size)
            )
            for spans, taps, at in self._terms()
        ]

    def covariances(self, sums: Array) -> Array:
        """Return that at each node, given the covariance of the sums at `spans`."""
        if self._kept:
            return np.concatenate([part @ sums for part in self._kept])
        find, steps = self._finder(), self.steps
        pairs = zip(
            np.split(self.lags, self.sizes.cumsum()[:-1]),
            *(np.split(own, steps.firsts[1:-1]) for own in (steps.aligned, steps.taps)),
            strict=True,
        )
        return np.concatenate(
            [
                np.tensordot(taps, sums[find(np.abs(lags - aligned[:, None]))], 1)
                for lags, aligned, taps in pairs
            ]
        )


@functools.lru_cache(maxsize=8)
def lag_grid(bank: FilterBank, nobs: int, dense: int) -> LagGrid:
    """Return the grid that takes every lag within ``dense`` of a knot."""
    steps, lengths = _steps(bank), bank.lengths[np.array(_pairs(len(bank)))]
    counts, longest = (nobs - lengths) // steps.strides + 1, lengths.max(axis=0)
    # A filter much longer than an oscillation averages it away.
    near = np.where(longest <= 8 * dense, dense, MIN_DENSE)
    reach = 32 * np.maximum(longest, near) // steps.strides
    low = np.maximum(-counts[0], steps.knots[steps.firsts[:-1]] - reach)
    high = np.minimum(counts[1], steps.knots[steps.firsts[1:] - 1] + reach)
    limits, ends = np.column_stack([low, high, near]), np.zeros(len(low), np.int64)
    # The first walk only counts the nodes.
    for _ in range(2):
        lags, rules = np.empty(ends[-1] + 1, np.int64), np.empty(ends[-1] + 1)
        _simpson(steps.knots, steps.firsts, limits, lags, rules, ends)
    sizes, lags = np.diff(ends, prepend=0), lags[:-1]
    weights = rules[:-1] * pair_counts(lags, *counts.repeat(sizes, axis=1))
    return LagGrid(steps, lags * steps.strides.repeat(sizes), weights, sizes)


_MAX_DENSE = 512
# A long filter is followed at a resolution this many levels below its own.
_DEPTH = 6
_EDGE_NODES = 16


_pairs = functools.lru_cache(maxsize=16)(np.triu_indices)


@compiled
def _power_means(
    values: Array,
    weights: Array,
    sizes: Array,
    is_even: bool,
    work: Array,
    means: Array,
) -> None:
    first, pair = 0, 0
    for j in range(means.shape[1]):
        for k in range(j, means.shape[1]):
            own, shares = values[first : first + sizes[pair]], weights[first:]
            for i in range(len(own)):
                work[0, i], work[1, i] = own[i] * (own[i] if is_even else 1.0), 1.0
            for m in range(len(means)):
                total, factor = 0.0, work[int(m == len(means) - 1)]
                for i in range(len(own)):
                    # Powers that have died out must not become subnormal, and slow.
                    power = work[1, i] * factor[i]
                    work[1, i] = power = 0.0 if abs(power) < 1e-100 else power
                    total += power * shares[i]
                means[m, j, k] = means[m, k, j] = total
            first, pair = first + len(own), pair + 1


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

        The step is 1 or 2. One more matrix follows, for twice the last power.
        """
        size = int(np.sqrt(2 * len(self.sizes)))
        means, work = np.empty((count + 1, size, size)), np.empty((2, self.sizes.max()))
        _power_means(self.values, self.weights, self.sizes, step == 2, work, means)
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
    return 2 ** math.ceil(math.log2(min(max(3 * length, MIN_DENSE), _MAX_DENSE)))


def _haar(spec: Specification, bank: FilterBank, nobs: int, sd: Array) -> Correlations:
    grid = lag_grid(bank, nobs, dense_lags(spec))
    covariances = grid.covariances(_sum_covariance(spec, grid.spans))
    rows, columns = _pairs(len(bank))
    covariances /= np.repeat(sd[rows] * sd[columns], grid.sizes)
    return Correlations(
        covariances.clip(-1, 1, out=covariances), grid.weights, grid.sizes
    )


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


@functools.lru_cache(maxsize=16)
def _own_lags(bank: FilterBank, count: int) -> tuple[Array, sparse.csr_array]:
    """Return spans, and what takes the sums' covariance to each filter's, by lag."""
    steps, (rows, columns) = _steps(bank), _pairs(len(bank))
    firsts, stops = (
        each[rows == columns] for each in (steps.firsts[:-1], steps.firsts[1:])
    )
    own, lags = members(firsts, stops), np.arange(count + 1)[:, None]
    spans, places = np.unique(np.abs(lags + steps.aligned[own]), return_inverse=True)
    filters = np.arange(len(bank)).repeat(stops - firsts) * (count + 1) + lags
    entries = np.tile(steps.taps[own], count + 1), (filters.ravel(), places.ravel())
    return spans, sparse.csr_array(entries)


def autocorrelations(spec: Specification, bank: FilterBank, count: int) -> Array:
    """Return each filter's (rows) own correlation at lags 1 to ``count``.

    Haar's filters stand in for any other wavelet's, which pass the same bands.
    """
    spans, weights = _own_lags(bank, count)
    covariances = (weights @ _sum_covariance(spec, spans)).reshape(len(bank), -1)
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
