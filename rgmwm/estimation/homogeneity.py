"""Test whether recordings share their parameters, and measure how far they do not."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from rgmwm._typing import Array
from rgmwm.covariance.pooled import PooledDistribution
from rgmwm.covariance.reference import reference_process
from rgmwm.estimation.conditions import WaveletConditions
from rgmwm.estimation.drift import Drift
from rgmwm.estimation.estimate import Estimate
from rgmwm.inference.j_test import ChiSquareTest, quadratic_test, squares_kurtosis
from rgmwm.inference.sandwich import column_space
from rgmwm.inference.spread import Spread
from rgmwm.optimize.criterion import whitener
from rgmwm.variance.pooled import PooledMoments
from rgmwm.wavelets.bank import independent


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
