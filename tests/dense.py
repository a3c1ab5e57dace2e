"""Gaussian algebra with whole covariance matrices, and none of the package's code."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special
from statsmodels.tsa.arima_process import arma_acovf


class Noise(NamedTuple):
    """A covariance matrix, and the rows that an unknown start can add to the series."""

    cov: np.ndarray
    unknown: np.ndarray

    def __add__(self, other):
        unknown = np.vstack([self.unknown, other.unknown])
        unknown = linalg.orth(unknown.T).T if len(unknown) else unknown
        return Noise(self.cov + other.cov, unknown)


def stationary(autocovariance):
    return Noise(linalg.toeplitz(autocovariance), np.empty((0, len(autocovariance))))


def arma(n, ar=(), ma=(), sigma2=1.0):
    return stationary(arma_acovf([1, *-np.array(ar)], [1, *ma], n, sigma2))


def integrated(noise, taps=(1, -1)):
    """The noise whose filter by these taps is the given one."""
    n = len(noise.cov)
    inverse = np.linalg.inv(np.tril(linalg.toeplitz(np.pad(taps, (0, n - len(taps))))))
    return Noise(inverse @ noise.cov @ inverse.T, inverse.T[: len(taps) - 1])


def power_law(n, d, sigma2):
    if d >= 0.5:
        return integrated(power_law(n, d - 1, sigma2))
    lags = np.arange(1, n)
    variance = special.gamma(1 - 2 * d) / special.gamma(1 - d) ** 2
    return stationary(sigma2 * variance * np.cumprod([1, *(lags - 1 + d) / (lags - d)]))


def fgn(n, hurst, sigma2):
    powers = np.abs(np.arange(n) + np.array([[-1], [0], [1]])) ** (2 * hurst)
    return stationary(sigma2 * np.array([0.5, -1, 0.5]) @ powers)


def matern(n, length, nu, sigma2):
    x = np.arange(1, n) / length
    tail = 2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x)
    return stationary(sigma2 * np.append(1, tail))


def gls(noise, y, rows):
    """The coefficients of the rows and then of the start, and their covariance."""
    seen = ~np.isnan(y)
    x = np.vstack([rows, noise.unknown])[:, seen]
    weights = np.linalg.solve(noise.cov[np.ix_(seen, seen)], x.T).T
    covariance = np.linalg.inv(weights @ x.T)
    return covariance @ weights @ y[seen], covariance


def kriged(noise, y, rows, part, loads):
    """The mean and the variance of a part of the noise plus ``loads`` times `gls`."""
    seen, (coefficients, covariance) = ~np.isnan(y), gls(noise, y, rows)
    x = np.vstack([rows, noise.unknown])[:, seen]
    weights = np.linalg.solve(noise.cov[np.ix_(seen, seen)], part[seen])
    left = loads - x @ weights
    variances = np.diag(part) - np.sum(part[seen] * weights, axis=0)
    means = y[seen] @ weights + coefficients @ left
    return means, variances + np.sum(left * (covariance @ left), axis=0)


def predicted(noise, y, rows):
    """The mean and the variance of the series in its gaps."""
    return kriged(noise, y, rows, noise.cov, np.vstack([rows, noise.unknown]))


def log_likelihood(noise, y):
    """That of the values that do not settle the start, given those that do."""
    seen = np.flatnonzero(~np.isnan(y))
    unknown, first = noise.unknown[:, seen], []
    for index in range(len(seen)):
        if np.linalg.matrix_rank(unknown[:, [*first, index]], 1e-9) > len(first):
            first.append(index)
    contrasts = np.eye(len(seen))
    contrasts[:, first] -= np.linalg.solve(unknown[:, first], unknown).T
    contrasts = np.delete(contrasts, first, axis=0)
    cov, values = contrasts @ noise.cov[np.ix_(seen, seen)] @ contrasts.T, y[seen]
    squares = contrasts @ values @ np.linalg.solve(cov, contrasts @ values)
    return -(np.linalg.slogdet(2 * np.pi * cov)[1] + squares) / 2
