"""Tell the lasting shifts of the stamps, which are lost rows, from passing ones."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import isotonic_regression

from rgmwm._typing import Array
from rgmwm.series import stamp_faults as faults
from rgmwm.series.envelope import LEVEL, View, block_levels, lowest_ahead

# How far the rate may stray from its mean, as a share. A faster fall is a catch-up.
_DRIFT = 1e-3
# The same for the error of a view's first step, in steps per block.
_STEP_ERROR = 0.05
# The fastest and slowest part of a record may differ by this share.
_RATE_CHANGE = 5e-3
_PARTS = 16
# A shift of more steps is an outage, over which the clock's phase is not followed.
_OUTAGE = 3.5
# The most blocks over which the phase is averaged. Drift would turn it full circle over
# as many wide ones, so those are averaged in fewer.
_PHASE_BLOCKS = 17
# Rounded stamps slip by whole rows as the clock drifts, up to this share of the rows.
_SLIPS = 5e-4
# Levels with less noise than this, in steps, are those of rounded stamps.
_ROUNDED = 0.01
# A backlog at the start may take this share of the record, and no delay may be longer
# than the whole of it.
_BACKLOG = 0.1
# A stall is made up within so many times its length, and so many rows.
_CATCH_UP, _CATCH_UP_ROWS = 20, 2048
# So many blocks may be late in any record.
_FEW = 4
# So many blocks in a row, none level with the last, follow another rate.
_UNSTEADY_BLOCKS = 32
# Events are too regular if chance would have left so many longer waits than any seen.
_LONGER_WAITS = 5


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
    """

    rows: Array
    times: Array
    lost: Array
    offsets: Array
    step: float


def is_regular(rows: Array) -> bool:
    """Whether events at these rows are spaced more evenly than chance allows."""
    waits = np.diff(rows)
    if len(waits) <= _LONGER_WAITS:
        return False
    # The chance that a geometric wait is longer than the longest.
    longer = (1 - 1 / waits.mean()) ** waits.max() if waits.mean() > 1 else 1.0
    return bool(len(waits) * longer > _LONGER_WAITS)


def _noise(changes: Array) -> float:
    """Return how far the changes of level usually are from whole numbers."""
    sample = changes[:: 1 + len(changes) // 2**14]
    return float(np.median(np.abs(sample - np.rint(sample))))


def _on_time(levels: Array, view: View) -> Array:
    """Return the blocks that no later one shows to be delayed."""
    slack = _DRIFT * view.width + _STEP_ERROR
    tilted = levels + slack * np.arange(len(levels))
    delays = tilted - lowest_ahead(tilted)
    kept = np.flatnonzero(delays < 2 * LEVEL)
    size = len(levels) * view.width
    backlog = kept[0] > _FEW and kept[0] > _BACKLOG * len(levels)
    falls = np.flatnonzero(np.diff(levels[kept]) < -_OUTAGE - slack)
    if backlog or len(falls):
        raise faults.fall(view.width * kept[0 if backlog else falls[0] + 1])
    if delays.max() > size:
        raise faults.stray(view.width * int(np.argmax(delays)))
    lengths = np.diff(kept) * view.width
    for i in np.flatnonzero(lengths > _CATCH_UP_ROWS + _FEW * view.width):
        if lengths[i] > _CATCH_UP * delays[kept[i] : kept[i + 1]].max():
            raise faults.fall(view.width * kept[i + 1])
    # Nothing follows the last block to show whether its shift lasts.
    return kept[:-1] if len(kept) > _FEW else kept


def _phase(levels: Array, width: int) -> Array:
    """Return the slow part of the levels, to which whole steps make no difference."""
    changes = np.diff(levels)
    outages = np.flatnonzero(np.abs(changes) > _OUTAGE)
    parts = np.append(0, np.cumsum(changes[outages] - np.rint(changes[outages])))
    breaks = np.repeat(parts, np.diff(outages, prepend=-1, append=len(changes)))
    joined = levels - breaks
    angles = (2 * np.pi * (joined - np.rint(joined))).astype(np.float32)
    window = min(max(3, int(1 / (_DRIFT * width)) | 1), _PHASE_BLOCKS)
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
    rare = singles.sum() <= _RATE_CHANGE * (rows[-1] - rows[0])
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


def _count(rows: Array, times: Array, step: float, width: int, tied: bool) -> Track:
    """Count the rows lost before each block, and fit the step again."""
    levels = times / step - rows
    offsets = _phase(levels, width)
    whole = np.rint(levels - offsets)
    if tied and _noise(np.diff(levels)) < _ROUNDED:
        slipped = np.append(0, np.cumsum(_slips(np.diff(whole), rows)))
        whole, offsets = whole - slipped, offsets + slipped
    # Rows are never found again, so a shift that is taken back was noise.
    rising = np.all(whole[1:] >= whole[:-1])
    lost = whole if rising else np.rint(isotonic_regression(whole).x)
    offsets, lost = offsets + lost[0], lost - lost[0]
    starts = np.append(0, np.flatnonzero(np.diff(lost) > _OUTAGE) + 1)
    places = rows + lost
    fitted = _slope(places, times, starts) or step
    offsets += (offsets + places) * (step / fitted - 1)
    return Track(rows, times, lost, offsets, fitted)


def _check_rate(track: Track, view: View) -> None:
    """Raise if some part of the record keeps another rate than the rest."""
    rows, places = track.rows, track.rows + track.lost
    changes = np.diff(track.times) / track.step - np.diff(rows)
    level = np.abs(changes) < LEVEL
    edges = np.concatenate([[-1], np.flatnonzero(level), [len(level)]])
    # Where most rows are lost, chance alone leaves long runs with a loss in each.
    by_chance = 20 / -math.log(min(max(1 - level.mean(), 1e-9), 1 - 1e-9))
    waits = np.diff(edges)
    if waits.max() > max(_UNSTEADY_BLOCKS, by_chance):
        raise faults.unsteady(int(rows[edges[np.argmax(waits)] + 1]))
    parts = min(_PARTS, len(rows) // _PHASE_BLOCKS)
    if parts < 2:
        return
    ends = np.linspace(0, len(rows) - 1, parts + 1).astype(int)
    lengths = np.diff(places[ends])
    rates = np.diff(track.offsets[ends]) / lengths
    # A loop that sleeps between samples adds up its errors, with no change of rate.
    allowed = (1 + 4 * _noise(changes) * np.sqrt(np.diff(ends))) / lengths
    if np.max(rates - allowed) - np.min(rates + allowed) > _RATE_CHANGE:
        raise faults.unsteady(int(rows[ends[1 + np.argmax(np.abs(np.diff(rates)))]]))


def follow_clock(times: Array, view: View, tied: bool) -> Track:
    """Return the clock that a view shows. ``tied`` says if any stamps are equal."""
    lateness = times / view.step
    lateness -= np.arange(len(times))
    levels = block_levels(lateness, view)
    kept = _on_time(levels, view)
    rows = kept * view.width + (view.width - 1) / 2
    middles = (levels[kept] + rows) * view.step
    if len(rows) < 2:
        raise faults.unsteady(0)
    track = _count(rows, middles, view.step, view.width, tied)
    longest = np.diff(track.rows + track.lost).max()
    if longest * abs(track.step / view.step - 1) > _STEP_ERROR:
        # The length of an outage takes the better step.
        track = _count(rows, middles, track.step, view.width, tied)
    _check_rate(track, view)
    return track


def place_losses(times: Array, track: Track, width: int) -> tuple[Array | None, float]:
    """Return the rows lost before each row, or None, and the jitter in steps."""
    numbers = np.arange(len(times), dtype=float)
    lateness = times / track.step
    lateness -= numbers
    lateness -= np.interp(numbers, track.rows, track.offsets)
    # A row's count lies between those of the blocks on either side of it.
    starts = np.rint(track.rows - (width - 1) / 2).astype(int)
    lost: Array | None = None
    delays = lateness
    if track.lost[-1]:
        fewest = np.repeat(track.lost, _spans(starts + width, len(times)))
        most = np.repeat(track.lost, _spans(np.append(0, starts[:-1]), len(times)))
        lost = lowest_ahead(np.clip(np.rint(lateness), fewest, most))
        delays = lateness - lost
    # Beyond the outer blocks, only a shift larger than any delay is a loss.
    first, last = starts[0] + width - 1, starts[-1]
    inner = delays[first : last + 1]
    head, tail = lowest_ahead(delays[:first]), lowest_ahead(delays[last:])
    early = np.where(head < min(0, 2 * inner.min()) - 2 * LEVEL, np.rint(head), 0)
    late = np.where(tail > max(0, 2 * inner.max()) + 2 * LEVEL, np.rint(tail), 0)
    if early.any() or late.any():
        lost = np.zeros(len(times)) if lost is None else lost
        lost[:first] += early
        lost[last:] += late
        delays = lateness - lost
        lost -= lost[0]
    return lost, float(delays.std())


def _spans(starts: Array, size: int) -> Array:
    """Return the lengths of the stretches that begin at these rows, the first at 0."""
    return np.diff(starts[1:], prepend=0, append=size)
