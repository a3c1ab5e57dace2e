"""The seasons that a series' dates imply."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._checks import check_real
from rgmwm.clocks.indexes import is_time, period_starts
from rgmwm.clocks.labels import is_elapsed
from rgmwm.series.observations import Observations

# In days.
_WEEK, _YEAR = 7, 365.25
_WORKING_DAYS = 5
# A series that is sampled more often is a sensor's, which knows no calendar.
_MINUTE = 1 / 1440
_EVEN = pd.Timedelta, pd.offsets.Tick, pd.offsets.Day, pd.offsets.Week


def _of_index(data: Observations) -> list[float]:
    index, step = data.index, data.step
    if index is None or step is None or not is_time(index):
        return []
    ends = index[[0, -1]]
    ends = period_starts(ends) if isinstance(ends, pd.PeriodIndex) else ends
    days = (ends[1] - ends[0]) / pd.Timedelta(days=1) / (len(index) - 1)
    if not isinstance(step, _EVEN):
        if days > _WEEK:
            return [round(_YEAR / days)]
        # A business calendar has its steps in five days of the week.
        daily = max(round(_WEEK / days / _WORKING_DAYS), 1)
        week = _WORKING_DAYS * daily
        return [daily, week] if daily > 1 else [week, round(week * _YEAR / _WEEK, 2)]
    if days < _MINUTE * 0.99:
        return []
    # Stamps may jitter, and a day may have 23 or 25 hours.
    if days < 0.9:
        daily = round(1 / days) if abs(round(1 / days) * days - 1) < 0.01 else 1 / days
        return [daily, _WEEK * daily]
    days = round(days) if abs(round(days) - days) < 0.01 else days
    return [_WEEK] * (days == 1) + [round(_YEAR / days, 2)]


def check_periods(period: Any) -> tuple[float, ...]:
    """Return a user's season, or seasons, the shortest first. One means none."""
    given = period if np.ndim(period) == 1 else [period]
    periods = {check_real(own, "period", 1, closed=True) for own in given}
    if any(1 < own < 2 for own in periods):
        raise ValueError("period must be at least 2, or 1 for a series with no season.")
    return tuple(sorted(periods - {1}))


def periods_of(data: Observations, period: Any = None) -> tuple[float, ...]:
    """Return the seasons that were given, or else those of the index."""
    if period is not None:
        return check_periods(period)
    return tuple(float(own) for own in _of_index(data) if own >= 2)


def clock_change(index: pd.Index | None, step: Any, seasons: Iterable[float]) -> str:
    """Say where a change of clocks moves a daily or weekly season, if anywhere."""
    if index is None or not (getattr(index, "tz", None) and is_elapsed(step)):
        return ""
    days = pd.Timedelta(step) / pd.Timedelta(days=1)
    lengths = days * np.array(list(seasons))
    if days >= 1 or not np.isclose(lengths[:, None], [1, _WEEK], rtol=1e-3).any():
        return ""
    changes = np.flatnonzero(np.diff(index.tz_localize(None).asi8 - index.asi8))
    if len(changes) == 0:
        return ""
    more = f", and {len(changes) - 1:,} time(s) before" * (len(changes) > 1)
    return (
        f"The clocks change at {index[changes[-1] + 1]}{more}, but a season counts "
        "elapsed time. If it follows the local clock, fit "
        "y.tz_localize(None).groupby(level=0).mean() with missing='mask'. If it "
        "follows the sun, fit y.tz_convert('UTC')."
    )
