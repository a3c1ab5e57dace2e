"""The covariance of cumulative sums, for processes with no closed form for it."""

from collections.abc import Callable

import numpy as np

from rgmwm._typing import Array

_NODES_PER_OCTAVE = 16


def sum_twice(
    covariance: Callable[[Array, Array], Array], spans: Array, shape: Array, exact: int
) -> Array:
    """Return K(n) = -n c(0) / 2 - sum of (n - h) c(h) over 0 < h < n.

    Parameters
    ----------
    covariance : callable
        Gives c at integer lags, one row for each of ``shape``.
    spans : ndarray of int
        The values of n.
    shape : ndarray
    exact : int
        Lags up to this are summed one by one. The rest are integrated on a spline
        through geometrically spaced lags, so the cost is O(log n).
    """
    last = int(spans.max())
    exact = last if last <= 2 * exact else exact
    head = covariance(np.arange(exact + 1), shape)
    # Subtracting the far level keeps a short memory's sums from growing like n**2.
    level = head[:, -1:]
    slope = (head[:, :1] - level) / 2 - np.cumsum(head - level, axis=1)
    table = np.cumsum(slope, axis=1) - slope
    result = table[:, np.minimum(spans, exact)]
    if last == exact:
        return result

    from scipy.interpolate import CubicSpline

    count = int(_NODES_PER_OCTAVE * np.log2(4 * last / exact))
    nodes = np.unique(np.geomspace(exact / 2, 2 * last, count).astype(np.int64))
    tail = covariance(nodes, shape) - level
    # A search steps around an invalid shape, which must not stop the whole batch.
    invalid = ~np.isfinite(tail).all(axis=1)
    tail[invalid], result[invalid] = 0.0, np.nan
    spline = CubicSpline(nodes, tail, axis=1)
    integral = spline.antiderivative(2)

    def particular(n: Array) -> Array:
        # Euler-Maclaurin: the second difference of this is -c(n).
        return spline(n) / 12 - integral(n)

    far = spans > exact
    before, at = particular(np.array([exact - 1, exact])).T[:, :, None]
    line = slope[:, -2:-1] - (at - before)
    result[:, far] += particular(spans[far]) - at + line * (spans[far] - exact)
    return result
