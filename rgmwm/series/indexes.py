"""Recognise an index that holds times, put it in order, and find its even step."""

import datetime
import re

import numpy as np
import pandas as pd

from rgmwm._typing import Array

# How far, in steps, the time between two rows may be from a whole number of steps.
_JITTER = 0.4


class IrregularError(ValueError):
    """No step fits the index. It reaches the user as a plain ValueError."""


def mostly_gaps(present: float, size: float) -> bool:
    """Whether so few of a grid's rows are there that a mask would be bad advice."""
    return 2 * present < size


def _usual_gap(gaps: Array) -> float:
    """Return a gap short enough to be one step, even if most gaps skip rows."""
    return float(np.quantile(gaps[:: 1 + len(gaps) // 2**16], 0.3, method="lower"))


def _is_complete(ticks: Array, step: float) -> bool:
    """Whether ticks only jitter around a line, which a missing row would break."""
    errors = (ticks - ticks[0]) / step - np.arange(len(ticks))
    width = min(16, len(ticks) // 4)
    means = errors[: len(errors) // width * width].reshape(-1, width).mean(axis=1)
    return bool(np.ptp(errors) < 1.6 and np.ptp(means) < 0.6)


def find_grid(ticks: Array) -> tuple[float, Array | None] | int:
    """Return the step and positions of increasing ticks, or the first odd row."""
    gaps = np.diff(ticks).astype(float)
    step = _usual_gap(gaps)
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


def regular_grid(ticks: Array, index: pd.Index) -> tuple[float, Array | None]:
    """Return the step and positions of an index's ticks, or name its first odd row."""
    grid = find_grid(ticks)
    if not isinstance(grid, int):
        return grid
    size = float(ticks[-1] - ticks[0]) / _usual_gap(np.diff(ticks))
    how = (
        "at a step that leaves few rows empty"
        if mostly_gaps(len(ticks), size)
        else "and missing='mask'"
    )
    raise IrregularError(
        f"endog's index is not regularly spaced: {index[grid]} follows "
        f"{index[grid - 1]} by no whole number of the usual steps. Resample it, as "
        f"with y.resample(...).mean() {how}, or pass y.to_numpy() to take the rows as "
        "evenly spaced."
    )


_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([ T].*)?)?$")
_TIME_INDEXES = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)


def is_time(index: pd.Index) -> bool:
    return isinstance(index, _TIME_INDEXES)


def period_starts(index: pd.PeriodIndex) -> pd.DatetimeIndex:
    """Return when each period begins, even in years that nanoseconds cannot reach."""
    try:
        return index.to_timestamp()
    except pd.errors.OutOfBoundsDatetime:
        seconds = index.asfreq("s", how="start").asi8
        return pd.DatetimeIndex(seconds.astype("datetime64[s]"), name=index.name)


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
        weekdays = len(index) > 7 and index.day_of_week.max() < 5
        return period_starts(index) if weekdays else index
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
