"""A part of the moments' covariance that comes from a few independent samples."""

from dataclasses import dataclass

from scipy import special

from rgmwm._typing import Array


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
