"""What is kept of a level's coefficients as they stream past."""

from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.wavelets.coefficients import Accumulator

# A bin is the leading bits of a single-precision number: its sign, its exponent and
# 10 bits of its mantissa. Bins are thus at most 0.1 % wide, over the whole range.
_LOW_BITS = 13
_BINS = 2 ** (31 - _LOW_BITS)
# One integer holds a bin's count above this bit and the sum of its values' bit
# patterns below, so one pass fills both. A chunk of up to 2**24 values fits.
_COUNT_UNIT = 2**38
_INFINITY = int(np.array(np.inf, np.float32).view(np.int32)) >> _LOW_BITS


class Sample(NamedTuple):
    """Squared coefficients in increasing order, and how many each stands for."""

    squares: Array
    counts: Array

    def median(self) -> float:
        total = np.cumsum(self.counts)
        ranks = [(total[-1] + 1) // 2, total[-1] // 2 + 1]
        return float(self.squares[np.searchsorted(total, ranks)].mean())


class Collector(Accumulator):
    """Keeps every coefficient whose size is in a range, NaNs aside."""

    def __init__(self, low: float = 0.0, high: float = np.inf) -> None:
        self._low, self._high = low, high
        self.kept: list[Array] = []
        self.n_below = 0

    def add(self, start: int, block: Array) -> None:
        sizes = np.abs(block)
        self.n_below += int(np.count_nonzero(sizes < self._low))
        self.kept.append(sizes[(sizes >= self._low) & (sizes <= self._high)])

    @staticmethod
    def merge(accumulators: list["Collector"]) -> Sample:
        squares = (
            np.sort(np.concatenate([k for s in accumulators for k in s.kept])) ** 2
        )
        return Sample(squares, np.ones(len(squares)))


class Histogram(Accumulator):
    """Counts and averages coefficients in bins keyed on their float bits.

    A bin's mean makes any smooth sum over the coefficients right to second order in
    its width, and exact for quantised data. The sums are integers, so their order
    does not matter.
    """

    dtype = np.float32

    def __init__(self) -> None:
        self._table = np.zeros(2 * _BINS, np.int64)
        self._work = np.empty((2, 0), np.int64)

    def add(self, start: int, block: Array) -> None:
        if self._work.shape[1] < len(block):
            self._work = np.empty((2, len(block)), np.int64)
        bits, keys = self._work[:, : len(block)]
        np.copyto(bits, block.view(np.uint32))
        np.right_shift(bits, _LOW_BITS, out=keys)
        bits += _COUNT_UNIT
        np.add.at(self._table, keys, bits)

    def finish(self) -> None:
        used = np.flatnonzero(self._table != 0)
        count, rest = np.divmod(self._table[used], _COUNT_UNIT + (used << _LOW_BITS))
        self.bins = np.array([used % _BINS, count, rest])
        del self._table, self._work

    @staticmethod
    def merge(accumulators: list["Histogram"]) -> Sample:
        key, counts, excess = np.hstack(
            [accumulator.bins for accumulator in accumulators]
        )
        first = key.min()
        total = np.bincount(key - first, counts)
        above = np.bincount(key - first, excess)
        # The bins beyond infinity's hold the NaNs of lost coefficients.
        used = np.flatnonzero(total[: max(_INFINITY + 1 - first, 0)])
        edges = (np.minimum(used + first, _INFINITY - 1) << _LOW_BITS).astype(np.int32)
        low = edges.view(np.float32).astype(float)
        unit = (edges + 1).view(np.float32) - low
        return Sample((low + unit * above[used] / total[used]) ** 2, total[used])


class SumOfSquares(Accumulator):
    """All that the classical estimator needs."""

    def __init__(self) -> None:
        self.total, self.count = 0.0, 0

    def add(self, start: int, block: Array) -> None:
        total = block @ block
        if np.isnan(total):
            block = block[~np.isnan(block)]
            total = block @ block
        self.total += float(total)
        self.count += len(block)

    @staticmethod
    def merge(accumulators: list["SumOfSquares"]) -> Sample:
        count = sum(accumulator.count for accumulator in accumulators)
        mean = sum(accumulator.total for accumulator in accumulators) / max(count, 1)
        return Sample(np.array([mean]), np.array([count]))
