"""What is kept of a level's coefficients as they stream past."""

import threading
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.wavelets.coefficients import Accumulator

# A bin is the leading bits of a single-precision number: its exponent and 10 bits of
# its mantissa. Bins are thus at most 0.1 % wide, over the whole range.
_LOW_BITS = 13
_BINS = 2 ** (31 - _LOW_BITS)
# One integer holds a bin's count above this bit and the sum of its values' bit
# patterns below, so one pass fills both. So many values fit.
_COUNT_UNIT, _CAPACITY = 2**38, 2**24
_INFINITY = int(np.array(np.inf, np.float32).view(np.int32)) >> _LOW_BITS
# Few values share one of so many bins, and those that do agree to seven digits.
_FINE_BINS = 2**16


class Sample(NamedTuple):
    """Squared coefficients in increasing order, and how many each stands for."""

    squares: Array
    counts: Array

    def ranked(self, ranks: Array) -> Array:
        """Return the squares that have so many others below them."""
        return self.squares[np.searchsorted(np.cumsum(self.counts), ranks, "right")]

    def median(self) -> float:
        total = self.counts.sum()
        return float(self.ranked(np.array([total - 1, total]) // 2).mean())


class Sampler(Accumulator):
    """An accumulator that can tell the coefficients' sizes."""

    @abstractmethod
    def sample(self) -> Sample: ...


class Collector(Sampler):
    """Keeps every coefficient, NaNs aside."""

    def __init__(self) -> None:
        self._kept: list[Array] = []

    def reduce(self, start: int, block: Array) -> Array:
        return np.abs(block[~np.isnan(block)])

    def add(self, part: Array) -> None:
        self._kept.append(part)

    def sample(self) -> Sample:
        squares = np.sort(np.concatenate(self._kept)) ** 2
        return Sample(squares, np.ones(len(squares)))


class Magnifier(Sampler):
    """Bins finely the coefficients whose size is in a range, and counts those below."""

    def __init__(self, low: float, high: float) -> None:
        self._low, self._high, self.n_below = low, high, 0
        self._counts, self._sums = np.zeros((2, _FINE_BINS))

    def reduce(self, start: int, block: Array) -> tuple[int, Array]:
        sizes = np.abs(block)
        below = int(np.count_nonzero(sizes < self._low))
        return below, sizes[(sizes >= self._low) & (sizes < self._high)]

    def add(self, part: tuple[int, Array]) -> None:
        below, sizes = part
        shares = (sizes - self._low) / (self._high - self._low)
        bins = (shares * (_FINE_BINS - 1)).astype(np.intp)
        np.add.at(self._counts, bins, 1.0)
        np.add.at(self._sums, bins, sizes)
        self.n_below += below

    def sample(self) -> Sample:
        used = self._counts > 0
        return Sample((self._sums[used] / self._counts[used]) ** 2, self._counts[used])


class Histogram(Sampler):
    """Counts and averages coefficients in bins keyed on their float bits.

    A bin's mean makes any smooth sum over the coefficients right to second order in
    its width, and exact for quantised data. The sums are integers, so their order
    does not matter, and each thread adds to them itself.
    """

    def __init__(self) -> None:
        self._table, self._held = np.zeros(_BINS, np.int64), 0
        # Each used bin, its count, and by how much its values pass its lower edge.
        self._bins = np.empty((3, 0), np.int64)
        self._lock = threading.Lock()

    def reduce(self, start: int, block: Array) -> None:
        sizes = block.astype(np.float32)
        bits = np.abs(sizes, out=sizes).view(np.int32).astype(np.int64)
        keys = bits >> _LOW_BITS
        bits += _COUNT_UNIT
        with self._lock:
            if self._held + len(block) > _CAPACITY:
                self._empty_table()
            np.add.at(self._table, keys, bits)
            self._held += len(block)

    def add(self, part: None) -> None:
        pass

    def _empty_table(self) -> None:
        is_used, earlier = self._table != 0, self._bins[0]
        is_used[earlier] = True
        used = np.flatnonzero(is_used)
        sums = np.array(np.divmod(self._table[used], _COUNT_UNIT + (used << _LOW_BITS)))
        sums[:, np.searchsorted(used, earlier)] += self._bins[1:]
        self._bins, self._table[used], self._held = np.vstack([used, sums]), 0, 0

    def sample(self) -> Sample:
        self._empty_table()
        # The bins beyond infinity's hold the NaNs of lost coefficients.
        used, counts, excess = self._bins[:, self._bins[0] <= _INFINITY]
        edges = (np.minimum(used, _INFINITY - 1) << _LOW_BITS).astype(np.int32)
        low = edges.view(np.float32).astype(float)
        unit = (edges + 1).view(np.float32) - low
        return Sample((low + unit * excess / counts) ** 2, counts.astype(float))


class SumOfSquares(Sampler):
    """All that the classical estimator needs."""

    def __init__(self) -> None:
        self._total, self._count = 0.0, 0

    def reduce(self, start: int, block: Array) -> tuple[float, int]:
        total, count = block @ block, len(block)
        if np.isnan(total):
            lost = np.flatnonzero(np.isnan(block))
            block[lost] = 0.0
            total, count = block @ block, count - len(lost)
        return float(total), count

    def add(self, part: tuple[float, int]) -> None:
        self._total += part[0]
        self._count += part[1]

    def sample(self) -> Sample:
        mean = self._total / max(self._count, 1)
        return Sample(np.array([mean]), np.array([self._count]))
