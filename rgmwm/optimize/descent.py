"""Levenberg-Marquardt from many starts at once.

The steps are compiled, and any Python function gives the residuals. A batch shares the
cost of calling it, which SciPy's ``least_squares`` would pay for each start.

References
----------
Madsen, K., Nielsen, H. B. and Tingleff, O. (2004). Methods for Non-Linear Least Squares
Problems, 2nd edition, section 3.2.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from rgmwm._compiled import compiled, internal, plain
from rgmwm._typing import Array

# Residuals (batch, m), and their derivatives (batch, active coordinate, m).
Linearisation: TypeAlias = tuple[Array, Array]

# For forward differences: near the root of the machine precision.
STEP = 1e-7
# A larger residual or slope, whose square may overflow, is off the domain.
HUGE = 1e150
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
    return STEP * np.vstack([np.zeros(len(marks)), np.eye(len(marks))[marks]])


def difference_points(points: Array, active: Array) -> Array:
    """Return each point followed by its nudges along the active coordinates."""
    return points[:, None] + _nudges(active.tobytes())


@compiled
def _differences(values: Array, slopes: Array) -> None:
    for b in range(len(slopes)):
        for k in range(slopes.shape[1]):
            for m in range(slopes.shape[2]):
                slope = (values[b, k + 1, m] - values[b, 0, m]) / STEP
                slopes[b, k, m] = slope if abs(slope) < HUGE else 0.0


def jacobian(values: Array) -> Array:
    """Return derivatives from values at `difference_points`; zero off the domain."""
    count, points, size = values.shape
    slopes = np.empty((count, points - 1, size))
    _differences(plain(values), slopes)
    return slopes


@internal
def _solve(matrix: Array, x: Array, floors: Array) -> None:
    """Solve a positive definite system in place, keeping its pivots from rounding."""
    size = len(x)
    for i in range(size):
        if not matrix[i, i] > floors[i]:
            matrix[i, i] = floors[i]
        for j in range(i + 1, size):
            factor = matrix[i, j] / matrix[i, i]
            x[j] -= factor * x[i]
            for k in range(j, size):
                matrix[j, k] -= factor * matrix[i, k]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            x[i] -= matrix[i, j] * x[j]
        x[i] /= matrix[i, i]


@compiled
def _advance(
    residuals: Array,
    slopes: Array,
    rows: Array,
    trials: Array,
    points: Array,
    costs: Array,
    converged: Array,
    models: Array,
    memory: Array,
    active: Array,
    box: Array,
    tolerance: float,
    floor: float,
) -> int:
    """Judge the ``trials`` of some ``rows``, and put those that go on in their place.

    Returns how many do. ``models`` keeps each row's curvature, and then its gradient.
    ``memory`` keeps its damping, the fall that its step has promised, and the damping
    that would have been felt.
    """
    count, size, height = slopes.shape
    damped, going = np.empty((size, size)), 0
    step, downhill, ridge = np.empty(size), np.empty(size), np.empty(size)
    for b in range(count):
        # 1. Keep a better point, and trust the model as far as it was right.
        row, cost = rows[b], 0.0
        for m in range(height):
            cost += residuals[b, m] * residuals[b, m]
        damping, promised, felt = memory[row, 0], memory[row, 1], memory[row, 2]
        if costs[row] < np.inf:
            ratio = (costs[row] - cost) / promised
            if ratio > 0.7:
                damping /= 6
            elif not ratio >= 0.25:
                # After an overshoot, damping must first grow enough to matter at all.
                damping = 4 * damping if 4 * damping > 0.3 * felt else 0.3 * felt
        if cost < costs[row]:
            costs[row] = cost
            for i in range(size):
                points[row, active[i]], total = trials[b, active[i]], 0.0
                for m in range(height):
                    total += slopes[b, i, m] * residuals[b, m]
                models[row, size, i] = total
                for j in range(i, size):
                    total = 0.0
                    for m in range(height):
                        total += slopes[b, i, m] * slopes[b, j, m]
                    models[row, i, j] = total
        if costs[row] == np.inf:
            continue

        # 2. The damped Gauss-Newton step, of the coordinates that no wall holds.
        for i in range(size):
            here, gradient = points[row, active[i]], models[row, size, i]
            moves = here > box[0, i] if gradient > 0 else here < box[1, i]
            step[i] = downhill[i] = -gradient * moves
            for j in range(i):
                damped[j, i] *= moves
            for j in range(i, size):
                damped[i, j] = models[row, i, j] * moves
            ridge[i] = damping * costs[row] + 1e-300 + 1e-14 * damped[i, i]
            damped[i, i] += ridge[i]
        _solve(damped, step, ridge)
        promised, squares, longest = 0.0, 0.0, _LONGEST_MOVE
        for i in range(size):
            promised += downhill[i] * step[i]
            squares += step[i] * step[i]
            longest = abs(step[i]) if abs(step[i]) > longest else longest
        if not promised > tolerance * costs[row] + floor:
            converged[row] = True
            continue
        share = _LONGEST_MOVE / longest
        memory[row, 0], memory[row, 1] = damping, promised * share
        memory[row, 2], rows[going] = promised / (costs[row] * squares), row
        for i in range(points.shape[1]):
            trials[going, i] = points[row, i]
        for i in range(size):
            there = points[row, active[i]] + share * step[i]
            there = box[0, i] if there < box[0, i] else there
            trials[going, active[i]] = box[1, i] if there > box[1, i] else there
        going += 1
    return going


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
    trials = np.array(starts, float, order="C")
    count = len(starts)
    places = active.nonzero()[0]
    found = Descent(trials.copy(), np.full(count, np.inf), np.zeros(count, bool))
    rows, size, box = np.arange(count), len(places), np.empty((2, len(places)))
    box[0], box[1] = bounds
    models, memory = np.empty((count, size + 1, size)), np.full((count, 3), damping)
    state = rows, trials, *found, models, memory, places, box, tolerance, float(floor)
    for _ in range(max_steps + 1):
        residuals, slopes = linearise(trials[:count], rows[:count])
        if not (count := _advance(plain(residuals), plain(slopes), *state)):
            break
    return found
