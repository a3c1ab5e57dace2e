"""The solver's least squares for a long series on smooth columns, from block means.

A line, a level and a step change so slowly that a few hundred means hold nearly all
that the series says of them, and those have an exact covariance under any process.
At 10**7 values, the filter's passes would slow a fit with a trend up to tenfold.
"""

import functools

import numpy as np
from scipy import linalg

from rgmwm._typing import Array
from rgmwm.processes.specification import Specification
from rgmwm.streaming.passes import blocks, in_order
from rgmwm.streaming.views import Values, gap_runs

# Up to so many values, the filter's passes are a small part of a fit.
LONG = 2**18
# The series has so many equal blocks. They are cut where an outage over this share of
# one begins or ends, and towards its ends and its steps, by this factor each time.
_BLOCKS, _OUTAGE, _FINER = 128, 1 / 16, 3
# More outages than this are taken for scattered gaps.
_MOST_OUTAGES = 128
# Added to the variances, as a share of them, against rounding.
_NUGGET = 1e-11


def _sums(values: Values, edges: Array) -> Array:
    """Return the sums and the counts (rows) of the values between edges."""

    def of_part(part: slice) -> Array:
        own, found = values[part], np.zeros((2, len(edges) - 1))
        starts = np.clip(edges, part.start, part.stop) - part.start
        found[1], used = np.diff(starts), np.flatnonzero(np.diff(starts))
        gaps = np.flatnonzero(np.isnan(own))
        own[gaps] = 0.0
        found[0, used] = np.add.reduceat(own, starts[used])
        found[1] -= np.diff(np.searchsorted(gaps, starts))
        return found

    return functools.reduce(np.add, in_order(of_part, blocks(len(values))))


def aggregates(values: Values, steps: Array) -> tuple[Array, Array, Array]:
    """Return the edges of some blocks, their means, and the counts behind those.

    ``values`` must give new arrays. A block in an outage has the mean NaN.
    """
    nobs, length = len(values), len(values) // _BLOCKS
    near = _FINER ** np.arange(int(np.log(length) / np.log(_FINER)) + 1)
    edges = np.add.outer([0, *steps, nobs], [0, *near, *-near]).ravel()
    edges = np.union1d(edges.clip(0, nobs), length * np.arange(_BLOCKS))
    sums, counts = _sums(values, edges)
    if np.any(np.diff(edges) - counts > _OUTAGE * length):
        outages = gap_runs(values, int(_OUTAGE * length))
        if len(outages) <= _MOST_OUTAGES:
            edges = np.union1d(edges, outages)
            sums, counts = _sums(values, edges)
    return edges, sums / np.where(counts > 0, counts, np.nan), counts


def whitened(rows: Array, edges: Array, counts: Array, spec: Specification) -> Array:
    """Return some series of block means (rows), made white under a process."""
    spans, where = np.unique(np.abs(edges[:, None] - edges), return_inverse=True)
    lengths, sums, within, variance = np.diff(edges), 0.0 * spans, 0.0, 0.0
    for term in spec.terms:
        if not term.is_drift and term.scale > 0:
            kernel, shape = term.kernel, term.shape
            sums += term.scale * kernel.sum_covariance(spans, shape)[0]
            near = kernel.covariance(np.append(0, lengths // 3 + 1), shape)[0]
            within += term.scale * (near[0] - near[1:])
            variance += term.scale * kernel.stationary_variance(shape)
    cov = np.diff(np.diff(sums[where.reshape(len(edges), -1)], axis=0))
    cov /= np.outer(lengths, lengths)
    # The mean of part of a block strays from that of the whole.
    cov += np.diag(within * (1 / np.maximum(counts, 1) - 1 / lengths))
    cov, rows = cov[np.ix_(counts > 0, counts > 0)], rows[:, counts > 0]
    if variance == np.inf:
        cov, rows = np.diff(np.diff(cov, axis=0)), np.diff(rows)
    else:
        # A block of one value settles the constant that `sum_covariance` leaves open.
        cov += variance + 2 * sums[1]
    root = linalg.cholesky(cov + _NUGGET * np.diag(cov.diagonal()), lower=True)
    return linalg.solve_triangular(root, rows.T, lower=True).T
