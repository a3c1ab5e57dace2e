"""Intervals for the variances and correlations of simultaneous series' components.

Any combination of the series follows the same process, with a variance for each
component. Its estimate, plus a constant for the other components, is about chi-square.
A correlation compares two of those: the variances of a sum and of a difference.
"""

from dataclasses import dataclass

import numpy as np

from rgmwm._typing import Array
from rgmwm.inference.chi_square import variance_limits


@dataclass(frozen=True, eq=False)
class Variances:
    """Estimated variances and their errors.

    Holding a matrix semi-definite biases its entries, and the estimate without that
    constraint may be far off. So an interval spans those around both estimates.

    Attributes
    ----------
    centres : ndarray
        On a first axis, the estimates with that constraint and without it.
    sd : ndarray
    growth : ndarray
        By how much the standard deviation rises with the true variance.
    shifts : ndarray
        What is added to a variance to make it proportional to that.
    """

    centres: Array
    sd: Array
    growth: Array
    shifts: Array

    @classmethod
    def at(cls, held: Array, free: Array, sd: Array, growth: Array) -> "Variances":
        """Return them from the errors at the estimates that are ``held``."""
        centres = np.array([held, free])
        growth = np.clip(
            np.minimum(growth, sd / np.maximum(held, 1e-300)), 1e-6, 2**0.5
        )
        return cls(
            np.maximum(centres, 0), sd, growth, np.maximum(sd / growth - held, 0)
        )

    def limits(self, alpha: float) -> Array:
        """Return the limits (last axis) around each centre, which may be negative."""
        dof = 2 / self.growth**2
        shifted = variance_limits(self.centres + self.shifts, dof, alpha)
        return shifted - self.shifts[..., None]


def spanned(limits: Array) -> Array:
    """Return the intervals (last axis) that span those along the first axis."""
    return np.stack([limits[..., 0].min(axis=0), limits[..., 1].max(axis=0)], axis=-1)


def _least_ratio(
    top: Array, low: Array, bottom: Array, high: Array, correlation: Array
) -> Array:
    """Return Donner and Zou's lower limit of a ratio, from the limits of its terms."""
    low = np.maximum(low, 0)
    middle = top * bottom - correlation * (top - low) * (high - bottom)
    first, last = low * (2 * top - low), high * (2 * bottom - high)
    root = np.sqrt(np.maximum(middle**2 - first * last, 0))
    return first / np.maximum(middle + root, 1e-300)


def correlation_limits(halves: Variances, between: Array, alpha: float) -> Array:
    """Return the limits (last axis) of (S - D) / (S + D).

    ``halves`` has S and D on a first axis, and ``between`` is their correlation.
    """
    plus, minus = halves.centres.swapaxes(0, 1)
    of_plus, of_minus = halves.limits(alpha).swapaxes(0, 1)
    low = _least_ratio(plus, of_plus[..., 0], minus, of_minus[..., 1], between)
    high = _least_ratio(minus, of_minus[..., 0], plus, of_plus[..., 1], between)
    return spanned(np.stack([1 - 2 / (1 + low), 2 / (1 + high) - 1], axis=-1))
