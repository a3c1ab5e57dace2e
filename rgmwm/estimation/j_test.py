"""The test of the overidentifying restrictions."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.estimation.criterion import whitener
from rgmwm.estimation.sensitivity import Sensitivity, column_space


@dataclass(frozen=True)
class JTest:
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


def leftover(fit: Sensitivity, covariance: Array) -> tuple[Array, Array]:
    """Return the whitened residuals at the efficient weighting, and their projector."""
    weights = whitener(covariance, fit.criterion.moments)
    basis = column_space(weights @ fit.interior_jacobian)[0]
    projector = np.eye(len(weights)) - basis @ basis.T
    return projector @ weights @ fit.residuals, projector


def j_test(fit: Sensitivity, covariance: Array) -> JTest:
    """Test a fit, given the covariance of its moments."""
    residuals, projector = leftover(fit, covariance)
    df = round(np.trace(projector))
    if df == 0:
        return JTest(0.0, np.nan, 0)
    spread = np.sqrt(np.diag(covariance)) / fit.expected
    statistic = _statistic(residuals, projector, spread)
    return JTest(statistic, float(special.chdtrc(df, statistic)), df)


def _statistic(residuals: Array, projector: Array, spread: Array) -> float:
    skew = np.maximum(spread * np.diag(projector), 1e-6)
    high = np.maximum(residuals, 0)
    tamed = np.minimum(residuals, 0) + 3 / skew * (np.cbrt(1 + skew * high) - 1)
    return float(tamed @ tamed)
