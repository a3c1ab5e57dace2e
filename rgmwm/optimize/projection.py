"""Solve the scales out of a least squares problem, compiled.

References
----------
Kaufman, L. (1975). A variable projection method for solving separable nonlinear least
squares problems. BIT, 15(1), 49-57.

Lawson, C. L. and Hanson, R. J. (1974). Solving Least Squares Problems, chapter 23.
"""

import numpy as np

from rgmwm._compiled import ZERO, compiled, internal, plain
from rgmwm._typing import Array
from rgmwm.optimize.descent import HUGE, STEP

# A column can help if it meets the residual by more than this share of the target.
_ROUNDING = 1e-15
# Of a unit column, less than this outside the others' span is rounding too.
_DEPENDENT = 1e-13


@internal
def _remove(vector: Array, basis: Array, count: int, parts: Array) -> None:
    """Move a vector's parts along some orthonormal rows into ``parts``.

    Gram and Schmidt's method is exact to rounding when it is run twice.
    """
    for i in range(count):
        parts[i] = 0.0
    for _ in range(2):
        for i in range(count):
            part = 0.0
            for j in range(len(vector)):
                part += basis[i, j] * vector[j]
            parts[i] += part
            for j in range(len(vector)):
                vector[j] -= part * basis[i, j]


@internal
def _length(vector: Array) -> float:
    total = 0.0
    for j in range(len(vector)):
        total += vector[j] * vector[j]
    return np.sqrt(total)


@internal
def _nonnegative(
    units: Array, target: Array, x: Array, basis: Array, root: Array, order: Array
) -> int:
    """Find the ``x`` >= 0 that takes some unit or zero rows closest to a target.

    Returns how many are in use. They come first in ``order``, so many rows of ``basis``
    span them, and its last row is what they leave of the target.
    """
    size, count, left, z = len(units), ZERO, basis[-1], root[-1]
    least = _ROUNDING * _length(target)
    for i in range(size):
        x[i], order[i] = 0.0, i
    for j in range(len(target)):
        left[j] = target[j]
    for _ in range(4 * size):
        # 1. Take in the row that the residual is most like.
        best, most = -1, least
        for i in range(count, size):
            product = 0.0
            for j in range(len(target)):
                product += units[order[i], j] * left[j]
            if product > most:
                best, most = i, product
        if best < 0:
            break
        order[count], order[best] = order[best], order[count]
        done, count = count, count + 1
        while True:
            # 2. The free solution on the rows in use.
            while done < count:
                for j in range(len(target)):
                    basis[done, j] = units[order[done], j]
                _remove(basis[done], basis, done, root[done])
                root[done, done] = _length(basis[done])
                for j in range(len(target)):
                    basis[done, j] /= root[done, done]
                if root[done, done] > _DEPENDENT:
                    done += 1
                else:
                    count -= 1
                    order[done], order[count] = order[count], order[done]
                    x[order[count]] = 0.0
            for j in range(len(target)):
                left[j] = target[j]
            _remove(left, basis, count, z)
            share, first = 1.0, -1
            for i in range(count - 1, -1, -1):
                for k in range(i + 1, count):
                    z[i] -= root[k, i] * z[k]
                z[i] /= root[i, i]
                if z[i] < 0 and x[order[i]] <= share * (x[order[i]] - z[i]):
                    share, first = x[order[i]] / (x[order[i]] - z[i]), i
            # 3. Go towards it, and drop the first row that reaches zero on the way.
            for i in range(count):
                x[order[i]] += share * (z[i] - x[order[i]])
            if first < 0:
                break
            done, count = first, count - 1
            order[first], order[count] = order[count], order[first]
            x[order[count]] = 0.0
    return count


@compiled
def _project(
    columns: Array,
    weights: Array,
    targets: Array,
    is_free: Array,
    held: Array,
    scales: Array,
    residuals: Array,
    slopes: Array,
) -> None:
    count, points, size, width = columns.shape
    height = len(weights)
    units, basis = np.empty((size, height)), np.empty((size + 1, height))
    root, order = np.empty((size + 1, size)), np.empty(size, np.int64)
    norms = np.empty(size)
    x = np.empty(size)
    rest = np.empty(height)
    change = np.empty(width)
    for b in range(count):
        is_valid, is_there = True, False
        for i in range(height):
            rest[i] = targets[b % len(targets), i]
        for c in range(size):
            scales[b, c] = held[c]
            for i in range(height):
                total = 0.0
                for j in range(width):
                    total += weights[i, j] * columns[b, 0, c, j]
                is_valid &= abs(total) < HUGE
                units[c, i] = total * is_free[c]
                rest[i] -= total * scales[b, c]
            norms[c] = _length(units[c]) + 1e-300
            for i in range(height):
                units[c, i] /= norms[c]
        used = _nonnegative(units, rest, x, basis, root, order) if is_valid else ZERO
        for c in range(size if is_valid else 0):
            scales[b, c] += x[c] / norms[c] if x[c] > 0 else 0.0
            is_there |= scales[b, c] != 0
        # With every scale at zero there is no process, and no covariance.
        for i in range(height):
            residuals[b, i] = -basis[size, i] if is_there else np.inf
        for k in range(1, points):
            for j in range(width):
                change[j] = 0.0
                for c in range(size):
                    change[j] += scales[b, c] * (
                        columns[b, k, c, j] - columns[b, 0, c, j]
                    )
            for i in range(height):
                total = 0.0
                for j in range(width):
                    total += weights[i, j] * change[j]
                slopes[b, k - 1, i] = total / STEP if abs(total / STEP) < HUGE else 0.0
            _remove(slopes[b, k - 1], basis, used, x)


def project(
    columns: Array, weights: Array, targets: Array, is_free: Array, held: Array
) -> tuple[Array, Array, Array]:
    """Return each problem's (rows) best scales, residuals, and Kaufman's Jacobian.

    ``columns`` are by problem, by `difference_points` and by component. The ``targets``
    are weighted, and may be one for all. ``held`` is zero where a scale is free.
    """
    (count, points, size, _), height = columns.shape, len(weights)
    scales, residuals = np.empty((count, size)), np.empty((count, height))
    slopes = np.empty((count, points - 1, height))
    given = plain(columns), plain(weights), plain(targets).reshape(-1, height)
    _project(*given, is_free, held, scales, residuals, slopes)
    return scales, residuals, slopes


def nonnegative_least_squares(rows: Array, target: Array, weights: Array) -> Array:
    """Return the x >= 0 for which ``weights @ (x @ rows - target)`` is shortest."""
    held, is_free = np.zeros(len(rows)), np.ones(len(rows), bool)
    return project(rows[None, None], weights, weights @ target, is_free, held)[0][0]
