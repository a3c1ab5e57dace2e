"""Iterated GMM: weights from the model's own covariance of the moments."""

from dataclasses import replace

import numpy as np

from rgmwm._typing import Array
from rgmwm.estimation.estimate import (
    BEYOND_RESCUE,
    MAX_UPDATES,
    Estimate,
)
from rgmwm.estimation.moment_covariance import MomentCovariance
from rgmwm.optimize.criterion import Criterion
from rgmwm.optimize.search import search

# Weights whose log variances are this near the optimal ones lose no efficiency.
SAME_WEIGHTS = 0.25


def _usable(estimate: Estimate, covariance: MomentCovariance) -> Criterion | None:
    """Return the criterion for a covariance, unless it favours no process at all."""
    criterion = estimate.weighted_by(covariance)
    point = estimate.sensitivity.coordinates[0][None]
    return criterion if criterion.concentrate(point)[1][0] < np.inf else None


def _updated(current: Estimate) -> tuple[float, Estimate]:
    """Return the fixed point from a start, after its J over the value that rejects."""
    used, tried = current.own_covariance(), [(np.inf, current)]
    for done in range(MAX_UPDATES):
        criterion = _usable(current, used)
        if criterion is None:
            break
        current = current.refined(criterion).polished().settled()
        implied = current.own_covariance()
        rejection = (
            np.inf if current.is_absurd else implied.rejection(current.sensitivity)
        )
        tried.append((rejection, replace(current, covariance=implied)))
        change = np.log(np.diag(implied.total) / np.diag(used.total))
        if np.abs(change).max() < SAME_WEIGHTS:
            return tried[-1]
        if done > 1 and min(rejection for rejection, _ in tried) > BEYOND_RESCUE:
            break
        # Going only half way stops the weights from swinging between two minima.
        used = used.halfway_to(implied)
    # With no fixed point, take the estimate that its own covariance suits best.
    return min(tried, key=lambda pair: pair[0])


def iterated(pilot: Estimate, starts: Array) -> Estimate | None:
    """Weight by the model's covariance, until it is that of the estimate it gives.

    Returns None if the model is plainly wrong, since its covariance then is too.
    """
    # The pilot is rough, and must not be held to correlations that only it implies.
    used = pilot.own_covariance().with_misfit_of(pilot.sensitivity)
    criterion = _usable(pilot, used)
    if criterion is None:
        return None
    starts = np.vstack([starts, pilot.minima.points])
    rejection, best = _updated(Estimate(criterion, search(criterion, starts)))
    # Roots that cancel on the unit circle may fit, but their covariance is absurd.
    if rejection == np.inf and not used.misfit:
        rejection, best = _updated(pilot)
    return best if rejection <= 1 else None
