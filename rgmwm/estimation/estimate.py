"""What every estimator returns, and the steps from which they are built."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.estimation.moment_covariance import RARELY, MomentCovariance
from rgmwm.estimation.variance_conditions import Distribution, Variances
from rgmwm.inference.j_test import JTest, j_test
from rgmwm.inference.sandwich import Sensitivity
from rgmwm.optimize.criterion import Criterion, whitener
from rgmwm.optimize.descent import Descent
from rgmwm.optimize.search import distinct, refine
from rgmwm.processes.specification import Specification

# How often an estimator may update its weights.
MAX_UPDATES = 7
# No update rescues a fit whose distance is this many times too large.
BEYOND_RESCUE = 5
_MAX_CORRECTIONS = 20
# The robust limit has settled once it moves the fit by this share of the objective,
# or, for an exact fit, by this share of the weighted moments' sum of squares.
_SETTLED, _ROUNDING = 1e-4, 1e-18


@dataclass(frozen=True, eq=False)
class Estimate(Generic[Variances]):
    """A criterion's local minima, the chosen one first.

    Only an optimally weighted estimate has the ``covariance`` behind its weights.
    """

    criterion: Criterion[Variances]
    minima: Descent
    covariance: MomentCovariance | None = None
    is_approximate: bool = False
    tie_broken: bool = False

    @property
    def conditions(self) -> Variances:
        return self.criterion.conditions

    @cached_property
    def all_params(self) -> Array:
        scales = self.criterion.concentrate(self.minima.points)[0]
        return self.criterion.parameter_map.params(self.minima.points, scales)

    @property
    def params(self) -> Array:
        return self.all_params[0]

    @cached_property
    def spec(self) -> Specification:
        return self.criterion.conditions.spec.with_params(self.params)

    @cached_property
    def distribution(self) -> Distribution:
        return self.conditions.distribution(self.spec)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        return Sensitivity(self.criterion, self.params)

    def own_covariance(self, relative: Array | None = None) -> MomentCovariance:
        """Return the model's covariance here, or a ``relative`` one at its mean."""
        return MomentCovariance.under(self.distribution, self.conditions, relative)

    def moment_covariance(self, relative: Array | None = None) -> MomentCovariance:
        """Return the covariance for inference, from the model or a ``relative`` one."""
        if self.covariance is not None and relative is None:
            return self.covariance
        return self.own_covariance(relative).with_misfit_of(self.sensitivity)

    def j_test(self, data_covariance: Array | None = None) -> JTest:
        """Return the J-test, which holds only if the weights are the optimal ones."""
        covariance = self.own_covariance(data_covariance)
        covariance = replace(covariance, discount=0 * covariance.discount)
        return j_test(self.sensitivity, covariance.total)

    @property
    def is_absurd(self) -> bool:
        """Whether the fit is far from the data even under its own criterion.

        The J-test can miss that, since it is taken one step on from the fit.
        """
        limit = special.chdtri(len(self.conditions.observed), RARELY)
        return bool(self.minima.costs[0] > BEYOND_RESCUE * limit)

    def weighted_by(
        self, covariance: MomentCovariance, at: Distribution | None = None
    ) -> Criterion[Variances]:
        """Return the criterion for a covariance, with the mean as here or ``at``."""
        conditions = self.conditions.corrected(at or self.distribution, bias=True)
        return Criterion(conditions, whitener(covariance.for_weights, conditions.order))

    def refined(self, criterion: Criterion[Variances]) -> "Estimate[Variances]":
        """Return the minima, roughly located again under a similar criterion."""
        starts = criterion.parameter_map.coordinates(self.all_params)[0]
        minima = distinct(criterion, refine(criterion, starts, rough=True))
        return Estimate(criterion, minima, self.covariance)

    def polished(self) -> "Estimate[Variances]":
        """Return the estimate with its best minimum located to full precision."""
        best = refine(self.criterion, self.minima.points[:1])
        rest = self.minima.take(slice(1, None))
        return replace(self, minima=distinct(self.criterion, best, rest))

    def settled(self) -> "Estimate[Variances]":
        """Iterate until the robust limit is taken at the estimate that it gives."""
        current, weights, target = self, self.criterion.weights, self.criterion.target
        for _ in range(0 if self.distribution.is_linear else _MAX_CORRECTIONS):
            conditions = current.conditions.corrected(current.distribution, bias=False)
            moved = current.refined(
                replace(current.criterion, conditions=conditions)
            ).polished()
            change = moved.sensitivity.expected - current.sensitivity.expected
            current = moved
            limit = _SETTLED * moved.minima.costs[0] + _ROUNDING * (target @ target)
            if np.sum((weights @ change) ** 2) <= limit:
                break
        return current

    def preferring(self, tied: Descent) -> "Estimate[Variances]":
        """Return the estimate moved to another point that fits about as well."""
        parts = zip(tied, self.minima, strict=True)
        minima = Descent(*map(np.concatenate, parts))
        return replace(self, minima=minima, tie_broken=True)
