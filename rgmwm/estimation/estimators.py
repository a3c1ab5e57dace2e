"""The estimators: plain functions from moment conditions to an estimate.

References
----------
Guerrier, S., Skaloud, J., Stebler, Y. and Victoria-Feser, M.-P. (2013). Wavelet-
variance-based estimation for composite stochastic processes. Journal of the American
Statistical Association, 108(503), 1021-1030.

Hansen, L. P., Heaton, J. and Yaron, A. (1996). Finite-sample properties of some
alternative GMM estimators. Journal of Business & Economic Statistics, 14(3), 262-280.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.estimation.conditions import Variances, WaveletConditions, diagonal_weights
from rgmwm.estimation.estimate import (
    BEYOND_RESCUE,
    MAX_UPDATES,
    Estimate,
    MomentCovariance,
)
from rgmwm.estimation.likelihood import Likelihood, likeliest, rounded, settle_ties
from rgmwm.optimize.criterion import Criterion
from rgmwm.optimize.ridge import differ, with_ridge
from rgmwm.optimize.search import NoStartError, search
from rgmwm.outliers.shocks import Shocks

# Weights whose log variances are this near the optimal ones lose no efficiency.
SAME_WEIGHTS = 0.25
# Under full correlations a fit that must miss would miss all on one side, so they
# are shrunk this far towards zero.
_SHRINK = 0.75
# A moment missed by more than this factor counts as missed by just that.
_WORST_MISS = 1e3
# The relative changes in the sizes and in the misfit at which the weights are final.
_SAME_SIZES, _SAME_MISFIT = 0.1, 0.2


def fixed_weights(criterion: Criterion, starts: Array) -> Estimate:
    """Return the global minimum. With diagonal weights it is the paper's estimator."""
    return Estimate(criterion, search(criterion, starts)).polished().settled()


def _usable(estimate: Estimate, covariance: MomentCovariance) -> Criterion | None:
    """Return the criterion for a covariance, unless it favours no process at all."""
    criterion = estimate.weighted_by(covariance)
    cost = criterion.concentrate(estimate.minima.points[:1])[1][0]
    return criterion if cost < np.inf else None


def _updated(current: Estimate) -> tuple[float, Estimate]:
    """Return the fixed point from a start, after its J over the value that rejects."""
    used, tried = current.own_covariance(), [(np.inf, current)]
    for done in range(MAX_UPDATES):
        criterion = _usable(current, used)
        if criterion is None:
            break
        current = current.refined(criterion).polished().settled()
        implied = current.own_covariance()
        rejection = np.inf if current.is_absurd else current.rejection
        tried.append((rejection, current.marked(covariance=implied)))
        change = np.log(np.diag(implied.total) / np.diag(used.total))
        if np.abs(change).max() < SAME_WEIGHTS:
            return tried[-1]
        if done > 1 and min(rejection for rejection, _ in tried) > BEYOND_RESCUE:
            break
        # Going only half way stops the weights from swinging between two minima.
        used = used.halfway_to(implied)
    # With no fixed point, take the estimate that its own covariance suits best.
    return min(tried, key=lambda pair: pair[0])


def iterated(pilot: Estimate, starts: Array, is_draft: bool = False) -> Estimate | None:
    """Weight by the model's covariance, until it is that of the estimate it gives.

    Returns None if the model is plainly wrong, since its covariance then is too. A
    draft stops after one step, unless the pilot has been rejected.
    """
    # The pilot is rough, and must not be held to correlations that only it implies.
    used = pilot.own_covariance().with_misfit_of(pilot.sensitivity, _SAME_MISFIT)
    criterion = _usable(pilot, used)
    if criterion is None:
        return None
    second = Estimate(
        criterion, search(criterion, np.vstack([starts, pilot.minima.points]))
    )
    if is_draft and not used.misfit:
        return second
    rejection, best = _updated(second)
    # Roots that cancel on the unit circle may fit, but their covariance is absurd.
    if rejection == np.inf and not used.misfit:
        rejection, best = _updated(pilot)
    return best if rejection <= 1 else None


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
    """Return the closest approach of a model that the J-test rejects.

    On a long series every model is wrong. Exact weights would then trade large errors
    at coarse levels for trivial gains at fine ones, so a misfit is allowed for.
    """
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


def optimal(
    conditions: Variances,
    starts: Array,
    likelihood: Likelihood | None = None,
    is_draft: bool = False,
) -> Estimate[Variances]:
    """Return the optimally weighted estimate, trying ``starts`` as well.

    A draft is good enough to find events with, at a third of the cost. If the model
    fits, it is the two-step estimate, and no test vouches for it among tied ones.
    """
    sizes = conditions.plausible_sizes()
    rough = Criterion(conditions, diagonal_weights(conditions, sizes))
    pilot = Estimate(rough, search(rough, starts, thorough=False)).settled()
    best = iterated(pilot, starts, is_draft) or closest(pilot, starts)
    if best.covariance is None:
        return likeliest(best, likelihood)
    best = settle_ties(best, likelihood)
    return best if is_draft else best.marked(known_test=best.j_test())


def _rescaled(conditions: WaveletConditions, unit: float) -> WaveletConditions:
    mapping, moments = conditions.parameter_map, conditions.moments
    fixed, shocks = dict(mapping.fixed), moments.shocks
    for position, power in zip(mapping.scale_positions, mapping.powers, strict=True):
        if position in fixed:
            fixed[position] = float(rounded(fixed[position] / unit ** (1 / power)))
    moments = replace(
        moments,
        values=rounded(moments.values / unit),
        leaks=rounded(moments.leaks),
        left=None if moments.left is None else rounded(moments.left),
        shocks=shocks
        and Shocks(float(rounded(shocks.kurtosis)), rounded(shocks.clustering)),
    )
    return replace(
        conditions,
        moments=moments,
        parameter_map=conditions.spec.parameter_map(fixed),
        bias=rounded(conditions.bias),
    )


def in_own_units(
    conditions: WaveletConditions,
    starts: Array,
    likelihood: Likelihood | None,
    is_draft: bool = False,
) -> Estimate:
    """Return the `optimal` estimate, such that the data's units cannot matter.

    Where a model has more parameters than the data pin down, the last bit of a moment
    can decide between tied fits. A change of units changes it, unless it is rounded.
    """
    unit = float(conditions.observed[0])
    if likelihood is not None:
        likelihood = replace(likelihood, unit=float(rounded(likelihood.unit / unit)))
    best = optimal(_rescaled(conditions, unit), starts, likelihood, is_draft)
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
