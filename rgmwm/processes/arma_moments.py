"""Second moments of ARMA processes at any lag, in O(log lag), up to a unit root.

The steps of the semivariogram obey the AR recursion and stay bounded as a root
approaches 1. Three accumulators added to that recursion give the semivariogram and
its two running sums, so any of them is an entry of a matrix power. A short memory
runs the autocovariance itself through the recursion, which then cancels less.
"""

import numpy as np

from rgmwm._typing import Array
from rgmwm.processes.polynomials import companion

_TABLE_BITS = 10


def _variogram(ar: Array, ma: Array, size: int) -> tuple[Array, Array]:
    """Return the semivariogram at lags 0 to ``size``, and the variance."""
    count, p = ar.shape
    theta = np.hstack([np.ones((count, 1)), ma])
    impulse = theta.copy()
    for k in range(1, theta.shape[1]):
        past = impulse[:, k - 1 :: -1][:, :p]
        impulse[:, k] += (ar[:, : past.shape[1]] * past).sum(axis=1)
    forcing = np.zeros((count, size + 1, 1))
    for k in range(theta.shape[1]):
        forcing[:, k, 0] = (theta[:, k:] * impulse[:, : theta.shape[1] - k]).sum(axis=1)

    # Yule-Walker with c(h) = c(0) - g(h). The first unknown is c(0) (1 - sum(ar)),
    # which is finite at a unit root.
    rows = np.arange(size + 1)
    equations = np.tile(-np.eye(size + 1), (count, 1, 1))
    for i in range(p):
        equations[:, rows, np.abs(rows - i - 1)] += ar[:, i, None]
    equations[:, :, 0] = 1.0
    try:
        variogram = np.linalg.solve(equations, forcing)[:, :, 0]
    except np.linalg.LinAlgError:
        singular = np.linalg.slogdet(equations)[0] == 0
        equations[singular], forcing[singular] = np.eye(size + 1), np.nan
        variogram = np.linalg.solve(equations, forcing)[:, :, 0]
    with np.errstate(all="ignore"):
        variance = np.abs(variogram[:, 0] / (1 - ar.sum(axis=1)))
    variogram[:, 0] = 0.0
    return variogram, variance


def _recursion(ar: Array, ma: Array, longest: float = 0) -> tuple[Array, Array]:
    """Return the matrix that advances (steps, g, slope, K) one lag, and the start.

    Rows whose memory is short beside the ``longest`` span advance (c, -, slope, K).
    """
    size = max(ar.shape[1], ma.shape[1] + 1)
    variogram, variance = _variogram(ar, ma, size)
    matrix = np.zeros((len(ar), size + 3, size + 3))
    matrix[:, :size, :size] = companion(ar, size)
    matrix[:, size:, size:] = [[1, 0, 0], [1, 1, 0], [1, 1, 1]]
    start = np.zeros((len(ar), size + 3, 1))
    start[:, :size, 0] = np.diff(variogram, axis=1)
    short = variance < variogram[:, 1] * np.sqrt(longest) / 2
    matrix[~short, size, 0] = 1.0
    matrix[short, -2:, 0] = -1.0
    start[short, :size, 0] = variance[short, None] - variogram[short, :-1]
    start[short, -2, 0] = variance[short] / 2
    return matrix, start


def _entry_of_powers(matrix: Array, start: Array, entry: int, powers: Array) -> Array:
    """Return one entry of ``matrix**n @ start`` for each n in ``powers``."""
    last = int(powers.max())
    bits = min(_TABLE_BITS if len(powers) > 64 else 4, last.bit_length())
    table = start
    for _ in range(bits):
        table = np.concatenate([table, matrix @ table], axis=2)
        matrix = matrix @ matrix
    # n = high * 2**bits + low: the table holds the low part, and rows the high.
    high, index = np.unique(powers >> bits, return_inverse=True)
    rows = np.zeros((len(matrix), len(high), matrix.shape[1]))
    rows[:, :, entry] = 1.0
    for bit in range((last >> bits).bit_length()):
        if bit:
            matrix = matrix @ matrix
        chosen = np.flatnonzero(high >> bit & 1)
        rows[:, chosen] = rows[:, chosen] @ matrix
    columns = table.transpose(0, 2, 1)[:, powers & (2**bits - 1)]
    return np.einsum("bni,bni->bn", rows[:, index], columns)


def variance(ar: Array, ma: Array) -> Array:
    return _variogram(ar, ma, max(ar.shape[1], ma.shape[1] + 1))[1]


def covariance(ar: Array, ma: Array, lags: Array) -> Array:
    """Return minus the semivariogram."""
    return -_entry_of_powers(*_recursion(ar, ma), -3, lags)


def sum_covariance(ar: Array, ma: Array, spans: Array) -> Array:
    """Return minus half the variance of a sum of n, up to a multiple of n**2."""
    if ar.shape[1] > 0:
        return _entry_of_powers(*_recursion(ar, ma, spans.max()), -1, spans)
    # A finite sum stays exact where the spectrum vanishes at frequency zero.
    theta = np.hstack([np.ones((len(ma), 1)), ma])
    result = -(theta.sum(axis=1, keepdims=True) ** 2) * spans / 2
    for lag in range(1, theta.shape[1]):
        product = (theta[:, lag:] * theta[:, :-lag]).sum(axis=1, keepdims=True)
        result += product * np.minimum(spans, lag)
    return result
