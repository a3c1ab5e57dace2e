"""What the Kalman filter does to a block. It depends on the gaps, not on the values."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from rgmwm._typing import Array
from rgmwm.statespace.blocks import Blocks, State

# As in statsmodels, a smaller squared loading on the unknown start counts as none.
_UNKNOWN = 1e-10
# How many times the values before it may cut a value's variance within one Cholesky
# factor. After a long gap they cut it by more, and rounding would swamp the block.
_CANCELLATION = 1e6
# A covariance has settled if a block changes it by no more than rounding does.
_SETTLED = 1e-14


class Gains(NamedTuple):
    """The filter over one block.

    Attributes
    ----------
    within, onward : ndarray
        What each one-step error (columns) adds to the later predictions in the block,
        and to the next state.
    variances : ndarray
        Those of the errors, with NaN where the unknown start bears on the value.
    precisions : ndarray
        Their inverses, with zero for that and for gaps.
    cov, unknown : ndarray
        The next state's.
    is_settled : bool
        Whether those are as they were, so that the same gaps have the same gains.
    """

    within: Array
    onward: Array
    variances: Array
    precisions: Array
    cov: Array
    unknown: Array
    is_settled: bool = False

    def update(self, surprises: Array) -> Array:
        """Return what departures (columns) of the values add to the next state."""
        errors = blas.dtrsm(1.0, self.within, surprises, lower=True, diag=True)
        return self.onward @ errors


def is_blind(loadings: Array) -> Array:
    """Mark the values (rows) whose loadings on the unknown start are not zero."""
    return np.einsum("...k,...k->...", loadings, loadings) > _UNKNOWN


def _at_once(blocks: Blocks, state: State, missing: Array) -> Gains | None:
    """Return the gains by a Cholesky factor, if that can give them accurately."""
    size, reach, gaps = blocks.size, blocks.reach, missing.nonzero()[0]
    unknown = reach @ state.unknown
    blind = is_blind(unknown[:size]) if unknown.size else gaps[:0]
    if unknown.size and not missing[blind].all():
        return None
    joint = reach @ state.cov @ reach.T + blocks.noise
    before, own, cross = joint.diagonal(), joint[:size, :size], joint[:size, size:]
    if len(gaps):
        # A gap becomes a value that is unrelated to all else.
        own, cross = own.copy(), np.hstack([own[:, gaps], cross])
        own[gaps] = own[:, gaps] = cross[gaps] = 0.0
        own[gaps, gaps] = 1.0
    root, has_failed = lapack.dpotrf(own, lower=True)
    sd = root.diagonal().copy()
    variances = sd**2
    if has_failed or (own.diagonal() > _CANCELLATION * variances).any():
        return None
    effects = lapack.dtrtrs(root, cross, lower=True)[0].T if cross.size else cross.T
    precisions, onward = ~missing / variances, effects[len(gaps) :]
    if len(gaps):
        root[gaps] = earlier = effects[: len(gaps)] * (np.arange(size) < gaps[:, None])
        variances[gaps] = before[gaps] - np.einsum("gi,gi->g", earlier, earlier)
    variances[blind] = np.nan
    root /= sd
    np.fill_diagonal(root, 0.0)
    cov = joint[size:, size:] - onward @ onward.T
    cov, scales = (cov + cov.T) / 2, np.sqrt(_SETTLED * np.abs(before[size:]))
    is_settled = not unknown.size and bool(
        (np.abs(cov - state.cov) <= scales * scales[:, None]).all()
    )
    return Gains(
        root, onward / sd, variances, precisions, cov, unknown[size:], is_settled
    )


def _without(unknown: Array, loadings: Array) -> Array:
    """Return the unknown directions that a value with these loadings leaves open."""
    mirror = loadings.copy()
    mirror[0] += np.copysign(np.linalg.norm(loadings), loadings[0])
    return (unknown - np.outer(unknown @ mirror, 2 * mirror / (mirror @ mirror)))[:, 1:]


def _in_turn(blocks: Blocks, state: State, missing: Array) -> Gains:
    """Return the gains value by value, by Durbin and Koopman's exact diffuse filter."""
    size, design, transition = blocks.size, blocks.design, blocks.sparse_transition
    _, cov, unknown = state
    within, onward = np.zeros((size, size), order="F"), np.zeros((len(design), size))
    variances, precisions = np.full(size, np.nan), np.zeros(size)
    added = blocks.shocks @ blocks.shocks.T
    for row in range(size):
        within[row], shared, loadings = design @ onward, cov @ design, design @ unknown
        variance = design @ shared + blocks.obs_var
        if not is_blind(loadings):
            variances[row] = variance
            # With no noise there is nothing to learn. A variance that rounding has
            # made negative must still be used, or it would never recover.
            if not missing[row] and variance != 0:
                precisions[row], onward[:, row] = 1 / variance, shared / variance
                cov = cov - np.outer(shared / variance, shared)
        elif not missing[row]:
            onward[:, row] = gain = unknown @ loadings / (loadings @ loadings)
            half = np.outer(gain, shared - variance / 2 * gain)
            cov, unknown = cov - half - half.T, _without(unknown, loadings)
        cov = transition @ (transition @ cov).T + added
        # The filter damps errors of rounding only if they are symmetric.
        cov = (cov + cov.T) / 2
        onward, unknown = transition @ onward, transition @ unknown
    is_settled = not state.unknown.size and np.array_equal(cov, state.cov)
    return Gains(within, onward, variances, precisions, cov, unknown, is_settled)


def _tidied(blocks: Blocks, state: State, missing: Array, gains: Gains) -> Gains:
    """Keep rounding out of a start that stays unknown, as an unseen season's does."""
    shown = blocks.reach[: blocks.size] @ state.unknown * ~missing[:, None]
    # That error would grow until the values seemed to show the start.
    unknown, cov = gains.unknown - gains.update(shown), gains.cov
    # Variance piles up where all is unknown anyway, and would swamp the rest.
    axes = np.linalg.qr(unknown)[0]
    rest = cov - axes @ (axes.T @ cov)
    rest -= rest @ axes @ axes.T
    return gains._replace(cov=(rest + rest.T) / 2, unknown=axes)


def gains_of(blocks: Blocks, state: State, missing: Array) -> Gains:
    """Return the gains of a block that starts from a state and has these gaps."""
    gains = _at_once(blocks, state, missing) or _in_turn(blocks, state, missing)
    stays_unknown = state.unknown.size == gains.unknown.size > 0
    return _tidied(blocks, state, missing, gains) if stays_unknown else gains
