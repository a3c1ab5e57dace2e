"""Search windows for the patterns that a process does not explain, largest first.

With K the precision matrix, v'Ky / sqrt(v'Kv) is the z-score of any pattern v. The
best pattern is projected out and all are scored again, so that one outlier does not
condemn its neighbours. Shocks and small steps compete too, but they are the process.
"""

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
_PAIR_WIDTHS = (1, 2, 4, 8)
# What is left of a pattern's information, as a share, once it has been projected out.
_SPENT = 1e-7
# Of a run's squared score, the nearest run on the grid or a step has at least this.
_ON_GRID = 0.5


def members(starts: Array, stops: Array) -> Array:
    """Return all the positions of some ranges."""
    lengths = stops - starts
    return np.repeat(stops - np.cumsum(lengths), lengths) + np.arange(lengths.sum())


class Limits(NamedTuple):
    """The squared score from which each family counts, and from which it is gross."""

    by_family: Array
    gross: float


class Events(NamedTuple):
    """What a search has projected out, in each window's own positions.

    ``additive`` is the squared score as displaced values, less that as a shock.
    """

    rows: Array
    families: Array
    starts: Array
    stops: Array
    scores: Array
    sizes: Array
    additive: Array

    def take(self, which: Array) -> "Events":
        return Events(*(part[which] for part in self))

    @classmethod
    def joined(cls, parts: list["Events"]) -> "Events":
        none = cls(*np.empty((4, 0), np.intp), *np.empty((3, 0)))
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The patterns of one window. Shocks stand as further steps, after the last."""

    whitener: Whitener

    @property
    def longest_run(self) -> int:
        # A longer stretch is too much of the series to be an exception to it.
        return min(MARGIN, self.whitener.size // 6)

    @cached_property
    def _families(self) -> list[tuple[Array, Patterns]]:
        size, positions = self.whitener.size, np.arange(self.whitener.size)
        shocked = positions[size - len(self.whitener.steps) :]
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
    def patterns(self) -> Patterns:
        parts = zip(*(patterns for _, patterns in self._families), strict=True)
        return Patterns(*map(np.concatenate, parts))

    @cached_property
    def spans(self) -> Array:
        """The most values that a pattern of each family displaces."""
        return np.array(
            [np.ptp(patterns.places, axis=1).max() for _, patterns in self._families]
        )

    @cached_property
    def gram(self) -> Array:
        steps, kept = self.whitener.steps, self.whitener.kept
        return np.block([[self.whitener.gram, steps.T], [steps, kept]])

    @cached_property
    def information(self) -> Array:
        places, heights = self.patterns
        inner = self.gram[places[:, :, None], places[:, None]]
        return np.einsum("pi,pij,pj->p", heights, inner, heights)

    @cached_property
    def at_edges(self) -> Array:
        """The share of a run's information, by family, that its two edges hold."""
        usual = [
            np.median(self.information[self.family == k])
            for k in range(RUN, len(self.spans))
        ]
        return 2 / (self.whitener.shock_sd**2 * np.array(usual))

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """Takes inner products with the steps to those with the patterns (rows)."""
        places, heights = self.patterns
        rows, used = np.indices(places.shape)[0], heights != 0
        shape = len(places), len(self.gram)
        return sparse.csr_array((heights[used], (rows[used], places[used])), shape)

    def suspects(self, values: Array, limits: Limits) -> Array:
        """Mark the complete windows in which a search might find an outlier."""
        bounds = limits.by_family.copy()
        bounds[RUN:] *= _ON_GRID
        bounds[STEP] = min(limits.gross, bounds[RUN])
        wanted = np.flatnonzero((self.family != SHOCK) & (self.information > 0))
        reach = np.sqrt(bounds[self.family] * self.information)[wanted]
        matrix = sparse.diags_array(1 / reach) @ self.matrix[wanted]
        scores = matrix[:, : self.whitener.size + 1] @ self.whitener.products(values).T
        return np.maximum(scores.max(axis=0), -scores.min(axis=0)) > 1


class Search:
    """A search in a batch of windows (rows), whose gaps are projected out first."""

    def __init__(self, catalogue: Catalogue, values: Array, gaps: Array) -> None:
        self.catalogue, self._found = catalogue, list[Events]()
        shocks = catalogue.whitener.shocks(values)
        self._products = np.hstack([shocks @ catalogue.whitener.steps, shocks])
        self._information = np.tile(catalogue.information, (len(values), 1))
        # What has been projected out, made orthonormal, as its products with the steps.
        self._basis = np.zeros((len(values), 8, len(catalogue.gram)))
        self._depth = np.zeros(len(values), np.intp)
        # No more than half of what is observed can be the exception.
        self._deepest = (gaps.shape[1] + gaps.sum(axis=1)) // 2
        rows, positions = np.nonzero(gaps)
        ranks = np.arange(len(rows)) - np.searchsorted(rows, rows)
        for rank in range(ranks.max(initial=-1) + 1):
            now = ranks == rank
            self._project(rows[now], Patterns.at(positions[now], shapes.SINGLE))

    @property
    def events(self) -> Events:
        return Events.joined(self._found)

    def scores(self, rows: Array | slice = slice(None), least: float = _SPENT) -> Array:
        """Return each pattern's z-score, or NaN if under ``least`` of it is left."""
        information = self._information[rows]
        is_left = information > least * self.catalogue.information + 1e-300
        products = (self.catalogue.matrix @ self._products[rows].T).T
        return products / np.sqrt(np.where(is_left, information, np.nan))

    def _project(self, rows: Array, patterns: Patterns) -> tuple[Array, Array]:
        """Project one pattern out of each row, and return its score and its size."""
        (places, heights), each = patterns, np.arange(len(rows))[:, None]
        depth = self._depth[rows].max()
        if depth == self._basis.shape[1]:
            self._basis = np.pad(self._basis, [(0, 0), (0, depth), (0, 0)])
        basis = self._basis[rows, :depth]
        new = np.einsum("bi,bin->bn", heights, self.catalogue.gram[places])
        whole = (new[each, places] * heights).sum(axis=1)
        overlap = np.einsum("bi,bim->bm", heights, basis[each, :, places])
        new -= (overlap[:, None] @ basis)[:, 0]
        left = (new[each, places] * heights).sum(axis=1)
        root = np.sqrt(np.where(left > _SPENT * whole / 2 + 1e-300, left, np.inf))
        new /= root[:, None]
        scores = (self._products[rows[:, None], places] * heights).sum(axis=1) / root
        self._products[rows] -= scores[:, None] * new
        self._information[rows] -= (self.catalogue.matrix @ new.T).T ** 2
        self._basis[rows, self._depth[rows]] = new
        self._depth[rows] += 1
        return scores, scores / root

    def _other_end(self, rows: Array, ends: Array) -> tuple[Array, Array]:
        """Return the far end of the best run from each end, and its squared score."""
        gram, longest = self.catalogue.gram, max(self.catalogue.longest_run, 2)
        offsets = np.append(np.arange(-longest, -1), np.arange(2, longest + 1))
        others = np.clip(ends[:, None] + offsets, 0, self.catalogue.whitener.size)
        row, end = rows[:, None], ends[:, None]
        basis = self._basis[:, : self._depth[rows].max()]
        whole = gram[end, end] + gram[others, others] - 2 * gram[end, others]
        left = whole - ((basis[row, :, end] - basis[row, :, others]) ** 2).sum(axis=2)
        is_left = (left > _SPENT * whole + 1e-300) & (np.abs(others - end) > 1)
        products = self._products[row, end] - self._products[row, others]
        squares = products**2 / np.where(is_left, left, np.inf)
        best = np.arange(len(rows)), np.argmax(squares, axis=1)
        return others[best], squares[best]

    def _best_run(self, rows: Array, ends: Array) -> tuple[Array, Array, Array]:
        """Return the start, stop and squared score of the best run near ``ends``."""
        others, squares = self._other_end(rows.repeat(ends.shape[1]), ends.ravel())
        best = np.argmax(squares.reshape(ends.shape), axis=1)
        end = others.reshape(ends.shape)[np.arange(len(rows)), best]
        other, squares = self._other_end(rows, end)
        return np.minimum(end, other), np.maximum(end, other), squares

    def _advance(self, rows: Array, limits: Limits) -> Array:
        """Project each row's best pattern out, and return the rows that had one."""
        catalogue, each = self.catalogue, np.arange(len(rows))
        family, bounds = catalogue.family, limits.by_family[catalogue.family]
        squares = np.nan_to_num(self.scores(rows) ** 2)
        gains = squares - bounds
        gains[(family == SHOCK) & (squares > limits.gross)] = 0.0
        best = np.argmax(gains, axis=1)
        gain, families, starts = gains[each, best], family[best], catalogue.starts[best]
        places, heights = catalogue.patterns.take(best)

        runs, steps = np.flatnonzero(family >= RUN), np.flatnonzero(family == STEP)
        run = runs[np.argmax(squares[:, runs] / bounds[runs], axis=1)]
        step = steps[np.argmax(squares[:, steps], axis=1)]
        near = np.maximum(squares[each, run], squares[each, step]) / _ON_GRID
        tried = np.flatnonzero(
            near - limits.by_family[RUN:].min() > np.maximum(gain, 0)
        )
        if len(tried):
            ends = np.column_stack(
                [catalogue.patterns.places[run, :2], catalogue.starts[step]]
            )
            first, stop, square = self._best_run(rows[tried], ends[tried])
            kind = RUN + np.log2(np.maximum(stop - first, 2)).astype(int) - 1
            better = square - limits.by_family[kind] > gain[tried]
            won = tried[better]
            gain[won] = (square - limits.by_family[kind])[better]
            families[won], starts[won] = kind[better], first[better]
            places[won], heights[won] = Patterns.between(first[better], stop[better])

        stops = np.where(families > SINGLE, places.max(axis=1), starts + 1)

        def rival(kind: int, first: Array, last: Array) -> Array:
            at = catalogue.starts[family == kind]
            near = (at >= first[:, None]) & (at <= last[:, None])
            return (squares[:, family == kind] * near).max(axis=1)

        # A longer pattern pays for the further choices that it had.
        as_single = gain + limits.by_family[SINGLE]
        additive = np.where(
            families == SHOCK,
            rival(SINGLE, starts - 1, starts) - squares[each, best],
            as_single - rival(SHOCK, starts, stops),
        )
        found = np.flatnonzero(gain > 0)
        if len(found):
            scores, sizes = np.zeros((2, len(rows)))
            scores[found], sizes[found] = self._project(
                rows[found], Patterns(places, heights).take(found)
            )
            events = Events(rows, families, starts, stops, scores, sizes, additive)
            self._found.append(events.take(found))
        return rows[found]

    def run(self, limits: Limits) -> bool:
        """Go on until nothing passes the limits, and return whether anything did."""
        rows, before = np.arange(len(self._depth)), len(self._found)
        while len(rows := rows[self._depth[rows] < self._deepest[rows]]):
            rows = self._advance(rows, limits)
        return len(self._found) > before
