"""The weighted distance between estimated and implied moments."""

from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy import linalg, optimize

from rgmwm._typing import Array
from rgmwm.optimize.descent import Linearisation, difference_points, jacobian
from rgmwm.optimize.parameter_map import ParameterMap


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
    sd = np.sqrt(np.diag(covariance))
    factor = np.linalg.cholesky((covariance / np.outer(sd, sd))[np.ix_(order, order)])
    inverse = linalg.solve_triangular(factor, np.eye(len(sd)), lower=True)
    back = np.argsort(order)
    return inverse[np.ix_(back, back)] / sd


def _nonnegative(design: Array, target: Array) -> Array:
    """Solve a batch of non-negative least squares problems."""
    solution = np.zeros((len(design), design.shape[2]))
    for row in range(len(design) if design.shape[2] > 1 else 0):
        solution[row] = optimize.nnls(design[row], target[row], maxiter=500)[0]
    if design.shape[2] == 1:
        solution[:] = np.maximum(np.einsum("bmc,bm->bc", design, target), 0)
    return solution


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

    @property
    def parameter_map(self) -> ParameterMap:
        return self.conditions.parameter_map

    @cached_property
    def target(self) -> Array:
        return self.weights @ self.conditions.observed

    def expected(self, free: Array, scales: Array) -> Array:
        return np.einsum("bc,bcm->bm", scales, self.conditions.columns(free))

    def _whitened(self, free: Array) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            return self.conditions.columns(free) @ self.weights.T

    def _project(self, columns: Array, targets: Array) -> tuple[Array, Array, Array]:
        """Return the best scales, their residuals, and the unit columns in use."""
        mapping = self.parameter_map
        valid = np.all(np.abs(columns) < 1e150, axis=(1, 2))
        columns = np.where(valid[:, None, None], columns, 0)
        norms = np.maximum(
            np.linalg.norm(columns[:, mapping.free_scales], axis=2), 1e-300
        )
        design = columns[:, mapping.free_scales].transpose(0, 2, 1) / norms[:, None]
        rest = targets - mapping.fixed_scales @ columns
        size = np.maximum(np.linalg.norm(rest, axis=1, keepdims=True), 1e-300)
        solution = _nonnegative(design, rest / size) * size
        scales = np.tile(mapping.fixed_scales, (len(columns), 1))
        scales[:, mapping.free_scales] = solution / norms
        residuals = np.einsum("bmc,bc->bm", design, solution) - rest
        # With every scale at zero there is no process, and no covariance.
        residuals[~(valid & scales.any(axis=1))] = np.inf
        return scales, residuals, design * (solution > 0)[:, None]

    def concentrate(
        self, free: Array, targets: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the best scales for each row of shapes, and the objective there."""
        targets = self.target if targets is None else targets
        scales, residuals, _ = self._project(self._whitened(free), targets)
        return scales, (residuals**2).sum(axis=1)

    def linearise(self, free: Array, targets: Array | None = None) -> Linearisation:
        """Return residuals and their derivatives, with the scales solved out.

        This is variable projection with Kaufman's Jacobian.
        """
        targets = self.target if targets is None else targets
        points = difference_points(free, self.parameter_map.free_shapes)
        columns = self._whitened(points.reshape(-1, free.shape[1]))
        columns = columns.reshape(*points.shape[:2], *columns.shape[1:])
        scales, residuals, used = self._project(columns[:, 0], targets)
        slopes = jacobian(np.einsum("bc,bkcm->bkm", scales, columns))
        gram = used.transpose(0, 2, 1) @ used + 1e-13 * np.eye(used.shape[2])
        absorbed = used @ np.linalg.solve(gram, (slopes @ used).transpose(0, 2, 1))
        return residuals, slopes - absorbed.transpose(0, 2, 1)
