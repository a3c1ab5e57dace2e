"""Least squares over positive semi-definite matrices, by an interior-point method.

It is to covariance matrices what non-negative least squares is to variances. The steps
are the primal-dual ones of Helmberg, Kojima and Monteiro.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rgmwm._typing import Array

_MAX_STEPS = 60
# The duality gap at which to stop, in units of the whitened sum of squares.
_GAP = 1e-9
# The share of the way to the cone's wall that a step may go.
_TO_THE_WALL = 0.95


@functools.lru_cache(maxsize=8)
def entries(size: int) -> tuple[Array, Array, Array]:
    """Return the rows and columns of a triangle, and the factors that keep its norm."""
    rows, columns = np.triu_indices(size)
    return rows, columns, np.where(rows == columns, 1, np.sqrt(2))


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def packed(matrices: Array) -> Array:
    """Return symmetric matrices (last axes) as vectors with the same inner products."""
    rows, columns, factors = entries(matrices.shape[-1])
    return matrices[..., rows, columns] * factors


def unpacked(vectors: Array) -> Array:
    size = int(np.sqrt(2 * vectors.shape[-1]))
    rows, columns, factors = entries(size)
    matrices = np.empty((*vectors.shape[:-1], size, size))
    matrices[..., rows, columns] = matrices[..., columns, rows] = vectors / factors
    return matrices


def sandwiching(left: Array, right: Array) -> Array:
    """Return the matrices that take a packed X to the symmetric part of L X R'."""
    rows, columns, factors = entries(left.shape[-1])
    a, b = rows[:, None], columns[:, None]
    total = sum(
        first[..., a, c] * second[..., b, d]
        for first, second in ((left, right), (right, left))
        for c, d in ((rows, columns), (columns, rows))
    )
    return total * np.outer(factors, factors) / 4


class Minimum(NamedTuple):
    """The matrices, and the curvature of the objective with the cone's walls."""

    matrices: Array
    curvature: Array


def solve_definite(matrix: Array, targets: Array) -> Array:
    """Solve a positive semi-definite system, whose rows may differ widely in size."""
    sd = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    unit = matrix / np.outer(sd, sd) + 1e-12 * np.eye(len(sd))
    factor = linalg.cho_factor(unit, check_finite=False)
    return (linalg.cho_solve(factor, (targets.T / sd).T, check_finite=False).T / sd).T


def _room(roots: Array, moves: Array) -> float:
    """Return the share of a move to take, from matrices with these inverse roots."""
    lowest = np.linalg.eigvalsh(roots @ moves @ transposed(roots)).min()
    return 1.0 if lowest > -_TO_THE_WALL else -_TO_THE_WALL / lowest


def least_squares(design: Array, target: Array, count: int) -> Minimum:
    """Minimise ``|design @ x - target|`` over ``count`` packed matrices, end to end.

    The columns should be of about unit length. A matrix that ends on the wall of the
    cone comes back exactly singular.
    """
    gram, cross = design.T @ design, design.T @ target
    free = unpacked(solve_definite(gram, cross).reshape(count, -1))
    if np.linalg.eigvalsh(free).min() > 0:
        return Minimum(free, gram)

    size, curvature = free.shape[-1], gram
    primal = np.tile(np.eye(size), (count, 1, 1)) * max(np.abs(cross).max(), 1.0)
    dual, taken = primal.copy(), 0.5
    for _ in range(_MAX_STEPS):
        gap = np.sum(primal * dual)
        if gap < _GAP:
            break
        try:
            roots = np.linalg.inv(np.linalg.cholesky(np.array([primal, dual])))
            inverse = transposed(roots[0]) @ roots[0]
            # After a long step the point is well centred, and the gap can fall fast.
            centre = max((1 - taken) ** 2, 0.05) * gap / (count * size) * inverse
            curvature = gram + linalg.block_diag(*sandwiching(inverse, dual))
            downhill = cross - gram @ packed(primal).ravel() + packed(centre).ravel()
            move = unpacked(solve_definite(curvature, downhill).reshape(count, -1))
        except np.linalg.LinAlgError:
            # Rounding has reached the wall, so the point is as near as it can be.
            break
        pushed = inverse @ move @ dual
        moves = np.array([move, centre - dual - (pushed + transposed(pushed)) / 2])
        taken = _room(roots, moves)
        primal, dual = primal + taken * moves[0], dual + taken * moves[1]
    values, axes = np.linalg.eigh(primal)
    values *= values > np.einsum("kab,kac,kcb->kb", axes, dual, axes)
    return Minimum((axes * values[:, None]) @ transposed(axes), curvature)
