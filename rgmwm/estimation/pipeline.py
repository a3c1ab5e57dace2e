"""The one way from a request and a series to a fit.

A fit is posed (`problem.pose`), solved (`problem.solve`) and concluded
(`fit.conclude`). `run_fit` runs the three for `GMWM.fit` and `fit_many`. `select` runs
the same with a ranking between the last two, and a bootstrap draw ends after the
second. Where there are many fits, `outcome.attempt` says which failed.
"""

import numpy as np

from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.covariance.long_run import MODEL_FREE, long_run_covariance
from rgmwm.estimation.bootstrap import Draws, parametric_draws, resampled_draws
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.fit import conclude
from rgmwm.estimation.problem import pose, solve
from rgmwm.estimation.record import FitRecord
from rgmwm.estimation.request import Request
from rgmwm.estimation.source import Source


def _simulated_covariance(best: Estimate, draws: Draws) -> Array:
    relative = np.asarray(draws.moments) / best.distribution.mean
    reference = best.distribution.relative_covariance
    # Shrinking keeps the covariance invertible when the draws are few.
    trust = len(relative) / (len(relative) + 2 * len(reference))
    return trust * np.cov(relative.T) + (1 - trust) * reference


@single_blas_thread()
def run_fit(request: Request, source: Source) -> FitRecord:
    """Fit a process, with the covariance that was asked for."""
    problem = pose(request, source)
    best = solve(problem)
    step_one = source.step_one(problem.conditions.spec.differencing)
    params, plan = problem.params(best), request.resampling
    covariance = draws = None
    if request.cov_type == "bootstrap":
        draws = parametric_draws(request, source, params, best.moments.bank)
        covariance = _simulated_covariance(best, draws)
    elif request.cov_type in MODEL_FREE:
        long_run = long_run_covariance(
            step_one.analysis.signal,
            best.moments,
            best.distribution.relative_covariance,
            request.cov_type,
            plan.n_boot,
            plan.rng,
        )
        covariance = long_run.relative_covariance
        if long_run.draws is not None:
            draws = resampled_draws(best.criterion, params, long_run.draws, plan)
    fit = conclude(problem, best, covariance)
    weighting = request.weighting if isinstance(request.weighting, str) else "matrix"
    return FitRecord(source, step_one, fit, weighting, request.cov_type, draws)
