"""Dates and times of day, however they are spelled, as nanoseconds.

A cell's shape is its text with every digit made a zero. A column has few shapes, and
within one the digits stand in the same places, so NumPy can add them up.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.clocks.readings import unwrapped

_BLOCK = 2**16
_WORD = 8
# As many as a float holds.
_MOST_DECIMALS = 15
_SHAPE_OF = bytes.maketrans(b"123456789", b"0" * 9)


def equal_rows(matrix: Array) -> Iterator[Array]:
    """Yield the numbers of the rows in each group of equal rows of bytes."""
    padded = np.zeros((len(matrix), -(-matrix.shape[1] // _WORD) * _WORD), np.uint8)
    padded[:, : matrix.shape[1]] = matrix
    codes = np.zeros(len(matrix), np.int64)
    for word in padded.view(np.uint64).T:
        if np.any(word != word[0]):
            codes = pd.factorize(codes * len(matrix) + pd.factorize(word)[0])[0]
    order = np.argsort(codes, kind="stable")
    yield from np.split(order, np.cumsum(np.bincount(codes))[:-1])


def by_shape(cells: Array) -> Iterator[tuple[str, Array, Array]]:
    """Yield a shape, rows that have it and their bytes, until all rows are given."""
    for start in range(0, len(cells), _BLOCK):
        block = np.ascontiguousarray(cells[start : start + _BLOCK])
        matrix = block.view(np.uint8).reshape(len(block), -1)
        shapes = np.frombuffer(block.tobytes().translate(_SHAPE_OF), np.uint8).reshape(
            matrix.shape
        )
        for rows in equal_rows(shapes):
            # Latin-1 has a character for each byte, so places in the text are bytes'.
            shape = shapes[rows[0]].tobytes().rstrip(b"\0").decode("latin-1")
            yield shape, start + rows, matrix.take(rows, axis=0)


def number_at(matrix: Array, places: Iterable[int]) -> Array:
    """Return, for each row, the whole number whose digits are at these places."""
    total = np.zeros(len(matrix), np.uint64)
    for place in places:
        total *= np.uint64(10)
        total += matrix[:, place] - np.uint8(ord("0"))
    return total.view(np.int64)


def fraction_at(matrix: Array, start: int, end: int) -> Array:
    """Return, for each row, the fraction whose decimals are between two places."""
    places = range(start, min(end, start + _MOST_DECIMALS))
    return number_at(matrix, places) / 10 ** len(places)


_SECOND = 10**9
_HOUR = 3600 * _SECOND
_DAY = 24 * _HOUR
_DECIMALS = r"(?:[.,:](?P<decimals>\d+))?"
# With colons; with other marks or none, after a date; and Excel's minutes and seconds.
_CLOCKS = (
    re.compile(rf"(?<!\d)(?P<h>\d{{1,3}}):(?P<m>\d\d?):(?P<s>\d\d?)(?!\d){_DECIMALS}"),
    re.compile(
        r"(?:\d{8}|\d[-./]\d+[-./]\d+)[Tt _-]"
        rf"(?P<h>\d\d)[-._]?(?P<m>\d\d)[-._]?(?P<s>\d\d)(?!\d){_DECIMALS}"
    ),
    re.compile(rf"^\s*(?P<h>)(?P<m>\d\d?):(?P<s>\d\d){_DECIMALS}\s*$"),
)
CLOCK = re.compile(r"\d:\d|(?:\d{8}|\d[-./]\d+[-./]\d+)[Tt _-]\d\d[-._]?\d\d[-._]?\d\d")
_HALF_DAY = re.compile(r"(?<![a-z])([ap])\.? ?m\b\.?", re.IGNORECASE)
_MIDNIGHT = "00:00:00"


def _midnight(text: str, order: dict[str, bool]) -> int | None:
    """Return the start of a day in nanoseconds, if the text names one."""
    if days := re.match(r"\s*(-?\d{1,4}) days?\b", text):
        return int(days[1]) * _DAY
    if not re.search(r"\d", text.partition(_MIDNIGHT)[0]):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the order, which the caller settles
        try:
            return pd.to_datetime(text, utc=True, **order).as_unit("ns").value
        except (ValueError, OverflowError):
            return None


def _midnights(texts: list[str]) -> list[int | None]:
    """Read the days in the order of day, month and year that puts them closest.

    A log's days follow each other, and the wrong order puts them a month apart.
    """
    orders = [{}, {"dayfirst": True}, {"yearfirst": True}]
    if re.match(r"\s*\d\d?\.\d", texts[0]):  # no country writes month.day.year
        orders.insert(0, orders.pop(1))

    def spread(days: list[int | None]) -> tuple[int, int]:
        known = [day for day in days if day is not None]
        return -len(known), max(known, default=0) - min(known, default=0)

    return min(([_midnight(text, o) for text in texts] for o in orders), key=spread)


def read_dates(cells: Array) -> tuple[Array, Array]:
    """Return the nanoseconds that the bytes spell, and which cells are readable.

    The time of day is added up from its digits. What is left of the cells, the date
    and the zone, takes few values, and pandas reads each once.
    """
    times, readable = np.zeros(len(cells), np.int64), np.zeros(len(cells), bool)
    rows_of: dict[str, list[Array]] = defaultdict(list)
    period = _HOUR
    for shape, rows, matrix in by_shape(cells):
        match = next(filter(None, (clock.search(shape) for clock in _CLOCKS)), None)
        if match is None:
            continue
        hours, minutes, seconds = (
            number_at(matrix, range(*match.span(g))) for g in "hms"
        )
        if half := _HALF_DAY.search(shape):
            hours = hours % 12 + 12 * (half[1] in "pP")
        if match["h"]:
            period = _DAY
        times[rows] = ((hours * 60 + minutes) * 60 + seconds) * _SECOND
        fraction = fraction_at(matrix, *match.span("decimals"))
        times[rows] += np.rint(fraction * _SECOND).astype(np.int64)
        readable[rows] = True
        start, end = match.start("h"), match.end()
        matrix[:, start:end] = 0
        for same in equal_rows(matrix):
            cell = matrix[same[0]].tobytes().rstrip(b"\0")
            before, after = (
                p.decode(errors="replace") for p in (cell[:start], cell[end:])
            )
            date = re.sub(r"(?<=\d)[t_-]$", " ", before.rstrip("\0"))
            rows_of[_HALF_DAY.sub("", date + _MIDNIGHT + after)].append(rows[same])
    midnights = _midnights(list(rows_of)) if rows_of else []
    groups = [np.concatenate(each) for each in rows_of.values()]
    dated = sum(
        len(g) for g, day in zip(groups, midnights, strict=True) if day is not None
    )
    # Without dates, or with months in another language, the time of day is enough.
    if 2 * dated <= readable.sum():
        times[readable] = unwrapped(times[readable], period)
        return times, readable
    for rows, midnight in zip(groups, midnights, strict=True):
        times[rows] += midnight or 0
        readable[rows] = midnight is not None
    return times, readable
