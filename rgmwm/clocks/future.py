"""Continue an index into the future, and warn when that rests on a guess."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets

from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.clocks.calendars import WEEKLY
from rgmwm.clocks.dates import best_readings, has_calendar, reproduces
from rgmwm.clocks.grid import IrregularError
from rgmwm.clocks.labels import labels_from

# pandas makes this many dates of any calendar in about a second.
_NEAR = 2**16
# These calendars repeat every 400 years. One with holidays never does.
_GREGORIAN = (
    *(offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd),
    *(offsets.QuarterBegin, offsets.QuarterEnd, offsets.BQuarterBegin),
    *(offsets.BQuarterEnd, offsets.YearBegin, offsets.YearEnd, offsets.BYearBegin),
    *(offsets.BYearEnd, offsets.SemiMonthBegin, offsets.SemiMonthEnd),
    *(offsets.WeekOfMonth, offsets.LastWeekOfMonth),
)
_CYCLE_DAYS = dict.fromkeys(WEEKLY, 7) | dict.fromkeys(_GREGORIAN, 146_097)
# The most dates in a cycle, which half months have.
CYCLE = 24 * 400
_UNITS = ["ns", "us", "ms", "s"]
# What pandas raises for a date beyond its unit, or beyond Python's year 9999.
_OUT_OF_RANGE = ValueError, OverflowError, NotImplementedError


def _repeated(last: pd.Index, step: object, count: int) -> pd.Index | None:
    """Return the dates after the last by repeating their first cycle, if any."""
    if type(step) not in _CYCLE_DAYS or not isinstance(last, pd.DatetimeIndex):
        return None
    wall = last.tz_localize(None)
    first = labels_from(wall[0], step, CYCLE + 2, wall).asi8[1:]
    cycle = _CYCLE_DAYS[type(step)] * (
        pd.Timedelta(days=1) // pd.Timedelta(1, last.unit)
    )
    spans = [int(date) - int(first[0]) for date in first]
    size = next((i for i, span in enumerate(spans) if i and span % cycle == 0), None)
    if size is None:
        return None
    turns, rest = divmod(count - 1, size)
    if int(first[rest]) + turns * spans[size] > np.iinfo(np.int64).max:
        raise OverflowError("The last date is beyond the unit's range.")
    ticks = (spans[size] * np.arange(turns + 1)[:, None] + first[:size]).ravel()[:count]
    dates = pd.DatetimeIndex(ticks.view(wall.dtype), name=last.name)
    if last.tz is not None:
        if dates[-1].year > 9999:
            raise OverflowError("Time zones end with the year 9999.")
        earlier = np.ones(count, bool)
        dates = dates.tz_localize(last.tz, earlier, nonexistent="shift_forward")
    # To take a frequency that it cannot infer, pandas would make every date again.
    inferred = pd.DatetimeIndex(dates, freq="infer")
    return inferred if inferred.freq == step else dates


def _after(last: pd.Index, step: object, count: int) -> pd.Index:
    dates = _repeated(last, step, count) if count > _NEAR else None
    return labels_from(last[0], step, count + 1, last)[1:] if dates is None else dates


def labels_after(index: pd.Index, step: object, count: int) -> pd.Index:
    """Return the labels after an index's last, in a coarser unit if its own ends."""
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return _after(index[-1:], step, count)
    for unit in _UNITS[_UNITS.index(index.unit) :]:
        try:
            index[-1].as_unit(unit, round_ok=False)
            return _after(index[-1:].as_unit(unit), step, count)
        except _OUT_OF_RANGE as error:
            cause = error
    raise pd.errors.OutOfBoundsDatetime(
        f"pandas cannot hold the date {count:,} steps after {index[-1]}. Forecast "
        "fewer steps, or fit the series with no time zone, as periods or as an array."
    ) from cause


_REMEDY = (
    "The forecast's values are not affected. To settle its dates, give the index its "
    "frequency before fitting, as with y.asfreq(...) or y.to_period(...)."
)


def _disagreement(
    stamps: pd.Index, step: Any, future: pd.Index, skip: int
) -> str | None:
    """Say how a calendar that fits as well as the step goes on differently, if so."""
    try:
        readings = list(best_readings(stamps))
    except IrregularError:
        return None
    others = [reading.step for reading in readings if reading.step != step]
    if len(others) == len(readings):
        # The step came from more than these stamps, which alone suggest another.
        return None
    # Calendars that agree for a whole cycle do so for ever.
    future = future[:CYCLE]
    for other in others:
        with contextlib.suppress(pd.errors.OutOfBoundsDatetime):
            dates = labels_from(stamps[-1], other, skip + len(future), stamps)[skip:]
            for row in np.flatnonzero(dates != future)[:1]:
                return (
                    f"{step!r}, which was used, gives {future[row]} where {other!r} "
                    f"gives {dates[row]}"
                )
    return None


def check_future(index: pd.Index, values: Array, step: Any, future: pd.Index) -> None:
    """Warn if the step misses the sample's stamps, or is not alone in giving them."""
    if not has_calendar(index) or index.freq is not None:
        return
    # The stamps of gaps may have been made with the step, so they are no evidence.
    rows = np.flatnonzero(~np.isnan(values))
    stamps = index[rows]
    if not reproduces(step, stamps):
        problem = (
            f"its stamps follow no known calendar. The nearest step, {step!r}, was used"
        )
    elif other := _disagreement(stamps, step, future, len(index) - rows[-1]):
        problem = f"several calendars fit it: {other}"
    else:
        return
    warn(
        f"The forecast's dates may be wrong: endog's index has no freq, and {problem}. "
        f"{_REMEDY}",
        DataWarning,
    )
