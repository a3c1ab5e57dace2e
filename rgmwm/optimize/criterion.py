"""The weighted distance between estimated and implied moments."""

from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy import linalg, optimize

from rgmwm._typing import Array
from rgmwm.optimize.descent import Linearisation, difference_points, jacobian
from rgmwm.optimize.parameters import ParameterMap


def nonnegative_least_squares(design: Array, target: Array, maxiter: int) -> Array:
    """Return the x >= 0 for which ``design @ x`` is closest to ``target``."""
    # Without more rows than columns, SciPy 1.15 can stop far from the minimum.
    if (spare := design.shape[1] + 1 - len(design)) > 0:
        design = np.pad(design, ((0, spare), (0, 0)))
        target = np.pad(target, (0, spare))
    return optimize.nnls(design, target, maxiter=maxiter)[0]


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
    factor = np.linalg.cholesky((covariance / (sd[:, None] * sd))[order][:, order])
    inverse = linalg.lapack.dtrtri(np.asarray_chkfinite(factor), lower=True)[0]
    return inverse[back][:, back] / sd


def _lengths(vectors: Array) -> Array:
    """Return the lengths along the last axis, kept above zero."""
    return np.maximum(np.sqrt((vectors * vectors).sum(axis=-1)), 1e-300)


def _nonnegative(units: Array, targets: Array) -> Array:
    """Solve a batch of non-negative least squares problems, on unit vectors (rows)."""
    if units.shape[1] <= 1:
        return np.maximum(units @ targets[..., None], 0)[..., 0]
    sizes = _lengths(targets)[:, None]
    problems = zip(units, targets / sizes, strict=True)
    return sizes * [nonnegative_least_squares(a.T, b, 500) for a, b in problems]


def _projected(vectors: Array, units: Array) -> Array:
    """Return the part of each vector in the span of some unit or zero vectors."""
    products = units @ vectors.transpose(0, 2, 1)
    if units.shape[1] > 1:
        gram = units @ units.transpose(0, 2, 1) + 1e-13 * np.eye(units.shape[1])
        products = np.linalg.solve(gram, products)
    return products.transpose(0, 2, 1) @ units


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
        valid = np.abs(columns).max(axis=(1, 2)) < 1e150
        if not valid.all():
            columns = np.where(valid[:, None, None], columns, 0)
        free_columns = columns.compress(mapping.free_scales, axis=1)
        norms = _lengths(free_columns)
        units = free_columns / norms[..., None]
        rest = targets - mapping.fixed_scales @ columns
        solution = _nonnegative(units, rest)
        scales = mapping.fixed_scales[None].repeat(len(columns), axis=0)
        scales[:, mapping.free_scales] = solution / norms
        residuals = (solution[:, None] @ units)[:, 0] - rest
        # With every scale at zero there is no process, and no covariance.
        residuals[~(valid & scales.any(axis=1))] = np.inf
        return scales, residuals, units * (solution > 0)[..., None]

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
        return residuals, slopes - _projected(slopes, used)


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
