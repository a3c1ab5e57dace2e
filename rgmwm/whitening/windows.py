"""A series cut into overlapping windows, which share one covariance matrix.

Values a few hundred steps away say next to nothing about one observation. So exact
algebra on windows costs O(T), and needs only a covariance, which every process has.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rgmwm._typing import Array
from rgmwm.processes.specification import Specification
from rgmwm.streaming import passes
from rgmwm.streaming.runs import members
from rgmwm.wavelets.sampling import spread_positions
from rgmwm.wavelets.signal import Signal

# Each window sees this many values, and one season, on either side of its own.
MARGIN = 64
# So many windows stand for a long series where only a scale or a shape is wanted.
_SAMPLE = 32


@dataclass(frozen=True, eq=False)
class Windows:
    """Equally long stretches of a signal. Each position belongs to one of them."""

    signal: Signal
    margin: int

    @classmethod
    def over(cls, signal: Signal, spec: Specification) -> "Windows":
        return cls(signal, MARGIN + max(spec.periods, default=0))

    @property
    def size(self) -> int:
        return min(6 * self.margin, len(self.signal))

    @property
    def _own_size(self) -> int:
        return 4 * self.margin

    def __len__(self) -> int:
        return -(-(len(self.signal) - self.size) // self._own_size) + 1

    def starts(self, rows: Array) -> Array:
        return np.minimum(rows * self._own_size, len(self.signal) - self.size)

    def owner(self, positions: Array) -> Array:
        """Return the window that each position belongs to."""
        last = len(self) - 1
        rows = np.clip((positions - self.margin) // self._own_size, 0, last)
        return np.where(
            positions >= len(self.signal) - self.size + self.margin, last, rows
        )

    def own(self, rows: Array) -> Array:
        """Mark the values that belong to each of these windows."""
        positions = self.starts(rows)[:, None] + np.arange(self.size)
        return self.owner(positions) == rows[:, None]

    def batches(self, count: int) -> list[slice]:
        """Return the parts of so many windows that are worked on at once."""
        return passes.blocks(count, size=max(passes.BLOCK // self.size, 1))

    def _are_in_use(self, rows: Array, gaps: Array) -> Array:
        """Mark the windows, with these gaps, whose own values are not all missing."""
        in_use = np.ones(len(rows), bool)
        doubtful = np.flatnonzero(gaps[:, min(self.margin, self.size - 1)])
        in_use[doubtful] = (self.own(rows[doubtful]) & ~gaps[doubtful]).any(axis=1)
        return in_use

    def _in_use(self, rows: Array) -> Array:
        some = [rows[batch] for batch in self.batches(len(rows))]
        return np.hstack(
            [own[self._are_in_use(own, self._cut(own)[1])] for own in some]
        )

    @cached_property
    def sample(self) -> Array:
        """Windows from all over the series, outages aside."""
        count = _SAMPLE
        while True:
            rows = self._in_use(np.unique(spread_positions(len(self), count)))
            if len(rows) >= _SAMPLE or count >= len(self):
                return np.unique(rows[spread_positions(len(rows), _SAMPLE)])
            count *= 8

    def _cut(self, rows: Array) -> tuple[Array, Array]:
        """Return a copy of the windows' values, and their gaps."""
        signal, starts = self.signal, self.starts(rows)
        if isinstance(signal.values, np.ndarray):
            values = sliding_window_view(signal.values, self.size)[starts]
        else:
            values = signal.values[starts[:, None] + np.arange(self.size)]
        gaps = np.isnan(values) if signal.has_missing else np.zeros(values.shape, bool)
        for aside in filter(len, (signal.set_aside, signal.bridges.positions)):
            first, stop = np.searchsorted(aside, [starts, starts + self.size])
            row = np.repeat(np.arange(len(rows)), stop - first)
            gaps[row, aside[members(first, stop)] - starts[row]] = True
        return np.asarray(values, dtype=float), gaps

    def read(self, rows: Array) -> tuple[Array, Array]:
        """Return the windows' values, with a neighbour's in each gap, and the gaps."""
        values, gaps = self._cut(rows)
        holes = np.flatnonzero(gaps)
        is_first = (np.diff(holes, prepend=-2) > 1) | (holes % self.size == 0)
        starts = holes[is_first]
        lengths = np.diff(np.flatnonzero(is_first), append=len(holes))
        beside = np.where(starts % self.size, starts - 1, starts + lengths)
        nearest = np.where(lengths < self.size, values.take(beside, mode="clip"), 0.0)
        values.put(holes, np.repeat(nearest, lengths))
        return values, gaps

    def read_in_use(self, rows: Array) -> tuple[Array, Array, Array]:
        """Return those of the windows that are not in an outage, and `read` of them."""
        values, gaps = self.read(rows)
        if (in_use := self._are_in_use(rows, gaps)).all():
            return rows, values, gaps
        return rows[in_use], values[in_use], gaps[in_use]
