"""Discount the robust levels that outliers have broken."""

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.covariance.distribution import MomentDistribution
from rgmwm.covariance.reference import plausible_sizes
from rgmwm.estimation.moment_covariance import RARELY

# A drift's wavelet variance, the steepest that is common, grows this much per level.
_STEEPEST = 4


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
