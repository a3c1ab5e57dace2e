"""One log as it is fitted: on its clock and at rest, with all that was said of it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from rgmwm._typing import Array
from rgmwm.display.tables import listed
from rgmwm.sensors.findings import Key
from rgmwm.sensors.logs import Log
from rgmwm.sensors.rest import RESTLESS, at_rest
from rgmwm.series.clock import RATE_TOLERANCE, SAME_RATE
from rgmwm.series.indexes import IrregularError
from rgmwm.series.stamps import read_stamps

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


# A grid this many times longer than the log comes from a wrong stamp, or two sessions.
_EMPTIEST = 20


class Grid(NamedTuple):
    """The rate, each row's place if any was lost, and how that is known."""

    fs: float
    origin: str
    positions: Array | None = None
    problems: tuple[str, ...] = ()

    def placed(self, values: Array) -> Array:
        """Return the values with NaN for each lost row."""
        if self.positions is None:
            return values
        full = np.full(self.positions[-1] + 1, np.nan)
        full[self.positions] = values
        return full


def _counted(log: Log) -> Array | None:
    """Return each row's place by the sensor's counter, if that counts samples."""
    if log.counter is None or len(log.counter) < 2:
        return None
    steps = np.diff(log.counter)
    if steps.min() <= 0 or (steps % steps.min()).any():
        return None
    return (log.counter - log.counter[0]) // steps.min()


def _measured(stamps: Array, counted: Array | None) -> Grid:
    if counted is None:
        clock = read_stamps(stamps)
        return Grid(1e9 / clock.step, "from the stamps", clock.positions)
    # Less their share of the lost rows, the stamps must show a clock that loses none.
    elapsed, lost = stamps - stamps[0], counted - np.arange(len(counted))
    clock = read_stamps(elapsed - lost * (elapsed[-1] / counted[-1]))
    if clock.positions is not None:
        return _measured(stamps, None)
    return Grid(1e9 / clock.step, "from the stamps and the counter", counted)


def _grid(log: Log, fs: float | None) -> Grid:
    counted, stated = _counted(log), fs or log.fs
    origin = "as given" if fs else "as the log states"
    if log.stamps is None:
        if stated is None:
            raise ValueError(
                f"{log.name} has no time stamps and states no rate. Give the rate in "
                "Hz with fs= (--fs), or name the stamps' column with time= (--time)."
            )
        return Grid(stated, origin, counted)
    try:
        grid = _measured(log.stamps, counted)
    except IrregularError as error:
        problem = f"The stamps of {log.name} follow no steady clock. {error}"
        if fs is None:
            raise ValueError(
                f"{problem} If the sensor did sample evenly and no row is lost, give "
                "its rate with fs= (--fs). If not, keep one steady stretch of the log."
            ) from None
        return Grid(fs, origin, counted, (f"{problem} The rows are taken as even.",))
    if stated and abs(stated / grid.fs - 1) > RATE_TOLERANCE:
        problem = (
            f"The rate is {stated:g} Hz {origin}, but {grid.fs:.6g} Hz by the stamps. "
            f"{'The first' if fs else 'The second'} is used. Check it, and the stamps' "
            "unit: each density is off by the root of a wrong rate's error."
        )
        grid = grid._replace(problems=(problem,))
    return grid._replace(fs=fs, origin=origin) if fs else grid


def find_grid(log: Log, fs: float | None) -> Grid:
    """Return the clock from the stamps, the counter and any stated or given rate."""
    grid = _grid(log, fs)
    if grid.positions is None or grid.positions[-1] < len(grid.positions):
        return grid._replace(positions=None)
    if grid.positions[-1] > _EMPTIEST * len(grid.positions):
        row = int(np.argmax(np.diff(grid.positions))) + 1
        raise ValueError(
            f"Nearly all the rows of {log.name} are lost, most after row {row:,}. "
            "Look there for a wrong stamp, or keep one session of the log."
        )
    return grid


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
