"""Weighting matrices, and the guards that keep a model-based one robust."""

from dataclasses import dataclass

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
    sizes = np.where(sizes > 0, sizes, sizes[sizes > 0].min())
    return np.diag(np.sqrt(moments.rough_dof / 2) / sizes)


def fixed_weights(weighting: object, moments: Moments) -> Array | None:
    """Return the root of a user's weighting matrix, or None for the optimal one."""
    size = len(moments.bank)
    if weighting is None or isinstance(weighting, str):
        check_choice(weighting, "weighting", ("optimal", "diagonal", "identity"))
        if weighting == "optimal":
            return None
        if weighting == "diagonal":
            return diagonal_weights(moments, moments.values)
        return np.eye(size)
    matrix = np.array(weighting, dtype=float)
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
    misfit : float
        The relative error of the model, common to all moments.
    """

    guard: Array
    misfit: float

    def added_to(self, covariance: Array, mean: Array) -> Array:
        return covariance + np.diag(self.guard + (self.misfit * mean) ** 2)


def _guard(law: MomentLaw) -> Array:
    """Discount levels that outliers have broken: one reaches most coarse coefficients."""
    dof = 2 / np.diag(law.relative_covariance)
    limit = np.maximum(special.chdtri(dof, _RARELY) / dof, 2) * law.mean
    excess = np.maximum(law.moments.values - limit, 0)
    return (2 * excess) ** 2 * law.moments.psi.is_robust


def allowance(law: MomentLaw, fit: Sensitivity) -> Allowance:
    """Return the least added variance with which the model is not plainly rejected.

    On a long series every model is rejected, and exact weights would trade large
    errors at coarse levels for trivial gains at fine ones.
    """
    guard = _guard(law)

    def excess(log_misfit: float) -> float:
        trial = Allowance(guard, np.exp(log_misfit))
        test = j_test(fit, trial.added_to(law.covariance, law.mean))
        return test.statistic - special.chdtri(test.df, _RARELY) if test.df else -1.0

    low, high = np.log(1e-12), np.log(10.0)
    if excess(low) <= 0:
        return Allowance(guard, 0.0)
    root = high if excess(high) > 0 else optimize.brentq(excess, low, high, xtol=1e-5)
    return Allowance(guard, float(np.exp(root)))
