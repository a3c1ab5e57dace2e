"""Take new values into a fit, at a cost that does not grow with its past.

Only the last stretch is searched for events. The longer series is put together when it
is first needed.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.estimation.conditions import only_screens
from rgmwm.estimation.decomposition import find_events
from rgmwm.estimation.record import Appended, FitRecord, run_fit
from rgmwm.estimation.request import DEFAULT_N_BOOT, Request
from rgmwm.estimation.step_one import Source
from rgmwm.outliers.cleaning import Cleaning, outlier_table
from rgmwm.outliers.critical import FEWEST
from rgmwm.outliers.search import RECENT
from rgmwm.outliers.volatility import Volatility
from rgmwm.regression.design import Design, no_design
from rgmwm.series.observations import Observations, require_data
from rgmwm.series.sequel import Sequel, read_sequel
from rgmwm.series.shifts import Shifts
from rgmwm.series.transform import logs_of
from rgmwm.solver.windows import MARGIN
from rgmwm.wavelets.bank import Difference

# So many values before a new one give the scale by which it is judged.
_PAST = 4 * MARGIN
# More new values than this are searched at once, and not a stretch at a time.
_BATCH = 2**12


def _open_from(fitted: int, nobs: int) -> int:
    """Return the first position whose events may still change.

    It moves a stretch at a time, whatever batches the values come in.
    """
    first = max(fitted - RECENT, 0)
    return first + MARGIN * max((nobs - first - 1) // MARGIN - 1, 0)


@dataclass(frozen=True, eq=False)
class Continuation:
    """A fit, and the values that have come since its record was put together.

    Attributes
    ----------
    record : FitRecord
    sequel : Sequel
    exog : ndarray
        The regressors (rows) of those values.
    later : Cleaning
        The events from where the record's were still open.
    design : Design
        The record's, with any variables of those values that its formula needs.
    """

    record: FitRecord
    sequel: Sequel
    exog: Array
    later: Cleaning
    design: Design

    @classmethod
    def of(cls, record: FitRecord) -> "Continuation":
        data = record.source.data or require_data(None)
        if data.phase_gaps is not None:
            raise ValueError(
                "A fit to a phase keeps only its changes, and so cannot go on. Fit the "
                "longer phase, or fit the frequency and append to that."
            )
        design = record.source.design or no_design()
        rows = np.empty((len(design.exog.names), 0))
        opened = _open_from(record.n_fitted, len(data))
        return cls(
            record, Sequel.none(data), rows, record.events.between(opened), design
        )

    @property
    def _data(self) -> Observations:
        return self.record.source.series

    def __len__(self) -> int:
        return len(self._data) + len(self.sequel.values)

    @property
    def _opened(self) -> int:
        return _open_from(self.record.n_fitted, len(self._data))

    @property
    def _judges(self) -> bool:
        return not self.record.source.options.is_plain

    @single_blas_thread()
    def extended(self, new: Any, exog: Any) -> "Continuation":
        """Return it with a user's further values, checked and judged."""
        source, first, design = self.record.source, len(self), self.design
        design.check_wanted(exog)
        more, rows = read_sequel(new, self._data, self.sequel)
        if source.transform and self.record.choice and (more.values <= 0).any():
            warn(
                "auto chose logs, so new values of zero or less are taken as missing. "
                "If they are real, call auto on the longer series.",
                DataWarning,
            )
            more = more._replace(values=np.where(more.values > 0, more.values, np.nan))
        if source.transform:
            more = more._replace(values=logs_of(more.values, more.labels, "new"))
        columns = design.future(exog, more.labels, source.is_pandas, first, rows)
        given = more.labels[rows]
        if self._data.missing_option == "drop":
            is_kept = ~np.isnan(more.values)
            more, columns = Sequel(*(own[is_kept] for own in more)), columns[:, is_kept]
        longer = replace(
            self,
            sequel=self.sequel.then(more),
            exog=np.hstack([self.exog, columns]),
            design=design.followed_by(exog, given, len(more.values)),
        )
        start, stop = (
            _open_from(self.record.n_fitted, n) for n in (first, len(longer))
        )
        firsts = [start] if stop - start > _BATCH else range(start, stop + 1, MARGIN)
        for own in firsts if self._judges else ():
            end = len(longer) if own == firsts[-1] else own + 2 * MARGIN
            longer = replace(longer, later=_searched(longer, own, end))
        return longer

    def read(self, where: slice) -> tuple[Array, Array | None]:
        """Return the values and any regressors in a stretch."""
        design, nobs = self.record.source.design, len(self._data)
        new = slice(max(where.start - nobs, 0), max(where.stop - nobs, 0))
        values = np.append(self._data.values[where], self.sequel.values[new])
        if design is None or not design.exog.names:
            return values, None
        return values, np.hstack([design.exog.values[:, where], self.exog[:, new]])

    def events(self, start: int = 0, stop: int | None = None) -> Cleaning:
        """Return those in a stretch."""
        earlier = self.record.events.between(start, self._opened)
        return earlier.followed_by(self.later.between(start, stop))

    def source(self) -> Source:
        """Return the longer series, with its regressors and the fit's options."""
        source, data = self.record.source, self.record.data
        values, exog = self.read(slice(0, len(self)))
        source = source.moved_to(self.sequel.after(data, values))
        if source.design and exog is not None:
            columns = replace(source.design.exog, values=exog)
            source.design = replace(self.design, exog=columns)
        return source

    def refitted(self, lags: tuple[Difference, ...] | None) -> FitRecord:
        """Return a new fit of the same model to the longer series."""
        record, fit, source = self.record, self.record.fit, self.source()
        if record.weighting == "matrix":
            raise ValueError(
                "A weighting matrix is for the moments of one sample. Fit the longer "
                "series with a matrix of its own."
            )
        request = Request(
            fit.given,
            lags,
            {} if fit.prior else fit.fixed,
            weighting=record.weighting,
            cov_type=record.cov_type,
            fixed_coefficients=fit.coefficients.fixed if fit.coefficients else {},
            n_boot=len(record.draws.params) if record.draws else DEFAULT_N_BOOT,
            prior=fit.prior,
        )
        return replace(run_fit(request, source), choice=record.choice)

    def whole(self) -> FitRecord:
        """Return the record of the longer series, under the same estimates."""
        record, source = self.record, self.source()
        events, table, constant = None, record.outliers, record.predictor.mean.constant
        if self._judges:
            events, before = self.events(), record.events
            if before.volatility:
                own = before.volatility.followed_by(self._opened, self.later.volatility)
                events = replace(events, volatility=own)
            levels = record.step_one.analysis.levels
            later = outlier_table(
                source.series,
                self.later.found,
                levels.bank.wavelet,
                levels.variances,
                source.options.psi.weight,
                self.later.shown_kinds,
            )
            table = table.iloc[: before.found.positions.searchsorted(self._opened)]
            table = pd.concat([own for own in (table, later) if len(own)] or [later])
            # A mean is counted from the last level, which a new step has moved.
            constant += _risen(events.shifts) - _risen(before.shifts)
        return replace(
            record,
            source=source,
            appended=Appended(record.n_fitted, events, table),
            pilot=None,
            request=None,
            known_raw=None,
            known_bulk=record.has_gaussian_bulk,
            known_effects=record.outlier_effects,
            known_constant=constant,
            known_labels=None,
        )


def _risen(shifts: Shifts) -> float:
    return float(shifts.sizes[shifts.rates == 1].sum())


def _searched(series: Continuation, first: int, stop: int) -> Cleaning:
    """Return the later events, with those from ``first`` on found anew."""
    record, start = series.record, max(first - _PAST, 0)
    where, known = slice(start, stop), series.events(start, first)
    (values, exog), mean = series.read(where), record.mean.with_shifts(known.shifts)
    fitted = mean.at(where, exog)
    residuals = values - fitted
    residuals[known.displaced - start] = np.nan
    observed = residuals[~np.isnan(residuals)]
    if len(observed) < FEWEST or not np.ptp(observed):
        return series.later
    data = Observations(residuals, n_missing=len(residuals) - len(observed))
    source, conditions = record.source, record.fit.conditions
    screens = only_screens(False, conditions.moments.bank, conditions.min_scale)
    found = find_events(
        Source.of(data, source.options),
        None if screens else record.fit.spec,
        source.interventions if source.reweight else ("AO",),
        mean.has_line,
        exog,
    )
    found = found.shifted(fitted.take).delayed(start).between(first)
    if not source.reweight:
        found = found.keeping_steps(np.zeros(len(found.steps), bool))
    kept = series.later.between(0, first)
    volatility = (series.later.volatility or Volatility()).followed_by(
        first, found.volatility
    )
    return replace(kept.followed_by(found), volatility=volatility)
