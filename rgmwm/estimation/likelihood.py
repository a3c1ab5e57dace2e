"""Let the likelihood decide what the moments leave open.

Variances hardly see a narrow dip in the spectrum. So an MA root, or an AR root and an
MA root that nearly cancel, can sit almost anywhere. Noise puts them by the unit circle,
where they cost the moments little and a forecast much.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.estimation.estimate import Estimate, MomentCovariance
from rgmwm.optimize.descent import Descent
from rgmwm.optimize.ridge import MATERIAL, offsetting, shrunk
from rgmwm.processes.specification import Specification
from rgmwm.solver.kalman import Solver
from rgmwm.solver.windows import MARGIN, Windows
from rgmwm.wavelets.signal import Signal

# Minima are tied within the moments' confidence region at this level.
_ALPHA = 0.05
# A series longer than so many stretches of so many values is known by those alone.
_STRETCHES, _LENGTH = 3, 4096
# Far finer than any moment's sampling error, and far coarser than its arithmetic.
_BITS = 30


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

    @staticmethod
    def is_exact(nobs: int) -> bool:
        return nobs <= _STRETCHES * _LENGTH

    @classmethod
    def of(
        cls, signals: Sequence[Signal], has_line: bool, scale: float | None = None
    ) -> "Likelihood":
        """Return that of independent series: exact if they are short, else sampled."""
        scale, samples = scale or signals[0].scale, list[Array]()
        for signal in signals:
            length = len(signal) if cls.is_exact(len(signal)) else _LENGTH
            windows = Windows(signal, MARGIN, length)
            values, gaps, _ = windows.read(windows.spread(_STRETCHES))
            samples += list(np.where(gaps, np.nan, rounded(values / scale)))
        return cls(tuple(samples), scale**2, has_line)

    @cached_property
    def size(self) -> int:
        return sum(map(len, self.samples))

    @cached_property
    def _stretches(self) -> list[tuple[Array, Array]]:
        """Each sample's gaps, and its values in the data's units, with zeros there."""
        gaps = map(np.isnan, self.samples)
        return [
            (own, np.where(own, 0.0, np.sqrt(self.unit) * values))
            for own, values in zip(gaps, self.samples, strict=True)
        ]

    def solver(self, spec: Specification) -> Solver:
        span = max(map(len, self.samples))
        return Solver(spec, span, 1 + self.has_line, is_fitting=True)

    def terms(self, solver: Solver) -> Array:
        """Return the one-step errors and their variances (rows), infinite in gaps."""
        found, first = np.empty((2, self.size)), 0
        for gaps, values in self._stretches:
            own = slice(first, first + len(gaps))
            gains = solver.gains_from_start(gaps)
            found[0, own], found[1, own], first = values, gains.variances, own.stop
            solver.errors(found[:1, own], gains)
            found[1, own][gaps] = np.inf
        return found

    def standardised(self, terms: Array) -> Array:
        """Turn some `terms` into standardised errors, and their variances' logs."""
        with np.errstate(all="ignore"):
            terms[..., 0, :] /= np.sqrt(terms[..., 1, :])
            terms[..., 1, :] = np.log(terms[..., 1, :] / self.unit)
        return terms

    def at(self, spec: Specification, is_rescaled: bool = False) -> float:
        """Return its logarithm up to a constant, if asked at the best overall scale."""
        terms = self.terms(self.solver(spec))
        errors, logs = self.standardised(terms[:, terms[1] != np.inf])
        with np.errstate(all="ignore"):
            squares, count = errors @ errors, len(errors)
            cost = count * (1 + np.log(squares / count)) if is_rescaled else squares
        return float(np.fmax(-(logs.sum() + cost) / 2, -np.inf))


def polynomial_terms(spec: Specification) -> list[int]:
    """Return the terms whose shapes are the coefficients of lag polynomials."""
    return [i for i, t in enumerate(spec.terms) if t.is_random and t.kernel.lag_moments]


def coefficients(best: Estimate) -> Array:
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
    mapping = best.criterion.parameter_map
    scales = best.params[None, mapping.scale_positions] ** mapping.powers
    return best.spec.with_params(mapping.params(point[None], scales)[0])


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
    passes = fit.rejection <= 1 and not fit.is_absurd
    return fit.marked(covariance=covariance) if passes else None


def _tied(best: Estimate) -> list[Array]:
    """Return the quite different shapes that the moments' weights do not rule out."""
    positions, criterion = coefficients(best), best.criterion
    points, mapping = best.minima.points, criterion.parameter_map
    if len(positions) and offsetting(mapping):
        points = np.vstack([points, shrunk(criterion, best.minima)])
    if len(positions) == 0 or len(points) == 1:
        return []
    scales, costs = criterion.concentrate(points)
    moves = np.abs(
        mapping.params(points, scales[:1].repeat(len(points), 0)) - best.params
    )
    is_tied = costs < costs[0] + special.chdtri(len(positions), _ALPHA)
    return list(points[is_tied & ~(moves[:, positions].max(axis=1) < MATERIAL)])


def likeliest(best: Estimate, likelihood: Likelihood | None) -> Estimate:
    """Return the tied fit whose shape is the likeliest."""
    if likelihood is None or not (tied := _tied(best)):
        return best
    fits = [best, *(_moved(best, point) for point in tied)]
    return max(fits, key=lambda fit: likelihood.at(fit.spec, is_rescaled=True))


def settle_ties(best: Estimate, likelihood: Likelihood | None) -> Estimate:
    """Return a quite different, likelier fit, if the moments do not rule it out.

    The J-test must take it, unless it has not taken ``best`` either.
    """
    if likelihood is None:
        return best
    fits, criterion = [best], best.criterion
    at, is_lone = functools.cache(likelihood.at), len(best.spec.terms) == 1
    for point in _tied(best):
        # No weights can make a lone process likelier than it is at its best scale.
        if is_lone and at(_shaped(best, point), True) <= at(best.spec):
            continue
        fit = _if_it_passes(best, point)
        if fit is None and best.is_approximate:
            fit = _moved(best, point)
        if fit is not None and fit.minima.costs[0] < np.inf:
            fits.append(fit)
    chosen = max(fits, key=lambda fit: at(fit.spec)) if fits[1:] else best
    if chosen.criterion is criterion:
        return chosen
    others = best.refined(chosen.criterion).marked(covariance=chosen.covariance)
    return others.preferring(chosen.minima.take(slice(1)))
