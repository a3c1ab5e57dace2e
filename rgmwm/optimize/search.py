"""The global search: over shapes only, from a deterministic spread of starts."""

import math

import numpy as np

from rgmwm._typing import Array
from rgmwm.optimize.criterion import Criterion
from rgmwm.optimize.descent import Descent, Linearisation, descend
from rgmwm.optimize.parameters import FREE_LIMIT


def low_discrepancy(count: int, dimension: int) -> Array:
    """Return points that fill the unit cube evenly (the R2 sequence)."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    steps = ratio ** -np.arange(1.0, dimension + 1)
    return (0.5 + np.outer(np.arange(1, count + 1), steps)) % 1


_POOL = 160
# Four starts for each coordinate, but at least so many. Each costs more as they grow,
# so together they have at most so many coordinates.
_STARTS, _COORDINATES = 8, 400
_KEPT = 6
# A minimum this far above the best will not overtake it under similar weights.
_HOPELESS = 30
# The relative tolerance of a descent, and its most steps.
_ROUGH = (5e-4, 25)
_FINE = (1e-8, 300)


class NoStartError(ValueError):
    """The objective is infinite at every start."""


def refine(
    criterion: Criterion,
    starts: Array,
    rough: bool = False,
    targets: Array | None = None,
) -> Descent:
    """Descend from each start, towards its own row of ``targets`` if given."""
    active = criterion.parameter_map.free_shapes
    if not active.any():
        costs = criterion.concentrate(starts, targets)[1]
        return Descent(starts, costs, np.ones(len(starts), bool))

    def linearise(points: Array, rows: Array) -> Linearisation:
        return criterion.linearise(points, None if targets is None else targets[rows])

    # An exact fit has no cost for a relative tolerance to be measured against.
    floor = 1e-22 * float(criterion.target @ criterion.target)
    bounds = (-FREE_LIMIT, FREE_LIMIT)
    return descend(
        linearise, starts, active, bounds, *(_ROUGH if rough else _FINE), floor
    )


def _order_repeats(criterion: Criterion, free: Array) -> Array:
    """Return the points with the blocks of repeated components sorted."""
    mapping = criterion.parameter_map
    for group in mapping.repeats:
        free, rows = free.copy(), np.arange(len(free))[:, None, None]
        columns = np.array([np.arange(free.shape[1])[mapping.blocks[i]] for i in group])
        free[:, columns] = free[
            rows, columns[np.argsort(free[:, columns[:, 0]], axis=1)]
        ]
    return free


def distinct(criterion: Criterion, *found: Descent) -> Descent:
    """Return the best few minima that differ, the lowest first."""
    found = tuple(own for own in found if len(own.costs))
    points, costs, converged = (
        map(np.concatenate, zip(*found, strict=True)) if found[1:] else found[0]
    )
    points, heights = _order_repeats(criterion, points), costs.tolist()
    kept, *others = costs.argsort(kind="stable")[:, None].tolist()
    if others:
        distances = np.abs(points[:, None] - points).max(axis=2, initial=0).tolist()
    for (row,) in others:
        if len(kept) == _KEPT or not heights[row] < 4 * heights[kept[0]] + _HOPELESS:
            break
        is_tied = heights[row] <= (1 + 1e-6) * heights[kept[-1]]
        if not (is_tied or any(distances[row][other] < 0.05 for other in kept)):
            kept.append(row)
    rows = np.array(kept)
    return Descent(points[rows], costs[rows], converged[rows])


def _spreads(criterion: Criterion) -> list[Array]:
    return [
        criterion.parameter_map.unconstrain(index, shapes)
        for index, shapes in enumerate(criterion.conditions.start_shapes())
    ]


def _pool(criterion: Criterion, spreads: list[Array]) -> Array:
    """Return all combinations of the components' starts, or an even sample of them."""
    sizes = [len(spread) for spread in spreads]
    if len(spreads) == 1:
        return spreads[0]
    if math.prod(sizes) <= 2 * _POOL:
        picks = np.indices(sizes).reshape(len(sizes), -1).T
    else:
        picks = (low_discrepancy(_POOL, len(sizes)) * sizes).astype(int)
    pool = np.hstack(
        [spread[pick] for spread, pick in zip(spreads, picks.T, strict=True)]
    )
    return np.unique(_order_repeats(criterion, pool), axis=0) if pool.size else pool


def _best(criterion: Criterion, points: Array, count: int) -> Array:
    batches = [points[first : first + 128] for first in range(0, len(points), 128)]
    costs = np.concatenate([criterion.concentrate(batch)[1] for batch in batches])
    return points[np.argsort(costs, kind="stable")[:count]]


def _swaps(criterion: Criterion, point: Array, spreads: list[Array]) -> Array:
    """Return the best ways to move one component elsewhere, the rest staying put.

    A local minimum of a sum is nearly always a component spent in the wrong place.
    """
    starts = []
    for block, spread in zip(criterion.parameter_map.blocks, spreads, strict=True):
        spread = spread[np.abs(spread - point[block]).max(axis=1, initial=0) > 0.4]
        if len(spread):
            moved = np.tile(point, (len(spread), 1))
            moved[:, block] = spread
            starts.append(_best(criterion, moved, 2))
    return np.vstack([point, *starts])


def search(criterion: Criterion, given: Array, thorough: bool = True) -> Descent:
    """Return the lowest minima, roughly located, trying ``given`` starts as well."""
    spreads = _spreads(criterion)
    n_free = int(criterion.parameter_map.free_shapes.sum())
    count = (
        max(min(4 * n_free, _COORDINATES // max(n_free, 1)), _STARTS) if thorough else 3
    )
    starts = np.vstack([given, _best(criterion, _pool(criterion, spreads), count)])
    minima = distinct(criterion, refine(criterion, starts, rough=True))
    if minima.costs[0] == np.inf:
        raise NoStartError(
            "No valid parameters were found to start from. Check that the fixed values "
            "allow a stationary, invertible process, or give start_params."
        )
    several = len(spreads) > 1 and criterion.parameter_map.free_shapes.any()
    for _ in range(2 * len(spreads) if thorough and several else 0):
        lowest = minima.costs[0]
        swaps = _swaps(criterion, minima.points[0], spreads)
        minima = distinct(criterion, minima, refine(criterion, swaps, rough=True))
        if minima.costs[0] >= 0.99 * lowest:
            break
    return minima
