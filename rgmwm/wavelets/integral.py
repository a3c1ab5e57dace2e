"""Fill the gaps of an anti-persistent series so that its integral has no step.

Where values cancel their neighbours, as the differences of a noisy phase do, a gap
leaves what it should have cancelled in every longer sum. That is white noise which the
series does not have, and at coarse levels it can be far above the real variance.
"""

from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.streaming.sampling import read, row_medians, spread_positions
from rgmwm.streaming.views import Edited, Values, extents, runs_of, within

# The integral is flat over n values if their Haar sum varies less than this many times
# as much as a single change. The ratio is 1 for differenced noise, and n for white.
_FLAT = 3.0
_SHORTEST_FLAT, _LONGEST_FLAT = 16, 4096
# In a shorter series, white noise looks flat by chance.
_FEWEST_VALUES = 256
_ROWS = 256
# Over a longer run, the local level is too uncertain to tell if the sum cancels.
_LONGEST_RUN = 32
# How far to look beyond a run, on each side, for the values that cancel it.
_MARGINS = ((0, 0), (0, 1), (1, 0), (1, 1), (2, 2), (3, 3))
# A sum within this many typical changes, 2.3 standard deviations, has cancelled.
_CANCELLED = 2.0
# From shorter sides a step is too uncertain to beat a gap, whose leak is corrected.
_SHORTEST_WINDOW = 64
# Steps are fitted one by one. More than this average out, as the leak of gaps assumes.
_MAX_STEPS = 2048


class Fills(NamedTuple):
    """Sorted positions, and the values that stand in there."""

    positions: Array
    values: Array


def _is_flat(values: Values, half: int, tolerance: float, least: float) -> bool:
    if len(values) < max(_FEWEST_VALUES, 4 * half):
        return False
    starts = spread_positions(len(values) - 2 * half + 1, _ROWS)
    rows = read(values, starts[:, None] + np.arange(2 * half))
    sums = np.abs((rows[:, half:] - rows[:, :half]).sum(axis=1))
    whole = ~np.isnan(sums)
    if 2 * whole.sum() < len(sums):
        return False
    change = np.median(np.abs(np.diff(rows[whole, : 2 * _SHORTEST_FLAT])))
    return bool(
        np.median(sums[whole]) + tolerance < np.sqrt(_FLAT) * max(change, least)
    )


def _cancelling(values: Values, starts: Array, lengths: Array, limit: float) -> Array:
    """Return the runs' positions, with the least margins that cancel their sum."""
    offsets = np.arange(-_LONGEST_RUN, 2 * _LONGEST_RUN)
    rows = read(values, starts[:, None] + offsets)
    rows -= row_medians(rows)[:, None]
    covered, cancelled = np.zeros(rows.shape, bool), np.zeros(len(rows), bool)
    for before, after in _MARGINS:
        span = (offsets >= -before) & (offsets < lengths[:, None] + after)
        new = ~cancelled & (np.abs(rows.sum(axis=1, where=span)) <= limit)
        covered[new] = span[new]
        cancelled |= new
    return (starts[:, None] + offsets)[covered]


def _glitches(values: Values, set_aside: Array, limit: float) -> Fills:
    """Replace each outlier of the integral by its mean, which keeps its sum."""
    starts, lengths = extents(set_aside)
    short = np.flatnonzero(lengths <= _LONGEST_RUN)
    spans = [
        _cancelling(values, starts[some], lengths[some], limit)
        for some in np.array_split(short, 1 + len(short) // 2**13)
    ]
    positions = np.unique(np.concatenate(spans))
    run, lengths = runs_of(positions)
    return Fills(positions, np.bincount(run, read(values, positions))[run] / lengths)


def bridge(values: Values, gaps: Array) -> Fills:
    """Replace by their mean the values across each run of gaps in the integral."""
    if len(gaps) == 0:
        return Fills(gaps, np.empty(0))
    positions = np.union1d(gaps - 1, gaps)
    span = np.cumsum(~np.isin(positions, gaps)) - 1
    means = np.bincount(span, values[positions]) / np.bincount(span)
    return Fills(positions, means[span])


def _up_to_gap(values: Array) -> Array:
    return values[: np.argmax(np.append(np.isnan(values), True))]


def _in_line(before: Array, after: Array, length: int) -> float:
    """Return the value, over ``length``, that puts two sides' integrals on one line."""
    level = np.append(before, after).mean()
    left, right = (np.append(0, (side - level).cumsum()) for side in (before, after))
    times = [np.arange(len(side)) - (len(side) - 1) / 2 for side in (left, right)]
    slope = (times[0] @ left + times[1] @ right) / sum(t @ t for t in times)
    apart = length + (len(before) + len(after)) / 2
    rise = left.mean() - left[-1] - right.mean() + slope * apart
    return float(level + rise / length)


def _without_steps(values: Values, glitches: Fills, steps: Array, window: int) -> Fills:
    """Add fills for the runs at ``steps``, whose own sum is lost."""
    filled = np.full(len(steps), np.nan)
    mended = Edited(values, (glitches, (steps, filled)))
    # In time order, so that each makes up for the error of one just before it.
    for start, length in zip(*extents(steps), strict=True):
        before = _up_to_gap(mended[max(start - window, 0) : start][::-1])[::-1]
        after = _up_to_gap(mended[start + length : start + length + window])
        if len(before) + len(after) >= max(length, _SHORTEST_WINDOW):
            own = within(steps, start, start + length)
            filled[own] = _in_line(before, after, length)
    positions = np.union1d(glitches.positions, steps[~np.isnan(filled)])
    return Fills(positions, mended[positions])


def fill_gaps(
    values: Values, set_aside: Array, scale: float, tolerance: float, is_bridged: bool
) -> Fills:
    """Return what stands in for the values set aside; nothing for most series.

    ``scale`` is the size of a typical change, and ``tolerance`` that of a tie.
    """
    # The values of a bridge are equal, and say nothing of a change.
    least = scale * is_bridged
    if not _is_flat(values, _SHORTEST_FLAT, tolerance, least):
        return Fills(set_aside[:0], np.empty(0))
    glitches = _glitches(values, set_aside, _CANCELLED * scale + tolerance)
    steps = np.setdiff1d(set_aside, glitches.positions)
    if not 0 < len(extents(steps)[0]) <= _MAX_STEPS:
        return glitches
    # The steps count against flatness, so windows stay short of their spacing.
    window = _SHORTEST_FLAT
    while window < _LONGEST_FLAT and _is_flat(values, 2 * window, tolerance, least):
        window *= 2
    if window < _SHORTEST_WINDOW:
        return glitches
    return _without_steps(values, glitches, steps, window)
