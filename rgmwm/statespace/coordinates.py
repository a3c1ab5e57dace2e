"""Coordinates in which a likelihood is about round, whatever the data's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.optimize.parameters import FREE_LIMIT, ParameterMap

# A variance of zero is a stationary point of its root, so a search starts beside it.
_LEAST_ROOT = 0.03


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Maps the real line onto some coefficients, followed by a process's parameters.

    Attributes
    ----------
    mapping : ParameterMap
        The process's.
    centre, units : ndarray
        Values for all the parameters, and a large change in each.
    linear : ndarray of int
        Where the free coefficients are, a drift included.
    correlations : ndarray
        Theirs.
    """

    mapping: ParameterMap
    centre: Array
    units: Array
    linear: Array
    correlations: Array

    @cached_property
    def _root(self) -> Array:
        values, axes = np.linalg.eigh(self.correlations)
        return axes * np.sqrt(np.maximum(values, 1e-15))

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        """Those of the shapes, and of the free scales that are not linear."""
        mapping = self.mapping
        first = len(self.centre) - len(mapping.parameters)
        scales = first + mapping.scale_positions[mapping.free_scales]
        return first + mapping.shape_positions, np.setdiff1d(scales, self.linear)

    def params(self, point: Array) -> Array:
        mapping, (shapes, scales), linear = self.mapping, self._places, self.linear
        params = np.array(point, float)
        free = np.clip(params[None, shapes], -FREE_LIMIT, FREE_LIMIT)
        params[shapes] = mapping.shapes(free)[0]
        params[scales] = self.units[scales] * params[scales] ** 2
        moves = self.units[linear] * (self._root @ params[linear])
        params[linear] = self.centre[linear] + moves
        return params

    def point(self, params: Array) -> Array:
        """Invert `params`."""
        (shapes, scales), linear = self._places, self.linear
        point = np.array(params, float)
        own = point[None, -len(self.mapping.parameters) :]
        point[shapes] = self.mapping.coordinates(own)[0][0]
        point[scales] = np.sqrt(point[scales] / self.units[scales])
        moves = (point[linear] - self.centre[linear]) / self.units[linear]
        point[linear] = np.linalg.solve(self._root, moves)
        return point

    def inside(self, params: Array, nobs: int) -> Array:
        """Return parameters from which a search can move every way.

        The likelihood is flat in a root within a few times 1 / T of the unit circle.
        """
        farthest = max(np.log(nobs / 2) / 2, 1.0)
        point, (shapes, scales) = self.point(params), self._places
        point[shapes] = np.clip(point[shapes], -farthest, farthest)
        point[scales] = np.maximum(point[scales], _LEAST_ROOT)
        return self.params(point)

    def is_near_a_bound(self, params: Array, nobs: int) -> bool:
        shapes = self._places[0]
        return not np.allclose(
            self.inside(params, nobs)[shapes], params[shapes], 1e-6, 0
        )
