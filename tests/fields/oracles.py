"""Fields' coefficients and variances by brute force."""

import numpy as np
from scipy import signal, special


def taps(j, k):
    return np.outer(*(np.repeat([-1, 1], 2 ** (i - 1)) / 2**i for i in (j, k)))


def direct_variance(grid, j, k):
    return np.nanmean(signal.correlate2d(grid, taps(j, k), "valid") ** 2)


def matern(distances, smoothness):
    x = np.maximum(distances, 1e-12)
    values = (
        2
        * (x / 2) ** smoothness
        * special.kv(smoothness, x)
        / special.gamma(smoothness)
    )
    return np.where(distances > 0, values, 1.0)


def summed_variance(covariance, j, k):
    """Sum the covariance, a function of the two lags, over all pairs of taps."""
    own = taps(j, k)
    rows, columns = (
        np.subtract.outer(at, at) for at in np.indices(own.shape).reshape(2, -1)
    )
    return own.ravel() @ covariance(rows, columns) @ own.ravel()
