"""Difference some series, or bridge their gaps."""

import numpy as np

from rgmwm._typing import Array
from rgmwm.streaming.views import Edited, Values


def differenced(rows: Array, lags: tuple[int, ...]) -> Array:
    """Difference the last axis at each lag, in double precision. No lag, no copy."""
    for lag in lags:
        rows = np.subtract(rows[..., lag:], rows[..., :-lag], dtype=float)
    return rows


def without_bridges(values: Values, phase_gaps: Array) -> Values:
    """Return the values with NaN for each change that needs a missing phase."""
    return Edited(values, ((phase_gaps - 1, np.nan), (phase_gaps, np.nan))).settled()


def bridged(rows: Array) -> Array:
    """Return the rows with a straight line across each run of NaN in any of them."""
    is_gap = np.isnan(rows.sum(axis=0))
    if is_gap.all() or not is_gap.any():
        return rows
    rows, gaps, others = rows.copy(), np.flatnonzero(is_gap), np.flatnonzero(~is_gap)
    for row in rows:
        row[gaps] = np.interp(gaps, others, row[others])
    return rows
