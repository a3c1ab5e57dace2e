"""The weighting matrices that do not depend on the model."""

from typing import Any

import numpy as np

from rgmwm._checks import check_choice
from rgmwm._typing import Array
from rgmwm.estimation.conditions import WaveletConditions
from rgmwm.estimation.variance_conditions import VarianceConditions


def diagonal_weights(conditions: VarianceConditions, sizes: Array) -> Array:
    """Return the inverse standard deviations of chi-square estimates of these sizes."""
    positive = sizes > 1e-24 * sizes.max()
    sizes = np.where(positive, sizes, sizes[positive].min())
    return np.diag(conditions.matched(np.sqrt(conditions.rough_dof / 2) / sizes))


def check_weighting(weighting: Any) -> str | Array:
    """Return the name of a weighting, or a matrix of floats."""
    if np.ndim(weighting) == 2:
        return np.array(weighting, dtype=float)
    if np.ndim(weighting):
        raise ValueError("A weighting matrix must be square: use np.diag(weights).")
    return check_choice(weighting, "weighting", ("optimal", "diagonal", "identity"))


def root_of_weighting(
    weighting: str | Array, conditions: WaveletConditions
) -> Array | None:
    """Return the root of a weighting matrix, or None for the optimal one."""
    moments, size = conditions.moments, len(conditions.rows)
    if isinstance(weighting, str):
        if weighting == "diagonal":
            return diagonal_weights(conditions, moments.values)
        return np.eye(size) if weighting == "identity" else None
    matrix = weighting
    if matrix.shape != (size, size):
        levels = np.count_nonzero(conditions.rows < moments.bank.levels)
        raise ValueError(
            f"A weighting matrix must be {size} by {size}, for {levels} levels and "
            f"then {size - levels} lag moments (lags=() has none), not of shape "
            f"{matrix.shape}."
        )
    problem = "A weighting matrix must be finite, symmetric and positive definite."
    if not (np.isfinite(matrix).all() and np.all(np.diag(matrix) > 0)):
        raise ValueError(problem)
    sd = np.sqrt(np.diag(matrix))
    unit = matrix / np.outer(sd, sd)
    if not np.allclose(unit, unit.T, atol=1e-6) or np.linalg.eigvalsh(unit)[0] <= 0:
        raise ValueError(problem)
    return np.linalg.cholesky((unit + unit.T) / 2).T * sd
