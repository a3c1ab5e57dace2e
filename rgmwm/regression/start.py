"""A first, robust regression that needs no model of the errors.

Changes over short and long lags are pooled, each lag at its own robust scale. That
weights the time scales about as the noise will, and no outlier reaches many changes.
"""

import numpy as np

from rgmwm._typing import Array
from rgmwm.regression.span import norms, span_of
from rgmwm.wavelets.sampling import spread_positions

_RATIO = 4
# The changes that are kept of each lag, for each regressor that moves.
_SAMPLE = 2**10
# Huber's constant, in median absolute residuals: about 1.35 standard deviations.
_HUBER = 2.0
# A regressor's change counts in full up to this many times its upper quartile.
_LEVERAGE = 4.0
_MAX_STEPS, _SETTLED = 100, 1e-2


def _changes(rows: Array, lag: int) -> Array:
    """Return the changes at one lag: all of a dummy's, and a sample of the rest."""
    stride = max(lag // _RATIO, 1)
    changes = rows[:, lag::stride] - rows[:, :-lag:stride]
    is_known, chosen = ~np.isnan(changes.sum(axis=0)), []
    for row in changes:
        moves = np.flatnonzero((row != 0) & is_known)
        chosen.append(moves[spread_positions(len(moves), _SAMPLE)])
    return changes[:, np.unique(np.concatenate(chosen))]


def _trust(changes: Array) -> Array:
    """Weight down the changes in which a regressor is itself an outlier (Mallows)."""
    trust = np.ones(changes.shape[1])
    for sizes in np.abs(changes):
        if sizes.any():
            limit = _LEVERAGE * np.quantile(sizes[sizes > 0], 0.75)
            trust = np.minimum(trust, (limit / np.maximum(sizes, limit)) ** 2)
    return trust


def robust_start(rows: Array, values: Array) -> Array:
    """Return coefficients for regressors (rows), with 0 for any that do not change."""
    both = np.vstack([rows, values])
    lags = _RATIO ** np.arange(max(np.log(len(values) / 2) // np.log(_RATIO) + 1, 1))
    groups = [_changes(both, int(lag)) for lag in lags]
    groups = [group for group in groups if group.size]
    estimates = np.zeros(len(rows))
    if not groups:
        return estimates
    trust = np.concatenate([_trust(group[:-1]) for group in groups])
    edges = np.cumsum([group.shape[1] for group in groups])[:-1]
    changes = np.hstack(groups)
    design, residuals = changes[:-1], changes[-1]
    # A change that is rounding error beside its regressor is none.
    is_flat = norms(design) < 1e-9 * np.sqrt(np.nanmean(rows**2, axis=1))
    design[is_flat] = 0.0
    for _ in range(_MAX_STEPS):
        sizes = np.abs(residuals)
        parts = np.split(sizes, edges)
        scales = np.concatenate([np.full(len(p), np.median(p)) for p in parts])
        scales = np.maximum(scales, 1e-3 * np.median(sizes) or sizes.mean() or 1.0)
        roots = np.sqrt(trust / np.maximum(sizes / (_HUBER * scales), 1)) / scales
        weighted = design * roots
        basis = span_of(weighted, norms(weighted)).basis
        step = basis @ (weighted @ (residuals * roots)) @ basis
        estimates += step
        residuals = residuals - step @ design
        if np.max(np.abs(step @ design) * trust / scales) < _SETTLED:
            break
    return estimates
