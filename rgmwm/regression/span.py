"""The directions in which some regressors vary, and those in which they do not."""

from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array

# Harmonics repeat only to about this share of their size, as their phases are rounded.
_NEGLIGIBLE = 1e-9
# A piece of this many observations stays in the cache.
PIECE = 2**12


class Span(NamedTuple):
    """Combinations (rows) of the regressors: orthonormal ones, and those that vanish.

    ``undetermined`` marks the regressors that take part in the latter.
    """

    basis: Array
    null: Array
    undetermined: Array


def norms(rows: Array) -> Array:
    sizes = np.sqrt(np.einsum("kn,kn->k", rows, rows))
    return np.where(sizes > 0, sizes, 1.0)


def span_of(rows: Array, sizes: Array) -> Span:
    """Return the span of regressors (rows), each judged against its own size."""
    count, starts = len(rows), range(0, rows.shape[1], PIECE)
    # A Gram matrix would lose half the digits, and with them a trend in time stamps.
    roots = [np.linalg.qr(rows[:, i : i + PIECE].T, "r") for i in starts]
    root = np.vstack([*roots, np.zeros((count, count))]) / sizes
    _, values, axes = np.linalg.svd(root, full_matrices=False)
    kept = values > _NEGLIGIBLE
    return Span(
        basis=axes[kept] / values[kept, None] / sizes,
        null=axes[~kept] / sizes,
        undetermined=np.linalg.norm(axes[~kept], axis=0) > np.sqrt(_NEGLIGIBLE),
    )
