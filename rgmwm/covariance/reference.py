"""A flexible stand-in for the process, where no model has been given."""

from dataclasses import replace

import numpy as np

from rgmwm._typing import Array
from rgmwm.covariance.distribution import distribution_of
from rgmwm.optimize.projection import nonnegative_least_squares
from rgmwm.processes.specification import Specification
from rgmwm.variance.leaks import simple_processes
from rgmwm.variance.moments import Moments

# With fewer degrees of freedom, an estimate may be far too low by chance.
FEW_DOF = 8


def plausible_sizes(moments: Moments) -> Array:
    """Return the estimates, raised where one is low by what may be chance.

    With few degrees of freedom an estimate can be a thousandth of the truth, and
    weighting by it would make that level count a million times too much.
    """
    sizes = np.maximum(moments.values, 1e-12 * moments.values[0])
    sizes = np.maximum(sizes, 1e-30 * sizes.max())
    for j in range(1, moments.bank.levels):
        if moments.rough_dof[j] < FEW_DOF:
            sizes[j] = max(sizes[j], sizes[j - 1] / 2)
    return sizes


def closest_scales(columns: Array, observed: Array, weights: Array) -> Array:
    """Return the non-negative scales at which some variances (rows) add up best."""
    return nonnegative_least_squares(columns, observed, np.diag(weights))


def reference_process(moments: Moments) -> Specification:
    """Return a sum of simple processes whose variances follow the estimates."""
    spec = simple_processes(moments.bank.levels)
    weights = np.sqrt(moments.rough_dof) / plausible_sizes(moments)
    scales = closest_scales(spec.variances(moments.bank), moments.variances, weights)
    return Specification(
        tuple(
            replace(term, values=np.append(term.values[:-1], scale))
            for term, scale in zip(spec.terms, scales, strict=True)
            if scale > 0
        )
    )


def reference_covariance(moments: Moments) -> Array:
    """Return the moments' relative covariance under a Gaussian process like theirs."""
    if not moments.values.any():
        return np.diag(2 / moments.rough_dof)
    return distribution_of(reference_process(moments), moments).relative_covariance
