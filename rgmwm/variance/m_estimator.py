"""Keep enough of a level's coefficients to solve the M-estimator's equation."""

import math
import threading
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from rgmwm._compiled import compiled, plain
from rgmwm._typing import Array
from rgmwm.variance.psi import Classical, Median, Psi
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
        low, high = self.ranked(np.array([total - 1, total]) // 2)
        return float(low + high) / 2


class Sampler(Accumulator):
    """An accumulator that can tell the coefficients' sizes."""

    @abstractmethod
    def sample(self) -> Sample: ...


class Collector(Sampler):
    """Keeps every coefficient, NaNs aside."""

    def __init__(self) -> None:
        self._kept: list[Array] = []

    def reduce(self, start: int, block: Array) -> Array:
        return block * block

    def add(self, part: Array) -> None:
        self._kept.append(part)

    def sample(self) -> Sample:
        squares = np.concatenate(self._kept)
        squares.sort()
        squares = squares[: squares.searchsorted(np.nan)]
        return Sample(squares, np.ones(len(squares)))


class FineHistogram(Sampler):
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


@compiled
def _tally(block: Array, table: Array) -> None:
    # In stretches, the conversion can run on vector instructions.
    bits = np.empty(512, np.uint32)
    for first in range(0, len(block), len(bits)):
        own = block[first : first + len(bits)]
        for i in range(len(own)):
            bits[i] = np.float32(abs(own[i])).view(np.uint32)
        for i in range(len(own)):
            table[bits[i] >> _LOW_BITS] += bits[i] + _COUNT_UNIT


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
        with self._lock:
            if self._held + len(block) > _CAPACITY:
                self._empty_table()
            _tally(plain(block), self._table)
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
            total, count = Classical().sums(block, 1.0, np.array([0, count]))[:, 0]
        return float(total), int(count)

    def add(self, part: tuple[float, int]) -> None:
        self._total += part[0]
        self._count += part[1]

    def sample(self) -> Sample:
        mean = self._total / max(self._count, 1)
        return Sample(np.array([mean]), np.array([self._count]))


# The fallback drops squares this many times the median of those that are not zero:
# five standard deviations of a Gaussian.
_TRIM = 25 / Median().c ** 2
# A value of an intermittent series is gross at this many times its noise floor.
_GROSS = 7.0


def trimmed_mean_square(sample: Sample, zero: float, spared: float = 0.0) -> float:
    """Return the classical estimate without gross values: sound if most are zero.

    A coefficient must be larger by ``spared`` than it otherwise would to be gross.
    """
    nonzero = sample.squares > zero
    if not nonzero.any():
        return 0.0
    typical = Sample(sample.squares[nonzero], sample.counts[nonzero]).median()
    limit = math.sqrt(_TRIM * typical) + spared
    counts = sample.counts * (sample.squares <= limit**2)
    return float(counts @ sample.squares / counts.sum())


def solve(
    sample: Sample, psi: Psi, zero: float, sales_floor: float | None = None
) -> tuple[float, bool]:
    """Return a level's variance, and whether it had to come from the fallback.

    Parameters
    ----------
    sample : Sample
    psi : Psi
    zero : float
        Squares up to this are rounding noise around an exact zero.
    sales_floor : float, optional
        For an intermittent series, the coefficient that its noise floor makes.
    """
    if not psi.is_robust:
        return float(sample.squares[0]), False
    median = sample.median()
    if sales_floor is not None:
        # The variance lies in the few large coefficients, which any root would omit.
        return trimmed_mean_square(sample, zero, _GROSS * sales_floor), True
    if isinstance(psi, Median):
        root = median / psi.c**2 if median > zero else None
    else:
        start = median / Median().c ** 2
        start = start if median > zero else trimmed_mean_square(sample, zero)
        root = psi.root(*sample, start) if start > 0 else None
    if root is None:
        return trimmed_mean_square(sample, zero), True
    return root, False
