"""The known wavelets and their MODWT filters."""

import functools

import numpy as np

from rgmwm._typing import Array

HAAR = "haar"
_MAX_ORDER = 20

_NAMES = {
    HAAR: HAAR,
    "db1": HAAR,
    "d2": HAAR,
    **{f"db{order}": f"db{order}" for order in range(2, _MAX_ORDER + 1)},
    **{f"sym{order}": f"sym{order}" for order in range(2, _MAX_ORDER + 1)},
    # R names a filter by its length, which is twice its order.
    **{f"d{2 * order}": f"db{order}" for order in range(2, 11)},
    **{f"la{2 * order}": f"sym{order}" for order in range(4, 11)},
}


def canonical_name(wavelet: object) -> str:
    """Return PyWavelets' name for a wavelet given by its name there or in R."""
    if not isinstance(wavelet, str) or wavelet.lower() not in _NAMES:
        raise ValueError(
            f"Unknown wavelet {wavelet!r}. The known ones are 'haar', 'db1' to "
            f"'db{_MAX_ORDER}' and 'sym2' to 'sym{_MAX_ORDER}', or by R's names "
            "'d4', 'd6', ..., 'd20' and 'la8', 'la10', ..., 'la20'."
        )
    return _NAMES[wavelet.lower()]


@functools.cache
def base_filters(wavelet: str) -> tuple[Array, Array]:
    """Return the level-1 scaling and wavelet taps, oldest observation first."""
    if wavelet == HAAR:
        return np.array([0.5, 0.5]), np.array([-0.5, 0.5])
    import pywt

    bank = pywt.Wavelet(wavelet)
    # These orientations in time are the ones that R's waveslim uses.
    if wavelet.startswith("sym"):
        low, high = bank.dec_lo, bank.dec_hi
    else:
        low, high = bank.rec_lo, bank.rec_hi
    return np.array(low[::-1]) / np.sqrt(2), np.array(high[::-1]) / np.sqrt(2)


def filter_length(wavelet: str, level: int) -> int:
    """Return the number of observations in one coefficient of a level."""
    return (2**level - 1) * (len(base_filters(wavelet)[0]) - 1) + 1


def max_level(wavelet: str, nobs: int) -> int:
    """Return the last level below ``log2(nobs)`` that has a coefficient."""
    level = 0
    while 2 ** (level + 1) < nobs and filter_length(wavelet, level + 1) <= nobs:
        level += 1
    return level


def upsample(taps: Array) -> Array:
    """Put a zero between each two taps."""
    spread = np.zeros(2 * len(taps) - 1)
    spread[::2] = taps
    return spread


@functools.cache
def level_taps(wavelet: str, level: int) -> Array:
    """Return a level's filter in full, oldest observation first."""
    low, high = base_filters(wavelet)
    if level == 1:
        return high
    return np.convolve(upsample(level_taps(wavelet, level - 1)), low)
