"""Lag polynomials, in batches: one row of coefficients per candidate.

statsmodels has the same stationarity transform, but for one polynomial at a time,
and a search evaluates hundreds at each step.
"""

import functools

import numpy as np

from rgmwm._compiled import compiled
from rgmwm._typing import Array

# A table of factors has a row for each, with these columns. The sign turns its
# coefficients into an autoregression's: it is 1 for an AR factor and -1 for an MA one.
_SIGN, _START, _ORDER, _PERIOD = range(4)


@compiled
def from_free(free: Array, factors: Array, shares: Array, shape: Array) -> None:
    """Give the coefficients whose partial autocorrelations are ``tanh(free)``.

    Each coordinate is first shrunk until its row of ``shares``, times the sizes of all,
    is at most 1. The recursion is Durbin and Levinson's.
    """
    for b in range(len(free)):
        for f in range(len(factors)):
            start, order = factors[f, _START], factors[f, _ORDER]
            for k in range(start, start + order):
                excess = 0.0
                for i in range(free.shape[1]):
                    excess += shares[k, i] * abs(free[b, i])
                last = shape[b, k] = np.tanh(
                    free[b, k] / (excess if excess > 1 else 1.0)
                )
                for i in range((k - start + 1) // 2):
                    early, late = shape[b, start + i], shape[b, k - 1 - i]
                    shape[b, start + i] = early - last * late
                    shape[b, k - 1 - i] = late - last * early
            for k in range(start, start + order):
                shape[b, k] *= factors[f, _SIGN]


def to_partial(ar: Array) -> Array:
    """Return partial autocorrelations: inside (-1, 1) just if ``ar`` is stationary."""
    partial = ar.copy()
    if ar.shape[1] == 1:
        return partial
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for k in range(ar.shape[1] - 1, 0, -1):
            last = partial[:, k, None]
            partial[:, :k] += last * partial[:, k - 1 :: -1]
            partial[:, :k] /= (1 - last) * (1 + last)
    return partial


@compiled
def multiply_out(shape: Array, factors: Array, ar: Array, ma: Array) -> None:
    """Give the coefficients of the AR factors' product, and of the MA factors'.

    ``ar`` and ``ma`` start as zeros. A factor that starts at -1 is a unit root.
    """
    for f in range(len(factors)):
        sign, start, period = factors[f, _SIGN], factors[f, _START], factors[f, _PERIOD]
        product = ar if sign > 0 else ma
        for b in range(len(shape)):
            for i in range(product.shape[1] - 1, -2, -1):
                own = -sign * product[b, i] if i >= 0 else 1.0
                for k in range(factors[f, _ORDER] if own != 0 else 0):
                    value = shape[b, start + k] if start >= 0 else 1.0
                    product[b, i + (k + 1) * period] += own * value


def companion(ar: Array) -> Array:
    """Return matrices whose eigenvalues are the inverses of the polynomials' roots."""
    matrix = np.eye(ar.shape[1], k=1)[None].repeat(len(ar), axis=0)
    matrix[:, -1] = ar[:, ::-1]
    return matrix


@functools.lru_cache(maxsize=32)
def differencing(lags: tuple[int, ...]) -> Array:
    """Return the product of (1 - B**lag) over ``lags``, which all callers share."""
    polynomial = np.ones(1)
    for lag in lags:
        polynomial = np.pad(polynomial, (0, lag)) - np.pad(polynomial, (lag, 0))
    polynomial.flags.writeable = False
    return polynomial
