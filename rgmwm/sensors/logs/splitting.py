"""Find the cells of many lines at once, and their numbers, however they are spelled."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.sensors.logs.numerals import parse
from rgmwm.sensors.logs.table import option

MISSING = re.compile(r"[+-]?(nan|inf\w*)|#?n/?a|null|none|nat|<na>|-+", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d{3})*([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
# 1,234 is a thousand and more, or one and a bit.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# Spaces and apostrophes between thousands, and Excel's ways to keep a number as text.
_FILLER = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))|^[\s'=\"]+|[\s\"]+$")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_MINUS = "\u2212"
_ACCOUNTANTS_MINUS = re.compile(r"\(([\d.,][\d.,eE+-]*)\)|([\d.,]+(?:[eE][+-]?\d+)?)-")
_SWAP = str.maketrans(",.", ".,")


def bare(cell: str) -> str:
    """Return a cell in plain digits, with its sign first and nothing around it."""
    plain = _FILLER.sub("", unicodedata.normalize("NFKC", cell)).replace(_MINUS, "-")
    negative = _ACCOUNTANTS_MINUS.fullmatch(plain)
    return f"-{negative[1] or negative[2]}" if negative else plain


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with either decimal mark."""
    return _NUMBER.fullmatch(bare(cell)) is not None


def is_value(cell: str) -> bool:
    """Whether the cell is a number, or a word for a missing one."""
    return is_number(cell) or MISSING.fullmatch(cell) is not None


def _mark(number: str) -> str | None:
    """Return the decimal mark that one number proves."""
    marks = re.findall("[.,]", number)
    if not marks or _EITHER.fullmatch(number):
        return None
    if len(marks) > 1 and len(set(marks)) == 1:
        return "," if marks[0] == "." else "."
    return marks[-1]


def decimal_marks(columns: Iterable[Iterable[str]], name: str) -> list[str]:
    """Return each column's decimal mark: its own, or else that of the others."""
    numbers = [[bare(cell) for cell in cells if is_number(cell)] for cells in columns]
    votes = [Counter(filter(None, map(_mark, cells))) for cells in numbers]
    overall = sum(votes, Counter())
    if not overall:
        doubtful = [cell for cells in numbers for cell in cells if "," in cell]
        if doubtful:
            raise ValueError(
                f"In {name}, the comma of {doubtful[0]!r} may mark decimals or "
                f"thousands. Give the decimal mark with {option('decimal')}."
            )
        overall["."] = 1
    return [(own or overall).most_common(1)[0][0] for own in votes]


def to_floats(cells: pd.Series, decimal: str, has_decimals: bool = False) -> Array:
    """Return the numbers in a column of text, and NaN for other cells.

    ``has_decimals`` says whether some number in the rest of the column is not whole.
    """
    cells = cells.astype(object).to_numpy()
    if decimal == ",":
        swapped = [c.translate(_SWAP) if isinstance(c, str) else c for c in cells]
        cells = np.array(swapped, object)
    values = np.array(pd.to_numeric(pd.Series(cells), errors="coerce"), float)
    failed = np.flatnonzero(np.isnan(values) & pd.notna(cells))
    # Among numbers with decimals, a lone 9,812 is more likely a slip than thousands.
    has_decimals |= bool(np.any(values[np.isfinite(values)] % 1))
    mended = [bare(str(cell)) for cell in cells[failed]]
    for number, cell in enumerate(mended):
        if _GROUPED.fullmatch(cell) and not (has_decimals and _EITHER.fullmatch(cell)):
            mended[number] = cell.replace(",", "")
    values[failed] = pd.to_numeric(pd.Series(mended, dtype=object), errors="coerce")
    return values


def with_decimal_point(cells: Array, decimal: str) -> Array:
    """Return bytes with commas and points exchanged, if the comma marks decimals."""
    if decimal == ".":
        return cells
    swapped = cells.tobytes().translate(bytes.maketrans(b",.", b".,"))
    return np.frombuffer(swapped, cells.dtype)


# Stands for any run of spaces and tabs.
SPACES = " "
# ASCII's unit separator, which no cell holds, takes the place of the file's own.
MARK = "\x1f"
_NEWLINE, _QUOTE, _SPACE, _TAB = b'\n" \t'
# No stamp is longer, and a longer cell must not widen the array of all.
_LONGEST_STAMP = 64
# A row with a cell that opens a quote and closes it up to five lines on.
_CLOSED = r'[^"\n]*(?:"[^"\n]*"[^"\n]*)*'
_BROKEN_CELL = r'(?<![^,;|\t\n"])"[^"\n]*(?:\n[^"\n]*){1,5}"(?![^,;|\t\n"])'
_BROKEN_ROW = re.compile(rf"^{_CLOSED}(?:{_BROKEN_CELL}{_CLOSED})+$", re.MULTILINE)


class Lines(NamedTuple):
    """Lines with ``MARK`` between their cells, and spaces in place of quotes.

    Attributes
    ----------
    data : ndarray of uint8
    ends : ndarray of int
        The place of every mark and line feed, after a first entry of -1.
    first : ndarray of int
        For each line, the entry of ``ends`` that comes before its first cell.
    widths : ndarray of int
        Each line's number of cells.
    """

    data: Array
    ends: Array
    first: Array
    widths: Array

    def cells(self, line: int) -> list[str]:
        """Return the cells of one line, without their padding."""
        start, end = self.ends[[self.first[line], self.first[line] + self.widths[line]]]
        text = self.data[start + 1 : end].tobytes().decode(errors="replace")
        return [cell.strip() for cell in text.split(MARK)]

    def _span(self, column: int) -> tuple[Array, Array]:
        """Return where a column's cells begin and end. One that is absent is empty."""
        entries = self.first + np.minimum(column, self.widths - 1)
        ends = self.ends[entries + 1]
        return np.where(column < self.widths, self.ends[entries] + 1, ends), ends

    def first_bytes(self, column: int) -> Array:
        """Return the first byte of one cell of each line, or the byte that ends it."""
        return self.data[self._span(column)[0]]

    def are_empty(self) -> Array:
        """Return which lines hold nothing but separators."""
        return (
            self.ends[self.first + self.widths] - self.ends[self.first] == self.widths
        )

    def wipe(self, line: int) -> None:
        """Turn one line into spaces."""
        start, end = self.ends[[self.first[line], self.first[line] + self.widths[line]]]
        self.data[start + 1 : end] = _SPACE

    def numbers(self, columns: Sequence[int], decimals: Sequence[str]) -> Array:
        """Return the numbers in some columns (rows), and NaN for other cells."""
        found = np.empty((len(columns), len(self.first)))
        parse(*self, np.array(columns), np.array(list(map(ord, decimals))), found)
        for values, column, decimal in zip(found, columns, decimals, strict=True):
            if len(odd := np.flatnonzero(values == np.inf)):
                text, values[odd] = self.data.tobytes(), 0.0
                spans = zip(
                    *(own[odd].tolist() for own in self._span(column)), strict=True
                )
                # A logger's word for a missing value comes again and again.
                places, cells = pd.factorize(
                    np.array([text[a:b] for a, b in spans], object)
                )
                words = pd.Series(
                    [cell.decode(errors="replace").strip() for cell in cells]
                )
                values[odd] = to_floats(words, decimal, bool(np.any(values % 1 > 0)))[
                    places
                ]
        return found

    def column(self, column: int) -> Array:
        """Return one cell of each line, as bytes."""
        starts, ends = self._span(column)
        lengths = np.where(ends - starts > _LONGEST_STAMP, 0, ends - starts)
        width = max(1, int(lengths.max(initial=0)))
        data = self.data
        if starts[-1] + width > len(data):
            data = np.concatenate([data, np.zeros(width, np.uint8)])
        matrix = np.lib.stride_tricks.sliding_window_view(data, width)[starts]
        if lengths.min() < width:
            matrix *= np.arange(width) < lengths[:, None]
        return matrix.view(f"S{width}")[:, 0]


def _gaps(data: Array) -> Array:
    """Return where each run of blanks between two cells of a line begins."""
    blank = (data == _SPACE) | (data == _TAB)
    edges = np.flatnonzero(np.diff(blank, prepend=False))
    starts, ends = edges[0::2], edges[1::2]
    # Before the first byte comes the last, which is a line feed.
    return starts[(data[starts - 1] != _NEWLINE) & (data[ends] != _NEWLINE)]


def _odd_quotes(data: Array, places: Array) -> Array:
    """Return whether an odd number of quotes comes before each place."""
    is_quote = (data[: places[-1] + 1] == _QUOTE).view(np.uint8)
    between = np.add.reduceat(is_quote, np.append(0, places[:-1]), dtype=np.uint8)
    return np.cumsum(between, dtype=np.uint8) % 2 == 1


def join_quoted(text: str) -> str:
    """Move each line break inside a quoted cell to the end of its row."""
    if '"' not in text or "\n" not in text:
        return text
    data = np.frombuffer(text.encode(), np.uint8)
    if not _odd_quotes(data, np.flatnonzero(data == _NEWLINE)).any():
        return text
    return _BROKEN_ROW.sub(
        lambda row: row[0].replace("\n", " ") + "\n" * row[0].count("\n"), text
    )


def _quoted(data: Array, places: Array) -> Array:
    """Return which of the separators and line feeds at these places are in quotes.

    A quote ends with its line, so that a stray one cannot swallow the file.
    """
    odd = _odd_quotes(data, places)
    is_feed = data[places] == _NEWLINE
    at_end = odd[is_feed]
    at_start = np.append(False, at_end[:-1])
    line = np.cumsum(is_feed) - is_feed
    return (odd != at_start[line]) & (at_start == at_end)[line]


def split_lines(text: str, separator: str) -> Lines:
    """Split lines, of which the last too ends in a line feed."""
    data = np.frombuffer(bytearray(text, "utf-8"), np.uint8)
    is_end = data == _NEWLINE
    if separator == SPACES:
        is_end[_gaps(data)] = True
    else:
        is_end |= data == ord(separator)
    ends = np.flatnonzero(is_end)
    if '"' in text:
        ends = ends[~_quoted(data, ends)]
        data -= (data == _QUOTE) * np.uint8(_QUOTE - _SPACE)
    is_feed = data[ends] == _NEWLINE
    data[ends[~is_feed]] = ord(MARK)
    last = np.append(0, np.flatnonzero(is_feed) + 1)
    return Lines(data, np.append(-1, ends), last[:-1], np.diff(last))


def split_rows(lines: list[str], separator: str) -> list[list[str]]:
    """Return the cells of a few lines."""
    if not lines:
        return []
    split = split_lines("".join(line + "\n" for line in lines), separator)
    return [split.cells(line) for line in range(len(lines))]


def trimmed(cells: list[str]) -> list[str]:
    """Return the cells up to the last that is not empty."""
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]
