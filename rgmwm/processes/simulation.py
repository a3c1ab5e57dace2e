"""Exact simulation of a stationary Gaussian process from its autocovariance."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from rgmwm._checks import check_memory
from rgmwm._typing import Array

_MAX_EMBEDDING = 2**23
# The least that the transforms of twice the length hold for each value.
_BYTES = 64


def check_finite(values: Array, owner: str) -> Array:
    """Return values that come from an autocovariance, unless that was not finite."""
    if not np.isfinite(values).all():
        raise ValueError(
            f"The autocovariance of {owner} is not finite, or comes from a spectrum "
            "too sharp to integrate. Check it, or define autocovariance directly."
        )
    return values


def draw_stationary(
    autocovariance: Callable[[Array], Array], nobs: int, rng: np.random.Generator
) -> Array:
    """Draw a series by circulant embedding (Davies and Harte)."""
    size = fft.next_fast_len(max(nobs, 2), real=True)
    check_memory(
        _BYTES * size, f"Simulating {nobs:,} correlated values", "Simulate fewer."
    )
    while True:
        spectrum = fft.dct(autocovariance(np.arange(size + 1)), type=1)
        if -spectrum[spectrum < 0].sum() <= 1e-9 * spectrum.sum():
            break
        if size >= _MAX_EMBEDDING:
            raise ValueError(
                "Cannot simulate: the autocovariance is not positive definite, or "
                f"does not decay within {size:,} lags. Check it and its parameters."
            )
        size *= 4
    noise = fft.rfft(rng.standard_normal(2 * size))
    return fft.irfft(noise * np.sqrt(np.maximum(spectrum, 0)))[:nobs]
