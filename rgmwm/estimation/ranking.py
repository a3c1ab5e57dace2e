"""Score candidate processes on the same evidence: moments, or else observations."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.estimation.conditions import RARELY, WaveletConditions
from rgmwm.estimation.decomposition import (
    explained,
    mean_for,
    residuals_of,
    with_noise,
    without,
)
from rgmwm.estimation.estimators import fixed_weights, in_own_units
from rgmwm.estimation.events import SHIFT_PRICE
from rgmwm.estimation.loop import Estimation
from rgmwm.optimize.criterion import Criterion
from rgmwm.outliers.cleaning import Cleaning
from rgmwm.processes.specification import Specification, drift_position
from rgmwm.regression.mean import Regression, Residuals
from rgmwm.series.shifts import Shifts

CRITERIA = ("bic", "hqic", "aic", "wvic")
COLUMNS = ["n_params", "objective", *CRITERIA, "j_statistic", "j_df", "j_pvalue"]


def moments_of(spec: Specification) -> tuple[tuple[int, ...], bool]:
    """Return what candidates must share for their moments to compare.

    Those of differenced data do not show a drift.
    """
    has_drift = drift_position(spec) is not None
    return spec.differencing, bool(spec.differencing) and has_drift


def _patches(done: Estimation) -> int:
    """Return how many parameters a candidate's shifts count as."""
    return SHIFT_PRICE * len((done.series[0].cleaning or Cleaning()).steps)


def _penalties(nobs: int) -> Array:
    """Return what a parameter costs by the first three `CRITERIA`."""
    return np.array([math.log(nobs), 2.01 * math.log(math.log(nobs)), 2])


@single_blas_thread()
def common_weighting(candidates: dict[Any, Estimation]) -> tuple[Criterion, Array]:
    """Return the criterion and covariance of the candidate that does best by itself.

    Any drift stays in its moments, since other candidates may have none.
    """

    def score(done: Estimation) -> float:
        penalty = _penalties(done.noise.conditions.nobs)[0]
        size = len(done.params) + _patches(done)
        return done.noise.j_test().statistic + penalty * size

    done = min(candidates.values(), key=score)
    best, (series,) = done.noise, done.series
    if series.mean and series.mean.slope and not series.spec.differencing:
        drift, rest = series.mean.line, explained(series.mean, series.spec)
        rest = rest.plus(slice(None), -drift.coefficients)
        cleaning = series.cleaning and series.cleaning.shifted(drift.at)
        series = replace(
            series,
            residuals=residuals_of(series.source, rest),
            cleaning=cleaning,
            regression=None,
        )
        moments, spec = series.moments(best.fitted), series.spec
        conditions = WaveletConditions.unbiased(
            spec, spec.parameter_map({}), moments, series.source.min_scale
        )
        best = in_own_units(conditions, best.minima.points, None)
    return best.criterion, best.moment_covariance().for_weights


@single_blas_thread()
def by_moments(done: Estimation, common: Criterion, covariance: Array) -> list[float]:
    """Return a candidate's size, objective and criteria under the common weighting.

    References
    ----------
    Andrews, D. W. K. and Lu, B. (2001). Consistent model and moment selection
    procedures for GMM estimation. Journal of Econometrics, 101(1), 123-164.
    """
    own, shared, spec = done.noise.conditions, common.conditions, done.series[0].spec
    conditions = replace(
        shared,
        spec=spec,
        parameter_map=spec.parameter_map({}),
        gains=own.on(shared.moments).gains,
        _shapeless={},
    )
    fit = fixed_weights(Criterion(conditions, common.weights), done.noise.minima.points)
    weights, n_params = common.weights, len(fit.params)
    objective = float(fit.minima.costs[0])
    # Efron's penalty: twice the covariance of the fitted with the estimated moments.
    whitened, basis = weights @ covariance @ weights.T, fit.sensitivity.whitened_basis
    # A direction that is lost at this estimate still cost a parameter to search.
    penalty = 2 * (np.trace(basis.T @ whitened @ basis) + n_params - basis.shape[1])
    # A candidate that passes only with shifts of its own pays for them.
    patches = _patches(done)
    criteria = objective - (len(weights) - n_params - patches) * _penalties(shared.nobs)
    return [n_params, objective, *criteria, objective + penalty + 2 * patches]


def _deviances(
    candidates: list[Estimation], gaps: Array, shifts: Shifts
) -> tuple[Array, Array, int]:
    """Return minus twice the log likelihoods, the sizes of the means, and the count.

    Each candidate has its best mean and scale, given these outliers and steps. A value
    counts if all can predict it, since the terms of any others depend on the units.
    """
    values = without(candidates[0].series[0].source.series.values, gaps)
    filters, sizes = [], []
    for done in candidates:
        (series,), spec = done.regressed, done.noise.spec.with_params(done.params)
        design, has_drift = series.source.design, drift_position(spec) is not None
        held = np.full(len(design.names if design else ()) + 1, np.nan)
        held[-1] = np.nan if has_drift else 0.0
        mean = mean_for(series.request.process, series.source, held)
        mean = mean.with_shifts(replace(shifts, sizes=0 * shifts.sizes))
        spec = with_noise(spec, series.noise)
        regression = Regression(values, mean, spec, len(values))
        # All have the steps, and a drift is among the process's parameters.
        shared = np.count_nonzero(regression.used >= mean.first_step) + has_drift
        sizes.append(len(regression.identified.basis) - shared)
        filters.append((regression.solver, Residuals(values, regression.mean)))
    states = [solver.start() for solver, _ in filters]
    largest = max((solver for solver, _ in filters), key=lambda own: len(own.design))
    sums, count = np.zeros((2, len(filters))), 0
    for block in largest.blocks(len(values)):
        parts = []
        for index, (solver, residuals) in enumerate(filters):
            errors = residuals[block][None]
            gains, states[index], _ = solver.advance(errors, states[index])
            parts.append([errors[0] ** 2 * gains.precisions, gains.precisions])
        squares, precisions = np.transpose(parts, (1, 0, 2))
        used = (precisions > 0).all(axis=0)
        sums[0] += squares[:, used].sum(axis=1)
        sums[1] += np.log(precisions[:, used]).sum(axis=1)
        count += int(np.count_nonzero(used))
    return count * np.log(sums[0]) - sums[1], np.array(sizes), count


@single_blas_thread()
def by_likelihood(candidates: dict[Any, Estimation]) -> dict[Any, list[float]]:
    """Return each candidate's size, objective and criteria, on the same observations.

    All have the outliers and steps of the one that does best with those that all found.
    """
    fits = list(candidates.values())
    counts = np.array([len(done.params) for done in fits])
    series = [done.series[0] for done in fits]
    events = [(own.set_aside, (own.cleaning or Cleaning()).shifts) for own in series]
    gaps = functools.reduce(np.intersect1d, [gaps for gaps, _ in events])
    dates = functools.reduce(np.intersect1d, [shifts.dates for _, shifts in events])
    first = events[0][1]
    deviances, sizes, nobs = _deviances(fits, gaps, first[np.isin(first.dates, dates)])
    leader = np.argmin(deviances + _penalties(nobs)[0] * (counts + sizes))
    deviances, sizes, nobs = _deviances(fits, *events[leader])
    objectives = deviances - deviances.min()
    criteria = objectives[:, None] + np.outer(counts + sizes, [*_penalties(nobs), 2])
    rows = np.column_stack([counts, objectives, criteria]).tolist()
    return dict(zip(candidates, rows, strict=True))


def ranked(
    table: pd.DataFrame, criterion: str, of_moments: bool = True
) -> pd.DataFrame:
    """Sort by the criterion, with plainly wrong candidates after any that pass.

    The common weights charge little for leaving out a slow component altogether,
    which a candidate's own J-test does see. A likelihood needs no such help.
    """
    passes = (table["j_pvalue"] >= RARELY) & of_moments
    behind = (table["j_pvalue"] < RARELY) & passes.any() | table["error"].ne("")
    return table.iloc[np.lexsort([table[criterion], behind])]
