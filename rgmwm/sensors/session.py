"""One log as it is fitted: on its clock and at rest, with all that was said of it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.clocks.grid import EMPTIEST, RATE_TOLERANCE, SAME_RATE, Grid, IrregularError
from rgmwm.clocks.logged import find_grid, usual_gap
from rgmwm.display.tables import listed
from rgmwm.sensors.findings import Key, named
from rgmwm.sensors.logs import Log
from rgmwm.sensors.logs.table import SENSORS, counted, option
from rgmwm.sensors.rest import RESTLESS, Rest, at_rest
from rgmwm.sensors.temperature import Course, Slope, course_of, slope_of
from rgmwm.sensors.warm_up import is_warming

# More rows than this share repeat only if the output is held.
_MOST_REPEATS = 0.2
# A sensor with no value in more than this share of the rows has a rate of its own.
_MOST_EMPTY = 0.45


def _only(log: Log, kept: Array, note: str) -> Log:
    count = np.count_nonzero(~kept)
    return replace(
        log.rows(kept), notes=(*log.notes, f"{note} are left out: {count:,}.")
    )


def _by_clock(log: Log, fs: float | None) -> list[tuple[Log, float | None]]:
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
            places = np.arange(len(rows)) if (found := _counted(log)) is None else found
            own = replace(own, stamps=np.rint(places * 1e9 / rate).astype(np.int64))
        # The thermometer may write on the other sensor's rows.
        heat = None if log.temperature is None else pd.Series(log.temperature).ffill()
        own = replace(own, counter=None, fs=None)
        own = own if heat is None else replace(own, temperature=heat.to_numpy())
        parts.append((own.rows(rows), None))
    log.axes.clear()
    return parts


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


def _counted(log: Log) -> Array | None:
    """Return each row's place by the sensor's counter, if that counts samples."""
    if log.counter is None or len(log.counter) < 2:
        return None
    steps = np.diff(log.counter)
    if steps.min() <= 0 or (steps % steps.min()).any():
        return None
    return (log.counter - log.counter[0]) // steps.min()


def _in_time(log: Log, fs: float | None) -> tuple[Grid, str, list[str]]:
    """Return the rows' grid in nanoseconds, how its rate is known, and any doubts."""
    places, stated = _counted(log), fs or log.fs
    origin, doubts = "as given" if fs else "as the log states", list[str]()
    grid = Grid(1e9 / (stated or np.nan), places)
    if log.stamps is None:
        if stated is None:
            raise ValueError(
                f"{log.name} has no time stamps and states no rate. Give the rate in "
                f"Hz with {option('fs')}, or name the stamps' column with "
                f"{option('time')}."
            )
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


def _check_rows(log: Log, grid: Grid) -> None:
    places = grid.positions
    if places is not None and places[-1] > EMPTIEST * len(places):
        row = int(np.argmax(np.diff(places))) + 1
        raise ValueError(
            f"Nearly all the rows of {log.name} are lost, most after row {row:,}. "
            "Look there for a wrong stamp, or keep one session of the log."
        )


# With fewer, no level is estimated well enough to tell a filter from the noise.
_FEWEST_ROWS = 256

Said = TypeVar("Said")


@dataclass(frozen=True, eq=False)
class Session:
    """Sensors on one clock, from ``rows`` on a grid of ``size``.

    Attributes
    ----------
    rest : Rest
    course : Course or None
        The temperature, if it changes.
    slopes : dict or None
        The `Slope` of each axis that has one. None if the log has no temperature.

    The others are as in `Log`.
    """

    name: str
    rest: Rest
    fs: float
    topic: str | None
    rows: int
    size: int
    course: Course | None
    slopes: dict[Key, Slope] | None
    readings: tuple[tuple[str, str], ...]
    problems: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def sensors(self) -> list[str]:
        return list(dict.fromkeys(sensor for sensor, _ in self.rest.blocks))

    def compensated(self, key: Key, slope: float) -> Array | None:
        """Return an axis as it would be at a constant temperature, if that is known."""
        values = self.rest.axes[key]
        if self.course is None:
            return None
        return values - slope * self.course.at(self.size - len(values), self.size)


def _slopes(rest: Rest, course: Course) -> tuple[dict[Key, Slope], list[Key]]:
    """Return the axes' slopes, and those whose settling or drift the slope explains."""
    slopes, explained = dict[Key, Slope](), []
    for key, levels in rest.levels.items():
        slope = slope_of(levels, rest.size, course)
        if slope and (rest.start or key in rest.drifting):
            heat = course.at(0, len(levels), rest.size)
            if not is_warming(levels - slope.estimate * heat):
                explained.append(key)
            elif rest.start:
                # A warm-up of its own would pass for the temperature's doing.
                slope = slope_of(levels, rest.size, course, rest.start)
        slopes |= {key: slope} if slope else {}
    return slopes, explained


def _faults(course: Course) -> Iterator[str]:
    if course.dropped:
        yield (
            f"The temperature leaps to a false value in {counted(course.dropped, 'row')}"
            ", whose reading is not used."
        )
    if share := np.isnan(course.means).mean():
        yield (
            f"The temperature is unknown for {100 * share:.2g} % of the log, which is "
            "left out of its coefficient and of the noise without it."
        )


def _session(log: Log, fs: float | None, cut: bool, compensate: bool) -> Session:
    rows = len(next(iter(log.axes.values())))
    if rows < _FEWEST_ROWS:
        raise ValueError(
            f"{log.name} has {rows} rows, and a calibration needs at least "
            f"{_FEWEST_ROWS}. Record the sensor at rest, for two hours or more."
        )
    grid, origin, doubts = _in_time(log, fs)
    _check_rows(log, grid)
    fs = fs or (log.stamps is None and log.fs) or 1e9 / grid.step
    # Each array is let go as soon as it has been placed.
    axes = {key: grid.placed(log.axes.pop(key)) for key in list(log.axes)}
    size, rest = len(next(iter(axes.values()))), at_rest(axes, fs, cut)
    course, slopes, explained = None, None, list[Key]()
    if log.temperature is not None:
        course = course_of(grid.placed(log.temperature), rest.size)
        slopes, explained = _slopes(rest, course) if course else ({}, [])
    if drifting := [k for k in rest.drifting if not (compensate and k in explained)]:
        doubts.append(
            f"The bias of {named(drifting)} drifts one way throughout, as when a "
            "sensor is still warming up, so the random walk is overstated. Record it "
            "once it is warm, at a steady temperature."
        )
    return Session(
        name=log.name,
        rest=rest,
        fs=fs,
        topic=log.topic,
        rows=rows,
        size=size,
        course=course,
        slopes=slopes,
        readings=(*log.readings, ("Rate", f"{fs:.7g} Hz, {origin}")),
        problems=(*log.problems, *doubts, *rest.problems),
        notes=(*log.notes, *rest.notes, *(_faults(course) if course else ())),
    )


def sessions_of(
    log: Log, fs: float | None, cut: bool, compensate: bool
) -> list[Session]:
    """Place a log's rows in time, and keep what is at rest. Empties ``log.axes``."""
    parts = _by_clock(log, fs)
    found = [_session(_without_repeats(own), at, cut, compensate) for own, at in parts]
    if len(found) == 1:
        return found
    return [replace(own, name=f"{own.name} ({own.sensors[0]})") for own in found]


def _named_apart(sessions: Sequence[Session]) -> list[Session]:
    counts = Counter(own.name for own in sessions)
    return [
        replace(own, name=f"{own.name} (log {number})") if counts[own.name] > 1 else own
        for number, own in enumerate(sessions, 1)
    ]


def comparable(sessions: Sequence[Session]) -> tuple[list[Session], list[str]]:
    """Return the sessions that can be pooled, and why any other is left out."""
    sessions = _named_apart(sessions)
    calm = {s for own in sessions if RESTLESS not in own.problems for s in own.sensors}
    moving = [o for o in sessions if RESTLESS in o.problems and calm >= set(o.sensors)]
    kept = [own for own in sessions if own not in moving]
    for sensor in SENSORS:
        held = sorted((o for o in kept if sensor in o.sensors), key=lambda own: own.fs)
        if held and held[-1].fs > (1 + SAME_RATE) * held[0].fs:
            raise ValueError(
                f"The {sensor} is at {held[0].fs:.6g} Hz in {held[0].name} and at "
                f"{held[-1].fs:.6g} Hz in {held[-1].name}. A sensor's filter changes "
                "with its rate, so calibrate each rate by itself."
            )
    return kept, [
        f"The sensor moved throughout {own.name}, which is left out." for own in moving
    ]


def attributed(said: dict[str, Sequence[Said]]) -> Iterator[tuple[Said, str]]:
    """Yield each thing that was said once, with its logs' names unless all said it."""
    for item in dict.fromkeys(item for own in said.values() for item in own):
        names = [name for name, own in said.items() if item in own]
        yield item, f" (in {listed(names)})" * (len(names) < len(said))
