"""The default estimator: a pilot, then iterated GMM, or else the closest approach."""

import numpy as np

from rgmwm._typing import Array
from rgmwm.covariance.reference import plausible_sizes
from rgmwm.estimation.conditions import WaveletConditions
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.estimators.closest import closest
from rgmwm.estimation.estimators.iterated import iterated
from rgmwm.estimation.weighting import diagonal_weights
from rgmwm.optimize.criterion import Criterion
from rgmwm.optimize.ridge import break_ties
from rgmwm.optimize.search import search

# How many standard deviations a tie may lower a moment's logarithm.
_FURTHEST_FALL = 3


def _smallest_tied(best: Estimate) -> Estimate:
    """Return the tied fit with the smallest coefficients.

    An AR root and an MA root that nearly cancel can sit almost anywhere, as can a dip
    in the spectrum of a long autoregression. Noise puts them by the unit circle.
    """
    smaller = break_ties(best.criterion, best.minima)
    if smaller is None:
        return best
    tied = best.preferring(smaller)
    # Fixed weights charge little for taking an uncertain level all the way to zero.
    fall = np.log(best.sensitivity.expected / tied.sensitivity.expected)
    spread = np.sqrt(np.diag(best.distribution.relative_covariance))
    return tied if np.all(fall < _FURTHEST_FALL * spread) else best


def optimal(conditions: WaveletConditions, starts: Array) -> Estimate:
    """Return the optimally weighted estimate, trying ``starts`` as well."""
    moments = conditions.moments
    rough = Criterion(conditions, diagonal_weights(moments, plausible_sizes(moments)))
    pilot = Estimate(rough, search(rough, starts, thorough=False)).settled()
    best = iterated(pilot, starts)
    return closest(pilot, starts) if best is None else _smallest_tied(best)
