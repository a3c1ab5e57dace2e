"""Bootstrap draws of the parameters, by simulation or from resampled moments."""

from dataclasses import dataclass, replace

import numpy as np

from rgmwm._parallel import run_tasks, single_blas_thread
from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.estimation.outcome import attempt
from rgmwm.estimation.plan import plan
from rgmwm.estimation.problem import solve
from rgmwm.estimation.request import Request, Resampling
from rgmwm.estimation.source import Source
from rgmwm.optimize.criterion import Criterion
from rgmwm.optimize.search import refine
from rgmwm.processes.base import specify, with_params
from rgmwm.regression.design import Design
from rgmwm.series.observations import Observations, require_data
from rgmwm.variance.options import Options
from rgmwm.wavelets.bank import FilterBank


@dataclass(frozen=True)
class Draws:
    """Parameters (rows), and for simulated series their moments and J-test p-values."""

    params: Array
    moments: Array | None = None
    j_pvalues: Array | None = None


@dataclass(frozen=True)
class _Experiment:
    """All that a worker needs to simulate a series and fit it as the data were."""

    request: Request
    options: Options
    reweight: bool
    bank: FilterBank
    params: Array
    nobs: int
    missing: Array
    design: Design | None
    min_scale: float
    phase_gaps: Array | None

    @single_blas_thread()
    def run(self, seed: int) -> tuple[Array, Array, float]:
        process = self.request.process
        coefficients, params = np.split(self.params, [-len(process.param_names)])
        values = with_params(process, params).simulate(self.nobs, seed)
        if self.design:
            values += coefficients @ self.design.rows(self.nobs)
        values[self.missing] = np.nan
        data = Observations(
            values, n_missing=len(self.missing), phase_gaps=self.phase_gaps
        )
        mapping = specify(process).parameter_map(self.request.fixed)
        truth = mapping.coordinates(params[None])[0]
        source = Source.of(
            data, self.options, self.reweight, self.design, self.min_scale
        )
        done = plan(self.request, source, starts=truth).run()
        efficient = done.best
        if done.problem.weights is not None:
            efficient = solve(replace(done.problem, weights=None))
        moments = done.best.conditions.moments.subset(
            self.bank.levels, self.bank.differences
        )
        return done.params, moments.values, efficient.j_test().pvalue


def parametric_draws(
    request: Request, source: Source, params: Array, bank: FilterBank
) -> Draws:
    """Refit to series simulated at ``params``, with the data's gaps and moments."""
    data, how = require_data(source.data), request.resampling
    experiment = _Experiment(
        replace(request, lags=bank.differences),
        # A refit may reach levels that the gaps keep from the robust estimator.
        source.options
        if source.reweight
        else replace(source.options, levels=bank.levels),
        source.reweight,
        bank,
        params,
        len(data),
        np.flatnonzero(np.isnan(data.values)),
        source.design and replace(source.design, recipe=None),
        source.min_scale,
        data.phase_gaps,
    )
    # Each draw has its own seed, so how they are shared out changes nothing.
    seeds = how.rng.integers(2**63, size=how.n_boot).tolist()
    tasks = [(experiment.run, seed) for seed in seeds]
    outcomes = run_tasks(attempt, tasks, how.n_jobs, how.progress, "Bootstrap")
    done = [outcome.value for outcome in outcomes if outcome.value is not None]
    errors = [outcome.error for outcome in outcomes if outcome.error]
    if len(errors) > len(done):
        raise ValueError(
            "Most bootstrap series could not be fitted, so the fit is degenerate. "
            f"Use cov_type='model', or a smaller process. The first: {errors[0]}"
        )
    if errors:
        count = f"{len(errors)} of {how.n_boot}"
        warn(f"{count} bootstrap fits failed. The first: {errors[0]}", DataWarning)
    return Draws(*(np.array(part) for part in zip(*done, strict=True)))


@single_blas_thread()
def _refit(criterion: Criterion, start: Array, moments: Array) -> Array:
    targets = moments @ criterion.weights.T
    points = refine(criterion, start.repeat(len(moments), 0), targets=targets).points
    scales = criterion.concentrate(points, targets)[0]
    return criterion.parameter_map.params(points, scales)


def resampled_draws(
    criterion: Criterion, params: Array, moments: Array, how: Resampling
) -> Draws:
    """Follow the minimum to each row of resampled ``moments``, under its weights."""
    mapping = criterion.parameter_map
    start = mapping.coordinates(params[None])[0]
    batches = np.array_split(moments, -(-len(moments) // 64))
    tasks = [(criterion, start, batch) for batch in batches]
    draws = run_tasks(_refit, tasks, how.n_jobs, how.progress, "Bootstrap")
    signs, scales = np.ones(len(params)), mapping.scale_positions
    signs[scales] = np.where(params[scales] < 0, -1, 1)
    return Draws(np.vstack(draws) * signs)
