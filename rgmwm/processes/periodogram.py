"""The most prominent lines of a periodogram."""

import numpy as np
from scipy import fft

from rgmwm._typing import Array
from rgmwm.wavelets.signal import Signal

_MAX_LENGTH = 2**20
_LINES = 4
# The number of frequencies whose median power is a peak's background.
_BAND = 64


def spectral_lines(signal: Signal) -> Array:
    """Return frequencies, in cycles per sample, that stand out from their band."""
    size = min(len(signal), _MAX_LENGTH)
    # Differences flatten a red spectrum and make gaps and spikes easy to bound.
    changes = np.diff(signal.take(np.arange(size))) / signal.scale
    changes = np.clip(np.nan_to_num(changes - np.nanmedian(changes)), -8, 8)
    length = fft.next_fast_len(2 * size, real=True)
    power = np.abs(fft.rfft(changes * np.hanning(size - 1), length)) ** 2 + 1e-300
    power = np.log(power)

    band = min(_BAND, len(power))
    bands = len(power) // band
    floor = np.median(power[: bands * band].reshape(bands, band), axis=1)
    bins = np.arange(len(power))
    height = power - np.interp(bins, (np.arange(bands) + 0.5) * band, floor)
    left, middle, right = power[:-2], power[1:-1], power[2:]
    peaks = np.flatnonzero((middle > left) & (middle >= right))
    peaks = peaks[np.argsort(-height[peaks + 1])[:_LINES]]
    # The vertex of a parabola through each peak's log power.
    shift = (right - left)[peaks] / (2 * (2 * middle - left - right)[peaks])
    return (peaks + 1 + shift) / length
