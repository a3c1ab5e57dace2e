"""The test of the overidentifying restrictions."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rgmwm._storage import Storable
from rgmwm._typing import Array
from rgmwm.inference.sandwich import Sensitivity, column_space
from rgmwm.optimize.criterion import whitener


@dataclass(frozen=True)
class JTest(Storable):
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

    statistic: float
    pvalue: float
    df: int


def _as_chi_square(distance: float, df: int, excess_variance: float) -> float:
    """Return the chi-square value at the same quantile as a more variable distance.

    The distance is matched to a scaled chi-square by its variance (Satterthwaite),
    and the two are compared through their nearly normal cube roots.
    """
    own, plain = (2 * df + excess_variance) / (9 * df**2), 2 / (9 * df)
    score = (np.cbrt(distance / df) - 1 + own) / np.sqrt(own)
    return float(df * max(1 - plain + score * np.sqrt(plain), 0) ** 3)


def j_test(fit: Sensitivity, covariance: Array) -> JTest:
    """Test a fit, given the covariance of its moments.

    The residuals are projected off the Jacobian under the efficient weighting, which
    is one Gauss-Newton step towards the fit at which the distance is chi-square.
    """
    conditions = fit.criterion.conditions
    rows = conditions.order[conditions.tested[conditions.order]]
    covariance = covariance[np.ix_(rows, rows)]
    weights = whitener(covariance, np.arange(len(rows)))
    basis = column_space(weights @ fit.interior_jacobian[rows])[0]
    df = len(weights) - basis.shape[1]
    if df == 0:
        return JTest(0.0, np.nan, 0)
    residuals = weights @ fit.residuals[rows]
    residuals -= basis @ (basis.T @ residuals)
    # A noisy variance has the heavy tail of a chi-square with few degrees of freedom.
    kurtosis = 6 * np.minimum(np.diag(covariance) / fit.expected[rows] ** 2, 2)
    # Leverage thins that tail twice: the fit follows a moment, and so does its spread.
    excess_variance = kurtosis @ (1 - (basis**2).sum(axis=1)) ** 4
    statistic = _as_chi_square(residuals @ residuals, df, excess_variance)
    return JTest(statistic, float(special.chdtrc(df, statistic)), df)
