"""Recognise a series that keeps returning to one value, as sparse sales do to zero.

Its typical change is zero, so its departures must be judged against each other.
"""

from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array

# The share of values at rest: above the 30 % of sentinels that screening takes, and
# low enough for most short samples of a series that is half zeros.
_AT_REST = 0.38
# The share of moves that leave or regain the rest value. A stuck stretch has two.
_RETURNS = 0.1
# Sizes are one constant if this many moves are of it, and a smaller share strays.
_FEWEST_ALIKE = 5
_STRAY = 0.05


class Departures(NamedTuple):
    """The usual size of a move from the rest value, and whether sizes vary."""

    size: float
    varied: bool


def usual_size(displacements: Array, tolerance: float = 0.0) -> float:
    """Return the lower median size of displacements, none of which is zero."""
    sizes = np.sort(np.abs(displacements))
    # Among distinct sizes a sentinel counts once, even if it outnumbers the sales.
    distinct = sizes[np.diff(sizes, prepend=0) > tolerance]
    return float(min(each[(len(each) - 1) // 2] for each in (sizes, distinct)))


def _rest_value(values: Array, tolerance: float) -> float | None:
    if len(values) == 0:
        return None
    # A value that fills over a third of a sample is one of its terciles.
    terciles = np.sort(values)[[len(values) // 3, 2 * len(values) // 3]]
    shares = np.mean(np.abs(values - terciles[:, None]) <= tolerance, axis=1)
    return float(terciles[shares.argmax()]) if shares.max() >= _AT_REST else None


def find_departures(before: Array, after: Array, tolerance: float) -> Departures | None:
    """Describe an intermittent series from a sample of its consecutive values.

    Returns None for any other series, and so for rounded noise. Values within
    ``tolerance`` of each other are equal.
    """
    rest = _rest_value(before, tolerance)
    if rest is None:
        return None
    pairs = np.array([before, after]) - rest
    away = np.abs(pairs) > tolerance
    # Next to the rest value, even a rounded series that drifts is one step from it.
    moves = pairs[away & ~away[::-1]]
    if len(moves) <= _RETURNS * np.count_nonzero(np.abs(after - before) > tolerance):
        return None
    size = usual_size(moves, tolerance)
    near = moves[np.abs(moves) <= 2 * size + tolerance]
    up, down = (np.sum(np.abs(near - step) <= tolerance) for step in (size, -size))
    # Rounded noise goes one step to its rarer side more often than two to the other.
    rarer, stray = min(up, down), _STRAY * len(near)
    if up + down < _FEWEST_ALIKE or len(near) - up - down > rarer + stray:
        return Departures(usual_size(pairs[away], tolerance), varied=True)
    return Departures(size, varied=False) if rarer <= stray else None
