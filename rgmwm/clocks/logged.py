"""Find the grid of a logger's stamps, in an index or in a sensor's log."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.clocks.clock import Clock, elapsed_clock
from rgmwm.clocks.dates import HOURLY, tick_seconds
from rgmwm.clocks.grid import SAME_RATE, Grid, IrregularError, rounded
from rgmwm.clocks.stamps import read_stamps

# Values that agree more often than this chance allows are copies.
_CHANCE = 1e-3
# So many rows to every stamp are as likely the axes of a sensor as a batch.
_AXES = 3
# Neighbours from different series differ by this many times more, in mean square, than
# neighbours within one.
_APART = 2
# Equal stamps that are rarer than this come from neither batches nor rounding.
_RARE = 0.01


def _are_copies(tied: Array, values: Array) -> bool:
    same = values[1:] == values[:-1]
    # A coarse sensor repeats its values anyway.
    chance = same[~tied].mean() ** np.count_nonzero(tied)
    return bool(same[tied].all() and chance < _CHANCE)


def _are_interleaved(values: Array, count: int) -> bool:
    near, far = (np.square(values[lag:] - values[:-lag]) for lag in (1, count))
    return bool(np.nansum(near) > _APART * np.nansum(far))


def are_mistakes(ticks: Array, values: Array, expected: bool) -> bool:
    """Whether equal stamps are repeated rows, or the rows of several series.

    If equal stamps are ``expected``, only the values can show that.
    """
    order = np.argsort(ticks, kind="stable")
    gaps, values = np.diff(ticks[order]), np.asarray(values[order], dtype=float)
    tied = gaps == 0
    if _are_copies(tied, values):
        return True
    counts = np.diff(np.flatnonzero(~tied), prepend=-1, append=len(gaps))
    if np.ptp(counts) == 0:
        count = int(counts[0])
        return _are_interleaved(values, count) or (count <= _AXES and not expected)
    # A stamp that is late enough to equal the next leaves a hole where it belongs.
    return bool(not expected and tied.mean() < _RARE and np.ptp(gaps[~tied]) == 0)


# Rows so many seconds apart are seldom batched, and often repeated or out of order.
_SLOW = 2.0
# No buffer holds rows for so many seconds as a rule. Stamps that stray further from a
# steady clock show nights, or pauses between recordings. The first limit is for stamps
# that lie on a grid as they are.
_DOUBTFUL_DELAY, _LONGEST_DELAY = 1.0, 10.0
# So much jitter, in steps, is no pause at any rate.
_PLAIN_JITTER = 1.5
# Stamps that crossed through noise come closer, once sorted, than this share of a step.
_CROSSED = 0.6
# Fewer rows are too few to average, so a grid that holds them all is the best guess.
_SHORT = 256
_REMEDY = (
    "Fit each steady stretch by itself, or pass y.to_numpy() with fs= to take the rows "
    "as evenly spaced. Values that really come at uneven times need y.resample(...)."
)
_DUPLICATES = (
    "It also has duplicate time stamps: drop the rows that are there twice, or if the "
    "clocks changed, give the index its zone with tz_localize(..., ambiguous='infer')."
)


def usual_gap(ticks: Array) -> float:
    """Return the mean time from one row to the next, but for outages and resets."""
    lag = max(1, len(ticks) // 16)
    return abs(float(np.median(np.diff(ticks[::lag])))) / lag


class _Sorted(NamedTuple):
    """Ticks in order of time, and the grid that holds them as they are."""

    ticks: Array
    gaps: Array
    grid: Grid | None

    @classmethod
    def of(cls, ticks: Array) -> "_Sorted":
        gaps = np.diff(ticks)
        if gaps.min() < 0:
            ticks = np.sort(ticks)
            gaps = np.diff(ticks)
        grid = rounded(ticks) if gaps.all() else 0
        return cls(ticks, gaps, None if isinstance(grid, int) else grid)

    @property
    def usual_move(self) -> float:
        """The usual time from one stamp to the next that differs."""
        moves = self.gaps[np.flatnonzero(self.gaps)[:4096]]
        return float(np.median(moves)) if len(moves) else np.inf


def _row_order(ticks: Array, by_time: _Sorted) -> Array | None:
    """Return what puts the rows in the order of their samples, if they are not."""
    if ticks is by_time.ticks:
        return None
    if by_time.grid and by_time.gaps.min() > _CROSSED * by_time.grid.step:
        return np.argsort(ticks)
    gaps = np.diff(ticks)
    newest_first = ticks[-1] < ticks[0] and np.sum(gaps < 0) > np.sum(gaps > 0)
    return np.arange(len(ticks))[::-1] if newest_first else None


def _has_pauses(stamps: Grid, by_time: _Sorted, tick: float) -> bool:
    """Whether what passed for delays is too long to be that."""
    jitter = stamps.jitter or 0.0
    delay = jitter * stamps.step * tick
    if by_time.grid:
        return delay > _DOUBTFUL_DELAY
    long = delay > _LONGEST_DELAY and jitter > _PLAIN_JITTER
    return long and bool(by_time.gaps.all())


def _confirms(fs: float | None, seconds: float) -> bool:
    return fs is not None and abs(fs * seconds - 1) < SAME_RATE


def _with_counter(ticks: Array, counted: Array) -> Grid | None:
    """Return the grid of a counter, if that explains all the rows that were lost."""
    elapsed, lost = ticks - ticks[0], counted - np.arange(len(counted))
    grid = read_stamps(elapsed - lost * (elapsed[-1] / counted[-1]))
    if grid.positions is not None:
        return None
    return grid._replace(positions=counted if lost[-1] else None)


def find_grid(
    ticks: Array, tick: float, fs: float | None, counted: Array | None = None
) -> Grid:
    """Read stamps as a steady clock plus delays, or else take them at their word.

    Parameters
    ----------
    ticks : ndarray of int
    tick : float
        The seconds in one.
    fs : float or None
        A user's rate, which settles a doubt between the two readings.
    counted : ndarray of int, optional
        Each row's place by the sensor's own counter.

    Raises
    ------
    IrregularError
    """
    if counted is not None and (own := _with_counter(ticks, counted)):
        return own
    return _likelier(ticks, _Sorted.of(ticks), tick, fs)


def _likelier(ticks: Array, by_time: _Sorted, tick: float, fs: float | None) -> Grid:
    literal, order = by_time.grid, _row_order(ticks, by_time)
    if literal and ticks is not by_time.ticks:
        literal = literal._replace(order=np.argsort(ticks))
    is_confirmed = literal and _confirms(fs, literal.step * tick)
    try:
        grid = read_stamps(ticks if order is None else ticks[order])
    except IrregularError:
        if literal and (is_confirmed or len(ticks) < _SHORT):
            return literal
        raise
    is_belied = is_confirmed and not _confirms(fs, grid.step * tick)
    if literal and (is_belied or _has_pauses(grid, by_time, tick)):
        return literal
    return grid._replace(order=order)


def _refusal(error: IrregularError, ticks: Array, by_time: _Sorted) -> ValueError:
    # Batches share a stamp among neighbours; records that overlap do so from afar.
    overlap = np.sum(by_time.gaps == 0) > 2 * np.sum(np.diff(ticks) == 0)
    remedy = f"{_DUPLICATES} {_REMEDY}" if overlap else _REMEDY
    return ValueError(f"endog's index is not regularly spaced. {error} {remedy}")


def read_logged(
    index: pd.Index, values: Array, fs: float | None
) -> tuple[Clock, Array | None] | None:
    """Return the clock behind a logger's stamps, and what puts their rows in order.

    Returns None for an index that is to be taken at its word: sorted, and refused if
    it has duplicates.
    """
    stamped = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    if not stamped or index.freq is not None or index.hasnans:
        return None
    ticks, tick = index.asi8, tick_seconds(index)
    by_time = _Sorted.of(ticks)
    slow = usual_gap(by_time.ticks) * tick >= _SLOW
    if by_time.usual_move * tick > HOURLY:
        return None
    if slow and not (index.is_monotonic_increasing and by_time.gaps.all()):
        return None
    try:
        grid = _likelier(ticks, by_time, tick, fs)
    except IrregularError as error:
        if slow:
            return None
        raise _refusal(error, ticks, by_time) from None
    if grid.jitter is None or _has_pauses(grid, by_time, tick):
        return None
    if not by_time.gaps.all():
        # Whole milliseconds are how most loggers round.
        is_rounded = np.isclose(by_time.usual_move * tick, 1e-3)
        rows = slice(None) if grid.order is None else grid.order
        expected = bool(is_rounded or _confirms(fs, grid.step * tick))
        if are_mistakes(ticks[rows], values[rows], expected):
            return None
    return elapsed_clock(index, grid.step, grid.positions, grid.jitter), grid.order
