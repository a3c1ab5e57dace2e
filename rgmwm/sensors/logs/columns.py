"""Choose the columns of each sensor, and of its temperature."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence

from rgmwm.sensors.logs.names import (
    channel_of,
    is_temperature,
    parse_name,
    sensor_named,
    squashed,
)
from rgmwm.sensors.logs.table import AXES, SENSORS, Overrides, Table, offered, option
from rgmwm.sensors.units import fold

# From an axis to the number of its column.
ColumnSet = dict[str, int]


def locate(table: Table, wanted: str, keyword: str) -> int:
    """Return the number of the column that the caller named or numbered."""
    loose = (squashed, lambda name: parse_name(name).words)
    for spell in (str, *loose) if any(map(str.isalpha, wanted)) else (str,):
        target = spell(wanted)
        found = [n for n, name in enumerate(table.names) if spell(name) == target]
        if len(found) == 1:
            return found[0]
        if len(found) > 1:
            raise ValueError(
                f"{table.name} has {len(found)} columns named {wanted!r}. Give "
                f"{option(keyword)} the number of one: {' or '.join(map(str, found))}."
            )
    if wanted.isdecimal() and int(wanted) < len(table.names):
        return int(wanted)
    raise ValueError(
        f"{table.name} has no column {wanted!r}. Give {option(keyword)} names from "
        f"{offered(table.names)}, or numbers from 0 to {len(table.names) - 1}."
    )


def _given_set(table: Table, sensor: str, wanted: Sequence[str]) -> ColumnSet:
    columns = [locate(table, name, sensor) for name in wanted]
    channels = [channel_of(parse_name(table.names[column])) for column in columns]
    own = [channel.axis for channel in channels if channel and channel.axis in AXES]
    # A lone gyro_z is still z.
    keep_own = len(set(own)) == len(columns) < len(AXES)
    return dict(sorted(zip(own if keep_own else AXES, columns, strict=False)))


def _lettered(found: ColumnSet) -> ColumnSet:
    """Turn indices into axes. Fewer than three may as well number the sensors."""
    axes = "".join(sorted(found))
    if axes in ("012", "123"):
        return dict(zip(AXES, (found[digit] for digit in axes), strict=True))
    return {axis: found[axis] for axis in AXES if axis in found}


def candidate_sets(names: Sequence[str]) -> dict[str | None, list[ColumnSet]]:
    """Return the sets of columns that may be each sensor's. Bare axes are None's."""
    families: dict[tuple[str | None, str], list[ColumnSet]] = defaultdict(list)
    for column, name in enumerate(names):
        if channel := channel_of(parse_name(name)):
            family = families[channel.sensor, channel.stem]
            if all(channel.axis in each for each in family):
                family.append({})
            lacking = next(each for each in family if channel.axis not in each)
            lacking[channel.axis] = column
    sets: dict[str | None, list[ColumnSet]] = defaultdict(list)
    for (sensor, _), family in families.items():
        sets[sensor] += [each for each in map(_lettered, family) if each]
    return sets


def sensor_columns(names: Sequence[str]) -> int:
    """Return how many of the names are those of a sensor's axes."""
    sets = candidate_sets(names)
    return sum(len(each) for sensor in sets if sensor for each in sets[sensor])


def describe(table: Table, columns: ColumnSet) -> str:
    """Name a set of columns for the report."""
    names = [table.names[column] for column in columns.values()]
    stem = names[0].removesuffix("[0]")
    if names == [f"{stem}[{index}]" for index in range(len(AXES))]:
        return f"{stem}[0..2]"
    return ("columns " if all(map(str.isdecimal, names)) else "") + ", ".join(names)


def _only_set(table: Table, sensor: str, sets: list[ColumnSet]) -> ColumnSet:
    # A lone yaw rate does not compete with three axes.
    sets = [each for each in sets if len(each) > 1] or sets
    if len(sets) > 1:
        choices = "; ".join(
            f"{describe(table, each)} (numbers {' '.join(map(str, each.values()))})"
            for each in sets
        )
        raise ValueError(
            f"{table.name} has {len(sets)} sets of {sensor} columns: {choices}. "
            f"Choose one with {option(sensor)}."
        )
    return sets[0] if sets else {}


def choose_sensors(table: Table, overrides: Overrides) -> dict[str, ColumnSet]:
    """Return the columns of each sensor that the log holds."""
    chosen = {
        sensor: _given_set(table, sensor, overrides.columns[sensor])
        for sensor in SENSORS
        if sensor in overrides.columns
    }
    taken = [column for each in chosen.values() for column in each.values()]
    if twice := [table.names[column] for column in taken if taken.count(column) > 1]:
        raise ValueError(
            f"The column {twice[0]!r} is given twice. Give {option('gyroscope')} and "
            f"{option('accelerometer')} a different column for each axis."
        )
    candidates = candidate_sets(table.names)
    # Phones write a file for each sensor, and name the sensor only there.
    if by_file := sensor_named(fold(table.name)):
        candidates[by_file] = candidates[by_file] or candidates[None]
    for sensor in SENSORS:
        if sensor not in chosen:
            free = [s for s in candidates[sensor] if not set(s.values()) & set(taken)]
            chosen[sensor] = _only_set(table, sensor, free)
    if not any(chosen.values()):
        numbered = all(map(str.isdecimal, table.names))
        found = (
            f"It has no header, so its columns are numbered 0 to {len(table.names) - 1}"
            if numbered
            else f"Its columns are {offered(table.names)}"
        )
        raise ValueError(
            f"Found no gyroscope or accelerometer to read in {table.name}. {found}. "
            f"Give a sensor's, in the order x, y, z, with {option('gyroscope')} or "
            f"{option('accelerometer')}."
        )
    return {sensor: chosen[sensor] for sensor in SENSORS if chosen[sensor]}


def choose_temperature(
    table: Table, overrides: Overrides, taken: Collection[int | None]
) -> int | None:
    """Return the column of the sensor's temperature, before that of anything else."""
    if "temperature" in overrides.columns:
        wanted = overrides.columns["temperature"]
        column = locate(table, wanted[0], "temperature") if wanted else None
        if column is not None and column in taken:
            raise ValueError(
                f"The column {table.names[column]!r} is a sensor's or a clock's. Give "
                f"{option('temperature')} another."
            )
        return column
    ranked = [
        (bool(re.search("baro|mag|cpu|batt|board|amb|air|room", fold(name))), column)
        for column, name in enumerate(table.names)
        if column not in taken and (is_temperature(name) or name.strip() == "T")
    ]
    return min(ranked)[1] if ranked else None
