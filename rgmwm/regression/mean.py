"""The mean of a series, as one design, and its generalised least squares."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.processes.polynomials import differencing
from rgmwm.processes.specification import Specification
from rgmwm.regression.design import Design, Span, resolution, span_of
from rgmwm.series.differences import bridged
from rgmwm.series.shifts import Shifts
from rgmwm.solver import aggregated
from rgmwm.solver.kalman import Reader, Solver, State, Weights
from rgmwm.streaming.sampling import spread_positions
from rgmwm.streaming.views import Values, View, Where
from rgmwm.variance.moments import estimate_moments
from rgmwm.variance.psi import Classical
from rgmwm.wavelets.bank import FilterBank
from rgmwm.wavelets.families import max_level
from rgmwm.wavelets.signal import Signal

# So many positions stand for a longer series where no precision is needed.
SAMPLE = 2**14
# So many steps are columns at once, which is all that the search keeps. Screening may
# find more, and those restart the level, to keep the cost in proportion to the length.
_JOINT_STEPS = 16
# The least share of a level that a regression is reckoned to leave.
_LEAST_LEFT = 0.05


def _times(where: Where) -> Array:
    """Return a new array of the positions, counted from one."""
    if isinstance(where, slice):
        return np.arange(where.start + 1.0, where.stop + 1)
    return where + 1.0


@dataclass(frozen=True, eq=False)
class Mean:
    """Columns that are worked out where they are read, and their coefficients.

    They are the design's, a drift, a constant that is no parameter, and the `Shifts`.

    Attributes
    ----------
    design : Design
    coefficients : ndarray
    is_free : ndarray of bool
        A drift or a constant that is absent is held at zero.
    steps, rates : ndarray
        The shifts' dates and rates.
    """

    design: Design
    coefficients: Array
    is_free: Array
    steps: Array = field(default_factory=lambda: np.empty(0, np.intp))
    rates: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, design: Design, held: Array, has_constant: bool) -> "Mean":
        """Return the mean at zero, but for the design's and the drift's ``held``.

        NaN marks those that are free.
        """
        held = np.append(held, np.nan if has_constant else 0.0)
        return cls(design, np.nan_to_num(held), np.isnan(held))

    @property
    def drift(self) -> int:
        """The drift's column, which follows the design's."""
        return len(self.design.names)

    @property
    def constant_column(self) -> int:
        return self.drift + 1

    @property
    def first_step(self) -> int:
        """The first of the steps' columns, which come last."""
        return self.drift + 2

    @property
    def slope(self) -> float:
        return float(self.coefficients[self.drift])

    @property
    def constant(self) -> float:
        return float(self.coefficients[self.constant_column])

    @property
    def shifts(self) -> Shifts:
        return Shifts(self.steps, self.rates, self.coefficients[self.first_step :])

    @property
    def has_line(self) -> bool:
        """Whether a slope is among the columns."""
        return bool(self.design.n_trend > 1 or self.is_free[self.drift] or self.slope)

    @property
    def line(self) -> "Mean":
        """The drift alone."""
        return self.only(slice(self.drift, self.drift + 1))

    def with_shifts(self, shifts: Shifts) -> "Mean":
        own = np.append(self.coefficients[: self.first_step], shifts.sizes)
        free = np.append(self.is_free[: self.first_step], np.ones(len(shifts), bool))
        return Mean(self.design, own, free, shifts.dates, shifts.rates)

    def plus(self, which: Where | int, changes: Array | float) -> "Mean":
        coefficients = self.coefficients.copy()
        coefficients[which] += changes
        return replace(self, coefficients=coefficients)

    def only(self, which: Where) -> "Mean":
        """Return the mean of just these columns."""
        coefficients = np.zeros(len(self.coefficients))
        coefficients[which] = self.coefficients[which]
        return replace(self, coefficients=coefficients)

    def columns(self, where: Where, which: Array, exog: Array | None = None) -> Array:
        """Return some columns (rows): in the sample, or given their future ``exog``."""
        times, n_trend = _times(where), self.design.n_trend
        rows = np.empty((len(which), *times.shape))
        for row, index in zip(rows, which.tolist(), strict=True):
            if index >= self.first_step:
                row[:] = self.shifts.column(index - self.first_step, times - 1)
            elif n_trend <= index < self.drift:
                own, given = index - n_trend, self.design.exog.values
                row[:] = given[own, where] if exog is None else exog[own]
            elif index == self.drift or 0 < index < n_trend:
                row[:] = times
            else:
                row[:] = 1.0
        return rows

    def at(self, where: Where, exog: Array | None = None) -> Array:
        """Return the mean itself."""
        times, n_trend = _times(where), self.design.n_trend
        level, slope = np.append(self.coefficients[:n_trend], [0, 0])[:2]
        total = np.multiply(times, slope + self.slope, out=times)
        total += level + self.constant
        if self.shifts.sizes.any():
            total += self.shifts.at(where)
        if (own := self.coefficients[n_trend : self.drift]).any():
            exog = self.design.exog.values[:, where] if exog is None else exog
            total += np.tensordot(own, exog, 1)
        return total


@dataclass(frozen=True, eq=False)
class Residuals(View):
    """A series less a mean."""

    values: Values
    mean: Mean

    def __len__(self) -> int:
        return len(self.values)

    def _between(self, start: int, stop: int) -> Array:
        mean = self.mean.at(slice(start, stop))
        return np.subtract(self.values[start:stop], mean, out=mean)

    def _at(self, positions: Array) -> Array:
        return self.values[positions] - self.mean.at(positions)


@dataclass(frozen=True, eq=False)
class Regression:
    """The generalised least squares of a series on the free columns of a mean.

    Attributes
    ----------
    values : ndarray or View
        The series, with NaN for all that is left out.
    start : Mean
    spec : Specification
        The noise.
    span : int
    is_fitting, weights
        As in `Solver`.

    References
    ----------
    de Jong, P. (1991). The diffuse Kalman filter. Annals of Statistics, 19(2),
    1073-1083.
    """

    values: Values
    start: Mean
    spec: Specification
    span: int
    is_fitting: bool = True
    weights: Weights | None = None

    @cached_property
    def _restarts(self) -> Array:
        return self.start.steps[:-_JOINT_STEPS]

    @cached_property
    def used(self) -> Array:
        """The columns that are solved for together."""
        free = np.flatnonzero(self.start.is_free)
        first = self.start.first_step
        return free[(free < first) | (free >= first + len(self._restarts))]

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.spec, self.span, len(self._restarts) > 0, self.is_fitting)

    def _reader(self, mean: Mean, which: Array) -> Reader:
        residuals = Residuals(self.values, mean)
        return lambda block: np.vstack([mean.columns(block, which), residuals[block]])

    def _factor(
        self, mean: Mean, which: Array, span: slice, restarts: Array
    ) -> tuple[Array, State]:
        read, start = self._reader(mean, which), self.solver.start(len(which) + 1)
        return self.solver.least_squares(read, span, start, restarts, self.weights)

    def whitened(self) -> Iterator[tuple[slice, Array, State]]:
        """Yield the white columns, and the estimate's residuals, as `Solver` does."""
        read, whole = self._reader(self.mean, self.used), slice(0, len(self.values))
        start = self.solver.start(len(self.used) + 1)
        return self.solver.whitened(read, whole, start, self._restarts, self.weights)

    @cached_property
    def solved(self) -> tuple[Array, State]:
        """The factor of the whitened columns and residuals, and their last states."""
        whole = slice(0, len(self.values))
        return self._factor(self.start, self.used, whole, self._restarts)

    @cached_property
    def root(self) -> Array:
        """That factor alone, which the means of blocks may give."""
        mean, nobs = self.start, len(self.values)
        is_rough = bool(mean.design.exog.names or len(self._restarts) or self.weights)
        is_rough |= bool((mean.rates < 1).any())
        is_plain = self.is_fitting and not (is_rough or self.spec.differencing)
        if is_plain and nobs > aggregated.LONG:
            residuals = Residuals(self.values, mean)
            edges, means, counts = aggregated.aggregates(residuals, mean.steps)
            centres = (edges[1:] + edges[:-1] - 1) / 2
            rows = np.vstack([mean.columns(centres, self.used), means])
            # Rounding may leave the covariance of a very smooth process indefinite.
            with contextlib.suppress(np.linalg.LinAlgError):
                white = aggregated.whitened(rows, edges, counts, self.spec)
                return np.asarray(np.linalg.qr(white.T, mode="r"))
        return self.solved[0]

    @cached_property
    def _sample(self) -> tuple[Array, Array]:
        """Some observed positions, and the columns there."""
        positions = spread_positions(len(self.values), SAMPLE)
        positions = positions[~np.isnan(self.values[positions])]
        return positions, self.start.columns(positions, self.used)

    @cached_property
    def identified(self) -> Span:
        """The combinations of the columns that the noise leaves to be estimated.

        Those of its basis have the variance one, and are uncorrelated.
        """
        root, (positions, rows) = self.root[:-1, :-1], self._sample
        before = self.start.columns(np.maximum(positions - 1, 0), self.used)
        sizes = resolution(rows, np.nan_to_num(rows - before)) / self.solver.shock_sd
        sizes *= np.sqrt(len(self.values) / max(len(positions), 1))
        return span_of(root.T, np.maximum(sizes, resolution(root.T, 0 * root.T)))

    @property
    def covariance(self) -> Array:
        return self.identified.basis.T @ self.identified.basis

    @cached_property
    def changes(self) -> Array:
        """What the regression adds to the start's coefficients."""
        root, basis = self.root, self.identified.basis
        return (root[:-1, :-1] @ basis.T).T @ root[:-1, -1] @ basis

    @cached_property
    def mean(self) -> Mean:
        """The estimate. What the noise absorbs has ordinary least squares' value."""
        mean = self.start.plus(self.used, self.changes)
        # The others' parts are rounding, and all there is of a column that is left out.
        null = self.identified.null * self.identified.undetermined
        if len(null):
            positions, rows = self._sample
            absorbed, residuals = null @ rows, Residuals(self.values, mean)[positions]
            basis = span_of(absorbed, np.abs(null) @ resolution(rows)).basis
            mean = mean.plus(self.used, basis @ (absorbed @ residuals) @ basis @ null)
        edges = [0, *mean.steps.tolist(), len(self.values)]
        for first in range(0, len(self._restarts), _JOINT_STEPS):
            stop = min(first + _JOINT_STEPS, len(self._restarts))
            which = mean.first_step + np.arange(first, stop)
            between = slice(edges[first], edges[stop + 1])
            root = self._factor(mean, which, between, mean.steps[:0])[0]
            changes = np.linalg.lstsq(root[:-1, :-1], root[:-1, -1], None)[0]
            mean = mean.plus(which, changes)
        return mean

    def shares_left(self, bank: FilterBank) -> Array:
        """Return the share of each filter's variance that the residuals keep.

        They lack that of the fitted mean's error. Of a long series only the coarse
        levels lose any, and a sample of it shows them.
        """
        if not (self.used != self.start.constant_column).any():
            return np.ones(len(bank))
        taps = differencing(self.spec.differencing)
        nobs = len(self.values) - len(taps) + 1
        skipped = min(max(nobs // SAMPLE, 1).bit_length() - 1, bank.levels)
        # Evenly spaced values could turn a season into a slow wave.
        starts = np.arange(nobs >> skipped) << skipped
        if skipped:
            starts += np.random.default_rng(0).integers(2**skipped, size=len(starts))
        errors = np.zeros((len(self.identified.basis), len(starts)))
        for lag in np.flatnonzero(taps):
            positions = starts + len(taps) - 1 - lag
            rows = self.start.columns(positions, self.used)
            if self.start.design.exog.names:
                rows = bridged(rows + 0 * self.values[positions])
            errors += taps[lag] * self.identified.basis @ np.nan_to_num(rows)
        levels = min(bank.levels - skipped, max_level(bank.wavelet, len(starts)))
        coarse = FilterBank(bank.wavelet, levels, () if skipped else bank.differences)
        lost = np.zeros(len(bank))
        for row in filter(np.ptp, errors) if len(coarse) else ():
            own = estimate_moments(Signal(row), coarse, Classical()).values
            lost[skipped : skipped + len(own)] += own
        whole = self.spec.variances(bank).sum(axis=0)
        shares = np.divide(lost, whole, out=0 * lost, where=whole > 0)
        return np.maximum(1 - shares, _LEAST_LEFT)
