"""Mark the coefficients that depend on a value which only stands in for a real one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.streaming.views import within
from rgmwm.wavelets.bank import FilterBank
from rgmwm.wavelets.signal import Signal


@dataclass(frozen=True, eq=False)
class Losses:
    """Which coefficients are not to be used, besides those that meet a NaN."""

    signal: Signal
    bank: FilterBank

    @cached_property
    def _doubtful(self) -> tuple[Array, Array]:
        """The sums that are missing, and those along with the ones inside a fill."""
        gaps = self.signal.phase_gaps
        return gaps, np.union1d(gaps, self.signal.unknown_sums)

    @cached_property
    def _spoilt(self) -> Array:
        return np.union1d(self.signal.set_aside, self.signal.bridges.positions)

    def _needing_sums(self, index: int, start: int, out: Array) -> None:
        """Lose those that need more of a fill than its sum, if others remain.

        Those that need a missing phase are always lost.
        """
        signal, bank = self.signal, self.bank
        if len(signal.unknown_sums) + len(signal.phase_gaps) == 0:
            return
        offsets, stride = bank.steps[index][0], bank.strides[index]
        room = len(signal) - bank.lengths[index]
        unknown = self._doubtful[int(len(offsets) * len(signal.unknown_sums) <= room)]
        for first in start * stride + offsets:
            near = unknown[within(unknown, first, first + len(out) * stride)] - first
            out[near[near % stride == 0] // stride] = np.nan

    def _covering(self, index: int, start: int, out: Array) -> None:
        """Lose those that cover an interpolated value, unless few would remain."""
        length, stride = self.bank.lengths[index], self.bank.strides[index]
        spoilt, first = self._spoilt, start * stride
        if not 0 < length * len(spoilt) < len(self.signal):
            return
        last = first + (len(out) - 1) * stride
        near = spoilt[within(spoilt, first, last + length)] - first
        if len(near):
            edges = np.zeros(len(out) + 1, np.int32)
            np.add.at(edges, np.maximum((near - length) // stride + 1, 0), 1)
            np.add.at(edges, np.minimum(near // stride + 1, len(out)), -1)
            out[np.cumsum(edges[:-1]) > 0] = np.nan

    def mark(self, index: int, start: int, out: Array) -> None:
        """Put NaN into a block of a filter's coefficients, from ``start`` on."""
        is_long = index < self.bank.levels and not self.bank.is_haar
        (self._covering if is_long else self._needing_sums)(index, start, out)
