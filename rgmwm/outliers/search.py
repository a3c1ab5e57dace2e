"""Search windows for the patterns that a process does not explain, largest first.

The best pattern is projected out and all are scored again, so that one outlier does not
condemn its neighbours. Shocks and small steps compete too, but they are the process.
"""

from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers.catalogue import (
    PAIR,
    RUN,
    SHOCK,
    SINGLE,
    STEP,
    Catalogue,
    Layout,
    Limits,
    family_of_runs,
    reused,
)
from rgmwm.outliers.residuals import Residuals
from rgmwm.whitening.whitener import Patterns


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


class _Choice(NamedTuple):
    """One pattern for each row, and by how much its squared score passes its limit."""

    gains: Array
    families: Array
    starts: Array
    stops: Array
    places: Array
    heights: Array


class _Rivals(NamedTuple):
    """The squared scores of a single value and of a shock at each edge (columns).

    A long pattern must beat those at its edges. Otherwise it would link unrelated
    outliers, or a shock with any small one, and condemn all between them.
    """

    singles: Array
    shocks: Array

    @classmethod
    def among(cls, squares: Array, layout: Layout) -> "_Rivals":
        singles = np.zeros((len(squares), layout.size + 2))
        shocks = np.zeros((len(squares), layout.size + 1))
        singles[:, 1:-1] = squares[:, layout.blocks[SINGLE]]
        shocks[:, -1 - layout.n_shocks : -1] = squares[:, layout.blocks[SHOCK]]
        return cls(np.maximum(singles[:, :-1], singles[:, 1:]), shocks)

    def at(self, rows: Array | slice, edges: Array) -> Array:
        """Return the squared score to beat, for patterns' edges (first axis)."""
        together = np.sum([self.singles[rows, edge] for edge in edges], axis=0)
        return np.max([together, *(self.shocks[rows, edge] for edge in edges)], axis=0)


class Search:
    """A greedy search in a batch of windows (rows)."""

    def __init__(self, catalogue: Catalogue, values: Array, gaps: Array) -> None:
        self.catalogue, self._found = reused(catalogue), list[Events]()
        self.residuals = Residuals(self.catalogue, values, gaps)
        # No more than half of what is observed can be the exception.
        self._deepest = (gaps.shape[1] + gaps.sum(axis=1)) // 2

    @property
    def events(self) -> Events:
        return Events.joined(self._found)

    def _best_run(self, rows: Array, ends: Array) -> tuple[Array, Array, Array]:
        """Return the start, stop and squared score of the best run near ``ends``."""
        others, squares = self.residuals.other_end(
            rows.repeat(ends.shape[1]), ends.ravel()
        )
        best = np.argmax(squares.reshape(ends.shape), axis=1)
        end = others.reshape(ends.shape)[np.arange(len(rows)), best]
        other, squares = self.residuals.other_end(rows, end)
        return np.minimum(end, other), np.maximum(end, other), squares

    def _best_short(self, squares: Array, limits: Limits, rivals: _Rivals) -> _Choice:
        """Return each row's best pattern that is no run."""
        layout, each = self.catalogue.layout, np.arange(len(squares))
        (places, heights), family = layout.patterns, layout.family
        short = slice(layout.blocks[RUN].start)
        wide, shocks = layout.wide_pairs, layout.blocks[SHOCK]
        gains = squares[:, short] - limits.by_family[family[short]]
        gains[:, wide] *= squares[:, wide] > rivals.at(slice(None), places[wide].T)
        # A gross shock is no part of the process.
        gains[:, shocks] *= squares[:, shocks] <= limits.gross
        best = np.argmax(gains, axis=1)
        starts = layout.starts[best]
        stops = np.where(family[best] == PAIR, places[best, 2], starts + 1)
        return _Choice(
            gains[each, best], family[best], starts, stops, places[best], heights[best]
        )

    def _try_runs(
        self,
        rows: Array,
        squares: Array,
        limits: Limits,
        rivals: _Rivals,
        best: _Choice,
    ) -> None:
        """Put a run in place of the best pattern, where one gains more."""
        catalogue, layout = self.catalogue, self.catalogue.layout
        family, bounds = layout.family, limits.by_family
        runs, steps = slice(layout.blocks[RUN].start, None), layout.blocks[STEP]
        most = (squares[:, runs] / catalogue.on_grid[family[runs]]).max(axis=1)
        tried = np.flatnonzero(most - bounds[RUN:].min() > np.maximum(best.gains, 0))
        if len(tried) == 0:
            return
        run = runs.start + np.argmax(squares[tried, runs], axis=1)
        step = steps.start + np.argmax(squares[tried, steps], axis=1)
        ends = np.column_stack([layout.patterns.places[run, :2], layout.starts[step]])
        starts, stops, square = self._best_run(rows[tried], ends)
        families = family_of_runs(np.maximum(stops - starts, 2))
        gains = square - bounds[families]
        wins = (gains > best.gains[tried]) & (
            square > rivals.at(tried, np.array([starts, stops]))
        )
        found = _Choice(
            gains, families, starts, stops, *Patterns.between(starts, stops)
        )
        for part, new in zip(best, found, strict=True):
            part[tried[wins]] = new[wins]

    def _additive(self, squares: Array, limits: Limits, best: _Choice) -> Array:
        """Return the squared score as displaced values, less that as a shock."""

        def rival(kind: int, first: Array, last: Array) -> Array:
            block = self.catalogue.layout.blocks[kind]
            at = self.catalogue.layout.starts[block]
            near = (at >= first[:, None]) & (at <= last[:, None])
            return (squares[:, block] * near).max(axis=1)

        # By its gain, a longer pattern pays for the further choices that it had.
        as_shock, as_single = best.gains + limits.by_family[[[SHOCK], [SINGLE]]]
        return np.where(
            best.families == SHOCK,
            rival(SINGLE, best.starts - 1, best.starts) - as_shock,
            as_single - rival(SHOCK, best.starts, best.stops),
        )

    def _advance(self, rows: Array, limits: Limits) -> Array:
        """Project each row's best pattern out, and return the rows that had one."""
        squares = np.fmax(self.residuals.scores(rows) ** 2, 0)
        rivals = _Rivals.among(squares, self.catalogue.layout)
        best = self._best_short(squares, limits, rivals)
        self._try_runs(rows, squares, limits, rivals, best)
        found = np.flatnonzero(best.gains > 0)
        if len(found):
            rows, best = rows[found], _Choice(*(part[found] for part in best))
            scores, sizes = self.residuals.project(
                rows, Patterns(best.places, best.heights)
            )
            additive = self._additive(squares[found], limits, best)
            self._found.append(
                Events(
                    rows,
                    best.families,
                    best.starts,
                    best.stops,
                    scores,
                    sizes,
                    additive,
                )
            )
        return rows[: len(found)]

    def run(self, limits: Limits) -> bool:
        """Go on until nothing passes the limits, and return whether anything did."""
        rows, before = np.arange(len(self._deepest)), len(self._found)
        while len(rows := rows[self.residuals.depth[rows] < self._deepest[rows]]):
            rows = self._advance(rows, limits)
        return len(self._found) > before
