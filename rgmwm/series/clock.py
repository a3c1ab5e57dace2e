"""Place the rows of an index on a regular grid in time."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.series.dates import DAILY, has_calendar, read_dates
from rgmwm.series.indexes import is_time
from rgmwm.series.spacing import find_grid, regular_grid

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
    grid = find_grid(index.to_numpy(dtype=float))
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
