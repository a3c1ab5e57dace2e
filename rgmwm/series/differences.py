"""Difference a series, or several."""

import numpy as np

from rgmwm._typing import Array


def differenced(rows: Array, lags: tuple[int, ...]) -> Array:
    """Difference the last axis at each lag, in double precision. No lag, no copy."""
    for lag in lags:
        rows = np.subtract(rows[..., lag:], rows[..., :-lag], dtype=float)
    return rows


def without_bridges(values: Array, phase_gaps: Array) -> Array:
    """Return a copy with NaN for each change that needs a missing phase."""
    values = np.array(values, dtype=float)
    values[phase_gaps] = values[phase_gaps - 1] = np.nan
    return values
