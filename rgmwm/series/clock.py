"""Place the rows of an index on a regular grid in time."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn

_DAY = 86_400 * 10**9
# How far, in steps, the time between two rows may be from a whole number of steps.
_JITTER = 0.4
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([ T].*)?)?$")
_OTHER_DATE = re.compile(r"\d+[/.-]\d+|\d{4}\W?[QM]\d|[A-Z][a-z]{2,8}\W\d{2,4}\b")
_TIME_INDEXES = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)


@dataclass(frozen=True)
class Clock:
    """How an index advances.

    Attributes
    ----------
    step : DateOffset, Timedelta, number or None
        From one label to the next, or None if the labels are only names.
    positions : ndarray of int or None
        Each row's place on the grid, or None if no row is absent.
    fs : float or None
        Rows per second, for an index finer than a day.
    """

    step: Any = None
    positions: Array | None = None
    fs: float | None = None


def is_time(index: pd.Index) -> bool:
    return isinstance(index, _TIME_INDEXES)


def as_time(index: pd.Index) -> pd.Index:
    """Return the index as one of pandas' time indexes if it holds times."""
    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        varying = [level for level in levels if level.nunique() > 1]
        if len(varying) == 1:
            return as_time(varying[0])
        if any(is_time(level) and level.has_duplicates for level in varying):
            raise ValueError(
                "endog's index repeats its dates, so it holds several series. Select "
                "one, or pass a groupby to fit_many."
            )
        return index
    if isinstance(index, pd.PeriodIndex) and index.freqstr == "D":
        # pandas no longer has periods of one business day.
        weekdays = len(index) > 7 and index.dayofweek.max() < 5
        return index.to_timestamp() if weekdays else index
    if is_time(index) or len(index) == 0:
        return index
    first = index[0]
    if isinstance(first, datetime.timedelta):
        return pd.TimedeltaIndex(index.to_numpy(), name=index.name)
    if isinstance(first, datetime.date) or (
        isinstance(first, str) and _ISO_DATE.match(first)
    ):
        for utc in (False, True):
            try:
                return pd.to_datetime(index.astype(object), format="ISO8601", utc=utc)
            except (ValueError, TypeError):
                continue
    return index


def time_order(index: pd.Index) -> Array | None:
    """Return what sorts a time index, or None if its rows are to stay as they are."""
    if not is_time(index):
        return None
    if index.hasnans:
        raise ValueError(
            f"endog's index has no time stamp at row {int(np.argmax(index.isna()))}. "
            "Mend the stamps, or drop such rows with y[y.index.notna()]."
        )
    if not index.is_unique:
        first = index[index.duplicated()][0]
        raise ValueError(
            f"endog's index has duplicate time stamps, first {first}. "
            "Combine them, as with y.groupby(level=0).mean(); if the clocks changed "
            "there, give the index its zone with tz_localize(..., ambiguous='infer')."
        )
    return None if index.is_monotonic_increasing else index.argsort()


def _is_complete(ticks: Array, step: float) -> bool:
    """Whether ticks only jitter around a line, which a missing row would break."""
    errors = (ticks - ticks[0]) / step - np.arange(len(ticks))
    width = min(16, len(ticks) // 4)
    means = errors[: len(errors) // width * width].reshape(-1, width).mean(axis=1)
    return bool(np.ptp(errors) < 1.6 and np.ptp(means) < 0.6)


def _grid(ticks: Array) -> tuple[float, Array | None] | int:
    """Return the step and positions of increasing ticks, or the first odd row."""
    gaps = np.diff(ticks).astype(float)
    step = float(np.quantile(gaps[:: 1 + len(gaps) // 2**16], 0.3, method="lower"))
    # Averaging the single steps removes jitter before outages are measured.
    for _ in range(2):
        step = float(gaps[np.abs(gaps / step - 1) <= 0.5].mean())
    gaps /= step
    steps = np.maximum(np.rint(gaps), 1)
    odd = (np.abs(gaps - steps) > _JITTER) & (steps < 10)
    if len(ticks) >= 64 and (odd.any() or steps.max() > 1):
        even = float(ticks[-1] - ticks[0]) / len(gaps)
        # A row missing beside either end would pass for jitter.
        if _is_complete(ticks, even) and gaps.max() < 1.85 * even / step:
            return even, None
    if odd.any():
        return int(np.argmax(odd)) + 1
    if steps.max() == 1:
        return step, None
    return step, np.append(0, np.cumsum(steps)).astype(np.int64)


def _regular_grid(ticks: Array, index: pd.Index) -> tuple[float, Array | None]:
    grid = _grid(ticks)
    if isinstance(grid, int):
        raise ValueError(
            f"endog's index is not regularly spaced: {index[grid]} follows "
            f"{index[grid - 1]} by no whole number of the usual steps. Resample it, "
            "as with y.resample(...).mean() and missing='mask', or pass y.to_numpy() "
            "to take the rows as evenly spaced."
        )
    return grid


def _month_step(index: pd.DatetimeIndex, months: int) -> Any:
    if index.is_month_start.all():
        return pd.offsets.MonthBegin(months)
    if index.is_month_end.all():
        return pd.offsets.MonthEnd(months)
    for step in (pd.offsets.BMonthEnd(months), pd.offsets.BMonthBegin(months)):
        if all(step.is_on_offset(stamp) for stamp in index[:36]):
            return step
    return pd.DateOffset(months=months)


def _calendar_clock(index: pd.DatetimeIndex) -> Clock:
    """Read stamps a day or more apart by the wall clock, which ignores its changes."""
    wall = index.tz_localize(None)
    days = np.asarray(wall).astype("datetime64[D]")
    gaps = np.diff(days).astype(int)
    months = days.astype("datetime64[M]").astype(int)
    if gaps.min() >= 25 and np.diff(months).min() > 0 and np.any(gaps % gaps.min()):
        step, positions = _regular_grid(months, index)
        return Clock(_month_step(wall, round(step)), positions)
    if gaps.min() == 1 and np.is_busday(days).all() and gaps.max() > 1:
        positions = np.busday_count(days[0], days)
        complete = positions[-1] == len(index) - 1
        return Clock(pd.offsets.BDay(), None if complete else positions)
    if gaps.min() >= 13 and np.isin(wall.day, (1, 15)).all():
        halves = 2 * months + np.asarray(wall.day == 15)
        return Clock(pd.offsets.SemiMonthBegin(), _regular_grid(halves, index)[1])
    step, positions = _regular_grid(
        np.asarray(wall).astype("datetime64[s]").view("i8"), index
    )
    if abs(step / 86_400 - round(step / 86_400)) > 0.1:
        return Clock(pd.Timedelta(round(step), "s"), positions)
    return Clock(pd.DateOffset(days=round(step / 86_400)), positions)


def _is_calendar_code(index: pd.Index) -> bool:
    """Whether whole numbers spell months or days, as 202412 and 20241231 do."""
    if index.dtype.kind == "f" or not 10**5 <= index[0] <= index[-1] < 10**8:
        return False
    months = np.asarray(index) // (100 if index[0] >= 10**7 else 1) % 100
    return bool(months.min() >= 1 and months.max() <= 12)


def _numeric_clock(index: pd.Index) -> Clock:
    """Read numbers as times where they look like it; they may be mere row labels."""
    if isinstance(index, pd.RangeIndex) and index.step > 0:
        return Clock(index.step)
    if not (index.is_monotonic_increasing and index.is_unique):
        warn(
            "endog's index is numeric but not increasing, and the rows are taken in "
            "the order given. If the index is time, call sort_index() first; if not, "
            "reset_index(drop=True) silences this.",
            DataWarning,
        )
        return Clock()
    grid = _grid(index.to_numpy(dtype=float))
    if not isinstance(grid, int) and (grid[1] is None or not _is_calendar_code(index)):
        step, positions = grid
        return Clock(round(step) if index.dtype.kind in "iu" else step, positions)
    codes = np.asarray(index)
    if _is_calendar_code(index) and np.ptp(np.diff(codes - codes // 100 * 88)) == 0:
        # Counted as twelve to the year, these months are evenly spaced.
        return Clock()
    warn(
        "endog's index is numeric but unevenly spaced, and the rows are taken as "
        "evenly spaced. If the index is time, convert it with pd.to_datetime or "
        "resample; if not, reset_index(drop=True) silences this.",
        DataWarning,
    )
    return Clock()


def _check_names(index: pd.Index) -> None:
    """Warn of labels that may be times, but whose order cannot be vouched for."""
    if isinstance(index, pd.MultiIndex):
        doubtful = not index.is_monotonic_increasing
    else:
        doubtful = isinstance(index[0], str) and bool(_OTHER_DATE.match(index[0]))
    if doubtful:
        warn(
            f"endog's index ({index[0]!r}, ...) cannot be read as time, so the rows "
            "are taken in the order given, oldest first. Convert it with "
            "pd.to_datetime to have order and gaps checked.",
            DataWarning,
        )


def _rate(nanoseconds: float) -> float | None:
    if nanoseconds >= 0.95 * _DAY:
        return None
    # Twelve digits undo the rounding in a step such as 1/100 s, or 3600 s.
    if nanoseconds > 1e9:
        return 1 / float(f"{nanoseconds / 1e9:.12g}")
    return float(f"{1e9 / nanoseconds:.12g}")


def read_clock(index: pd.Index) -> Clock:
    """Return the clock of an index of two or more rows, sorted if it holds times."""
    if not is_time(index):
        _check_names(index)
        return _numeric_clock(index) if index.dtype.kind in "iuf" else Clock()
    if isinstance(index, pd.PeriodIndex):
        step, positions = _regular_grid(index.asi8, index)
        offset = index.freq.base * round(step)
        span = (index[0] + offset).start_time - index[0].start_time
        return Clock(offset, positions, _rate(span.total_seconds() * 1e9))
    if index.freq is not None:
        span = min(index[1] - index[0], index[-1] - index[-2])
        return Clock(index.freq, None, _rate(span / pd.Timedelta(1, "ns")))
    tick = pd.Timedelta(1, index.unit).value
    usual = float(np.median(np.diff(index.asi8[:4096]))) * tick
    if isinstance(index, pd.DatetimeIndex) and _rate(usual) is None:
        return _calendar_clock(index)
    step, positions = _regular_grid(index.asi8, index)
    span = pd.Timedelta(max(1, round(step)), index.unit)
    return Clock(span, positions, _rate(step * tick))


def labels_from(first: Any, step: Any, count: int, like: pd.Index) -> pd.Index:
    """Return ``count`` labels of the same kind as ``like``, from ``first`` on."""
    if isinstance(like, pd.PeriodIndex):
        ordinals = first.ordinal + step.n * np.arange(count)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=like.freq, name=like.name)
    if is_time(like):
        dated = isinstance(like, pd.DatetimeIndex)
        make = pd.date_range if dated else pd.timedelta_range
        return make(first, periods=count, freq=step, name=like.name, unit=like.unit)
    return pd.Index(first + step * np.arange(count), name=like.name)


def complete_index(index: pd.Index, step: Any, positions: Array) -> pd.Index:
    """Return the index with a label for each absent row."""
    size = int(positions[-1]) + 1
    absent = np.ones(size, bool)
    absent[positions] = False
    holes = np.flatnonzero(absent)
    if isinstance(step, pd.Timedelta):
        # Counting from the last real stamp keeps a drifting clock in order.
        before = np.searchsorted(positions, holes) - 1
        ticks = (holes - positions[before]) * step.to_timedelta64()
        filler = index[before] + pd.to_timedelta(ticks)
    else:
        filler = labels_from(index[0], step, size, index)[holes]
    joined = index.append(filler).rename(index.name)
    return joined[np.argsort(np.concatenate([positions, holes]))]
