"""Intervals by inverting the objective.

Each end of each interval is where the objective, minimised over the other
parameters, has risen by the chi-square quantile. Where the objective is quadratic
this is Wald's interval. All ends are traced together, as one batch.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from rgmwm._compiled import compiled, plain
from rgmwm._typing import Array
from rgmwm.inference.sandwich import Sensitivity
from rgmwm.optimize.descent import Linearisation, descend, difference_points, jacobian
from rgmwm.optimize.parameters import FREE_LIMIT, constrain, unconstrain

_ROUNDS = 14
_PENALTY_WEIGHT = 8.0
_CLOSE = 0.04
# The share of a moment from which an unidentified scale's axis is logarithmic.
_PART = 0.1
_SHAPE_LIMIT = FREE_LIMIT - 1
_SCALE_LIMIT = 30.0


@dataclass
class _Ends:
    """The search for each end (last axis): one parameter, in one direction.

    ``inside`` and ``outside`` hold the nearest known points on either side, each as
    a distance and a height: the root of the objective's rise over the allowed one.
    """

    positions: Array
    sides: Array
    rise: Array
    room: Array
    points: Array
    inside: Array
    outside: Array

    def record(
        self, rows: Array, points: Array, distance: Array, height: Array
    ) -> None:
        within = height < 1
        self.points[rows[within]] = points[within]
        self.inside[:, rows[within]] = distance[within], height[within]
        self.outside[:, rows[~within]] = distance[~within], height[~within]

    def crossing(self, hedge: float = 0.0) -> Array:
        """Return where the height is expected to be 1, kept off a bracket's ends."""
        (near, low), (far, high) = self.inside, self.outside
        share = ((1 - low) / (high - low)).clip(hedge, 1 - hedge)
        beyond = near / np.maximum(low, 0.25) * (1 + hedge / 5)
        return np.minimum(
            np.where(far < np.inf, near + share * (far - near), beyond), self.room
        )


@compiled
def _skewed(expected: Array, weights: Array, whitened: Array, residuals: Array) -> None:
    """Give the residuals of other means, in standard deviations that move with those.

    A variance estimate's spread is proportional to its mean. This is Wilson and
    Hilferty's cube root of the ratio, continued in a line towards zero.
    """
    for b in range(len(expected)):
        for i in range(len(weights)):
            shift, spread = -whitened[1, i], whitened[2, i]
            for j in range(weights.shape[1]):
                shift += weights[i, j] * expected[b, j]
            ratio = 1 + spread * shift
            safe = 0.3 if ratio < 0.3 else ratio
            root = safe ** (-1 / 3)
            move = 3 * (1 - root) + (ratio - safe) * root / safe
            residuals[b, i] = whitened[0, i] - move / spread


@dataclass(frozen=True, eq=False)
class Profile:
    """The profile of a fit, calibrated to the covariance of its shapes and scales.

    Attributes
    ----------
    fit : Sensitivity
    covariance : ndarray
    spread : ndarray
        The relative standard deviation of each moment.
    other_minima : ndarray
        The parameters at the other local minima, one row each.
    """

    fit: Sensitivity
    covariance: Array
    spread: Array
    other_minima: Array

    @cached_property
    def _units(self) -> Array:
        """For each scale, where its coordinate turns from linear to logarithmic."""
        mapping, (free, scales) = self.fit.criterion.parameter_map, self.fit.coordinates
        # Along a ridge, a small share of this scale is still far from no component.
        has_ridge = [domain.has_ridge for domain in mapping.domains]
        shapes = [free, 0 * free] if any(has_ridge) else [free]
        columns = self.fit.criterion.conditions.columns(np.array(shapes))
        # The scale at which the component would first be noticed by itself.
        visible = columns / (self.spread * self.fit.expected)
        alone = 1 / np.maximum(np.linalg.norm(visible, axis=2), 1e-300)
        sd = np.sqrt(np.abs(np.diag(self.covariance)))[mapping.scale_positions]
        usual = np.clip(sd, alone[0], np.maximum(scales, alone[0]))
        # A component that others make up for may take a good part of a moment.
        share = _PART / np.maximum((columns[0] / self.fit.expected).max(axis=1), 1e-300)
        is_lost = self.fit.unidentified[mapping.scale_positions]
        usual = np.where(is_lost, np.maximum(usual, share), usual)
        return np.where(has_ridge, alone.min(axis=0), usual)

    @cached_property
    def _bounds(self) -> Array:
        return self.fit.criterion.parameter_map.bounds

    def _axes(self, params: Array) -> Array:
        """Map parameters to the axes along which distances are measured."""
        mapping = self.fit.criterion.parameter_map
        axes, scales = unconstrain(params, self._bounds), mapping.scale_positions
        axes[:, scales] = np.arcsinh(params[:, scales] ** mapping.powers / self._units)
        return axes

    def _from_axes(self, axes: Array) -> Array:
        mapping = self.fit.criterion.parameter_map
        params = constrain(axes, self._bounds)
        scales = self._units * np.sinh(axes[:, mapping.scale_positions])
        params[:, mapping.scale_positions] = scales ** (1 / mapping.powers)
        return params

    @cached_property
    def _centre(self) -> Array:
        return self._axes(self.fit.params[None])[0]

    @cached_property
    def _axis_sd(self) -> Array:
        mapping, centre = self.fit.criterion.parameter_map, self._centre
        behind, ahead = constrain(np.add.outer([-1e-3, 1e-3], centre), self._bounds)
        slope = (ahead - behind) / 2e-3
        slope[mapping.scale_positions] = self._units * np.cosh(
            centre[mapping.scale_positions]
        )
        return np.sqrt(np.abs(np.diag(self.covariance))) / slope

    @cached_property
    def _calibration(self) -> Array:
        """The objective's rise at one standard error: 1 if weighted efficiently."""
        naive = (self.fit.response**2).sum(axis=1)
        usable = (naive > 0) & (np.diag(self.covariance) > 0) & ~self.fit.unidentified
        ratio = np.diag(self.covariance) / np.where(usable, naive, 1)
        if usable.any():
            return (
                ratio
                if usable.all()
                else np.where(usable, ratio, np.median(ratio[usable]))
            )
        rows = self.fit.criterion.weights * self.spread * self.fit.expected
        return np.full(len(ratio), (rows**2).sum() / len(rows))

    @cached_property
    def _whitened(self) -> Array:
        """The residuals, the fitted values, and each row's relative change per unit."""
        weights = self.fit.criterion.weights
        own = np.maximum(np.abs(np.diag(weights)) * self.fit.expected, 1e-300)
        return np.array(
            [weights @ self.fit.residuals, weights @ self.fit.expected, 1 / own]
        )

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        """Return the residuals, and the place on every axis."""
        criterion = self.fit.criterion
        count = len(criterion.parameter_map.shape_positions)
        residuals = np.empty((len(points), len(criterion.weights)))
        with np.errstate(invalid="ignore", over="ignore"):
            free, scales = points[:, :count], self._units * np.sinh(points[:, count:])
            expected, weights = criterion.expected(free, scales), criterion.weights
            _skewed(plain(expected), plain(weights), self._whitened, residuals)
            return residuals, self._axes(criterion.parameter_map.params(free, scales))

    def _penalised(
        self, ends: _Ends, rows: Array, distance: Array, weight: Array
    ) -> Array:
        """Minimise under a quadratic penalty that holds each end at ``distance``."""
        positions, (active, bounds) = ends.positions[rows], self._box
        targets = self._centre[positions] + ends.sides[rows] * distance
        units = np.sqrt(ends.rise[rows])[:, None, None]

        def linearise(points: Array, rows: Array) -> Linearisation:
            nudged = difference_points(points, active)
            residuals, axes = self._evaluate(nudged.reshape(-1, len(active)))
            shape = *nudged.shape[:2], -1
            own = axes.reshape(shape)[np.arange(len(rows)), :, positions[rows]]
            penalty = weight[rows, None] * (own - targets[rows, None])
            parts = residuals.reshape(shape) / units[rows], penalty[..., None]
            values = np.concatenate(parts, axis=2)
            return values[:, 0], jacobian(values)

        return descend(
            linearise, ends.points[rows], active, bounds, 0.0, 12, 4e-3, 1e-4
        ).points

    @cached_property
    def _box(self) -> tuple[Array, tuple[Array, Array]]:
        """The coordinates that may move, and their limits."""
        mapping = self.fit.criterion.parameter_map
        active = np.append(mapping.free_shapes, mapping.free_scales)
        is_shape = (np.arange(len(active)) < len(mapping.free_shapes))[active]
        upper = np.where(is_shape, FREE_LIMIT, 2 * _SCALE_LIMIT)
        return active, (-FREE_LIMIT * is_shape, upper)

    @cached_property
    def _is_scale(self) -> Array:
        marks = np.zeros(len(self._bounds), bool)
        marks[self.fit.criterion.parameter_map.scale_positions] = True
        return marks

    @cached_property
    def _minima(self) -> tuple[Array, Array, Array]:
        """The points, axes and objectives of all the minima, the estimate first."""
        params = np.vstack([self.fit.params, self.other_minima])
        free, scales = self.fit.criterion.parameter_map.coordinates(params)
        points = np.hstack([free, np.arcsinh(scales / self._units)])
        residuals, axes = self._evaluate(points)
        return points, axes, np.fmin((residuals**2).sum(axis=1), np.inf)

    def _heights(self, costs: Array, rise: Array) -> Array:
        return np.sqrt(np.maximum(costs - self._minima[2].min(), 0) / rise)

    def _start(self, positions: Array, z: Array) -> _Ends:
        """Start each end from the tied minimum that is furthest out its way."""
        points, axes, costs = self._minima
        sides = np.repeat([-1.0, 1.0], len(positions) // 2)
        centre = self._centre[positions]
        # The estimate belongs to its interval even where it is not the minimum.
        rise = z * z * self._calibration[positions]
        rise = np.maximum(rise, 1.25 * (costs[0] - costs.min()))
        is_scale = self._is_scale[positions]
        edge = np.where(is_scale, _SCALE_LIMIT * (sides > 0), _SHAPE_LIMIT * sides)
        room = np.maximum(sides * (edge - centre), 0)
        heights = self._heights(costs[:, None], rise)
        distances = np.where(
            heights < 1, sides * (axes[:, positions] - centre), -np.inf
        )
        furthest = np.argmax(distances, axis=0), np.arange(len(positions))
        inside = np.array([np.maximum(distances[furthest], 0), heights[furthest]])
        outside = np.array([np.full(len(room), np.inf), np.full(len(room), 2.0)])
        return _Ends(positions, sides, rise, room, points[furthest[0]], inside, outside)

    def intervals(self, positions: Array, alphas: Array) -> list[Array]:
        """Trace the intervals of some free parameters, each at its own level.

        Returns both ends (columns), their distances from the estimate as multiples of
        Wald's, and whether they are at the domain's edge.
        """
        z = np.tile(-special.ndtri(alphas / 2), 2)
        ends = self._start(np.tile(positions, 2), z)
        wald = z * self._axis_sd[ends.positions]
        first = ends.inside[0] + np.where(wald > 0, np.minimum(wald, 1.0), 1.0)
        asked = np.minimum(first, ends.room)
        rows = np.flatnonzero(ends.inside[0] < ends.room)
        has_wall = (ends.sides < 0) | ~self._is_scale[ends.positions]
        for _ in range(_ROUNDS):
            if len(rows) == 0:
                break
            distance, positions = asked[rows], ends.positions[rows]
            stride = distance - ends.inside[0, rows]
            weight = _PENALTY_WEIGHT / np.maximum(stride, 0.3 * np.minimum(distance, 1))
            points = self._penalised(ends, rows, distance, weight)
            residuals, axes = self._evaluate(points)
            height = self._heights((residuals**2).sum(axis=1), ends.rise[rows])
            moved = axes[np.arange(len(rows)), positions] - self._centre[positions]
            moved = np.maximum(ends.sides[rows] * moved, 1e-3 * distance)
            # What the penalty leaves far short has met the wall of the domain.
            at_wall = (distance - moved > 3 / weight) & has_wall[rows]
            at_wall |= distance >= ends.room[rows]
            ends.record(
                rows, points, np.where(at_wall & (height < 1), distance, moved), height
            )
            near, far = ends.inside[0, rows], ends.outside[0, rows]
            settled = (np.abs(height - 1) < _CLOSE) | (far < 1.02 * near)
            rows = rows[~settled & (near < ends.room[rows])]
            asked = ends.crossing(hedge=0.15)
        return self._collect(ends, wald)

    def _collect(self, ends: _Ends, wald: Array) -> list[Array]:
        mapping, found = self.fit.criterion.parameter_map, ends.crossing()
        own = np.arange(len(found)), ends.positions
        axes = np.tile(self._centre, (len(found), 1))
        axes[own] += ends.sides * found
        axes[:, mapping.scale_positions] = np.maximum(
            axes[:, mapping.scale_positions], 0
        )
        domain = mapping.bounds
        domain[mapping.scale_positions, 0] = 0
        edges = domain[ends.positions, (ends.sides > 0).astype(int)]
        at_edge, stretch = found >= ends.room, found / np.maximum(wald, 1e-150)
        limits = np.where(at_edge, edges, self._from_axes(axes)[own])
        return [part.reshape(2, -1).T for part in (limits, stretch, at_edge)]
