"""The exact whitening of a window under a process, and regression on patterns in it.

A window is read through its changes, so its level never matters. A *pattern* is a sum
of up to three lasting steps: up and down again is one displaced value, or a run.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from rgmwm._typing import Array
from rgmwm.processes.specification import Specification
from rgmwm.series.differences import differenced

# The steps that make each pattern, at its first position and the next two.
SINGLE, PAIR, STEP = (1.0, -1.0, 0.0), (1.0, -2.0, 1.0), (1.0, 0.0, 0.0)
# Added to a diagonal, as a share of it, where a matrix may be singular.
NUGGET = 1e-11
_NUGGETS = np.geomspace(NUGGET, 1, 7)


class Patterns(NamedTuple):
    """Where (last axis) the steps of each pattern are, and their heights."""

    places: Array
    heights: Array

    @classmethod
    def at(cls, positions: Array, heights: tuple[float, ...] | Array) -> "Patterns":
        heights = np.broadcast_to(heights, (len(positions), 3))
        return cls(positions[:, None] + np.arange(3) * (heights != 0), heights)

    @classmethod
    def between(cls, starts: Array, stops: Array) -> "Patterns":
        places = np.stack(np.broadcast_arrays(starts, stops, starts), axis=-1)
        return cls(places, np.broadcast_to(SINGLE, places.shape))

    def take(self, which: Array) -> "Patterns":
        return Patterns(self.places[which], self.heights[which])


class Coefficients(NamedTuple):
    """The regressions of the windows (first axis) that have equally many patterns."""

    patterns: Array
    sizes: Array
    covariance: Array


def _covariance_of_changes(spec: Specification, count: int) -> Array:
    total, lags = np.zeros(count), np.arange(count)
    for term in spec.terms:
        if term.cycles != 0 and term.scale > 0:
            levels = term.kernel.covariance(np.arange(count + 1), term.shape)[0]
            changes = -term.scale * np.diff(np.append(levels[1], levels), 2)
            # A fitted frequency is not exact, so a sinusoid's phase may wander.
            total += changes * np.exp(-((lags / count) ** 2) * (not term.is_random))
    return total


def root_of(covariance: Array) -> Array:
    """Return the Cholesky factor of a matrix that rounding may have left indefinite."""
    diagonal = np.diag(np.asarray_chkfinite(covariance))
    for nugget in _NUGGETS:
        # In this order LAPACK works in place, which takes half the time.
        lifted = np.array(covariance, order="F")
        np.fill_diagonal(lifted, diagonal + nugget * np.abs(diagonal))
        root, failed = linalg.lapack.dpotrf(lifted, lower=True, overwrite_a=True)
        if not failed:
            return root
    raise ValueError(
        "The fitted process has no valid covariance. Check its definition."
    )


@dataclass(frozen=True, eq=False)
class Whitener:
    """Turns ``size`` values into the independent shocks of unit variance behind them.

    Attributes
    ----------
    spec : Specification
        It must have some noise. The slope of any drift is taken as unknown.
    size : int
    differencing : tuple of int
        The lags at which the values are yet to be differenced.
    """

    spec: Specification
    size: int
    differencing: tuple[int, ...] = ()

    @cached_property
    def _covariance(self) -> Array:
        return _covariance_of_changes(self.spec, self.size - 1 - sum(self.differencing))

    @cached_property
    def has_line(self) -> bool:
        return any(term.cycles == 0 for term in self.spec.terms)

    @cached_property
    def _key(self) -> Hashable:
        return self.differencing, self.has_line, self._covariance.tobytes()

    def __eq__(self, other: object) -> bool:
        """Whether all their matrices are the same, to the last bit."""
        return isinstance(other, Whitener) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _root(self) -> Array:
        both_ways = np.append(self._covariance[:0:-1], self._covariance)
        return root_of(sliding_window_view(both_ways, len(self._covariance))[::-1])

    @property
    def shock_sd(self) -> float:
        """The standard deviation of a one-step prediction's error."""
        return float(self._root[-1, -1])

    @cached_property
    def _line(self) -> Array:
        """The shocks that a line gives, as a column; no column without a drift."""
        ones = np.ones((len(self._root), int(self.has_line)))
        return self._solve(ones) if self.has_line else ones

    def _solve(self, columns: Array) -> Array:
        return linalg.solve_triangular(
            self._root, columns, lower=True, check_finite=False
        )

    def _off_line(self, shocks: Array) -> Array:
        """Project each row off the shocks of a line."""
        if not self.has_line:
            return shocks
        return shocks - shocks @ self._unit_line @ self._unit_line.T

    @cached_property
    def _unit_line(self) -> Array:
        return self._line / np.linalg.norm(self._line, axis=0)

    @cached_property
    def kept(self) -> Array:
        """The projection of the shocks off those of a line."""
        return self._off_line(np.eye(len(self._root)))

    @cached_property
    def steps(self) -> Array:
        """The shocks (rows) that a unit step gives, at positions 0 to ``size``."""
        steps = self._off_line(linalg.lapack.dtrtri(self._root, lower=True)[0].T).T
        for lag in self.differencing:
            steps = np.pad(steps, [(0, 0), (lag, 0)]) - np.pad(
                steps, [(0, 0), (0, lag)]
            )
        return np.pad(steps, [(0, 0), (1, 1)])

    @cached_property
    def gram(self) -> Array:
        """The inner products of those steps."""
        return self.steps.T @ self.steps

    @property
    def rank(self) -> int:
        """The number of independent shocks."""
        return len(self._root) - self._line.shape[1]

    @property
    def log_determinant(self) -> float:
        """That of the covariance of what is left once level and slope are out."""
        own = 2 * np.log(np.diag(self._root)).sum()
        return float(own + np.log((self._line**2).sum(axis=0)).sum())

    def shocks(self, values: Array) -> Array:
        """Return the shocks behind each row. The last is that of the last value."""
        values = differenced(values, (1, *self.differencing))
        return self._off_line(self._solve(values.T).T)

    def products(self, values: Array) -> Array:
        """Return the inner product of each row with each step."""
        return np.diff(values) @ self.gram[1:-1]

    def regress(
        self, products: Array, rows: Array, patterns: Patterns
    ) -> Iterator[Coefficients]:
        """Fit patterns by generalised least squares, each in the window of its row."""
        order, counts = np.argsort(rows, kind="stable"), np.bincount(rows)
        used = np.flatnonzero(patterns.heights.any(axis=0))
        for count in np.unique(counts[counts > 0]):
            which = order[counts[rows[order]] == count].reshape(-1, count)
            places, heights = patterns.take(which)
            normal = np.zeros((len(which), count, count))
            for i in used:
                for j in used:
                    inner = self.gram[places[:, :, None, i], places[:, None, :, j]]
                    normal += inner * heights[:, :, None, i] * heights[:, None, :, j]
            # Gaps may hide a whole season, or a step, whose size is then left open.
            covariance = np.linalg.inv(
                normal + NUGGET / self.shock_sd**2 * np.eye(count)
            )
            right = (products[rows[which][..., None], places] * heights).sum(axis=-1)
            yield Coefficients(
                which, np.einsum("bij,bj->bi", covariance, right), covariance
            )

    def fill(self, values: Array, gaps: Array) -> float:
        """Put their expected values into the gaps, and return their log determinant."""
        holed = np.flatnonzero(gaps.any(axis=1))
        if len(holed) == 0:
            return 0.0
        rows, positions = np.nonzero(gaps[holed])
        products, total = self.products(values[holed]), 0.0
        for fit in self.regress(products, rows, Patterns.at(positions, SINGLE)):
            values[holed[rows[fit.patterns]], positions[fit.patterns]] -= fit.sizes
            total += np.linalg.slogdet(fit.covariance)[1].sum()
        return total
