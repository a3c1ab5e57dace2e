"""The lags at which two Haar-bank filters' correlation is summed, and their weights.

The correlation of two such filters is smooth except at the few lags where their
steps line up. Every lag near those is taken, and a graded grid in between.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rgmwm._typing import Array
from rgmwm.wavelets.bank import FilterBank

MIN_DENSE = 4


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


@dataclass(frozen=True)
class LagGrid:
    """The grids of all pairs of filters, end to end.

    Attributes
    ----------
    spans : ndarray of int
        Where the covariance of cumulative sums is needed.
    to_covariances : sparse array
        Takes those values to the covariance at each node.
    weights : ndarray
        Each node's weight in its pair's sum.
    sizes : ndarray of int
        The number of nodes of each pair, in the order of ``np.triu_indices``.
    """

    spans: Array
    to_covariances: sparse.csr_array
    weights: Array
    sizes: Array


def _distinct(values: Array) -> tuple[Array, Array]:
    """Return `np.unique` with its inverse, with no sort of the many small values."""
    limit = min(int(values.max()) + 1, 2**20)
    small = values < limit
    present = np.zeros(limit, bool)
    present[values[small]] = True
    near = np.flatnonzero(present)
    rank = np.empty(limit, np.int32)
    rank[near] = np.arange(len(near))
    inverse = rank.take(values, mode="clip")
    far, far_inverse = np.unique(values[~small], return_inverse=True)
    inverse[~small] = far_inverse + len(near)
    return np.append(near, far), inverse


@functools.lru_cache(maxsize=8)
def lag_grid(bank: FilterBank, nobs: int, dense: int) -> LagGrid:
    """Return the grid that takes every lag within ``dense`` of a knot."""
    spans, taps, weights, widths = [], [], [], []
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
        spans.append(np.abs(stride * lags[:, None] - aligned).ravel())
        taps.append(np.tile(np.outer(first_taps, second_taps).ravel(), len(lags)))
        weights.append(rule * pair_counts(lags, n_first, n_second))
        widths.append(len(aligned))
    distinct, columns = _distinct(np.concatenate(spans))
    sizes = np.array([len(w) for w in weights])
    pointers = np.append(0, np.cumsum(np.repeat(widths, sizes)))
    matrix = sparse.csr_array((np.concatenate(taps), columns, pointers))
    return LagGrid(distinct, matrix, np.concatenate(weights), sizes)
