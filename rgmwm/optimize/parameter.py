"""A parameter's name and domain, and the free coordinate in which it is searched."""

import math
from dataclasses import dataclass

import numpy as np

from rgmwm._checks import check_real
from rgmwm._typing import Array

# Free coordinates stay within this, which keeps 1 - |phi| above 1e-11.
FREE_LIMIT = 13.0


@dataclass(frozen=True)
class Parameter:
    """A named number between two limits.

    Attributes
    ----------
    name : str
    lower, upper : float
    closed : bool
        Whether the limits themselves are valid values.
    """

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    closed: bool = False

    def check(self, value: object, owner: str) -> float:
        """Return ``value`` as a float in the domain."""
        label = f"{self.name} of {owner}"
        return check_real(value, label, self.lower, self.upper, closed=self.closed)

    def constrain(self, free: Array) -> Array:
        """Map the real line onto the domain."""
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            return self.lower + (self.upper - self.lower) / (1 + np.exp(-2 * free))
        if math.isfinite(self.lower):
            return self.lower + np.exp(2 * free)
        if math.isfinite(self.upper):
            return self.upper - np.exp(-2 * free)
        return np.sinh(free)

    def slope(self, free: Array) -> float:
        """Return the derivative of `constrain` at one point."""
        behind, ahead = self.constrain(free + np.array([-1e-3, 1e-3]))
        return (ahead - behind) / 2e-3

    def unconstrain(self, value: Array) -> Array:
        """Invert `constrain`, within the limit on free coordinates."""
        above = below = np.zeros(())
        if math.isfinite(self.lower):
            above = np.log(np.maximum(value - self.lower, 1e-300))
        if math.isfinite(self.upper):
            below = np.log(np.maximum(self.upper - value, 1e-300))
        is_bounded = math.isfinite(self.lower) or math.isfinite(self.upper)
        free = (above - below) / 2 if is_bounded else np.arcsinh(value)
        return np.minimum(np.maximum(free, -FREE_LIMIT), FREE_LIMIT)


def variance(name: str = "sigma2") -> Parameter:
    """Return a parameter that may be zero but not negative."""
    return Parameter(name, 0.0, closed=True)
