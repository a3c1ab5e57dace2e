"""Fit a wrong model as closely as it goes, under weights that the data set.

On a long series every model is wrong. Exact weights would then trade large errors at
coarse levels for trivial gains at fine ones, so a misfit is allowed for.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.estimation.estimate import MAX_UPDATES, Estimate
from rgmwm.estimation.estimators.fixed_weights import fixed_weights
from rgmwm.estimation.moment_covariance import MomentCovariance
from rgmwm.optimize.criterion import Criterion
from rgmwm.optimize.ridge import differ, with_ridge
from rgmwm.optimize.search import NoStartError

# Under full correlations a fit that must miss would miss all on one side, so they
# are shrunk this far towards zero.
_SHRINK = 0.75
# A moment missed by more than this factor counts as missed by just that.
_WORST_MISS = 1e3
# The relative changes in the sizes and in the misfit at which the weights are final.
_SAME_SIZES, _SAME_MISFIT = 0.1, 0.2


def _log_ratio_sizes(fit: Estimate) -> Array:
    """Return the moments' sizes under which a refit minimises squared log ratios."""
    observed = fit.conditions.matched(fit.conditions.plausible_sizes())
    ratio = fit.sensitivity.expected / observed
    log_ratio = np.log(np.clip(ratio, 1 / _WORST_MISS, _WORST_MISS))
    return observed * np.sqrt(np.exp(log_ratio) * special.exprel(log_ratio))


def _covariance(fit: Estimate, relative: Array, sizes: Array) -> MomentCovariance:
    """Return the covariance at these sizes, with the misfit that ``fit`` needs."""
    covariance = MomentCovariance.at(fit.distribution, fit.conditions, sizes, relative)
    return covariance.with_misfit_of(fit.sensitivity)


def _agree(used: MomentCovariance, needed: MomentCovariance) -> bool:
    return bool(
        abs(needed.misfit - used.misfit) <= _SAME_MISFIT * used.misfit
        and np.abs(np.log(needed.sizes / used.sizes)).max() < _SAME_SIZES
    )


def _penalised(
    pilot: Estimate, starts: Array, relative: Array
) -> tuple[Estimate, MomentCovariance]:
    """Alternate between the fit and its weights, each time going half way.

    Without the ridge, free coefficients would buy a slightly closer fit with holes in
    the spectrum.
    """
    used = _covariance(pilot, relative, _log_ratio_sizes(pilot))
    starts = np.vstack([starts, pilot.minima.points])
    fit = fixed_weights(with_ridge(pilot.weighted_by(used)), starts)
    for _ in range(MAX_UPDATES - 1):
        needed = _covariance(fit, relative, np.sqrt(_log_ratio_sizes(fit) * used.sizes))
        is_last = _agree(used, needed)
        used = replace(needed, misfit=(used.misfit + needed.misfit) / 2)
        fit = fit.refined(with_ridge(fit.weighted_by(used))).polished().settled()
        if is_last:
            break
    if fit.minima.costs[0] == np.inf:
        raise NoStartError("The last weights favour no process at all.")
    return fit, used


def closest(pilot: Estimate, starts: Array) -> Estimate:
    """Return the closest approach of a model that the J-test rejects."""
    relative = pilot.conditions.reference_covariance()
    variances = np.diag(np.diag(relative))
    relative = (1 - _SHRINK) * relative + _SHRINK * variances
    try:
        shrunk, covariance = _penalised(pilot, starts, relative)
    except NoStartError:
        # Where all the moments move together, even that may favour no process at all.
        shrunk, covariance = _penalised(pilot, starts, variances)
    plain = Criterion(shrunk.conditions, shrunk.criterion.weights)
    free = shrunk.refined(plain).polished()
    free = replace(free, covariance=covariance, is_approximate=True)
    if differ(free.criterion.parameter_map, shrunk.minima, free.minima):
        return free.preferring(shrunk.minima.take(slice(1)))
    return free
