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
from rgmwm.estimation.descent import Linearisation, descend, difference_points, jacobian
from rgmwm.estimation.sensitivity import Sensitivity
from rgmwm.processes.parameter import FREE_LIMIT

_ROUNDS = 14
_STIFFNESS = 8.0
_CLOSE = 0.04
_SHAPE_LIMIT = FREE_LIMIT - 1
_SCALE_LIMIT = 30.0


@dataclass(frozen=True)
class Intervals:
    """Limits by parameter (rows), and their distances as multiples of Wald's."""

    limits: Array
    stretch: Array
    at_domain_edge: Array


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
    """

    fit: Sensitivity
    covariance: Array
    spread: Array

    @cached_property
    def _units(self) -> Array:
        """For each scale, where its coordinate turns from linear to logarithmic."""
        space = self.fit.criterion.space
        columns = self.fit.criterion.columns(self.fit.coordinates[0][None])[0]
        # The scale at which the component would first be noticed by itself.
        visible = columns / (self.spread * self.fit.expected)
        alone = 1 / np.maximum(np.linalg.norm(visible, axis=1), 1e-300)
        sd = np.sqrt(np.abs(np.diag(self.covariance)))[space.scale_positions]
        return np.clip(sd, alone, np.maximum(self.fit.coordinates[1], alone))

    def _axes(self, params: Array) -> Array:
        """Map parameters to the axes along which distances are measured."""
        space, axes = self.fit.criterion.space, np.empty_like(params)
        for position in space.shape_positions:
            axes[:, position] = space.parameters[position].unconstrain(params[:, position])
        scales = params[:, space.scale_positions] ** space.powers
        axes[:, space.scale_positions] = np.arcsinh(scales / self._units)
        return axes

    def _from_axes(self, axes: Array) -> Array:
        space, params = self.fit.criterion.space, np.empty_like(axes)
        for position in space.shape_positions:
            params[:, position] = space.parameters[position].constrain(axes[:, position])
        scales = self._units * np.sinh(axes[:, space.scale_positions])
        params[:, space.scale_positions] = scales ** (1 / space.powers)
        return params

    @cached_property
    def _centre(self) -> Array:
        return self._axes(self.fit.params[None])[0]

    @cached_property
    def _axis_sd(self) -> Array:
        space, centre = self.fit.criterion.space, self._centre
        slope = np.empty(len(centre))
        for position in space.shape_positions:
            ends = space.parameters[position].constrain(centre[position] + np.array([-1e-3, 1e-3]))
            slope[position] = (ends[1] - ends[0]) / 2e-3
        slope[space.scale_positions] = self._units * np.cosh(centre[space.scale_positions])
        return np.sqrt(np.abs(np.diag(self.covariance))) / slope

    @cached_property
    def _calibration(self) -> Array:
        """The rise of the objective at one standard error: 1 if weighted efficiently."""
        naive = (self.fit.response**2).sum(axis=1)
        usable = (naive > 0) & (np.diag(self.covariance) > 0) & ~self.fit.unidentified
        ratio = np.diag(self.covariance) / np.where(usable, naive, 1)
        weights = self.fit.criterion.weights
        typical = np.mean((weights * self.spread * self.fit.expected) ** 2 @ np.ones(len(weights)))
        return np.where(usable, ratio, np.median(ratio[usable]) if usable.any() else typical)

    @cached_property
    def _whitened(self) -> tuple[Array, Array, Array]:
        """The residuals, the fitted values, and each row's relative change per unit."""
        weights = self.fit.criterion.weights
        own = np.maximum(np.abs(np.diag(weights)) * self.fit.expected, 1e-300)
        return weights @ self.fit.residuals, weights @ self.fit.expected, 1 / own

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        """Return the residuals, and the place on every axis."""
        criterion = self.fit.criterion
        count = len(criterion.space.shape_positions)
        free, scales = points[:, :count], self._units * np.sinh(points[:, count:])
        residuals, fitted, spread = self._whitened
        with np.errstate(invalid="ignore", over="ignore"):
            shift = criterion.expected(free, scales) @ criterion.weights.T - fitted
            axes = self._axes(criterion.space.params(free, scales))
            return residuals - _skewed(shift, spread), axes

    def _constrained(
        self, starts: Array, positions: Array, targets: Array, pull: Array, rise: Array
    ) -> Array:
        """Minimise with one parameter of each row pulled to its target by a spring."""
        space = self.fit.criterion.space
        active = np.append(space.free_shapes, space.free_scales)
        is_shape = (np.arange(len(active)) < len(space.free_shapes))[active]

        def linearise(points: Array, rows: Array) -> Linearisation:
            nudged = difference_points(points, active)
            residuals, axes = self._evaluate(nudged.reshape(-1, len(active)))
            axes = axes.reshape(*nudged.shape[:2], -1)[np.arange(len(rows)), :, positions[rows]]
            spring = pull[rows, None] * (axes - targets[rows, None])
            residuals = residuals.reshape(*nudged.shape[:2], -1) / np.sqrt(rise[rows, None, None])
            values = np.concatenate([residuals, spring[..., None]], axis=2)
            return values[:, 0], jacobian(values)

        bounds = -FREE_LIMIT * is_shape, np.where(is_shape, FREE_LIMIT, 2 * _SCALE_LIMIT)
        return descend(linearise, starts, active, bounds, 0.0, 12, 4e-3, 1e-4).points

    def intervals(self, alpha: float) -> Intervals:
        """Trace both ends of every free parameter's interval."""
        space, (free, scales) = self.fit.criterion.space, self.fit.coordinates
        z = -special.ndtri(alpha / 2)
        positions = np.tile(np.flatnonzero(space.is_free), 2)
        sides = np.repeat([-1.0, 1.0], len(positions) // 2)
        centre, rise = self._centre[positions], z * z * self._calibration[positions]
        is_scale = np.isin(positions, space.scale_positions)
        edge = np.where(is_scale, _SCALE_LIMIT * (sides > 0), _SHAPE_LIMIT * sides)
        room = np.maximum(sides * (edge - centre), 0)
        wald = z * self._axis_sd[positions]
        lowest = np.sum(self._whitened[0] ** 2)

        # Distances from the estimate, and the root of the rise over the quantile.
        inside, outside = np.zeros((2, 2, len(positions)))
        outside[0] = np.inf
        distance = np.minimum(np.where(wald > 0, np.minimum(wald, 1.0), 1.0), room)
        point = np.append(free, np.arcsinh(scales / self._units))
        points = np.tile(point, (len(positions), 1))
        reached = room == 0
        found = np.zeros(len(positions))
        rows = np.flatnonzero(~reached)
        for _ in range(_ROUNDS):
            if len(rows) == 0:
                break
            asked = distance[rows]
            pull = _STIFFNESS / np.maximum(asked - inside[0, rows], 0.3 * np.minimum(asked, 1))
            targets = centre[rows] + sides[rows] * asked
            solved = self._constrained(points[rows], positions[rows], targets, pull, rise[rows])
            residuals, axes = self._evaluate(solved)
            height = np.sqrt(np.maximum((residuals**2).sum(axis=1) - lowest, 0) / rise[rows])
            moved = sides[rows] * (axes[np.arange(len(rows)), positions[rows]] - centre[rows])
            within = height < 1
            # A spring that was left stretched has met a wall, such as the domain's.
            stuck = within & (asked - moved > 3 / pull)
            moved = np.where(stuck, asked, np.maximum(moved, 1e-3 * asked))
            points[rows[within]] = solved[within]
            inside[:, rows[within]] = moved[within], height[within]
            outside[:, rows[~within]] = moved[~within], height[~within]
            reached[rows] = within & (asked >= room[rows])

            (near, low), (far, high) = inside[:, rows], outside[:, rows]
            bracketed = far < np.inf
            width = np.where(bracketed, far - near, 0)
            share = (1 - low) / np.where(bracketed, high - low, 1)
            found[rows] = np.where(bracketed, near + share * width, near / np.maximum(low, 0.25))
            hedged = near + np.clip(share, 0.15, 0.85) * width
            distance[rows] = np.minimum(np.where(bracketed, hedged, 1.03 * found[rows]), room[rows])
            settled = (np.abs(height - 1) < _CLOSE) | (bracketed & (width < 0.02 * near))
            rows = rows[~(settled | reached[rows])]
        return self._collect(positions, sides, np.minimum(found, room), wald, reached)

    def _collect(
        self, positions: Array, sides: Array, found: Array, wald: Array, reached: Array
    ) -> Intervals:
        space, params = self.fit.criterion.space, self.fit.params
        ends = (sides > 0).astype(int)
        axes = np.tile(self._centre, (2, 1))
        axes[ends, positions] += sides * found
        axes[:, space.scale_positions] = np.maximum(axes[:, space.scale_positions], 0)
        limits = np.where(space.is_free, self._from_axes(axes), params).T
        domain = np.array([(p.lower, p.upper) for p in space.parameters], float)
        domain[space.scale_positions, 0] = 0
        at_edge = np.zeros(limits.shape, bool)
        at_edge[positions, ends] = reached
        stretch = np.ones(limits.shape)
        stretch[positions, ends] = found / np.maximum(wald, 1e-300)
        return Intervals(np.where(at_edge, domain, limits), stretch, at_edge)
