"""The sandwich covariance: a fit's Jacobian, and what that leaves unknown."""

import functools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.optimize.criterion import Criterion
from rgmwm.optimize.parameters import FREE_LIMIT

# For central differences: near the cube root of the machine precision.
_STEP = 1e-5
# Singular values of the unit-column Jacobian below this are differencing noise.
_RANK_TOLERANCE = 1e-6
# A free coordinate this large is within 1e-8 of its domain's edge.
EDGE = FREE_LIMIT - 3.5


@functools.cache
def _nudges(count: int) -> Array:
    return _STEP * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])


def _slopes(values: Array) -> Array:
    """Return the derivatives, given the values (rows) after `_nudges`."""
    count = len(values) // 2
    return (values[1 : count + 1] - values[count + 1 :]) / (2 * _STEP)


def column_space(matrix: Array) -> tuple[Array, Array, Array]:
    """Return a basis of the columns, a pseudo-inverse, and which columns it misses."""
    norms = np.sqrt((matrix * matrix).sum(axis=0))
    norms[norms == 0] = np.inf
    left, values, right = np.linalg.svd(matrix / norms, full_matrices=False)
    kept = slice(np.count_nonzero(values > _RANK_TOLERANCE))
    inverse = (right[kept].T / values[kept]) @ left[:, kept].T / norms[:, None]
    return left[:, kept], inverse, (right[kept] ** 2).sum(axis=0) < 1 - 1e-6


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """A criterion near ``params``. Arrays have one entry or column per parameter.

    Derivatives are by the free coordinates of the shapes, and by the scales.
    """

    criterion: Criterion
    params: Array

    @cached_property
    def coordinates(self) -> tuple[Array, Array]:
        free, scales = self.criterion.parameter_map.coordinates(self.params[None])
        return free[0], scales[0]

    @cached_property
    def _nudged(self) -> Array:
        free = self.coordinates[0]
        return free + _nudges(len(free))

    @cached_property
    def _columns(self) -> Array:
        return self.criterion.conditions.columns(self._nudged)

    @cached_property
    def expected(self) -> Array:
        expected = self.coordinates[1] @ self._columns[0]
        return np.maximum(expected, 1e-30 * self.criterion.conditions.observed.max())

    @property
    def residuals(self) -> Array:
        return self.criterion.conditions.observed - self.expected

    @cached_property
    def _shape_slopes(self) -> Array:
        return _slopes(self.coordinates[1] @ self._columns)

    @cached_property
    def on_boundary(self) -> Array:
        mapping, (free, scales) = self.criterion.parameter_map, self.coordinates
        at_edge = np.zeros(len(self.params), bool)
        off_domain = ~np.isfinite(self._shape_slopes).all(axis=1)
        at_edge[mapping.shape_positions] = (np.abs(free) > EDGE) | off_domain
        at_edge[mapping.scale_positions] = scales == 0
        for index, block in enumerate(mapping.blocks):
            at_edge[mapping.shape_positions[block]] &= scales[index] > 0
        return at_edge & mapping.is_free

    @cached_property
    def jacobian(self) -> Array:
        """The moments' derivatives; zero for held parameters and shapes at an edge."""
        mapping = self.criterion.parameter_map
        jacobian = np.zeros((len(self.expected), len(self.params)))
        inside = ~self.on_boundary[mapping.shape_positions]
        jacobian[:, mapping.shape_positions[inside]] = self._shape_slopes[inside].T
        jacobian[:, mapping.scale_positions] = self._columns[0].T
        jacobian[:, ~mapping.is_free] = 0
        return jacobian

    @cached_property
    def interior_jacobian(self) -> Array:
        """The columns along which the estimate is free to move both ways."""
        return self.jacobian[:, ~self.on_boundary]

    @cached_property
    def _solution(self) -> tuple[Array, Array, Array]:
        return column_space(self.criterion.weights @ self.jacobian)

    @property
    def whitened_basis(self) -> Array:
        """An orthonormal basis of the ways in which the whitened fit can move."""
        return self._solution[0]

    @cached_property
    def chain(self) -> Array:
        """The derivatives of the parameters, with scales left as they are."""
        mapping, chain = self.criterion.parameter_map, np.eye(len(self.params))
        slopes, own = _slopes(mapping.shapes(self._nudged)), mapping.shape_positions
        chain[own, own[:, None]] = np.where(np.isnan(slopes), 0, slopes)
        return chain

    @cached_property
    def response(self) -> Array:
        """How shapes and scales move with the whitened moments."""
        return self.chain @ self._solution[1]

    @cached_property
    def unidentified(self) -> Array:
        """The free parameters that some change in the others makes up for entirely."""
        mapping = self.criterion.parameter_map
        lost = self._solution[2] & mapping.is_free
        lost[mapping.shape_positions] &= ~self.on_boundary[mapping.shape_positions]
        return ((self.chain[:, lost] != 0).any(axis=1) | lost) & mapping.is_free

    def variance_along(self, slopes: Array, moment_covariance: Array) -> float:
        """Return the variance of a combination of the free coordinates and scales."""
        # In this order, the vast variances of parts that offset each other cancel.
        influence = slopes @ self._solution[1] @ self.criterion.weights
        return float(influence @ moment_covariance @ influence)

    def covariance(self, moment_covariance: Array) -> Array:
        """Return the sandwich covariance of the shapes and scales."""
        bread = self.response @ self.criterion.weights
        return bread @ moment_covariance @ bread.T
