"""The default estimator: a pilot, then iterated GMM, or else the closest approach."""

from dataclasses import replace

from rgmwm._typing import Array
from rgmwm.covariance.reference import plausible_sizes
from rgmwm.estimation.conditions import WaveletConditions
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.estimators.closest import closest
from rgmwm.estimation.estimators.iterated import iterated
from rgmwm.estimation.ties import polynomial_terms, settle_ties
from rgmwm.estimation.weighting import diagonal_weights
from rgmwm.optimize.criterion import Criterion
from rgmwm.optimize.search import search
from rgmwm.whitening.likelihood import Likelihood


def _likelier(
    nearest: Estimate, rejected: Estimate, likelihood: Likelihood | None
) -> Estimate:
    """Choose between two fits of a wrong model, neither of which the J-test takes.

    A lone ARMA is there to predict, which the likelihood judges. A sum is there to
    follow the curve, whose coarse levels the likelihood of windows does not see.
    """
    spec = nearest.spec
    is_arma = (
        len(polynomial_terms(spec)) == sum(term.is_random for term in spec.terms) == 1
    )
    if likelihood is None or rejected.covariance is None or not is_arma:
        return nearest
    if likelihood.at(rejected.spec) <= likelihood.at(spec):
        return nearest
    covariance = rejected.covariance.with_misfit_of(rejected.sensitivity)
    return replace(rejected, covariance=covariance, is_approximate=True)


def optimal(
    conditions: WaveletConditions, starts: Array, likelihood: Likelihood | None = None
) -> Estimate:
    """Return the optimally weighted estimate, trying ``starts`` as well."""
    moments = conditions.moments
    rough = Criterion(conditions, diagonal_weights(moments, plausible_sizes(moments)))
    pilot = Estimate(rough, search(rough, starts, thorough=False)).settled()
    best, passes = iterated(pilot, starts)
    if not passes:
        best = _likelier(closest(pilot, starts), best, likelihood)
    return settle_ties(best, likelihood)
