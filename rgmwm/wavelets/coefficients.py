"""Run a bank's filters over a series, block by block, on several threads.

No level is ever held whole: accumulators keep only a summary of each. One pass takes a
block through as many levels as need little of the next block. It leaves their smooth
for the next pass, which is short where coefficients are skipped.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rgmwm._compiled import compiled
from rgmwm._typing import Array
from rgmwm.streaming import passes
from rgmwm.streaming.passes import blocks, in_order
from rgmwm.streaming.scratch import long_array
from rgmwm.streaming.views import within
from rgmwm.wavelets.bank import FilterBank
from rgmwm.wavelets.families import base_filters
from rgmwm.wavelets.signal import Signal

# Each half of a Haar window must hold this share of its usual number of values.
_MIN_COVERAGE = 0.75
# So many values stay in the fastest cache.
_CHUNK = 512


class Smooth(NamedTuple):
    """A stretch of what the next level is filtered from.

    For Haar's wavelet these are moving sums, and where there are gaps ``seen`` counts
    the values in each.
    """

    values: Array
    seen: Array | None = None
    is_shared: bool = False

    def take(self, which: slice) -> "Smooth":
        return Smooth(
            self.values[which], None if self.seen is None else self.seen[which], True
        )


class Level(NamedTuple):
    """Coefficients, the sum of what gaps leak into them, and the smooth."""

    coefficients: Array
    gap_noise: float
    smooth: Smooth


def fewest_observed(half: int, usual_share: float) -> int:
    """Return how many values each half of a Haar window needs to be used."""
    return max(1, int(np.ceil(_MIN_COVERAGE * usual_share * half)))


def long_step(source: Smooth, apart: int, count: int, skip: int, wavelet: str) -> Level:
    """Filter with taps ``apart`` places apart, for the first ``count`` coefficients.

    The smooth is at every ``skip``-th place.
    """
    low, high = base_filters(wavelet)
    size = len(source.values) - (len(low) - 1) * apart
    under_taps = sliding_window_view(source.values, size)[::apart]
    return Level(
        np.einsum("k,kn->n", high, under_taps[:, :count]),
        0.0,
        Smooth(np.einsum("k,kn->n", low, under_taps[:, ::skip])),
    )


@compiled
def _across_gaps(
    sums: Array, seen: Array, apart: int, half: float, fewest: float, out: Array
) -> float:
    """Let each half of a window stand for the mean of the values observed in it.

    Returns by how much that raises the halves' gains, in all.
    """
    later, seen_later, excess = sums[apart:], seen[apart:], 0.0
    for i in range(len(out)):
        first, second = np.float64(seen[i]), np.float64(seen_later[i])
        gain = (
            half / (first * second)
            if (first >= fewest) & (second >= fewest)
            else np.nan
        )
        out[i] = gain * (first * later[i] - second * sums[i])
        rise = gain * (first * (half - second) + second * (half - first))
        excess += rise if rise > 0 else 0.0
    return excess / half


@compiled
def _pair_up(sums: Array, apart: int, skip: int, out: Array, target: Array) -> Array:
    """Give the first differences of sums ``apart``, and return every ``skip``-th sum.

    Those go into a ``target``, which may be the sums themselves.
    """
    size, pairs = (len(sums) - apart + skip - 1) // skip, np.empty(_CHUNK, sums.dtype)
    for first in range(0, size, _CHUNK):
        early, late = sums[first * skip :], sums[first * skip + apart :]
        own = out[first * skip : (first + _CHUNK) * skip]
        count = min(_CHUNK, size - first)
        for i in range(len(own)):
            own[i] = late[i] - early[i]
        for i in range(count if skip == 1 else 0):
            pairs[i] = late[i] + early[i]
        for i in range(count if skip == 2 else 0):
            pairs[i] = late[2 * i] + early[2 * i]
        early = target[first:]
        for i in range(count):
            early[i] = pairs[i]
    return target[:size]


def haar_step(
    source: Smooth, apart: int, out: Array, skip: int, half: int, usual_share: float
) -> Level:
    """Return a Haar level from sums of ``half`` values, ``apart`` places apart.

    A smooth that is not shared is overwritten, so that it stays in the cache.
    """

    def paired(own: Array, out: Array) -> Array:
        target = np.empty(len(own) - apart, own.dtype) if source.is_shared else own
        return _pair_up(own, apart, skip, out, target)

    sums, seen, _ = source
    if seen is None:
        return Level(out, 0.0, Smooth(paired(sums, out)))
    fewest = float(fewest_observed(half, usual_share))
    excess = _across_gaps(sums, seen, apart, float(half), fewest, out)
    smooth = Smooth(paired(sums, out[:0]), paired(seen, out[:0]))
    # The variance of a mean sampled without replacement from the half.
    return Level(out, excess / (4 * max(half - 1, 1)), smooth)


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


# The share of a block that a pass may filter twice, as the next block's start.
_OVERLAP = 1 / 8


def _block() -> int:
    """Return the size of a pass's blocks. Theirs must stay in a core's own cache."""
    return passes.BLOCK // 2


class Accumulator(ABC):
    """Consumes one filter's coefficients, in which NaN marks those lost to a gap."""

    @abstractmethod
    def reduce(self, start: int, block: Array) -> Any:
        """Return what `add` needs of the coefficients from ``start`` on.

        Threads call this at once, in any order. The block is its own until it returns.
        """

    @abstractmethod
    def add(self, part: Any) -> None:
        """Take what has been made of a block, in the order of time."""


Kept = TypeVar("Kept", bound=Accumulator)


@dataclass
class Filtered(Generic[Kept]):
    """One filter's output.

    Attributes
    ----------
    accumulator : Accumulator
    unit : float
        What takes the accumulator's values to the data's units.
    gap_noise : float
        The sum, over coefficients, of the share of the finer levels' variance that
        gaps leak into them.
    """

    accumulator: Kept
    unit: float
    gap_noise: float = 0.0

    def add(self, part: Any, gap_noise: float) -> None:
        self.accumulator.add(part)
        self.gap_noise += gap_noise


def _differences(
    signal: Signal, bank: FilterBank, outputs: list[Filtered[Any]]
) -> None:
    losses, reach = Losses(signal, bank), bank.lengths[bank.levels :].max() - 1
    read = signal.standardised(signal.filled)

    def run(block: slice) -> list[Any]:
        source, parts = read(block.start, block.stop + reach), []
        with np.errstate(over="ignore", invalid="ignore"):
            for index, lags in enumerate(bank.differences, bank.levels):
                values = source[: block.stop - block.start + sum(lags)]
                for lag in lags:
                    values = values[lag:] - values[:-lag]
                losses.mark(index, block.start, values)
                accumulator = outputs[index - bank.levels].accumulator
                parts.append(accumulator.reduce(block.start, values))
        return parts

    for parts in in_order(run, blocks(len(signal)), "Lag moments"):
        for output, part in zip(outputs, parts, strict=True):
            output.add(part, 0.0)


@dataclass(frozen=True, eq=False)
class _Pass:
    """Some levels in a row. ``source`` is None for the first, which reads the signal.

    A smooth is kept at the stride of the level that is to be filtered from it.
    """

    losses: Losses
    levels: range
    source: Smooth | None

    @classmethod
    def starting(
        cls, losses: Losses, first: int, last: int, source: Smooth | None
    ) -> "_Pass":
        """Return the pass that takes as many levels as it cheaply can."""
        for stop in range(last, first, -1):
            own = cls(losses, range(first, stop), source)
            if own.size <= _block() or own.reach <= _OVERLAP * _block():
                break
        return own

    @cached_property
    def _geometry(self) -> tuple[list[int], list[int]]:
        bank = self.losses.bank
        lengths, strides = (
            each[: bank.levels].tolist() for each in (bank.lengths, bank.strides)
        )
        return [0, *(length - 1 for length in lengths)], [*strides, strides[-1]]

    def _span(self, level: int) -> int:
        """Return the observations, less one, in the smooth that a level is made of."""
        return self._geometry[0][level]

    def _stride(self, level: int) -> int:
        return self._geometry[1][level]

    def _size(self, level: int) -> int:
        return -(-(len(self.losses.signal) - self._span(level)) // self._stride(level))

    @property
    def size(self) -> int:
        return self._size(self.levels.start)

    @property
    def reach(self) -> int:
        """How many places past its own a block needs."""
        first = self.levels.start
        return (self._span(self.levels.stop) - self._span(first)) // self._stride(first)

    def _read(self, start: int, stop: int) -> Smooth:
        signal, is_haar = self.losses.signal, self.losses.bank.is_haar
        if self.source is not None:
            return self.source.take(slice(start, min(stop, self.size)))
        view = signal.filled if is_haar else signal.interpolated
        values = signal.standardised(view)(start, stop)
        if not (is_haar and signal.has_gaps and (gaps := np.isnan(values)).any()):
            return Smooth(values)
        np.copyto(values, 0.0, where=gaps)
        return Smooth(values, (~gaps).astype(self._count_type))

    @property
    def _count_type(self) -> type:
        return np.int32 if len(self.losses.signal) < 2**31 else np.int64

    def _step(self, level: int, source: Smooth, out: Array) -> Level | None:
        """Return a level, with up to ``len(out)`` coefficients, if any are left."""
        bank, stride = self.losses.bank, self._stride(level)
        width = (self._span(level + 1) - self._span(level)) // stride
        if (room := len(source.values) - width) <= 0:
            return None
        apart, count = 2**level // stride, min(len(out), room)
        skip = self._stride(level + 1) // stride
        if not bank.is_haar:
            return long_step(source, apart, count, skip, bank.wavelet)
        return haar_step(
            source, apart, out[:count], skip, 2**level, self.losses.signal.usual_share
        )

    def _filter(
        self, outputs: list[Filtered[Any]], block: slice
    ) -> tuple[list[tuple[Any, float]], int, Smooth | None]:
        """Return each level's part and gap noise, and the smooth's place and values."""
        start, own, parts = block.start, _block(), list[tuple[Any, float]]()
        source = self._read(start, start + own + self.reach)
        out = np.empty(min(own, len(source.values)))
        # Empty windows divide by zero, and sentinels may overflow single precision.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            for level, output in zip(self.levels, outputs, strict=True):
                if (step := self._step(level, source, out[:own])) is None:
                    return parts, start, None
                self.losses.mark(level, start, step.coefficients)
                part = output.accumulator.reduce(start, step.coefficients)
                parts.append((part, step.gap_noise))
                skip = self._stride(level + 1) // self._stride(level)
                source, start, own = step.smooth, start // skip, own // skip
        return parts, start, source.take(slice(own))

    def _target(self) -> Smooth | None:
        """Return where the smooth goes. It may overwrite the source behind it."""
        signal, bank = self.losses.signal, self.losses.bank
        if self.levels.stop == bank.levels:
            return None
        size = self._size(self.levels.stop)
        counts = bank.is_haar and signal.has_gaps
        return self.source or Smooth(
            long_array(size), long_array(size, self._count_type) if counts else None
        )

    def run(self, outputs: list[Filtered[Any]]) -> Smooth | None:
        """Feed the levels' outputs, and return the source of the next pass."""
        target, run = self._target(), functools.partial(self._filter, outputs)
        label = f"Wavelet variance to level {self.levels.stop}"
        for parts, start, smooth in in_order(
            run, blocks(self.size, size=_block()), label
        ):
            for output, part in zip(outputs, parts, strict=False):
                output.add(*part)
            if target is not None and smooth is not None:
                own = slice(start, start + len(smooth.values))
                target.values[own] = smooth.values
                if target.seen is not None:
                    whole = 2**self.levels.stop
                    target.seen[own] = whole if smooth.seen is None else smooth.seen
        return target


def scan(
    signal: Signal,
    bank: FilterBank,
    new_accumulator: Callable[[int, float], Kept],
    one_by_one: bool = False,
) -> Iterator[tuple[int, Filtered[Kept]]]:
    """Run a bank's filters over a signal, and yield each one's index and output.

    Parameters
    ----------
    signal : Signal
    bank : FilterBank
    new_accumulator : callable
        Makes one, given the filter's index and the unit of its coefficients.
    one_by_one : bool
        Whether to start on a level only once the one before has been taken.
    """

    def new_output(index: int) -> Filtered[Kept]:
        if index >= bank.levels:
            halvings = len(bank.differences[index - bank.levels])
        else:
            halvings = (index + 1) * bank.is_haar
        unit = 0.5**halvings * signal.scale
        return Filtered(new_accumulator(index, unit), unit)

    if bank.differences:
        outputs = [new_output(index) for index in range(bank.levels, len(bank))]
        _differences(signal, bank, outputs)
        yield from enumerate(outputs, bank.levels)
    losses, done, source = Losses(signal, bank), 0, None
    while done < bank.levels:
        own = _Pass.starting(
            losses, done, done + 1 if one_by_one else bank.levels, source
        )
        outputs = [new_output(index) for index in own.levels]
        source, done = own.run(outputs), own.levels.stop
        yield from zip(own.levels, outputs, strict=True)
