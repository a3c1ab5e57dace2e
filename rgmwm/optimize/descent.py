"""Levenberg-Marquardt from many starts at once.

The residuals here cost little but NumPy's overhead per call. A batch shares that cost,
which SciPy's ``least_squares`` would pay for each start.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from rgmwm._typing import Array

# Residuals (batch, m), and their derivatives (batch, active coordinate, m).
Linearisation: TypeAlias = tuple[Array, Array]

_STEP = 1e-7
_LONGEST_MOVE = 1.5


class Descent(NamedTuple):
    points: Array
    costs: Array
    converged: Array


def difference_points(points: Array, active: Array) -> Array:
    """Return each point followed by its nudges along the active coordinates."""
    nudges = np.vstack([np.zeros(len(active)), np.eye(len(active))[active]])
    return points[:, None] + _STEP * nudges


def jacobian(values: Array) -> Array:
    """Return derivatives from values at `difference_points`; zero off the domain."""
    with np.errstate(invalid="ignore", over="ignore"):
        slopes = (values[:, 1:] - values[:, :1]) / _STEP
    return np.where(np.abs(slopes) < 1e150, slopes, 0)


def _costs(residuals: Array) -> Array:
    costs = np.einsum("bm,bm->b", residuals, residuals)
    return np.where(costs < np.inf, costs, np.inf)


def descend(
    linearise: Callable[[Array, Array], Linearisation],
    starts: Array,
    active: Array,
    bounds: tuple[Array | float, Array | float],
    tolerance: float,
    max_steps: int,
    floor: float = 0.0,
    damping: float = 0.1,
) -> Descent:
    """Minimise a sum of squares from each start, within a box.

    Parameters
    ----------
    linearise : callable
        Takes points and the indices of the starts that they came from.
    starts : ndarray
        One row each, in coordinates where 1 is a long move.
    active : ndarray of bool
        The coordinates that may move.
    bounds : tuple
        The lowest and highest values of those.
    tolerance, floor : float
        A row stops when a step promises less than ``tolerance * cost + floor``.
    max_steps : int
    damping : float
        The first step's, relative to the cost.
    """
    points, rows = starts.copy(), np.arange(len(starts))
    residuals, slopes = linearise(points, rows)
    costs = _costs(residuals)
    dampings = np.full(len(starts), damping)
    converged = np.zeros(len(starts), bool)
    rows = rows[costs < np.inf]
    identity = np.eye(slopes.shape[1])
    for _ in range(max_steps):
        here, slope = points[rows][:, active], slopes[rows]
        gradient = np.einsum("bkm,bm->bk", slope, residuals[rows])
        moving = np.where(gradient > 0, here > bounds[0], here < bounds[1])
        slope, gradient = slope * moving[..., None], gradient * moving
        curvature = slope @ slope.transpose(0, 2, 1)
        ridge = (dampings * costs)[rows, None, None] + 1e-14 * curvature + 1e-300
        step = -np.linalg.solve(curvature + ridge * identity, gradient[..., None])[
            ..., 0
        ]
        promised = -np.einsum("bk,bk->b", gradient, step)
        going = promised > tolerance * costs[rows] + floor
        converged[rows[~going]] = True
        rows, step, promised = rows[going], step[going], promised[going]
        if len(rows) == 0:
            break

        shortening = np.maximum(np.abs(step).max(axis=1) / _LONGEST_MOVE, 1)
        trials = points[rows]
        trials[:, active] = np.clip(here[going] + step / shortening[:, None], *bounds)
        new_residuals, new_slopes = linearise(trials, rows)
        new_costs = _costs(new_residuals)
        ratio = (costs[rows] - new_costs) * shortening / promised
        # After an overshoot, damping must first grow enough to matter at all.
        felt = promised / (costs[rows] * np.einsum("bk,bk->b", step, step))
        raised = np.maximum(4 * dampings[rows], 0.3 * felt)
        kept = np.where(ratio > 0.7, dampings[rows] / 6, dampings[rows])
        dampings[rows] = np.where(ratio < 0.25, raised, kept)
        better = ratio > 0
        accepted = rows[better]
        points[accepted], costs[accepted] = trials[better], new_costs[better]
        residuals[accepted], slopes[accepted] = (
            new_residuals[better],
            new_slopes[better],
        )
    return Descent(points, costs, converged)
