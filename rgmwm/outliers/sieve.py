"""Pass over the many windows of a long series in which no pattern comes near a limit.

This is a search's first step, in single precision and on each window's own values.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from rgmwm._typing import Array
from rgmwm.outliers.catalogue import RUN, SHOCK, STEP, Catalogue, Limits
from rgmwm.streaming.passes import in_order
from rgmwm.whitening.whitener import NUGGET
from rgmwm.whitening.windows import Windows

# A squared score counts from this share of its limit: it may grow once a search has
# taken a shock out, or has allowed for a gap beside it.
_NEAR = 2 / 3
# Changes of more shocks than this leave single precision too few digits for one.
_SINGLE_PRECISION = 1e3


@dataclass(frozen=True, eq=False)
class Sieve:
    """The test for the inner windows of a series. Its unit is the shock."""

    windows: Windows
    catalogue: Catalogue
    limits: Limits

    @property
    def _unit(self) -> float:
        return self.catalogue.whitener.shock_sd

    @cached_property
    def _dtype(self) -> type:
        is_smooth = self.windows.signal.scale > _SINGLE_PRECISION * self._unit
        return np.float64 if is_smooth else np.float32

    @cached_property
    def _gram(self) -> Array:
        return self.catalogue.whitener.gram * self._unit**2

    @cached_property
    def _to_products(self) -> Array:
        """Takes changes to the products with the steps from the first own value on."""
        return self._gram[self.windows.margin :, 1:-1].astype(self._dtype)

    @cached_property
    def _singles(self) -> tuple[Array, Array, Array]:
        """Single values' products with changes, with each other, and with those steps."""
        steps = -np.diff(self._gram, axis=0)
        own = np.ascontiguousarray(steps[:, self.windows.margin :], self._dtype)
        return steps[:, 1:-1].astype(self._dtype), -np.diff(steps), own

    def _scorer(self, bounds: Array) -> sparse.csr_array:
        """Return what takes those products to the own patterns' scores over bounds."""
        catalogue, margin, size = self.catalogue, self.windows.margin, self.windows.size
        bounds = np.where(np.arange(len(bounds)) == STEP, self.limits.gross, bounds)
        wanted = np.flatnonzero(
            (catalogue.family != SHOCK)
            & (catalogue.information > 0)
            & (catalogue.starts >= margin)
            & (catalogue.starts < size - margin)
        )
        reach = self._unit * np.sqrt(bounds[catalogue.family] * catalogue.information)
        matrix = sparse.diags_array(1 / reach[wanted]) @ catalogue.matrix[wanted]
        return matrix[:, margin : size + 1].astype(self._dtype)

    @cached_property
    def _on_grid(self) -> sparse.csr_array:
        return self._scorer(self.limits.by_family * self.catalogue.on_grid)

    @cached_property
    def _near(self) -> sparse.csr_array:
        return self._scorer(self.limits.by_family * _NEAR)

    @cached_property
    def _near_runs(self) -> Array:
        """The product from which a run is near its limit, by start (rows) and length."""
        lengths, margin = (
            np.arange(2, self.catalogue.longest_run + 1),
            self.windows.margin,
        )
        first = np.arange(margin, self.windows.size - margin)[:, None]
        gram, stop = self._gram, first + lengths
        information = gram[first, first] + gram[stop, stop] - 2 * gram[first, stop]
        bounds = self.limits.by_family[RUN + np.log2(lengths).astype(int) - 1]
        return np.sqrt(_NEAR * bounds * np.abs(information)).astype(self._dtype)

    def _at_gaps(self, changes: Array, gaps: Array) -> Array:
        """Return what values in the gaps add to the products, beyond the expected."""
        with_changes, with_others, with_steps = self._singles
        rows, places = np.divmod(np.flatnonzero(gaps), gaps.shape[1])
        right = np.einsum("ij,ij->i", changes[rows], with_changes[places])
        counts, sizes = np.bincount(rows, minlength=len(gaps)), np.empty(len(rows))
        for count in np.unique(counts[rows]):
            which = np.flatnonzero(counts[rows] == count).reshape(-1, count)
            normal = with_others[places[which][:, :, None], places[which][:, None]]
            normal += NUGGET * np.eye(count)
            sizes[which] = np.linalg.solve(normal, right[which][..., None])[..., 0]
        parts = sizes.astype(self._dtype), places, np.append(0, np.cumsum(counts))
        return (sparse.csr_array(parts, gaps.shape) @ with_steps).T

    def _has_near_run(self, products: Array) -> Array:
        starts, lengths = self._near_runs.shape
        ends = sliding_window_view(
            np.ascontiguousarray(products.T), lengths + 2, axis=1
        )
        runs = ends[:, :starts, 2:] - ends[:, :starts, :1]
        return ~(np.abs(runs, out=runs) <= self._near_runs).all(axis=(1, 2))

    def kept(self, rows: Array) -> Array:
        """Return those of these windows that a search should look into."""
        rows, values, gaps = self.windows.read_in_use(rows)
        changes = values[:, 1:] - values[:, :-1]
        changes /= self._unit
        # What overflows is no number, and passes every limit.
        with np.errstate(over="ignore", invalid="ignore"):
            changes = changes.astype(self._dtype, copy=False)
            products = self._to_products @ changes.T
            if gaps.any():
                products -= self._at_gaps(changes, gaps)
            is_suspect = _passes(self._on_grid, products)
            rows, products = rows[is_suspect], products[:, is_suspect]
            # The grid of runs must allow for what it misses, so all are now tried.
            return rows[_passes(self._near, products) | self._has_near_run(products)]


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
