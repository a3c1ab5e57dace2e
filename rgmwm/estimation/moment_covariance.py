"""The covariance of the moments, widened for what a model does not explain."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from rgmwm._typing import Array
from rgmwm.covariance.distribution import MomentDistribution
from rgmwm.covariance.reference import plausible_sizes
from rgmwm.estimation.conditions import WaveletConditions
from rgmwm.inference.j_test import j_test
from rgmwm.inference.sandwich import Sensitivity

# Neither widening is made for more than this share of clean series.
RARELY = 1e-3
# A drift's wavelet variance, the steepest that is common, grows this much per level.
_STEEPEST = 4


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
        distribution: MomentDistribution,
        conditions: WaveletConditions,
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
        distribution: MomentDistribution,
        conditions: WaveletConditions,
        sizes: Array,
        relative: Array,
    ) -> "MomentCovariance":
        """Return all the moments' ``relative`` covariance, at the conditions' sizes."""
        sampling = conditions.matched(relative) * np.outer(sizes, sizes)
        discount = conditions.matched(level_discount(distribution))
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
        """Return the J statistic over the value at which the model is plainly wrong."""
        test = j_test(fit, self.total)
        return test.statistic / special.chdtri(test.df, RARELY) if test.df else 0.0

    def with_misfit_of(self, fit: Sensitivity) -> "MomentCovariance":
        """Return this with the least misfit at which ``fit`` is not plainly wrong."""

        def gap(log_misfit: float) -> float:
            return replace(self, misfit=np.exp(log_misfit)).rejection(fit) - 1

        negligible = 1e-3 * np.min(np.sqrt(np.diag(self.sampling)) / self.sizes)
        low, high = np.log(negligible), np.log(10.0)
        if gap(low) <= 0:
            return replace(self, misfit=0.0)
        root = high if gap(high) > 0 else optimize.brentq(gap, low, high, xtol=1e-4)
        return replace(self, misfit=float(np.exp(root)))


def level_discount(distribution: MomentDistribution) -> Array:
    """Return the variance that discounts levels which outliers have broken.

    One outlier reaches most coefficients of a coarse level, where the estimate then
    leaps. From such a leap on, what is far above the model's range is discounted.
    """
    moments = distribution.moments
    discount = np.zeros(len(moments.bank))
    if not moments.psi.is_robust:
        return discount
    dof = np.minimum(2 / np.diag(distribution.relative_covariance), moments.rough_dof)
    factor = np.maximum(special.chdtri(dof, RARELY) / dof, 2)
    sizes, leapt = plausible_sizes(moments), False
    for j in range(1, moments.bank.levels):
        excess = moments.values[j] - factor[j] * distribution.mean[j]
        leapt |= excess > 0 and sizes[j] > factor[j] * _STEEPEST * sizes[j - 1]
        discount[j] = leapt * (2 * max(excess, 0)) ** 2
    return discount
