"""Recover a steady clock, and the rows really lost, from a log's noisy stamps."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from rgmwm._typing import Array
from rgmwm.clocks import faults
from rgmwm.clocks.envelope import (
    LEAST_DUTY,
    LEVEL,
    STEP_ERROR,
    View,
    lowest_ahead,
    steady_views,
    wholeness,
)
from rgmwm.clocks.grid import Grid, IrregularError, mostly_gaps
from rgmwm.clocks.losses import Track, check_rows, follow_clock, is_regular
from rgmwm.streaming.sampling import spread_positions

# The rows on which the jitter is measured.
_SAMPLED_ROWS = 2**17
# What changes within so many rows is jitter, and what is slower is the clock.
_JITTER_ROWS = 256


def _spread(counts: Array, starts: Array, size: int) -> Array:
    """Give the first count to every row before ``starts[0]``, and so on."""
    return np.repeat(counts, np.diff(starts, prepend=0, append=size))


def _beyond(shifts: Array, largest: float) -> Array:
    """Round the shifts that are well above the largest passing one; zero the rest."""
    return np.where(shifts > 2 * max(0, largest) + 2 * LEVEL, np.rint(shifts), 0)


def place_rows(times: Array, track: Track) -> Array | None:
    """Return each row's place on the grid, or None if no row was lost."""
    size, width = len(times), track.width
    starts = (track.rows - (width - 1) / 2).astype(np.int64)
    delays = times / track.step
    delays -= np.arange(size)
    delays -= _spread(track.offsets, starts[1:], size)
    lost = np.zeros(size)
    if track.lost[-1]:
        # A row's count lies between those of the blocks on either side of it.
        lost = _spread(track.lost, starts[1:] + width - (width == 1), size)
        if width > 1:
            most = _spread(track.lost, starts[:-1], size)
            lost = lowest_ahead(np.clip(np.rint(delays), lost, most, out=most))
        delays -= lost
    # Beyond the outer blocks, nothing shows whether a shift lasts but its size.
    first, last = starts[0] + width - 1, starts[-1]
    inner = delays[first : last + 1]
    check_rows(delays, first, last)
    lost[:first] -= _beyond(-lowest_ahead(delays[:first]), -inner.min())
    lost[last:] += _beyond(lowest_ahead(delays[last:]), inner.max())
    if lost[-1] == lost[0]:
        return None
    positions = lost.astype(np.int64)
    positions += np.arange(-positions[0], size - positions[0])
    return positions


def measure_jitter(times: Array, track: Track, positions: Array | None) -> float:
    """Return the standard deviation of the stamps about the clock, in steps."""
    rows = spread_positions(len(times), _SAMPLED_ROWS)
    clock = uniform_filter1d(track.offsets, max(1, _JITTER_ROWS // track.width))
    places = rows if positions is None else positions[rows]
    delays = times[rows] / track.step - places - np.interp(rows, track.rows, clock)
    return float(delays.std())


# Gaps that are more rows apart than this are real, even if they come like clockwork.
# Single ones then change the rate by too little to matter.
_LONGEST_BURST = 512
# The share of the gaps that are not outages of their own.
_USUAL_GAPS = 0.9
# Fewer gaps than this make no pattern.
_FEW_GAPS = 3
# The wholeness of gaps that a jitter of 0.1 steps leaves.
_WHOLE_GAPS = 0.67
# Views that agree on the step mostly fail alike, so only so many are tried.
_TRIES = 6
# Steps within this share of each other may be means over the same change of rate.
_SAME_CLOCK = 0.05


def _elapsed(ticks: Array) -> Array:
    """Return the ticks since the first, as floats that keep an epoch's last digits."""
    if len(ticks) < 2:
        raise IrregularError(f"A rate takes two stamps, and there are {len(ticks)}.")
    if ticks.dtype.kind in "iu":
        ticks = ticks.astype(np.int64, copy=False)
    elif not np.isfinite(ticks).all():
        row = int(np.argmin(np.isfinite(ticks)))
        raise IrregularError(f"Row {row:,} has no stamp.")
    return (ticks - ticks[0]).astype(float, copy=False)


def _frequent_gaps(stamps: Grid) -> tuple[Array, float]:
    """Return the rows after gaps, if bursts or rounding could have made those.

    Also returns the length of the grid without its few longest gaps.
    """
    if stamps.positions is None:
        return np.empty(0, int), 0
    rows, steps = len(stamps.positions), np.diff(stamps.positions)
    gaps = np.flatnonzero(steps > 1)
    lost = steps[gaps] - 1
    size = rows + np.minimum(lost, np.quantile(lost, _USUAL_GAPS, method="lower")).sum()
    frequent = rows < _LONGEST_BURST * len(gaps) or rows < LEAST_DUTY * size
    return (gaps + 1 if frequent and len(gaps) >= _FEW_GAPS else gaps[:0]), size


def _read(times: Array, view: View, tied: bool) -> tuple[Grid, bool]:
    """Return a view's reading, and whether a slower clock might need fewer gaps."""
    track = follow_clock(times, view, tied)
    positions = place_rows(times, track)
    stamps = Grid(track.step, positions, measure_jitter(times, track, positions))
    gaps, size = _frequent_gaps(stamps)
    if positions is None or len(gaps) == 0:
        return stamps, False
    # The pauses between bursts are of any length, and gaps of whole steps.
    lengths = (times[gaps] - times[gaps - 1]) / track.step
    longer = lengths[lengths >= np.floor(lengths.mean())]
    bursts = mostly_gaps(len(times), size) and wholeness(longer) < _WHOLE_GAPS
    if bursts or is_regular(gaps):
        raise faults.patterned(int(gaps[0]))
    return stamps, True


def _is_slower(step: float, best: Grid | None) -> bool:
    return best is None or step > best.step * (1 + 1 / _LONGEST_BURST)


def _is_hopeless(view: View, failed: list[tuple[View, IrregularError]]) -> bool:
    """Whether the views that have failed leave nothing for this one to show."""
    tries = 0
    for other, error in failed:
        difference = abs(other.step / view.step - 1)
        if isinstance(error, faults.RateChangeError) and difference < _SAME_CLOCK:
            return True
        if difference < 1 / _LONGEST_BURST:
            tries += _TRIES if isinstance(error, faults.PatternError) else 1
    return tries >= _TRIES


def read_stamps(ticks: Array) -> Grid:
    """Find the steady clock that explains the stamps with the fewest lost rows.

    A stamp is taken as the clock's time plus a delay. A lost row makes all later
    stamps a step later than their row numbers say, and a delay only some.

    Parameters
    ----------
    ticks : ndarray of int or float
        In any unit, and in the order in which the samples were taken.

    Returns
    -------
    Grid

    Raises
    ------
    IrregularError
        If no steady clock explains them. The message gives the cause and the row.
    """
    times = _elapsed(np.asarray(ticks))
    gaps = np.diff(times)
    if gaps[0] > 0 and np.ptp(gaps) == 0:
        return Grid(float(gaps[0]), None, 0.0)
    sharing = len(times) / (1 + int(np.count_nonzero(gaps)))
    best = None
    failed: list[tuple[View, IrregularError]] = []
    for view in steady_views(times, sharing):
        surely = view.step * (1 - STEP_ERROR / 2 / view.width)
        if not _is_slower(surely, best) or _is_hopeless(view, failed):
            continue
        try:
            stamps, doubtful = _read(times, view, tied=sharing > 1)
        except IrregularError as error:
            failed.append((view, error))
            continue
        if _is_slower(stamps.step, best):
            best = stamps
            if not doubtful:
                break
    if best is None:
        raise faults.diagnose(times, failed[0][1] if failed else None)
    return best
