"""Tell a bias that settles, or drifts one way, from one that only wanders."""

import itertools

import numpy as np
from scipy import fft

from rgmwm._typing import Array

# The record is judged from this many means, and not at all from under the second.
_MEANS, _FEWEST = 256, 64
# Time constants, in lengths of the record. The last is a steady drift.
_TIME_CONSTANTS = np.geomspace(1 / 128, 8, 11)
# Twice the gain in log likelihood that shows a warm-up, and that shows what is left of
# one. Noise alone reaches the first in well under one axis of a thousand.
_CRITICAL, _CRITICAL_LEFT = 25.0, 10.0
# The shares of the record that may be left out.
_CUTS = np.array([1, 2, 3, 4, 6, 8, 12, 16]) / 32
# The variances of flicker noise and of a walk that are tried, over white noise's.
_RATIOS = np.append(0, np.geomspace(1e-6, 1e3, 19))


def _likelihood_ratio(levels: Array) -> float:
    """Return the likelihood ratio statistic for a decay, beside any usual noise."""
    seen = np.flatnonzero(~np.isnan(levels))
    if len(seen) < _FEWEST:
        return 0.0
    means = np.array(
        [m.mean() for m in np.array_split(levels[seen], min(_MEANS, len(seen)))]
    )
    if np.ptp(means) == 0:
        return 0.0
    # Cosines are independent under white noise and a walk, and nearly under flicker.
    count, data = len(means), fft.dct(means, norm="ortho")[1:]
    times = np.linspace(0, 1, count) / _TIME_CONSTANTS[:, None]
    decays = fft.dct(np.exp(-times), norm="ortho")[:, 1:]
    flicker = 1 / (2 * np.sin(np.pi * np.arange(1, count) / (2 * count)))
    mixes = np.array(list(itertools.product(_RATIOS, repeat=2)))
    weights = 1 / (1 + mixes @ np.array([flicker, flicker**2]))
    total = weights @ data**2
    explained = ((weights * data) @ decays.T) ** 2 / (weights @ decays.T**2)

    def deviance(squares: Array) -> float:
        squares = np.maximum(squares, 1e-12 * total)
        return np.min(len(data) * np.log(squares) - np.log(weights).sum(axis=1))

    return deviance(total) - deviance(total - explained.max(axis=1))


def is_warming(levels: Array) -> bool:
    """Whether an axis's levels decay or drift, by more than its noise explains."""
    return _likelihood_ratio(levels) > _CRITICAL


def settled_from(levels: Array) -> int | None:
    """Return the block from which a warming axis is steady, if in the first half."""
    starts = (_CUTS * len(levels)).astype(int).tolist()
    for start in starts:
        if _likelihood_ratio(levels[start:]) < _CRITICAL_LEFT:
            return start
    return None
