"""Let the likelihood decide what the moments leave open.

Variances hardly see a narrow dip in the spectrum. So an MA root, or an AR root and an
MA root that nearly cancel, can sit almost anywhere. Noise puts them by the unit circle,
where they cost the moments little and a forecast much.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.estimation.estimate import Estimate, MomentCovariance
from rgmwm.inference.profile import Deviance
from rgmwm.inference.sandwich import Sensitivity, column_space
from rgmwm.optimize.descent import (
    Descent,
    Linearisation,
    descend,
    difference_points,
    jacobian,
)
from rgmwm.optimize.ridge import MATERIAL, offsetting, shrunk
from rgmwm.outliers.shocks import Shocks
from rgmwm.processes.specification import Specification
from rgmwm.solver.kalman import Solver
from rgmwm.solver.windows import MARGIN, Windows
from rgmwm.wavelets.signal import Signal

# Minima are tied within the moments' confidence region at this level.
_ALPHA = 0.05
# The likelihood is climbed from, and up to, these distances from zero: the coordinates
# are flat near their edges.
_INSIDE, _EDGE = 1.5, 4.0
# A series longer than so many stretches of so many values is known by those alone.
_STRETCHES, _LENGTH = 3, 4096
# The likelihood takes over where the moments' standard error is this many times its own.
_LOOSE = 1.5
# Far finer than any moment's sampling error, and far coarser than its arithmetic.
_BITS = 30
_NUDGE = 1e-5


def rounded(values: Array | float) -> Array:
    """Drop the last bits, which a change of the data's units would change."""
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.round(fractions * 2.0**_BITS), exponents - _BITS)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The Gaussian likelihood of some stretches, each with a level of its own.

    Attributes
    ----------
    samples : tuple of ndarray
        With NaN in the gaps.
    unit : float
        The variance in which they are measured.
    has_line : bool
        Whether each has a slope of its own too.
    """

    samples: tuple[Array, ...]
    unit: float
    has_line: bool

    @classmethod
    def of(cls, signals: Sequence[Signal], has_line: bool) -> "Likelihood":
        """Return that of independent series: exact if they are short, and always cheap."""
        scale, samples = signals[0].scale, list[Array]()
        for signal in signals:
            length = len(signal) if len(signal) <= _STRETCHES * _LENGTH else _LENGTH
            windows = Windows(signal, MARGIN, length)
            values, gaps, _ = windows.read(windows.spread(_STRETCHES))
            samples += list(np.where(gaps, np.nan, rounded(values / scale)))
        return cls(tuple(samples), scale**2, has_line)

    @property
    def size(self) -> int:
        return sum(map(len, self.samples))

    def terms(self, spec: Specification) -> tuple[Array, Array]:
        """Return the standardised one-step errors, and the logs of their variances."""
        span = max(map(len, self.samples))
        solver, parts = Solver(spec, span, 1 + self.has_line, is_fitting=True), []
        for values in self.samples:
            errors = np.sqrt(self.unit) * values[None]
            variances = solver.advance(errors, solver.start())[0].variances
            seen = (variances != np.inf) & ~np.isnan(values)
            parts.append([errors[0, seen], variances[seen]])
        errors, variances = np.hstack(parts)
        with np.errstate(all="ignore"):
            return errors / np.sqrt(variances), np.log(variances / self.unit)

    def at(self, spec: Specification) -> float:
        """Return its logarithm, up to a constant."""
        errors, logs = self.terms(spec)
        return float(np.nan_to_num(-(logs.sum() + errors @ errors) / 2, nan=-np.inf))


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


@dataclass(frozen=True, eq=False)
class Peak(Deviance):
    """The likelihood near some parameters, in the coordinates of the moments' fit."""

    likelihood: Likelihood
    fit: Sensitivity
    shocks: Shocks

    def _terms(self, free: Array, scales: Array) -> Array:
        """Return `Likelihood.terms` (second axis) at each row, or NaN off the domain."""
        conditions, reference = self.fit.criterion.conditions, self._reference
        found = np.full((len(free), *reference.shape), np.nan)
        for own, params in zip(
            found, conditions.parameter_map.params(free, scales), strict=True
        ):
            if np.isfinite(params).all():
                terms = np.array(
                    self.likelihood.terms(conditions.spec.with_params(params))
                )
                own[:] = terms if terms.shape == reference.shape else np.nan
        return found

    @cached_property
    def _reference(self) -> Array:
        spec = self.fit.criterion.conditions.spec.with_params(self.fit.params)
        return np.array(self.likelihood.terms(spec))

    def _concentrated(self, terms: Array) -> Array:
        """Return errors whose least sum of squares is at the peak, at any scale."""
        (errors, logs), (own, own_logs) = terms.transpose(1, 0, 2), self._reference
        with np.errstate(all="ignore"):
            sizes = np.exp((logs.mean(axis=1) - own_logs.mean()) / 2)
            return errors * (sizes / np.sqrt(np.mean(own**2)))[:, None]

    def residuals(self, free: Array, scales: Array) -> Array:
        terms = self._terms(free, scales)
        errors, count = self._concentrated(terms), terms.shape[2]
        with np.errstate(all="ignore"):
            # The deviance is the log of their squares, and what a wrong scale adds.
            ratio, squares = (
                np.mean(terms[:, 0] ** 2, axis=1),
                np.mean(errors**2, axis=1),
            )
            errors *= np.sqrt((1 + np.log(squares)) / squares)[:, None]
            rest = np.sqrt(count * np.maximum(ratio - 1 - np.log(ratio), 0))
        return np.column_stack([errors, np.copysign(rest, ratio - 1)])

    def climbed(self, points: Array) -> Array:
        """Return the parameters at the peak that is nearest the likeliest of ``points``."""
        mapping, scales = self.fit.criterion.parameter_map, self.fit.coordinates[1]

        def errors(points: Array) -> Array:
            return self._concentrated(
                self._terms(points, np.tile(scales, (len(points), 1)))
            )

        def linearise(points: Array, _: Array) -> Linearisation:
            values = errors(difference_points(points, mapping.free_shapes)[0])[None]
            return values[:, 0], jacobian(values)

        points = np.unique(
            np.vstack([points, np.clip(points, -_INSIDE, _INSIDE)]), axis=0
        )
        start = points[
            [np.argmin(np.nan_to_num((errors(points) ** 2).sum(axis=1), nan=np.inf))]
        ]
        # This stops within about a hundredth of the log likelihood's peak.
        tolerance, bounds = 0.02 / self._reference.shape[1], (-_EDGE, _EDGE)
        start = np.clip(start, *bounds)
        peak = descend(
            linearise, start, mapping.free_shapes, bounds, tolerance, 25, 0, 1e-2
        ).points
        factor = np.mean(self._terms(peak, scales[None])[0, 0] ** 2)
        return mapping.params(peak, factor * scales[None])[0]

    @cached_property
    def covariances(self) -> tuple[Array, Array]:
        """The covariance of the shapes and scales, and the same for Gaussian shocks.

        The information is Harvey's (1989), Forecasting, Structural Time Series Models
        and the Kalman Filter, equation 3.4.69.
        """
        mapping, (free, scales) = self.fit.criterion.parameter_map, self.fit.coordinates
        point, moves = np.empty(len(self.fit.params)), np.flatnonzero(mapping.is_free)
        point[mapping.shape_positions], point[mapping.scale_positions] = free, scales
        steps = np.full(len(point), _NUDGE)
        steps[mapping.scale_positions] *= scales
        nudged = point + np.diag(steps)[moves]
        terms = self._terms(
            nudged[:, mapping.shape_positions], nudged[:, mapping.scale_positions]
        )
        slopes = np.zeros((len(point), *self._reference.shape))
        slopes[moves] = np.nan_to_num(
            (terms - self._reference) / steps[moves, None, None]
        )
        errors, of_logs = self._reference[0], slopes[:, 1]
        of_means = slopes[:, 0] + errors * of_logs / 2
        root = np.hstack([of_means, of_logs / np.sqrt(2)])
        inverse = self.fit.chain @ column_space(root.T)[1]
        # Changing volatility weights the errors, and heavy tails blur the overall scale.
        weights = (
            np.abs(errors) if len(self.shocks.clustering) else np.ones(len(errors))
        )
        weighted = inverse * np.append(weights, np.ones(len(errors)))
        common = inverse[:, len(errors) :].sum(axis=1)
        excess = max(self.shocks.excess_at_lag_zero, -1) / (2 * len(errors))
        return weighted @ weighted.T + excess * np.outer(
            common, common
        ), inverse @ inverse.T


def peak_of(best: Estimate, likelihood: Likelihood, params: Array) -> Peak:
    shocks = best.conditions.moments.shocks
    return Peak(likelihood, Sensitivity(best.criterion, params), shocks)


def with_peak(best: Estimate, likelihood: Likelihood) -> Estimate:
    """Return a lone process's estimate with the likelihood's peak, if that says more.

    Only a cleaned series' likelihood can be followed: outliers would lead it astray.
    """
    mapping = best.criterion.parameter_map
    is_there = np.array([term.scale > 0 for term in best.spec.terms])
    is_lone = is_there.sum() == 1 and np.array_equal(is_there, mapping.free_scales)
    if not (is_lone and mapping.free_shapes.any()) or best.conditions.left_out.size:
        return best
    points = best.minima.points
    if offsetting(mapping):
        points = np.vstack([points, shrunk(best.criterion, best.minima)])
    params = peak_of(best, likelihood, best.params).climbed(points)
    if not np.isfinite(params).all():
        return best
    shapes = mapping.shape_positions[mapping.free_shapes]
    own = np.diag(peak_of(best, likelihood, params).covariances[0])[shapes]
    theirs = np.diag(best.sensitivity.covariance(best.moment_covariance().total))[
        shapes
    ]
    is_far = (
        np.abs(params - best.params)[_coefficients(best)].max(initial=0) >= MATERIAL
    )
    is_loose = (theirs > _LOOSE**2 * own).any() or best.sensitivity.on_boundary.any()
    return replace(best, peak=params) if is_far or is_loose else best
