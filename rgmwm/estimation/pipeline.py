"""The one way from a request and a series to a fit.

A fit is posed (`problem.pose`), estimated (`estimation.estimate`) and concluded
(`fit.conclude`). `run_fit` runs the three for `GMWM.fit` and `fit_many`. `select` runs
the same with a ranking between the last two, and a bootstrap draw ends after the
second. Where there are many fits, `outcome.attempt` says which failed. With
regressors, `alternation.regress` repeats the first two in turn with the regression.
"""

import functools
from dataclasses import replace

import numpy as np

from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.covariance.long_run import MODEL_FREE, long_run_covariance
from rgmwm.estimation.bootstrap import Draws, parametric_draws, resampled_draws
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.estimation import Estimation
from rgmwm.estimation.fit import Fit, conclude
from rgmwm.estimation.plan import plan
from rgmwm.estimation.record import FitRecord
from rgmwm.estimation.request import Request, Resampling
from rgmwm.estimation.source import Source
from rgmwm.estimation.step_one import StepOneRecord
from rgmwm.variance.moments import Moments


def _simulated_covariance(best: Estimate, draws: Draws) -> Array:
    relative = np.asarray(draws.moments) / best.distribution.mean
    reference = best.distribution.relative_covariance
    # Shrinking keeps the covariance invertible when the draws are few.
    trust = len(relative) / (len(relative) + 2 * len(reference))
    return trust * np.cov(relative.T) + (1 - trust) * reference


def matched_step_one(
    source: Source, done: Estimation, part: Moments | None = None
) -> StepOneRecord:
    """Return the step one that was fitted: of pooled ones, this source's ``part``."""
    differencing = done.problem.conditions.spec.differencing
    first = done.first_regressed.residuals if done.first_regressed else source
    data = (done.regressed.residuals if done.regressed else source).data
    record = first.step_one(differencing)
    if done.refit is None or data is None:
        return record
    moments = replace(part or done.best.conditions.moments, left=None)
    return record.cleaned(data, done.refit.cleaning, moments, differencing)


def conclude_last(done: Estimation, data_covariance: Array | None = None) -> Fit:
    return conclude(
        done.problem, done.best, data_covariance, done.drift, done.coefficients
    )


def record_fit(source: Source, done: Estimation, fit: Fit) -> FitRecord:
    """Return a fit's record, in which a first, robust fit is concluded on demand."""
    step_one = matched_step_one(source, done)
    if not step_one.is_reweighted:
        return FitRecord(source, step_one, fit)
    problem = done.first_problem
    first = Estimation(problem, done.first, None, regressed=done.first_regressed)
    return FitRecord(
        source,
        step_one,
        fit,
        raw_fit=functools.cache(functools.partial(conclude_last, first)),
        raw_spec=problem.conditions.spec.with_params(problem.params(done.first)),
    )


def _resampled(done: Estimation, moments: Array, how: Resampling) -> Draws:
    """Return the block bootstrap's draws. Those of the linear part are normal."""
    params, coefficients = done.problem.params(done.best), done.coefficients
    moments = done.best.conditions.observed_in(moments)
    draws = resampled_draws(done.best.criterion, params, moments, how).params
    if coefficients:
        draws = coefficients.before(draws)
        draws[:, coefficients.places] += coefficients.errors(how.n_boot, how.rng)
    elif done.drift:
        draws[:, done.drift.position] = done.drift.draws(how.n_boot, how.rng)
    return Draws(draws)


@single_blas_thread()
def run_fit(request: Request, source: Source) -> FitRecord:
    """Fit a process, with the covariance that was asked for."""
    done = plan(request, source).run()
    best, how = done.best, request.resampling
    covariance = draws = None
    if request.cov_type == "bootstrap":
        draws = parametric_draws(
            request, source, done.params, best.conditions.moments.bank
        )
        covariance = _simulated_covariance(best, draws)
    elif request.cov_type in MODEL_FREE:
        long_run = long_run_covariance(
            matched_step_one(source, done).analysis.signal,
            best.conditions.moments,
            best.distribution.relative_covariance,
            request.cov_type,
            how.n_boot,
            how.rng,
        )
        covariance = long_run.relative_covariance
        if long_run.draws is not None:
            draws = _resampled(done, long_run.draws, how)
    record = record_fit(source, done, conclude_last(done, covariance))
    weighting = request.weighting if isinstance(request.weighting, str) else "matrix"
    return replace(record, weighting=weighting, cov_type=request.cov_type, draws=draws)
