"""The GMWM estimator under given weights. With diagonal ones it is the paper's."""

from rgmwm._typing import Array
from rgmwm.estimation.estimate import Estimate
from rgmwm.optimize.criterion import Criterion
from rgmwm.optimize.search import search


def fixed_weights(criterion: Criterion, starts: Array) -> Estimate:
    """Return the global minimum, trying ``starts`` besides the search's own."""
    return Estimate(criterion, search(criterion, starts)).polished().settled()
