"""Refuse dates that were parsed with day and month swapped."""

import math

import numpy as np
import pandas as pd

from rgmwm.series.clock import Clock, read_clock
from rgmwm.series.dates import has_calendar, reproduces
from rgmwm.series.indexes import period_starts
from rgmwm.series.spacing import IrregularError, mostly_gaps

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
