"""The default estimator: a pilot, then iterated GMM, or else the closest approach."""

from rgmwm._typing import Array
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.estimators.closest import closest
from rgmwm.estimation.estimators.iterated import iterated
from rgmwm.estimation.ties import settle_ties
from rgmwm.estimation.variance_conditions import Variances
from rgmwm.estimation.weighting import diagonal_weights
from rgmwm.optimize.criterion import Criterion
from rgmwm.optimize.search import search
from rgmwm.whitening.likelihood import Likelihood


def optimal(
    conditions: Variances, starts: Array, likelihood: Likelihood | None = None
) -> Estimate[Variances]:
    """Return the optimally weighted estimate, trying ``starts`` as well."""
    sizes = conditions.plausible_sizes()
    rough = Criterion(conditions, diagonal_weights(conditions, sizes))
    pilot = Estimate(rough, search(rough, starts, thorough=False)).settled()
    return settle_ties(iterated(pilot, starts) or closest(pilot, starts), likelihood)
