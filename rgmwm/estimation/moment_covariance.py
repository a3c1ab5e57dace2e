"""The covariance of the moments, widened for what a model does not explain."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from rgmwm._typing import Array
from rgmwm.estimation.variance_conditions import Distribution, VarianceConditions
from rgmwm.inference.j_test import JTest, j_test
from rgmwm.inference.sandwich import Sensitivity

# The level of the tests that call a model plainly wrong, or a moment broken.
RARELY = 1e-3


def rejection(test: JTest) -> float:
    """Return the J statistic over the value at which the model is plainly wrong."""
    return test.statistic / special.chdtri(test.df, RARELY) if test.df else 0.0


def least_misfit(
    test: Callable[[float], JTest], finest: float, tolerance: float = 1e-4
) -> float:
    """Return the least relative error of a model at which it is not plainly wrong.

    ``finest`` is the relative standard deviation of the best moment.
    """

    def gap(log_misfit: float) -> float:
        return rejection(test(np.exp(log_misfit))) - 1

    low, high = np.log(1e-3 * finest), np.log(10.0)
    if gap(low) <= 0:
        return 0.0
    root = high if gap(high) > 0 else optimize.brentq(gap, low, high, xtol=tolerance)
    return float(np.exp(root))


@dataclass(frozen=True)
class MomentCovariance:
    """The covariance of the moments that a fit reckons with.

    Attributes
    ----------
    sampling : ndarray
        Their covariance from chance alone.
    sizes : ndarray
        Their magnitudes.
    discount : ndarray
        The variance added to each level that outliers have broken.
    misfit : float
        The relative error of the model, common to all moments.
    common : ndarray or float
        The relative error that heavy tails add to all moments alike.
    """

    sampling: Array
    sizes: Array
    discount: Array
    misfit: float = 0.0
    common: Array | float = 0.0

    @classmethod
    def under(
        cls,
        distribution: Distribution,
        conditions: VarianceConditions,
        relative: Array | None = None,
    ) -> "MomentCovariance":
        """Return the model's own, or a given ``relative`` covariance at its mean."""
        own = cls.at(
            distribution,
            conditions,
            conditions.matched(distribution.mean),
            distribution.relative_covariance if relative is None else relative,
        )
        return own if relative is None else replace(own, common=0.0)

    @classmethod
    def at(
        cls,
        distribution: Distribution,
        conditions: VarianceConditions,
        sizes: Array,
        relative: Array,
    ) -> "MomentCovariance":
        """Return all the moments' ``relative`` covariance, at the conditions' sizes."""
        sampling = conditions.matched(relative) * np.outer(sizes, sizes)
        discount = conditions.matched(conditions.discount(distribution))
        common = conditions.matched(distribution.common_error)
        return cls(sampling, sizes, discount, common=common)

    @property
    def for_weights(self) -> Array:
        """All but the common error, with which any shape fits at a small scale."""
        return self.sampling + np.diag(self.discount + (self.misfit * self.sizes) ** 2)

    @property
    def total(self) -> Array:
        common = self.common * self.sizes
        return self.for_weights + np.outer(common, common)

    def halfway_to(self, other: "MomentCovariance") -> "MomentCovariance":
        """Return ``other`` with the mean correlations and geometric mean variances."""
        pair = self.sampling, other.sampling
        first, second = (np.sqrt(np.outer(np.diag(c), np.diag(c))) for c in pair)
        correlations = (pair[0] / first + pair[1] / second) / 2
        return replace(other, sampling=correlations * np.sqrt(first) * np.sqrt(second))

    def rejection(self, fit: Sensitivity) -> float:
        """Return the `rejection` of a fit under this covariance."""
        return rejection(j_test(fit, self.total))

    def with_misfit_of(self, fit: Sensitivity) -> "MomentCovariance":
        """Return this with the least misfit at which ``fit`` is not plainly wrong."""
        misfit = least_misfit(
            lambda misfit: j_test(fit, replace(self, misfit=misfit).total),
            np.min(np.sqrt(np.diag(self.sampling)) / self.sizes),
        )
        return replace(self, misfit=misfit)
