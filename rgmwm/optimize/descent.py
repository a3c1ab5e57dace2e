"""Levenberg-Marquardt from many starts at once.

The residuals here cost little but NumPy's overhead per call. A batch shares that cost,
which SciPy's ``least_squares`` would pay for each start.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from rgmwm._typing import Array

# Residuals (batch, m), and their derivatives (batch, active coordinate, m).
Linearisation: TypeAlias = tuple[Array, Array]

# For forward differences: near the root of the machine precision.
_STEP = 1e-7
_LONGEST_MOVE = 1.5


class Descent(NamedTuple):
    points: Array
    costs: Array
    converged: Array

    def take(self, rows: slice) -> "Descent":
        return Descent(*(part[rows] for part in self))


@functools.lru_cache(maxsize=32)
def _nudges(active: bytes) -> Array:
    marks = np.frombuffer(active, bool)
    return _STEP * np.vstack([np.zeros(len(marks)), np.eye(len(marks))[marks]])


def difference_points(points: Array, active: Array) -> Array:
    """Return each point followed by its nudges along the active coordinates."""
    return points[:, None] + _nudges(active.tobytes())


def jacobian(values: Array) -> Array:
    """Return derivatives from values at `difference_points`; zero off the domain."""
    with np.errstate(invalid="ignore", over="ignore"):
        slopes = (values[:, 1:] - values[:, :1]) / _STEP
    return np.where(np.abs(slopes) < 1e150, slopes, 0)


def _costs(residuals: Array) -> Array:
    """Return the sums of squares, with infinity for NaN."""
    return np.fmin(np.einsum("bm,bm->b", residuals, residuals), np.inf)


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
    residuals, slopes = linearise(starts, np.arange(len(starts)))
    found = Descent(starts.copy(), _costs(residuals), np.zeros(len(starts), bool))
    (lower, upper), identity = bounds, np.eye(slopes.shape[1])
    # From here on, the arrays hold only the rows that are still going.
    rows = np.flatnonzero(found.costs < np.inf)
    here, costs = starts[rows][:, active], found.costs[rows]
    residuals, slopes = residuals[rows], slopes[rows]
    dampings = np.full(len(rows), damping)
    for _ in range(max_steps):
        gradient = (slopes @ residuals[..., None])[..., 0]
        moving = np.where(gradient > 0, here > lower, here < upper)
        slope, downhill = slopes * moving[..., None], -gradient * moving
        curvature = slope @ slope.transpose(0, 2, 1)
        ridge = (dampings * costs + 1e-300)[:, None, None] + 1e-14 * curvature
        damped = curvature + ridge * identity
        step = np.linalg.solve(damped, downhill[..., None])[..., 0]
        promised = (downhill * step).sum(axis=1)
        going = promised > tolerance * costs + floor
        if not going.all():
            found.converged[rows[~going]] = True
            state = rows, here, costs, residuals, slopes, dampings, step, promised
            rows, here, costs, residuals, slopes, dampings, step, promised = (
                part[going] for part in state
            )
        if len(rows) == 0:
            break

        shortening = np.maximum(np.abs(step).max(axis=1) / _LONGEST_MOVE, 1)
        there = np.minimum(np.maximum(here + step / shortening[:, None], lower), upper)
        trials = starts[rows]
        trials[:, active] = there
        new_residuals, new_slopes = linearise(trials, rows)
        new_costs = _costs(new_residuals)
        ratio = (costs - new_costs) * shortening / promised
        # After an overshoot, damping must first grow enough to matter at all.
        felt = promised / (costs * (step * step).sum(axis=1))
        raised = np.maximum(4 * dampings, 0.3 * felt)
        kept = np.where(ratio > 0.7, dampings / 6, dampings)
        dampings, better = np.where(ratio < 0.25, raised, kept), ratio > 0
        costs = np.where(better, new_costs, costs)
        here = np.where(better[:, None], there, here)
        residuals = np.where(better[:, None], new_residuals, residuals)
        slopes = np.where(better[:, None, None], new_slopes, slopes)
        found.points[rows[better]], found.costs[rows] = trials[better], costs
    return found
