"""Carry a series' sentinels over to a regression's residuals.

Screening knows a sentinel, such as -9999, by its being one value repeated. In the
residuals it no longer is, and a long run of it would pass for two steps.
"""

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers.screening import Flagged
from rgmwm.outliers.tails import GROSS


def sentinels_among(found: Flagged, values: Array) -> Flagged:
    """Return the gross outliers that have the same value as another."""
    gross = found[np.abs(found.scores) > GROSS]
    _, which, counts = np.unique(
        values[gross.positions], return_inverse=True, return_counts=True
    )
    return gross[counts[which] > 1]


def in_residuals(sentinels: Flagged, values: Array, effect: Array) -> Flagged:
    """Return those that remain in ``values - effect``, with what is expected there.

    A dummy may explain one, such as sales of zero while a shop is closed.
    """
    if len(sentinels) == 0:
        return sentinels
    at, residuals = sentinels.positions, values - effect
    others = np.setdiff1d(np.flatnonzero(~np.isnan(residuals)), at, assume_unique=True)
    explained = effect[at] - np.interp(at, others, effect[others])
    left = 1 - explained / (values[at] - sentinels.expected)
    expected = np.interp(at, others, residuals[others])
    return Flagged(at, expected, sentinels.scores * left)[left > 1 / 2]
