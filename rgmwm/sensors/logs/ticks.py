"""A clock's cells as exact numbers, in a unit that may not be known yet."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.sensors.logs.dates import CLOCK, read_dates
from rgmwm.sensors.logs.numerals import to_floats
from rgmwm.sensors.logs.shapes import by_shape, fraction_at, number_at
from rgmwm.sensors.logs.table import HEAD_ROWS

BILLION = 10**9
# Between thousands may stand a comma, a space or an apostrophe, of several bytes too.
_GROUP = r"(?:[, ']|[\x80-\xff]{2,3})000"
_PLAIN = re.compile(rf"[\s'=]*\+?(0{{1,19}}|0{{1,3}}(?:{_GROUP}){{1,6}})(?:\.(0*))?\s*")


class Ticks(NamedTuple):
    """Readings of a clock. A float would round an epoch's last 256 ns away.

    Attributes
    ----------
    whole : ndarray of int
    fraction : ndarray of float
    readable : ndarray of bool
    dated : bool
        Whether the cells were dates or times, so that ``whole`` is in nanoseconds.
    """

    whole: Array
    fraction: Array
    readable: Array
    dated: bool = False

    def rows(self, kept: Array) -> "Ticks":
        if kept.all():
            return self
        return Ticks(
            self.whole[kept], self.fraction[kept], self.readable[kept], self.dated
        )

    def with_nanoseconds(self, parts: "Ticks") -> "Ticks":
        """Return seconds with the nanoseconds of another column."""
        return Ticks(self.whole, parts.whole / BILLION, self.readable & parts.readable)

    def elapsed(self) -> Array:
        """Return the readings since the first, as floats."""
        return (self.whole - self.whole[:1]) + self.fraction


def _whole_ticks(whole: Array, readable: Array, dated: bool) -> Ticks:
    return Ticks(whole, np.zeros(len(whole)), readable, dated)


def _from_floats(values: Array) -> Ticks:
    readable = np.abs(values) < 2.0**63
    values = np.where(readable, values, 0.0)
    whole = np.floor(values)
    return Ticks(whole.astype(np.int64), values - whole, readable)


def _from_numerals(cells: Array) -> Ticks:
    ticks = _whole_ticks(
        np.zeros(len(cells), np.int64), np.zeros(len(cells), bool), False
    )
    for shape, rows, matrix in by_shape(cells):
        if match := _PLAIN.fullmatch(shape):
            places = [place for place in range(*match.span(1)) if shape[place] == "0"]
            whole = number_at(matrix, places)
            ticks.whole[rows], ticks.readable[rows] = whole, whole >= 0
            ticks.fraction[rows] = fraction_at(matrix, *match.span(2))
        elif shape.strip():
            try:
                values = cells[rows].astype(float)
            except ValueError:
                text = [cell.decode(errors="replace") for cell in cells[rows]]
                values = to_floats(pd.Series(text), ".")
            for field, part in zip(ticks[:3], _from_floats(values)[:3], strict=True):
                field[rows] = part
    return ticks


def read_ticks(cells: Array) -> Ticks:
    """Read a column of numbers, dates or durations, or of bytes that spell them."""
    kind = cells.dtype.kind
    if kind in "mM":
        nanoseconds = cells.astype(f"{kind}8[ns]")
        return _whole_ticks(nanoseconds.view(np.int64), ~np.isnat(cells), True)
    if kind in "iub":
        return _whole_ticks(cells.astype(np.int64), np.ones(len(cells), bool), False)
    if kind == "f":
        return _from_floats(cells.astype(float))
    sample = [cell for cell in cells[:: 1 + len(cells) // HEAD_ROWS] if cell.strip()]
    times = sum(CLOCK.search(cell.decode("latin-1")) is not None for cell in sample)
    if 2 * times > len(sample):
        return _whole_ticks(*read_dates(cells), True)
    return _from_numerals(cells)
