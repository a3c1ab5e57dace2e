"""The lags at which two Haar-bank filters' correlation is summed, and their weights.

The correlation of two such filters is smooth except at the few lags where their
steps line up. Every lag near those is taken, and a graded grid in between.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rgmwm._typing import Array
from rgmwm.wavelets.bank import FilterBank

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
