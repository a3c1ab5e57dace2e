"""Run one fit from checked arguments, with the covariance that was asked for."""

from dataclasses import dataclass

import numpy as np

from rgmwm._typing import Array
from rgmwm.estimation.bootstrap import Draws, parametric_draws, resampled_draws
from rgmwm.estimation.estimator import estimate
from rgmwm.estimation.fit import Fit, conclude
from rgmwm.estimation.space import Space
from rgmwm.estimation.starts import extra_starts, with_signs
from rgmwm.estimation.weighting import fixed_weights
from rgmwm.variance.analysis import Analysis
from rgmwm.variance.long_run import long_run_covariance
from rgmwm.variance.moments import Moments


@dataclass(frozen=True)
class Request:
    """The arguments of `GMWM.fit`, checked."""

    space: Space
    start: dict[int, float]
    weighting: str | Array
    cov_type: str
    n_boot: int
    rng: np.random.Generator
    n_jobs: int | None
    progress: bool | None


def run_fit(
    request: Request, analysis: Analysis, moments: Moments
) -> tuple[Fit, Draws | None]:
    """Return the fit, and the draws of a bootstrap."""
    space = request.space
    starts = extra_starts(space, request.start, analysis, moments.bank.levels)
    best = estimate(space, moments, fixed_weights(request.weighting, moments), starts)
    params = with_signs(space, best.params, analysis)
    if request.cov_type == "model":
        return conclude(best, params), None

    reference, execution = (
        best.law.relative_covariance,
        (request.n_jobs, request.progress),
    )
    if request.cov_type == "bootstrap":
        draws = parametric_draws(
            best.criterion,
            params,
            analysis,
            request.weighting,
            request.n_boot,
            request.rng,
            *execution,
        )
        relative = np.asarray(draws.moments) / best.law.mean
        # Shrinking keeps the covariance invertible when the draws are few.
        trust = len(relative) / (len(relative) + 2 * len(reference))
        sampled = trust * np.cov(relative.T) + (1 - trust) * reference
        return conclude(best, params, sampled), draws

    long_run = long_run_covariance(
        analysis.signal,
        moments,
        reference,
        request.cov_type,
        request.n_boot,
        request.rng,
    )
    fit = conclude(best, params, long_run.relative_covariance)
    if long_run.draws is None:
        return fit, None
    return fit, resampled_draws(best.criterion, params, long_run.draws, *execution)
