"""Find the position of a date or other label, in the sample or beyond it."""

import datetime
import numbers
import re
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._checks import check_integer
from rgmwm.clocks.indexes import is_time, period_starts
from rgmwm.clocks.labels import labels_from
from rgmwm.series.observations import Observations

# pandas 3.1 deprecates such text as a key to dates, but not as a period.
_QUARTER = re.compile(r"\d{4}-?Q[1-4]$", re.IGNORECASE)


def _is_position(key: object) -> bool:
    return isinstance(key, numbers.Integral) and not isinstance(key, bool)


def _as_period(key: Any, labels: pd.Index) -> pd.Period | None:
    """Return the stretch of time that a key names, unless pandas can look it up."""
    if not isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex) or key is pd.NaT:
        return None
    if isinstance(key, pd.Period) or (isinstance(key, str) and _QUARTER.match(key)):
        return pd.Period(key)
    if isinstance(key, datetime.datetime | np.datetime64):
        if isinstance(labels, pd.DatetimeIndex) or pd.isna(key):
            return None
        return pd.Timestamp(key).tz_localize(None).to_period(labels.freq.base)
    return pd.Period(key, "D") if isinstance(key, datetime.date) else None


def _rows_within(labels: pd.Index, period: pd.Period) -> tuple[int, int]:
    """Return the bounds of the slice of labels that a period covers."""
    edges = pd.PeriodIndex([period, period + 1])
    if isinstance(labels, pd.PeriodIndex):
        first = period.asfreq(labels.freq, "start").ordinal
        last = period.asfreq(labels.freq, "end").ordinal
        # A label such as "5min" covers several ordinals.
        start, stop = labels.asi8.searchsorted([first - labels.freq.n + 1, last + 1])
    else:
        bounds = period_starts(edges).as_unit(labels.unit)
        bounds = bounds.tz_localize(labels.tz, np.ones(2, bool), "shift_forward")
        start, stop = labels.searchsorted(bounds)
    return int(start), int(stop)


def _extended(data: Observations, key: Any, horizon: int) -> pd.Index:
    """Return the labels, continued until they pass the key or can go no further."""
    labels, ahead = data.labels, 16
    while ahead < horizon:
        try:
            if isinstance(key, pd.Period):
                stop = _rows_within(labels, key)[1]
            else:
                stop = labels.slice_locs(key, key)[1]
            if stop < len(labels):
                break
            future = labels_from(data.labels[-1], data.step, ahead + 1, data.labels)
        except (KeyError, TypeError, ValueError, OverflowError):
            break
        labels, ahead = data.labels.append(future[1:]), 8 * ahead
    return labels


def locate(data: Observations, key: Any, horizon: int, last: bool) -> int:
    """Return the position of a label, up to ``horizon`` rows beyond the sample.

    A key that covers several rows, as a year does, gives the first or the ``last``.
    """
    labels = data.labels
    # Integer labels that cannot be positions, such as years, are read as labels.
    counts = labels.dtype.kind == "i" and labels[0] >= 2 * len(data)
    if _is_position(key) and not (counts and key >= labels[0]):
        return check_integer(
            key + len(data) * (key < 0), "A position", 0, len(data) + horizon
        )
    period = _as_period(key, labels)
    if (counts or is_time(labels)) and data.step is not None:
        labels = _extended(data, key if period is None else period, horizon)
    try:
        if period is None:
            found = np.atleast_1d(np.arange(len(labels))[labels.get_loc(key)])
        else:
            found = np.arange(*_rows_within(labels, period))
        return int(found[-1 if last else 0])
    except (KeyError, IndexError, TypeError, pd.errors.OutOfBoundsDatetime):
        raise ValueError(
            f"{key!r} is no label of the series or of its continuation. Give a date on "
            "its grid, or a position."
        ) from None
