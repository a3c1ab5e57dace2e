"""Keep those of a log's rows that are samples of the sensor."""

from dataclasses import replace

import numpy as np

from rgmwm._typing import Array
from rgmwm.sensors.logs import Log

# More rows than this share repeat only if the output is held.
_MOST_REPEATS = 0.2
# A sensor with no value in more than this share of the rows has a rate of its own.
_MOST_EMPTY = 0.45


def _only(log: Log, kept: Array, note: str) -> Log:
    return replace(
        log,
        axes={key: values[kept] for key, values in log.axes.items()},
        stamps=None if log.stamps is None else log.stamps[kept],
        counter=None if log.counter is None else log.counter[kept],
        notes=(*log.notes, f"{note} are left out: {np.count_nonzero(~kept):,}."),
    )


def _without_others(log: Log) -> Log:
    """Drop the rows that belong to a sensor which is not being read."""
    filled: dict[str, Array] = {}
    for (sensor, _), values in log.axes.items():
        filled[sensor] = filled.get(sensor, False) | ~np.isnan(values)
    sparse = [own for own in filled.values() if 1 - own.mean() > _MOST_EMPTY]
    if not sparse:
        return log
    either = np.logical_or.reduce(list(filled.values()))
    if any(1 - own[either].mean() > _MOST_EMPTY for own in sparse):
        raise ValueError(
            f"The gyroscope and the accelerometer are on different rows of {log.name}, "
            "so each has a clock of its own. Calibrate one at a time: "
            "accelerometer=[] (--accelerometer with no column) leaves that one out, "
            "and gyroscope=[] (--gyroscope) the other."
        )
    return log if log.stamps is None else _only(log, either, "Rows with no value")


def _without_repeats(log: Log) -> Log:
    """Drop the rows that were logged twice: the same values at the same stamp."""
    if log.stamps is None or not (same_time := np.diff(log.stamps) == 0).any():
        return log
    same = np.logical_and.reduce([np.diff(values) == 0 for values in log.axes.values()])
    twice = same & same_time
    # Values that repeat as often at new stamps are rounded, and so are samples.
    if not (same & ~same_time).mean() < twice.mean() < _MOST_REPEATS:
        return log
    return _only(log, np.append(True, ~twice), "Rows that repeat the one before")


def samples_of(log: Log) -> Log:
    """Return the log without the rows that are no samples."""
    return _without_repeats(_without_others(log))
