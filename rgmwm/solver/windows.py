"""A series cut into overlapping windows, which are filtered each by itself.

Values a few hundred steps away say next to nothing about one observation. So windows
can be worked on side by side, and those with no gaps share their gains.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rgmwm._typing import Array
from rgmwm.processes.specification import Specification
from rgmwm.streaming import passes
from rgmwm.streaming.sampling import spread_positions
from rgmwm.streaming.views import members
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
    own_size: int

    @classmethod
    def over(cls, signal: Signal, spec: Specification) -> "Windows":
        margin = MARGIN + max(spec.periods, default=0)
        return cls(signal, margin, 4 * margin)

    @cached_property
    def size(self) -> int:
        return min(self.own_size + 2 * self.margin, len(self.signal))

    def __len__(self) -> int:
        return -(-(len(self.signal) - self.size) // self.own_size) + 1

    def starts(self, rows: Array) -> Array:
        return np.minimum(rows * self.own_size, len(self.signal) - self.size)

    def owner(self, positions: Array) -> Array:
        """Return the window that each position belongs to."""
        last = len(self) - 1
        rows = ((positions - self.margin) // self.own_size).clip(0, last)
        return np.where(
            positions >= len(self.signal) - self.size + self.margin, last, rows
        )

    def own(self, rows: Array) -> Array:
        """Mark the values that belong to each of these windows."""
        if len(self) == 1:
            return np.ones((len(rows), self.size), bool)
        positions = self.starts(rows)[:, None] + np.arange(self.size)
        return self.owner(positions) == rows[:, None]

    def batches(self, count: int) -> list[slice]:
        """Return the parts of so many windows that are worked on at once."""
        return passes.blocks(count, size=max(passes.BLOCK // self.size, 1))

    def _in_use(self, rows: Array) -> Array:
        """Return those of these windows whose own values are not all missing."""
        if not (
            self.signal.has_missing
            or len(self.signal.set_aside)
            or len(self.signal.phase_gaps)
        ):
            return rows
        some = [rows[batch] for batch in self.batches(len(rows))]
        return np.hstack(
            [own[(self.own(own) & ~self.read(own)[1]).any(axis=1)] for own in some]
        )

    def spread(self, wanted: int) -> Array:
        """Return up to so many windows from all over the series, outages aside."""
        if len(self) == 1:
            return np.zeros(1, np.intp)
        count = wanted
        while True:
            rows = self._in_use(np.unique(spread_positions(len(self), count)))
            if len(rows) >= wanted or count >= len(self):
                return np.unique(rows[spread_positions(len(rows), wanted)])
            count *= 8

    @cached_property
    def sample(self) -> Array:
        return self.spread(_SAMPLE)

    def read(self, rows: Array) -> tuple[Array, Array, Array]:
        """Return the windows' values, their gaps, and the first that each has.

        The values are counted from that one, which keeps their digits, and are zero in
        the gaps.
        """
        signal, starts, size = self.signal, self.starts(rows), self.size
        if len(rows) < size // MARGIN:
            values = np.array([signal.values[at : at + size] for at in starts.tolist()])
        elif isinstance(signal.values, np.ndarray):
            values = sliding_window_view(signal.values, size)[starts]
        else:
            values = signal.values[starts[:, None] + np.arange(size)]
        values = np.ascontiguousarray(values, dtype=float)
        gaps = np.isnan(values) if signal.has_missing else np.zeros(values.shape, bool)
        for aside in filter(len, (signal.set_aside, signal.bridges.positions)):
            first, stop = np.searchsorted(aside, [starts, starts + size])
            row = np.repeat(np.arange(len(rows)), stop - first)
            gaps[row, aside[members(first, stop)] - starts[row]] = True
        origins = values[np.arange(len(rows)), gaps.argmin(axis=1)]
        origins[gaps.all(axis=1)] = 0.0
        values -= origins[:, None]
        values[gaps] = 0.0
        return values, gaps, origins
