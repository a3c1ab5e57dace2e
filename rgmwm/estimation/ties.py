"""Choose among fits that the data cannot tell apart.

An AR root and an MA root that nearly cancel can sit almost anywhere, and the lowest
objective puts them wherever they best fit the noise, usually by the unit circle. As
a pseudo-inverse does, this prefers the smallest coefficients among the tied fits.
"""

import numpy as np

from rgmwm._typing import Array
from rgmwm.estimation.criterion import Criterion
from rgmwm.estimation.descent import (
    Descent,
    Linearisation,
    descend,
    difference_points,
    jacobian,
)
from rgmwm.processes.parameter import FREE_LIMIT

# The 95 % point of chi-square with one degree of freedom.
TIED = 3.84
# The variance of a coefficient that is uniform between -1 and 1.
_PRIOR_VARIANCE = 1 / 3
# The penalty moves a well-identified coefficient by far less than this.
_MATERIAL = 0.1


def break_ties(criterion: Criterion, minima: Descent) -> Descent | None:
    """Return a fit with smaller coefficients that is tied with the best, if any."""
    space = criterion.space
    cancelling = [i for i, c in enumerate(space.components) if c._can_cancel]
    if not cancelling or not space.free_shapes.any():
        return None

    def coefficients(points: Array) -> Array:
        return np.hstack([space.shape(index, points) for index in cancelling])

    def linearise(points: Array, rows: Array) -> Linearisation:
        residuals, slopes = criterion.linearise(points)
        nudged = difference_points(points, space.free_shapes)
        sizes = coefficients(nudged.reshape(-1, points.shape[1]))
        sizes = sizes.reshape(*nudged.shape[:2], -1) / np.sqrt(_PRIOR_VARIANCE)
        return np.hstack([residuals, sizes[:, 0]]), np.dstack([slopes, jacobian(sizes)])

    small = minima.points[:1].copy()
    for index in cancelling:
        small[:, space.blocks[index]] = 0.05
    starts, bounds = np.vstack([minima.points, small]), (-FREE_LIMIT, FREE_LIMIT)
    shrunk = descend(linearise, starts, space.free_shapes, bounds, 1e-8, 100)
    best = [int(np.argmin(shrunk.costs))]
    point = shrunk.points[best]
    cost = criterion.concentrate(point)[1]
    moved = np.abs(coefficients(point) - coefficients(minima.points[:1])).max()
    if moved < _MATERIAL or cost[0] > minima.costs[0] + TIED:
        return None
    return Descent(point, cost, shrunk.converged[best])
