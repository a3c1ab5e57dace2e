"""Find a text file's separator, and where its rows of numbers begin."""

import re
from statistics import median_high, mode
from typing import NamedTuple

from rgmwm.sensors.logs.columns import sensor_columns
from rgmwm.sensors.logs.dates import CLOCK
from rgmwm.sensors.logs.log import AXES
from rgmwm.sensors.logs.numerals import is_number
from rgmwm.sensors.logs.splitting import SPACES, split_rows, trimmed
from rgmwm.sensors.logs.wording import option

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
