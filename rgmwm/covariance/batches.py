"""What independent batches of the data show beyond a Gaussian model's covariance."""

import numpy as np

from rgmwm._typing import Array

# A batch is at least so many times as long as a filter, or its ends would matter.
FILTERS_PER_BATCH = 4
# In standard deviations of the largest singular value that chance gives.
_MARGIN = 2.0


def excess_root(scores: Array) -> Array:
    """Return R, such that the sum of the rows has the covariance I + R R'.

    Heavy tails and uneven volatility add variance in a few directions. So only those
    count that stand out above Marchenko and Pastur's edge, and none is narrowed.
    """
    batches, count = scores.shape
    if batches < 2:
        return np.zeros((count, 0))
    _, sizes, axes = np.linalg.svd(scores - scores.mean(axis=0), full_matrices=False)
    is_plain = sizes > 1 + (np.sqrt(count) + _MARGIN / np.sqrt(2)) / np.sqrt(batches)
    return axes[is_plain].T * np.sqrt(sizes[is_plain] ** 2 - 1)
