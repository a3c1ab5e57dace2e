"""Filter a series one level at a time, in cache-sized blocks, on several threads.

No level is ever held whole. Each is handed, block by block, to accumulators that keep
only a summary. The blocks and chunks depend on the length of the series alone, so the
results do not depend on the number of threads.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from rgmwm._typing import Array
from rgmwm.wavelets.bank import Difference, FilterBank
from rgmwm.wavelets.families import base_filters, filter_length
from rgmwm.wavelets.signal import Signal

BLOCK = 2**17
MAX_CHUNK = 2**23
# Each half of a Haar window must hold this share of its usual number of values.
_MIN_COVERAGE = 0.75


class Accumulator(ABC):
    """Consumes consecutive blocks of one filter's coefficients."""

    dtype: type = np.float64

    @abstractmethod
    def add(self, start: int, block: Array) -> None:
        """Take a block, in which NaN marks a coefficient lost to a gap."""

    def finish(self) -> None:  # noqa: B027
        """Release working memory after the last block."""


Kept = TypeVar("Kept", bound=Accumulator)

# Writes coefficients start:stop into a block, and returns its sum of gap noise.
_Writer = Callable[[int, int, Array], float]


@dataclass
class Filtered(Generic[Kept]):
    """One filter's output.

    Attributes
    ----------
    accumulators : list
        One accumulator per chunk of the coefficients, in time order.
    unit : float
        What takes the accumulators' values to the data's units.
    gap_noise : float
        The sum, over coefficients, of the share of the finer levels' variance that
        gaps leak into them.
    """

    accumulators: list[Kept]
    unit: float
    gap_noise: float


def thread_count() -> int:
    """Return the usable cores, within the limit that joblib gives its workers."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, 8, int(limit) if limit.isdigit() else cores))


def _chunks(size: int) -> list[range]:
    count = 1 if size < 2 * BLOCK else max(2, 2 * -(-size // MAX_CHUNK))
    edges = [size * i // count for i in range(count + 1)]
    return [range(edges[i], edges[i + 1], BLOCK) for i in range(count)]


def _apply_taps(
    source: Array, taps: Array, stride: int, start: int, out: Array
) -> None:
    total = np.zeros(len(out))
    for index in np.flatnonzero(taps):
        first = start + index * stride
        total += taps[index] * source[first : first + len(out)]
    out[:] = total


def _difference(source: Array, lags: Difference) -> _Writer:
    def write(start: int, stop: int, out: Array) -> float:
        values = source[start : stop + sum(lags)]
        for lag in lags[1:]:
            values = values[lag:] - values[:-lag]
        np.subtract(values[lags[0] :], values[: -lags[0]], out=out, casting="same_kind")
        return 0.0

    return write


def _pyramid_step(
    source: Array, smooth: Array, level: int, wavelet: str, spoilt: Array
) -> _Writer:
    """Filter a level's smooth, and lose the coefficients that cover ``spoilt``."""
    low, high = base_filters(wavelet)
    stride, length = 2 ** (level - 1), filter_length(wavelet, level)

    def write(start: int, stop: int, out: Array) -> float:
        _apply_taps(source, low, stride, start, smooth[start:stop])
        _apply_taps(source, high, stride, start, out)
        near = spoilt[slice(*np.searchsorted(spoilt, [start, stop + length - 1]))]
        edges = np.zeros(len(out) + 1, np.int32)
        np.add.at(edges, np.maximum(near - start - length + 1, 0), 1)
        np.add.at(edges, np.minimum(near - start + 1, len(out)), -1)
        if len(near):
            out[np.cumsum(edges[:-1]) > 0] = np.nan
        return 0.0

    return write


def fewest_observed(half: int, usual_share: float) -> int:
    """Return how many values each half of a Haar window needs to be used."""
    return max(1, int(np.ceil(_MIN_COVERAGE * usual_share * half)))


def _haar_step(
    source: Array, sums: Array, half: int, seen: Array | None, usual_share: float
) -> _Writer:
    """Difference adjacent sums of ``half`` values; ``seen`` counts the observed."""

    def write(start: int, stop: int, out: Array) -> float:
        early, late = source[start:stop], source[start + half : stop + half]
        np.add(early, late, out=sums[start:stop])
        span = stop + 2 * half - 1 - start
        if seen is None or seen[start + span] - seen[start] == span:
            np.subtract(late, early, out=out, casting="same_kind")
            return 0.0
        # Each half stands for the mean of the values observed in it.
        middle = seen[start + half : stop + half]
        n_early = middle - seen[start:stop]
        n_late = seen[start + 2 * half : stop + 2 * half] - middle
        early_gain, late_gain = np.divide(half, n_early), np.divide(half, n_late)
        fewest = fewest_observed(half, usual_share)
        if min(n_early.min(), n_late.min()) < fewest:
            lost = np.flatnonzero(np.minimum(n_early, n_late) < fewest)
            early_gain[lost] = late_gain[lost] = 1.0
        else:
            lost = np.empty(0, np.intp)
        excess = early_gain.sum() + late_gain.sum() - 2 * len(out)
        early_gain *= early
        late_gain *= late
        np.subtract(late_gain, early_gain, out=out, casting="same_kind")
        out[lost] = np.nan
        # The variance of a mean sampled without replacement from the half.
        return float(excess) / (4 * max(half - 1, 1))

    return write


def _avoiding_fills(
    write: _Writer, signal: Signal, bank: FilterBank, index: int
) -> _Writer:
    """Lose the coefficients that need more of a fill than its sum, if others remain.

    Those that need a missing phase are always lost.
    """
    if len(signal.unknown_sums) + len(signal.phase_gaps) == 0:
        return write
    unknown, offsets = signal.phase_gaps, bank.steps[index][0]
    if len(offsets) * len(signal.unknown_sums) <= len(signal) - bank.lengths[index]:
        unknown = np.union1d(unknown, signal.unknown_sums)

    def write_known(start: int, stop: int, out: Array) -> float:
        noise = write(start, stop, out)
        for first in start + offsets:
            near = unknown[slice(*np.searchsorted(unknown, [first, first + len(out)]))]
            out[near - first] = np.nan
        return noise

    return write_known


def _writers(signal: Signal, bank: FilterBank) -> Iterator[tuple[int, _Writer, float]]:
    """Yield each filter's index, writer and unit. Each must run before the next."""
    source = signal.standardised()
    for index, lags in enumerate(bank.differences, bank.levels):
        write = _avoiding_fills(_difference(source, lags), signal, bank, index)
        yield index, write, 0.5 ** len(lags)
    if bank.levels == 0:
        return
    seen, usual_share = None, 1.0
    if signal.has_gaps and bank.is_haar:
        seen = signal.zero_gaps(source)
        usual_share = signal.usual_share(seen)
    elif signal.has_gaps:
        signal.bridge_set_aside(source)
    target = np.empty_like(source)
    for index in range(bank.levels):
        if bank.is_haar:
            write = _haar_step(source, target, 2**index, seen, usual_share)
            yield index, _avoiding_fills(write, signal, bank, index), 0.5 ** (index + 1)
        else:
            # Interpolated values are used only once few coefficients avoid them.
            spoilt = np.union1d(signal.set_aside, signal.bridges.positions)
            if bank.lengths[index] * len(spoilt) >= len(signal):
                spoilt = spoilt[:0]
            write = _pyramid_step(source, target, index + 1, bank.wavelet, spoilt)
            yield index, write, 1.0
        source, target = target, source


def scan(
    signal: Signal,
    bank: FilterBank,
    new_accumulator: Callable[[int, float], Kept],
) -> Iterator[tuple[int, Filtered[Kept]]]:
    """Run a bank's filters over a signal, and yield each one's index and output.

    Parameters
    ----------
    signal : Signal
    bank : FilterBank
    new_accumulator : callable
        Makes one, given the filter's index and the unit of its coefficients.
    """

    def run(write: _Writer, accumulator: Accumulator, chunk: range) -> float:
        buffer: Array = np.empty(
            min(BLOCK, chunk.stop - chunk.start), accumulator.dtype
        )
        noise = 0.0
        # Empty windows divide by zero, and sentinels may overflow single precision.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            for start in chunk:
                stop = min(start + BLOCK, chunk.stop)
                noise += write(start, stop, buffer[: stop - start])
                accumulator.add(start, buffer[: stop - start])
        accumulator.finish()
        return noise

    with ThreadPoolExecutor(thread_count()) as pool:
        for index, write, gain in _writers(signal, bank):
            chunks = _chunks(len(signal) - int(bank.lengths[index]) + 1)
            unit = gain * signal.scale
            accumulators = [new_accumulator(index, unit) for _ in chunks]
            mapper = pool.map if len(chunks) > 1 else map
            noise = sum(mapper(run, [write] * len(chunks), accumulators, chunks))
            yield index, Filtered(accumulators, unit, noise)
