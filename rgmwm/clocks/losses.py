"""Tell the lasting shifts of the stamps, which are lost rows, from passing ones."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import isotonic_regression

from rgmwm._typing import Array
from rgmwm.clocks import faults
from rgmwm.clocks.envelope import (
    LEVEL,
    STEP_ERROR,
    View,
    block_levels,
    lowest_ahead,
    noise,
    wholeness,
)

# How far the rate may stray from its mean, as a share. A faster fall is a catch-up.
DRIFT = 1e-3
# The fastest and the slowest part of a record may differ by this share.
RATE_CHANGE = 5e-3
# A shift of more steps is an outage if it is up, and no noise if it is down.
OUTAGE = 3.5
# The parts of a record whose rates are compared: many for a brief change, and few for a
# slight one. Then the fewest blocks in a part.
_PARTS, _PART_BLOCKS = (16, 4), 8
# The share of the record for which rows may be late at the start.
_BACKLOG = 0.02
# The same if they come in a rush, in which each row makes up this share of a step.
_RUSHED_BACKLOG, _RUSH = 0.15, 0.8
# A stall is made up within so many times its length, or so many rows.
_CATCH_UP, _CATCH_UP_ROWS = 20, 2048
# Fewer blocks or events than this make no pattern, nor do fewer rows than the second.
_FEW, _FEW_ROWS = 6, 32
# The log of the odds against a run of blocks that is too long for chance.
_LOG_ODDS = 20


def _lasting_falls(levels: Array) -> Array:
    """Return the blocks that fall from three level ones, and stay down for three."""
    rows = np.flatnonzero(np.diff(levels)[2:-2] < -1.5 * LEVEL) + 3
    before, after = (levels[rows + np.arange(3)[:, None] + i] for i in (-3, 0))
    lasting = after.max(axis=0) < before.min(axis=0) - 1.5 * LEVEL
    return rows[lasting & (np.ptp(before, axis=0) < LEVEL)]


def check_delays(levels: Array, delays: Array, on_time: Array, width: int) -> None:
    """Raise unless the late blocks follow a stall, and catch up as its rows would."""
    size, backlog = len(levels) * width, on_time[0] * width
    if len(on_time) < 2:
        raise faults.fall(backlog)
    if backlog > max(_BACKLOG * size, _FEW_ROWS) and delays[0] > OUTAGE:
        rush = delays[0] > _RUSH * (backlog - width)
        if not rush or backlog > _RUSHED_BACKLOG * size:
            raise faults.unsteady(backlog)
    waits = np.diff(on_time)
    for i in np.flatnonzero(np.diff(levels[on_time]) < -OUTAGE - DRIFT * width)[:1]:
        raise faults.fall(width * on_time[i + 1])
    if delays.max() > size:
        raise faults.stray(width * int(np.argmax(delays)))
    for i in np.flatnonzero((waits - _FEW) * width > _CATCH_UP_ROWS):
        if waits[i] * width > _CATCH_UP * delays[on_time[i] : on_time[i + 1]].max():
            raise faults.fall(width * on_time[i + 1])
    # Rounding to a little more than the step makes these, and they hide lost rows.
    falls = _lasting_falls(levels)
    if len(falls) > max(2, DRIFT * size):
        raise faults.unclear(width * falls[0])


def check_rows(delays: Array, first: int, last: int) -> None:
    """Raise for faults too brief for blocks, which cover ``first`` to ``last``."""
    inner = delays[first : last + 1]
    earliest, size = inner.min(), len(delays)
    if delays[: last + 1].max() > size:
        raise faults.stray(int(np.argmax(delays[: last + 1])))
    if earliest < -size:
        raise faults.stray(first + int(np.argmin(inner)))
    fallen = delays[last:] < 2 * earliest - OUTAGE
    if fallen[-1]:
        raise faults.fall(last + int(np.argmax(fallen)))


def check_losses(rows: Array, changes: Array, lost: Array, width: int) -> None:
    """Raise if the lost rows are a slower rate, or delays that are never made up.

    ``changes`` are those of the level from each block to the next, and ``lost`` the
    rows counted as lost there.
    """
    level = np.abs(changes) < LEVEL
    edges = np.concatenate([[-1], np.flatnonzero(level), [len(level)]])
    disturbed = min(max(1 - level.mean(), 1e-9), 0.9)
    longest = max(
        _FEW, _FEW_ROWS / width, min(_LOG_ODDS / -math.log(disturbed), _FEW_ROWS)
    )
    for i in np.flatnonzero(np.diff(edges) > longest):
        spell = changes[edges[i] + 1 : edges[i + 1]]
        # The count of random losses varies as much as its mean.
        steady = np.median(np.abs(np.diff(spell))) < math.sqrt(abs(spell.mean())) / 3
        if steady or wholeness(spell) < 2 * LEVEL:
            raise faults.unsteady(int(rows[edges[i] + 1]))
    gaps = np.flatnonzero(lost)
    frequent = len(gaps) > max(_FEW, DRIFT * (rows[-1] - rows[0]))
    if frequent and wholeness(changes[gaps]) < 0:
        raise faults.unclear(int(rows[gaps[0]]))


def check_drift(rows: Array, places: Array, offsets: Array, changes: Array) -> None:
    """Raise if some part of the record keeps another rate than the rest."""
    # A loop that sleeps between samples adds up its errors, with no change of rate.
    walk = 4 * noise(changes)
    for parts in np.minimum(_PARTS, max(1, len(rows) // _PART_BLOCKS)):
        ends = np.linspace(0, len(rows) - 1, parts + 1).astype(int)
        lengths = np.diff(places[ends])
        rates = np.diff(offsets[ends]) / lengths
        allowed = (1 + walk * np.sqrt(np.diff(ends))) / lengths
        if np.max(rates - allowed) - np.min(rates + allowed) > RATE_CHANGE:
            part = 1 + np.argmax(np.abs(np.diff(rates)))
            raise faults.unsteady(int(rows[ends[part]]))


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
    lost : ndarray
        The rows lost before it.
    offsets : ndarray
        The smooth part of its lateness, in steps.
    step : float
    width : int
        The rows in a block.
    """

    rows: Array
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
    check_delays(levels, delays, blocks, width)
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
    return Track(rows, lost, offsets, fitted, width)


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
    check_losses(rows, changes, np.diff(track.lost), view.width)
    check_drift(rows, rows + track.lost, track.offsets, changes)
    return track
