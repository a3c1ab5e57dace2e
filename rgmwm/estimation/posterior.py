"""The likeliest parameters of a short series, drawn towards their usual values.

A few dozen values hardly tell how fast a slope or a season changes. A free estimate is
then mostly error, which a forecast repeats at every step.

References
----------
Tierney, L. and Kadane, J. B. (1986). Accurate approximations for posterior moments and
marginal densities. Journal of the American Statistical Association, 81(393), 82-86.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.estimation.evidence import Evidence
from rgmwm.estimation.request import Prior
from rgmwm.inference.solution import DEFAULT_ALPHA
from rgmwm.optimize.descent import Linearisation, descend, difference_points, jacobian
from rgmwm.optimize.parameters import ParameterMap
from rgmwm.processes.specification import Specification, drift_position

# So many of the last values give the estimates. Older ones matter little to a forecast.
LATEST = 2**11
# The search stops within this much of the least deviance, or after so many steps.
_CLOSE, _STEPS = 0.1, 12
# The coordinates are flat beyond this.
_EDGE = 6.0


def unknown_of(spec: Specification) -> int:
    """Return the `Solver`'s order of an unknown level, or with a drift, of a line."""
    return 1 + (drift_position(spec) is not None)


@dataclass(frozen=True, eq=False)
class Posterior:
    """A process with a prior, given some observations.

    The search starts from the process's values, if it has any.
    """

    spec: Specification
    prior: Prior
    evidence: Evidence

    @cached_property
    def _mapping(self) -> ParameterMap:
        return self.spec.parameter_map({})

    def _point(self, params: Array) -> Array:
        """Return the shapes' coordinates, and the scales' as ratios to the first."""
        (free,), (scales,) = self._mapping.coordinates(params[None])
        return np.append(free, np.log(np.where(scales > 0, scales / scales[0], 1)) / 2)

    @cached_property
    def _centre(self) -> Array:
        return self._point(np.array(self.prior.usual))

    @cached_property
    def _spreads(self) -> Array:
        mapping = self._mapping
        order = np.append(mapping.shape_positions, mapping.scale_positions)
        return np.take(self.prior.spreads, order)

    def _params(self, points: Array, factors: Array | float = 1.0) -> Array:
        mapping, first = self._mapping, len(self._mapping.shape_positions)
        is_there = np.take(self.prior.usual, mapping.scale_positions) > 0
        scales = np.exp(2 * points[:, first:]) * is_there * np.reshape(factors, (-1, 1))
        return mapping.params(points[:, :first], scales)

    @cached_property
    def _seen(self) -> dict[bytes, tuple[Array, Array]]:
        """What `_around` has given so far, by point."""
        return {}

    def _around(self, point: Array) -> tuple[Array, Array]:
        """Return the errors and the best scales, at a point and at its nudges.

        The prior adds an error for each free coordinate, as one more value would.
        """
        if (key := point.tobytes()) not in self._seen:
            is_free = self._spreads > 0
            points = difference_points(point[None], is_free)[0]
            errors, factors = self.evidence.errors(
                self.spec, self._params(points), unknown_of(self.spec)
            )
            sizes = np.sqrt(np.mean(errors**2, axis=1, keepdims=True))
            distances = (points - self._centre)[:, is_free] / self._spreads[is_free]
            self._seen[key] = np.hstack([errors, sizes * distances]), factors
        return self._seen[key]

    @cached_property
    def _mode(self) -> Array:
        given, is_free = self.spec.params, self._spreads > 0
        start = self._centre if np.isnan(given).any() else self._point(given)
        if not is_free.any():
            return start
        unit = np.abs(self._around(start)[0][0]).max()

        def linearise(points: Array, _: object) -> Linearisation:
            values = self._around(points[0])[0][None] / unit
            return values[:, 0], jacobian(values)

        tolerance, bounds = _CLOSE / self.evidence.count, (-_EDGE, _EDGE)
        found = descend(
            linearise, start[None], is_free, bounds, tolerance, _STEPS, 0, 1e-3
        )
        return found.points[0]

    @cached_property
    def _information(self) -> Array:
        """That of the free coordinates, at the mode."""
        errors = self._around(self._mode)[0]
        (slopes,) = jacobian(errors[None] / np.sqrt(np.mean(errors[0] ** 2)))
        return slopes @ slopes.T * self.evidence.count / errors.shape[1]

    @cached_property
    def params(self) -> Array:
        """Those at the mode."""
        return self._params(self._mode[None], self._around(self._mode)[1][0])[0]

    @property
    def deviance(self) -> float:
        """Minus twice the log likelihood there."""
        errors = self._around(self._mode)[0][0]
        return self.evidence.deviance(errors[: self.evidence.count])

    @property
    def penalty(self) -> float:
        """What turns that into the deviance of the likelihood's mean over the prior."""
        spreads = self._spreads[self._spreads > 0]
        volume = np.linalg.slogdet(self._information * np.outer(spreads, spreads))[1]
        whole = self.evidence.deviance(self._around(self._mode)[0][0])
        return float(whole - self.deviance + volume)

    def inference(self) -> tuple[Array, Array]:
        """Return the parameters' covariance, NaN for any held, and their limits."""
        mapping, params = self._mapping, self.params
        points = difference_points(self._mode[None], self._spreads > 0)[0]
        sizes = np.where(params == 0, 1.0, params)
        moved = self._params(points, self._around(self._mode)[1])
        slopes = jacobian(moved[None] / sizes)[0] * sizes
        scales = params * np.isin(np.arange(len(params)), mapping.scale_positions)
        covariance = slopes.T @ np.linalg.solve(self._information, slopes)
        dof = max(self.evidence.count - self.evidence.spent, 1)
        covariance += 2 * np.outer(scales, scales) / dof
        reach = np.outer(np.sqrt(np.diag(covariance)), [1, -1])
        reach *= special.ndtri(DEFAULT_ALPHA / 2)
        # The limits are even in the log odds of the way from one bound to the other.
        lower, upper = mapping.bounds.T[..., None]
        with np.errstate(all="ignore"):
            above, below = params[:, None] - lower, upper - params[:, None]
            shrinkage = np.exp(-reach * (1 / above + 1 / below))
            share = above / (upper - lower)
            limits = lower + above / (share + (1 - share) * shrinkage)
        is_held = reach[:, 0] == 0
        covariance[is_held] = covariance[:, is_held] = np.nan
        return covariance, np.where(is_held[:, None], params[:, None], limits)
