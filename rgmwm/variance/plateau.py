"""Find where a wavelet variance falls as white noise's does: the slope of -1/2.

There the variance times the scale is level, and its height is the noise's density.
"""

import numpy as np

from rgmwm._typing import Array
from rgmwm.streaming.views import stretches
from rgmwm.variance.moments import Moments

# The most that a level height changes in an octave, in bits. The Allan deviation's
# slope is then within 1/8 of -1/2: a quarter of the way to flicker noise.
_LEVEL = 0.25
# Half way from white noise to flicker or quantisation noise.
WHITE = 0.5
# With fewer degrees of freedom, chance alone moves a height by that much.
_FEWEST_DOF = 64
# Of several stretches, each counts for up to this many level octaves.
_LONG = 3.0
# Data sheets read the noise between these averaging times, in seconds. Rounding errors
# are white before them and a slow bias after, so each octave away costs half of one.
_USUAL_TIMES, _PER_OCTAVE_AWAY = np.array([0.125, 1.0]), 0.5
# A filter leaves the finest level at most this share of the plateau's height.
_FILTERED = 0.9


def whiteness(variances: Array) -> Array:
    """Return each octave's change in height, in bits: 0 if white, 1 for flicker."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.diff(np.log2(variances)) + 1


def find_plateau(variances: Array, fs: float | None) -> range | None:
    """Return the levels, counted from 0, of the stretch that stands for white noise."""
    changes = np.abs(whiteness(variances))
    # Between a filter and an early floor, the curve only comes near that slope.
    limit = _LEVEL if (changes < _LEVEL).any() else WHITE
    levelness = np.fmax(1 - changes / limit, 0)
    first, last = stretches(levelness > 0).T
    if len(first) == 0:
        return None
    early, late = np.log2(_USUAL_TIMES * (fs or 1.0))
    distance = np.maximum(np.maximum(first - late, early - last), 0)
    octaves = np.minimum(np.add.reduceat(levelness, first), _LONG)
    best = np.argmax(octaves - _PER_OCTAVE_AWAY * distance)
    return range(first[best], last[best] + 1)


def measured_plateau(moments: Moments, fs: float | None) -> range | None:
    """Return the plateau of the levels that are estimated well enough to show one."""
    count = np.count_nonzero(moments.rough_dof[: moments.bank.levels] >= _FEWEST_DOF)
    return find_plateau(moments.variances[:count], fs)


def unfiltered_level(moments: Moments, fs: float | None, finest: int) -> int | None:
    """Return the first level that a low-pass filter leaves whole, if one shows.

    Beyond its response, any filter or hold takes a share that halves at each level.
    That is negligible once it is below half the level's standard error.
    """
    plateau = measured_plateau(moments, fs)
    heights = moments.variances * moments.bank.scales
    if plateau is None or heights[finest] > _FILTERED * np.median(heights[plateau]):
        return None
    first, levels = max(plateau[0], finest), np.array(plateau)
    if first >= plateau[-1]:
        return None
    lost = 2 * (1 - heights[first] / heights[first + 1]) * 2.0 ** (first - levels)
    is_whole = lost < np.sqrt(2 / moments.rough_dof[levels]) / 2
    return max(int(np.append(levels[is_whole], plateau[-1])[0]), finest + 1)
