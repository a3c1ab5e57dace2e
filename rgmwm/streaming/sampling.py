"""Read a long series at a few places, with no pass over it."""

import numpy as np

from rgmwm._compiled import compiled, plain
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
    inside = np.minimum(np.maximum(positions, 0), len(values) - 1)
    taken = np.asarray(values[inside], dtype=float)
    taken[inside != positions] = np.nan
    return taken


def median(values: Array) -> float:
    """Return that of some values with no NaN, in a fifth of ``np.median``'s time."""
    ordered, count = np.sort(values), len(values)
    return (
        float(ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else np.nan
    )


@compiled
def _middles(ordered: Array, medians: Array) -> None:
    for row in range(len(ordered)):
        count = ordered.shape[1]
        while count > 1 and np.isnan(ordered[row, count - 1]):
            count -= 1
        medians[row] = (ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2


def row_medians(values: Array) -> Array:
    """Return medians that skip NaN, several times faster than ``np.nanmedian``."""
    medians = np.empty(len(values))
    _middles(np.sort(plain(values), axis=1), medians)
    return medians
