"""Choose the step of dates that come without a frequency."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.clocks import calendars
from rgmwm.clocks.grid import (
    IrregularError,
    has_single_steps,
    mostly_gaps,
    regular_grid,
)
from rgmwm.clocks.labels import is_elapsed

_DAY = 86_400
# In seconds, the least step that counts as a day, which a change of clocks shortens.
DAILY = 0.95 * _DAY
# No calendar is finer than business hours, so sensors' stamps skip the search.
HOURLY = 0.95 * 3600
# Half months that need this many times the rows of an even step with jitter hold the
# stamps by accident, as "the 1st and the 2nd" holds months that begin a day late.
_TOO_FINE = 1.5
# The share of monthly stamps that must be on a calendar if holidays moved the rest.
_UNMOVED = 0.75


class Reading(NamedTuple):
    """One way to place the stamps on a grid.

    Attributes
    ----------
    step : DateOffset or Timedelta
    positions : ndarray of int
    exact : bool
        Whether the step gives the stamps' times of day as well as their dates.
    seconds : float or None
        The mean length of an even step, unrounded.
    """

    step: Any
    positions: Array
    exact: bool
    seconds: float | None = None

    @property
    def size(self) -> int:
        return int(self.positions[-1]) + 1


def tick_seconds(index: pd.Index) -> float:
    """Return the length of one of the index's ticks."""
    return pd.Timedelta(1, index.unit).value / 1e9


def _usual_seconds(index: pd.DatetimeIndex) -> float:
    return float(np.median(np.diff(index.asi8[:4096]))) * tick_seconds(index)


def has_calendar(index: pd.Index) -> bool:
    """Whether the index holds dates far enough apart to follow a calendar."""
    return isinstance(index, pd.DatetimeIndex) and _usual_seconds(index) > HOURLY


def _on_calendar(calendar: Any, wall: pd.DatetimeIndex) -> Reading | None:
    """Place the stamps on the calendar, by their dates alone if need be."""
    found = calendars.places(calendar, wall)
    exact = found is not None
    if not exact and not isinstance(calendar, pd.offsets.BusinessHour):
        found = calendars.places(calendar, wall.normalize())
    return None if found is None else Reading(calendar, found, exact)


def _calendar_readings(
    wall: pd.DatetimeIndex, tried: Iterable[Any]
) -> Iterator[Reading]:
    """Yield a reading for each calendar of which some multiple holds every stamp."""
    for calendar in tried:
        unit = _on_calendar(calendar, wall)
        if unit is None:
            continue
        gaps = np.diff(unit.positions)
        multiple = int(np.gcd.reduce(gaps))
        # Two days in a row show business days, however seldom a market trades.
        daily = isinstance(calendar, pd.offsets.BDay) and gaps.min() == 1
        if daily or has_single_steps(gaps, multiple):
            yield Reading(calendar * multiple, unit.positions // multiple, unit.exact)


def _all_rows(positions: Array | None, index: pd.Index) -> Array:
    return np.arange(len(index)) if positions is None else positions


def _is_linear(ticks: Array, positions: Array) -> bool:
    step = (ticks[-1] - ticks[0]) // positions[-1]
    return np.array_equal(ticks - ticks[0], step * positions)


def _month_step(wall: pd.DatetimeIndex, months: int) -> Any:
    """Return the monthly calendar that most stamps are on, or else plain months."""
    for calendar in calendars.monthly(wall):
        if sum(map(calendar.is_on_offset, wall)) > _UNMOVED * len(wall):
            return calendar * months
    return pd.DateOffset(months=months)


def _even_reading(index: pd.DatetimeIndex, wall: pd.DatetimeIndex) -> Reading:
    """Read the stamps as months, days or elapsed time apart, give or take jitter."""
    if _usual_seconds(index) < DAILY:
        step, found = regular_grid(index.asi8, index)
        positions, span = _all_rows(found, index), pd.Timedelta(round(step), index.unit)
        exact = _is_linear(index.asi8, positions)
        return Reading(span, positions, exact, step * tick_seconds(index))
    days = np.asarray(wall, "datetime64[D]")
    gaps, months = np.diff(days).astype(int), days.astype("datetime64[M]").astype(int)
    if gaps.min() >= 25 and np.diff(months).min() > 0 and np.any(gaps % gaps.min()):
        step, found = regular_grid(months, index)
        return Reading(_month_step(wall, round(step)), _all_rows(found, index), False)
    if np.median(gaps) == 1 and _is_linear(
        wall.asi8, places := (days - days[0]).astype(int)
    ):
        # Six days a week would otherwise pass for a jittery step of 28 hours.
        return Reading(pd.offsets.Day(), places, True, _DAY)
    step, found = regular_grid(wall.asi8 // 10**6, index)
    positions, whole = _all_rows(found, index), round(step / _DAY)
    drift = (wall.asi8[-1] - wall.asi8[0]) / 1e6 - whole * _DAY * positions[-1]
    if drift == 0 and _is_linear(wall.asi8, positions):
        return Reading(pd.offsets.Day(whole), positions, True, step)
    if _is_linear(index.asi8, positions):
        ticks = (index.asi8[-1] - index.asi8[0]) // positions[-1]
        return Reading(pd.Timedelta(ticks, index.unit), positions, True, step)
    # Whole days that drift from the stamps would misplace the labels of absent rows.
    if (found is None or abs(drift) < step / 2) and abs(step / _DAY - whole) <= 0.1:
        return Reading(pd.offsets.Day(whole), positions, False, step)
    return Reading(pd.Timedelta(round(step), "s"), positions, False, step)


def reproduces(step: Any, index: pd.DatetimeIndex) -> bool:
    """Whether the step gives the index's dates; jitter within the day is no matter."""
    if is_elapsed(step) or isinstance(step, pd.offsets.Day):
        span = pd.Timedelta(step).total_seconds() if is_elapsed(step) else step.n * _DAY
        gaps = np.diff(index.asi8) * tick_seconds(index)
        return bool(np.abs(gaps - span * np.rint(gaps / span)).max() <= _DAY / 2)
    unit = _on_calendar(step.base, calendars.wall_clock(index))
    return unit is not None and not np.any(unit.positions % step.n)


def _has_opening_hours(reading: Reading) -> bool:
    return isinstance(reading.step, pd.offsets.BusinessHour)


def _is_too_fine(reading: Reading, even: Reading) -> bool:
    halves = pd.offsets.SemiMonthBegin | pd.offsets.SemiMonthEnd
    return isinstance(reading.step, halves) and reading.size >= _TOO_FINE * even.size


def best_readings(index: pd.DatetimeIndex) -> Iterator[Reading]:
    """Yield the readings that leave the fewest rows absent, the most likely first."""
    wall = calendars.wall_clock(index)
    # pandas' guess, or an even step, settles most indexes before any search.
    likely = []
    for reading in _calendar_readings(wall, calendars.inferred(wall)):
        likely.append(reading)
        if reading.exact and reading.size == len(index):
            yield reading
    try:
        even = _even_reading(index, wall)
    except IrregularError as error:
        even, failure = None, error
    if even and even.exact:
        likely.append(even)
        if even.size == len(index):
            yield even
    searched = _calendar_readings(wall, calendars.candidates(wall))
    if even and not mostly_gaps(len(index), even.size):
        # Short nights are gaps in an even series, as a logger's are.
        searched = (each for each in searched if not _has_opening_hours(each))
    found = [*likely, *searched]
    if even and not even.exact:
        found = [each for each in found if not _is_too_fine(each, even)]
        # Months counted by their spacing can only be worse than a calendar's count.
        if not found or even.seconds:
            found.append(even)
    if not found:
        raise failure
    best = min((each.size, not each.exact) for each in found)
    yield from (each for each in found if (each.size, not each.exact) == best)


def read_dates(index: pd.DatetimeIndex) -> Reading:
    """Return the most likely reading of increasing stamps."""
    return next(best_readings(index))
