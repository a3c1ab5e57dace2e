"""Rescale what gaps leak into Haar levels, where they do not fall at random.

Dropped packets come in bursts, and differencing echoes each gap. What they leak then
depends on the series' correlations, which its variogram gives with no model.
"""

import numpy as np
from scipy import fft

from rgmwm._typing import Array
from rgmwm.wavelets.pyramid import fewest_observed
from rgmwm.wavelets.sampling import spread_positions
from rgmwm.wavelets.signal import Signal

_ROWS, _WIDTH = 128, 2048
# The correlation of being missing, at any lag, from which gaps have a pattern.
_PATTERN = 0.2


def _lagged_products(rows: Array, others: Array | None = None) -> Array:
    """Return the sum of ``rows[t] * others[t + h]``, averaged with its mirror image."""
    width = rows.shape[1]
    spectrum = fft.rfft(rows, 2 * width)
    other = spectrum if others is None else fft.rfft(others, 2 * width)
    parts = np.einsum("ij,ij->j", spectrum.view(float), other.view(float))
    return fft.irfft(parts[::2] + parts[1::2])[:width]


def _variogram(rows: Array) -> Array:
    """Return half the mean squared change at each lag, between observed values."""
    seen = ~np.isnan(rows)
    values = np.nan_to_num(rows - np.nanmean(rows, axis=1, keepdims=True))
    pairs = _lagged_products(seen.astype(float))
    sums = _lagged_products(values**2, seen.astype(float)) - _lagged_products(values)
    known = np.flatnonzero(pairs > 0.5)
    return np.interp(np.arange(len(pairs)), known, sums[known] / pairs[known])


def _ratio(seen: Array, usual: float, variogram: Array, half: int) -> float | None:
    """Return one level's leak over that of random gaps, or None if it has none."""
    usable = seen.shape[1] // (2 * half) * 2 * half
    windows = seen[:, :usable].reshape(-1, 2, half)
    counts = windows.sum(axis=2, keepdims=True)
    fewest = counts.min(axis=(1, 2))
    partial = (fewest >= fewest_observed(half, usual)) & (fewest < half)
    lags = np.arange(half)
    within = 2 * (half - lags) @ variogram[lags] / (half * max(half - 1, 1))
    at_random = within * np.sum(1 / counts[partial] - 1 / half)
    if not at_random > 0:
        return None
    signs = np.array([[-1.0], [1.0]])
    taps = (signs * windows[partial] / counts[partial]).reshape(-1, 2 * half)
    whole = np.repeat(signs, half)[None] / half
    change = _lagged_products(taps) - len(taps) * _lagged_products(whole)
    # Taps that sum to zero have variance -sum(taps[s] * taps[t] * variogram[s - t]).
    return max(-2 * change @ variogram[: 2 * half] / at_random, 0.0)


def leak_ratios(signal: Signal, levels: int) -> Array:
    """Return each level's leak over what as many gaps at random would leak."""
    ratios, width = np.ones(levels), min(_WIDTH, len(signal) // 2)
    starts = spread_positions(
        len(signal) - width + 1, min(_ROWS, 16 * len(signal) // width)
    )
    rows = signal.take(starts[:, None] + np.arange(width))
    rows = rows[~np.isnan(rows).all(axis=1)] / signal.scale
    seen = ~np.isnan(rows)
    if seen.all():
        return ratios
    products = _lagged_products(seen - seen.mean())
    if products[1:].max() < _PATTERN * products[0]:
        return ratios
    variogram, usual = _variogram(rows), float(np.median(seen.mean(axis=1)))
    # Coarser levels than the rows can show keep the last ratio.
    for level in range(min(levels, int(np.log2(width)) - 1)):
        ratio = _ratio(seen, usual, variogram, 2**level)
        if ratio is not None:
            ratios[level:] = ratio
    return ratios
