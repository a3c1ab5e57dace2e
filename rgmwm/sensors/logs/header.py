"""Find the names of the columns among the lines above the numbers."""

import re
from typing import NamedTuple

from rgmwm.sensors.logs.columns import candidate_sets, sensor_columns
from rgmwm.sensors.logs.dialect import COMMENT, SEPARATORS, Body
from rgmwm.sensors.logs.log import AXES
from rgmwm.sensors.logs.names import is_unit
from rgmwm.sensors.logs.numerals import MISSING, is_number
from rgmwm.sensors.logs.splitting import SPACES, split_rows, trimmed
from rgmwm.sensors.logs.wording import option

# What `ros2 topic echo --csv` prints of an Imu message, with no header.
_ROS2_ECHO = [
    "header.stamp.sec",
    "header.stamp.nanosec",
    "header.frame_id",
    *(
        name
        for vector, axes in [
            ("orientation", "xyzw"),
            ("angular_velocity", "xyz"),
            ("linear_acceleration", "xyz"),
        ]
        for name in [f"{vector}.{axis}" for axis in axes]
        + [f"{vector}_covariance{index}" for index in range(9)]
    ),
]


class Header(NamedTuple):
    """The columns' names, and the numbers of the header's line and of the body's."""

    names: list[str]
    line: int | None
    body: int


def _splits(line: str, separator: str) -> list[list[str]]:
    """Return the ways to split a header, which is often typed unlike its rows."""
    text = line[match.end() :] if (match := COMMENT.match(line)) else line
    # Between spaces, a unit in brackets belongs to the name before it.
    words = re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", text)
    splits = [
        split_rows([text], each)[0]
        for each in dict.fromkeys([separator, *SEPARATORS])
        if each != SPACES or separator == SPACES
    ]
    if separator == SPACES:
        splits += [re.split(r"\s{2,}", text.strip()), words]
    return splits


def _fits(cells: list[str], body: Body) -> bool:
    """Whether the cells may name the body's columns, one for one."""
    named = trimmed(cells)
    words = sum(
        not is_number(cell) and not MISSING.fullmatch(cell) for cell in named if cell
    )
    if len(cells) < body.filled or 2 * words < body.filled:
        return False
    # Rows may leave out a last column of remarks, but not a sensor's.
    return len(named) <= body.width or (
        0 < sensor_columns(named) == sensor_columns(named[: body.width])
    )


def _is_units(cells: list[str]) -> bool:
    return any(map(is_unit, cells)) and not any(candidate_sets(cells).values())


def _with_groups(names: list[str], above: list[str]) -> list[str]:
    """Put "Gyroscope" from the row above before each of the x, y and z under it."""
    joined, group = [], ""
    for name, over in zip(names, above + [""] * len(names), strict=False):
        group = over or group
        joined.append(f"{group} {name}" if name[:1].lower() in AXES else name or over)
    return joined if sensor_columns(joined) > sensor_columns(names) else names


def _with_units(names: list[str], units: list[str]) -> list[str]:
    units = [unit.strip("()[] ") for unit in units] + [""] * len(names)
    return [
        f"{name} ({unit})" if unit and unit != "-" else name
        for name, unit in zip(names, units, strict=False)
    ]


def _without_header(lines: list[str], separator: str, body: Body, name: str) -> Header:
    for number, line in enumerate(lines[: body.start]):
        cells = trimmed(_splits(line, separator)[0])
        if sensor_columns(cells) >= len(AXES) and not COMMENT.match(line):
            raise ValueError(
                f"The header of {name}, on line {number + 1}, has {len(cells)} names, "
                f"but its rows have {body.filled} cells. Name each column once, and if "
                "commas mark decimals, separate the cells with semicolons. If the "
                f"separator is not {SEPARATORS.get(separator, repr(separator))}, give "
                f"{option('separator')}."
            )
    if body.width == len(_ROS2_ECHO) and not is_number(body.rows[0][2]):
        return Header(list(_ROS2_ECHO), None, body.start)
    return Header([str(number) for number in range(body.width)], None, body.start)


def find_header(lines: list[str], separator: str, body: Body, name: str) -> Header:
    """Return the line that names the most sensors' columns, or else the nearest."""
    fitting = {}
    for number, line in enumerate(lines[: body.start]):
        if splits := [each for each in _splits(line, separator) if _fits(each, body)]:
            fitting[number] = min(
                splits, key=lambda s: abs(len(trimmed(s)) - body.filled)
            )
    if not fitting:
        return _without_header(lines, separator, body, name)
    headers = [number for number, cells in fitting.items() if not _is_units(cells)]
    number = max(headers or fitting, key=lambda n: (sensor_columns(fitting[n]), n))
    names, first = fitting[number], number + 1
    if number and not COMMENT.match(lines[number - 1]):
        names = _with_groups(names, _splits(lines[number - 1], separator)[0])
    for near in [*range(number + 1, body.start), *([number - 1] if number else [])]:
        cells = fitting.get(near) or _splits(lines[near], separator)[0]
        # Units that leave a column out would land on the wrong ones.
        if len(cells) >= body.filled and _is_units(cells):
            names, first = _with_units(names, cells), max(first, near + 1)
            break
    return Header(names, number, first)
