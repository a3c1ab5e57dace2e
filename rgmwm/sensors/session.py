"""One log as it is fitted: on its clock and at rest, with all that was said of it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from rgmwm._typing import Array
from rgmwm.clocks.grid import SAME_RATE
from rgmwm.display.tables import listed
from rgmwm.sensors.findings import CUTS, Key, Trace, named
from rgmwm.sensors.logs import Log
from rgmwm.sensors.logs.table import SENSORS, counted
from rgmwm.sensors.rest import RESTLESS, Rest, at_rest
from rgmwm.sensors.temperature import Course, Slope, course_of, slope_of
from rgmwm.sensors.timing import by_clock, in_time, without_repeats
from rgmwm.sensors.warm_up import is_warming
from rgmwm.streaming.views import stretches

# With fewer, no level is estimated well enough to tell a filter from the noise.
_FEWEST_ROWS = 256
# About the pixels across a page.
_TRACED = 1200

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

    def traces(self) -> Iterator[Trace]:
        """Yield the extremes of each axis's levels, as finely as a plot can show."""
        seconds = self.rest.size / self.fs
        for key, (levels, _) in self.rest.blocks.items():
            starts = np.arange(0, len(levels), -(-len(levels) // _TRACED))
            values = np.array(
                [np.fmin.reduceat(levels, starts), np.fmax.reduceat(levels, starts)]
            )
            points = np.array([(starts * seconds).repeat(2), values.T.ravel()])
            cuts = [
                [start * seconds, stop * seconds, why]
                for why in range(len(CUTS))
                for start, stop in stretches(self.rest.cuts[key] == why + 1)
            ]
            yield Trace(self.name, key, points, np.reshape(cuts, (-1, 3)))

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
            f"The temperature leaps to a false value in "
            f"{counted(course.dropped, 'row')}, whose reading is not used."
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
    grid, origin, doubts = in_time(log, fs)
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
    parts = by_clock(log, fs)
    found = [_session(without_repeats(own), at, cut, compensate) for own, at in parts]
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


def sentences(said: dict[str, Sequence[str]]) -> list[str]:
    return [
        f"{text.removesuffix('.')}{where}." if where else text
        for text, where in attributed(said)
    ]
