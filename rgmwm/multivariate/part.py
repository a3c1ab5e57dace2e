"""One component of a fit to simultaneous series: its estimates and their intervals."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.inference.solution import BOUNDARY, DEFAULT_ALPHA, FIXED, UNIDENTIFIED, WEAK
from rgmwm.multivariate.correlation import as_correlations
from rgmwm.multivariate.intervals import Variances, correlation_limits, spanned
from rgmwm.optimize.domain import Domain
from rgmwm.optimize.parameter import FREE_LIMIT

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
        return centre, self.shape_sd[index] / parameter.slope(centre)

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
