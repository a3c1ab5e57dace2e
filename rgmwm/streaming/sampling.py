"""Read a long series at a few places, with no pass over it."""

import numpy as np

from rgmwm._typing import Array
from rgmwm.streaming.views import Values

_GOLDEN = (np.sqrt(5) - 1) / 2


def spread_positions(size: int, count: int) -> Array:
    """Return up to ``count`` positions below ``size`` that follow no period."""
    if size <= count:
        return np.arange(size)
    return np.sort((np.arange(count) * _GOLDEN % 1 * size).astype(np.intp))


def read(values: Values, positions: Array) -> Array:
    """Return values as float64, with NaN beyond either end."""
    taken = np.asarray(values[np.clip(positions, 0, len(values) - 1)], dtype=float)
    return np.where((positions >= 0) & (positions < len(values)), taken, np.nan)


def row_medians(values: Array) -> Array:
    """Return medians that skip NaN, several times faster than ``np.nanmedian``."""
    ordered = np.sort(values, axis=1)
    count = values.shape[1] - np.isnan(values).sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
