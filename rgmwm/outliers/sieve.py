"""Pass over the many windows of a long series in which no pattern comes near a limit.

This is a search's first step, in single precision and on each window's own values.
That is precise enough, since no limit is below a millionth of a typical change.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from rgmwm._typing import Array
from rgmwm.outliers.catalogue import Catalogue, Limits, family_of_runs
from rgmwm.streaming.passes import in_order
from rgmwm.whitening.whitener import NUGGET
from rgmwm.whitening.windows import Windows

# A squared score counts from this share of its limit: it may grow once a search has
# taken a shock out, or has allowed for a gap beside it.
_NEAR = 2 / 3


@dataclass(frozen=True, eq=False)
class Sieve:
    """The test for the inner windows of a series. Its unit is the shock."""

    windows: Windows
    catalogue: Catalogue
    limits: Limits

    @property
    def _unit(self) -> float:
        return self.catalogue.whitener.shock_sd

    @property
    def _own(self) -> slice:
        return slice(self.windows.margin, self.windows.size - self.windows.margin)

    @cached_property
    def _gram(self) -> Array:
        return self.catalogue.whitener.gram * self._unit**2

    @cached_property
    def _to_products(self) -> Array:
        """What takes a window's changes to its products with the steps (rows)."""
        return self._gram[:, 1:-1].astype(np.float32)

    @cached_property
    def _singles(self) -> tuple[Array, Array]:
        """Single values' (rows) products with each other, and with the steps."""
        with_steps = -np.diff(self._gram, axis=0)
        nugget = NUGGET * np.eye(len(with_steps))
        return nugget - np.diff(with_steps), with_steps.astype(np.float32)

    def _scorer(self, shares: Array | float) -> sparse.csr_array:
        """Return the catalogue's scorer of the window's own patterns, in our unit."""
        starts, own = self.catalogue.layout.starts, self._own
        is_own = (starts >= own.start) & (starts < own.stop)
        scorer = self.catalogue.scorer(self.limits, shares, is_own)
        return (scorer / self._unit).astype(np.float32)

    @cached_property
    def _on_grid(self) -> sparse.csr_array:
        return self._scorer(self.catalogue.on_grid)

    @cached_property
    def _near(self) -> sparse.csr_array:
        return self._scorer(_NEAR)

    @cached_property
    def _near_runs(self) -> Array:
        """The product that brings a run near its limit, by start (rows) and length."""
        lengths = np.arange(2, self.catalogue.layout.longest_run + 1)
        first = np.arange(self.windows.size)[self._own, None]
        gram, stop = self._gram, first + lengths
        information = gram[first, first] + gram[stop, stop] - 2 * gram[first, stop]
        bounds = self.limits.by_family[family_of_runs(lengths)]
        return np.sqrt(_NEAR * bounds * np.abs(information)).astype(np.float32)

    def _at_gaps(self, products: Array, gaps: Array) -> Array:
        """Return what the gaps add to the products, beyond their expected values."""
        with_others, with_steps = self._singles
        rows, places = np.divmod(np.flatnonzero(gaps), gaps.shape[1])
        right = products[places, rows] - products[places + 1, rows]
        counts, sizes = np.bincount(rows, minlength=len(gaps)), np.empty(len(rows))
        firsts = np.cumsum(counts) - counts
        for count in np.unique(counts[counts > 0]):
            which = firsts[counts == count, None] + np.arange(count)
            at = places[which]
            normal = with_others[at[:, :, None], at[:, None]]
            sizes[which] = np.linalg.solve(normal, right[which][..., None])[..., 0]
        added = sparse.csr_array(
            (sizes.astype(np.float32), places, np.append(firsts, len(rows))),
            gaps.shape,
        )
        return (added @ with_steps).T

    def _has_near_run(self, products: Array) -> Array:
        longest = self.catalogue.layout.longest_run
        ends = sliding_window_view(products.T.copy(), longest + 1, axis=1)[:, self._own]
        runs = ends[..., 2:] - ends[..., :1]
        return ~(np.abs(runs, out=runs) <= self._near_runs).all(axis=(1, 2))

    def kept(self, rows: Array) -> Array:
        """Return those of these windows that a search should look into."""
        rows, values, gaps = self.windows.read_in_use(rows)
        changes = values[:, 1:] - values[:, :-1]
        if self.catalogue.whitener.has_line:
            # The products ignore a slope, but a steep one would take their digits.
            changes -= changes.mean(axis=1, keepdims=True)
        changes /= self._unit
        # What overflows is no number, and passes every limit.
        with np.errstate(over="ignore", invalid="ignore"):
            changes = changes.astype(np.float32)
            products = self._to_products @ changes.T
            if gaps.any():
                products -= self._at_gaps(products, gaps)
            is_suspect = _passes(self._on_grid, products)
            rows, products = rows[is_suspect], products[:, is_suspect]
            # The grid of runs must allow for what it misses, so all are now tried.
            is_near = _passes(self._near, products)
            is_near[~is_near] = self._has_near_run(products[:, ~is_near])
        return rows[is_near]


def _passes(scorer: sparse.csr_array, products: Array) -> Array:
    scores = scorer @ products
    return ~(np.abs(scores, out=scores).max(axis=0) <= 1)


def worth_searching(windows: Windows, catalogue: Catalogue, limits: Limits) -> Array:
    """Return the windows that may hold an outlier: of a short series, all."""
    batches, last = windows.batches(len(windows) - 2), len(windows) - 1
    if len(batches) < 2:
        return np.arange(len(windows))
    sieve = Sieve(windows, catalogue, limits)

    def sift(batch: slice) -> Array:
        return sieve.kept(1 + np.arange(batch.start, batch.stop))

    # The first and the last window own their outer margins too.
    return np.concatenate([[0], *in_order(sift, batches, "Outliers"), [last]])
