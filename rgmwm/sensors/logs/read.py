"""Open a source of any kind as a table, and assemble its log."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.clocks.readings import Ticks, sample_count
from rgmwm.sensors.logs.bags import read_bag
from rgmwm.sensors.logs.clocks import (
    Clocks,
    choose_clocks,
    mended,
    read_ticks,
    to_nanoseconds,
)
from rgmwm.sensors.logs.columns import (
    ColumnSet,
    choose_sensors,
    choose_temperature,
    describe,
)
from rgmwm.sensors.logs.devices import check_one_device
from rgmwm.sensors.logs.files import kind_of
from rgmwm.sensors.logs.frames import FrameTable, ParquetTable, from_polars
from rgmwm.sensors.logs.names import stated_rate
from rgmwm.sensors.logs.scaling import (
    ask_unit,
    gravity_note,
    has_other_unit,
    in_kelvins,
    stated_unit,
    unit_from_gravity,
)
from rgmwm.sensors.logs.splitting import is_value
from rgmwm.sensors.logs.table import (
    SENSORS,
    Log,
    Overrides,
    Table,
    check_overrides,
    counted,
    option,
)
from rgmwm.sensors.logs.text import TextTable
from rgmwm.sensors.units import Unit

# More than this share of a column's first cells are no accidents.
_MOST_WORDS = 0.25


def _time_ticks(
    table: Table, clocks: Clocks, cells: dict[int, Array], given: bool
) -> Ticks | None:
    """Return the clock's readings, unless it is a guess that does not run."""
    if clocks.time is None:
        return None
    ticks = read_ticks(cells.pop(clocks.time))
    if clocks.nanoseconds is not None:
        ticks = ticks.with_nanoseconds(read_ticks(cells.pop(clocks.nanoseconds)))
    name, readable = table.names[clocks.time], ticks.rows(ticks.readable)
    if 2 * len(readable.whole) < len(ticks.whole):
        raise ValueError(
            f"Most cells of the column {name!r} in {table.name} are neither numbers "
            f"nor times. Name the time column with {option('time')}."
        )
    if np.ptp(readable.whole) or np.ptp(readable.fraction):
        return ticks
    problem = f"The time in the column {name!r} never changes"
    if given:
        raise ValueError(f"{problem}. Name another column with {option('time')}.")
    table.notes.append(f"{problem}, so it was not used.")
    return None


def _read_clocks(
    table: Table, clocks: Clocks, cells: dict[int, Array], overrides: Overrides
) -> tuple[Array | None, Array | None]:
    """Return the stamps and the counter, and drop the rows that they cannot place."""
    time = _time_ticks(table, clocks, cells, "time" in overrides.columns)
    count = None if clocks.counter is None else read_ticks(cells.pop(clocks.counter))
    if count and sample_count(count.rows(count.readable)) is None:
        count = None
    stamps = counter = None
    if time and clocks.time is not None:
        time, kept = mended(table, time)
        stamps, how = to_nanoseconds(table, clocks.time, time, overrides)
        parts = {str(c): c for c in clocks[:2] if c is not None}
        table.readings.append(("Time", f"{describe(table, parts)}, {how}"))
    elif count:
        kept = count.readable
    else:
        return None, None
    if not kept.all():
        # A row with nothing in it is no loss.
        filled = np.any([np.isfinite(each[~kept]) for each in cells.values()], axis=0)
        if lost := int(filled.sum()):
            what = "time" if time else "counter"
            table.notes.append(
                f"Dropped {counted(lost, 'row')} with no readable {what}."
            )
        for column in cells:
            cells[column] = cells[column][kept]
    if count and clocks.counter is not None and count.readable[kept].all():
        counter = sample_count(count.rows(kept))
        table.readings.append(("Counter", table.names[clocks.counter]))
    return stamps, counter


def _refuse_words(table: Table, column: int) -> None:
    """Refuse a spelling that we cannot read, whose loss would bias what is left."""
    head = table.head(column).astype(bytes)
    cells = [cell.decode(errors="replace").strip() for cell in head]
    words = [cell for cell in cells if cell and not is_value(cell)]
    if len(words) > _MOST_WORDS * len(cells):
        raise ValueError(
            f"The column {table.names[column]!r} of {table.name} has many cells that "
            f"are not numbers, such as {words[0]!r}. Save plain numbers, with the unit "
            f"in the header, or name other columns with {option('gyroscope')} and "
            f"{option('accelerometer')}."
        )


def _filled(table: Table, columns: ColumnSet, cells: dict[int, Array]) -> ColumnSet:
    """Return the columns that hold numbers, and note the cells that do not."""
    filled = {}
    for axis, column in columns.items():
        name, unreadable = table.names[column], ~np.isfinite(cells[column])
        if unreadable.all():
            table.notes.append(
                f"The column {name!r} holds no number, and was left out."
            )
            continue
        filled[axis] = column
        if count := int(unreadable.sum()):
            cells[column][unreadable] = np.nan
            table.notes.append(
                f"The column {name!r} has {counted(count, 'empty or unreadable cell')}."
            )
    return filled


def _in_si(
    table: Table,
    sensor: str,
    columns: ColumnSet,
    cells: dict[int, Array],
    stated: tuple[Unit, str] | None,
    problems: list[str],
) -> dict[tuple[str, str], Array]:
    axes = [cells[column] for column in columns.values()]
    unit, reason = stated or unit_from_gravity(table, list(columns.values()), axes)
    if sensor == "accelerometer" and (note := gravity_note(unit, axes)):
        (problems if has_other_unit(unit, axes) else table.notes).append(note)
    table.readings.append(
        (sensor.capitalize(), f"{describe(table, columns)}, in {unit.name} ({reason})")
    )
    for values in axes:
        values *= unit.factor
    return {(sensor, axis): cells[column] for axis, column in columns.items()}


def assemble(
    table: Table, overrides: Overrides, topic: str | None, has_rate: bool
) -> Log:
    """Choose the table's columns and units, and read it."""
    sensors = choose_sensors(table, overrides)
    values = [column for each in sensors.values() for column in each.values()]
    clocks = choose_clocks(table, overrides, values)
    heat = choose_temperature(table, overrides, [*values, *clocks])
    # Whatever must be asked is asked before the wait.
    units = {
        sensor: stated_unit(table, sensor, list(columns.values()), overrides)
        for sensor, columns in sensors.items()
    }
    if "gyroscope" in units and units["gyroscope"] is None:
        why = "the log does not state it, and degrees cannot be told from radians"
        raise ask_unit(table, "gyroscope", list(sensors["gyroscope"].values()), why)
    for column in values:
        _refuse_words(table, column)
    cells = table.read(
        values if heat is None else [*values, heat],
        [column for column in clocks if column is not None],
    )
    if not any(np.isfinite(cells[column]).any() for column in values):
        raise ValueError(
            f"The sensors' columns in {table.name} hold no numbers. Check that the log "
            f"has rows, or name other columns with {option('gyroscope')} and "
            f"{option('accelerometer')}."
        )
    problems = check_one_device(
        table, [*values, *clocks, heat], [cells[each] for each in values], has_rate
    )
    stamps, counter = _read_clocks(table, clocks, cells, overrides)
    axes: dict[tuple[str, str], Array] = {}
    for sensor, columns in sensors.items():
        if filled := _filled(table, columns, cells):
            axes |= _in_si(table, sensor, filled, cells, units[sensor], problems)
    if not axes:
        raise ValueError(
            f"No row of {table.name} has both a time and a sensor's value. Name "
            f"another time column with {option('time')}."
        )
    present = {"time": clocks.time is not None} | {s: s in sensors for s in SENSORS}
    for quantity, found in present.items():
        if not found and quantity not in overrides.columns:
            table.readings.append(
                (quantity.capitalize(), f"not found; {option(quantity)} can name it")
            )
    fs = stated_rate(table.preamble, sensors)
    if fs:
        table.readings.append(("Stated rate", f"{fs:g} Hz (from a comment)"))
    kelvins = None if heat is None else in_kelvins(table, heat, cells[heat])
    said = tuple(table.readings), tuple(table.notes), tuple(problems)
    return Log(table.name, axes, stamps, counter, fs, topic, *said, kelvins)


def read_log(
    source: Any,
    *,
    fs: float | None = None,
    time: str | int | None = None,
    time_unit: str | None = None,
    gyroscope: Sequence[str | int] | None = None,
    gyroscope_unit: str | None = None,
    accelerometer: Sequence[str | int] | None = None,
    accelerometer_unit: str | None = None,
    temperature: Any = None,
    topic: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    progress: bool = False,
) -> Log:
    """Read the log of an inertial sensor. Whatever is not given is guessed, or asked.

    The arguments are those of `calibrate`, for one log. For a source that is no bag,
    ``topic`` is only passed on, and ``fs`` only vouches for there being one device.

    Raises
    ------
    ValueError
        If the log is ambiguous, or is none.
    OSError
        If the file cannot be read.
    ImportError
        If its format needs an extra.
    """
    overrides = check_overrides(
        {
            "time": time,
            "gyroscope": gyroscope,
            "accelerometer": accelerometer,
            "temperature": temperature,
        },
        {
            "time": time_unit,
            "gyroscope": gyroscope_unit,
            "accelerometer": accelerometer_unit,
        },
    )
    if decimal not in (None, ".", ","):
        raise ValueError(f"{option('decimal')} takes '.' or ',', not {decimal!r}.")
    table: Table
    if isinstance(source, pd.DataFrame):
        table = FrameTable(source, "DataFrame", decimal)
    elif hasattr(source, "get_columns"):
        table = FrameTable(from_polars(source), "DataFrame", decimal)
    elif isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        kind = kind_of(path)
        if kind == "text":
            table = TextTable(path, separator, decimal, encoding, progress)
        elif kind == "parquet":
            table = ParquetTable(path, decimal)
        else:
            table, topic = read_bag(path, topic, progress)
    else:
        raise ValueError(
            f"A log is a path or a DataFrame, not {type(source).__name__}. Put arrays "
            "in a DataFrame, with names such as 'gyro_x (deg/s)'."
        )
    return assemble(table, overrides, topic, fs is not None)
