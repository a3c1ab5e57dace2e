"""Find a text file's separator, its rows of numbers, and the names above them."""

import re
from statistics import median_high, mode
from typing import NamedTuple

from rgmwm.sensors.logs.columns import candidate_sets, sensor_columns
from rgmwm.sensors.logs.dates import CLOCK
from rgmwm.sensors.logs.names import is_unit
from rgmwm.sensors.logs.splitting import (
    SPACES,
    is_number,
    is_value,
    split_rows,
    trimmed,
)
from rgmwm.sensors.logs.table import AXES, option

# A comma or a space may be part of a cell, so they come last.
SEPARATORS = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    ",": "commas",
    SPACES: "spaces",
}
_SPELLED = {
    "\\t": "\t",
    "tab": "\t",
    "comma": ",",
    "semicolon": ";",
    "space": SPACES,
    "whitespace": SPACES,
    "\\s+": SPACES,
}
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)+\s*")
# Splitting at spaces finds a few more digits, in labels. A separator that
# finds this share of the most is as good.
_AS_GOOD = 0.7
_TRIED_LINES = 60


class Body(NamedTuple):
    """The first rows of numbers.

    Attributes
    ----------
    start : int
        The number of the first one's line, from 0.
    rows : list of list of str
    width : int
        The usual number of cells, with empty ones at the end.
    filled : int
        The usual number without those.
    strays : bool
        Whether rows of numbers above the header were passed over.
    """

    start: int
    rows: list[list[str]]
    width: int
    filled: int
    strays: bool


def check_separator(given: str) -> str:
    """Return the character that the caller means."""
    separator = _SPELLED.get(str(given).lower(), str(given))
    if (
        len(separator) != 1
        or not separator.isascii()
        or re.match(r'[\w\n\r".+-]', separator)
    ):
        raise ValueError(
            f"{option('separator')} takes one character such as ',' or ';', or "
            f"'tab' or 'space', not {given!r}."
        )
    return separator


def guess_separator(lines: list[str]) -> str:
    """Return the separator that leaves the most digits in numbers and times."""
    numeric = [x for x in lines if re.search(r"\d", x) and not COMMENT.match(x)]
    tried = numeric[-_TRIED_LINES:]
    digits = {}
    for separator in SEPARATORS:
        rows = [row for row in split_rows(tried, separator) if len(row) > 1]
        cells = [
            cell
            for row in rows
            for cell in row
            if is_number(cell) or CLOCK.search(cell)
        ]
        digits[separator] = len(re.findall(r"\d", "".join(cells)))
    return next(s for s in SEPARATORS if digits[s] >= _AS_GOOD * max(digits.values()))


def _numbers_the_columns(row: list[str]) -> bool:
    """Whether the row is the header that pandas gives to columns without names."""
    cells = row[1:] if row[0] == "" else row
    return len(cells) > 2 and cells == [str(n) for n in range(len(cells))]


def find_body(lines: list[str], separator: str, name: str) -> Body:
    """Return the lines that have over half the usual count of numbers."""
    rows = split_rows(lines, separator)
    counts = [
        0 if COMMENT.match(line) else sum(map(is_number, row))
        for line, row in zip(lines, rows, strict=True)
    ]
    if not any(counts):
        raise ValueError(
            f"{name} has no rows of plain numbers. If it seems to, give "
            f"{option('separator')} or {option('encoding')}."
        )
    usual = median_high(count for count in counts if count)
    found = [number for number, count in enumerate(counts) if 2 * count > usual]
    if len(found) > 1 and _numbers_the_columns(rows[found[0]]):
        del found[0]
    # Settings may form a table of their own, and a capture may begin with old rows.
    words = (
        n for n in range(found[-1]) if not counts[n] and not COMMENT.match(lines[n])
    )
    header = next((n for n in words if sensor_columns(rows[n]) >= len(AXES)), 0)
    named_above = any(sensor_columns(row) for row in rows[: min(header, found[0])])
    below = found if named_above else [number for number in found if number >= header]
    kept = [rows[number] for number in below]
    width = mode(map(len, kept))
    filled = mode(len(trimmed(row)) for row in kept)
    return Body(below[0], kept, width, filled, below != found)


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
    words = sum(not is_value(cell) for cell in named if cell)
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
