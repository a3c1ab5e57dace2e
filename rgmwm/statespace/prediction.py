"""Predictions, the likelihood and the components of a series under its fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rgmwm._checks import check_memory
from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.inference.chi_square import satterthwaite
from rgmwm.outliers.cleaning import Discounts
from rgmwm.processes.specification import Specification, Term
from rgmwm.regression.design import resolution, span_of
from rgmwm.regression.mean import Mean, Regression, Residuals
from rgmwm.solver.kalman import Solver
from rgmwm.streaming.views import Values
from rgmwm.wavelets.signal import Signal

# How far from a fitted frequency, as a share of it, a line is still the same one.
_NEAR = 0.2
# One form of a long memory serves all forecasts up to so many times the sample.
_HORIZON = 4
# The parameters' uncertainty is followed for so many steps, and then keeps its share.
_FOLLOWED = 2**12
# So many values before a date stand for all of them, in what is said of the last few.
RECALLED = 2**12
# A forecast that takes this much of an unidentified constant is unknown.
_UNKNOWN = 1e-6
_REMEDY = "Use get_prediction(start, end) for a part of it, or fit a shorter stretch."


def in_phase(term: Term, signal: Signal) -> Term:
    """Return a sinusoid at the frequency of the series' own line, if one is near.

    To keep its phase over the sample, a frequency must be right to well within 1 / T.
    A periodogram's peak is, and a moment estimate is not.
    """
    if not term.cycles:
        return term
    reach = _NEAR * term.cycles + 1 / len(signal)
    for shape in term.kernel.shapes_from_data(signal):
        values = term.values.copy()
        values[term.kernel.domain.shape_positions] = shape
        moved = replace(term, values=values)
        if moved.cycles and abs(moved.cycles - term.cycles) < reach:
            return moved
    return term


@dataclass(frozen=True, eq=False)
class Predictor:
    """A series, in which gaps and outliers are NaN, at fixed parameters.

    Attributes
    ----------
    values : ndarray or View
    fitted : Mean
        Without its constant, which is yet to be estimated unless it is known.
    spec : Specification
    known_constant : float or None
    discounts : Discounts or None
    """

    values: Values
    fitted: Mean
    spec: Specification
    known_constant: float | None = None
    discounts: Discounts | None = None

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def span(self) -> int:
        return _HORIZON * len(self)

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.spec, self.span)

    @cached_property
    def _origin(self) -> float:
        """A level to count from, which keeps the digits of a series far from zero."""
        if (
            self.fitted.is_free[self.fitted.constant_column]
            or self.solver.absorbs_level
        ):
            return Signal(Residuals(self.values, self.fitted), True).centre
        return self.known_constant or 0.0

    @cached_property
    def _regression(self) -> Regression:
        start = self.fitted.plus(self.fitted.constant_column, self._origin)
        return Regression(
            self.values, start, self.spec, self.span, False, self.discounts
        )

    @cached_property
    @single_blas_thread()
    def mean(self) -> Mean:
        """The mean with its constant by generalised least squares, given the rest."""
        regression, place = self._regression, self.fitted.constant_column
        if self.solver.absorbs_level:
            return regression.start
        if self.known_constant is not None or not self.fitted.is_free[place]:
            return self.fitted.plus(place, self.known_constant or 0.0)
        root, row = regression.solved[0], np.searchsorted(regression.used, place)
        if regression.identified.undetermined[row]:
            return regression.start
        own = root[:, row]
        return regression.start.plus(place, own @ root[:, -1] / (own @ own))

    @property
    def constant(self) -> float:
        """That constant, or zero if the process has no mean."""
        return 0.0 if self.solver.absorbs_level else self.mean.constant

    def _filtered(
        self, start: int, stop: int, blind: int
    ) -> Iterator[tuple[slice, Array, Array]]:
        """Yield each block's predictions of the residuals, and their variances."""
        residuals, state = Residuals(self.values, self.mean), self.solver.start()
        for block in self.solver.blocks(stop, start):
            values = np.full(block.stop - block.start, np.nan)
            seen = residuals[block.start : min(block.stop, blind, len(self))]
            values[: len(seen)] = seen
            errors = values[None].copy()
            gains, state, _ = self.solver.advance(errors, state)
            yield block, np.nan_to_num(values) - errors[0], gains.variances

    @single_blas_thread()
    def predict(
        self,
        first: int,
        stop: int,
        blind: int,
        exog: Array | None = None,
        start: int = 0,
    ) -> Array:
        """Return the means and variances (rows) of values, unseen from ``blind`` on.

        Each is given only those before it, from ``start`` on, so no step is foreseen.
        ``exog`` has the regressors beyond the sample.
        """
        count, nobs = stop - first, len(self)
        check_memory(16 * count, f"Predicting {count:,} values", _REMEDY)
        moments = np.empty((2, count))
        for block, means, variances in self._filtered(start, stop, blind):
            if block.stop <= first:
                continue
            skipped = max(first - block.start, 0)
            positions = np.arange(block.start + skipped, block.stop)
            within, beyond = np.split(positions, [np.searchsorted(positions, nobs)])
            future = np.empty((0, 0)) if exog is None else exog[:, beyond - nobs]
            known = np.append(
                self.mean.at(within),
                self.mean.at(beyond, future) if len(beyond) else [],
            )
            known -= self.mean.shifts.unforeseen(positions, blind)
            moments[:, positions - first] = means[skipped:] + known, variances[skipped:]
        moments[:, np.isinf(moments[1])] = np.nan
        return moments

    def reactions(self, date: int, series: Array) -> Array:
        """Turn some series (rows) from a date on into errors, and return variances.

        The last goes on from the residuals, and the others from zero.
        """
        solver, residuals = self.solver, Residuals(self.values, self.mean)
        state = solver.start()
        for block in solver.blocks(date, max(date - RECALLED, 0)):
            state = solver.advance(residuals[block][None], state)[1]
        means = np.pad(state.means, [(len(series) - 1, 0), (0, 0)])
        return solver.advance(series, state._replace(means=means))[0].variances

    def _ahead(self, regression: Regression, count: int, exog: Array | None) -> Array:
        """Return the forecasts, the regression's changes, and the variances (rows)."""
        solver, state, nobs = regression.solver, regression.solved[1], len(self)
        used, basis = regression.used, regression.identified.basis
        found = np.empty((3, count))
        held = (self.mean.coefficients - regression.start.coefficients)[used]
        is_constant = used == self.mean.constant_column
        is_open = regression.identified.undetermined & is_constant
        for block in solver.blocks(count):
            where = slice(nobs + block.start, nobs + block.stop)
            own = None if exog is None else exog[:, block]
            columns = regression.start.columns(where, used, own)
            errors = np.vstack([columns, np.full(block.stop - block.start, np.nan)])
            gains, state, _ = solver.advance(errors, state)
            means = regression.start.at(where, own) - errors[-1] + held @ errors[:-1]
            variances = gains.variances + ((basis @ errors[:-1]) ** 2).sum(axis=0)
            if not solver.absorbs_level:
                is_unknown = (np.abs(errors[:-1][is_open]) > _UNKNOWN).any(axis=0)
                variances[is_unknown] = np.inf
            changes = (regression.changes - held) @ errors[:-1]
            found[:, block] = means, changes, variances
        return found

    @single_blas_thread()
    def forecast(
        self, count: int, exog: Array | None, nudges: Sequence[tuple[Array, float]]
    ) -> tuple[Array, Array, Array]:
        """Return the next values' means, variances, and degrees of freedom.

        The variances allow for the errors of the coefficients, and by the delta method
        for those of the parameters, whose ``nudges`` are the fit's.

        References
        ----------
        Harville, D. A. and Jeske, D. R. (1992). Mean squared error of estimation or
        prediction under a general linear model. Journal of the American Statistical
        Association, 87(419), 724-731.
        """
        check_memory(40 * count, f"Predicting {count:,} values", _REMEDY)
        regression, spec = self._regression, self.spec
        if len(self) + count > self.span:
            regression = replace(regression, span=len(self) + count)
        means, changes, variances = self._ahead(regression, count, exog)
        near = min(count, _FOLLOWED)
        added, relative = np.zeros((2, near))
        for move, step in nudges:
            moved = replace(regression, spec=spec.with_params(spec.params + move))
            own = self._ahead(moved, near, exog)
            with np.errstate(all="ignore"):
                slopes = (own[0] - means[:near] + own[1] - changes[:near]) / step
                added += slopes**2 / variances[:near]
                relative += ((own[2] / variances[:near] - 1) / step) ** 2
        added, dof = np.nan_to_num(added), satterthwaite(np.nan_to_num(relative))
        variances[:near] *= 1 + added
        variances[near:] *= 1 + added[-1]
        means[np.isinf(variances)] = variances[np.isinf(variances)] = np.nan
        return means, variances, np.pad(dof, (0, count - near), "edge")

    def scores(self, first: int = 0) -> Array:
        """Return standardised one-step errors, with NaN at gaps and events."""
        means, variances = self.predict(first, len(self), len(self), start=first)
        errors = np.subtract(self.values[first:], means, out=means)
        dates = self.mean.steps
        dates = np.append(dates, self.discounts.shocks) if self.discounts else dates
        errors[dates[dates >= first] - first] = np.nan
        # A process with no noise misses by infinitely many.
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.divide(errors, np.sqrt(variances, out=variances), out=errors)

    @cached_property
    @single_blas_thread()
    def likelihood(self) -> tuple[float, int]:
        """The log likelihood given the values that settle the start, and its count."""
        total, count = 0.0, 0
        residuals = Residuals(self.values, self.mean)
        for terms in self.solver.log_densities(residuals, self.discounts):
            total += np.nansum(terms)
            count += int(np.count_nonzero(~np.isnan(terms)))
        return float(total), count

    def sum_counted(self, others: Array) -> float:
        """Return the sum of another series over the values in the `likelihood`."""
        blocks = self.solver.blocks(len(self))
        terms = self.solver.log_densities(self.values, self.discounts)
        pairs = zip(blocks, terms, strict=True)
        return float(sum(others[block][~np.isnan(own)].sum() for block, own in pairs))

    @single_blas_thread()
    def components(self, kind: str) -> Array:
        """Return the components (columns), followed by the regression and the steps.

        ``kind`` is "mean" or "std_err" given the whole series, or "filtered".
        """
        nobs, count, mean = len(self), len(self.spec.terms), self.mean
        task = f"Smoothing {count} component(s) over {nobs:,} values"
        check_memory(8 * nobs * (count + 2), task, "Fit a shorter stretch.")
        solver = Solver(self.spec, self.span, by_component=True)
        parts = np.empty((nobs, count + 2))
        # Where the columns of the mean go. The constant has no place of its own.
        drift = np.argmax([term.is_drift for term in self.spec.terms])
        places = np.repeat(
            [count, drift, -1, count + 1], [mean.drift, 1, 1, len(mean.steps)]
        )
        for column, (name, *_) in enumerate(mean.design.calendar.waves[::-1], 1):
            places[mean.drift - column] = self.spec.labels.index(name.split(".")[0])
        residuals = Residuals(self.values, mean)
        if kind == "filtered":
            state = solver.start()
            for block in solver.blocks(nobs):
                series = residuals[block][None]
                _, state, own = solver.advance(series, state, by_component=True)
                parts[block, :count] = own[0]
        else:
            self._smooth(solver, parts, places, kind == "std_err")
        if kind == "std_err":
            return np.sqrt(np.maximum(parts, 0, out=parts), out=parts)
        parts[:, count:] = 0.0
        for place in np.unique(places[places >= 0]).tolist():
            share = mean.only(places == place)
            for block in solver.blocks(nobs):
                parts[block, place] += share.at(block)
        parts[:, np.argmax(solver.levels)] += mean.constant - self.constant
        return parts

    def _smooth(
        self, solver: Solver, parts: Array, places: Array, has_variances: bool
    ) -> None:
        """Fill in the smoothed means, or else the variances.

        An unknown start is a regression too. For the variances, so is the mean.
        """
        mean, count, nobs = self.mean, len(self.spec.terms), len(self)
        which = np.empty(0, np.intp)
        if has_variances:
            regression = self._regression
            which = regression.used[~regression.identified.undetermined]
            which = which[which != mean.constant_column]
        residuals = Residuals(self.values, mean)
        state = solver.with_start_as_series(len(which) + 1)
        starts = len(state.means) - len(which) - 1

        def read(block: slice) -> Array:
            zeros = np.zeros((starts, block.stop - block.start))
            return np.vstack([zeros, mean.columns(block, which), residuals[block]])

        basis, weights = np.empty((0, 0)), np.empty(0)
        if len(state.means) > 1:
            root = solver.least_squares(read, slice(0, nobs), state)[0]
            columns = root[:-1, :-1]
            basis = span_of(columns.T, resolution(columns.T)).basis
            weights = (columns @ basis.T).T @ root[:-1, -1] @ basis
        for block, means, variances in solver.smooth(read, nobs, state, has_variances):
            if variances is None:
                parts[block, :count] = means[-1] - np.tensordot(weights, means[:-1], 1)
                continue
            effects = np.pad(-means[:-1], [(0, 0), (0, 0), (0, 2)])
            rows = starts + np.arange(len(which))
            effects[rows, :, places[which]] += mean.columns(block, which)
            parts[block] = (np.tensordot(basis, effects, 1) ** 2).sum(axis=0)
            parts[block, :count] += variances
