"""The weighted distance between estimated and implied moments."""

from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy.linalg import lapack

from rgmwm._typing import Array
from rgmwm.optimize.descent import Linearisation, difference_points
from rgmwm.optimize.parameters import ParameterMap
from rgmwm.optimize.projection import project


class MomentConditions(Protocol):
    """All that the optimiser and the inference know of a problem.

    The moments' expected values are a sum of components, each linear in its scale.
    """

    @property
    def parameter_map(self) -> ParameterMap: ...

    @property
    def observed(self) -> Array:
        """The estimated moments, which are positive."""

    @property
    def order(self) -> Array:
        """Their positions, from the best determined to the most skewed."""

    @property
    def tested(self) -> Array:
        """Marks those that count in the J-test: none is a function of the others."""

    def columns(self, free: Array) -> Array:
        """Return expected moments at unit scale, by candidate and component."""

    def start_shapes(self) -> list[Array]:
        """Return for each component the shapes (rows) from which to search."""


Conditions = TypeVar("Conditions", bound=MomentConditions)


def whitener(covariance: Array, order: Array) -> Array:
    """Return W with W @ covariance @ W.T = I.

    Row j is the part of moment j that those before it in ``order`` do not predict,
    which keeps the skewed moments out of the other rows.
    """
    sd, back = np.sqrt(covariance.diagonal()), order.argsort()
    correlations = (covariance / (sd[:, None] * sd)).take(order, 0).take(order, 1)
    factor, fault = lapack.dpotrf(correlations, lower=True)
    if fault or not factor[-1, -1] > 0:
        raise np.linalg.LinAlgError("The moments' covariance is not positive definite.")
    return lapack.dtrtri(factor, lower=True)[0].take(back, 0).take(back, 1) / sd


@dataclass(frozen=True, eq=False)
class Criterion(Generic[Conditions]):
    """The objective ``|weights @ (observed - expected)|**2``.

    Attributes
    ----------
    conditions : MomentConditions
    weights : ndarray
        A square root of the weighting matrix.
    """

    conditions: Conditions
    weights: Array

    @cached_property
    def parameter_map(self) -> ParameterMap:
        return self.conditions.parameter_map

    @cached_property
    def target(self) -> Array:
        return self.weights @ self.conditions.observed

    def expected(self, free: Array, scales: Array) -> Array:
        return (scales[:, None] @ self.conditions.columns(free))[:, 0]

    def _project(
        self, points: Array, targets: Array | None
    ) -> tuple[Array, Array, Array]:
        mapping, (count, nudges, size) = self.parameter_map, points.shape
        columns = self.conditions.columns(points.reshape(count * nudges, size))
        return project(
            columns.reshape(count, nudges, *columns.shape[1:]),
            self.weights,
            self.target if targets is None else targets,
            mapping.free_scales,
            mapping.fixed_scales,
        )

    def concentrate(
        self, free: Array, targets: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the best scales for each row of shapes, and the objective there."""
        scales, residuals, _ = self._project(free[:, None], targets)
        return scales, (residuals**2).sum(axis=1)

    def linearise(self, free: Array, targets: Array | None = None) -> Linearisation:
        """Return residuals and their derivatives, with the scales solved out.

        This is variable projection with Kaufman's Jacobian.
        """
        points = difference_points(free, self.parameter_map.free_shapes)
        return self._project(points, targets)[1:]


@dataclass(frozen=True, eq=False)
class Summed(Criterion):
    """A first criterion and some ``others``. Their scales come side by side."""

    others: tuple[Criterion, ...] = ()

    def concentrate(
        self, free: Array, targets: Array | None = None
    ) -> tuple[Array, Array]:
        parts = [super().concentrate(free, targets)]
        scales, costs = zip(
            *parts, *(o.concentrate(free) for o in self.others), strict=True
        )
        return np.hstack(scales), np.sum(costs, axis=0)

    def linearise(self, free: Array, targets: Array | None = None) -> Linearisation:
        parts = [super().linearise(free, targets)]
        residuals, slopes = zip(
            *parts, *(o.linearise(free) for o in self.others), strict=True
        )
        return np.hstack(residuals), np.dstack(slopes)
