"""Find when a sensor moved, and take that out of its record."""

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.sensors.blocks import Blocks
from rgmwm.streaming.runs import stretches

# The quietest quarter of the blocks shows the noise, so the rest may all have moved.
QUIET = 0.25
# A block has moved if its level jumps by so many standard deviations, or its spread is
# so many times the usual one. A held output's few values reach 4 times by chance.
_JUMP, _SHAKE = 8.0, 6.0
# Handling starts and ends gently, so this many blocks go on each side.
_MARGIN = 2
# In SI units per root Hz: over ten times the density of the cheapest sensors.
_NOISIEST = {"gyroscope": 0.01, "accelerometer": 0.05}
# A level that differs by this many standard deviations across a move has changed.
_CHANGED = 4.0
# Fewer changes do not show what a usual one is.
_FEWEST = 8


def _sd(changes: Array, share: float) -> float:
    """Return the standard deviation that the smallest ``share`` of changes imply."""
    sizes = np.abs(changes[~np.isnan(changes)])
    if len(sizes) == 0:
        return np.nan
    return float(np.quantile(sizes, share) / special.ndtri((1 + share) / 2))


def is_restless(sensor: str, blocks: Blocks, seconds: float) -> bool:
    """Whether even the quiet blocks, of so many seconds, differ more than noise can."""
    density = _sd(np.diff(blocks.levels), QUIET) * np.sqrt(seconds / 2)
    return bool(density > _NOISIEST[sensor])


def moved_blocks(blocks: Blocks, rounding: float) -> Array:
    """Mark the blocks in which an axis left its noise, or its ``rounding`` error."""
    moved, changes = np.zeros(len(blocks.levels), bool), np.diff(blocks.levels)
    if np.count_nonzero(~np.isnan(changes)) < _FEWEST:
        return moved
    spread = np.nanquantile(blocks.spreads, QUIET)
    moved |= blocks.spreads > _SHAKE * max(spread, rounding)
    # An output that has frozen is no noise either.
    moved |= (blocks.spreads == 0) & (spread > _SHAKE * rounding)
    moved[1:] |= np.abs(changes) > max(_JUMP * _sd(changes, QUIET), 2 * rounding)
    return np.convolve(moved, np.ones(2 * _MARGIN + 1), "same") > 0


def _change_sds(levels: Array) -> dict[int, float]:
    """Return by width the standard deviation of the change between two means."""
    sds, width = {}, 1
    while width == 1 or len(levels) > _FEWEST:
        sds[width] = _sd(np.diff(levels), 0.5)
        levels, width = (levels[:-1:2] + levels[1::2]) / 2, 2 * width
    return sds


def offsets(levels: Array) -> Array:
    """Return how far each block has been shifted in the gaps (NaN) before it.

    A new tilt does that, and so does a restart. A shift that noise explains is left in:
    taking it out would add a step.
    """
    still, gaps = np.flatnonzero(~np.isnan(levels)), stretches(np.isnan(levels))
    sds, shifts = _change_sds(levels[still]), np.zeros(len(levels) + 1)
    edges = [0, *np.searchsorted(still, gaps[:, 0]), len(still)]
    for (start, stop), first, at, last in zip(
        gaps, edges, edges[1:], edges[2:], strict=False
    ):
        room = min(at - first, last - at)
        if room:
            width = min((w for w in sds if w <= room), key=sds.__getitem__)
            before, after = np.split(levels[still[at - width : at + width]], 2)
            shift = after.mean() - before.mean()
            # The bias wanders on through a long gap.
            widest = max(w for w in sds if w <= stop - start)
            usual = max(
                sds[width],
                sds[widest] * np.sqrt((stop - start) / widest) * (widest > width),
            )
            shifts[stop] = shift * (abs(shift) > _CHANGED * usual)
    return np.cumsum(shifts[:-1])
