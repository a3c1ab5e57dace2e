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

    @cached_property
    def starts(self) -> Array:
        last = len(self.signal) - self.size
        return np.append(np.arange(0, last, 4 * self.margin), last)

    @cached_property
    def _edges(self) -> Array:
        return np.concatenate([[0], self.starts[1:] + self.margin, [len(self.signal)]])

    def owner(self, positions: Array) -> Array:
        """Return the window that each position belongs to."""
        return np.searchsorted(self._edges, positions, "right") - 1

    def own(self, rows: Array) -> Array:
        """Mark the values that belong to each of these windows."""
        positions = self.starts[rows, None] + np.arange(self.size)
        return self.owner(positions) == rows[:, None]

    @cached_property
    def _missing(self) -> Array:
        missing = np.zeros(len(self.signal), bool)
        if self.signal.has_missing:
            np.isnan(self.signal.values, out=missing)
        missing[self.signal.set_aside] = missing[self.signal.bridges.positions] = True
        return missing

    @cached_property
    def in_use(self) -> Array:
        """The windows that do not lie wholly in an outage."""
        return np.flatnonzero(~np.logical_and.reduceat(self._missing, self._edges[:-1]))

    @property
    def sample(self) -> Array:
        """Windows from all over the series."""
        return np.unique(self.in_use[spread_positions(len(self.in_use), _SAMPLE)])

    def read(self, rows: Array) -> tuple[Array, Array]:
        """Return the windows' values, with a neighbour's in each gap, and the gaps."""
        starts = self.starts[rows]
        values = sliding_window_view(self.signal.values, self.size)[starts]
        values = np.asarray(values, dtype=float)
        gaps = sliding_window_view(self._missing, self.size)[starts]
        holed = np.flatnonzero(gaps.any(axis=1))
        first = np.argmin(gaps[holed], axis=1)[:, None]
        nearest = np.where(gaps[holed], first, np.arange(self.size))
        values[holed] = values[holed[:, None], np.maximum.accumulate(nearest, axis=1)]
        values[gaps.all(axis=1)] = 0.0
        return values, gaps
