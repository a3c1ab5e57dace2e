"""Exact simulation of a field whose covariance is a `Mixture`.

The terms that die out within the grid are drawn together by circulant embedding. No
embedding of moderate size holds the others, but they are so smooth as to have low rank.
"""

import numpy as np
from scipy import fft, special

from rgmwm._checks import check_memory
from rgmwm._typing import Array
from rgmwm.fields.mixture import Mixture

# A term has died out where its rate times the squared lag is this.
_DIED_OUT = 25.0
# The terms of the exponential's series that give the others to ten digits.
_RANK = 48
# The least that the transforms of twice the size each way hold for each cell.
_BYTES = 128


def _period(size: int) -> int:
    return 2 * fft.next_fast_len(size, real=True)


def _spectra(rates: Array, size: int) -> Array:
    lags = fft.fftfreq(_period(size), 1 / _period(size))
    return np.maximum(fft.fft(np.exp(-np.outer(rates, lags**2))).real, 0)


def _smooth_root(rate: float, size: int) -> Array:
    """Return R with R R' the correlations, from the series of exp(2 rate x y)."""
    x, orders = np.sqrt(2 * rate) * (np.arange(size) - size / 2), np.arange(_RANK)
    return (
        np.exp(-(x[:, None] ** 2 + special.gammaln(orders + 1)) / 2)
        * x[:, None] ** orders
    )


def _across(rate: float, size: int, rng: np.random.Generator) -> Array:
    """Return independent series (rows) that have this Gaussian correlation."""
    if rate * size**2 < _DIED_OUT:
        return rng.standard_normal((_RANK, _RANK)) @ _smooth_root(rate, size).T
    noise = fft.rfft(rng.standard_normal((_RANK, _period(size))))
    gains = np.sqrt(_spectra(np.array([rate]), size)[:, : noise.shape[1]])
    return fft.irfft(noise * gains)[:, :size]


def draw_field(
    mixture: Mixture, shape: tuple[int, int], rng: np.random.Generator
) -> Array:
    """Draw a Gaussian field of mean zero."""
    cells = shape[0] * shape[1]
    check_memory(_BYTES * cells, f"Simulating {cells:,} cells", "Simulate fewer.")
    is_smooth = mixture.rates * np.square(shape)[:, None] < _DIED_OUT
    short = ~is_smooth.any(axis=0)
    rows, columns = map(_spectra, mixture.rates[:, short], shape)
    noise = fft.rfft2(rng.standard_normal([_period(size) for size in shape]))
    noise *= np.sqrt((rows.T * mixture.weights[short]) @ columns[:, : noise.shape[1]])
    field = fft.irfft2(noise)[: shape[0], : shape[1]].copy()
    for term in np.flatnonzero(~short):
        axis, rates = int(np.argmax(is_smooth[:, term])), mixture.rates[:, term]
        root = np.sqrt(mixture.weights[term]) * _smooth_root(rates[axis], shape[axis])
        own = root @ _across(rates[1 - axis], shape[1 - axis], rng)
        field += own.T if axis else own
    return field
