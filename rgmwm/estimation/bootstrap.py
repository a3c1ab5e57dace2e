"""Bootstrap draws of the parameters, by simulation or from resampled moments."""

from dataclasses import dataclass, replace

import numpy as np

from rgmwm._parallel import attempt, run_tasks, single_blas_thread
from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.estimation.coefficients import coefficients_of
from rgmwm.estimation.decomposition import mean_for
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.estimators import in_own_units
from rgmwm.estimation.loop import Estimation, estimate
from rgmwm.estimation.request import Request
from rgmwm.estimation.step_one import Source
from rgmwm.optimize.criterion import Criterion
from rgmwm.optimize.search import refine
from rgmwm.processes.base import specify, with_params
from rgmwm.series.observations import Observations, require_data
from rgmwm.wavelets.bank import FilterBank


@dataclass(frozen=True)
class Draws:
    """Parameters (rows), and for simulated series their moments and J-test p-values."""

    params: Array
    moments: Array | None = None
    j_pvalues: Array | None = None


@single_blas_thread()
def _draw(
    request: Request,
    blank: Source,
    gaps: tuple[Array, Array | None],
    params: Array,
    bank: FilterBank,
    seed: int,
) -> tuple[Array, Array, float]:
    """Simulate a series and fit it as the data were, whose source is ``blank``."""
    process, (missing, phase_gaps) = request.process, gaps
    coefficients, params = np.split(params, [-len(process.param_names)])
    values = with_params(process, params).simulate(blank.nobs + len(missing), seed)
    mean = mean_for(process, blank, np.append(coefficients, 0))
    values += mean.at(slice(0, len(values)))
    values[missing] = np.nan
    data = Observations(values, n_missing=len(missing), phase_gaps=phase_gaps)
    truth = specify(process).parameter_map(request.fixed).coordinates(params[None])[0]
    done = estimate(request, [replace(blank, data=data, done={})], truth)
    efficient = done.noise
    if efficient.covariance is None:
        efficient = in_own_units(
            efficient.conditions.uncorrected(), truth, done.likelihood
        )
    moments = done.noise.conditions.moments.subset(bank.levels, bank.differences)
    found = coefficients_of(done.regressed[0])
    params = found.before(done.params) if found else done.params
    return params, moments.values, efficient.j_test().pvalue


def parametric_draws(
    request: Request, source: Source, params: Array, bank: FilterBank
) -> Draws:
    """Refit to series simulated at ``params``, with the data's gaps and moments."""
    data, options = require_data(source.data), source.options
    blank = replace(
        source,
        data=None,
        nobs=len(data) - data.n_missing,
        done={},
        found=None,
        # A second fit may reach levels that the gaps keep from the robust estimator.
        options=options if source.reweight else replace(options, levels=bank.levels),
        design=source.design and replace(source.design, recipe=None),
    )
    gaps = np.flatnonzero(np.isnan(data.values)), data.phase_gaps
    shared = replace(request, lags=bank.differences), blank, gaps, params, bank
    # Each draw has its own seed, so how they are shared out changes nothing.
    seeds = request.rng.integers(2**63, size=request.n_boot).tolist()
    tasks = [(_draw, *shared, seed) for seed in seeds]
    outcomes = run_tasks(attempt, tasks, request.n_jobs, request.progress, "Bootstrap")
    done = [outcome.value for outcome in outcomes if outcome.value is not None]
    errors = [outcome.error for outcome in outcomes if outcome.error]
    if len(errors) > len(done):
        raise ValueError(
            "Most bootstrap series could not be fitted, so the fit is degenerate. "
            f"Use cov_type='model', or a smaller process. The first: {errors[0]}"
        )
    if errors:
        count = f"{len(errors)} of {request.n_boot}"
        warn(f"{count} bootstrap fits failed. The first: {errors[0]}", DataWarning)
    return Draws(*(np.array(part) for part in zip(*done, strict=True)))


def simulated_covariance(best: Estimate, draws: Draws) -> Array:
    """Return the moments' relative covariance over the draws."""
    relative = np.asarray(draws.moments) / best.distribution.mean
    reference = best.distribution.relative_covariance
    # Shrinking keeps the covariance invertible when the draws are few.
    trust = len(relative) / (len(relative) + 2 * len(reference))
    return trust * np.cov(relative.T) + (1 - trust) * reference


@single_blas_thread()
def _refit(criterion: Criterion, start: Array, moments: Array) -> Array:
    targets = moments @ criterion.weights.T
    points = refine(criterion, start.repeat(len(moments), 0), targets=targets).points
    scales = criterion.concentrate(points, targets)[0]
    return criterion.parameter_map.params(points, scales)


def resampled_draws(done: Estimation, moments: Array) -> Draws:
    """Follow the minimum to each row of resampled ``moments``, under its weights.

    The draws of the coefficients are normal.
    """
    request, criterion, params = done.request, done.noise.criterion, done.params
    mapping = criterion.parameter_map
    moments = criterion.conditions.observed_in(moments)
    start = mapping.coordinates(params[None])[0]
    tasks = [
        (criterion, start, rows)
        for rows in np.array_split(moments, -(-len(moments) // 64))
    ]
    draws = np.vstack(
        run_tasks(_refit, tasks, request.n_jobs, request.progress, "Bootstrap")
    )
    scales = mapping.scale_positions
    draws[:, scales] *= np.where(params[scales] < 0, -1, 1)
    if coefficients := coefficients_of(done.regressed[0]):
        draws = coefficients.before(draws)
        draws[:, coefficients.places] += coefficients.errors(len(draws), request.rng)
    return Draws(draws)
