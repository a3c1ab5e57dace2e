"""Intervals by inverting the objective.

Each end of each interval is where the objective, minimised over the other
parameters, has risen by the chi-square quantile. Where the objective is quadratic
this is Wald's interval. All ends are traced together, as one batch.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.inference.sandwich import Sensitivity
from rgmwm.optimize.descent import Linearisation, descend, difference_points, jacobian
from rgmwm.optimize.parameters import FREE_LIMIT

_ROUNDS = 14
_STIFFNESS = 8.0
_CLOSE = 0.04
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
        share = np.clip((1 - low) / (high - low), hedge, 1 - hedge)
        beyond = near / np.maximum(low, 0.25) * (1 + hedge / 5)
        return np.minimum(
            np.where(far < np.inf, near + share * (far - near), beyond), self.room
        )


def _skewed(shift: Array, spread: Array) -> Array:
    """Return a move of a moment's mean, in standard deviations that move with it.

    A variance estimate's spread is proportional to its mean. This is Wilson and
    Hilferty's cube root of the ratio, continued in a line towards zero.
    """
    ratio = 1 + spread * shift
    safe = np.maximum(ratio, 0.3)
    root = 1 / np.cbrt(safe)
    return (3 * (1 - root) + (ratio - safe) * root / safe) / spread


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
        return np.where(has_ridge, alone.min(axis=0), usual)

    def _axes(self, params: Array) -> Array:
        """Map parameters to the axes along which distances are measured."""
        mapping, axes = self.fit.criterion.parameter_map, np.empty_like(params)
        for position in mapping.shape_positions:
            axes[:, position] = mapping.parameters[position].unconstrain(
                params[:, position]
            )
        scales = params[:, mapping.scale_positions] ** mapping.powers
        axes[:, mapping.scale_positions] = np.arcsinh(scales / self._units)
        return axes

    def _from_axes(self, axes: Array) -> Array:
        mapping, params = self.fit.criterion.parameter_map, np.empty_like(axes)
        for position in mapping.shape_positions:
            params[:, position] = mapping.parameters[position].constrain(
                axes[:, position]
            )
        scales = self._units * np.sinh(axes[:, mapping.scale_positions])
        params[:, mapping.scale_positions] = scales ** (1 / mapping.powers)
        return params

    @cached_property
    def _centre(self) -> Array:
        return self._axes(self.fit.params[None])[0]

    @cached_property
    def _axis_sd(self) -> Array:
        mapping, centre = self.fit.criterion.parameter_map, self._centre
        slope = np.empty(len(centre))
        for position in mapping.shape_positions:
            slope[position] = mapping.parameters[position].slope(centre[position])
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
        weights = self.fit.criterion.weights
        typical = np.mean(
            (weights * self.spread * self.fit.expected) ** 2 @ np.ones(len(weights))
        )
        return np.where(
            usable, ratio, np.median(ratio[usable]) if usable.any() else typical
        )

    @cached_property
    def _whitened(self) -> tuple[Array, Array, Array]:
        """The residuals, the fitted values, and each row's relative change per unit."""
        weights = self.fit.criterion.weights
        own = np.maximum(np.abs(np.diag(weights)) * self.fit.expected, 1e-300)
        return weights @ self.fit.residuals, weights @ self.fit.expected, 1 / own

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        """Return the residuals, and the place on every axis."""
        criterion = self.fit.criterion
        count = len(criterion.parameter_map.shape_positions)
        free, scales = points[:, :count], self._units * np.sinh(points[:, count:])
        residuals, fitted, spread = self._whitened
        with np.errstate(invalid="ignore", over="ignore"):
            axes = self._axes(criterion.parameter_map.params(free, scales))
            shift = criterion.expected(free, scales) @ criterion.weights.T - fitted
            return residuals - _skewed(shift, spread), axes

    def _pulled(self, ends: _Ends, rows: Array, distance: Array, pull: Array) -> Array:
        """Minimise with each row's parameter pulled out to ``distance`` by a spring."""
        positions, rise = ends.positions[rows], ends.rise[rows]
        targets = self._centre[positions] + ends.sides[rows] * distance
        mapping = self.fit.criterion.parameter_map
        active = np.append(mapping.free_shapes, mapping.free_scales)
        is_shape = (np.arange(len(active)) < len(mapping.free_shapes))[active]

        def linearise(points: Array, rows: Array) -> Linearisation:
            nudged = difference_points(points, active)
            residuals, axes = self._evaluate(nudged.reshape(-1, len(active)))
            axes = axes.reshape(*nudged.shape[:2], -1)[
                np.arange(len(rows)), :, positions[rows]
            ]
            spring = pull[rows, None] * (axes - targets[rows, None])
            residuals = residuals.reshape(*nudged.shape[:2], -1) / np.sqrt(
                rise[rows, None, None]
            )
            values = np.concatenate([residuals, spring[..., None]], axis=2)
            return values[:, 0], jacobian(values)

        bounds = (
            -FREE_LIMIT * is_shape,
            np.where(is_shape, FREE_LIMIT, 2 * _SCALE_LIMIT),
        )
        return descend(
            linearise, ends.points[rows], active, bounds, 0.0, 12, 4e-3, 1e-4
        ).points

    @cached_property
    def _minima(self) -> tuple[Array, Array, Array]:
        """The points, axes and objectives of all the minima, the estimate first."""
        params = np.vstack([self.fit.params, self.other_minima])
        free, scales = self.fit.criterion.parameter_map.coordinates(params)
        points = np.hstack([free, np.arcsinh(scales / self._units)])
        residuals, axes = self._evaluate(points)
        return points, axes, np.nan_to_num((residuals**2).sum(axis=1), nan=np.inf)

    def _heights(self, costs: Array, rise: Array) -> Array:
        return np.sqrt(np.maximum(costs - self._minima[2].min(), 0) / rise)

    def _start(self, positions: Array, z: Array) -> _Ends:
        """Start each end from the tied minimum that is furthest out its way."""
        mapping, (points, axes, costs) = self.fit.criterion.parameter_map, self._minima
        sides = np.repeat([-1.0, 1.0], len(positions) // 2)
        centre = self._centre[positions]
        # The estimate belongs to its interval even where it is not the minimum.
        rise = z * z * self._calibration[positions]
        rise = np.maximum(rise, 1.25 * (costs[0] - costs.min()))
        is_scale = np.isin(positions, mapping.scale_positions)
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
        scales = self.fit.criterion.parameter_map.scale_positions
        has_wall = (ends.sides < 0) | ~np.isin(ends.positions, scales)
        for _ in range(_ROUNDS):
            if len(rows) == 0:
                break
            distance, positions = asked[rows], ends.positions[rows]
            stride = distance - ends.inside[0, rows]
            pull = _STIFFNESS / np.maximum(stride, 0.3 * np.minimum(distance, 1))
            points = self._pulled(ends, rows, distance, pull)
            residuals, axes = self._evaluate(points)
            height = self._heights((residuals**2).sum(axis=1), ends.rise[rows])
            moved = axes[np.arange(len(rows)), positions] - self._centre[positions]
            moved = np.maximum(ends.sides[rows] * moved, 1e-3 * distance)
            # A spring that stays stretched has met the wall of the domain.
            at_wall = (distance - moved > 3 / pull) & has_wall[rows]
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
