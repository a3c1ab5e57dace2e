"""Place the rows of an index on a regular grid in time, or say why not."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.clocks.dates import DAILY, has_calendar, read_dates, reproduces
from rgmwm.clocks.grid import (
    RATE_TOLERANCE,
    Grid,
    IrregularError,
    mostly_gaps,
    numeric_grid,
    regular_grid,
)
from rgmwm.clocks.indexes import is_time, period_starts

_OTHER_DATE = re.compile(r"\d+[/.-]\d+|\d{4}\W?[QM]\d|[A-Z][a-z]{2,8}\W\d{2,4}\b")
# A step is given in the index's own unit if that changes it by less than this share.
_ROUNDED_STEP = 1e-3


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
    jitter : float
        The standard deviation of a logger's stamps about their clock, in steps.
    """

    step: Any = None
    positions: Array | None = None
    fs: float | None = None
    jitter: float = 0.0

    def size(self, rows: int) -> int:
        """Return the length of the grid that holds an index of so many rows."""
        return rows if self.positions is None else int(self.positions[-1]) + 1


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
    grid = numeric_grid(index.to_numpy(dtype=f"{index.dtype.kind}8"))
    if isinstance(grid, Grid) and (
        grid.positions is None or not _is_calendar_code(index)
    ):
        step, positions, *_ = grid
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
    if nanoseconds >= 1e9 * DAILY:
        return None
    # Twelve digits undo the rounding in a step such as 1/100 s, or 3600 s.
    if nanoseconds > 1e9:
        return 1 / float(f"{nanoseconds / 1e9:.12g}")
    return float(f"{1e9 / nanoseconds:.12g}")


def _nanoseconds(ticks: float, index: pd.Index) -> float:
    return float(ticks) * pd.Timedelta(1, index.unit).value


def _offset_rate(index: pd.Index, step: Any) -> float | None:
    if isinstance(step, pd.offsets.Tick):
        return _rate(step.nanos)
    if isinstance(index, pd.PeriodIndex):
        return None
    # The shortest gap, as the others may span a night between business hours.
    return _rate(_nanoseconds(np.diff(index.asi8).min(), index))


def elapsed_clock(
    index: pd.Index, step: float, positions: Array | None, jitter: float = 0.0
) -> Clock:
    """Return the clock that advances by ``step`` of the index's ticks."""
    nanoseconds = _nanoseconds(step, index)
    if abs(round(step) / step - 1) < _ROUNDED_STEP:
        span = pd.Timedelta(round(step), index.unit)
    else:
        span = pd.Timedelta(max(1, round(nanoseconds)), "ns")
    return Clock(span, positions, _rate(nanoseconds), jitter)


def read_clock(index: pd.Index) -> Clock:
    """Return the clock of an index of two or more rows, sorted if it holds times."""
    if not is_time(index):
        _check_names(index)
        return _numeric_clock(index) if index.dtype.kind in "iuf" else Clock()
    if isinstance(index, pd.PeriodIndex):
        step, positions = regular_grid(index.asi8, index)
        offset = index.freq.base * round(step)
        return Clock(offset, positions, _offset_rate(index, offset))
    if index.freq is not None:
        return Clock(index.freq, None, _offset_rate(index, index.freq))
    if has_calendar(index):
        reading = read_dates(index)
        if reading.seconds is None:
            fs = _offset_rate(index, reading.step)
        else:
            fs = _rate(1e9 * reading.seconds)
        complete = reading.size == len(index)
        return Clock(reading.step, None if complete else reading.positions, fs)
    return elapsed_clock(index, *regular_grid(index.asi8, index))


# Up to so many absent rows prove nothing: the months of one year, some absent, also
# read as the business days of January.
_FEW = 12


def _unswapped(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Exchange day and month wherever a parser could have: up to the 12th."""
    stamps = np.asarray(index.tz_localize(None))
    years, months, days = (stamps.astype(f"datetime64[{unit}]") for unit in "YMD")
    month, day = (months - years).astype(int), (days - months).astype(int)
    moved = (years.astype(months.dtype) + day).astype(days.dtype) + month
    return pd.DatetimeIndex(np.where(day < 12, moved + (stamps - days), stamps))


def _in_order(index: pd.Index) -> bool:
    return index.is_monotonic_increasing or index.is_monotonic_decreasing


def _absent(index: pd.DatetimeIndex) -> float:
    """Count the rows absent from the index's grid; infinite if it has no good one."""
    index = index.unique().sort_values()
    try:
        clock = read_clock(index)
    except IrregularError:
        return math.inf
    size = clock.size(len(index))
    if mostly_gaps(len(index), size):
        return math.inf
    if has_calendar(index) and not reproduces(clock.step, index):
        return math.inf
    # Recordings on the same day of several months are not one recording with gaps.
    return math.inf if clock.fs and size > len(index) else size - len(index)


def _check_swap(index: pd.Index, given: pd.Index, absent: float) -> None:
    """Raise if unswapping puts the rows in order, or closes most of their gaps."""
    if isinstance(given, pd.PeriodIndex) and given.freqstr == "D":
        index, given = period_starts(index), period_starts(given)
    if not isinstance(given, pd.DatetimeIndex):
        return
    ordered, day = _in_order(given), pd.Timedelta(days=1) / pd.Timedelta(1, index.unit)
    # A swap moves stamps by whole days, so it cannot have left only shorter gaps.
    if ordered and (not absent or np.diff(index.asi8).max() < day):
        return
    mended = _unswapped(given)
    moved = np.flatnonzero(mended != given.tz_localize(None))
    if len(moved) == 0:
        return
    if not ordered and _in_order(mended):
        swapped = absent > 0 or _absent(mended) < math.inf or given.tz is not None
    else:
        swapped = absent > _FEW and 2 * _absent(mended) < absent
    if swapped:
        raise ValueError(
            "endog's index seems to have day and month swapped: its dates fall into "
            f"line once {given[moved[0]].date()} is read as {mended[moved[0]].date()}, "
            "and so on. Parse them again with dayfirst=True (dayfirst=False if they "
            "were parsed with it), or with a format=. If the dates are right, pass "
            "y.sort_index().to_numpy() to take the rows as evenly spaced."
        ) from None


def read_unswapped_clock(index: pd.Index, given: pd.Index) -> Clock:
    """Return the clock of ``index``, which is ``given`` sorted, unless swapped."""
    try:
        clock = read_clock(index)
    except IrregularError as error:
        _check_swap(index, given, math.inf)
        raise ValueError(str(error)) from None
    _check_swap(index, given, clock.size(len(index)) - len(index))
    return clock


_UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# The seconds from 1970 to 2001 and to 2100, between which a log's epoch lies.
_EPOCHS = (1e9, 4.1e9)
# Rates of sensors, in Hz. They span a factor of 1,000, so that one unit fits a step.
_USUAL_RATES = (5, 5000)
# Rows a minute or more apart are counted per hour, day or year as often as per second.
_SLOWEST = 1 / 59


def _conversion(index: pd.Index) -> str | None:
    """Return the call that makes times of the numbers, if they show their unit."""
    ticks = index[:4096].to_numpy(dtype=float, na_value=np.nan)
    step = (ticks[-1] - ticks[0]) / (len(ticks) - 1)
    if not step > 0:
        return None
    for unit, per_second in _UNITS.items():
        # A clock that counts from its own start passes through such numbers too.
        is_epoch = _EPOCHS[0] <= ticks[0] / per_second < _EPOCHS[1]
        if is_epoch and (step / per_second < 2 or unit == "ns"):
            return f"pd.to_datetime(y.index, unit={unit!r})"
    for unit, per_second in _UNITS.items():
        # Steps of 1 are as likely to count rows.
        if step != 1 and _USUAL_RATES[0] <= per_second / step < _USUAL_RATES[1]:
            return f"pd.to_timedelta(y.index, unit={unit!r})"
    return None


def rate_advice(index: pd.Index | None) -> str:
    """Return a sentence or two on how to give a sampling rate."""
    advice = "Pass fs=, the sampling rate in Hz"
    if index is None or index.dtype.kind not in "iuf" or len(index) < 2:
        return f"{advice}, or a Series whose index holds times less than a day apart."
    call = _conversion(index)
    if call is None:
        how = "y.index = pd.to_timedelta(y.index, unit=...), with the unit that it has"
    else:
        how = f"y.index = {call}, if that is its unit"
    return (
        f"{advice}. An index of plain numbers has no unit, so it sets no rate: if it "
        f"is time, convert it with {how}."
    )


def check_rate(fs: float | None, clock: Clock, rows: int) -> None:
    """Warn if the user's rate is not that of the index."""
    # A rate of 1 asks for scales in samples.
    if fs is None or fs == 1 or clock.fs is None or clock.fs < _SLOWEST:
        return
    if abs(fs / clock.fs - 1) > RATE_TOLERANCE + clock.jitter / rows:
        warn(
            f"fs={fs:g} contradicts endog's index, which gives {clock.fs:.6g} Hz. "
            f"The scales and all parameters per second follow fs={fs:g}. Leave fs out "
            "to use the index, or pass y.to_numpy() if the stamps are wrong.",
            DataWarning,
        )
