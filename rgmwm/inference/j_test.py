"""The test of the overidentifying restrictions."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rgmwm._storage import Storable
from rgmwm._typing import Array
from rgmwm.inference.sandwich import Sensitivity, column_space
from rgmwm.optimize.criterion import whitener


@dataclass(frozen=True)
class ChiSquareTest(Storable):
    """The result of a test. A small p-value speaks against its hypothesis.

    Attributes
    ----------
    statistic : float
        Chi-square with ``df`` degrees of freedom under the hypothesis.
    pvalue : float
        NaN when there is nothing to test.
    df : int
    """

    statistic: float
    pvalue: float
    df: int


@dataclass(frozen=True)
class JTest(ChiSquareTest):
    """The result of a J-test. A small p-value speaks against the model.

    Attributes
    ----------
    statistic : float
        Chi-square with ``df`` degrees of freedom if the model is right.
    pvalue : float
        NaN when there are no more moments than parameters.
    df : int
        The number of moments less that of the parameters that were free to move.
    """


def _as_chi_square(distance: float, df: int, excess_variance: float) -> float:
    """Return the chi-square value at the same quantile as a more variable distance.

    The distance is matched to a scaled chi-square by its variance (Satterthwaite),
    and the two are compared through their nearly normal cube roots.
    """
    own, plain = (2 * df + excess_variance) / (9 * df**2), 2 / (9 * df)
    score = (np.cbrt(distance / df) - 1 + own) / np.sqrt(own)
    return float(df * max(1 - plain + score * np.sqrt(plain), 0) ** 3)


def squares_kurtosis(relative_variances: Array) -> Array:
    """Return the excess kurtosis of estimated variances, as chi-square variables."""
    return 6 * np.minimum(relative_variances, 2)


def quadratic_test(distance: float, df: int, excess_variance: float) -> JTest:
    """Return the test of a sum of squares that varies more than a chi-square does."""
    if df <= 0:
        return JTest(0.0, np.nan, 0)
    statistic = _as_chi_square(distance, df, excess_variance)
    return JTest(statistic, float(special.chdtrc(df, statistic)), df)


def residual_test(residuals: Array, jacobian: Array, kurtosis: Array) -> JTest:
    """Test what a whitened Jacobian leaves of whitened residuals."""
    basis = column_space(jacobian)[0]
    residuals = residuals - basis @ (basis.T @ residuals)
    # Leverage thins a tail twice: the fit follows a moment, and so does its spread.
    excess_variance = kurtosis @ (1 - (basis**2).sum(axis=1)) ** 4
    df = len(residuals) - basis.shape[1]
    return quadratic_test(residuals @ residuals, df, excess_variance)


def j_test(fit: Sensitivity, covariance: Array) -> JTest:
    """Test a fit, given the covariance of its moments.

    The residuals are projected off the Jacobian under the efficient weighting, which
    is one Gauss-Newton step towards the fit at which the distance is chi-square.
    """
    conditions = fit.criterion.conditions
    rows = conditions.order[conditions.tested[conditions.order]]
    covariance = covariance.take(rows, 0).take(rows, 1)
    weights = whitener(covariance, np.arange(len(rows)))
    return residual_test(
        weights @ fit.residuals[rows],
        weights @ fit.interior_jacobian[rows],
        squares_kurtosis(covariance.diagonal() / fit.expected[rows] ** 2),
    )
