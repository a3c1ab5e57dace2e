"""A first, robust regression that needs no model of the errors.

Changes over short and long lags are pooled, each lag at its own robust scale. That
weights the time scales about as the noise will. A long change is between the medians
of two blocks, which average white noise away and which no outlier moves.
"""

import numpy as np

from rgmwm._typing import Array
from rgmwm.regression.design import resolution, span_of
from rgmwm.series.differences import bridged
from rgmwm.streaming.sampling import spread_positions

# Each lag over the one before. `_medians` is written for this number.
_RATIO = 4
# The changes that are kept of each lag, for each regressor that moves.
_SAMPLE = 2**10
# Huber's constant, in median absolute residuals: about 1.35 standard deviations.
_HUBER = 2.0
# A regressor's change counts in full up to this many times its upper quartile.
_LEVERAGE = 4.0
# The median of a sum is that of its slow part only once the loud parts are out.
_PASSES = 2
_MAX_STEPS, _SETTLED = 100, 1e-2


def _medians(rows: Array) -> Array:
    """Return the median of each four values, passing over NaN."""
    usable = rows.shape[-1] // _RATIO * _RATIO
    a, b, c, d = (rows[..., i:usable:_RATIO] for i in range(_RATIO))
    lower = np.fmax(np.fmin(a, b), np.fmin(c, d))
    return (lower + np.fmin(np.fmax(a, b), np.fmax(c, d))) / 2


def _pyramid(rows: Array) -> list[tuple[Array, int]]:
    """Return ever coarser series, each with the lag at which it is compared."""
    levels = [(rows, 1)]
    while rows.shape[-1] >= 2 * _RATIO:
        levels.append((rows, _RATIO))
        rows = _medians(rows)
    return levels


def _chosen(rows: Array, values: Array, lag: int) -> Array:
    """Return where some changes start: all of a dummy's, and a sample of the rest."""
    is_known, chosen = ~np.isnan(values[lag:] - values[:-lag]), []
    for row in rows:
        moves = np.flatnonzero((row[lag:] != row[:-lag]) & is_known)
        chosen.append(moves[spread_positions(len(moves), _SAMPLE)])
    return np.unique(np.concatenate([np.empty(0, np.intp), *chosen]))


def _changes(levels: list[tuple[Array, int]], starts: list[Array]) -> list[Array]:
    pairs = zip(levels, starts, strict=True)
    return [rows[..., at + lag] - rows[..., at] for (rows, lag), at in pairs if len(at)]


def _trust(changes: Array) -> Array:
    """Weight down the changes in which a regressor is itself an outlier (Mallows)."""
    trust = np.ones(changes.shape[1])
    for sizes in np.abs(changes):
        if sizes.any():
            limit = _LEVERAGE * np.quantile(sizes[sizes > 0], 0.75)
            trust = np.minimum(trust, (limit / np.maximum(sizes, limit)) ** 2)
    return trust


def _huber(design: Array, trust: Array, groups: list[Array]) -> Array:
    """Regress groups of values, each at its own scale, by reweighted least squares."""
    residuals, estimates = np.concatenate(groups), np.zeros(len(design))
    edges = np.cumsum([len(group) for group in groups])[:-1]
    # White noise would leave twice this share of the shortest changes in the others.
    floors = np.repeat(_RATIO ** (-np.arange(len(groups)) / 2), list(map(len, groups)))
    for _ in range(_MAX_STEPS):
        sizes = np.abs(residuals)
        parts = np.split(sizes, edges)
        scales = np.concatenate([np.full(len(p), np.median(p)) for p in parts])
        # Long changes may tie or be fitted exactly, which must not make them certain.
        least = np.median(parts[0]) or sizes.mean() or 1.0
        scales = np.maximum(scales, least * floors)
        roots = np.sqrt(trust / np.maximum(sizes / (_HUBER * scales), 1)) / scales
        weighted = design * roots
        basis = span_of(weighted, resolution(weighted)).basis
        step = basis @ (weighted @ (residuals * roots)) @ basis
        estimates += step
        residuals = residuals - step @ design
        if np.max(np.abs(step @ design) * trust / scales) < _SETTLED:
            break
    return estimates


def robust_start(rows: Array, values: Array) -> Array:
    """Return coefficients for regressors (rows), with 0 for any that do not change."""
    rows = bridged(rows)
    floors = resolution(rows)
    levels, estimates = _pyramid(rows), np.zeros(len(rows))
    pairs = zip(levels, _pyramid(values), strict=True)
    starts = [_chosen(level, *series) for (level, _), series in pairs]
    groups = _changes(levels, starts)
    if not groups:
        return estimates
    design, trust = np.hstack(groups), np.concatenate(list(map(_trust, groups)))
    # A change that is rounding error beside its regressor is none.
    design[np.linalg.norm(design, axis=1) < floors] = 0.0
    for _ in range(_PASSES):
        residuals = _pyramid(values - estimates @ rows)
        estimates += _huber(design, trust, _changes(residuals, starts))
    return estimates
