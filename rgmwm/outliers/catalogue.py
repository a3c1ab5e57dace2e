"""The patterns that are tried in a window, and a quick test for any of them."""

import functools
import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rgmwm._typing import Array
from rgmwm.whitening import whitener as shapes
from rgmwm.whitening.whitener import Patterns, Whitener
from rgmwm.whitening.windows import MARGIN

# The families of patterns. A pair is of two values, or of two equal runs, displaced
# opposite ways: one outlier of the integral, or of a Haar level. `RUN + k` holds the
# runs of about 2**(k + 1) values.
SHOCK, STEP, SINGLE, PAIR, RUN = range(5)
_PAIR_WIDTHS = (1, 2, 4)
# The longest window whose matrices, of 15 MB, are kept for the next search.
_LONGEST_KEPT = 512


def family_of_runs(lengths: Array) -> Array:
    """Return the family of runs of two values or more."""
    return RUN + np.log2(lengths).astype(int) - 1


class Limits(NamedTuple):
    """The squared score from which each family counts, and from which it is gross."""

    by_family: Array
    gross: float


@dataclass(frozen=True, eq=False)
class Layout:
    """The patterns of a window, family after family, whatever the process.

    Shocks stand as further steps, after the last.
    """

    size: int
    n_shocks: int

    @property
    def longest_run(self) -> int:
        # A longer stretch is too much of the series to be an exception to it.
        return min(MARGIN, self.size // 6)

    @cached_property
    def _families(self) -> list[tuple[Array, Patterns]]:
        size, positions = self.size, np.arange(self.size)
        shocked = positions[size - self.n_shocks :]
        families: list[tuple[Array, Patterns]] = [
            (shocked, Patterns.at(shocked - shocked[0] + size + 1, shapes.STEP)),
            (positions, Patterns.at(positions, shapes.STEP)),
            (positions, Patterns.at(positions, shapes.SINGLE)),
        ]
        widths = [
            width for width in _PAIR_WIDTHS if 2 * width <= max(self.longest_run, 2)
        ]
        places = np.vstack(
            [positions[: size + 1 - 2 * w, None] + [0, w, 2 * w] for w in widths]
        )
        families.append(
            (places[:, 0], Patterns(places, np.tile(shapes.PAIR, (len(places), 1))))
        )
        for length in 2 ** np.arange(1, max(self.longest_run, 2).bit_length()):
            starts = positions[: size - length + 1 : length // 2]
            families.append((starts, Patterns.between(starts, starts + length)))
        return families

    @cached_property
    def starts(self) -> Array:
        return np.concatenate([starts for starts, _ in self._families])

    @cached_property
    def family(self) -> Array:
        counts = [len(starts) for starts, _ in self._families]
        return np.repeat(np.arange(len(counts)), counts)

    @cached_property
    def blocks(self) -> list[slice]:
        """Where each family is among the patterns."""
        edges = np.searchsorted(self.family, np.arange(len(self._families) + 1))
        return [slice(*pair) for pair in itertools.pairwise(edges.tolist())]

    @cached_property
    def patterns(self) -> Patterns:
        parts = zip(*(patterns for _, patterns in self._families), strict=True)
        return Patterns(*map(np.concatenate, parts))

    @cached_property
    def wide_pairs(self) -> slice:
        """Where the pairs of runs are: after those of single values."""
        pairs = self.blocks[PAIR]
        return slice(pairs.start + self.size - 1, pairs.stop)

    @cached_property
    def spans(self) -> Array:
        """The most values that a pattern of each family displaces."""
        return np.array(
            [np.ptp(patterns.places, axis=1).max() for _, patterns in self._families]
        )

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """Takes inner products with the steps to those with the patterns (rows)."""
        places, heights = self.patterns
        rows, used = np.indices(places.shape)[0], heights != 0
        shape = len(places), self.size + 1 + self.n_shocks
        return sparse.csr_array((heights[used], (rows[used], places[used])), shape)


_layout = functools.lru_cache(maxsize=8)(Layout)


@dataclass(frozen=True)
class Catalogue:
    """The patterns of one window, and what a process makes of them."""

    whitener: Whitener

    @cached_property
    def layout(self) -> Layout:
        size = self.whitener.size
        return _layout(size, size - 1 - sum(self.whitener.differencing))

    @cached_property
    def gram(self) -> Array:
        steps, kept = self.whitener.steps, self.whitener.kept
        return np.block([[self.whitener.gram, steps.T], [steps, kept]])

    @cached_property
    def information(self) -> Array:
        places, heights = self.layout.patterns
        inner = self.gram[places[:, :, None], places[:, None]]
        return np.einsum("pi,pij,pj->p", heights, inner, heights)

    @cached_property
    def at_edges(self) -> Array:
        """The share of a run's information, by family, that its two edges hold."""
        usual = [np.median(self.information[runs]) for runs in self.layout.blocks[RUN:]]
        return 2 / np.maximum(self.whitener.shock_sd**2 * np.array(usual), 1e-300)

    @cached_property
    def on_grid(self) -> Array:
        """The least share of a run's squared score that shows on the grid, by family.

        The grid may miss a quarter of its length, or one of its two edges.
        """
        return np.append(np.ones(RUN), 0.5 / (1 + np.minimum(self.at_edges, 1)))

    def scorer(
        self, limits: Limits, shares: Array | float, among: Array | bool = True
    ) -> sparse.csr_array:
        """Return what takes products with the steps to some patterns' scaled scores.

        One is where a squared score has its share of its limit, or a step is gross.
        """
        bounds = limits.by_family * shares
        bounds[STEP] = limits.gross
        family = self.layout.family
        wanted = np.flatnonzero(among & (family != SHOCK) & (self.information > 0))
        reach = np.sqrt(bounds[family] * self.information)[wanted]
        matrix = sparse.diags_array(1 / reach) @ self.layout.matrix[wanted]
        return matrix[:, : self.whitener.size + 1]

    def suspects(self, values: Array, limits: Limits) -> Array:
        """Mark the complete windows in which a search might find an outlier."""
        scores = self.scorer(limits, self.on_grid) @ self.whitener.products(values).T
        return np.maximum(scores.max(axis=0), -scores.min(axis=0)) > 1


@functools.lru_cache(maxsize=1)
def _first_equal(catalogue: Catalogue) -> Catalogue:
    return catalogue


def reused(catalogue: Catalogue) -> Catalogue:
    """Return the last catalogue if it is the same, since its matrices are known.

    One fit finds outliers, measures shocks and judges the bulk under one process.
    """
    is_small = catalogue.whitener.size <= _LONGEST_KEPT
    return _first_equal(catalogue) if is_small else catalogue
