"""The GMWM estimator as a plain function: search, reweight, and search again."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.estimation.allowance import Uncertainty, level_guard
from rgmwm.estimation.criterion import Criterion, whitener
from rgmwm.estimation.descent import Descent
from rgmwm.estimation.search import distinct, refine, search
from rgmwm.estimation.sensitivity import Sensitivity
from rgmwm.estimation.space import Space
from rgmwm.estimation.ties import break_ties, differ, with_ridge
from rgmwm.estimation.weighting import diagonal_weights
from rgmwm.variance.law import MomentLaw
from rgmwm.variance.moments import Moments
from rgmwm.variance.reference import plausible_sizes, reference_process

_MAX_REWEIGHTS = 7
# No reweighting rescues a model whose J statistic is this many times too large.
_BEYOND_RESCUE = 5
# How far the correlations are shrunk towards zero for a model that is wrong.
_SHRINK = 0.75
_MAX_CORRECTIONS = 20
# How many standard deviations a tie may lower a moment's logarithm.
_FURTHEST_FALL = 3


@dataclass(frozen=True, eq=False)
class Estimate:
    """A criterion's local minima, the chosen one first.

    Only an optimally weighted estimate has the ``uncertainty`` behind its weights.
    """

    criterion: Criterion
    minima: Descent
    uncertainty: Uncertainty | None = None
    is_approximate: bool = False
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
        return Estimate(criterion, minima, self.uncertainty)

    def polished(self) -> "Estimate":
        """Return the estimate with its best minimum located to full precision."""
        best = refine(self.criterion, self.minima.points[:1])
        rest = Descent(*(part[1:] for part in self.minima))
        return replace(self, minima=distinct(self.criterion, best, rest))

    def preferring(self, tied: Descent) -> "Estimate":
        """Return the estimate moved to a point with smaller coefficients."""
        parts = zip(tied, self.minima, strict=True)
        minima = Descent(*map(np.concatenate, parts))
        return replace(self, minima=minima, tie_broken=True)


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


def _weighted_by(uncertainty: Uncertainty, estimate: Estimate) -> Criterion | None:
    """Return the criterion for a covariance, unless it favours no process at all."""
    weights = whitener(uncertainty.covariance, estimate.criterion.moments)
    criterion = replace(estimate.corrected(with_bias=True), weights=weights)
    point = estimate.sensitivity.coordinates[0][None]
    return criterion if criterion.concentrate(point)[1][0] < np.inf else None


def _efficient(pilot: Estimate, starts: Array) -> Estimate | None:
    """Weight by the model's covariance, until it is that of the estimate it gives.

    Returns None if the model is plainly wrong, since its covariance then is too.
    """
    # The pilot is rough, and must not be held to correlations that only it implies.
    used = Uncertainty.under(pilot.law).admitting(pilot.sensitivity)
    criterion = _weighted_by(used, pilot)
    if criterion is None:
        return None
    current = Estimate(
        criterion, search(criterion, np.vstack([starts, pilot.minima.points]))
    )
    used, tried = Uncertainty.under(current.law), []
    for done in range(_MAX_REWEIGHTS):
        criterion = _weighted_by(used, current)
        if criterion is None:
            break
        current = _settle(current.refined(criterion).polished())
        implied = Uncertainty.under(current.law)
        tried.append(
            (implied.excess(current.sensitivity), replace(current, uncertainty=implied))
        )
        change = np.log(np.diag(implied.covariance) / np.diag(used.covariance))
        if np.abs(change).max() < 0.25:
            tried = tried[-1:]
            break
        if done > 1 and min(excess for excess, _ in tried) > _BEYOND_RESCUE:
            break
        # Going only half way stops the weights from swinging between two minima.
        used = used.halfway_to(implied)
    # With no fixed point, take the estimate that its own covariance suits best.
    excess, best = min(tried, key=lambda pair: pair[0], default=(np.inf, pilot))
    return best if excess <= 1 else None


def _approximate(pilot: Estimate, starts: Array) -> Estimate:
    """Fit a wrong model as closely as it goes, under weights that the data set.

    On a long series every model is wrong. Exact weights would then trade large errors
    at coarse levels for trivial gains at fine ones, so a misfit is allowed for.
    """
    moments, current = pilot.criterion.moments, pilot
    reference = MomentLaw(reference_process(moments), moments)
    relative = reference.relative_covariance
    # Under full correlations, a fit that must miss would miss all on one side.
    relative = (1 - _SHRINK) * relative + _SHRINK * np.diag(np.diag(relative))
    observed = sizes = plausible_sizes(moments)
    misfit = None
    for done in range(_MAX_REWEIGHTS):
        # Under these sizes the iteration minimises the squared log ratios.
        ratio = np.log(np.clip(current.sensitivity.expected / observed, 1e-3, 1e3))
        previous, sizes = (
            sizes,
            observed * np.sqrt(np.exp(ratio) * special.exprel(ratio)),
        )
        sizes = np.sqrt(sizes * previous) if done else sizes
        used = Uncertainty(
            relative * np.outer(sizes, sizes), sizes, level_guard(current.law)
        )
        needed = used.admitting(current.sensitivity).misfit
        settled = misfit is not None and abs(needed - misfit) <= 0.2 * misfit
        misfit = needed if misfit is None else (misfit + needed) / 2
        used = replace(used, misfit=misfit)
        weights = whitener(used.covariance, moments)
        criterion = replace(current.corrected(with_bias=True), weights=weights)
        # Free coefficients would buy a slightly closer fit with holes in the spectrum.
        criterion = with_ridge(criterion)
        if done:
            current = _settle(current.refined(criterion).polished())
        else:
            current = minimise(criterion, np.vstack([starts, current.minima.points]))
        if settled and np.abs(np.log(sizes / previous)).max() < 0.1:
            break
    closest = current.refined(with_ridge(current.criterion, wanted=False)).polished()
    closest = replace(closest, uncertainty=used, is_approximate=True)
    if differ(closest.criterion.space, current.minima, closest.minima):
        return closest.preferring(Descent(*(part[:1] for part in current.minima)))
    return closest


def _smallest_tied(best: Estimate) -> Estimate:
    """Return the tied fit with the smallest coefficients."""
    smaller = break_ties(best.criterion, best.minima)
    if smaller is None:
        return best
    tied = best.preferring(smaller)
    # Fixed weights charge little for taking an uncertain level all the way to zero.
    fall = np.log(best.sensitivity.expected / tied.sensitivity.expected)
    spread = np.sqrt(np.diag(best.law.relative_covariance))
    return tied if np.all(fall < _FURTHEST_FALL * spread) else best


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
    rough = diagonal_weights(moments, plausible_sizes(moments))
    criterion = Criterion.plain(space, moments, rough)
    pilot = _settle(Estimate(criterion, search(criterion, starts, thorough=False)))
    best = _efficient(pilot, starts)
    return _approximate(pilot, starts) if best is None else _smallest_tied(best)
