"""Read a long series at a few places, with no pass over it."""

import numpy as np

from rgmwm._typing import Array

_GOLDEN = (np.sqrt(5) - 1) / 2


def spread_positions(size: int, count: int) -> Array:
    """Return up to ``count`` positions below ``size`` that follow no period."""
    if size <= count:
        return np.arange(size)
    return np.sort((np.arange(count) * _GOLDEN % 1 * size).astype(np.intp))


def read(values: Array, positions: Array) -> Array:
    """Return values as float64, with NaN beyond either end."""
    taken = np.asarray(values.take(positions, mode="clip"), dtype=float)
    return np.where((positions >= 0) & (positions < len(values)), taken, np.nan)


def row_medians(values: Array) -> Array:
    """Return medians that skip NaN, several times faster than ``np.nanmedian``."""
    ordered = np.sort(values, axis=1)
    count = values.shape[1] - np.isnan(values).sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2


def stretches(marked: Array) -> Array:
    """Return the start and the stop (columns) of each run of marked places."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def members(starts: Array, stops: Array) -> Array:
    """Return all the positions of some ranges."""
    lengths = stops - starts
    return np.repeat(stops - np.cumsum(lengths), lengths) + np.arange(lengths.sum())
