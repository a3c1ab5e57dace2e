"""Choose by the likelihood among fits that the moments cannot tell apart.

Variances hardly see a narrow dip in the spectrum. So an MA root, or an AR root and an
MA root that nearly cancel, can sit almost anywhere. Noise puts them by the unit circle,
where they cost the moments little and a forecast much.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.moment_covariance import MomentCovariance
from rgmwm.optimize.descent import Descent
from rgmwm.optimize.ridge import MATERIAL, offsetting, shrunk
from rgmwm.processes.specification import Specification
from rgmwm.whitening.likelihood import Likelihood

# Fits are tied within the moments' confidence region at this level.
_ALPHA = 0.05
# A climb starts within this of zero, since the coordinates are flat near their edges.
_INSIDE = 1.5
_CLIMBS, _NUDGE, _NEGLIGIBLE = 4, 1e-3, 0.05


def polynomial_terms(spec: Specification) -> list[int]:
    """Return the terms whose shapes are the coefficients of lag polynomials."""
    return [i for i, t in enumerate(spec.terms) if t.is_random and t.kernel.lag_moments]


@dataclass(frozen=True, eq=False)
class _Ties:
    """The points that fit about as well as ``best``, and how likely each is."""

    best: Estimate
    likelihood: Likelihood

    @property
    def moving(self) -> Array:
        mapping = self.best.criterion.parameter_map
        marks = np.zeros(len(mapping.free_shapes), bool)
        for index in polynomial_terms(self.best.spec):
            marks[mapping.blocks[index]] = True
        return marks & mapping.free_shapes

    def height(self, point: Array, anywhere: bool = False) -> float:
        """Return the log likelihood, or minus infinity where a point is not tied."""
        criterion = self.best.criterion
        scales, costs = criterion.concentrate(point[None])
        reach = np.inf if anywhere else special.chdtri(self.moving.sum(), _ALPHA)
        if not costs[0] < self.best.minima.costs[0] + reach:
            return -np.inf
        params = criterion.parameter_map.params(point[None], scales)[0]
        return self.likelihood.at(self.best.spec.with_params(params))

    def climbed(self, point: Array, height: float) -> tuple[Array, float]:
        """Go uphill by scoring, with the moments' information for the likelihood's."""
        criterion, moving = self.best.criterion, self.moving
        axes = np.eye(len(point))[moving]
        for _ in range(_CLIMBS):
            near = [self.height(point + _NUDGE * axis, anywhere=True) for axis in axes]
            gradient = np.nan_to_num((np.array(near) - height) / _NUDGE, neginf=0)
            slopes = criterion.linearise(point[None])[1][0]
            slopes = slopes[moving[criterion.parameter_map.free_shapes]]
            step = np.linalg.solve(slopes @ slopes.T + np.eye(len(axes)), gradient)
            if step @ gradient < 2 * _NEGLIGIBLE:
                break
            for share in (1, 1 / 2, 1 / 4):
                trial = point + share * step @ axes
                if (higher := self.height(trial)) > height:
                    point, height = trial, higher
                    break
            else:
                break
        return point, height


def _moved(best: Estimate, point: Array) -> Estimate:
    costs = best.criterion.concentrate(point[None])[1]
    return best.preferring(Descent(point[None], costs, np.ones(1, bool)))


def _reweighted(fit: Estimate) -> Estimate | None:
    """Return a fit at the same shapes, under the weights that it implies itself."""
    covariance, point = MomentCovariance.under(fit.distribution), fit.minima.points[0]
    criterion = fit.weighted_by(covariance)
    if criterion.concentrate(point[None])[1][0] == np.inf:
        return None
    moved = _moved(fit.refined(criterion), point)
    return replace(moved, covariance=MomentCovariance.under(moved.distribution))


def settle_ties(best: Estimate, likelihood: Likelihood | None) -> Estimate:
    """Return the likeliest tied fit, if it differs much and the J-test takes it."""
    if likelihood is None:
        return best
    ties, criterion = _Ties(best, likelihood), best.criterion
    moving, own = ties.moving, best.minima.points[0]
    if not moving.any():
        return best
    positions = criterion.parameter_map.shape_positions[moving]
    spread = np.linalg.norm(best.sensitivity.response[positions], axis=1).max()
    is_wide = np.sqrt(special.chdtri(moving.sum(), _ALPHA)) * spread > MATERIAL
    is_at_edge = np.abs(own[moving]).max() > _INSIDE
    points = [own, *best.minima.points[1:]]
    if offsetting(criterion.parameter_map):
        points += list(shrunk(criterion, best.minima))
    if is_at_edge:
        points.append(np.where(moving, np.clip(own, -_INSIDE, _INSIDE), own))

    def differs(point: Array) -> bool:
        change = _moved(best, point).params - best.params
        return bool(np.abs(change[positions]).max() >= MATERIAL)

    # Only a cleaned series' likelihood can be followed: outliers would lead it astray.
    climbs = best.moments.shocks is not None and (is_wide or is_at_edge)
    if not (climbs or any(map(differs, points[1:]))):
        return best
    found = [(point, ties.height(point)) for point in points]
    if climbs:
        inside = [
            pair
            for pair in found
            if np.abs(pair[0][moving]).max() <= _INSIDE and pair[1] > -np.inf
        ]
        found.append(ties.climbed(*max(inside or found, key=lambda pair: pair[1])))
    for point, _ in sorted(found, key=lambda pair: -pair[1]):
        if not differs(point):
            break
        if best.is_approximate:
            return _moved(best, point)
        fit = _reweighted(_moved(best, point))
        if fit and fit.moment_covariance().rejection(fit.sensitivity) <= 1:
            return fit
    return best
