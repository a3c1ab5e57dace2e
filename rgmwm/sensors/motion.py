"""Find when a sensor moved, and take that out of its record."""

from typing import NamedTuple

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.streaming.sampling import spread_positions
from rgmwm.streaming.views import stretches

# The share of a block, at each end, that spikes may take.
_TRIMMED = 0.1
# In a block of fewer values, a few spikes or a held value would pass for a move.
_USUAL = 50
# A short log is still cut into this many blocks, of at least so many values.
_FEWEST_BLOCKS, _SMALLEST = 32, 8
# In squared steps: noise under 0.42 steps no longer smooths the rounding, whose gain
# then varies by over 6 % with the bias.
_UNDITHERED = 0.26
# A sum of two neighbours has twice one's variance if they are independent, and once if
# they are differences.
_CANCELLING = 1.5


class Blocks(NamedTuple):
    """Each block's winsorised mean, and the range of its bulk. NaN if mostly lost."""

    levels: Array
    spreads: Array


def block_size(nobs: int, fs: float) -> int:
    return max(min(max(round(fs), _USUAL), nobs // _FEWEST_BLOCKS), _SMALLEST)


def is_coarsely_rounded(values: Array, size: int, step: float) -> bool:
    """Whether the noise within a block is small beside the ``step`` of rounding."""
    blocks = values[: len(values) // size * size].reshape(-1, size)
    blocks = blocks[spread_positions(len(blocks), 256)]
    blocks = blocks[np.count_nonzero(~np.isnan(blocks), axis=1) > 1]
    if len(blocks) == 0:
        return False
    # Errors that cancel the one before are those of a rounded integral, and harmless.
    variance = np.median(np.nanvar(blocks, axis=1, ddof=1))
    pairs = np.ma.masked_invalid(blocks[:, 1:] + blocks[:, :-1])
    cancel = np.ma.median(pairs.var(axis=1, ddof=1)) < _CANCELLING * variance
    return bool(variance < _UNDITHERED * step**2 and not cancel)


def summarise(values: Array, size: int) -> Blocks:
    """Return the level and the spread of each whole block of ``size`` values."""
    ordered = np.sort(values[: len(values) // size * size].reshape(-1, size), axis=1)
    seen = ~np.isnan(ordered)
    count, rows = seen.sum(axis=1), np.arange(len(ordered))
    cut = np.ceil(_TRIMMED * count).astype(np.intp)
    low, high = ordered[rows, cut], ordered[rows, np.maximum(count - 1 - cut, 0)]
    np.clip(ordered, low[:, None], high[:, None], out=ordered)
    enough = 2 * count > size
    levels = ordered.sum(axis=1, where=seen) / np.where(enough, count, np.nan)
    return Blocks(levels, np.where(enough, high - low, np.nan))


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
