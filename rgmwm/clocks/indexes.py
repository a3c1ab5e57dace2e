"""Recognise an index that holds times, and put it in order."""

import contextlib
import datetime
import re
import warnings

import numpy as np
import pandas as pd

from rgmwm._typing import Array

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
            with contextlib.suppress(ValueError, TypeError), warnings.catch_warnings():
                # For mixed offsets, pandas 2 warns and gives objects; pandas 3 raises.
                warnings.simplefilter("ignore", FutureWarning)
                dates = pd.to_datetime(index.astype(object), format="ISO8601", utc=utc)
                if is_time(dates):
                    return dates
    return index


def as_range(index: pd.Index) -> pd.Index:
    """Return evenly rising integers of any type as a range, and others as they are."""
    if index.dtype.kind not in "iu" or len(index) == 0 or index.hasnans:
        return index
    first, last = int(index[0]), int(index[-1])
    step = max((last - first) // max(len(index) - 1, 1), 1)
    even = pd.RangeIndex(first, first + step * len(index), step, name=index.name)
    return even if np.array_equal(even, index.to_numpy(np.int64)) else index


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
