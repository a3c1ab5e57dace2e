"""Observations on which any processes' likelihoods compare."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers.cleaning import Discounts
from rgmwm.processes.specification import Specification
from rgmwm.solver.kalman import Solver
from rgmwm.streaming.views import Values

# An error is never less than this share of the values, as if they had been rounded.
_ROUNDING = 1e-12


def last_stretch(values: Values, most: int) -> slice:
    """Return where up to so many values end with the last that is there."""
    stop = len(values)
    while stop > most and np.isnan(values[stop - most // 2 : stop]).all():
        stop -= most // 2
    return slice(max(stop - most, 0), stop)


def predictable(gaps: Array, forms: Iterable[tuple[Specification, int]]) -> Array:
    """Mark the values that all can predict: processes, each with its `unknown`.

    The terms of any others would depend on the data's units.
    """
    counts = ~gaps
    for spec, unknown in forms:
        solver = Solver(spec, len(gaps), unknown, is_fitting=True)
        counts &= solver.gains_from_start(gaps).precisions > 0
    return counts


@dataclass(frozen=True, eq=False)
class Evidence:
    """A stretch of a series less its mean, and how much each value counts.

    Attributes
    ----------
    values : ndarray
        With NaN for gaps and outliers.
    weights : ndarray
        What multiplies the precision of each one-step error. Zero leaves it out.
    spent : int
        The number of coefficients that the mean has taken.
    """

    values: Array
    weights: Array
    spent: int = 0

    @classmethod
    def of(cls, values: Array, counts: Array) -> "Evidence":
        return cls(np.asarray(values, float), 1.0 * counts)

    def discounted(self, discounts: Discounts | None, where: slice) -> "Evidence":
        """Return it without innovation outliers, and with less of rare rough spells."""
        if discounts is None:
            return self
        return replace(self, weights=self.weights * discounts(where))

    @cached_property
    def counts(self) -> Array:
        return self.weights > 0

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.counts))

    def errors(
        self, spec: Specification, params: Array, unknown: int
    ) -> tuple[Array, Array]:
        """Return scaled one-step errors at each row of parameters, and the best scales.

        The count times the log of their sum of squares is minus twice the log
        likelihood, up to a constant. ``unknown`` is the `Solver`'s.
        """
        gaps, first = np.isnan(self.values), spec.with_params(params[0])
        origin = self.values[gaps.argmin()] * bool(unknown)
        values = np.where(gaps, 0.0, self.values - origin)
        rounding = _ROUNDING * (abs(origin) + np.abs(values).max() or 1.0)
        solver = Solver(first, len(gaps), unknown, is_fitting=True)
        parts = np.split(params, np.cumsum([len(t.values) for t in spec.terms]), axis=1)
        moves = [
            solver.vary(index, term, own)
            for index, (term, own) in enumerate(zip(first.terms, parts, strict=False))
            if (own != own[0]).any()
        ]
        errors, precisions = np.empty((2, len(params), self.count))
        for row, *_ in zip(range(len(params)), *moves, strict=True):
            gains = solver.gains_from_start(gaps)
            errors[row] = solver.errors(values[None].copy(), gains)[0, self.counts]
            precisions[row] = gains.precisions[self.counts]
        errors[np.abs(errors).max(axis=1) < rounding] = rounding
        with np.errstate(all="ignore"):
            errors *= np.sqrt(precisions * self.weights[self.counts])
            factors = np.sum(errors**2, axis=1) / max(self.count - self.spent, 1)
            sizes = np.exp(-np.log(precisions).mean(axis=1, keepdims=True) / 2)
            return errors * sizes, factors

    def deviance(self, errors: Array) -> float:
        """Return minus twice the log likelihood, given one row of `errors`."""
        return float(np.fmin(self.count * np.log(errors @ errors), np.inf))
