"""Tell the lasting shifts of the stamps, which are lost rows, from passing ones."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import isotonic_regression

from rgmwm._typing import Array
from rgmwm.series import steadiness
from rgmwm.series.envelope import (
    LEVEL,
    STEP_ERROR,
    View,
    block_levels,
    lowest_ahead,
    noise,
)
from rgmwm.series.steadiness import DRIFT, OUTAGE, RATE_CHANGE

# Changes that are all within so many steps of whole numbers need no averaging.
_PLAIN = 0.4
# The most blocks over which the phase is averaged. Drift would turn it full circle over
# as many wide ones, so those are averaged in fewer.
_PHASE_BLOCKS = 17
# Rounded stamps slip by whole rows as the clock drifts, up to this share of the rows.
_SLIPS = 5e-4
# Levels with less noise than this, in steps, are those of rounded stamps.
_ROUNDED = 0.01
# Events are too regular if chance would have left so many longer waits than any seen.
_LONGER_WAITS = 5
# Random events pass that test once in 150. So many events must show more such waits:
# this share of their number, up to so many.
_LONGER_SHARE, _BEYOND_CHANCE = 0.1, 20


class Track(NamedTuple):
    """The clock at the blocks that are on time.

    Attributes
    ----------
    rows : ndarray
        The middle of each block.
    times : ndarray
        When its least delayed rows put that middle, in ticks.
    lost : ndarray
        The rows lost before it.
    offsets : ndarray
        The smooth part of its lateness, in steps.
    step : float
    width : int
        The rows in a block.
    """

    rows: Array
    times: Array
    lost: Array
    offsets: Array
    step: float
    width: int


def is_regular(rows: Array) -> bool:
    """Whether events at these rows are spaced more evenly than chance allows."""
    waits = np.diff(rows)
    if len(waits) <= _LONGER_WAITS:
        return False
    # The chance that a geometric wait is longer than the longest.
    longer = (1 - 1 / waits.mean()) ** waits.max() if waits.mean() > 1 else 1.0
    needed = np.clip(_LONGER_SHARE * len(waits), _LONGER_WAITS, _BEYOND_CHANCE)
    return bool(len(waits) * longer > needed)


def _on_time(levels: Array, width: int) -> Array:
    """Return the blocks that no later one shows to be delayed."""
    delays = levels + (DRIFT * width + STEP_ERROR) * np.arange(len(levels))
    delays -= lowest_ahead(delays)
    blocks = np.flatnonzero(delays < 2 * LEVEL)
    steadiness.check_delays(levels, delays, blocks, width)
    # Nothing follows the last block to show whether its shift lasts.
    return blocks[:-1] if len(blocks) > 2 else blocks


def _phase(levels: Array, width: int) -> Array:
    """Return the slow part of the levels, to which whole steps make no difference."""
    changes = np.diff(levels)
    parts = changes - np.rint(changes)
    if np.abs(parts).max() < _PLAIN:
        return np.append(0, np.cumsum(parts)) + levels[0]
    # Over an outage the phase is lost, and it starts afresh.
    outages = np.flatnonzero(np.abs(changes) > OUTAGE)
    lengths = np.diff(outages, prepend=-1, append=len(changes))
    breaks = np.repeat(np.append(0, np.cumsum(parts[outages])), lengths)
    joined = levels - breaks
    angles = (2 * np.pi * (joined - np.rint(joined))).astype(np.float32)
    window = min(max(3, int(1 / (DRIFT * width)) | 1), _PHASE_BLOCKS)
    sine, cosine = (uniform_filter1d(part(angles), window) for part in (np.sin, np.cos))
    turns = np.arctan2(sine, cosine).astype(float) / (2 * np.pi)
    turns[1:] -= np.cumsum(np.rint(np.diff(turns)))
    return turns + breaks


def _slips(shifts: Array, rows: Array) -> Array:
    """Return the single shifts that drift explains, where rounding hides the phase."""
    singles = np.where(np.abs(shifts) == 1, shifts, 0)
    if np.count_nonzero(singles) == singles.sum() == 1:
        return 0 * singles
    drift = singles.sum() <= max(2, _SLIPS * (rows[-1] - rows[0]))
    rare = singles.sum() <= RATE_CHANGE * (rows[-1] - rows[0])
    return singles * (drift or (rare and is_regular(rows[1:][singles > 0])))


def _slope(places: Array, times: Array, starts: Array) -> float | None:
    """Return the least squares slope, with a new intercept at each start."""
    counts = np.diff(starts, append=len(places))
    places, times = (
        each - np.repeat(np.add.reduceat(each, starts) / counts, counts)
        for each in (places, times)
    )
    spread = np.sum(places * places)
    return float(np.sum(places * times) / spread) if spread else None


def _count(rows: Array, times: Array, step: float, width: int, rounded: bool) -> Track:
    """Count the rows lost before each block, and fit the step again."""
    levels = times / step - rows
    offsets = _phase(levels, width)
    whole = np.rint(levels - offsets)
    if rounded:
        slipped = np.append(0, np.cumsum(_slips(np.diff(whole), rows)))
        whole, offsets = whole - slipped, offsets + slipped
    # Rows are never found again, so a shift that is taken back was noise.
    rising = np.all(whole[1:] >= whole[:-1])
    lost = whole if rising else np.rint(isotonic_regression(whole).x)
    offsets, lost = offsets + lost[0], lost - lost[0]
    starts = np.append(0, np.flatnonzero(np.diff(lost) > OUTAGE) + 1)
    places = rows + lost
    fitted = _slope(places, times, starts) or step
    offsets += (offsets + places) * (step / fitted - 1)
    return Track(rows, times, lost, offsets, fitted, width)


def follow_clock(times: Array, view: View, tied: bool) -> Track:
    """Return the clock that a view shows. ``tied`` says if any stamps are equal."""
    lateness = times / view.step
    lateness -= np.arange(len(times))
    levels = block_levels(lateness, view)
    kept = _on_time(levels, view.width)
    rows = kept * view.width + (view.width - 1) / 2
    middles = (levels[kept] + rows) * view.step
    rounded = tied and noise(np.diff(levels[kept])) < _ROUNDED
    track = _count(rows, middles, view.step, view.width, rounded)
    longest = np.diff(track.rows + track.lost).max()
    if longest * abs(track.step / view.step - 1) > STEP_ERROR:
        # The length of an outage takes the better step.
        track = _count(rows, middles, track.step, view.width, rounded)
    changes = np.diff(middles) / track.step - np.diff(rows)
    steadiness.check_losses(rows, changes, np.diff(track.lost), view.width)
    steadiness.check_drift(rows, rows + track.lost, track.offsets, changes)
    return track
