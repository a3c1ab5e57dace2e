"""Fit several recordings of one process, and test whether they share its parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.covariance.distribution import PooledDistribution
from rgmwm.covariance.reference import reference_process
from rgmwm.estimation.coefficients import Coefficients, Drift, coefficients_of
from rgmwm.estimation.conditions import WaveletConditions
from rgmwm.estimation.decomposition import refuse_regression
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.fit import Fit, finish, infer_noise
from rgmwm.estimation.loop import Estimation, estimate
from rgmwm.estimation.record import FitRecord, shown_step_one
from rgmwm.estimation.request import Request
from rgmwm.estimation.step_one import Source
from rgmwm.inference.chi_square import Spread
from rgmwm.inference.j_test import ChiSquareTest, quadratic_test, squares_kurtosis
from rgmwm.inference.sandwich import column_space
from rgmwm.inference.solution import DEFAULT_ALPHA
from rgmwm.optimize.criterion import whitener
from rgmwm.processes.base import specify
from rgmwm.processes.structural import harmonics_of
from rgmwm.variance.pooled import PooledMoments, parts_of
from rgmwm.wavelets.bank import independent


@dataclass(frozen=True, eq=False)
class ReplicateRecord:
    """Each recording's record by its name. All hold the same, pooled fit."""

    parts: dict[Any, FitRecord]
    homogeneity: ChiSquareTest

    @property
    def longest(self) -> FitRecord:
        return max(self.parts.values(), key=lambda part: part.sample.nobs)

    @property
    def fit(self) -> Fit:
        return self.longest.fit

    @property
    def fs(self) -> float | None:
        return self.longest.source.fs

    @property
    def outlier_positions(self) -> Array:
        return np.concatenate([p.outlier_positions for p in self.parts.values()])

    def without_data(self) -> "ReplicateRecord":
        parts = {name: part.without_data() for name, part in self.parts.items()}
        return replace(self, parts=parts)


def recording(name: Any) -> str:
    """Name a recording in a message."""
    return f"recording {name!r}"


def _spread_terms(weights: Array) -> tuple[float, float]:
    """Return DerSimonian and Laird's factor on a weighted scatter, and its dof."""
    form = np.diag(weights) - np.outer(weights, weights)
    trace = np.trace(form)
    return weights @ weights / trace, trace**2 / np.sum(form**2)


def _slopes(drifts: Sequence[Drift]) -> tuple[Array, Array]:
    """Return the slopes that were estimated, and their precisions."""
    known = np.array([(d.estimate, 1 / d.variance) for d in drifts if d.variance > 0])
    return known.reshape(-1, 2)[:, 0], known.reshape(-1, 2)[:, 1]


def _disagreement(drifts: Sequence[Drift]) -> tuple[float, int]:
    """Return Cochran's Q of the slopes, and its degrees of freedom."""
    slopes, precisions = _slopes(drifts)
    if len(slopes) < 2:
        return 0.0, 0
    errors = slopes - np.average(slopes, weights=precisions)
    return float(precisions @ errors**2), len(slopes) - 1


def pooled_drift(drifts: Sequence[Drift], differ: bool) -> Drift | None:
    """Return the mean slope, with the spread between slopes if recordings differ."""
    slopes, precisions = _slopes(drifts)
    if len(slopes) < 2:
        return drifts[0] if drifts else None
    weights, variance = precisions / precisions.sum(), 1 / precisions.sum()
    (distance, df), (factor, dof) = _disagreement(drifts), _spread_terms(weights)
    between = differ * factor * max(distance - df, 0) * variance
    total = variance + between
    dof = dof * (total / between) ** 2 if between else np.inf
    return Drift(drifts[0].position, float(weights @ slopes), total, dof)


@dataclass(frozen=True, eq=False)
class Comparison:
    """Each recording's moments, beside the pooled ones that gave ``best``."""

    best: Estimate[WaveletConditions]
    moments: PooledMoments

    @cached_property
    def _distribution(self) -> PooledDistribution:
        """The fit's, unless the model is so wrong that it says nothing of errors."""
        if self.best.is_approximate:
            return PooledDistribution(reference_process(self.moments), self.moments)
        return cast(PooledDistribution, self.best.distribution)

    @cached_property
    def _ratios(self) -> tuple[list[Array], Array]:
        """Each recording's moments over what is expected of them, and their mean."""
        ratios = [own.moments.values / own.mean for own in self._distribution.parts]
        return ratios, np.maximum(self.moments.mean_of(ratios), 1e-300)

    @cached_property
    def _covariances(self) -> list[Array]:
        return [
            own.relative_covariance + np.outer(own.common_error, own.common_error)
            for own in self._distribution.parts
        ]

    def _whitened(self, index: int, slopes: Array) -> tuple[Array, Array, Array]:
        """Return a recording's whitened deviations and Jacobian, and their kurtosis."""
        part, rows = self.moments.parts[index], self.moments.rows[index]
        usable = np.isin(rows, self.best.conditions.rows)
        if not part.psi.is_robust:
            usable &= independent(part.bank)
        own = part.bank.fine_to_coarse[usable[part.bank.fine_to_coarse]]
        if len(own) == 0:
            return np.empty(0), slopes[:0], np.empty(0)
        covariance = self._covariances[index][np.ix_(own, own)]
        weights = whitener(covariance, np.arange(len(own)))
        ratios, mean = self._ratios[0][index][own], self._ratios[1][rows[own]]
        deviations = ratios / mean - 1 if self.best.is_approximate else ratios - mean
        return (
            weights @ deviations,
            weights @ slopes[rows[own]],
            squares_kurtosis(np.diag(covariance)),
        )

    def test(self, drifts: Sequence[Drift]) -> ChiSquareTest:
        """Return the score test of one set of parameters against one for each.

        It needs no fit to any single recording, which may be too short for one.
        """
        fit = self.best.sensitivity
        slopes = np.zeros((len(self.moments.bank), len(fit.params)))
        slopes[self.best.conditions.rows] = fit.jacobian / fit.expected[:, None]
        parts = [self._whitened(i, slopes) for i in range(len(self.moments.parts))]
        deviations, jacobian, kurtosis = map(np.concatenate, zip(*parts, strict=True))
        shared = column_space(jacobian)[0]
        bases = [column_space(p[1])[0] for p in parts]

        distance, df = _disagreement(drifts)
        for basis, (own, _, _) in zip(bases, parts, strict=True):
            distance, df = distance + np.sum((own @ basis) ** 2), df + basis.shape[1]
        distance -= np.sum((deviations @ shared) ** 2)
        common = (shared**2).sum(axis=1)
        leverage = np.concatenate([(basis**2).sum(axis=1) for basis in bases]) - common
        test = quadratic_test(
            max(distance, 0),
            df - shared.shape[1],
            kurtosis @ (leverage * (1 - common)) ** 2,
        )
        return ChiSquareTest(test.statistic, test.pvalue, test.df)

    @cached_property
    def within(self) -> Array:
        """The pooled moments' relative covariance, if the recordings were alike."""
        return self.moments.covariance_of_mean(self._covariances)

    def between(self) -> Spread:
        """Return what the differences between the recordings add to that."""
        moments, (ratios, mean) = self.moments, self._ratios
        errors = np.zeros((len(ratios), len(mean)))
        for row, own, share, ratio in zip(
            errors, moments.rows, moments.shares, ratios, strict=True
        ):
            row[own] = np.sqrt(share) * (ratio / mean[own] - 1)
        weights = whitener(self.within, moments.bank.fine_to_coarse)
        errors = errors @ weights.T
        # Chance alone gives each whitened moment a scatter of one less than its count.
        by_chance = np.bincount(np.concatenate(moments.rows)) - 1
        scatter = np.maximum((errors**2).sum(axis=0), 1e-300)
        errors *= np.sqrt(np.maximum(1 - by_chance / scatter, 0))
        between = np.linalg.solve(weights, errors.T)
        lengths = np.array([part.rough_dof[0] for part in moments.parts])
        factor, dof = _spread_terms(lengths / lengths.sum())
        return Spread(factor * between @ between.T, dof)


def _compared(done: Estimation, fit: Fit) -> tuple[Fit, ChiSquareTest]:
    moments = done.noise.conditions.moments
    if not isinstance(moments, PooledMoments):
        return fit, ChiSquareTest(0.0, np.nan, 0)
    drifts = [
        own.drift for own in map(coefficients_of, done.regressed) if own and own.drift
    ]
    comparison = Comparison(done.noise, moments)
    test = comparison.test(drifts)
    differ = test.pvalue < DEFAULT_ALPHA
    if differ:
        spread = comparison.between()
        fit = infer_noise(done, comparison.within + spread.covariance, spread)
    if drift := pooled_drift(drifts, differ):
        # The longest recording shows how well the noise's fit pins a slope's variance.
        longest = max(done.regressed, key=lambda own: own.rough.nobs)
        own = cast(Coefficients, coefficients_of(longest, fit.nudges()))
        fit = fit.with_coefficients(
            drift._replace(dof=min(drift.dof, own.dof[0])).alone()
        )
    return fit, test


@single_blas_thread()
def run_replicates(request: Request, sources: Mapping[Any, Source]) -> ReplicateRecord:
    """Fit one process to some recordings, and test whether they share it."""
    names = [recording(name) for name in sources] if len(sources) > 1 else []
    if names or any(map(harmonics_of, specify(request.process).kernels)):
        refuse_regression(request.process, "fit_replicates")
    done, fit = finish(estimate(request, list(sources.values()), names=names))
    fit, test = _compared(done, fit)
    shown = map(
        shown_step_one,
        done.series,
        (done.pilot or done).series,
        parts_of(fit.conditions.moments),
    )
    parts = {
        name: FitRecord(source, step_one, fit, known_bulk=True)
        for (name, source), step_one in zip(sources.items(), shown, strict=True)
    }
    return ReplicateRecord(parts, test)
