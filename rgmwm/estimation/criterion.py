"""The weighted distance between estimated and implied moments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from rgmwm._typing import Array
from rgmwm.estimation.descent import Linearisation, difference_points, jacobian
from rgmwm.estimation.space import Space
from rgmwm.variance.moments import Moments


def whitener(covariance: Array, moments: Moments) -> Array:
    """Return W with W @ covariance @ W.T = I.

    Row j is the part of moment j that the finer moments do not predict, which keeps
    the skewed coarse levels out of the other rows.
    """
    order = moments.bank.fine_to_coarse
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
class Criterion:
    """The objective ``|weights @ (estimated - expected)|**2``.

    Attributes
    ----------
    space : Space
    moments : Moments
    weights : ndarray
        A square root of the weighting matrix.
    bias, gains : ndarray
        As in `MomentLaw`, at a recent estimate.
    """

    space: Space
    moments: Moments
    weights: Array
    bias: Array
    gains: Array

    @classmethod
    def plain(cls, space: Space, moments: Moments, weights: Array) -> "Criterion":
        """Return the criterion that takes each estimate as unbiased."""
        ones = np.ones((len(space.components), len(moments.bank)))
        return cls(space, moments, weights, ones[0], ones)

    @cached_property
    def target(self) -> Array:
        return self.weights @ self.moments.values

    def columns(self, free: Array) -> Array:
        """Return the expected moments of each component at unit scale."""
        unit = self.space.unit_variances(self.moments.bank, free)
        with np.errstate(invalid="ignore", over="ignore"):
            leaked = unit @ self.moments.leakage.T if self.moments.gap_share else 0
            return self.bias * (unit * self.gains + leaked)

    def expected(self, free: Array, scales: Array) -> Array:
        return np.einsum("bc,bcm->bm", scales, self.columns(free))

    def _whitened(self, free: Array) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            return self.columns(free) @ self.weights.T

    def _project(self, columns: Array, targets: Array) -> tuple[Array, Array, Array]:
        """Return the best scales, their residuals, and the unit columns in use."""
        space = self.space
        valid = np.all(np.abs(columns) < 1e150, axis=(1, 2))
        columns = np.where(valid[:, None, None], columns, 0)
        norms = np.maximum(
            np.linalg.norm(columns[:, space.free_scales], axis=2), 1e-300
        )
        design = columns[:, space.free_scales].transpose(0, 2, 1) / norms[:, None]
        rest = targets - space.fixed_scales @ columns
        size = np.maximum(np.linalg.norm(rest, axis=1, keepdims=True), 1e-300)
        solution = _nonnegative(design, rest / size) * size
        scales = np.tile(space.fixed_scales, (len(columns), 1))
        scales[:, space.free_scales] = solution / norms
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
        points = difference_points(free, self.space.free_shapes)
        columns = self._whitened(points.reshape(-1, free.shape[1]))
        columns = columns.reshape(*points.shape[:2], *columns.shape[1:])
        scales, residuals, used = self._project(columns[:, 0], targets)
        slopes = jacobian(np.einsum("bc,bkcm->bkm", scales, columns))
        gram = used.transpose(0, 2, 1) @ used + 1e-13 * np.eye(used.shape[2])
        absorbed = used @ np.linalg.solve(gram, (slopes @ used).transpose(0, 2, 1))
        return residuals, slopes - absorbed.transpose(0, 2, 1)
