"""Place a log's rows in time, on a clock for each sensor that has its own."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.clocks.grid import EMPTIEST, RATE_TOLERANCE, Grid, IrregularError
from rgmwm.clocks.logged import find_grid, usual_gap
from rgmwm.sensors.logs import Log
from rgmwm.sensors.logs.table import option

# More rows than this share repeat only if the output is held.
_MOST_REPEATS = 0.2
# A sensor with no value in more than this share of the rows has a rate of its own.
_MOST_EMPTY = 0.45


def _only(log: Log, kept: Array, note: str) -> Log:
    count = np.count_nonzero(~kept)
    return replace(
        log.rows(kept), notes=(*log.notes, f"{note} are left out: {count:,}.")
    )


def by_clock(log: Log, fs: float | None) -> list[tuple[Log, float | None]]:
    """Part sensors that fill different rows. Each comes with its given rate."""
    filled: dict[str, Array] = {}
    for (sensor, _), values in log.axes.items():
        filled[sensor] = filled.get(sensor, False) | ~np.isnan(values)
    either = np.logical_or.reduce(list(filled.values()))
    sparse = {s for s, own in filled.items() if 1 - own[either].mean() > _MOST_EMPTY}
    if not sparse:
        is_mixed = log.stamps is not None and 1 - either.mean() > _MOST_EMPTY
        return [(_only(log, either, "Rows with no value") if is_mixed else log, fs)]
    if log.stamps is None and len(sparse) == len(filled):
        raise ValueError(
            f"The gyroscope and the accelerometer are on different rows of {log.name}, "
            "which has no time stamps to give each one's rate. Name their column with "
            f"{option('time')}, or give a file for each sensor."
        )
    parts = []
    for sensor, rows in filled.items():
        own = replace(log, axes={k: v for k, v in log.axes.items() if k[0] == sensor})
        if sensor not in sparse:
            parts.append((own if log.stamps is None else own.rows(rows), fs))
            continue
        if own.stamps is None and (rate := fs or log.fs):
            if (places := _counter_positions(log)) is None:
                places = np.arange(len(rows))
            own = replace(own, stamps=np.rint(places * 1e9 / rate).astype(np.int64))
        # The thermometer may write on the other sensor's rows.
        heat = None if log.temperature is None else pd.Series(log.temperature).ffill()
        own = replace(own, counter=None, fs=None)
        own = own if heat is None else replace(own, temperature=heat.to_numpy())
        parts.append((own.rows(rows), None))
    log.axes.clear()
    return parts


def without_repeats(log: Log) -> Log:
    """Drop the rows that were logged twice: the same values at the same stamp."""
    if log.stamps is None or not (same_time := np.diff(log.stamps) == 0).any():
        return log
    same = np.logical_and.reduce([np.diff(values) == 0 for values in log.axes.values()])
    twice = same & same_time
    # Values that repeat as often at new stamps are rounded, and so are samples.
    if not (same & ~same_time).mean() < twice.mean() < _MOST_REPEATS:
        return log
    return _only(log, np.append(True, ~twice), "Rows that repeat the one before")


def _counter_positions(log: Log) -> Array | None:
    """Return each row's place by the sensor's counter, if that counts samples."""
    if log.counter is None or len(log.counter) < 2:
        return None
    steps = np.diff(log.counter)
    if steps.min() <= 0 or (steps % steps.min()).any():
        return None
    return (log.counter - log.counter[0]) // steps.min()


def _check_rows(log: Log, grid: Grid) -> None:
    places = grid.positions
    if places is not None and places[-1] > EMPTIEST * len(places):
        row = int(np.argmax(np.diff(places))) + 1
        raise ValueError(
            f"Nearly all the rows of {log.name} are lost, most after row {row:,}. "
            "Look there for a wrong stamp, or keep one session of the log."
        )


def in_time(log: Log, fs: float | None) -> tuple[Grid, str, list[str]]:
    """Return the rows' grid in nanoseconds, how its rate is known, and any doubts."""
    places, stated = _counter_positions(log), fs or log.fs
    origin, doubts = "as given" if fs else "as the log states", list[str]()
    grid = Grid(1e9 / (stated or np.nan), places)
    if log.stamps is None:
        if stated is None:
            raise ValueError(
                f"{log.name} has no time stamps and states no rate. Give the rate in "
                f"Hz with {option('fs')}, or name the stamps' column with "
                f"{option('time')}."
            )
        _check_rows(log, grid)
        return grid, origin, doubts
    try:
        grid = find_grid(log.stamps, 1e-9, fs, places)
        step = grid.step
    except IrregularError as error:
        problem = f"The stamps of {log.name} follow no steady clock. {error}"
        if fs is None:
            raise ValueError(
                f"{problem} If the sensor did sample evenly and no row is lost, give "
                f"its rate with {option('fs')}. If not, keep one steady stretch of "
                "the log."
            ) from None
        doubts.append(f"{problem} The rows are taken as even.")
        share = 1 if places is None else len(places) / (places[-1] + 1)
        step = share * usual_gap(log.stamps)
    _check_rows(log, grid)
    if stated and step and abs(stated * step / 1e9 - 1) > RATE_TOLERANCE:
        doubts.append(
            f"The rate is {stated:g} Hz {origin}, but {1e9 / step:.4g} Hz by the "
            f"stamps' average. {'The first' if fs else 'The second'} is used. Check "
            "it, and the stamps' unit: each density is off by the root of a wrong "
            "rate's error."
        )
    if not fs:
        origin = "from the stamps" + " and the counter" * (places is not None)
    return grid, origin, doubts
