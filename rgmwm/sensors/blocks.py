"""An axis second by second, and whether rounding or firmware hides its noise."""

from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers.screening import robust_sd
from rgmwm.streaming.sampling import spread_positions
from rgmwm.streaming.views import members, stretches
from rgmwm.wavelets.signal import Signal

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


def is_coarsely_rounded(values: Array, size: int) -> bool:
    """Whether the noise within a block is small beside the step of rounding."""
    step = Signal(values, True).resolution
    blocks = values[: len(values) // size * size].reshape(-1, size)
    blocks = blocks[spread_positions(len(blocks), 256)]
    blocks = blocks[np.count_nonzero(~np.isnan(blocks), axis=1) > 1]
    if len(blocks) == 0 or step == 0:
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


# No noise shows in an output that is one value this often.
_ALWAYS = 0.995
# A dead band that takes this share of the values takes 1 % of their variance.
_OFTEN = 0.25
# It leaves no other value within so many of the steps that the rest take, or within
# this share of their standard deviation.
_HOLE, _NARROW = 1.5, 0.05
# Zeros are failed reads if there are so many, and this many times as many as of the
# values beside them, which are each under this share.
_FEWEST_ZEROS, _TOO_MANY, _FINE = 20, 4, 0.05


def _tally(values: Array) -> tuple[Array, Array]:
    some = values[spread_positions(len(values), 2**16)]
    return np.unique(some[~np.isnan(some)], return_counts=True)


def _has_dead_band(distinct: Array, at: int) -> bool:
    """Whether the values on both sides keep away from one."""
    steps = np.diff(distinct)
    if not 0 < at < len(steps) or len(steps) < 3:
        return False
    # Rounded noise has a common value one step away, and only spikes further off.
    usual = np.median(np.delete(steps, [at - 1, at]))
    sd = robust_sd(distinct - distinct[at])
    return bool(steps[at - 1 : at + 1].min() > max(_HOLE * usual, _NARROW * sd))


def is_held(values: Array) -> bool:
    """Whether firmware writes one value, such as zero, for the noise near it."""
    distinct, counts = _tally(values)
    if len(distinct) == 0 or counts.max() > _ALWAYS * counts.sum():
        return True
    is_often = counts.max() > _OFTEN * counts.sum()
    return bool(is_often and _has_dead_band(distinct, int(counts.argmax())))


def failed_reads(values: Array, longest: int) -> Array:
    """Return the zeros that noise does not explain, in runs of up to some length."""
    distinct, counts = _tally(values)
    at = int(np.searchsorted(distinct, 0))
    if at == len(distinct) or distinct[at] or counts[at] < _FEWEST_ZEROS:
        return np.empty(0, np.intp)
    others = np.delete(counts, at)
    beside = others[max(at - 2, 0) : at + 2].max(initial=1)
    is_fine = beside < _FINE * others.sum()
    if not (is_fine and counts[at] > _TOO_MANY * beside) or _has_dead_band(
        distinct, at
    ):
        return np.empty(0, np.intp)
    runs = stretches(values == 0)
    return members(*runs[np.diff(runs)[:, 0] <= longest].T)
