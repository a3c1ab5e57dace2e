"""The GMWM estimator as a plain function: search, reweight, and search again."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.estimation.criterion import Criterion, whitener
from rgmwm.estimation.descent import Descent
from rgmwm.estimation.search import distinct, refine, search
from rgmwm.estimation.sensitivity import Sensitivity
from rgmwm.estimation.space import Space
from rgmwm.estimation.ties import break_ties
from rgmwm.estimation.weighting import Allowance, allowance, diagonal_weights
from rgmwm.variance.law import MomentLaw
from rgmwm.variance.moments import Moments
from rgmwm.variance.reference import plausible_sizes

_MAX_REWEIGHTS = 8
_MAX_CORRECTIONS = 20


@dataclass(frozen=True, eq=False)
class Estimate:
    """A criterion's local minima, the chosen one first.

    Only an optimally weighted estimate has an ``allowance``.
    """

    criterion: Criterion
    minima: Descent
    allowance: Allowance | None = None
    tie_broken: bool = False

    @cached_property
    def all_params(self) -> Array:
        scales = self.criterion.concentrate(self.minima.points)[0]
        return self.criterion.space.params(self.minima.points, scales)

    @property
    def params(self) -> Array:
        return self.all_params[0]

    @cached_property
    def law(self) -> MomentLaw:
        process = self.criterion.space.process._with_params(self.params)
        return MomentLaw(process, self.criterion.moments)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        return Sensitivity(self.criterion, self.params)

    def corrected(self, with_bias: bool) -> Criterion:
        """Return the criterion with the moments' mean taken at this estimate."""
        criterion = replace(self.criterion, gains=self.law.gains)
        return replace(criterion, bias=self.law.bias) if with_bias else criterion

    def refined(self, criterion: Criterion) -> "Estimate":
        """Return the minima, roughly located again under a similar criterion."""
        starts = criterion.space.coordinates(self.all_params)[0]
        minima = distinct(criterion, refine(criterion, starts, rough=True))
        return Estimate(criterion, minima, self.allowance)

    def polished(self) -> "Estimate":
        """Return the estimate with its best minimum located to full precision."""
        best = refine(self.criterion, self.minima.points[:1])
        rest = Descent(*(part[1:] for part in self.minima))
        return replace(self, minima=distinct(self.criterion, best, rest))


def _settle(estimate: Estimate) -> Estimate:
    """Iterate until the robust limit is taken at the estimate that it gives."""
    for _ in range(0 if estimate.law.is_linear else _MAX_CORRECTIONS):
        moved = estimate.refined(estimate.corrected(with_bias=False)).polished()
        change = moved.sensitivity.expected - estimate.sensitivity.expected
        weights, target = moved.criterion.weights, moved.criterion.target
        estimate = moved
        limit = 1e-4 * moved.minima.costs[0] + 1e-18 * (target @ target)
        if np.sum((weights @ change) ** 2) <= limit:
            break
    return estimate


def minimise(criterion: Criterion, starts: Array) -> Estimate:
    """Return the global minimum under the criterion's own weights."""
    return _settle(Estimate(criterion, search(criterion, starts)).polished())


def _reweighted(estimate: Estimate, covariance: Array) -> tuple[Criterion, Allowance]:
    criterion = estimate.corrected(with_bias=True)
    extra = allowance(estimate.law, covariance, Sensitivity(criterion, estimate.params))
    total, point = extra.added_to(covariance), estimate.sensitivity.coordinates[0]
    full = replace(criterion, weights=whitener(total, criterion.moments))
    if full.concentrate(point[None])[1][0] < np.inf:
        return full, extra
    # Correlations taken from a very poor fit can favour having no process at all.
    return replace(criterion, weights=np.diag(np.diag(total) ** -0.5)), extra


def _optimal(space: Space, moments: Moments, starts: Array) -> Estimate:
    """Weight by the model's covariance, until it is that of the estimate it gives."""
    pilot = diagonal_weights(moments, plausible_sizes(moments))
    criterion = Criterion.plain(space, moments, pilot)
    current = _settle(Estimate(criterion, search(criterion, starts, thorough=False)))
    covariance = current.law.covariance
    criterion, extra = _reweighted(current, covariance)
    starts = np.vstack([starts, current.minima.points])
    current = Estimate(criterion, search(criterion, starts), extra)
    for done in range(1, _MAX_REWEIGHTS):
        # Averaging stops the weights from swinging between two minima.
        share = 1.0 if done == 1 else 0.5
        covariance = (1 - share) * covariance + share * current.law.covariance
        criterion, extra = _reweighted(current, covariance)
        current = _settle(
            replace(current.refined(criterion), allowance=extra).polished()
        )
        used, implied = (
            extra.added_to(c) for c in (covariance, current.law.covariance)
        )
        consistent = np.abs(np.log(np.diag(implied) / np.diag(used))).max() < 0.25
        if consistent and (done > 1 or not extra.misfit):
            break
    return current


def estimate(
    space: Space, moments: Moments, weights: Array | None, starts: Array
) -> Estimate:
    """Minimise the GMWM objective.

    Parameters
    ----------
    space : Space
    moments : Moments
    weights : ndarray or None
        The root of the weighting matrix. None starts from diagonal, data-based
        weights and then takes the inverse of the model's covariance.
    starts : ndarray
        Free coordinates to try besides the search's own.
    """
    if weights is not None:
        return minimise(Criterion.plain(space, moments, weights), starts)
    current = _optimal(space, moments, starts)
    smaller = break_ties(current.criterion, current.minima)
    if smaller is None:
        return current
    parts = zip(smaller, current.minima, strict=True)
    return replace(
        current, minima=Descent(*map(np.concatenate, parts)), tie_broken=True
    )
