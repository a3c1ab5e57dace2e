"""The events within the regression: their sizes, and whether they are needed."""

import numpy as np

from rgmwm._typing import Array
from rgmwm.estimation.likelihood import Likelihood
from rgmwm.outliers.cleaning import Cleaning
from rgmwm.outliers.volatility import Volatility
from rgmwm.processes import RW
from rgmwm.processes.base import specify
from rgmwm.processes.specification import Specification
from rgmwm.regression.mean import Regression, Residuals
from rgmwm.streaming.scratch import long_array
from rgmwm.streaming.views import stepwise
from rgmwm.wavelets.signal import Signal

# Beside the regressors, a shift with a smaller score has nothing left to explain.
_SPENT = 2.0


def _errors(regression: Regression, cleaning: Cleaning) -> Array:
    """Return the shifts' standard errors, with NaN for those that restart the level."""
    volatility, mean = cleaning.volatility or Volatility(), regression.start
    variances = np.full(len(mean.coefficients), np.nan)
    undetermined = regression.identified.undetermined
    variances[regression.used] = np.where(
        undetermined, np.inf, np.diag(regression.covariance)
    )
    left = stepwise(volatility.changes, volatility.weights, mean.steps)
    return np.sqrt(variances[mean.first_step :] * left * volatility.at(mean.steps))


def sized(cleaning: Cleaning, regression: Regression) -> Cleaning:
    """Return the events with the shifts that a regression on them has estimated."""
    return cleaning.resized(regression.mean.shifts.sizes, _errors(regression, cleaning))


def _are_a_walk(regression: Regression) -> bool:
    """Whether a random walk explains the level shifts as well, by Schwarz's criterion.

    Then the process lacks one, and must not be patched.
    """
    mean, nobs, spec = regression.mean, len(regression.values), regression.spec
    shifts = mean.shifts[mean.rates == 1]
    if len(shifts) < 2 or not Likelihood.is_exact(nobs):
        return False
    walk = specify(RW(shifts.sizes @ shifts.sizes / nobs))
    rivals = (
        (mean, spec),
        (
            mean.with_shifts(mean.shifts[mean.rates < 1]),
            Specification(spec.terms + walk.terms),
        ),
    )
    signals = [Signal(Residuals(regression.values, own), True) for own, _ in rivals]
    unit = signals[0].scale
    patched, walking = (
        Likelihood.of([signal], mean.has_line, unit).at(noise, is_rescaled=True)
        for signal, (_, noise) in zip(signals, rivals, strict=True)
    )
    # Each has a date and a size, where the walk has one variance.
    return bool(2 * (patched - walking) < (2 * len(shifts) - 1) * np.log(nobs))


def needed(regression: Regression, cleaning: Cleaning) -> Array:
    """Mark the shifts to keep: all but the weakest, if the rest can stand in for it."""
    shifts = regression.mean.shifts
    scores = np.nan_to_num(
        np.abs(shifts.sizes) / _errors(regression, cleaning), nan=np.inf
    )
    if scores.min(initial=np.inf) < _SPENT:
        return np.arange(len(shifts)) != np.argmin(scores)
    return (shifts.rates < 1) | (not _are_a_walk(regression))


def excess(regression: Regression) -> Array | None:
    """Return what the errors have added to the series, beyond what their weights keep.

    Without it, an innovation outlier is no shock, and a rough spell is like the rest.
    """
    if (weights := regression.weights) is None:
        return None
    solver, residuals = regression.solver, Residuals(regression.values, regression.mean)
    state, found = solver.start(), long_array(len(residuals))
    effects = state.means.copy()
    for block in solver.blocks(len(residuals)):
        errors = residuals[block][None]
        gains, state, _ = solver.advance(errors, state)
        errors *= (1 - np.sqrt(weights(block))) * (gains.precisions > 0)
        found[block] = solver.response(errors[0], gains, effects)
    return found
