"""The directions in which some regressors vary, and those in which they do not."""

from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array

# What rounding may leave of a regressor, as a share of its size and of its changes.
# Harmonics repeat only to the latter, as their phases are rounded.
_OF_SIZE, _OF_CHANGES = 1e-13, 1e-9
# A regressor takes part in a combination if it has this share in it.
_PART = 1e-4
# A piece of this many observations stays in the cache.
_PIECE = 2**12


class Span(NamedTuple):
    """Combinations (rows) of the regressors: orthonormal ones, and those that vanish.

    ``undetermined`` marks the regressors that take part in the latter.
    """

    basis: Array
    null: Array
    undetermined: Array


def _norms(rows: Array) -> Array:
    return np.sqrt(np.einsum("kn,kn->k", rows, rows))


def resolution(rows: Array, changes: Array | None = None) -> Array:
    """Return the length below which what is left of each regressor is rounding."""
    changes = np.diff(rows) if changes is None else changes
    return _OF_SIZE * _norms(rows) + _OF_CHANGES * _norms(changes)


def span_of(rows: Array, sizes: Array) -> Span:
    """Return the span of regressors (rows), given the `resolution` of each."""
    count, starts = len(rows), range(0, rows.shape[1], _PIECE)
    # A Gram matrix would lose half the digits, and with them a trend in time stamps.
    roots = [np.linalg.qr(rows[:, i : i + _PIECE].T, "r") for i in starts if count]
    sizes = np.where(sizes > 0, sizes, 1.0)
    root = np.vstack([*roots, np.zeros((count, count))]) / sizes
    _, values, axes = np.linalg.svd(root, full_matrices=False)
    kept = values > 1
    # By their shares in what cancels, a constant counts as much as any other.
    lengths = np.maximum(np.linalg.norm(root, axis=0), 1)
    shares = np.linalg.qr((axes[~kept] * lengths).T)[0] if count else axes
    return Span(
        basis=axes[kept] / values[kept, None] / sizes,
        null=axes[~kept] / sizes,
        undetermined=np.linalg.norm(shares, axis=1) > _PART,
    )
