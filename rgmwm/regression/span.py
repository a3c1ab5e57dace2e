"""The directions in which some regressors vary, and those in which they do not."""

from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array

# What rounding may leave of a regressor, as a share of its size and of its changes.
# Harmonics repeat only to the latter, as their phases are rounded.
_OF_SIZE, _OF_CHANGES = 1e-13, 1e-9
# A regressor takes part in what cancels if it adds so many times its resolution to that,
# or if it is a hundredth of it.
_PART = 100.0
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
    parts = np.linalg.norm(axes[~kept], axis=0) * np.maximum(_norms(root.T), _PART**2)
    return Span(
        basis=axes[kept] / values[kept, None] / sizes,
        null=axes[~kept] / sizes,
        undetermined=parts > _PART,
    )
