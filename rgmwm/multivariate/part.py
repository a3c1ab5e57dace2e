"""One component of a fit to simultaneous series: its estimates and their intervals.

Any combination of the series follows the same process, with a variance for each
component. Its estimate, plus a constant for the other components, is about chi-square.
A correlation compares two of those: the variances of a sum and of a difference.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.inference.chi_square import variance_limits
from rgmwm.inference.solution import BOUNDARY, DEFAULT_ALPHA, FIXED, UNIDENTIFIED, WEAK
from rgmwm.multivariate.correlation import as_correlations
from rgmwm.optimize.parameters import FREE_LIMIT, Domain


@dataclass(frozen=True, eq=False)
class Variances:
    """Estimated variances and their errors.

    Holding a matrix semi-definite biases its entries, and the estimate without that
    constraint may be far off. So an interval spans those around both estimates.

    Attributes
    ----------
    centres : ndarray
        On a first axis, the estimates with that constraint and without it.
    sd : ndarray
    growth : ndarray
        By how much the standard deviation rises with the true variance.
    shifts : ndarray
        What is added to a variance to make it proportional to that.
    """

    centres: Array
    sd: Array
    growth: Array
    shifts: Array

    @classmethod
    def at(cls, held: Array, free: Array, sd: Array, growth: Array) -> "Variances":
        """Return them from the errors at the estimates that are ``held``."""
        centres = np.array([held, free])
        growth = np.clip(
            np.minimum(growth, sd / np.maximum(held, 1e-300)), 1e-6, 2**0.5
        )
        return cls(
            np.maximum(centres, 0), sd, growth, np.maximum(sd / growth - held, 0)
        )

    def limits(self, alpha: float) -> Array:
        """Return the limits (last axis) around each centre, which may be negative."""
        dof = 2 / self.growth**2
        shifted = variance_limits(self.centres + self.shifts, dof, alpha)
        return shifted - self.shifts[..., None]


def spanned(limits: Array) -> Array:
    """Return the intervals (last axis) that span those along the first axis."""
    return np.stack([limits[..., 0].min(axis=0), limits[..., 1].max(axis=0)], axis=-1)


def _least_ratio(
    top: Array, low: Array, bottom: Array, high: Array, correlation: Array
) -> Array:
    """Return Donner and Zou's lower limit of a ratio, from the limits of its terms."""
    low = np.maximum(low, 0)
    middle = top * bottom - correlation * (top - low) * (high - bottom)
    first, last = low * (2 * top - low), high * (2 * bottom - high)
    root = np.sqrt(np.maximum(middle**2 - first * last, 0))
    return first / np.maximum(middle + root, 1e-300)


def correlation_limits(halves: Variances, between: Array, alpha: float) -> Array:
    """Return the limits (last axis) of (S - D) / (S + D).

    ``halves`` has S and D on a first axis, and ``between`` is their correlation.
    """
    plus, minus = halves.centres.swapaxes(0, 1)
    of_plus, of_minus = halves.limits(alpha).swapaxes(0, 1)
    low = _least_ratio(plus, of_plus[..., 0], minus, of_minus[..., 1], between)
    high = _least_ratio(minus, of_minus[..., 0], plus, of_plus[..., 1], between)
    return spanned(np.stack([1 - 2 / (1 + low), 2 / (1 + high) - 1], axis=-1))


# A correlation so near to one differs from it by rounding error.
_ROUNDING = 1e-12
# From this standard error on, a shape's free coordinate is far from linear.
_VAGUE = 0.5
# No end of a shape's interval lies more than so many times as far out as Wald's.
_MOST_STRETCH = 3.0


def shape_domains(domain: Domain) -> list[tuple[float, float]]:
    parameters = [domain.parameters[i] for i in domain.shape_positions]
    return [(p.lower, p.upper) for p in parameters]


@dataclass(frozen=True, eq=False)
class Part:
    """One random component's estimates, and all that their intervals need.

    Attributes
    ----------
    shape, shape_sd : ndarray
        Its shape, and the standard errors: zero where fixed, and NaN where unknown.
    at_edge : ndarray of bool
        The shapes that cannot be told from the edge of their domain.
    covariance : ndarray
        Its matrix over the series.
    own : Variances
        Each series' variance.
    halves : Variances
        For each pair, that of the standardised sum, and that of the difference.
    between : ndarray
        The correlation of those two estimates.
    is_identified : bool
    """

    shape: Array
    shape_sd: Array
    at_edge: Array
    covariance: Array
    own: Variances
    halves: Variances
    between: Array
    is_identified: bool

    @property
    def pairs(self) -> tuple[Array, Array]:
        return np.triu_indices(len(self.covariance), 1)

    @property
    def correlations(self) -> Array:
        values = as_correlations(self.covariance)[self.pairs]
        return np.where(1 - np.abs(values) < _ROUNDING, np.sign(values), values)

    @property
    def params(self) -> Array:
        return np.concatenate(
            [self.shape, self.covariance.diagonal(), self.correlations]
        )

    def _shape_limits(self, domain: Domain, alpha: float) -> Array:
        """Return Wald's intervals, drawn on the unconstrained scale."""
        limits = np.array(shape_domains(domain), float).reshape(-1, 2)
        for i in np.flatnonzero(self.shape_sd >= 0).tolist():
            parameter = domain.parameters[domain.shape_positions[i]]
            centre, spread = self._unconstrained(domain, i)
            ends = centre + special.ndtri(alpha / 2) * spread * np.array([1, -1])
            inside = parameter.constrain(np.clip(ends, -FREE_LIMIT, FREE_LIMIT))
            limits[i] = np.where(np.abs(ends) < FREE_LIMIT, inside, limits[i])
            # By an edge, that scale would stretch any error over the whole domain.
            reach = -_MOST_STRETCH * special.ndtri(alpha / 2) * self.shape_sd[i]
            limits[i] = np.clip(limits[i], self.shape[i] - reach, self.shape[i] + reach)
        return np.where(self.shape_sd[:, None] == 0, self.shape[:, None], limits)

    def _unconstrained(self, domain: Domain, index: int) -> tuple[Array, Array]:
        """Return a shape and its standard error on the unconstrained scale."""
        parameter = domain.parameters[domain.shape_positions[index]]
        centre = parameter.unconstrain(self.shape[index])
        behind, ahead = parameter.constrain(centre + np.array([-1e-3, 1e-3]))
        return centre, self.shape_sd[index] * 2e-3 / (ahead - behind)

    def limits(self, domain: Domain, alpha: float) -> Array:
        shapes = self._shape_limits(domain, alpha)
        own = np.maximum(spanned(self.own.limits(alpha)), 0)
        correlations = correlation_limits(self.halves, self.between, alpha)
        if not self.is_identified:
            own[:] = 0, np.inf
        # What may be absent may have any correlation, and any shape.
        absent = own[:, 0] == 0
        correlations[absent[self.pairs[0]] | absent[self.pairs[1]]] = -1, 1
        if absent.all() and len(shapes):
            shapes = np.where(
                self.shape_sd[:, None] == 0, shapes, shape_domains(domain)
            )
        limits, params = np.vstack([shapes, own, correlations]), self.params
        return np.column_stack(
            [np.fmin(limits[:, 0], params), np.fmax(limits[:, 1], params)]
        )

    def status(self, domain: Domain) -> list[str]:
        limits, count = self.limits(domain, DEFAULT_ALPHA), len(self.shape)
        spread = np.array([self._unconstrained(domain, i)[1] for i in range(count)])
        own, correlations = np.split(limits[count:], [len(self.covariance)])
        is_vague = (spread > _VAGUE) | (own[:, 0] == 0).all()
        faults = {
            FIXED: np.append(self.shape_sd == 0, np.zeros(len(limits) - count, bool)),
            UNIDENTIFIED: np.append(
                np.isnan(self.shape_sd),
                np.isnan(self.params[count:]) | (not self.is_identified),
            ),
            BOUNDARY: np.concatenate(
                [
                    self.at_edge,
                    self.covariance.diagonal() == 0,
                    np.abs(self.correlations) == 1,
                ]
            ),
            WEAK: np.concatenate(
                [is_vague, own[:, 0] == 0, np.diff(correlations)[:, 0] == 2]
            ),
        }
        return np.select(list(faults.values()), list(faults), "").tolist()
