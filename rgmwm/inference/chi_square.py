"""Estimates that are distributed as a variance is: from few degrees of freedom."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rgmwm._typing import Array


def variance_limits(estimates: Array, dof: Array, alpha: float) -> Array:
    """Return the limits (last axis), if dof * estimate / truth is chi-square."""
    tails = np.array([alpha / 2, 1 - alpha / 2])
    return (estimates * dof)[..., None] / special.chdtri(dof[..., None], tails)


@dataclass(frozen=True, eq=False)
class Spread:
    """The covariance, and the degrees of freedom with which it is known."""

    covariance: Array
    dof: float

    def widening(self, alpha: float) -> Array:
        """Return what to add to it for its own error, by Banerjee's rule.

        A normal interval then has Student's quantile on this part of its variance.
        """
        ratio = special.stdtrit(self.dof, alpha / 2) / special.ndtri(alpha / 2)
        return (ratio**2 - 1) * self.covariance


def satterthwaite(relative_variance: Array) -> Array:
    """Return the degrees of freedom of a variance that is known this well.

    With fewer than two, the rule would give absurdly wide intervals.
    """
    return np.maximum(2 / np.maximum(relative_variance, 1e-12), 2.0)
