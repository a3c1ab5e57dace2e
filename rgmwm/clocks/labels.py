"""Make the labels of rows that an index lacks: absent ones, and future ones."""

from typing import Any

import numpy as np
import pandas as pd

from rgmwm._typing import Array


def elapsed_offset(span: pd.Timedelta) -> Any:
    """Return an offset of elapsed time; pandas 2 would make 24 hours a calendar day."""
    offset = pd.tseries.frequencies.to_offset(span)
    is_days = isinstance(offset, pd.offsets.Day)
    return pd.offsets.Hour(24 * offset.n) if is_days else offset


def is_elapsed(step: Any) -> bool:
    """Whether a step counts elapsed time, and so ignores the wall clock."""
    fixed = isinstance(step, pd.Timedelta | pd.offsets.Tick)
    return fixed and not isinstance(step, pd.offsets.Day)


def _dates_from(first: pd.Timestamp, step: Any, count: int, unit: str) -> pd.Index:
    if is_elapsed(step):
        return pd.date_range(first, periods=count, freq=step, unit=unit)
    stamp = first.tz_localize(None)
    # A holiday may have moved the stamp off its calendar.
    start = min(
        step.base.rollback(stamp),
        step.base.rollforward(stamp),
        key=lambda date: abs(date - stamp),
    )
    wall = pd.date_range(start, periods=count, freq=step, unit=unit)
    if first.tz is None:
        return wall
    if wall.tz_localize(first.tz, ambiguous="NaT", nonexistent="NaT").hasnans:
        # date_range refuses a time that a change of clocks skips or repeats.
        earlier = np.ones(count, bool)
        return wall.tz_localize(first.tz, earlier, nonexistent="shift_forward")
    return pd.date_range(start, periods=count, freq=step, tz=first.tz, unit=unit)


def fine_enough(index: pd.Index, step: Any) -> pd.Index:
    """Return the same times in a unit that can also hold the step."""
    if isinstance(step, pd.Timedelta) and step % pd.Timedelta(1, index.unit):
        return index.as_unit("ns")
    return index


def labels_from(first: Any, step: Any, count: int, like: pd.Index) -> pd.Index:
    """Return ``count`` labels of the same kind as ``like``, from ``first`` on."""
    if isinstance(step, pd.Timedelta):
        step = elapsed_offset(step)
    if isinstance(like, pd.PeriodIndex):
        ordinals = first.ordinal + step.n * np.arange(count)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=like.freq, name=like.name)
    if isinstance(like, pd.DatetimeIndex):
        return _dates_from(first, step, count, like.unit).rename(like.name)
    if isinstance(like, pd.TimedeltaIndex):
        return pd.timedelta_range(
            first, periods=count, freq=step, name=like.name, unit=like.unit
        )
    return pd.Index(first + step * np.arange(count), name=like.name)


def complete_index(index: pd.Index, step: Any, positions: Array) -> pd.Index:
    """Return the index with a label for each absent row."""
    size = int(positions[-1]) + 1
    absent = np.ones(size, bool)
    absent[positions] = False
    holes = np.flatnonzero(absent)
    if isinstance(step, pd.Timedelta):
        # Counting from the last real stamp keeps a drifting clock in order.
        before = np.searchsorted(positions, holes) - 1
        ticks = (holes - positions[before]) * step.to_timedelta64()
        filler = index[before] + pd.to_timedelta(ticks)
    else:
        filler = labels_from(index[0], step, size, index)[holes]
    joined = index.append(filler).rename(index.name)
    return joined[np.argsort(np.concatenate([positions, holes]))]
