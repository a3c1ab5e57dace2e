"""The likelihood's peak and intervals, for a lone process that moments leave open."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.estimation.conditions import RARELY
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.likelihood import Likelihood, coefficients
from rgmwm.inference.sandwich import Sensitivity, column_space
from rgmwm.inference.solution import DEFAULT_ALPHA, STRETCHED
from rgmwm.optimize.descent import Linearisation, descend, difference_points, jacobian
from rgmwm.optimize.parameters import ParameterMap
from rgmwm.optimize.ridge import MATERIAL, near_white, offsetting, shrunk
from rgmwm.solver.kalman import Solver

# The likelihood is climbed from, and up to, these distances from zero: the coordinates
# are flat near their edges.
_INSIDE, _EDGE = 1.5, 6.0
# The likelihood takes over where the moments' interval is this many times its own.
_LOOSE = 1.5
# An end of an interval takes at most so many steps, and is found to this share of it.
_STEPS, _CLOSE = 12, 0.03
# Beyond the first of these amounts of `work`, which takes a second, the intervals
# are Wald's. Beyond the second, the moments' estimate stands.
_TO_TRACE, _TO_CLIMB = 1e8, 2e9
_NUDGE = 1e-5


@dataclass(frozen=True, eq=False)
class Peak:
    """The likelihood near some parameters, in the coordinates of the moments' fit."""

    likelihood: Likelihood
    best: Estimate
    params: Array

    @property
    def _mapping(self) -> ParameterMap:
        return self.best.criterion.parameter_map

    @cached_property
    def _fit(self) -> Sensitivity:
        return self.best.sensitivity_at(self.params)

    @cached_property
    def work(self) -> int:
        """The values times the squares of the states and of the free shapes."""
        size, shapes = self.likelihood.size, int(self._mapping.free_shapes.sum())
        states = sum(len(own.design) for own in self.best.spec.systems(size, True))
        return size * (max(states, 4) * shapes) ** 2

    @cached_property
    def _start(self) -> tuple[Solver, int, Array, Array]:
        """The solver, the lone term, the values that count, and their terms."""
        spec = self.best.spec.with_params(self.params)
        solver = self.likelihood.solver(spec)
        terms = self.likelihood.terms(solver)
        counts, index = terms[1] != np.inf, np.argmax([t.scale for t in spec.terms])
        return (
            solver,
            int(index),
            counts,
            self.likelihood.standardised(terms[:, counts]),
        )

    @property
    def _reference(self) -> Array:
        return self._start[-1]

    def _terms(self, points: Array) -> Array:
        """Return the standardised terms (second axis) at other shapes, or else NaN."""
        (solver, index, counts, _), mapping = self._start, self._mapping
        params = mapping.params(points, self._fit.coordinates[1][None])
        rows = np.flatnonzero(np.isfinite(params).all(axis=1))
        found = np.full((len(points), 2, len(counts)), np.nan)
        values = params[rows, mapping.ranges[index]]
        for row in solver.vary(index, self.best.spec.terms[index], values):
            found[rows[row]] = self.likelihood.terms(solver)
        found[((found[:, 1] != np.inf) != counts).any(axis=1)] = np.nan
        return self.likelihood.standardised(found.compress(counts, axis=2))

    def _errors(self, points: Array) -> Array:
        """Return errors whose sum of squares is least at the peak, whatever the scale.

        Their mean square is one at the parameters. Its log is the deviance per value.
        """
        errors, logs = self._terms(points).transpose(1, 0, 2)
        own, own_logs = self._reference
        with np.errstate(all="ignore"):
            sizes = np.exp((logs.sum(axis=1) - own_logs.sum()) / (2 * len(own)))
            return errors * (sizes / np.sqrt(own @ own / len(own)))[:, None]

    def _linearise(self, points: Array, _: object = None) -> Linearisation:
        around = difference_points(points, self._mapping.free_shapes)[0]
        values = self._errors(around)[None]
        return values[:, 0], jacobian(values)

    def climbed(self, points: Array) -> Array:
        """Return the parameters at the peak nearest the likeliest of ``points``."""
        # Rounding keeps the last bits of the data's units out of the start.
        points = np.round(points, 2)
        inner = np.clip(points, -_INSIDE, _INSIDE)
        points = np.array(sorted({*map(tuple, np.vstack([points, inner]).tolist())}))
        costs = (
            np.fmin((self._errors(points) ** 2).sum(axis=1), np.inf)
            if points[1:].size
            else 0
        )
        # This stops within about a hundredth of the log likelihood's peak.
        tolerance, bounds = 0.02 / self._reference.shape[1], (-_EDGE, _EDGE)
        start = np.clip(points[[np.argmin(costs)]], *bounds)
        active = self._mapping.free_shapes
        peak = descend(
            self._linearise, start, active, bounds, tolerance, 25, 0, 1e-2
        ).points
        factor = np.mean(self._terms(peak)[0, 0] ** 2)
        return self._mapping.params(peak, factor * self._fit.coordinates[1][None])[0]

    @cached_property
    def covariances(self) -> tuple[Array, Array]:
        """The parameters' covariance, and the same if the shocks were Gaussian.

        References
        ----------
        Harvey, A. C. (1989). Forecasting, Structural Time Series Models and the Kalman
        Filter, section 3.4.
        """
        mapping, (free, scales) = self._mapping, self._fit.coordinates
        errors, shocks = self._reference[0], self.best.conditions.moments.shocks
        slopes = np.zeros((len(self.params), *self._reference.shape))
        nudged = self._terms(free + _NUDGE * np.eye(len(free))[mapping.free_shapes])
        places = mapping.shape_positions[mapping.free_shapes]
        slopes[places] = np.nan_to_num((nudged - self._reference) / _NUDGE)
        by_scale = np.array([-errors / 2, np.ones(len(errors))]) / scales.max()
        slopes[mapping.scale_positions[scales > 0]] = by_scale
        # The information comes through the errors' means, and through their variances.
        of_means = slopes[:, 0] + errors * slopes[:, 1] / 2
        root = np.hstack([of_means, slopes[:, 1] / np.sqrt(2)])
        inverse = self._fit.chain @ column_space(root.T)[1]
        # Changing volatility weights the errors, and heavy tails blur their scale.
        weights = np.abs(errors) if len(shocks.clustering) else np.ones(len(errors))
        weighted = inverse * np.append(weights, np.ones(len(errors)))
        common = inverse[:, len(errors) :].sum(axis=1)
        excess = max(shocks.excess_at_lag_zero, -1) / (2 * len(errors))
        covariance = weighted @ weighted.T + excess * np.outer(common, common)
        return covariance, inverse @ inverse.T

    @cached_property
    def _seen(self) -> dict[bytes, tuple[float, Array, Array]]:
        """What `_tried` has given so far, by point."""
        return {}

    def _tried(self, point: Array) -> tuple[float, Array, Array]:
        """Return the deviance at a point, and half its gradient and curvature."""
        if (key := point.tobytes()) not in self._seen:
            (errors,), (slopes,) = self._linearise(point[None])
            size = errors @ errors / len(errors)
            deviance = float(np.fmin(len(errors) * np.log(size), np.inf))
            self._seen[key] = deviance, slopes @ errors / size, slopes @ slopes.T / size
        return self._seen[key]

    def score_statistic(self) -> float:
        """Return about how far the deviance could fall, from its slope: Rao's test."""
        _, gradient, curvature = self._tried(self._fit.coordinates[0])
        if not np.isfinite(curvature).all():
            return np.inf
        return float(gradient @ np.linalg.lstsq(curvature, gradient, None)[0])

    def _end(self, shape: int, side: float, rise: float) -> float:
        """Return the furthest value of a shape whose deviance is within ``rise``.

        Each step goes to the end of the deviance's quadratic model, within a reach.

        References
        ----------
        Venzon, D. J. and Moolgavkar, S. H. (1988). A method for computing profile-
        likelihood-based confidence intervals. Applied Statistics, 37(1), 87-94.
        """
        mapping, active = self._mapping, self._mapping.free_shapes
        centre = side * self.params[mapping.shape_positions[shape]]

        def furthest() -> tuple[Array, float]:
            most = (1 + _CLOSE) * rise
            inside = [key for key, own in self._seen.items() if own[0] <= most]
            points = np.array([np.frombuffer(key) for key in inside])
            values = side * mapping.shapes(points)[:, shape]
            return points[np.argmax(values)], values.max()

        point, reach = furthest()[0], 1.0
        for _ in range(_STEPS):
            deviance, gradient, curvature = self._tried(point)
            around = difference_points(point[None], active)[0]
            values = side * mapping.shapes(around)[None, :, shape]
            moving = np.abs(point[active]) < _EDGE
            toward = jacobian(values[..., None])[0, :, 0]
            moving |= toward * point[active] < 0
            damped = curvature * np.outer(moving, moving)
            damped += np.eye(len(toward)) / reach**2
            aims = np.transpose([-gradient, toward] * moving)
            back, out = np.linalg.solve(damped, aims).T
            room = max(rise - deviance - gradient @ back, 0)
            step = back + out * np.sqrt(room / max(toward @ out, 1e-300))
            is_near = abs(toward @ step) <= _CLOSE * abs(values[0, 0] - centre)
            if is_near and deviance <= (1 + 4 * _CLOSE) * rise:
                return side * max(values[0, 0] + toward @ step, furthest()[1])
            trial = point.copy()
            trial[active] = np.clip(point[active] + step, -_EDGE, _EDGE)
            if self._tried(trial)[0] < max(deviance, 2 * rise):
                point, reach = trial, 1.5 * reach
            else:
                reach = min(reach, np.abs(step).max()) / 4
        return side * furthest()[1]

    def inference(self) -> tuple[Array, Array, Array]:
        """Return the covariance, the limits, and which parameters are weak.

        Roots that may cancel can sit anywhere. So weak ones get the quantile of two
        degrees of freedom, as in `Solution.traced`.
        """
        mapping, (covariance, gaussian) = self._mapping, self.covariances
        sd, z = np.sqrt(np.diag(covariance)), -special.ndtri(DEFAULT_ALPHA / 2)
        limits, weak = np.tile(self.params[:, None], 2), np.zeros(len(sd), bool)
        scale = mapping.scale_positions[mapping.free_scales]
        shapes, count = np.flatnonzero(mapping.free_shapes), self._reference.shape[1]
        # A variance's is Wilson and Hilferty's, which is nearly that of a chi-square.
        # Each shape takes a degree of freedom from it, as a regressor would.
        left = max(count - len(shapes), 1) / count
        spread = sd[scale] / self.params[scale] / 3 / np.sqrt(left)
        roots = np.maximum(1 - spread**2 + z * spread * [1, -1], 1e-3)
        limits[scale] /= left * roots**3
        places = mapping.shape_positions[shapes]
        wald = self.params[places, None] + np.outer(sd[places], [-z, z])
        limits[places] = wald
        if self.work <= _TO_TRACE:
            points = [self._fit.coordinates[0], *self.best.minima.points]
            can_cancel, rival = bool(offsetting(mapping)), self.best.rival
            if rival is not None:
                points += list(np.nan_to_num(mapping.coordinates(rival[None])[0]))
            for point in points:
                self._tried(np.clip(point, -_EDGE, _EDGE))
            factors = np.nan_to_num(sd**2 / np.maximum(np.diag(gaussian), 1e-300))
            factors = np.maximum(factors[places], 1)
            for dof in (2, 1) if can_cancel else (1,):
                critical = special.chdtri(dof, DEFAULT_ALPHA)
                limits[places] = [
                    [self._end(shape, side, critical * factor) for side in (-1, 1)]
                    for shape, factor in zip(shapes.tolist(), factors, strict=True)
                ]
                reach = np.abs(limits[places] - self.params[places, None]).max(axis=1)
                is_stretched = reach > STRETCHED * np.sqrt(critical) * sd[places]
                weak[places] = is_stretched | (np.ptp(wald, axis=1) > 1)
                if weak.any():
                    break
        # An end is not traced into the last bit of the way to the domain's edge.
        centres, domains = self.params[:, None], mapping.bounds
        with np.errstate(invalid="ignore"):
            is_beyond = (limits - centres) / (domains - centres) > 1 - _CLOSE
        limits[places] = np.where(is_beyond, domains, limits)[places]
        weak[places] |= is_beyond[places].any(axis=1)
        unknown = np.where(sd > 0, 1.0, np.nan)
        return covariance * np.outer(unknown, unknown), limits, weak


@dataclass(frozen=True, eq=False)
class Ascent:
    """The way from the moments' estimate to the likelihood's peak, taken only once."""

    best: Estimate
    likelihood: Likelihood

    @cached_property
    def _initial(self) -> Peak | None:
        """None unless the fit is of one small component, with a free shape."""
        best = self.best
        is_there = [term.scale > 0 for term in best.spec.terms]
        is_free = is_there == best.criterion.parameter_map.free_scales.tolist()
        if sum(is_there) != 1 or not is_free or best.conditions.left_out.size:
            return None
        initial = Peak(self.likelihood, best, best.params)
        return initial if 0 < initial.work <= _TO_CLIMB else None

    @cached_property
    def _at_peak(self) -> Estimate:
        """The estimate with the peak.

        Roots that cancel make a ridge through white noise, with a peak on either side.
        """
        best, mapping = self.best, self.best.criterion.parameter_map
        starts = [best.minima.points]
        if offsetting(mapping):
            starts[0] = np.vstack([starts[0], shrunk(best.criterion, best.minima)])
            starts.append(near_white(mapping, best.minima.points))
        assert self._initial
        peaks = list(map(self._initial.climbed, starts))
        found = [best.marked(peak=own) for own in peaks if np.isfinite(own).all()]
        if len(found) < 2:
            return found[0] if found else best
        chosen = max(found, key=lambda own: self.likelihood.at(own.fitted))
        return chosen.marked(rival=peaks[1])

    def if_distant(self) -> Estimate:
        """Return a lone ARMA's estimate with the peak, if that is far from it.

        Only a cleaned series' likelihood can be followed: outliers would mislead it.
        """
        best = self.best
        likelihood = self.likelihood
        positions = coefficients(self.best)
        if not (len(positions) and self._initial):
            return best
        spread = np.linalg.norm(best.sensitivity.response[positions], axis=1).max()
        count, critical = len(positions), special.chdtri(len(positions), DEFAULT_ALPHA)
        if not (
            critical * spread**2 > MATERIAL**2
            or best.sensitivity.on_boundary.any()
            or best.j_test(None).pvalue < DEFAULT_ALPHA
            or self._initial.score_statistic() > critical
        ):
            return best
        found = self._at_peak
        is_far = np.abs(found.fitted.params - best.params)[positions].max() >= MATERIAL
        # A sample of a long series knows less than its moments, but for gross errors.
        is_sample = likelihood.size < best.conditions.total_nobs
        if is_far != is_sample:
            return found if is_far else best
        old, new = (likelihood.at(fit.fitted, True) for fit in (best, found))
        critical = special.chdtri(count, RARELY) if is_sample else critical
        return found if 2 * (new - old) > critical else best

    def if_sharper(self, limits: Array) -> Estimate:
        """Return the same for any lone process whose ``limits`` are far wider."""
        if not self._initial:
            return self.best
        variances = self._initial.covariances[0].diagonal()
        widths = -2 * special.ndtri(DEFAULT_ALPHA / 2) * np.sqrt(variances)
        is_loose = limits[:, 1] - limits[:, 0] > _LOOSE * widths
        return self._at_peak if is_loose[widths > 0].any() else self.best
