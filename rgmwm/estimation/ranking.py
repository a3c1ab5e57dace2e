"""Score candidate processes on the same evidence: moments, or else observations.

A criterion is a candidate's objective there, plus a price for each of its parameters.
"""

import functools
import math
from collections.abc import Mapping, Sequence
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
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.estimators import fixed_weights, in_own_units
from rgmwm.estimation.events import SHIFT_PRICE
from rgmwm.estimation.evidence import Evidence, last_stretch, predictable
from rgmwm.estimation.loop import Estimation
from rgmwm.estimation.step_one import Source
from rgmwm.optimize.criterion import Criterion, whitener
from rgmwm.optimize.search import search
from rgmwm.outliers.cleaning import Cleaning
from rgmwm.processes.base import Process, specify
from rgmwm.processes.specification import Specification, drift_position
from rgmwm.processes.structural import harmonics_of
from rgmwm.regression.mean import Regression, Residuals
from rgmwm.series.shifts import Shifts

CRITERIA = ("bic", "hqic", "aic", "wvic")
COLUMNS = ["n_params", "objective", *CRITERIA, "j_statistic", "j_df", "j_pvalue"]
# So many of the last values are scored by their likelihood.
_SCORED = 2**15
# No component is added for less than this share of a variance.
_NEGLIGIBLE = 0.005
# A fit that allows for a greater error than this would see no gain in mending it.
_GROSS = 0.25
# The best of a new component's shapes, beside the others' fitted ones, to search from.
_STARTS = 3
# A sinusoid stands for vibration. A slower one would only trace the chance dips of the
# last levels, and hide the random walk.
FEWEST_CYCLES = 256
# The levels that stay beyond one for each parameter, so that a fit can be tested.
SPARE = 2


def moments_of(spec: Specification) -> tuple[tuple[int, ...], bool, frozenset[float]]:
    """Return what candidates must share for their moments to compare.

    Those of differenced data do not show a drift, and none show a season's pattern.
    """
    has_drift = drift_position(spec) is not None
    waves = frozenset(own for kernel in spec.kernels for own in harmonics_of(kernel))
    return spec.differencing, bool(spec.differencing) and has_drift, waves


def patches(done: Estimation) -> int:
    """Return how many parameters a candidate's shifts count as."""
    return SHIFT_PRICE * len((done.series[0].cleaning or Cleaning()).steps)


def prices(nobs: int) -> Array:
    """Return what a parameter costs by the first three `CRITERIA`."""
    return np.array([math.log(nobs), 2.01 * math.log(math.log(nobs)), 2])


def by_itself(fit: Estimate, more: int = 0) -> float:
    """Return Schwarz's criterion by a fit's own weights, with ``more`` to pay for."""
    size = len(fit.params) + more
    return float(fit.j_test().statistic + prices(fit.conditions.nobs)[0] * size)


@single_blas_thread()
def with_drift(done: Estimation) -> Estimate:
    """Return the fit to moments that keep any drift, since others may have none."""
    best, (series,) = done.noise, done.series
    if not (series.mean and series.mean.slope) or series.spec.differencing:
        return best
    drift, rest = series.mean.line, explained(series.mean, series.spec)
    series = replace(
        series,
        residuals=residuals_of(
            series.source, rest.plus(slice(None), -drift.coefficients)
        ),
        cleaning=series.cleaning and series.cleaning.shifted(drift.at),
        regression=None,
    )
    moments, spec = series.moments(best.fitted), series.spec
    conditions = WaveletConditions.unbiased(
        spec, spec.parameter_map({}), moments, series.source.min_scale
    )
    return in_own_units(conditions, best.minima.points, None)


def lenient(best: Estimate) -> Criterion:
    """Return a fit's criterion, blind to errors that are too small to matter."""
    covariance = best.moment_covariance()
    misfit = float(np.clip(covariance.misfit, _NEGLIGIBLE, _GROSS))
    covariance = replace(covariance, misfit=misfit)
    weights = whitener(covariance.for_weights, best.conditions.order)
    return Criterion(best.conditions, weights)


def _criterion(
    common: Criterion, spec: Specification, fixed: Mapping[int, float] | None = None
) -> Criterion:
    """Return the same moments and weights for another process."""
    conditions = replace(
        common.conditions,
        spec=spec,
        parameter_map=spec.parameter_map(fixed or {}),
        gains=np.ones((len(spec.terms), len(common.conditions.moments.bank))),
        _shapeless={},
    )
    return Criterion(conditions, common.weights)


def rival(
    common: Criterion,
    best: Estimate,
    process: Process,
    fixed: Mapping[int, float] | None = None,
) -> Estimate:
    """Return the fit of a sum that has at most one term which ``best`` lacks.

    The moments must be classical ones.
    """
    spec, old = specify(process), best.criterion.parameter_map
    criterion = _criterion(common, spec, fixed)
    known, shapes = list(enumerate(best.spec.kernels)), []
    for index, kernel in enumerate(spec.kernels):
        if alike := [pair for pair in known if pair[1] == kernel]:
            known.remove(alike[0])
            shapes.append(best.minima.points[:1, old.blocks[alike[0][0]]])
        else:
            new = kernel.start_shapes(best.conditions.moments.bank.levels)
            shapes.append(criterion.parameter_map.unconstrain(index, new))
    count = max(map(len, shapes))
    starts = np.hstack([np.broadcast_to(own, (count, own.shape[1])) for own in shapes])
    starts = starts[np.argsort(criterion.concentrate(starts)[1])[:_STARTS]]
    return Estimate(criterion, search(criterion, starts, thorough=False))


def has_slow_sinusoid(fit: Estimate) -> bool:
    cycles = [term.cycles for term in fit.spec.terms if term.cycles]
    return bool(min(cycles, default=1) * fit.conditions.nobs < FEWEST_CYCLES)


@single_blas_thread()
def by_moments(own: Estimate, more: int, best: Estimate) -> list[float]:
    """Return a candidate's size, objective and criteria under the weights of ``best``.

    It pays for ``more`` parameters than it has.

    References
    ----------
    Andrews, D. W. K. and Lu, B. (2001). Consistent model and moment selection
    procedures for GMM estimation. Journal of Econometrics, 101(1), 123-164.
    """
    shared, weights = best.conditions, best.criterion.weights
    criterion = _criterion(best.criterion, own.conditions.spec)
    fit = fixed_weights(criterion, own.minima.points)
    n_params, objective = len(fit.params), float(fit.minima.costs[0])
    # Efron's penalty: twice the covariance of the fitted with the estimated moments.
    whitened = weights @ best.moment_covariance().for_weights @ weights.T
    basis = fit.sensitivity.whitened_basis
    # A direction that is lost at this estimate still cost a parameter to search.
    penalty = 2 * (np.trace(basis.T @ whitened @ basis) + n_params - basis.shape[1])
    criteria = objective - (len(weights) - n_params - more) * prices(shared.nobs)
    return [n_params, objective, *criteria, objective + penalty + 2 * more]


def regressed(
    process: Process, spec: Specification, source: Source, gaps: Array, shifts: Shifts
) -> Regression:
    """Return a series' best mean under some noise, given these outliers and steps."""
    held = np.full(len(source.design.names if source.design else ()) + 1, np.nan)
    held[-1] = 0.0 if drift_position(spec) is None else np.nan
    mean = mean_for(process, source, held)
    mean = mean.with_shifts(replace(shifts, sizes=0 * shifts.sizes))
    values = without(source.series.values, gaps)
    return Regression(values, mean, spec, len(values))


def _deviances(
    candidates: list[Estimation], gaps: Array, shifts: Shifts
) -> tuple[Array, Array, int]:
    """Return minus twice the log likelihoods, the sizes of the means, and the count."""
    means, sizes = [], []
    for done in candidates:
        (series,), spec = done.regressed, done.noise.spec.with_params(done.params)
        spec = with_noise(spec, series.noise)
        own = regressed(series.request.process, spec, series.source, gaps, shifts)
        # All have the steps, and a drift is among the process's parameters.
        shared = np.count_nonzero(own.used >= own.start.first_step)
        shared += drift_position(spec) is not None
        sizes.append(len(own.identified.basis) - shared)
        means.append(own)
    where = last_stretch(means[0].values, _SCORED)
    counts = predictable(np.isnan(own.values[where]), [(m.spec, 0) for m in means])
    deviances = []
    for own in means:
        evidence = Evidence.of(Residuals(own.values, own.mean)[where], counts)
        errors = evidence.errors(own.spec, own.spec.params[None], 0)[0]
        deviances.append(evidence.deviance(errors[0]))
    return np.array(deviances), np.array(sizes), evidence.count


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
    leader = np.argmin(deviances + prices(nobs)[0] * (counts + sizes))
    deviances, sizes, nobs = _deviances(fits, *events[leader])
    objectives = deviances - deviances.min()
    criteria = objectives[:, None] + np.outer(counts + sizes, [*prices(nobs), 2])
    rows = np.column_stack([counts, objectives, criteria]).tolist()
    return dict(zip(candidates, rows, strict=True))


def table_of(
    names: Sequence[Any], scores: Mapping[Any, list[float]], tests: Mapping[Any, Any]
) -> pd.DataFrame:
    """Return the `COLUMNS`, which are NaN for a candidate that has no scores."""
    rows = [
        [*scores[name], tests[name].statistic, tests[name].df, tests[name].pvalue]
        if name in scores
        else [np.nan] * len(COLUMNS)
        for name in names
    ]
    index = pd.Index(names, name="candidate", tupleize_cols=False)
    table = pd.DataFrame(rows, index, COLUMNS)
    return table.astype({"n_params": "Int64", "j_df": "Int64"})


def ranked(
    table: pd.DataFrame, criterion: str, of_moments: bool = True
) -> pd.DataFrame:
    """Sort by the criterion, with plainly wrong candidates after any that pass.

    The common weights charge little for leaving out a slow component altogether,
    which a candidate's own J-test does see. A likelihood needs no such help.
    """
    behind = table[criterion].isna()
    if of_moments and (table["j_pvalue"] >= RARELY).any():
        behind |= table["j_pvalue"] < RARELY
    return table.iloc[np.lexsort([table[criterion], behind])]
