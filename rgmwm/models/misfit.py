"""Say where a fit misses the data, if that is by enough to act on."""

import itertools

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.display import tables
from rgmwm.estimation.conditions import RARELY
from rgmwm.estimation.fit import Fit
from rgmwm.estimation.record import FitRecord
from rgmwm.variance.moments import VANISHING
from rgmwm.variance.plateau import unfiltered_level

# A long series rejects every model. Below this, a miss changes no one's decision.
TOLERATED = 0.1
# The same for the J statistic per observation, which is about the share by which the
# misfit raises the variance of a one-step forecast.
_COSTLY = 0.05
# A miss by this factor is reported whatever the J-test says.
_GROSS = 1e3
# How many stretches of scales one message names.
_NAMED = 4
# A mean this many standard errors from zero is no chance.
_CRITICAL_VALUE = 5.0


def times(ratio: float) -> str:
    """Say how far off a model's variance is, given the estimate over it."""
    if ratio >= 2:
        return f"{tables.number(ratio, 2)} times too low"
    if ratio <= 1 / 2:
        return f"{tables.number(1 / max(ratio, 1e-300), 2)} times too high"
    return f"{100 * abs(1 / ratio - 1):.0f} % too {'low' if ratio > 1 else 'high'}"


def _describe(fit: Fit, ratios: Array, missed: Array, fs: float | None) -> str:
    """Name each stretch of levels, and the lag moments, that miss the same way."""
    bank, parts = fit.conditions.moments.bank, []

    def way(index: int) -> tuple[float, bool]:
        return missed[index] * np.sign(ratios[index] - 1), index < bank.levels

    for (sign, is_level), group in itertools.groupby(range(len(bank)), way):
        rows = list(group)
        if not sign:
            continue
        if is_level:
            ends = dict.fromkeys(
                f"{bank.scales[i] / (fs or 1):.6g}" for i in (rows[0], rows[-1])
            )
            place = f"scale{'s' * (len(ends) > 1)} {' to '.join(ends)}{' s' * bool(fs)}"
        else:
            lags = sorted({sum(bank.differences[i - bank.levels]) for i in rows})
            place = f"lag {', '.join(map(str, lags))}"
        worst = ratios[rows].max() if sign > 0 else ratios[rows].min()
        parts.append(f"{'up to ' * (len(rows) > 1)}{times(worst)} at {place}")
    return "; ".join(parts[:_NAMED])


def compared(fit: Fit) -> tuple[Array, Array, Array]:
    """Return each moment over the model's, its chance, and if it is plainly missed."""
    conditions, dof = fit.conditions, fit.conditions.rough_dof
    # What is left out of the fit is not missed.
    ratios = np.ones(len(dof))
    rows = conditions.matched(np.arange(len(dof)))
    ratios[rows] = conditions.observed / fit.solution.sensitivity.expected
    tails = special.chdtr(dof, dof * ratios), special.chdtrc(dof, dof * ratios)
    chance = np.minimum(*tails)
    return ratios, chance, (chance < RARELY / 2) & (np.abs(ratios - 1) > TOLERATED)


def scale_beyond_filter(fit: Fit, fs: float | None) -> float | None:
    """Return the ``min_scale`` that avoids filtered levels which the model misses."""
    moments, finest = fit.conditions.moments, int(fit.conditions.rows[0])
    if not fit.is_rejected or fit.spec.differencing or finest >= moments.bank.levels:
        return None
    level, (ratios, chance, _) = unfiltered_level(moments, fs, finest), compared(fit)
    # A tenth of a variance is tolerated elsewhere, but this is a density's bias.
    missed = (chance < RARELY / 2) & (np.abs(ratios - 1) > TOLERATED / 2)
    if level is None or not missed[: level + 1].any():
        return None
    # A fit that lacks a slow component gives way at the fine scales too, but by less.
    errors = np.abs(np.log(ratios)) * missed
    if 2 * errors[: level + 1].max() < errors.max():
        return None
    return float(moments.bank.scales[level] / (fs or 1))


def misses(fit: Fit, fs: float | None) -> str:
    """Return where the model's variance is off and by how much, or "" if hardly."""
    moments, is_rejected = fit.conditions.moments, fit.is_rejected
    ratios, chance, missed = compared(fit)
    is_gross = (missed & ((ratios > _GROSS) | (ratios < 1 / _GROSS))).any()
    if is_gross or (is_rejected and (missed & ~fit.discounted).any()):
        return _describe(fit, ratios, missed, fs)
    if is_rejected and fit.test.statistic - fit.test.df > _COSTLY * moments.nobs:
        # No one moment is out of bounds, but together they are: name the worst.
        return _describe(fit, ratios, chance <= np.sort(chance)[:2].max(), fs)
    return ""


def is_noiseless(fit: Fit) -> bool:
    """Whether the series has no noise at some scale, and so no fit could match it."""
    values = fit.conditions.moments.values
    return bool(values.min() <= VANISHING * values.max())


def lacks_drift(record: FitRecord) -> bool:
    """Whether the differences have a mean, which no moment sees and the model lacks."""
    spec, levels = record.fit.spec, record.step_one.analysis.levels
    if not spec.differencing or any(
        term.is_drift or term.kernel.stationary_variance(term.shape) == np.inf
        for term in spec.terms
    ):
        return False
    # No mean varies much more than the level with the highest spectrum implies.
    bank = levels.bank
    density = np.max(spec.variances(bank).sum(axis=0) * bank.scales)
    try:
        sample = record.step_one.analysis.signal.sample
    except ValueError:
        # A summary does not need the data, so without them it omits this.
        return False
    # Outliers move only the mean from zero, and skewed shocks only the median.
    centre = min(abs(np.mean(sample)), abs(np.median(sample))) if len(sample) else 0
    return bool(centre**2 * len(sample) > _CRITICAL_VALUE**2 * density)
