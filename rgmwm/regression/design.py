"""A model's regressors, checked, and on the same grid as its series."""

import contextlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tsa.deterministic import DeterministicProcess

from rgmwm._checks import check_choice, check_memory
from rgmwm._errors import MissingDataError
from rgmwm._storage import Storable
from rgmwm._typing import Array
from rgmwm.clocks.indexes import as_time, is_time
from rgmwm.display.tables import quoted
from rgmwm.regression.calendar import Calendar
from rgmwm.regression.columns import Columns, read_columns
from rgmwm.regression.formulas import INTERCEPT, Formula, FormulaColumns
from rgmwm.series.observations import Observations, Placement
from rgmwm.series.values import as_frame

# What rounding may leave of a regressor, as a share of its size and of its changes.
# Harmonics repeat only to the latter, as their phases are rounded.
_OF_SIZE, _OF_CHANGES = 1e-13, 1e-9
# A regressor takes part in what cancels if it adds so many times its resolution to it,
# or if it is a hundredth of it.
_PART = 100.0
# A piece of this many observations stays in the cache.
_PIECE = 2**12


class Span(NamedTuple):
    """Combinations (rows) of the regressors: orthonormal ones, and those that vanish.

    ``undetermined`` marks the regressors that take part in the latter.
    """

    basis: Array
    null: Array
    undetermined: Array


def _norms(rows: Array) -> Array:
    return np.sqrt(np.einsum("kn,kn->k", rows, rows))


def resolution(rows: Array, changes: Array | None = None) -> Array:
    """Return the length below which what is left of each regressor is rounding."""
    changes = np.diff(rows) if changes is None else changes
    return _OF_SIZE * _norms(rows) + _OF_CHANGES * _norms(changes)


def span_of(rows: Array, sizes: Array) -> Span:
    """Return the span of regressors (rows), given the `resolution` of each."""
    count, starts = len(rows), range(0, rows.shape[1], _PIECE)
    # A Gram matrix would lose half the digits, and with them a trend in time stamps.
    roots = [np.linalg.qr(rows[:, i : i + _PIECE].T, "r") for i in starts if count]
    sizes = np.where(sizes > 0, sizes, 1.0)
    root = np.vstack([*roots, np.zeros((count, count))]) / sizes
    _, values, axes = np.linalg.svd(root, full_matrices=False)
    kept = values > 1
    parts = np.linalg.norm(axes[~kept], axis=0) * np.maximum(_norms(root.T), _PART**2)
    return Span(
        basis=axes[kept] / values[kept, None] / sizes,
        null=axes[~kept] / sizes,
        undetermined=parts > _PART,
    )


_POWERS = {"n": 0, "c": 1, "ct": 2}
# The fewest copies of the regressors that a fit holds at once.
_COPIES = 4


@dataclass(frozen=True, eq=False)
class Design(Storable):
    """A trend, and further regressors.

    Attributes
    ----------
    trend : str or None
        None leaves a constant to the process, until `with_trend` settles it.
    exog : Columns
        Once aligned, with a value for each observation, and NaN only in its gaps.
    constant : str
        The constant's name.
    recipe : Formula, DeterministicProcess or None
        What makes the regressors of a forecast.
    shift : int
        How many of a ``DeterministicProcess``'s rows come before the series'.
    calendar : Calendar
        What makes the last of the regressors.
    """

    trend: str | None
    exog: Columns
    constant: str = "const"
    recipe: Formula | DeterministicProcess | None = None
    shift: int = 0
    calendar: Calendar = Calendar()  # noqa: RUF009

    @property
    def given(self) -> Columns:
        """The regressors that are the user's."""
        exog, own = self.exog, slice(len(self.exog.names) - len(self.calendar.names))
        return replace(exog, names=exog.names[own], values=exog.values[own])

    def with_calendar(self, calendar: Calendar, labels: pd.Index) -> "Design":
        """Return an aligned design with another calendar."""
        if calendar == self.calendar:
            return self
        given = self.given
        _check_room(len(given.names) + len(calendar.names), len(labels))
        rows = [given.values.reshape(-1, len(labels)), calendar.columns(labels, 0)]
        exog = replace(
            given, names=given.names + calendar.names, values=np.vstack(rows)
        )
        return replace(self, exog=exog, calendar=calendar)

    @property
    def is_formula(self) -> bool:
        return isinstance(self.recipe, Formula) or self.constant == INTERCEPT

    @property
    def n_trend(self) -> int:
        return _POWERS[self.trend or "n"]

    @property
    def names(self) -> tuple[str, ...]:
        return (self.constant, "trend")[: self.n_trend] + self.exog.names

    @cached_property
    def has_constant(self) -> bool:
        """Whether a constant is among the regressors, or some of them add up to one."""
        count, nobs = self.exog.values.shape
        # The fit refuses so many, and their span costs the cube of their number.
        if self.n_trend or not 0 < count <= nobs:
            return self.n_trend > 0
        rows = np.vstack([np.ones(nobs), self.exog.values])
        rows = rows[:, ~np.isnan(rows.sum(axis=0))]
        return bool(span_of(rows, resolution(rows)).undetermined[0])

    def with_trend(self, has_mean: bool) -> "Design":
        """Add a constant if none was asked about, and nothing else stands for one."""
        is_wanted = self.trend is None and has_mean and not self.has_constant
        return replace(self, trend="c" if is_wanted else self.trend or "n")

    def without_data(self) -> "Design":
        exog = replace(self.exog, values=self.exog.values[:, :0].copy())
        return replace(self, exog=exog, recipe=None)

    def aligned(self, data: Observations, placement: Placement) -> "Design":
        """Return the design with its rows where the series' have gone."""
        exog = self.exog
        if not exog.names:
            return self
        _check_room(len(exog.names), len(data))
        observed, recipe, shift = ~np.isnan(data.values), self.recipe, 0
        if isinstance(recipe, DeterministicProcess) and _is_regridded(
            exog, data, placement
        ):
            # Its terms count rows, so they are wrong on an index that lacks some.
            recipe = recipe.apply(data.labels)
            exog = read_columns(recipe.in_sample())
        if isinstance(recipe, Formula) and recipe.end is not None:
            recipe = replace(recipe, end=len(data))
        rows = _rows_for(exog, data, placement, observed)
        values = exog.values
        if rows is not None:
            last = np.flatnonzero(rows >= 0)[-1]
            shift = int(rows[last] - last)
            values = np.where(rows < 0, np.nan, values[:, rows])
        _check_finite(exog.names, values, data.labels, observed)
        values[np.isinf(values)] = np.nan
        exog = replace(exog, values=values, index=None)
        return replace(self, exog=exog, recipe=recipe, shift=shift)

    def check_wanted(self, exog: Any) -> None:
        """Refuse further values of regressors, if there are none."""
        if exog is not None and not self.given.names:
            raise ValueError("The model has no exog, so leave that argument out.")

    def _variables_in(self, exog: Any) -> pd.DataFrame | None:
        """Return ``exog`` as a table, if it has a formula's variables."""
        exog = as_frame(exog)
        if isinstance(self.recipe, Formula) and isinstance(exog, pd.DataFrame | dict):
            frame = pd.DataFrame(exog)
            return frame if self.recipe.is_for(frame, self.given.names) else None
        return None

    def followed_by(self, exog: Any, labels: pd.Index, count: int) -> "Design":
        """Return it with what a formula needs to know of so many more positions."""
        recipe, frame = self.recipe, self._variables_in(exog)
        if not isinstance(recipe, Formula) or frame is None:
            return self
        frame = recipe.rows_for(frame, labels)
        frame = frame[frame.index.isin(labels)]
        return replace(self, recipe=recipe.followed_by(frame, count))

    def _columns_of(self, exog: Any, first: int | None) -> Columns:
        names, exog, frame = self.given.names, as_frame(exog), self._variables_in(exog)
        if isinstance(self.recipe, Formula) and frame is not None:
            return self.recipe.columns(frame, first)
        if len(names) > 1 and np.shape(exog) == (len(names),):
            # One row, as `frame.iloc[0]` gives it.
            exog = exog.to_frame().T if isinstance(exog, pd.Series) else [exog]
        if isinstance(exog, pd.DataFrame) and set(names) <= set(map(str, exog.columns)):
            exog = exog.loc[:, [str(name) in names for name in exog.columns]]
        return read_columns(np.atleast_1d(exog) if np.isscalar(exog) else exog)

    def further(self, exog: Any, first: int | None = None) -> Columns:
        """Return other values of the same regressors, in their order."""
        own, given = self.given, self._columns_of(exog, first)
        if own.is_named and given.is_named and set(own.names) <= set(given.names):
            order = [given.names.index(name) for name in own.names]
            return replace(given, names=own.names, values=given.values[order])
        if len(given.names) != len(own.names) or (own.is_named and given.is_named):
            raise ValueError(
                f"exog must have the columns {quoted(own.names)}, as in the fit, but "
                f"has {quoted(given.names)}."
            )
        return replace(given, names=own.names)

    def terms(self, first: int, count: int) -> Array | None:
        """Return a ``DeterministicProcess``'s values, from a position in the series."""
        if not isinstance(self.recipe, DeterministicProcess) or self.shift + first < 0:
            return None
        known, stop = self.recipe.in_sample(), self.shift + first + count
        if stop > len(known):
            steps, index, dates = stop - len(known), known.index, None
            # statsmodels extends dates only if their freq is set.
            if isinstance(index, pd.DatetimeIndex) and not index.freq:
                freq = index.inferred_freq
                dates = freq and pd.date_range(index[-1], None, steps + 1, freq)[1:]
            known = pd.concat([known, self.recipe.out_of_sample(steps, dates)])
        return read_columns(known.iloc[stop - count : stop]).values

    def future(
        self,
        exog: Any,
        labels: pd.Index,
        is_dated: bool,
        first: int,
        rows: Array | slice = slice(None),
    ) -> Array:
        """Return the checked regressors for ``labels``, which start at ``first``.

        ``exog`` is for some ``rows`` of them, and the others get NaN.
        """
        given = np.full((len(self.given.names), len(labels)), np.nan)
        if exog is None and (terms := self.terms(first, len(labels))) is not None:
            given = terms
        elif len(given):
            given[:, rows] = self._given_for(exog, labels[rows], is_dated, first)
        return np.vstack([given, self.calendar.columns(labels, first)])

    def _given_for(
        self, exog: Any, labels: pd.Index, is_dated: bool, first: int
    ) -> Array:
        names, count = self.given.names, len(labels)
        if exog is None:
            # A formula may need no more than the dates, or the past.
            with contextlib.suppress(ValueError):
                if isinstance(self.recipe, Formula):
                    return self._given_for(
                        pd.DataFrame(index=labels), labels, is_dated, first
                    )
            raise ValueError(
                f"This needs the future values of {quoted(names)}: pass exog= with "
                f"{count:,} row(s)."
            )
        frame = self._variables_in(exog)
        if isinstance(self.recipe, Formula) and frame is not None:
            exog = self.recipe.rows_for(frame, labels)
        given = self.further(exog, first)
        values = given.values
        if is_dated and given.index is not None and is_time(as_time(given.index)):
            rows = given.rows_of(labels)
            if (rows < 0).any():
                raise ValueError(
                    "exog's index does not align with the new dates: it has no row, or "
                    f"several, for {labels[np.argmin(rows)]}. Give one for each date, "
                    "or pass an array."
                )
            values = values[:, rows]
        if values.shape[1] != count:
            raise ValueError(
                f"exog has {values.shape[1]:,} row(s), but this reaches "
                f"{count:,} step(s) beyond the sample. Give one row for each."
            )
        _check_finite(names, values, labels, None)
        return values


def _check_room(count: int, nobs: int) -> None:
    check_memory(
        8 * _COPIES * count * nobs,
        f"Regressing {nobs:,} observations on {count:,} column(s)",
        "Use fewer regressors, or a shorter stretch.",
    )


def _is_regridded(exog: Columns, data: Observations, placement: Placement) -> bool:
    """Whether ``exog`` is on the series' index as given, since sorted or filled in."""
    has_moved = placement.rows is not None and data.missing_option != "drop"
    return has_moved and exog.index is not None and exog.index.equals(placement.index)


def _rows_for(
    exog: Columns, data: Observations, placement: Placement, observed: Array
) -> Array | None:
    """Return which row of ``exog`` each observation has, or None if it is its own."""
    given, count = placement.index, exog.values.shape[1]
    if exog.index is None or given is None or exog.index.equals(given):
        if count != placement.count:
            raise ValueError(
                f"exog has {count:,} rows, but endog has {placement.count:,}. Give one "
                "row for each observation, and a column for each regressor."
            )
        return placement.rows
    rows = exog.rows_of(data.labels)
    lacking = observed & (rows < 0)
    if lacking.any():
        raise ValueError(
            f"exog's index does not align with endog's: it has no row, or several, for "
            f"{np.count_nonzero(lacking):,} of its labels, the first "
            f"{data.labels[np.argmax(lacking)]}. Give both the same index, or pass "
            "exog.to_numpy() if its rows are in endog's order."
        )
    return rows


def _check_finite(
    names: tuple[str, ...], values: Array, labels: pd.Index, needed: Array | None
) -> None:
    for name, row in zip(names, values, strict=True):
        bad = ~np.isfinite(row) if needed is None else ~np.isfinite(row) & needed
        if bad.any():
            other = ", or set endog to NaN there and use missing='mask'"
            raise MissingDataError(
                f"exog's column {name!r} has {np.count_nonzero(bad):,} missing (NaN) "
                f"or infinite value(s), the first at {labels[np.argmax(bad)]}. Fill "
                f"them in{other * (needed is not None)}."
            )


def check_independent(names: tuple[str, ...], rows: Array) -> None:
    """Refuse regressors whose coefficients the observations cannot tell apart."""
    if repeated := [name for name in names if names.count(name) > 1][:1]:
        raise ValueError(
            f"exog has a column named {quoted(repeated)}, as another parameter is. If "
            "trend= adds the same, they are collinear: drop it. Otherwise rename it."
        )
    names = names[: len(rows)]
    undetermined = np.compress(
        span_of(rows, resolution(rows)).undetermined, names
    ).tolist()
    if zeros := [n for n, row in zip(names, rows, strict=True) if not row.any()]:
        raise ValueError(
            f"The regressor(s) {quoted(zeros)} are zero wherever endog is observed, so "
            "no coefficient can be estimated. Drop them."
        )
    if undetermined:
        raise ValueError(
            f"The regressors {quoted(undetermined)} are collinear: one is a "
            "combination of the others wherever endog is observed. Drop one."
        )


def no_design() -> Design:
    return Design("n", Columns((), np.empty((0, 0))))


def read_design(exog: Any, trend: Any) -> Design | None:
    """Check a user's ``exog`` and ``trend``, not yet aligned with a series."""
    if trend is not None:
        check_choice(trend, "trend", _POWERS)
    if isinstance(exog, FormulaColumns) and exog.has_intercept:
        trend = "ct" if trend == "ct" else "c"
        design = Design(trend, exog.columns, INTERCEPT, exog.formula)
    elif isinstance(exog, FormulaColumns):
        design = Design(trend or "n", exog.columns, recipe=exog.formula)
    elif isinstance(exog, DeterministicProcess):
        design = Design(trend, read_columns(exog.in_sample()), recipe=exog)
    else:
        design = Design(trend, no_design().exog if exog is None else read_columns(exog))
    return design if design.names else None
