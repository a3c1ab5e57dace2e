"""Non-negative least squares that is right for a matrix of any shape."""

import numpy as np
from scipy import optimize

from rgmwm._typing import Array


def nonnegative_least_squares(design: Array, target: Array, maxiter: int) -> Array:
    """Return the x >= 0 for which ``design @ x`` is closest to ``target``."""
    # Without more rows than columns, SciPy 1.15 can stop far from the minimum.
    if (spare := design.shape[1] + 1 - len(design)) > 0:
        design = np.pad(design, ((0, spare), (0, 0)))
        target = np.pad(target, (0, spare))
    return optimize.nnls(design, target, maxiter=maxiter)[0]
