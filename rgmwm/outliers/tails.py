"""Tell whether a series' large errors are outliers, or the long tail of the process."""

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.outliers.search import STEP
from rgmwm.streaming.views import members

# So many standard deviations out, a value is an outlier whatever the tails.
GROSS = 7.0
# The scale comes from the scores within so many standard deviations.
CORE = 2.5
# Twice the log likelihood ratio at which one explanation is plainly the better.
PLAINLY = 6.0
# Two explanations that differ by less than this share of the squared scores are one.
_DISTINCT = 0.08
# The skewness and the kurtosis of the bulk at which it is far from Gaussian. Neither
# is reached by Gaussian noise with a fifth of gross errors.
_SKEWED, _PEAKED = 0.3, 0.22
# The length of a spell, and how much more than by chance the spells must differ:
# between what GARCH noise and what a third of scattered errors give.
_SPELL, _UNEVEN = 12, 1.45
# Fewer shocks than this have no shape to speak of.
FEWEST = 8


def trimmed_sd(scores: Array, reach: float) -> float:
    """Return the standard deviation of what lies within ``reach`` times that."""
    squares = np.sort(scores[~np.isnan(scores)] ** 2)
    if len(squares) == 0:
        return 0.0
    share = special.chdtr(3, reach**2) / special.chdtr(1, reach**2)
    means = np.cumsum(squares) / np.arange(1, len(squares) + 1) / share
    variance, count = squares[len(squares) // 2] / special.chdtri(1, 0.5), 0
    while count != (count := np.searchsorted(squares, reach**2 * variance, "right")):
        variance = means[count - 1]
    return float(np.sqrt(variance))


def additive_verdict(events: Array, sd: float) -> int:
    """Return 1 if the large errors are added to the process, -1 if they drive it."""
    kept = (events["family"] != STEP) & (np.abs(events["score"]) < GROSS * sd)
    evidence = events["additive"][kept].sum()
    squares = np.sum(events["score"][kept] ** 2)
    is_plain = abs(evidence) > max(2 * PLAINLY * sd**2, _DISTINCT * squares)
    return int(np.sign(evidence)) * is_plain


def bulk_shape(scores: Array) -> int:
    """Return 1 for a skewed or peaked bulk, -1 for a flat one, and 0 for a Gaussian."""
    bulk = scores[np.abs(scores) < 3 * trimmed_sd(scores, CORE)]
    if len(bulk) < FEWEST or np.ptp(bulk) == 0:
        return 0
    bulk = (bulk - bulk.mean()) / bulk.std()
    # So cut, a Gaussian has a kurtosis of 2.83, and these two have errors of 2 and 3.
    skewness, excess = np.mean(bulk**3), np.mean(bulk**4) - 2.83
    unit = len(bulk) ** -0.5
    if abs(skewness) > max(_SKEWED, 3 * 2 * unit):
        return 1
    return int(np.sign(excess)) * (abs(excess) > max(_PEAKED, 3 * 3 * unit))


def is_volatile(scores: Array) -> bool:
    """Whether standardised shocks, by window (rows), come in calm and rough spells."""
    sizes = np.minimum(np.abs(scores[:, : scores.shape[1] // _SPELL * _SPELL]), CORE)
    sizes = sizes.reshape(-1, _SPELL)
    counts = np.sum(~np.isnan(sizes), axis=1)
    sizes, counts = sizes[counts > 0], counts[counts > 0]
    # A few rough spells are bursts of outliers.
    usual = np.argsort(np.nanmean(sizes, axis=1))[: len(counts) - len(counts) // 10]
    sizes, counts = sizes[usual], counts[usual]
    if len(counts) < 2:
        return False
    between = counts @ (np.nanmean(sizes, axis=1) - np.nanmean(sizes)) ** 2
    dof = len(counts) - 1
    return between > np.nanvar(sizes) * max(special.chdtri(dof, 0.05), _UNEVEN * dof)


def restored(shocks: Array, at_first: Array, events: Array) -> Array:
    """Return the shocks as they were around what was found, which calmed rough spells.

    Of a step or a long run only the start counts, since it may displace all after it.
    """
    is_long = events["stop"] - events["start"] > _SPELL
    stops = np.where(is_long, events["start"], events["stop"]) + 1
    rows = np.repeat(events["row"], stops - events["start"])
    columns = members(events["start"], stops).clip(max=shocks.shape[1] - 1)
    shocks = shocks.copy()
    shocks[rows, columns] = at_first[rows, columns]
    return shocks
