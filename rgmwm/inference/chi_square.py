"""Intervals for estimates that are distributed as a variance is."""

import numpy as np
from scipy import special

from rgmwm._typing import Array


def variance_limits(estimates: Array, dof: Array, alpha: float) -> Array:
    """Return the limits (last axis), if dof * estimate / truth is chi-square."""
    tails = np.array([alpha / 2, 1 - alpha / 2])
    return (estimates * dof)[..., None] / special.chdtri(dof[..., None], tails)
