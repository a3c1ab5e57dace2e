"""A penalty on coefficients that may offset each other, to choose among tied fits.

The lowest objective puts such coefficients wherever they best fit the noise. As a
pseudo-inverse does, this prefers the smallest among the fits that are about as good.
"""

from dataclasses import dataclass

import numpy as np

from rgmwm._typing import Array
from rgmwm.optimize.criterion import Criterion
from rgmwm.optimize.descent import Descent, Linearisation, difference_points, jacobian
from rgmwm.optimize.parameters import ParameterMap
from rgmwm.optimize.search import distinct, refine

# The variance of a coefficient that is uniform between -1 and 1.
_PRIOR_VARIANCE = 1 / 3
# The penalty moves a well-identified coefficient by far less than this.
MATERIAL = 0.1


def offsetting(mapping: ParameterMap) -> list[int]:
    """Return the components whose coefficients may offset each other."""
    return [i for i, domain in enumerate(mapping.domains) if domain.can_cancel]


def _coefficients(mapping: ParameterMap, points: Array) -> Array:
    shapes = [mapping.shape(index, points) for index in offsetting(mapping)]
    return np.concatenate([points[:, :0], *shapes], axis=1)


@dataclass(frozen=True, eq=False)
class _Ridge(Criterion):
    """The objective plus a penalty on coefficients that may offset each other."""

    def _sizes(self, free: Array) -> Array:
        return _coefficients(self.parameter_map, free) / _PRIOR_VARIANCE**0.5

    def concentrate(
        self, free: Array, targets: Array | None = None
    ) -> tuple[Array, Array]:
        scales, costs = super().concentrate(free, targets)
        return scales, costs + np.nansum(self._sizes(free) ** 2, axis=1)

    def linearise(self, free: Array, targets: Array | None = None) -> Linearisation:
        nudged = difference_points(free, self.parameter_map.free_shapes)
        _, residuals, slopes = self._project(nudged, targets)
        sizes = self._sizes(nudged.reshape(-1, free.shape[1]))
        sizes = sizes.reshape(*nudged.shape[:2], -1)
        return (
            np.concatenate([residuals, sizes[:, 0]], axis=1),
            np.concatenate([slopes, jacobian(sizes)], axis=2),
        )


def with_ridge(criterion: Criterion) -> Criterion:
    """Return the criterion with the penalty, if it has any use."""
    kind = _Ridge if offsetting(criterion.parameter_map) else Criterion
    return kind(criterion.conditions, criterion.weights)


def differ(mapping: ParameterMap, first: Descent, second: Descent) -> bool:
    """Whether the penalty has moved the best coefficients enough to matter."""
    ends = [_coefficients(mapping, minima.points[:1]) for minima in (first, second)]
    return bool(np.abs(ends[0] - ends[1]).max(initial=0) >= MATERIAL)


def near_white(mapping: ParameterMap, points: Array) -> Array:
    """Return the first of some points, with any roots that may cancel near zero."""
    small = points[:1].copy()
    for index in offsetting(mapping):
        small[:, mapping.blocks[index]] = 0.05
    return small


def shrunk(criterion: Criterion, minima: Descent) -> Array:
    """Return the minima under the penalty, found from these and from near zero."""
    ridge = with_ridge(criterion)
    small = near_white(criterion.parameter_map, minima.points)
    found = refine(ridge, np.vstack([minima.points, small]), rough=True)
    return distinct(ridge, found).points
