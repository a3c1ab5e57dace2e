"""One log as it is fitted: on its clock and at rest, with all that was said of it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from rgmwm._typing import Array
from rgmwm.display.tables import listed
from rgmwm.sensors.grid import find_grid
from rgmwm.sensors.logs import Log
from rgmwm.sensors.rest import RESTLESS, at_rest
from rgmwm.sensors.words import Key
from rgmwm.series.rates import SAME_RATE

# With fewer, no level is estimated well enough to tell a filter from the noise.
_FEWEST_ROWS = 256

Said = TypeVar("Said")


@dataclass(frozen=True, eq=False)
class Session:
    """The axes to fit, from ``rows`` on a grid of ``size``. The rest is as in `Log`."""

    name: str
    axes: dict[Key, Array]
    fs: float
    topic: str | None
    rows: int
    size: int
    readings: tuple[tuple[str, str], ...]
    problems: tuple[str, ...]
    notes: tuple[str, ...]


def session_of(log: Log, fs: float | None) -> Session:
    """Place a log's rows in time, and keep what is at rest. Empties ``log.axes``."""
    rows = len(next(iter(log.axes.values())))
    if rows < _FEWEST_ROWS:
        raise ValueError(
            f"{log.name} has {rows} rows, and a calibration needs at least "
            f"{_FEWEST_ROWS}. Record the sensor at rest, for two hours or more."
        )
    grid = find_grid(log, fs)
    # Each array is let go as soon as it has been placed.
    axes = {key: grid.placed(log.axes.pop(key)) for key in list(log.axes)}
    size, rest = len(next(iter(axes.values()))), at_rest(axes, grid.fs)
    return Session(
        name=log.name,
        axes=rest.axes,
        fs=grid.fs,
        topic=log.topic,
        rows=rows,
        size=size,
        readings=(*log.readings, ("Rate", f"{grid.fs:.7g} Hz, {grid.origin}")),
        problems=(*log.problems, *grid.problems, *rest.problems),
        notes=(*log.notes, *rest.notes),
    )


def _named_apart(sessions: Sequence[Session]) -> list[Session]:
    counts = Counter(own.name for own in sessions)
    return [
        replace(own, name=f"{own.name} (log {number})") if counts[own.name] > 1 else own
        for number, own in enumerate(sessions, 1)
    ]


def comparable(sessions: Sequence[Session]) -> tuple[list[Session], list[str]]:
    """Return the sessions that can be pooled, and why any other is left out."""
    sessions = _named_apart(sessions)
    still = [own for own in sessions if RESTLESS not in own.problems] or sessions
    slow, fast = (pick(still, key=lambda own: own.fs) for pick in (min, max))
    if fast.fs > (1 + SAME_RATE) * slow.fs:
        raise ValueError(
            f"{slow.name} is at {slow.fs:.6g} Hz and {fast.name} at {fast.fs:.6g} Hz. "
            "A sensor's filter changes with its rate, so calibrate each rate by itself."
        )
    moving = [own.name for own in sessions if own not in still]
    return still, [
        f"The sensor moved throughout {n}, which is left out." for n in moving
    ]


def attributed(said: dict[str, Sequence[Said]]) -> Iterator[tuple[Said, str]]:
    """Yield each thing that was said once, with its logs' names unless all said it."""
    for item in dict.fromkeys(item for own in said.values() for item in own):
        names = [name for name, own in said.items() if item in own]
        yield item, f" (in {listed(names)})" * (len(names) < len(said))
