"""Bootstrap draws of the parameters, by simulation or from resampled moments."""

from dataclasses import dataclass, replace

import numpy as np

from rgmwm._parallel import run_tasks, single_blas_thread
from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.estimation.criterion import Criterion
from rgmwm.estimation.estimator import estimate
from rgmwm.estimation.fit import efficient_test
from rgmwm.estimation.search import refine
from rgmwm.estimation.space import Space
from rgmwm.estimation.starts import with_signs
from rgmwm.estimation.weighting import fixed_weights
from rgmwm.series.observations import Observations
from rgmwm.variance.analysis import Analysis, analyse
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

    space: Space
    params: Array
    options: Options
    bank: FilterBank
    nobs: int
    missing: Array
    weighting: str | Array

    def _simulate(self, rng: np.random.Generator) -> Observations:
        process = self.space.process._with_params(self.params)
        lags = process._differencing
        data = Observations(process.simulate(self.nobs + sum(lags), rng))
        data = data.differenced(lags) if lags else data
        data.values[self.missing] = np.nan
        return replace(data, n_missing=len(self.missing))

    @single_blas_thread()
    def run(self, seed: int) -> tuple[Array, Array, float] | None:
        start = self.space.coordinates(self.params[None])[0]
        try:
            analysis = analyse(
                self._simulate(np.random.default_rng(seed)), self.options
            )
            moments = analysis.moments(self.bank.differences)
            weights = fixed_weights(self.weighting, moments)
            best = estimate(self.space, moments, weights, start)
            efficient = (
                best if weights is None else estimate(self.space, moments, None, start)
            )
        except (ValueError, np.linalg.LinAlgError):
            return None
        params = with_signs(self.space, best.params, analysis)
        return params, moments.values, efficient_test(efficient).pvalue


def parametric_draws(
    criterion: Criterion,
    params: Array,
    analysis: Analysis,
    weighting: str | Array,
    n_boot: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool | None,
) -> Draws:
    """Refit to series simulated from the fit, with the same gaps as the data."""
    moments = criterion.moments
    experiment = _Experiment(
        criterion.space,
        params,
        replace(analysis.options, levels=moments.bank.levels),
        moments.bank,
        moments.nobs,
        np.flatnonzero(np.isnan(analysis.observations.values)),
        weighting,
    )
    # Each draw has its own seed, so how they are shared out changes nothing.
    seeds = [(seed,) for seed in rng.integers(2**63, size=n_boot).tolist()]
    outcomes = run_tasks(experiment.run, seeds, n_jobs, progress, "Bootstrap")
    done = [outcome for outcome in outcomes if outcome is not None]
    if len(done) < n_boot / 2:
        raise ValueError(
            "Most bootstrap series could not be fitted, so the fit is degenerate. "
            "Use cov_type='model', or a smaller process."
        )
    if len(done) < n_boot:
        warn(f"{n_boot - len(done)} of {n_boot} bootstrap fits failed.", DataWarning)
    return Draws(*(np.array(part) for part in zip(*done, strict=True)))


@single_blas_thread()
def _refit(criterion: Criterion, start: Array, moments: Array) -> Array:
    targets = moments @ criterion.weights.T
    points = refine(criterion, start.repeat(len(moments), 0), targets=targets).points
    return criterion.space.params(points, criterion.concentrate(points, targets)[0])


def resampled_draws(
    criterion: Criterion,
    params: Array,
    moments: Array,
    n_jobs: int | None,
    progress: bool | None,
) -> Draws:
    """Refit to each row of resampled ``moments``, under the same weights."""
    space = criterion.space
    start = space.coordinates(params[None])[0]
    batches = np.array_split(moments, -(-len(moments) // 64))
    tasks = [(criterion, start, batch) for batch in batches]
    draws = run_tasks(_refit, tasks, n_jobs, progress, "Bootstrap")
    signs = np.ones(len(params))
    signs[space.scale_positions] = np.where(params[space.scale_positions] < 0, -1, 1)
    return Draws(np.vstack(draws) * signs)
