"""Weighting matrices, and the guards that keep a model-based one robust."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from rgmwm._checks import check_choice
from rgmwm._typing import Array
from rgmwm.estimation.j_test import j_test
from rgmwm.estimation.sensitivity import Sensitivity
from rgmwm.variance.law import MomentLaw
from rgmwm.variance.moments import Moments

# Neither guard acts on more than this share of clean series.
_RARELY = 1e-3


def diagonal_weights(moments: Moments, sizes: Array) -> Array:
    """Return the inverse standard deviations of chi-square estimates of these sizes."""
    positive = sizes > 1e-24 * sizes.max()
    sizes = np.where(positive, sizes, sizes[positive].min())
    return np.diag(np.sqrt(moments.rough_dof / 2) / sizes)


def check_weighting(weighting: Any) -> str | Array:
    """Return the name of a weighting, or a matrix of floats."""
    if np.ndim(weighting) == 2:
        return np.array(weighting, dtype=float)
    if np.ndim(weighting):
        raise ValueError("A weighting matrix must be square: use np.diag(weights).")
    return check_choice(weighting, "weighting", ("optimal", "diagonal", "identity"))


def fixed_weights(weighting: str | Array, moments: Moments) -> Array | None:
    """Return the root of a weighting matrix, or None for the optimal one."""
    size = len(moments.bank)
    if isinstance(weighting, str):
        if weighting == "diagonal":
            return diagonal_weights(moments, moments.values)
        return np.eye(size) if weighting == "identity" else None
    matrix = weighting
    if matrix.shape != (size, size):
        raise ValueError(
            f"A weighting matrix must be {size} by {size}, for {moments.bank.levels} "
            f"levels and then {len(moments.bank.differences)} lag moments (lags=() "
            f"has none), not of shape {matrix.shape}."
        )
    problem = "A weighting matrix must be finite, symmetric and positive definite."
    if not (np.isfinite(matrix).all() and np.all(np.diag(matrix) > 0)):
        raise ValueError(problem)
    sd = np.sqrt(np.diag(matrix))
    unit = matrix / np.outer(sd, sd)
    if not np.allclose(unit, unit.T, atol=1e-6) or np.linalg.eigvalsh(unit)[0] <= 0:
        raise ValueError(problem)
    return np.linalg.cholesky((unit + unit.T) / 2).T * sd


@dataclass(frozen=True)
class Allowance:
    """Variance added to the moments for what the model does not explain.

    Attributes
    ----------
    guard : ndarray
        For each moment far above its plausible range.
    mean : ndarray
        The moments' expected values.
    misfit : float
        The relative error of the model, common to all moments.
    """

    guard: Array
    mean: Array
    misfit: float

    def added_to(self, covariance: Array) -> Array:
        return covariance + np.diag(self.guard + (self.misfit * self.mean) ** 2)


def _guard(law: MomentLaw) -> Array:
    """Discount broken levels: one outlier reaches most coarse coefficients."""
    moments, dof = law.moments, 2 / np.diag(law.relative_covariance)
    factor = np.maximum(special.chdtri(dof, _RARELY) / dof, 2)
    limit = factor * law.mean
    # Outliers harm the shortest filters least, so those are always believed.
    limit[0] = limit[moments.bank.levels :] = np.inf
    # A level in line with the one before is plausible even if a rough fit is not.
    for j in range(1, moments.bank.levels):
        if moments.values[j - 1] <= limit[j - 1]:
            limit[j] = max(limit[j], factor[j] * moments.values[j - 1])
    return (2 * np.maximum(moments.values - limit, 0)) ** 2 * moments.psi.is_robust


def allowance(law: MomentLaw, covariance: Array, fit: Sensitivity) -> Allowance:
    """Return the least added variance with which the model is not plainly rejected.

    On a long series every model is rejected, and exact weights would trade large
    errors at coarse levels for trivial gains at fine ones.
    """
    guard = _guard(law)

    def excess(log_misfit: float) -> float:
        trial = Allowance(guard, law.mean, np.exp(log_misfit))
        test = j_test(fit, trial.added_to(covariance))
        return test.statistic - special.chdtri(test.df, _RARELY) if test.df else -1.0

    low, high = np.log(1e-12), np.log(10.0)
    if excess(low) <= 0:
        return Allowance(guard, law.mean, 0.0)
    root = high if excess(high) > 0 else optimize.brentq(excess, low, high, xtol=1e-5)
    return Allowance(guard, law.mean, float(np.exp(root)))
