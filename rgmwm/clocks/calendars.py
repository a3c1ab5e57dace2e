"""The calendars that dates may follow, and the test of whether they do.

Stamps here are naive and in microseconds: calendars go by the wall clock.
"""

import contextlib
import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets

from rgmwm._typing import Array

_HOUR, _WEEK = np.timedelta64(1, "h"), np.timedelta64(7, "D")
# The calendars that repeat every week.
WEEKLY = offsets.BDay, offsets.BusinessHour, offsets.Week
# Opening hours are read from a sample of so many days, whose nights are so long. With
# less, the hours that it never shows may be mere gaps.
_OPEN_DAYS, _NIGHT = 3, 6 * _HOUR
# So many stamps are checked one by one before a calendar's whole grid is made.
_PROBES = 16


def wall_clock(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.asarray(index.tz_localize(None), "datetime64[us]"))


def inferred(wall: pd.DatetimeIndex) -> list[Any]:
    """Return pandas' guess at the calendar, which may well be wrong, if it has one."""
    # Unlike pd.infer_freq, this gives an offset, and no warning, in every version.
    guess = pd.DatetimeIndex(np.asarray(wall), freq="infer").freq
    even = guess is None or isinstance(guess, offsets.Tick | offsets.Day)
    return [] if even else [guess.base]


def monthly(wall: pd.DatetimeIndex) -> Iterator[Any]:
    """Yield calendars of one date a month, whose multiples are quarters and years."""
    yield from (offsets.MonthBegin(), offsets.MonthEnd())
    day = int(wall.day.max())
    if 1 < day < 31 and (wall.day == np.minimum(day, wall.days_in_month)).all():
        yield pd.DateOffset(months=1, day=day)
    yield from (offsets.BMonthBegin(), offsets.BMonthEnd())
    week, weekday = (wall[0].day - 1) // 7, wall[0].weekday()
    if week < 4:
        yield offsets.WeekOfMonth(week=week, weekday=weekday)
    yield offsets.LastWeekOfMonth(weekday=weekday)


def _semi_monthly(wall: pd.DatetimeIndex) -> Iterator[Any]:
    inner = wall.day[(wall.day > 1) & (wall.day < 28)]
    if len(inner):
        yield offsets.SemiMonthBegin(day_of_month=int(inner[0]))
        yield offsets.SemiMonthEnd(day_of_month=int(inner[0]))


def _fiscal(wall: pd.DatetimeIndex) -> Iterator[Any]:
    """Yield the years of 52 or 53 weeks, and their quarters."""
    if wall.day_of_week.nunique() > 1 or np.diff(wall).min() < 12 * _WEEK:
        return
    years = [
        {"weekday": wall[0].weekday(), "startingMonth": month, "variation": variation}
        for variation in ("nearest", "last")
        for month in range(1, 13)
    ]
    whole = [offsets.FY5253(**year) for year in years]
    yield from whole
    # Quarters are slow to make, and dozens of them hold the ends of a fiscal year.
    if any(all(map(year.is_on_offset, wall)) for year in whole):
        return
    for quarter, year in itertools.product((4, 1, 2, 3), years):
        yield offsets.FY5253Quarter(qtr_with_extra_week=quarter, **year)


def _business_hours(wall: pd.DatetimeIndex) -> Iterator[Any]:
    times = np.unique(wall - wall.normalize())
    if len(times) == 1 or np.any((times - times[0]) % _HOUR):
        return
    yield offsets.BusinessHour()
    night = 24 * _HOUR - (times[-1] - times[0])
    if night < _NIGHT or wall.normalize().nunique() < _OPEN_DAYS:
        return
    width = np.gcd.reduce((times - times[0]) // _HOUR) * _HOUR
    start, end = (
        list((pd.Timestamp(0) + pd.to_timedelta(edges)).strftime("%H:%M"))
        for edges in (
            np.setdiff1d(times, times + width),
            np.setdiff1d(times + width, times),
        )
    )
    # pandas refuses hours that overlap or never close.
    with contextlib.suppress(ValueError):
        yield offsets.BusinessHour(start=start, end=end)


def candidates(wall: pd.DatetimeIndex) -> Iterator[Any]:
    """Yield the calendars that might hold the stamps, the more common first."""
    if wall.normalize().is_unique:
        yield from monthly(wall)
        yield offsets.BDay()
        yield from _semi_monthly(wall)
        yield from _fiscal(wall)
    yield from _business_hours(wall)


# Series fitted together often share their dates, and pandas makes these one by one.
@functools.lru_cache(maxsize=8)
def _grid(calendar: Any, first: pd.Timestamp, last: pd.Timestamp) -> Array:
    if type(calendar) not in WEEKLY:
        return np.asarray(pd.date_range(first, last, freq=calendar, unit="us"))
    week = np.asarray(pd.date_range(first, first + _WEEK, freq=calendar, unit="us"))
    week = week[week < first + _WEEK]
    weeks = (last.to_datetime64() - first.to_datetime64()) // _WEEK + 1
    return (_WEEK * np.arange(weeks)[:, None] + week).ravel()


def places(calendar: Any, wall: pd.DatetimeIndex) -> Array | None:
    """Return each stamp's place on the calendar's grid, if that holds them all."""
    probes = wall[:: 1 + len(wall) // _PROBES]
    if not all(calendar.is_on_offset(stamp) for stamp in probes):
        return None
    grid, stamps = _grid(calendar, wall[0], wall[-1]), np.asarray(wall)
    found = np.searchsorted(grid, stamps)
    held = found.max() < len(grid) and np.array_equal(grid[found], stamps)
    return found if held and np.diff(found).min() > 0 else None
