"""Critical values: from which score a pattern is an event, and not the process.

A search under Gaussian limits gives the candidates. But an event is an exception, so
those that have many like them are given back to the process.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from rgmwm._compiled import compiled
from rgmwm._typing import Array
from rgmwm.outliers.search import DECAY, PAIR, RATES, RUN, SHOCK, SINGLE, STEP
from rgmwm.solver.windows import MARGIN

TYPES = ("AO", "TC", "LS", "IO", "VC")
# The scale comes from the scores within so many standard deviations.
CORE = 2.5
# That of the shocks reaches further, or it would shrink with each event taken out.
BULK = 3.5
# Nothing nearer is an event, unless errors are plainly added to the process.
NEAREST = 3.0
# Twice the log likelihood ratio at which one explanation is plainly the better.
STRONG_EVIDENCE = 6.0
# More events of one kind than this are no exceptions.
FEW = 8
# The chance that the largest of the process's own shocks passes for an event.
_FALSE_ALARM = 0.05
# Events are taken to be this many times as spread as the rest, and twice as common as
# those found, or else to come so many times in a series. A missed shift costs most.
_SPREAD, _RAREST, _RAREST_STEP = 3.0, 0.4, 1.5
# In a short real series the first few outliers would lower the cut and beget more. So
# this number over the length do not count, and the next ones count so many times.
_SHORT, _CATCH_UP = 800, 3
# About how many distinct pairs, and runs, start at each place of a single value.
_PAIRS, _RUNS = 4, 20
# A pattern that would take more than this share of the series needs this much more.
_COSTLY, _DEARER = 1 / 32, 1.6
# Two explanations that differ by less than this share of the squared score are one.
_DISTINCT = 0.08
# The skewness and the kurtosis of the bulk at which it is far from Gaussian. Neither
# is reached by Gaussian noise with a fifth of gross errors.
_SKEWED, _PEAKED = 0.3, 0.22
# The sizes of errors cluster if their mean correlation, over so many lags, has between
# so many standard errors. One is never under the last, which real noise may show.
_LAGS, _EVIDENT, _SLIGHT = 8, (2.0, 4.0), 0.015
# Fewer shocks than this have no shape to speak of.
FEWEST = 8
_MEDIAN_SQUARE = float(special.chdtri(1, 0.5))


class Limits(NamedTuple):
    """The squared score from which each family counts, and the sd of a sound score.

    The flag says whether outliers are many.
    """

    by_family: Array
    sd: float
    are_common: bool = False

    @property
    def by_rate(self) -> Array:
        """Those of the shifts. A decay has the usual rate unless it plainly has not."""
        limits = np.full(
            len(RATES), self.by_family[DECAY] + STRONG_EVIDENCE * self.sd**2
        )
        limits[:2] = self.by_family[[STEP, DECAY]]
        return limits


@compiled
def _trimmed(squares: Array, reach: float, share: float) -> float:
    """Return the fixed point, given sorted squares with any NaN last."""
    size = len(squares)
    while size and np.isnan(squares[size - 1]):
        size -= 1
    variance, count = squares[size // 2] / _MEDIAN_SQUARE if size else 0.0, -1
    while size:
        total, inside = 0.0, 0
        while inside < size and squares[inside] <= reach * reach * variance:
            total, inside = total + squares[inside], inside + 1
        if inside == count:
            break
        variance, count = total / inside / share, inside
    return np.sqrt(variance)


def trimmed_sd(scores: Array, reach: float = CORE) -> float:
    """Return the standard deviation of what lies within ``reach`` times that."""
    squares = (scores * scores).ravel()
    squares.sort()
    # That of a Gaussian so cut, over its variance, from the chi-square's recurrence.
    inside = math.erf(reach / math.sqrt(2))
    share = 1 - math.sqrt(2 / math.pi) * reach * math.exp(-reach * reach / 2) / inside
    return _trimmed(squares, reach, share)


def _even(shares: Array, nearest: float, seen: int) -> Array:
    """Return the score at which an event and a sound value are equally likely."""
    even = 2 * np.log(_SPREAD * (1 - shares) / shares) / (1 - _SPREAD**-2)
    # A scale from few values is uncertain, and this one is worth about half of them.
    return -special.stdtrit(seen / 2, special.ndtr(-np.maximum(np.sqrt(even), nearest)))


def for_a_step(nobs: int) -> float:
    return float(_even(np.array(_RAREST_STEP / nobs), NEAREST, nobs))


def are_added(events: Array) -> bool:
    """Whether, on the whole, events are plainly better as outliers than as shocks."""
    own = events[events["family"] != STEP]
    return bool(own["shock"].sum() < (1 - _DISTINCT) * own["single"].sum())


def gaussian(events: Array, spans: Array, seen: int, nobs: int) -> Array:
    """Return each family's critical score, given the ``events`` found so far.

    ``spans`` are the families' lengths, and ``seen`` of the values have been searched.
    """
    # Runs of all lengths share one cut, as pairs do, and have more places to be.
    groups = np.minimum(np.arange(len(spans)), RUN)
    choices = np.array([1] * PAIR + [_PAIRS, _RUNS])[groups]
    found = np.bincount(groups[events["family"]], minlength=RUN + 1)
    skipped = min(FEW // 2, _SHORT // nobs)
    found[SINGLE] = min(found[SINGLE], _CATCH_UP * max(found[SINGLE] - skipped, 0))
    counts = found[groups] * (groups >= SINGLE)
    rarest = np.where(groups == STEP, _RAREST_STEP, _RAREST)
    shares = np.minimum(np.maximum(2 * counts / seen, rarest / nobs) / choices, 0.5)
    cuts = _even(shares, CORE if are_added(events) else NEAREST, seen)
    return np.where(spans > max(_COSTLY * nobs, 1), _DEARER * cuts, cuts)


def exponential(nobs: int) -> float:
    """Return the critical score of so many shocks whose tails are Laplace's."""
    return float(np.log(nobs / _FALSE_ALARM) / np.sqrt(2))


def crowded(sizes: Array) -> float:
    """Return the size that stands out from these, or zero if they are few.

    It is where a Pareto tail with a finite variance, drawn through the first that is
    one too many, would end. That comes in by degrees, so that one more changes little.
    """
    if len(sizes) <= FEW:
        return 0.0
    reach = min(1 + (len(sizes) - FEW) / 2, (FEW / _FALSE_ALARM) ** (1 / 3))
    return float(reach * np.sort(sizes)[-FEW - 1])


def _shocks(events: Array, sd: float) -> tuple[Array, Array]:
    """Return the events' scores as shocks, and mark those that need be no more."""
    squares, shocks = events["score"] ** 2 / sd**2, events["shock"] / sd**2
    return np.sqrt(shocks), squares - shocks < STRONG_EVIDENCE + _DISTINCT * squares


def shocks_crowd(events: Array, sd: float) -> float:
    """Return what `crowded` makes of the large shocks. Spikes may be any number."""
    if len(events) <= FEW:
        return 0.0
    shocks, is_shock = _shocks(events, sd)
    is_shock &= events["single"] < (1 - _DISTINCT) * events["shock"]
    return crowded(shocks[is_shock & (events["family"] < SINGLE)])


def _in_plateaus(events: Array, gross: float) -> Array:
    """Mark the modest runs that join into one too long to be anything but two steps."""
    marks = (events["family"] >= RUN) & (np.abs(events["size"]) < gross)
    starts, stops = events["start"][marks], np.maximum.accumulate(events["stop"][marks])
    first = np.flatnonzero(starts > np.append(-1, stops[:-1]))
    lengths = np.maximum.reduceat(stops, first) - starts[first] if len(first) else first
    marks[marks] = np.repeat(lengths > MARGIN, np.diff(first, append=len(starts)))
    return marks


def exceptions(
    events: Array, sd: float, tail: float, rough: float, gross: float
) -> Array:
    """Mark the events that stand out from their kind, and from the process's own.

    Those are shocks up to the score ``tail``, and all that passes up to ``rough``. Many
    level shifts are a random walk, and many large shocks are heavy tails. The events
    are in order, and ``gross`` is the size of a gross error.
    """
    shocks, is_shock = _shocks(events, sd)
    stands = ~is_shock | (shocks > max(tail, rough, shocks_crowd(events, sd)))
    stands &= (events["family"] == STEP) | (np.abs(events["score"]) > rough * sd)
    if len(events) <= FEW:
        return stands
    families = np.where(_in_plateaus(events, gross), STEP, events["family"])
    for family in (SHOCK, STEP, DECAY):
        own = families == family
        sizes = np.abs(events["score"][own])
        stands[own] &= sizes > crowded(sizes)
    return stands


def centred(values: Array) -> Array:
    """Return the values less their mean, with zeros for NaN."""
    is_seen = values == values
    return np.where(is_seen, values - values[is_seen].mean(), 0.0)


def lagged_products(rows: Array, longest: int) -> Array:
    """Return the sum of the products within each row, at lags 0 to ``longest``."""
    apart = np.zeros((len(rows), rows.shape[1] + longest))
    apart[:, : rows.shape[1]] = rows
    return np.correlate(apart.ravel(), apart.ravel()[: apart.size - longest])


def clustering(squares: Array) -> float:
    """Return from 0 to 1 how plainly large errors come together, by window (rows)."""
    sizes = np.minimum(np.sqrt(squares), CORE)
    if np.count_nonzero(sizes > 0) < FEWEST:
        return 0.0
    sizes = centred(sizes)
    products = lagged_products(sizes, 1 + _LAGS)
    correlation = products[2:].sum() / _LAGS / max(products[0], 1e-300)
    unit = max((_LAGS * np.count_nonzero(sizes)) ** -0.5, _SLIGHT)
    return float(np.interp(correlation / unit, _EVIDENT, [0, 1]))


def bulk_shape(scores: Array) -> int:
    """Return 1 for a skewed or peaked bulk, -1 for a flat one, and 0 for a Gaussian."""
    bulk = scores[np.abs(scores) < 3 * trimmed_sd(scores)]
    if len(bulk) < FEWEST or bulk.min() == bulk.max():
        return 0
    bulk = bulk - bulk.sum() / len(bulk)
    squares, variance = bulk * bulk, bulk @ bulk / len(bulk)
    skewness = squares @ bulk / len(bulk) / variance**1.5
    # So cut, a Gaussian has a kurtosis of 2.83, and these two have errors of 2 and 3.
    excess = squares @ squares / len(bulk) / variance**2 - 2.83
    unit = len(bulk) ** -0.5
    if abs(skewness) > max(_SKEWED, 3 * 2 * unit):
        return 1
    return int(np.sign(excess)) * (abs(excess) > max(_PEAKED, 3 * 3 * unit))
