"""The weights of the combination of series that has the least wavelet variance."""

from typing import Any

import numpy as np

from rgmwm._checks import check_integer, check_real
from rgmwm._typing import Array
from rgmwm.multivariate.record import CovarianceRecord

# From fewer degrees of freedom, a level's own weights would raise the fused signal's
# variance by over a seventh, as Reed, Mallett and Brennan showed.
_DOF_PER_SERIES = 8
_SINGULAR = 1e-12


def _level_weights(record: CovarianceRecord, levels: Any, weights: Any) -> Array:
    count, size = record.matrices.shape[:2]
    if levels is None and weights is None:
        is_known = record.channels.nobs / record.lengths - 1 >= _DOF_PER_SERIES * size
        return 1.0 * (is_known | (record.lengths == 2))
    if levels is None:
        levels = range(1, count + 1)
    places = [
        check_integer(level, "Each of levels", 1, count) - 1
        for level in (levels if np.iterable(levels) else [levels])
    ]
    if weights is None:
        weights = np.ones(len(places))
    if np.ndim(weights) != 1 or len(weights) != len(places):
        raise ValueError(f"weights must have {len(places)} values, one for each level.")
    values = [check_real(w, "Each of weights", 0, closed=True) for w in weights]
    if not any(values):
        raise ValueError("No level counts: give levels, and some weight above zero.")
    return np.bincount(places, values, count)


def fusion_weights(record: CovarianceRecord, levels: Any, weights: Any) -> Array:
    """Return the weights for a user's choice of levels and of their own weights."""
    total = np.tensordot(_level_weights(record, levels, weights), record.matrices, 1)
    sd = np.sqrt(np.maximum(total.diagonal(), 1e-300))
    correlations = total / np.outer(sd, sd)
    if np.linalg.eigvalsh(correlations)[0] < _SINGULAR:
        raise ValueError(
            "At these levels some combination of the series seems to have no variance, "
            "as when they have too few coefficients. Add finer levels, or leave a "
            "series out."
        )
    direction = np.linalg.solve(correlations, 1 / sd) / sd
    return direction / direction.sum()
