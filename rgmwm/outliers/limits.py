"""How far out a value must be to count as an outlier, read off the series itself.

A fit's own variance may be wrong, so every scale here comes from the scores. And a
long tail is not always dirt: where it is the process's own, only gross values go.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.outliers.catalogue import PAIR, RUN, SHOCK, SINGLE, STEP, Catalogue, Limits
from rgmwm.outliers.search import Events, Search, members

# So many standard deviations out, a value is an outlier whatever the tails.
GROSS = 7.0
# The scale comes from the scores within so many standard deviations.
_CORE = 2.5
# Outliers are taken to be this many times as spread as the rest, and twice as common
# as those found, or else to be in two series out of five.
_SPREAD, _RAREST = 3.0, 0.4
# Unless the errors are plainly added to the process, nothing nearer is an outlier.
_NEAREST = 3.0
# Twice the log likelihood ratio at which one explanation is plainly the better.
_PLAINLY = 6.0
# Two explanations that differ by less than this share of the squared scores are one.
_DISTINCT = 0.08
# The skewness and the kurtosis of the bulk at which it is far from Gaussian. Neither
# is reached by Gaussian noise with a fifth of gross errors.
_SKEWED, _PEAKED = 0.3, 0.22
# The length of a spell, and how much more than by chance the spells must differ.
_SPELL, _UNEVEN = 12, 1.6
# Runs and pairs have about so many distinct places for each place of a single value.
_CHOICES = 6
# A pattern that would take more than this share of the series must be gross.
_COSTLY = 1 / 32
# A run with this share of its evidence in its edges is little more than two shocks.
_MOSTLY = 0.85
# A score counts towards a scale while this share of its information is left.
_INFORMED = 0.25
_ROUNDS = 6
# Fewer shocks than this have no shape to speak of.
FEWEST = 8


class Calibration(NamedTuple):
    """The limits, and the standard deviation of the scores of what is no outlier."""

    limits: Limits
    sd: float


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


def _even_odds(found: Array, seen: Array, total: Array) -> Array:
    """Return the score that an outlier and a sound value are equally likely to have."""
    share = np.clip(2 * found / seen, _RAREST / total, 0.5)
    return np.sqrt(2 * np.log(_SPREAD * (1 - share) / share) / (1 - _SPREAD**-2))


def _verdict(events: Events, sd: float) -> int:
    """Return 1 if the large errors are added to the process, -1 if they drive it."""
    kept = (events.families != STEP) & (np.abs(events.scores) < GROSS * sd)
    evidence, squares = events.additive[kept].sum(), np.sum(events.scores[kept] ** 2)
    is_plain = abs(evidence) > max(2 * _PLAINLY * sd**2, _DISTINCT * squares)
    return int(np.sign(evidence)) * is_plain


def bulk_shape(scores: Array) -> int:
    """Return 1 for a skewed or peaked bulk, -1 for a flat one, and 0 for a Gaussian."""
    bulk = scores[np.abs(scores) < 3 * trimmed_sd(scores, _CORE)]
    if len(bulk) < FEWEST or np.ptp(bulk) == 0:
        return 0
    bulk = (bulk - bulk.mean()) / bulk.std()
    # So cut, a Gaussian has a kurtosis of 2.83, and these two have errors of 2 and 3.
    skewness, excess, unit = (
        np.mean(bulk**3),
        np.mean(bulk**4) - 2.83,
        len(bulk) ** -0.5,
    )
    if abs(skewness) > max(_SKEWED, 3 * 2 * unit):
        return 1
    return int(np.sign(excess)) * (abs(excess) > max(_PEAKED, 3 * 3 * unit))


def _is_volatile(scores: Array) -> bool:
    """Whether standardised shocks, by window (rows), come in calm and rough spells."""
    sizes = np.minimum(np.abs(scores[:, : scores.shape[1] // _SPELL * _SPELL]), _CORE)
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


def _limits(catalogue: Catalogue, cuts: Array, scales: Array, sd: float) -> Limits:
    bounds = (cuts * scales) ** 2
    bounds[STEP] = (cuts[RUN] * scales[SINGLE]) ** 2
    # What is little more than two large shocks needs the evidence for two.
    bounds[RUN:] *= 1 + (catalogue.at_edges > _MOSTLY)
    # In a near tie the choice would hang on the next value, and so bias the dynamics.
    bounds[SHOCK] = bounds[SINGLE] + _PLAINLY * sd**2
    return Limits(bounds, (GROSS * sd) ** 2)


def _cuts(
    search: Search, events: Events, seen: int, nobs: int, nearest: float
) -> Array:
    """Return the score from which each family's patterns count, if all is Gaussian."""
    catalogue = search.catalogue
    # Runs of all lengths share one cut, as pairs do, and have more places to be.
    groups = np.minimum(np.arange(len(catalogue.spans)), RUN)
    choices = np.where(groups >= PAIR, _CHOICES, 1)
    found = np.bincount(groups[events.families], minlength=RUN + 1)[groups]
    cuts = np.maximum(_even_odds(found, choices * seen, choices * nobs), nearest)
    cuts[catalogue.spans > max(_COSTLY * nobs, 1)] = GROSS
    # A scale from few values is uncertain, and this one uses about half of them.
    return np.minimum(-special.stdtrit(seen / 2, special.ndtr(-cuts)), GROSS)


def calibrate(search: Search, own: Array, nobs: int, floor: float) -> Calibration:
    """Search a sample of windows, in which ``own`` marks the values that count.

    ``nobs`` is the whole series' length, and ``floor`` the least scale.
    """
    family, counted = search.catalogue.family, own[:, search.catalogue.starts]
    at_first = search.residuals.scores(least=_INFORMED)[:, family == SHOCK]
    for _ in range(_ROUNDS):
        scores = np.where(counted, search.residuals.scores(least=_INFORMED), np.nan)
        events, shocks = search.events, scores[:, family == SHOCK]
        events = events.take(own[events.rows, events.starts])
        scales = np.array(
            [trimmed_sd(scores[:, family == k], _CORE) for k in range(family[-1] + 1)]
        )
        sd, seen = max(scales[SHOCK], floor), max(np.sum(~np.isnan(shocks)), 2)
        scales, verdict = (
            np.maximum(scales, max(scales[SINGLE], sd)),
            _verdict(events, sd),
        )
        cuts = _cuts(search, events, seen, nobs, _CORE if verdict > 0 else _NEAREST)
        if not search.run(_limits(search.catalogue, cuts, scales, sd)):
            break
    # The search has calmed the rough spells, so its finds are put back to see them.
    brief = events.take((events.families != STEP) & (events.families < RUN))
    rows = np.repeat(brief.rows, brief.stops - brief.starts)
    columns = members(brief.starts, brief.stops) - (own.shape[1] - shocks.shape[1])
    restored = shocks.copy()
    restored[rows, columns.clip(0)] = at_first[rows, columns.clip(0)]
    is_heavy = verdict < 0 or (verdict == 0 and bulk_shape(shocks.ravel()) > 0)
    if is_heavy or _is_volatile(restored / sd):
        wider = max(trimmed_sd(np.append(shocks, events.scores), GROSS) / sd, 1)
        cuts, scales, sd = np.full(len(cuts), GROSS), wider * scales, wider * sd
    return Calibration(_limits(search.catalogue, cuts, scales, sd), sd)
