"""Run an estimator in the moments' own units, so that the data's cannot matter.

Where a model has more parameters than the data pin down, the last bit of a moment can
decide between tied fits. A change of units changes that bit, unless it is rounded off.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rgmwm._typing import Array
from rgmwm.estimation.conditions import WaveletConditions
from rgmwm.estimation.estimate import Estimate
from rgmwm.optimize.criterion import Criterion
from rgmwm.outliers.shocks import Shocks
from rgmwm.whitening.likelihood import Likelihood

# Far finer than any moment's sampling error, and far coarser than its arithmetic.
_BITS = 30


def _rounded(values: Array | float) -> Array:
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.round(fractions * 2.0**_BITS), exponents - _BITS)


def _rescaled(conditions: WaveletConditions, unit: float) -> WaveletConditions:
    mapping, moments = conditions.parameter_map, conditions.moments
    fixed, shocks = dict(mapping.fixed), moments.shocks
    for position, power in zip(mapping.scale_positions, mapping.powers, strict=True):
        if position in fixed:
            fixed[position] = float(_rounded(fixed[position] / unit ** (1 / power)))
    moments = replace(
        moments,
        values=_rounded(moments.values / unit),
        leaks=_rounded(moments.leaks),
        left=None if moments.left is None else _rounded(moments.left),
        shocks=shocks
        and Shocks(float(_rounded(shocks.kurtosis)), _rounded(shocks.clustering)),
    )
    return replace(
        conditions,
        moments=moments,
        parameter_map=conditions.spec.parameter_map(fixed),
        bias=_rounded(conditions.bias),
    )


def in_own_units(
    estimator: Callable[[WaveletConditions, Array, Likelihood | None], Estimate],
    conditions: WaveletConditions,
    starts: Array,
    likelihood: Likelihood | None,
) -> Estimate:
    """Return the estimate of an estimator that sets its own weights."""
    unit = float(conditions.observed[0])
    if likelihood is not None:
        likelihood = Likelihood(
            tuple(
                (_rounded((values - values[:, :1]) / np.sqrt(unit)), gaps)
                for values, gaps in likelihood.samples
            )
        )
    best = estimator(_rescaled(conditions, unit), starts, likelihood)
    used, covariance = best.criterion.conditions, best.covariance
    conditions = replace(conditions, bias=used.bias, gains=used.gains)
    if covariance is not None:
        covariance = replace(
            covariance,
            sampling=covariance.sampling * unit**2,
            sizes=covariance.sizes * unit,
            discount=covariance.discount * unit**2,
        )
    criterion = Criterion(conditions, best.criterion.weights / unit)
    return replace(best, criterion=criterion, covariance=covariance)
