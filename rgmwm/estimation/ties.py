"""Choose by the likelihood among fits that the moments cannot tell apart.

Variances hardly see a narrow dip in the spectrum. So an MA root, or an AR root and an
MA root that nearly cancel, can sit almost anywhere. Noise puts them by the unit circle,
where they cost the moments little and a forecast much.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.moment_covariance import MomentCovariance
from rgmwm.optimize.descent import (
    Descent,
    Linearisation,
    descend,
    difference_points,
    jacobian,
)
from rgmwm.optimize.ridge import MATERIAL, offsetting, shrunk
from rgmwm.processes.specification import Specification
from rgmwm.whitening.likelihood import Likelihood

# Minima are tied within the moments' confidence region at this level.
_ALPHA = 0.05
# The likelihood is climbed from, and up to, these distances from zero: the coordinates
# are flat near their edges.
_INSIDE, _EDGE = 1.5, 4.0
# One-step errors this many times more or less variable than a fit says betray a dip.
_SUSPECT = 1.25


def polynomial_terms(spec: Specification) -> list[int]:
    """Return the terms whose shapes are the coefficients of lag polynomials."""
    return [i for i, t in enumerate(spec.terms) if t.is_random and t.kernel.lag_moments]


def _coefficients(best: Estimate) -> Array:
    """Return the positions of the free coefficients among the parameters."""
    mapping = best.criterion.parameter_map
    blocks = [
        mapping.shape_positions[mapping.blocks[i]] for i in polynomial_terms(best.spec)
    ]
    positions = np.concatenate([mapping.shape_positions[:0], *blocks])
    return positions[mapping.is_free[positions]]


def _moved(best: Estimate, point: Array) -> Estimate:
    costs = best.criterion.concentrate(point[None])[1]
    return best.preferring(Descent(point[None], costs, np.ones(1, bool)))


def _shaped(best: Estimate, point: Array) -> Specification:
    """Return the process with other shapes, and the same scales."""
    scales = best.sensitivity.coordinates[1][None]
    return best.spec.with_params(
        best.criterion.parameter_map.params(point[None], scales)[0]
    )


def _calls_for_peak(best: Estimate, likelihood: Likelihood, reach: float) -> bool:
    """Whether a lone ARMA's likelihood may peak at quite different coefficients."""
    mapping = best.criterion.parameter_map
    is_lone = [
        term.scale > 0 for term in best.spec.terms
    ] == mapping.free_scales.tolist()
    # Only a cleaned series' likelihood can be followed: outliers would lead it astray.
    if (
        best.conditions.moments.shocks is None
        or not is_lone
        or mapping.free_scales.sum() > 1
    ):
        return False
    spread = np.linalg.norm(best.sensitivity.response[_coefficients(best)], axis=1)
    return bool(
        np.sqrt(reach) * spread.max() > MATERIAL
        or best.sensitivity.on_boundary.any()
        or abs(np.log(likelihood.factor(best.spec))) > np.log(_SUSPECT)
    )


def _peak(best: Estimate, likelihood: Likelihood, points: list[Array]) -> Array:
    """Return the peak of the likelihood that is nearest the likeliest of ``points``."""
    active = best.criterion.parameter_map.free_shapes

    def residuals(point: Array) -> Array:
        spec = _shaped(best, point)
        return likelihood.residuals(spec) if np.isfinite(spec.params).all() else invalid

    def linearise(points: Array, _: Array) -> Linearisation:
        nudged = difference_points(points, active)
        values = np.array([[residuals(point) for point in row] for row in nudged])
        return values[:, 0], jacobian(values)

    invalid = np.full_like(likelihood.residuals(best.spec), np.inf)
    points = [*points, *np.clip(points, -_INSIDE, _INSIDE)]
    start = min(
        np.unique(points, axis=0), key=lambda point: np.linalg.norm(residuals(point))
    )
    start = np.clip(start, -_EDGE, _EDGE)[None]
    # This stops within about a twentieth of the log likelihood's peak.
    tolerance = 0.1 / len(invalid)
    return descend(
        linearise, start, active, (-_EDGE, _EDGE), tolerance, 25, damping=1e-2
    ).points[0]


def _if_it_passes(best: Estimate, point: Array) -> Estimate | None:
    """Return the fit at other shapes under its own weights, if the J-test takes it.

    Its other minima are yet to be located under those weights.
    """
    own = best.conditions.distribution(_shaped(best, point))
    criterion = best.weighted_by(MomentCovariance.under(own, best.conditions), own)
    for _ in range(2):
        if criterion.concentrate(point[None])[1][0] == np.inf:
            return None
        fit = _moved(Estimate(criterion, best.minima), point)
        covariance = fit.own_covariance()
        criterion = fit.weighted_by(covariance)
    passes = covariance.rejection(fit.sensitivity) <= 1 and not fit.is_absurd
    return replace(fit, covariance=covariance) if passes else None


def settle_ties(best: Estimate, likelihood: Likelihood | None) -> Estimate:
    """Return a quite different, likelier fit, if the moments do not rule it out.

    The J-test must take it, unless it has not taken ``best`` either.
    """
    positions, criterion = _coefficients(best), best.criterion
    if likelihood is None or len(positions) == 0:
        return best
    reach, points = special.chdtri(len(positions), _ALPHA), list(best.minima.points)
    if offsetting(criterion.parameter_map):
        points += list(shrunk(criterion, best.minima))
    costs = criterion.concentrate(np.array(points))[1]
    tied = [p for p, cost in zip(points, costs, strict=True) if cost < costs[0] + reach]
    if _calls_for_peak(best, likelihood, reach):
        tied = [_peak(best, likelihood, points)]

    fits = [best]
    for point in tied:
        if (
            np.abs(_shaped(best, point).params - best.params)[positions].max()
            < MATERIAL
        ):
            continue
        fit = _if_it_passes(best, point)
        if fit is None and best.is_approximate:
            fit = _moved(best, point)
        if fit is not None and fit.minima.costs[0] < np.inf:
            fits.append(fit)
    chosen = max(fits, key=lambda fit: likelihood.at(fit.spec)) if fits[1:] else best
    if chosen.criterion is criterion:
        return chosen
    others = replace(best.refined(chosen.criterion), covariance=chosen.covariance)
    return others.preferring(chosen.minima.take(slice(1)))
