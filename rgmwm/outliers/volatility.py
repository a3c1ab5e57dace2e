"""How the variance of the one-step errors moves: by spells, season and regressors.

References
----------
Tsay, R. S. (1988). Outliers, level shifts, and variance changes in time series.
Journal of Forecasting, 7(1), 1-20.

Fearnhead, P. and Rigaill, G. (2019). Changepoint detection in the presence of outliers.
Journal of the American Statistical Association, 114(525), 169-183.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from rgmwm._compiled import compiled
from rgmwm._typing import Array
from rgmwm.outliers.critical import FEW
from rgmwm.streaming.views import Where, positions_in, stepwise

# A change costs this times the log of the length, so that under 1 % of Gaussian series
# have one. Variances nearer than this factor are one. It spaces those tried too.
_PRICE, FACTOR = 2.0, 2.0
# A few large errors in a row are events, each with a shape. So many are a spell.
_SHORTEST = 12
# Rough spells are exceptions while they take less than the first of these shares of
# the series, and are the process from the second on.
_RARE, _COMMON = 0.1, 0.3
# A spell is discounted by degrees, between so many times the variance of other rough
# ones, so that finding it moves little. Among many spells it needs this much more.
_ROUGH, _BURST = (3.0, 7.0), 3.0
# The chance that groups with one variance get different ones.
_FALSE_ALARM = 0.002
# A regressor is cut into so many groups, and a group needs so many values.
_BINS, _FEWEST = 5, 6
# No variance is under this share of the usual one.
_LEAST = 1e-6
# Where the season leaves this share of it, errors say nothing of how it changes.
SILENT = 1e-3


class Cells(NamedTuple):
    """Mean squares of ``length`` errors each, and their degrees of freedom."""

    squares: Array
    counts: Array
    length: int


class Dependence(NamedTuple):
    """What multiplies the variance between some ``edges`` of one regressor."""

    column: int
    edges: Array
    factors: Array

    def at(self, exog: Array) -> Array:
        return self.factors[np.searchsorted(self.edges, exog[self.column])]


@dataclass(frozen=True, eq=False)
class Volatility:
    """The variance of each one-step error over the process's. By default it is one.

    Attributes
    ----------
    changes : ndarray of int
        Where each spell but the first begins.
    levels, counts : ndarray
        Each spell's variance, and the degrees of freedom of that.
    weights : ndarray
        What brings a spell that is an exception down to the others, and else one.
    is_event : ndarray of bool
        Which changes are exceptions: any of a few, or those of a burst.
    season : ndarray
        The factor at each place in the season.
    dependences : tuple of Dependence
    """

    changes: Array = field(default_factory=lambda: np.empty(0, np.intp))
    levels: Array = field(default_factory=lambda: np.ones(1))
    counts: Array = field(default_factory=lambda: np.ones(1))
    weights: Array = field(default_factory=lambda: np.ones(1))
    is_event: Array = field(default_factory=lambda: np.empty(0, bool))
    season: Array = field(default_factory=lambda: np.ones(1))
    dependences: tuple[Dependence, ...] = ()

    @property
    def is_constant(self) -> bool:
        return not (len(self.changes) or len(self.season) > 1 or self.dependences)

    def foreseen(self, where: Where, exog: Array | None = None) -> Array:
        """Return the factors of the season, and of any regressors (rows) there."""
        factors = self.season[positions_in(where) % len(self.season)]
        for dependence in self.dependences:
            factors *= 1 if exog is None else dependence.at(exog)
        return factors

    def at(self, where: Where, exog: Array | None = None) -> Array:
        return stepwise(self.changes, self.levels, where) * self.foreseen(where, exog)

    def followed_by(self, date: int, later: "Volatility | None") -> "Volatility":
        """Return it with another's changes from a date on, as ratios to the level."""
        later = later or Volatility()
        own, first = (each.changes.searchsorted(date) for each in (self, later))
        levels = self.levels[own] * later.levels[first + 1 :] / later.levels[first]
        return replace(
            self,
            changes=np.append(self.changes[:own], later.changes[first:]),
            levels=np.append(self.levels[: own + 1], levels),
            counts=np.append(self.counts[: own + 1], later.counts[first + 1 :]),
            weights=np.append(self.weights[: own + 1], later.weights[first + 1 :]),
            is_event=np.append(self.is_event[:own], later.is_event[first:]),
        )


def _factors(squares: Array, groups: Array, count: int, chance: float) -> Array | None:
    """Return each group's variance over the mean, shrunk by Levene's test."""
    sizes, order = np.bincount(groups, minlength=count), np.lexsort([squares, groups])
    is_large = sizes >= _FEWEST
    if (dof := np.count_nonzero(is_large) - 1) < 1:
        return None
    # Events are cut back to twice the group's own ninth decile.
    deciles = np.cumsum(sizes) - sizes + (0.9 * (sizes - 1)).astype(np.intp)
    bounds = 4 * squares[order].take(deciles, mode="clip")
    squares, groups = (
        each[is_large[groups]] for each in (np.minimum(squares, bounds[groups]), groups)
    )
    roots, sizes = np.sqrt(squares), np.maximum(sizes, 1)
    means = (np.bincount(groups, roots, count) / sizes)[groups]
    between = np.sum((means - roots.mean()) ** 2) / dof
    chance_alone = np.sum((roots - means) ** 2) / (len(roots) - dof - 1)
    chance_alone *= special.fdtri(dof, len(roots) - dof - 1, 1 - chance)
    if not between > chance_alone:
        return None
    ratios = np.bincount(groups, squares, count) / sizes / squares.mean()
    factors = np.where(is_large, ratios.clip(_LEAST), 1) ** (1 - chance_alone / between)
    return factors / factors[groups].mean()


def by_groups(
    positions: Array, squares: Array, period: int, exog: Array | None
) -> Volatility:
    """Return how some squared errors depend on the season and on their regressors."""
    found = Volatility()
    if period > 1:
        season = _factors(squares, positions % period, period, _FALSE_ALARM)
        found = found if season is None else Volatility(season=season)
    rows = np.empty((0, len(positions))) if exog is None else exog
    for column, values in enumerate(rows):
        edges = np.unique(np.sort(values)[len(values) * np.arange(1, _BINS) // _BINS])
        # The value that a dummy mostly has is a group by itself.
        is_tied = np.mean(values == edges[:, None], axis=1) > 1 / _BINS
        edges = np.union1d(edges, np.nextafter(edges[is_tied], -np.inf))
        factors = _factors(
            squares / found.foreseen(positions, rows),
            np.searchsorted(edges, values),
            len(edges) + 1,
            _FALSE_ALARM / len(rows),
        )
        if factors is not None:
            own = Dependence(column, edges, factors)
            found = replace(found, dependences=(*found.dependences, own))
    return found


@compiled
def _viterbi(
    squares: Array, counts: Array, levels: Array, logs: Array, price: float, cap: float
) -> Array:
    """Return the likeliest of the variances ``levels`` for each cell.

    A square of ``cap`` times the variance may be an event, and says nothing of it.
    """
    costs = np.zeros(len(levels))
    stays = np.empty((len(squares), len(levels)), np.bool_)
    leaders, leader = np.empty(len(squares), np.int64), 0
    for t in range(len(squares)):
        leaders[t], moved = leader, costs[leader] + price
        as_event = cap + np.log(squares[t] / cap)
        for k in range(len(levels)):
            stays[t, k] = costs[k] <= moved
            ratio = squares[t] / levels[k]
            own = ratio + logs[k] if ratio < cap else as_event
            costs[k] = min(costs[k], moved) + counts[t] * own
        for k in range(len(levels)):
            leader = k if costs[k] < costs[leader] else leader
    path = np.empty(len(squares))
    for t in range(len(squares) - 1, -1, -1):
        path[t] = levels[leader]
        leader = leader if stays[t, leader] else leaders[t]
    return path


def _spells(
    cells: Cells, price: float, cap: float
) -> tuple[Array, Array, Array, float]:
    """Return the spells' first cells, variances and counts, and the squares' spread.

    That is one for Gaussian errors, and the likelihood ratios are as much too large.
    """
    squares, counts = np.maximum(cells.squares, _LEAST), cells.counts
    low, high = np.log([squares.min(), squares.max()]) / np.log(FACTOR)
    tried = FACTOR ** np.arange(np.floor(low), high + 1)
    path = _viterbi(squares, counts, tried, np.log(tried), price, cap)
    starts = np.concatenate([[0], (path[1:] != path[:-1]).nonzero()[0] + 1])
    if len(starts) == 1:
        return starts, path[:1], counts[:1], 1.0
    shortest = max(_SHORTEST // cells.length, 3)
    while True:
        kept, lengths = (
            counts * (squares < cap * path),
            np.diff(starts, append=len(path)),
        )
        sizes = np.add.reduceat(kept, starts) + _LEAST
        levels = np.maximum(np.add.reduceat(kept * squares, starts) / sizes, _LEAST)
        # A spell that is too short joins the calmer of its neighbours.
        around = np.pad(levels, 1, constant_values=np.inf)
        is_short = (lengths < shortest) & (len(starts) > 1)
        is_back = around[:-2] <= around[2:]
        joins = (is_short & is_back)[1:] | (is_short & ~is_back)[:-1]
        if joins.any():
            calmer = np.where(is_back, around[:-2], around[2:])
            path = np.repeat(np.where(is_short, calmer, levels), lengths)
        else:
            joins = np.abs(np.diff(np.log(levels))) < np.log(FACTOR)
            joins[1:] &= ~joins[:-1]
        if not joins.any():
            break
        starts = starts[np.append(True, ~joins)]
    errors = squares / np.repeat(levels, lengths) - 1
    spread = kept @ errors**2 / max(np.count_nonzero(kept), 1) / 2
    return starts, levels, sizes, max(spread, 1.0)


def with_spells(
    found: Volatility, cells: Cells, nobs: int, cap: float, is_own: bool
) -> Volatility:
    """Add the changes of variance, given cells whose usual square is about one.

    If they are many, or the process's own, only bursts are exceptions.
    """
    price = _PRICE * np.log(nobs)
    starts, levels, counts, spread = _spells(cells, price, cap)
    if len(starts) > 1 and spread > 1:
        starts, levels, counts, spread = _spells(cells, price * spread, cap)
    if len(starts) == 1:
        return found
    shares = np.diff(starts, append=len(cells.squares)) / len(cells.squares)
    order = np.argsort(-levels)
    above = np.clip(np.cumsum(shares[order]), _RARE, _COMMON)
    ceiling = np.exp(
        np.average(np.log(levels[order]), weights=np.diff(above, prepend=_RARE))
    )
    is_own = is_own or len(starts) > FEW + 1
    ratios = np.log(levels / ceiling / (_BURST if is_own else 1))
    weights = (ceiling / levels) ** np.interp(ratios, np.log(_ROUGH), [0, 1])
    is_rough = weights < 1
    return replace(
        found,
        changes=starts[1:] * cells.length,
        levels=levels / (shares @ (levels * weights)),
        counts=counts / spread,
        weights=weights,
        is_event=is_rough[1:] | is_rough[:-1] | (not is_own),
    )
