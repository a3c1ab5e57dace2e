"""The one way from a request and a series to a fit.

A fit is posed (`problem.pose`), estimated (`estimation.estimate`) and concluded
(`fit.conclude`). `run_fit` runs the three for `GMWM.fit` and `fit_many`. `select` runs
the same with a ranking between the last two, and a bootstrap draw ends after the
second. Where there are many fits, `outcome.attempt` says which failed.
"""

import functools
from dataclasses import replace

import numpy as np

from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.covariance.long_run import MODEL_FREE, long_run_covariance
from rgmwm.estimation.bootstrap import Draws, parametric_draws, resampled_draws
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.estimation import Estimation, estimate
from rgmwm.estimation.fit import Fit, conclude
from rgmwm.estimation.problem import pose
from rgmwm.estimation.record import FitRecord
from rgmwm.estimation.refit import plan_refit
from rgmwm.estimation.request import Request
from rgmwm.estimation.source import Source
from rgmwm.estimation.step_one import StepOneRecord


def _simulated_covariance(best: Estimate, draws: Draws) -> Array:
    relative = np.asarray(draws.moments) / best.distribution.mean
    reference = best.distribution.relative_covariance
    # Shrinking keeps the covariance invertible when the draws are few.
    trust = len(relative) / (len(relative) + 2 * len(reference))
    return trust * np.cov(relative.T) + (1 - trust) * reference


def _step_one(source: Source, done: Estimation) -> StepOneRecord:
    differencing = done.problem.conditions.spec.differencing
    record = source.step_one(differencing)
    if done.refit is None or source.data is None:
        return record
    return record.cleaned(
        source.data, done.refit.cleaning, done.best.moments, differencing
    )


def record_fit(source: Source, done: Estimation, fit: Fit) -> FitRecord:
    """Return a fit's record, in which a first, robust fit is concluded on demand."""
    step_one, raw = _step_one(source, done), None
    if step_one.is_reweighted:
        raw = functools.cache(
            functools.partial(conclude, done.first_problem, done.first)
        )
    return FitRecord(source, step_one, fit, raw_fit=raw)


@single_blas_thread()
def run_fit(request: Request, source: Source) -> FitRecord:
    """Fit a process, with the covariance that was asked for."""
    problem = pose(request, source)
    done = estimate(problem, plan_refit(request, source, problem))
    best, plan = done.best, request.resampling
    covariance = draws = None
    if request.cov_type == "bootstrap":
        draws = parametric_draws(request, source, done.params, best.moments.bank)
        covariance = _simulated_covariance(best, draws)
    elif request.cov_type in MODEL_FREE:
        long_run = long_run_covariance(
            _step_one(source, done).analysis.signal,
            best.moments,
            best.distribution.relative_covariance,
            request.cov_type,
            plan.n_boot,
            plan.rng,
        )
        covariance = long_run.relative_covariance
        if long_run.draws is not None:
            params = done.problem.params(best)
            draws = resampled_draws(best.criterion, params, long_run.draws, plan)
            if done.drift:
                draws.params[:, done.drift.position] = done.drift.draws(
                    plan.n_boot, plan.rng
                )
    record = record_fit(
        source, done, conclude(done.problem, best, covariance, done.drift)
    )
    weighting = request.weighting if isinstance(request.weighting, str) else "matrix"
    return replace(record, weighting=weighting, cov_type=request.cov_type, draws=draws)
