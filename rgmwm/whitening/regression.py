"""Generalised least squares for drifts and steps, which reach over the whole series.

Such regressors are smooth, so the means of a hundred blocks hold nearly all that the
series says of them. Those means have an exact covariance under any process.
"""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rgmwm._typing import Array
from rgmwm.processes.specification import Specification
from rgmwm.streaming import passes
from rgmwm.streaming.passes import in_order
from rgmwm.streaming.views import Values
from rgmwm.whitening.whitener import root_of

# The mean change of a random walk loses under 1 % of its precision to so many blocks.
_BLOCKS = 128


class Coefficient(NamedTuple):
    estimate: float
    variance: float


def _first_observed(values: Values, parts: list[slice]) -> float:
    for stretch in (values[part] for part in parts):
        if not (gaps := np.isnan(stretch)).all():
            return float(stretch[np.argmin(gaps)])
    return 0.0


@dataclass(frozen=True, eq=False)
class Blocks:
    """A stretch of a series, as means between ``edges``. Blocks in a gap are left out.

    Attributes
    ----------
    edges : ndarray of int
    counts : ndarray of int
        The number of values observed in each block.
    means, times : ndarray
        The means of those values and of their positions.
    """

    edges: Array
    counts: Array
    means: Array
    times: Array

    @classmethod
    def complete(cls, edges: Array) -> "Blocks":
        """Return the blocks of a series of zeros with no gaps."""
        counts = np.diff(edges)
        return cls(edges, counts, 0.0 * counts, edges[:-1] + (counts - 1) / 2)

    @classmethod
    def of(cls, values: Values, edges: Array) -> "Blocks":
        full, parts = cls.complete(edges), passes.blocks(edges[-1], edges[0])
        origin, size = _first_observed(values, parts), len(edges) - 1

        def totals(part: slice) -> Array:
            """Return each block's sum, and the number and summed times of its gaps."""
            stretch = np.subtract(values[part], origin, dtype=float)
            sums = np.zeros(size)
            lost = np.flatnonzero(np.isnan(stretch))
            stretch[lost] = 0.0
            starts = np.clip(edges, part.start, part.stop) - part.start
            own = np.flatnonzero(np.diff(starts))
            sums[own] = np.add.reduceat(stretch, starts[own])
            block = np.searchsorted(starts, lost, "right") - 1
            times = np.bincount(block, lost + part.start, size)
            return np.array([sums, np.bincount(block, minlength=size), times])

        sums, n_lost, lost_times = functools.reduce(np.add, in_order(totals, parts))
        counts = full.counts - n_lost.astype(np.int64)
        present = np.maximum(counts, 1)
        times = full.times * full.counts - lost_times
        return cls(edges, counts, sums / present, times / present)

    @cached_property
    def _spans(self) -> tuple[Array, Array]:
        spans = np.abs(self.edges[:, None] - self.edges)
        distinct, where = np.unique(spans, return_inverse=True)
        return distinct, where.reshape(spans.shape)

    def _covariance(self, spec: Specification) -> Array:
        """Return the covariance of the changes from mean to mean."""
        (spans, where), lengths = self._spans, np.diff(self.edges)
        sums, within = np.zeros(len(spans)), np.zeros(len(lengths))
        for term in spec.terms:
            if term.cycles != 0 and term.scale > 0:
                sums += term.scale * term.kernel.sum_covariance(spans, term.shape)[0]
                lags = np.append(0, lengths // 3 + 1)
                near = term.scale * term.kernel.covariance(lags, term.shape)[0]
                within += near[0] - near[1:]
        covariance = np.diff(np.diff(sums[where], axis=0)) / np.outer(lengths, lengths)
        # The mean of part of a block strays from that of the whole.
        covariance += np.diag(within * (1 / np.maximum(self.counts, 1) - 1 / lengths))
        present = self.counts > 0
        return np.diff(np.diff(covariance[np.ix_(present, present)], axis=0))

    def regress(self, spec: Specification, regressors: Array) -> Coefficient:
        """Return the coefficient of the first regressor (rows), given by its means."""
        columns = np.diff(np.vstack([regressors, self.means])[:, self.counts > 0]).T
        if not columns[:, 0].any():
            return Coefficient(0.0, np.inf)
        white = linalg.solve_triangular(
            root_of(self._covariance(spec)), columns, lower=True
        )
        own, others, target = white[:, 0], white[:, 1:-1], white[:, -1]
        own = own - others @ np.linalg.lstsq(others, own, rcond=None)[0]
        information = max(own @ own, 1e-16 * (white[:, 0] @ white[:, 0]))
        return Coefficient(float(own @ target / information), float(1 / information))

    def after(self, positions: Array) -> Array:
        """Return the means of a unit step at each position (rows)."""
        shares = (self.edges[1:] - positions[:, None]) / np.diff(self.edges)
        return np.clip(shares, 0, 1)


def even_edges(nobs: int, count: int = _BLOCKS) -> Array:
    return np.unique(np.linspace(0, nobs, count + 1).astype(np.int64))


def slope_variance(spec: Specification, nobs: int) -> float:
    """Return about what variance the slope of a complete series has."""
    blocks = Blocks.complete(even_edges(nobs, _BLOCKS // 4))
    return blocks.regress(spec, blocks.times[None]).variance


def slope(blocks: Blocks, spec: Specification, steps: Array) -> Coefficient:
    """Return the slope, allowing for ``steps`` whose sizes have been estimated too."""
    # Steps in most blocks would leave nothing between them, and then count as known.
    steps = steps[: len(steps) * (4 * len(steps) < len(blocks.counts))]
    return blocks.regress(spec, np.vstack([blocks.times, blocks.after(steps)]))


def step(
    values: Values, spec: Specification, start: int, at: int, stop: int
) -> Coefficient:
    """Return the size of a step, from blocks that grow with their distance from it."""
    reach = np.unique(np.geomspace(1, stop - start, _BLOCKS // 3).astype(np.int64))
    edges = np.clip(np.concatenate([at - reach, [at], at + reach]), start, stop)
    blocks = Blocks.of(values, np.unique(edges))
    lines = [blocks.times - at] * any(term.cycles == 0 for term in spec.terms)
    return blocks.regress(spec, np.vstack([blocks.after(np.array([at])), *lines]))
