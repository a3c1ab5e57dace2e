"""What every estimator returns, and the steps from which they are built."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic

import numpy as np
from scipy import optimize, special

from rgmwm._typing import Array
from rgmwm.estimation.conditions import (
    RARELY,
    Distribution,
    VarianceConditions,
    Variances,
)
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


def rejection(test: JTest) -> float:
    """Return the J statistic over the value at which the model is plainly wrong."""
    return test.statistic / special.chdtri(test.df, RARELY) if test.df else 0.0


def least_misfit(
    test: Callable[[float], JTest], finest: float, tolerance: float
) -> float:
    """Return the least relative error of a model at which it is not plainly wrong.

    ``finest`` is the relative standard deviation of the best moment.
    """

    def gap(log_misfit: float) -> float:
        return rejection(test(np.exp(log_misfit))) - 1

    low, high = np.log(1e-3 * finest), np.log(10.0)
    if gap(low) <= 0:
        return 0.0
    root = high if gap(high) > 0 else optimize.brentq(gap, low, high, xtol=tolerance)
    return float(np.exp(root))


@dataclass(frozen=True)
class MomentCovariance:
    """The covariance of the moments that a fit reckons with.

    Attributes
    ----------
    sampling : ndarray
        Their covariance from chance alone.
    sizes : ndarray
        Their magnitudes.
    discount : ndarray
        The variance added to each level that outliers have broken.
    misfit : float
        The relative error of the model, common to all moments.
    common : ndarray or float
        The relative error that heavy tails add to all moments alike.
    """

    sampling: Array
    sizes: Array
    discount: Array
    misfit: float = 0.0
    common: Array | float = 0.0

    @classmethod
    def under(
        cls,
        distribution: Distribution,
        conditions: VarianceConditions,
        relative: Array | None = None,
    ) -> "MomentCovariance":
        """Return the model's own, or a given ``relative`` covariance at its mean."""
        own = cls.at(
            distribution,
            conditions,
            conditions.matched(distribution.mean),
            distribution.relative_covariance if relative is None else relative,
        )
        return own if relative is None else replace(own, common=0.0)

    @classmethod
    def at(
        cls,
        distribution: Distribution,
        conditions: VarianceConditions,
        sizes: Array,
        relative: Array,
    ) -> "MomentCovariance":
        """Return all the moments' ``relative`` covariance, at the conditions' sizes."""
        sampling = conditions.matched(relative) * sizes * sizes[:, None]
        discount = conditions.matched(conditions.discount(distribution))
        common = conditions.matched(distribution.common_error)
        return cls(sampling, sizes, discount, common=common)

    @cached_property
    def for_weights(self) -> Array:
        """All but the common error, with which any shape fits at a small scale."""
        return self.sampling + np.diag(self.discount + (self.misfit * self.sizes) ** 2)

    @cached_property
    def total(self) -> Array:
        common = self.common * self.sizes
        return self.for_weights + common * common[:, None]

    def halfway_to(self, other: "MomentCovariance") -> "MomentCovariance":
        """Return ``other`` with the mean correlations and geometric mean variances."""
        pair = self.sampling, other.sampling
        first, second = (np.sqrt(np.outer(np.diag(c), np.diag(c))) for c in pair)
        correlations = (pair[0] / first + pair[1] / second) / 2
        return replace(other, sampling=correlations * np.sqrt(first) * np.sqrt(second))

    def with_misfit_of(
        self, fit: Sensitivity, tolerance: float = 1e-4
    ) -> "MomentCovariance":
        """Return this with the least misfit at which ``fit`` is not plainly wrong."""
        misfit = least_misfit(
            lambda misfit: j_test(fit, replace(self, misfit=misfit).total),
            (np.sqrt(self.sampling.diagonal()) / self.sizes).min(),
            tolerance,
        )
        return replace(self, misfit=misfit) if misfit != self.misfit else self


@dataclass(frozen=True, eq=False)
class Estimate(Generic[Variances]):
    """A criterion's local minima, the chosen one first.

    Only an optimally weighted estimate has the ``covariance`` behind its weights. A
    ``peak`` of the likelihood takes the minimum's place as the `fitted` process, and
    its ``rival`` is the one nearest white noise. A ``known_test`` may have been
    worked out in other units.
    """

    criterion: Criterion[Variances]
    minima: Descent
    covariance: MomentCovariance | None = None
    is_approximate: bool = False
    tie_broken: bool = False
    peak: Array | None = None
    rival: Array | None = None
    known_test: JTest | None = None

    def marked(self, **changes: Any) -> "Estimate[Variances]":
        """Return it with any but the first two fields changed, keeping its work."""
        other = copy.copy(self)
        vars(other).update(changes)
        vars(other).pop("fitted", None)
        return other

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
    def fitted(self) -> Specification:
        return self.spec if self.peak is None else self.spec.with_params(self.peak)

    @cached_property
    def distribution(self) -> Distribution:
        return self.conditions.distribution(self.spec)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        return Sensitivity(self.criterion, self.params)

    def sensitivity_at(self, params: Array) -> Sensitivity:
        is_own = np.array_equal(params, self.params)
        return self.sensitivity if is_own else Sensitivity(self.criterion, params)

    def own_covariance(self, relative: Array | None = None) -> MomentCovariance:
        """Return the model's covariance here, or a ``relative`` one at its mean."""
        if relative is None:
            return self._own_covariance
        return MomentCovariance.under(self.distribution, self.conditions, relative)

    @cached_property
    def _own_covariance(self) -> MomentCovariance:
        return MomentCovariance.under(self.distribution, self.conditions)

    @cached_property
    def _own_test(self) -> JTest:
        return j_test(self.sensitivity, self._own_covariance.total)

    @property
    def rejection(self) -> float:
        """That under the model's own covariance."""
        return rejection(self._own_test)

    def moment_covariance(self, relative: Array | None = None) -> MomentCovariance:
        """Return the covariance for inference, from the model or a ``relative`` one."""
        if self.covariance is not None and relative is None:
            return self.covariance
        return self.own_covariance(relative).with_misfit_of(self.sensitivity)

    def j_test(self, data_covariance: Array | None = None) -> JTest:
        """Return the J-test, which holds only if the weights are the optimal ones."""
        if data_covariance is None and self.known_test:
            return self.known_test
        covariance = self.own_covariance(data_covariance)
        if data_covariance is None and not covariance.discount.any():
            return self._own_test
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
        return replace(
            self, minima=distinct(self.criterion, best, rest), known_test=None
        )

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
        return replace(self, minima=minima, tie_broken=True, known_test=None)
