"""One checked series: its values on a regular grid, its labels and its rate."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._checks import check_choice, check_fs
from rgmwm._errors import MissingDataError
from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.clocks.clock import Clock, check_rate, read_unswapped_clock
from rgmwm.clocks.future import check_future, labels_after
from rgmwm.clocks.grid import EMPTIEST, longest_grid, mostly_gaps
from rgmwm.clocks.indexes import as_time, is_time, time_order
from rgmwm.clocks.labels import complete_index, fine_enough
from rgmwm.clocks.logged import read_logged
from rgmwm.display.tables import Facts, label
from rgmwm.series.differences import without_bridges
from rgmwm.series.values import read_exactly
from rgmwm.streaming.passes import blocks
from rgmwm.streaming.scratch import gathered, is_scratch, long_array
from rgmwm.streaming.survey import Survey, checksum, count_marked, survey
from rgmwm.streaming.views import Values, changes

MISSING = ("raise", "mask", "drop")
# Shorter series are copied, so that a caller who reuses the array changes no result.
_COPY_LIMIT = 2**22
# Fourth powers of the values must stay within double precision.
LARGEST, _SMALLEST = 1e60, 1e-60
# A lone row strays if it is this many times further off than any other gap is long, and
# further than the other rows' span over this.
_FAR = 10
USE_MASK = "Use missing='mask' to keep the gaps in their place in time."
MASK_OR_DROP = f"{USE_MASK[:-1]}, or missing='drop' to close them."
_SPARSE_REMEDY = (
    "Most rows would be gaps: resample to a longer step, as with "
    "y.resample(...).mean(), or fit a stretch that has few gaps. If the values present "
    "follow one another evenly, as in trading hours, pass them alone as an array."
)


@dataclass(frozen=True, eq=False)
class Observations:
    """A series that has passed every check.

    Attributes
    ----------
    values : ndarray
        In time order, with NaN in gaps. Never written to.
    index : Index or None
        One label per value, if the user gave pandas data.
    name : str
    fs : float or None
        The sampling rate in Hz.
    step : object
        What advances a label, as in `Clock`.
    n_missing : int
    kept : ndarray of int, range or None
        The original positions of an array's values, once some have been removed.
    missing_option : str
    checksum : int or None
        That of the values, if they may still be in the caller's hands.
    phase_gaps : ndarray of int or None
        If the values are the changes of a phase, where that is missing: before the
        value at each of these positions.
    base : Observations or None
        The series from which the values are worked out, if they are a `View` of it.
    may_be_flat : bool
        Whether a fit can bear values, or changes, that do not vary.
    origin : int
        What has been taken off integers that have too many digits for floats.
    """

    values: Array
    index: pd.Index | None = None
    name: str = "y"
    fs: float | None = None
    step: Any = None
    n_missing: int = 0
    kept: Array | range | None = None
    missing_option: str = "raise"
    checksum: int | None = None
    phase_gaps: Array | None = None
    base: "Observations | None" = None
    may_be_flat: bool = False
    origin: int = 0

    def __len__(self) -> int:
        return len(self.values)

    @property
    def labels(self) -> pd.Index:
        """The index, or the positions in the user's array."""
        if self.index is not None:
            return self.index
        return pd.Index(
            range(len(self)) if self.kept is None else self.kept, copy=False
        )

    def labelled(self, rows: slice) -> "Observations":
        """Return the series with only these of its labels, for values to match."""
        if self.index is not None:
            return replace(self, index=self.index[rows])
        kept = range(len(self)) if self.kept is None else self.kept
        return replace(self, kept=kept[rows])

    def as_given(self) -> Any:
        """Return a Series for pandas input and an array otherwise, with no copy."""
        if self.index is None:
            return self.values
        return pd.Series(self.values, self.index, name=self.name, copy=False)

    def future_labels(self, count: int) -> pd.Index:
        """Return the labels that follow the last, or positions if there is no clock.

        Warns if the sample leaves their dates in doubt.
        """
        if self.index is None or self.step is None:
            return pd.RangeIndex(len(self), len(self) + count)
        future = labels_after(self.index, self.step, count)
        check_future(self.index, self.values, self.step, future)
        return future

    def differenced(self, lags: tuple[int, ...]) -> "Observations":
        """Return the series after differencing at each lag."""
        view: Values = self.values
        if self.phase_gaps is not None:
            view = without_bridges(view, self.phase_gaps)
        view = changes(view, lags)
        values = gathered(len(view), view.__getitem__)
        found = survey(values)
        present, subject = len(values) - found.n_missing, "endog, once differenced,"
        check_spread(present, found, subject, self.may_be_flat)
        return replace(
            self.labelled(slice(sum(lags), None)),
            values=values,
            n_missing=found.n_missing,
            checksum=None,
            phase_gaps=None,
            base=None,
            origin=0,
        )


@dataclass(frozen=True, eq=False)
class Placement:
    """Where the rows of a series came from, so that other columns can follow them.

    ``rows`` has each value's position as given, or -1 for an absent row. It is None if
    nothing has moved.
    """

    count: int
    index: pd.Index | None
    rows: Array | None = None


def require_data(data: Observations | None) -> Observations:
    """Return the data, unless they have been removed or changed."""
    if data is None:
        raise ValueError(
            "This needs the data, which remove_data has dropped. Fit again, or save "
            "the results with their data."
        )
    if data.base is not None:
        require_data(data.base)
    if data.checksum is not None and data.checksum != checksum(data.values):
        raise ValueError(
            f"The data ({data.name}) have changed since they were given. A series of "
            f"over {_COPY_LIMIT:,} values is not copied, so leave it as it is while "
            "you use its model and results, or pass a copy. Build the model again."
        )
    return data


def check_spread(
    present: int, found: Survey, subject: str = "endog", may_be_flat: bool = False
) -> None:
    """Refuse values that are too few, constant, or too large or small to square."""
    if present < 3:
        raise ValueError(
            f"{subject} has {present} observations, and a wavelet variance needs at "
            "least 3."
        )
    low, high = found.low, found.high
    if low == high and not may_be_flat:
        raise ValueError(
            f"{subject} is constant (every value is {low:g}), so it has no variance "
            "to model. Check that these are the right data."
        )
    if max(-low, high) > LARGEST or 0 < high - low < _SMALLEST:
        raise ValueError(
            f"{subject} runs from {low:g} to {high:g}, beyond the range in which its "
            "variances can be computed. Rescale it, or set sentinel values to NaN."
        )


def _advice(series: Observations, size: int, usual: str) -> str:
    """Return the usual advice, unless the values fill too little of ``size`` rows."""
    present = count_marked(series.values, np.isfinite)[0]
    return _SPARSE_REMEDY if mostly_gaps(present, size) else usual


def _check_finite(series: Observations, found: Survey, size: int, remedy: str) -> None:
    if np.isinf([found.low, found.high]).any():
        count, first = count_marked(series.values, np.isinf)
        advice = _advice(series, size, "Then use missing='mask'.")
        raise ValueError(
            f"endog has {count} infinite value(s), the first at "
            f"{series.labels[first]}. Set them to NaN. {advice}"
        )
    if found.n_missing and series.missing_option == "raise":
        count, first = count_marked(series.values, np.isnan)
        raise MissingDataError(
            f"endog has {count} missing value(s) (NaN), the first at "
            f"{series.labels[first]}. {_advice(series, size, remedy)}"
        )


def _stray(index: pd.Index, positions: Array) -> str:
    """Name a first or last label that is far from all the others, if any."""
    gaps = np.diff(positions)
    far = _FAR * max(gaps[1:-1].max(initial=1), gaps[1:-1].sum() / _FAR**2)
    return " ".join(
        f"endog's index has {label(index[end])}, which is {gaps[end]:,} steps from the "
        f"nearest other row, {label(index[other])}, as if mistyped."
        for end, other in ((0, 1), (-1, -2))
        if gaps[end] > far
    )


def _restore_rows(
    series: Observations, positions: Array, size: int, remedy: str
) -> Observations:
    """Give rows that are absent from the index their place, or say that they are."""
    index, absent, missing = series.labels, size - len(series), series.missing_option
    after = index[np.argmax(np.diff(positions) > 1)]
    problem = f"endog's index skips {absent:,} row(s), the first after {after}."
    if stray := _stray(index, positions):
        problem = f"{stray} {problem}"
    if missing == "raise" and is_time(index):
        raise MissingDataError(f"{problem} {_advice(series, size, remedy)}")
    if missing != "mask":
        advice = _advice(series, size, "missing='mask' keeps the gaps in place.")
        warn(
            f"{problem} The rows that are there are taken as evenly spaced, which "
            f"distorts the time scales. {advice}",
            DataWarning,
        )
        return series
    if size > longest_grid(len(series)):
        raise ValueError(
            f"{problem} That is over {EMPTIEST} times the rows present: look for a "
            "wrong time stamp, or fit each stretch of data by itself."
        )
    if stray:
        warn(f"{stray} Correct it, or leave that row out.", DataWarning)
    values = np.full(size, np.nan)
    values[positions] = series.values
    return replace(
        series,
        values=values,
        index=complete_index(index, series.step, positions),
        n_missing=series.n_missing + absent,
    )


def _present(series: Observations) -> Array:
    """Return the positions of the values that are not missing."""
    kept, done = long_array(len(series) - series.n_missing, np.intp), 0
    for block in blocks(len(series)):
        own = block.start + np.flatnonzero(~np.isnan(series.values[block]))
        kept[done : (done := done + len(own))] = own
    return kept


def _drop_missing(series: Observations, kept: Array, size: int) -> Observations:
    advice = _advice(series, size, "missing='mask' keeps them in place.")
    warn(
        f"Dropping {series.n_missing:,} missing value(s) closes the gaps, which "
        f"distorts the time scales. {advice}",
        DataWarning,
    )
    values = gathered(
        len(kept), lambda at: series.values[kept[at]], series.values.dtype
    )
    shorter = replace(series, values=values, n_missing=0)
    if series.index is None:
        return replace(shorter, kept=kept)
    return replace(shorter, index=series.index[kept])


def _read_index(
    index: pd.Index, values: Array, fs: float | None
) -> tuple[Clock, Array | None]:
    """Return the index's clock, and what puts its rows in order if they are not."""
    if logged := read_logged(index, values, fs):
        return logged
    order = time_order(index)
    return read_unswapped_clock(index if order is None else index[order], index), order


def read_observations(
    endog: Any, fs: float | None, missing: str, remedy: str = MASK_OR_DROP
) -> Observations:
    """Check a user's series, and put it in time order on a regular grid."""
    return read_and_place(endog, fs, missing, remedy)[0]


def read_and_place(
    endog: Any,
    fs: float | None,
    missing: str,
    remedy: str = MASK_OR_DROP,
    may_be_flat: bool = False,
) -> tuple[Observations, Placement]:
    """Return `read_observations`, and how that has moved the rows.

    ``remedy`` is the advice with which gaps are refused.
    """
    check_choice(missing, "missing", MISSING)
    fs = check_fs(fs)
    values, index, name, origin = read_exactly(endog)
    clock, order, placement = Clock(), None, Placement(len(values), index)
    if index is not None and len(index) > 1:
        index = as_time(index)
        clock, order = _read_index(index, values, fs)
        if order is not None:
            values, index = values[order], index[order]
        index = fine_enough(index, clock.step)
        check_rate(fs, clock, len(index))
    if len(values) <= _COPY_LIMIT:
        values = np.array(values)

    label = "y" if name is None else str(name)
    series = Observations(
        values,
        index,
        label,
        fs or clock.fs,
        clock.step,
        missing_option=missing,
        may_be_flat=may_be_flat,
        origin=origin,
    )
    size, found = clock.size(len(series)), survey(values)
    _check_finite(series, found, size, remedy)
    series = replace(series, n_missing=found.n_missing)
    if clock.positions is not None:
        series = _restore_rows(series, clock.positions, size, remedy)
    if len(series) > len(values):
        grid = np.full(size, -1)
        grid[clock.positions] = np.arange(len(values)) if order is None else order
        order = grid
    if missing == "drop" and series.n_missing:
        kept = _present(series)
        order = kept if order is None else order[kept]
        series = _drop_missing(series, kept, size)
    check_spread(len(series) - series.n_missing, found, may_be_flat=may_be_flat)
    if len(values) > _COPY_LIMIT and series.values is values and not is_scratch(values):
        series = replace(series, checksum=checksum(values))
    return series, replace(placement, rows=order)


@dataclass(frozen=True)
class Description:
    """The series in a few words."""

    name: str
    first: str
    last: str
    fs: float | None
    n_missing: int
    missing_option: str
    is_pandas: bool
    # How many values of a phase are missing, or None if the data were no phase.
    n_phase_gaps: int | None = None
    origin: int = 0

    @classmethod
    def of(cls, data: Observations) -> "Description":
        first, last = label(data.labels[0]), label(data.labels[-1])
        return cls(
            data.name,
            first,
            last,
            data.fs,
            data.n_missing,
            data.missing_option,
            data.index is not None,
            None if data.phase_gaps is None else len(data.phase_gaps),
            data.origin,
        )

    def heading(self) -> Facts:
        rate = f", at {self.fs:g} Hz" if self.fs else ""
        name, count = self.name, self.n_phase_gaps
        if self.origin:
            name += f", less {self.origin:,}"
        if count is not None:
            name += ", a phase taken as frequency"
        if count:
            name += f"; {count:,} missing"
        return [("Series", name), ("Sample", f"{self.first} to {self.last}{rate}")]
