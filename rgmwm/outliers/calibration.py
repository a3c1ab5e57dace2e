"""Set the limits of a search from a sample of windows.

A fit's own variance may be wrong, so every scale here comes from the scores.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rgmwm._typing import Array
from rgmwm.outliers import critical
from rgmwm.outliers.critical import (
    BULK,
    CORE,
    FEW,
    NEAREST,
    STRONG_EVIDENCE,
    TYPES,
    Limits,
    trimmed_sd,
)
from rgmwm.outliers.scoring import Scorer
from rgmwm.outliers.search import DECAY, RECENT, RUN, SHOCK, SINGLE, joined
from rgmwm.outliers.volatility import SILENT

# A run with this share of its evidence in its edges is little more than two shocks.
_MOSTLY = 0.85
# A score counts towards a scale while this share of its information is left.
_INFORMED = 0.25
# A wrong process spreads single values' scores by less than this. A step can do more.
_WIDEST = 2.0
_ROUNDS = 6
# So many equal values in a row say nothing of the variance.
_STILL = 12
# It is rough where this share of the errors is large. A third of outliers makes fewer.
_ROUGH_SHARE = 0.75


class Calibration(NamedTuple):
    """What a sample of windows (rows) says of the whole series.

    Attributes
    ----------
    limits : Limits
    tail, rough : float
        The scores up to which a shock is the process's own, and any but a step is.
    shocks : ndarray
        The standardised errors, events aside.
    squares : ndarray
        Their squares, with each event's squared score at its start.
    is_silent : ndarray of bool
        Where the series hardly varies, though it does elsewhere.
    events : ndarray
        The `EVENT`s under the limits, placed in their windows.
    """

    limits: Limits
    tail: float
    rough: float
    shocks: Array
    squares: Array
    is_silent: Array
    events: Array


def are_asked(families: Array, types: Collection[str]) -> Array:
    marks = np.array([kind in types for kind in ("IO", "LS", "TC", "AO")])
    return marks.take(families, mode="clip")


def _limits(
    scorer: Scorer,
    cuts: Array,
    scales: Array,
    sd: float,
    count: float,
    types: Collection[str],
) -> Limits:
    """Return the limits, given about how many outliers the series has."""
    bounds, unit = (cuts * scales) ** 2, (cuts[SHOCK] * scales[SINGLE]) ** 2
    # What is little more than two large shocks needs the evidence for two.
    bounds[RUN:] *= 1 + (_MOSTLY * scorer.shock_sd**2 * scorer.long_runs < 2)
    # In a near tie the choice would hang on the next value, and bias the dynamics.
    bounds[SHOCK] = unit + STRONG_EVIDENCE * sd**2
    bounds[DECAY] = max(bounds[DECAY], unit) + sd**2 if "TC" in types else np.inf
    # One of many outliers will look like something else by chance.
    bounds[[SHOCK, DECAY]] += 2 * np.log(max(count / FEW, 1)) * sd**2
    # What is not asked for still competes, or it would be found in pieces.
    bounds += 2 * STRONG_EVIDENCE * sd**2 * ~are_asked(np.arange(len(cuts)), types)
    return Limits(bounds, sd, bool(count > FEW))


def _silent(scorer: Scorer) -> Array:
    signal, positions = scorer.windows.signal, scorer.positions
    values = signal.values[positions].ravel()
    run = np.concatenate([[0], (values[1:] != values[:-1]).cumsum()])
    is_silent = (np.bincount(run) >= _STILL)[run].reshape(positions.shape)
    is_silent &= not signal.is_coarse
    if scorer.volatility:
        is_silent |= scorer.volatility.foreseen(positions) < SILENT
    return is_silent & (not is_silent.all())


def _attributed(shocks: Array, events: Array) -> Array:
    whole = shocks.copy()
    whole[events["row"], events["start"]] = events["score"]
    return whole


def _with_rough_spells(squares: Array, errors: Array, limit: float) -> Array:
    """Restore a very rough spell, which a search has torn into ever smaller events.

    The changes of the first ``errors`` show it, and no shift that was still in them.
    """
    changes, near = np.full(errors.shape, np.nan), 2 * RECENT + 1
    changes[:, 1:] = (errors[:, 1:] - errors[:, :-1]) ** 2 / 2
    if not (changes > limit).any():
        return squares
    large, known = (
        ndimage.uniform_filter1d(1.0 * marks, near, mode="constant")
        for marks in (changes > limit, ~np.isnan(changes))
    )
    return np.where(large > _ROUGH_SHARE * known + 1 / near, changes, squares)


def calibrate(scorer: Scorer, types: Collection[str] = TYPES) -> Calibration:
    """Alternate between the events and the scales of what they leave."""
    windows, patterns, spans = scorer.windows, scorer.patterns, scorer.patterns.spans
    own, nobs, is_silent = (
        windows.own(windows.sample),
        len(windows.signal),
        _silent(scorer),
    )
    sample, is_mute = list(scorer.sample.values()), ~own | is_silent
    is_mute_probe = is_mute[:, patterns.starts]
    least = np.array([patterns.probed(each.products, each.table)[1] for each in sample])
    least = _INFORMED * least + scorer.spent

    def searched(limits: Limits) -> tuple[Array, Array, Array]:
        """Return the events, and what they leave of the shocks and the probes."""
        found, shocks, scores = [], np.empty(own.shape), np.empty(least.shape)
        for row, window in enumerate(sample):
            events, (errors, products, table, left) = scorer.search(window, limits)
            events["row"] = row
            found.append(events[own[row, events["start"]]])
            shocks[row] = errors / np.sqrt(np.where(left > _INFORMED, left, np.nan))
            product, left = patterns.probed(products, table)
            left[left <= least[row]] = np.nan
            scores[row] = product / np.sqrt(left)
        shocks[is_mute] = scores[is_mute_probe] = np.nan
        return joined(found), shocks, scores

    events, shocks, scores = searched(Limits(np.full(len(spans), np.inf), 1.0))
    errors = shocks
    for done in range(_ROUNDS):
        seen = max(int(np.count_nonzero(~np.isnan(shocks))), 2)
        cuts = critical.gaussian(events, spans, seen, nobs)
        # Where outliers are common, many lie just short of their cut.
        reach = float(np.interp(cuts[SINGLE], [NEAREST, BULK], [CORE, BULK]))
        sd = max(trimmed_sd(_attributed(shocks, events), reach), scorer.floor)
        scales = np.array(
            [0.0] * SINGLE
            + [trimmed_sd(scores[:, own]) for own in patterns.probes[SINGLE:]]
        )
        scales[SINGLE] = min(max(scales[SINGLE], sd), _WIDEST * sd)
        count = np.count_nonzero(events["family"] == SINGLE) * nobs / own.sum()
        count += len(windows.signal.set_aside)
        limits = _limits(
            scorer, cuts, np.maximum(scales, scales[SINGLE]), sd, count, types
        )
        before, (events, shocks, scores) = events, searched(limits)
        is_same = len(events) == len(before) and all(
            (events[name] == before[name]).all() for name in ("family", "start")
        )
        if is_same or (done > 1 and len(events) <= len(before)):
            break
    whole, reach = _attributed(shocks, events), critical.exponential(nobs)
    reach *= max(trimmed_sd(whole, reach) / sd, 1)
    is_peaked = critical.bulk_shape(shocks.ravel()) > 0
    is_wild = is_peaked and not critical.are_added(events)
    is_wild |= bool(scorer.volatility and len(scorer.volatility.changes) > FEW)
    squares = _with_rough_spells(whole**2, errors, limits.by_family[SINGLE])
    return Calibration(
        limits=limits,
        tail=critical.shocks_crowd(events, sd),
        rough=reach * max(critical.clustering((whole / sd) ** 2), is_wild),
        shocks=shocks,
        squares=np.where(own & is_silent, 0.0, squares),
        is_silent=is_silent,
        events=events,
    )
