"""Deterministic points that stand in for random starts."""

import numpy as np

from rgmwm._typing import Array


def low_discrepancy(count: int, dimension: int) -> Array:
    """Return points that fill the unit cube evenly (the R2 sequence)."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    steps = ratio ** -np.arange(1.0, dimension + 1)
    return (0.5 + np.outer(np.arange(1, count + 1), steps)) % 1
