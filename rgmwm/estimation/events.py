"""The events within the regression: their sizes, and whether they are needed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rgmwm._typing import Array
from rgmwm.estimation.likelihood import Likelihood
from rgmwm.outliers.cleaning import SHOCK, STEP, Cleaning
from rgmwm.outliers.critical import for_a_step
from rgmwm.outliers.screening import GROSS
from rgmwm.outliers.volatility import Volatility
from rgmwm.processes import RW
from rgmwm.processes.base import specify
from rgmwm.processes.specification import Specification
from rgmwm.regression.mean import Regression, Residuals
from rgmwm.solver.kalman import Gains
from rgmwm.streaming.scratch import long_array
from rgmwm.streaming.views import Values, stepwise, within
from rgmwm.wavelets.signal import Signal

# Beside the regressors, a shift with a smaller score has nothing left to explain.
_SPENT = 2.0
# A shift counts as so many parameters in Schwarz's criterion: two are for its date.
SHIFT_PRICE = 3
_WALK = type(specify(RW()).kernels[0])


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


def _one_step(regression: Regression) -> Iterator[tuple[slice, Array, Gains]]:
    """Yield each block's one-step errors of the residuals, and the gains."""
    solver, residuals = regression.solver, Residuals(regression.values, regression.mean)
    state = solver.start()
    for block in solver.blocks(len(residuals)):
        errors = residuals[block][None]
        gains, state, _ = solver.advance(errors, state)
        yield block, errors[0] * (gains.precisions > 0), gains


def sized(cleaning: Cleaning, regression: Regression, values: Values) -> Cleaning:
    """Return the events of ``values`` with a regression's shifts, and its shocks."""
    sizes, errors = regression.mean.shifts.sizes, _errors(regression, cleaning)
    cleaning = replace(cleaning.resized(STEP, values, sizes, errors), step_sizes=sizes)
    if len(shocks := cleaning.shocks) == 0:
        return cleaning
    found = np.empty((2, len(shocks)))
    for block, errors, gains in _one_step(regression):
        own = within(shocks, block.start, block.stop)
        found[:, own] = [
            each[shocks[own] - block.start] for each in (errors, gains.variances)
        ]
    found[1] *= (cleaning.volatility or Volatility()).at(shocks)
    return cleaning.resized(SHOCK, values, found[0], np.sqrt(found[1]))


def _with_walk(regression: Regression, sizes: Array) -> Specification:
    """Return the noise, and a random walk that goes as far as steps of these sizes."""
    walk = specify(RW(sizes @ sizes / len(regression.values)))
    return Specification(regression.spec.terms + walk.terms)


def _are_a_walk(regression: Regression) -> bool:
    """Whether a random walk explains several level shifts as well, at their price.

    Then the process lacks one, and must not be patched.

    References
    ----------
    Zhang, N. R. and Siegmund, D. O. (2007). A modified Bayes information criterion with
    applications to the analysis of comparative genomic hybridization data. Biometrics,
    63(1), 22-32.
    """
    mean, nobs = regression.mean, len(regression.values)
    sizes = mean.shifts.sizes[mean.rates == 1]
    if len(sizes) < 2 or not Likelihood.is_exact(nobs):
        return False
    patched, walking = (
        Signal(Residuals(regression.values, own), True)
        for own in (mean, mean.with_shifts(mean.shifts[mean.rates < 1]))
    )
    with_shifts, without = (
        Likelihood.of([signal], mean.has_line, patched.scale).at(spec, is_rescaled=True)
        for signal, spec in [
            (patched, regression.spec),
            (walking, _with_walk(regression, sizes)),
        ]
    )
    return bool(2 * (with_shifts - without) < SHIFT_PRICE * len(sizes) * np.log(nobs))


def _scores(regression: Regression, cleaning: Cleaning) -> Array:
    scores = np.abs(regression.mean.shifts.sizes) / _errors(regression, cleaning)
    return np.nan_to_num(scores, nan=np.inf, posinf=np.inf)


def needless(regression: Regression, cleaning: Cleaning) -> int | None:
    """Return the weakest shift, if regressors or a random walk can stand in for it."""
    scores, shifts = _scores(regression, cleaning), regression.mean.shifts
    if scores.min(initial=np.inf) < _SPENT:
        return int(np.argmin(scores))
    if not (shifts.rates == 1).any():
        return None
    weakest = int(np.argmin(np.where(shifts.rates == 1, scores, np.inf)))
    kernels, nobs = regression.spec.kernels, len(regression.values)
    has_walk, least = len(kernels) > 1 and _WALK in map(type, kernels), for_a_step(nobs)
    is_modest = abs(shifts.sizes[weakest]) < GROSS * regression.solver.shock_sd
    if has_walk and is_modest and not Likelihood.is_exact(nobs):
        # The sieve sees only the largest steps of a bias, and so cannot count them.
        return weakest
    if has_walk and scores[weakest] < 2 * least:
        # A robust fit overlooks the largest moves of a walk, which then stand out.
        spec = _with_walk(regression, shifts.sizes[[weakest]])
        if _scores(replace(regression, spec=spec), cleaning)[weakest] < least:
            return weakest
    return weakest if _are_a_walk(regression) else None


def excess(regression: Regression) -> Array | None:
    """Return what the errors have added to the series, beyond what their weights keep.

    Without it, an innovation outlier is no shock, and a rough spell is like the rest.
    """
    if (weights := regression.weights) is None:
        return None
    solver, found = regression.solver, long_array(len(regression.values))
    states = solver.start().means
    for block, errors, gains in _one_step(regression):
        found[block] = solver.response(
            errors * (1 - np.sqrt(weights(block))), gains, states
        )
    return found
