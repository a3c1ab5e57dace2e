"""Lag polynomials, in batches: one row of coefficients per candidate.

statsmodels has the same stationarity transform, but for one polynomial at a time,
and a search evaluates hundreds at each step.
"""

import numpy as np

from rgmwm._typing import Array


def from_partial(partial: Array) -> Array:
    """Return AR coefficients from partial autocorrelations (Durbin-Levinson)."""
    ar = partial.copy()
    for k in range(1, ar.shape[1]):
        ar[:, :k] -= partial[:, k, None] * ar[:, k - 1 :: -1]
    return ar


def to_partial(ar: Array) -> Array:
    """Invert `from_partial`. All are inside (-1, 1) just when ``ar`` is stationary."""
    partial = ar.copy()
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for k in range(ar.shape[1] - 1, 0, -1):
            last = partial[:, k, None]
            partial[:, :k] += last * partial[:, k - 1 :: -1]
            partial[:, :k] /= (1 - last) * (1 + last)
    return partial


def multiply(first: Array, second: Array, period: int) -> Array:
    """Return the product of two polynomials, the second in the lag ``period``.

    All three are given from their first lag on, after a constant of 1.
    """
    width = first.shape[1]
    if width == 0 and period == 1:
        return second
    product = np.zeros((len(first), width + period * second.shape[1]))
    product[:, :width] = first
    for k in range(second.shape[1]):
        lag = (k + 1) * period
        product[:, lag - 1] += second[:, k]
        product[:, lag : lag + width] += second[:, k, None] * first
    return product


def companion(ar: Array) -> Array:
    """Return matrices whose eigenvalues are the inverses of the polynomials' roots."""
    matrix = np.eye(ar.shape[1], k=1)[None].repeat(len(ar), axis=0)
    matrix[:, -1] = ar[:, ::-1]
    return matrix


def differencing(lags: tuple[int, ...]) -> Array:
    """Return the product of (1 - B**lag) over ``lags``."""
    polynomial = np.ones((1, 0))
    for lag in lags:
        polynomial = multiply(polynomial, np.array([[-1.0]]), lag)
    return np.append(1.0, polynomial)
