"""Check that what passed for delays and lost rows is not a clock that misbehaves."""

import math

import numpy as np

from rgmwm._typing import Array
from rgmwm.series import stamp_faults as faults
from rgmwm.series.envelope import LEVEL, noise, wholeness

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
