"""Regression with latent errors: fit the coefficients and the noise in turn."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.covariance.distribution import LEAST_LEFT
from rgmwm.estimation.cleaning import with_noise
from rgmwm.estimation.coefficients import Coefficients
from rgmwm.estimation.drift import satterthwaite
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.estimation import Estimation, Regressed, attempt_refit
from rgmwm.estimation.problem import pose, solve
from rgmwm.estimation.refit import plan_refit, refit, refit_once
from rgmwm.estimation.regressors import Regressors
from rgmwm.estimation.request import Request
from rgmwm.estimation.source import Source
from rgmwm.outliers.cleaning import Cleaning
from rgmwm.outliers.table import without_echoes
from rgmwm.processes.specification import Specification
from rgmwm.regression.gls import Regression
from rgmwm.regression.noise import stationary_lags
from rgmwm.regression.unknowns import bridged
from rgmwm.series.observations import require_data
from rgmwm.variance.moments import estimate_moments
from rgmwm.variance.psi import Classical
from rgmwm.wavelets.bank import FilterBank
from rgmwm.wavelets.signal import Signal

_MAX_ROUNDS = 5
# Weights for a spectrum whose shape is right to within this factor lose at most 0.25 %
# of their precision, by Kantorovich's inequality.
_SAME_SHAPE = 1.1
# The share of a long series that can change sides, as outliers or not, to no effect.
_SAME_OUTLIERS = 1e-3
# A change to the residuals this small, beside a typical one, makes or mends no outlier.
_UNNOTICED = 0.25
# A mean this many standard errors from zero is no chance.
_PLAINLY = 4.0
_NUDGE = 1e-4


class _Noise(NamedTuple):
    """A fit to the residuals, and what it would keep from the regression."""

    done: Estimation
    spec: Specification
    gaps: Array
    steps: Array


@dataclass(frozen=True, eq=False)
class _Round:
    """Coefficients, and the regression that gave them unless they are the start."""

    regressors: Regressors
    estimates: Array
    regression: Regression | None = None
    _left: dict[FilterBank, Array] = field(default_factory=dict)

    @cached_property
    def residuals(self) -> Source:
        return self.regressors.source_less(self.estimates)

    def left(self, bank: FilterBank) -> Array | None:
        """Return the share of each filter's variance that the residuals keep."""
        if self.regression is not None and bank not in self._left:
            lost = np.zeros(len(bank))
            for errors in self.regression.errors():
                lost += estimate_moments(Signal(errors), bank, Classical()).values
            whole = self.regression.noise.spec.variances(bank).sum(axis=0)
            shares = np.divide(lost, whole, out=0 * lost, where=whole > 0)
            self._left[bank] = np.maximum(1 - shares, LEAST_LEFT)
        return self._left.get(bank)

    def noise(self, done: Estimation, outliers: Array, steps: Array) -> _Noise:
        values = self.regressors.residuals(self.estimates)
        gaps = np.union1d(np.flatnonzero(np.isnan(values)), outliers)
        spec = with_noise(done.best.spec, Signal(values, True))
        return _Noise(done, spec, gaps, steps)

    def suits(self, noise: _Noise) -> bool:
        """Whether a regression under this noise would come out the same."""
        if self.regression is None:
            return False
        used, unknowns = self.regression.noise, self.regression.unknowns
        if (
            used.lags != stationary_lags(noise.spec, used.nobs)
            or not np.array_equal(unknowns.steps, noise.steps)
            or len(np.setxor1d(unknowns.gaps, noise.gaps)) > _SAME_OUTLIERS * used.nobs
        ):
            return False
        new = self.regression.noise_of(noise.spec)
        ratios = new.wave_variances / used.wave_variances
        return bool(ratios.max() < _SAME_SHAPE * ratios.min())

    def next(self, noise: _Noise) -> "_Round":
        regressors, estimates = self.regressors, self.estimates.copy()
        regression = Regression.under(
            noise.spec, regressors.free_rows, noise.gaps, noise.steps
        )
        for solver in (regression.coefficients, regression.conventional):
            estimates[regressors.is_free] += solver(regressors.residuals(estimates))
        return _Round(regressors, estimates, regression)


def _degrees_of_freedom(regression: Regression, noise: _Noise) -> Array:
    """Return how well the fit of the noise pins down each coefficient's variance."""
    best: Estimate = noise.done.best
    mapping, (free, scales) = best.criterion.parameter_map, best.sensitivity.coordinates
    covariance = best.sensitivity.coordinate_covariance(best.moment_covariance().total)
    point = np.empty(len(covariance))
    point[mapping.shape_positions], point[mapping.scale_positions] = free, scales
    own, sd = regression.variances(noise.spec), np.sqrt(np.diag(covariance))
    used = np.flatnonzero(sd > 0)
    steps = _NUDGE * sd
    steps[mapping.shape_positions] = _NUDGE
    slopes = np.zeros((len(used), len(own)))
    for row, position in zip(slopes, used, strict=True):
        moved = (point + steps * (np.arange(len(point)) == position))[None]
        params = mapping.params(
            moved[:, mapping.shape_positions], moved[:, mapping.scale_positions]
        )
        with np.errstate(all="ignore"):
            ratios = regression.variances(best.spec.with_params(params[0])) / own
        row[:] = np.nan_to_num((ratios - 1) / steps[position], posinf=0)
    relative = np.einsum("ik,ij,jk->k", slopes, covariance[np.ix_(used, used)], slopes)
    return satterthwaite(relative)


def _lacks_constant(last: _Round, regression: Regression, noise: _Noise) -> bool:
    if regression.noise.lags:
        return False
    values = last.regressors.residuals(last.estimates)
    values[noise.gaps] = np.nan
    values = values[max(noise.steps, default=0) :]
    variance = regression.noise.wave_variances[0] / np.count_nonzero(~np.isnan(values))
    return bool(np.nanmean(values) ** 2 > _PLAINLY**2 * variance)


def _regressed(last: _Round, noise: _Noise) -> Regressed:
    regressors, regression = last.regressors, last.regression
    moments = noise.done.best.conditions.moments
    assert regression is not None
    free, count = np.flatnonzero(regressors.is_free), len(last.estimates)
    covariance, dof = np.zeros((count, count)), np.full(count, np.inf)
    covariance[np.ix_(free, free)] = regression.covariance(noise.spec)
    dof[free] = _degrees_of_freedom(regression, noise)
    lost = free[regression.span.undetermined]
    covariance[lost] = covariance[:, lost] = np.nan
    coefficients = Coefficients(
        names=regressors.names,
        drift_position=regressors.drift_position,
        estimates=last.estimates,
        covariance=covariance,
        dof=dof,
        left=moments.shares_left[: moments.bank.levels],
        lacks_constant=_lacks_constant(last, regression, noise),
    )
    return Regressed(last.residuals, coefficients)


def _carried_over(done: Estimation, residuals: Signal) -> Cleaning | None:
    """Return the last search's outliers, unless new coefficients may change them."""
    if done.refit is None or done.regressed is None:
        return None
    moves = residuals.values - require_data(done.regressed.residuals.data).values
    moves = bridged(moves[None], np.flatnonzero(np.isnan(moves)))[0]
    if np.abs(np.diff(moves)).max() > _UNNOTICED * residuals.scale:
        return None
    cleaning, found = done.refit.cleaning, done.refit.cleaning.found
    return replace(
        cleaning,
        found=replace(found, expected=found.expected + moves[found.positions]),
        gap_values=cleaning.gap_values + moves[cleaning.gaps],
    )


def _alternate(
    current: _Round, noise: _Noise | None, fit: Callable[[_Round, Any], _Noise]
) -> tuple[_Round, _Noise]:
    """Return coefficients, and a fit to their residuals that would give them again."""
    noise = fit(current, noise)
    for _ in range(_MAX_ROUNDS):
        if current.suits(noise):
            break
        current = current.next(noise)
        noise = fit(current, noise)
    return current, noise


@single_blas_thread()
def regress(
    request: Request, source: Source, starts: Array | None = None
) -> Estimation:
    """Estimate a regression and its noise: robustly, and then without the outliers."""
    regressors = Regressors.of(request, source)
    if regressors.drift_position is not None:
        held = {**request.fixed, regressors.drift_position: 0.0}
        request = replace(request, fixed=held)
    lags, nothing = regressors.differencing, np.empty(0, np.intp)

    def fit_first(current: _Round, _: _Noise | None) -> _Noise:
        problem = pose(request, current.residuals, starts)
        problem = problem.leaving(current.left(problem.conditions.moments.bank))
        outliers = nothing
        if source.options.psi.is_robust or source.options.screen:
            outliers = current.residuals.step_one(lags).analysis.flagged.positions
            outliers = outliers[without_echoes(outliers, lags)] + sum(lags)
            outliers = np.union1d(outliers, current.residuals.sentinels.positions)
        done = Estimation(problem, solve(problem), None)
        return current.noise(done, outliers, nothing)

    last, noise = _alternate(_Round(regressors, regressors.start()), None, fit_first)
    regressed = _regressed(last, noise)
    first = replace(noise.done, first_regressed=regressed, regressed=regressed)
    job = source.reweight and plan_refit(request, last.residuals, first.first_problem)
    if not job:
        return first

    def fit_again(current: _Round, before: _Noise) -> _Noise:
        signal = replace(job.signal, values=require_data(current.residuals.data).values)
        own = replace(job, signal=signal, left=current.left(job.bank))
        if (kept := _carried_over(before.done, signal)) is None:
            (again,) = refit([own], before.done.best)
        else:
            (again,) = refit_once([own], [kept], before.done.best)
        done = replace(
            first,
            refit=again,
            regressed=regressed._replace(residuals=current.residuals),
        )
        return current.noise(done, again.cleaning.displaced, again.cleaning.steps)

    outcome = attempt_refit(_alternate, last, noise, fit_again)
    return (
        replace(outcome[1].done, regressed=_regressed(*outcome)) if outcome else first
    )
