"""How far out a value must be to count as an outlier, read off the series itself.

A fit's own variance may be wrong, so every scale here comes from the scores. And a
long tail may be the process's own, in which case only gross values go.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.outliers.catalogue import PAIR, RUN, SHOCK, SINGLE, STEP, Catalogue, Limits
from rgmwm.outliers.search import Events, Search
from rgmwm.outliers.tails import (
    CORE,
    GROSS,
    PLAINLY,
    additive_verdict,
    bulk_shape,
    is_volatile,
    restored,
    trimmed_sd,
)
from rgmwm.wavelets.signal import Signal

# Outliers are taken to be this many times as spread as the rest, and twice as common
# as those found, or else to be in two series out of five.
_SPREAD, _RAREST = 3.0, 0.4
# Nothing nearer is an outlier, unless errors are plainly added to the process.
_NEAREST = 3.0
# About how many distinct pairs, and runs, start at each place of a single value.
_PAIRS, _RUNS = 4, 20
# A pattern that would take more than this share of the series must be gross.
_COSTLY = 1 / 32
# A run with this share of its evidence in its edges is little more than two shocks.
_MOSTLY = 0.85
# A score counts towards a scale while this share of its information is left.
_INFORMED = 0.25
_ROUNDS = 6


class Calibration(NamedTuple):
    """The limits, and the standard deviation of the scores of what is no outlier."""

    limits: Limits
    sd: float


def _even_odds(found: Array, seen: Array, total: Array) -> Array:
    """Return the score that an outlier and a sound value are equally likely to have."""
    share = np.clip(2 * found / seen, _RAREST / total, 0.5)
    return np.sqrt(2 * np.log(_SPREAD * (1 - share) / share) / (1 - _SPREAD**-2))


def _limits(catalogue: Catalogue, cuts: Array, scales: Array, sd: float) -> Limits:
    bounds = (cuts * scales) ** 2
    bounds[STEP] = (cuts[RUN] * scales[SINGLE]) ** 2
    # What is little more than two large shocks needs the evidence for two.
    bounds[RUN:] *= 1 + (catalogue.at_edges > _MOSTLY)
    # In a near tie the choice would hang on the next value, and so bias the dynamics.
    bounds[SHOCK] = bounds[SINGLE] + PLAINLY * sd**2
    return Limits(bounds, (GROSS * sd) ** 2)


def _cuts(
    search: Search, events: Events, seen: int, nobs: int, nearest: float
) -> Array:
    """Return the score from which each family's patterns count, if all is Gaussian."""
    spans = search.catalogue.layout.spans
    # Runs of all lengths share one cut, as pairs do, and have more places to be.
    groups = np.minimum(np.arange(len(spans)), RUN)
    choices = np.select([groups == PAIR, groups == RUN], [_PAIRS, _RUNS], 1)
    found = np.bincount(groups[events.families], minlength=RUN + 1)[groups]
    cuts = np.maximum(_even_odds(found, choices * seen, choices * nobs), nearest)
    cuts[spans > max(_COSTLY * nobs, 1)] = GROSS
    # A scale from few values is uncertain, and this one uses about half of them.
    return np.minimum(-special.stdtrit(seen / 2, special.ndtr(-cuts)), GROSS)


def calibrate(search: Search, own: Array, signal: Signal) -> Calibration:
    """Search a sample of windows, in which ``own`` marks the values that count."""
    nobs, floor = len(signal), signal.noise_floor / search.catalogue.whitener.shock_sd
    layout = search.catalogue.layout
    blocks, counted = layout.blocks, own[:, layout.starts]
    at_first = search.residuals.scores(least=_INFORMED)[:, blocks[SHOCK]]
    for _ in range(_ROUNDS):
        scores = np.where(counted, search.residuals.scores(least=_INFORMED), np.nan)
        events, shocks = search.events, scores[:, blocks[SHOCK]]
        events = events.take(own[events.rows, events.starts])
        scales = np.array([trimmed_sd(scores[:, block], CORE) for block in blocks])
        sd, seen = max(scales[SHOCK], floor), max(np.sum(~np.isnan(shocks)), 2)
        scales = np.maximum(scales, max(scales[SINGLE], sd))
        verdict = additive_verdict(events, sd)
        cuts = _cuts(search, events, seen, nobs, CORE if verdict > 0 else _NEAREST)
        if not search.run(_limits(search.catalogue, cuts, scales, sd)):
            break
    is_heavy = verdict < 0 or (verdict == 0 and bulk_shape(shocks.ravel()) > 0)
    if is_heavy or is_volatile(restored(shocks, at_first, events, own.shape[1]) / sd):
        wider = max(trimmed_sd(np.append(shocks, events.scores), GROSS) / sd, 1)
        cuts, scales, sd = np.full(len(cuts), GROSS), wider * scales, wider * sd
    return Calibration(_limits(search.catalogue, cuts, scales, sd), sd)
