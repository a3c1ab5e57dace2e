"""Find the cells of many lines at once, whatever separates and quotes them."""

from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array

# Stands for any run of spaces and tabs.
SPACES = " "
# ASCII's unit separator, which no cell holds, takes the place of the file's own.
MARK = "\x1f"
_NEWLINE, _QUOTE, _SPACE, _TAB = b'\n" \t'
# No stamp is longer, and a longer cell must not widen the array of all.
_LONGEST_STAMP = 64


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

    def column(self, column: int) -> Array:
        """Return one cell of each line, as bytes."""
        entries = self.first + np.minimum(column, self.widths - 1)
        starts = self.ends[entries] + 1
        lengths = np.where(column < self.widths, self.ends[entries + 1] - starts, 0)
        lengths[lengths > _LONGEST_STAMP] = 0
        width = max(1, int(lengths.max(initial=0)))
        padded = np.concatenate([self.data, np.zeros(width, np.uint8)])
        matrix = np.lib.stride_tricks.sliding_window_view(padded, width)[starts]
        matrix *= np.arange(width) < lengths[:, None]
        return matrix.view(f"S{width}")[:, 0]


def _gaps(data: Array) -> Array:
    """Return where each run of blanks between two cells of a line begins."""
    blank = (data == _SPACE) | (data == _TAB)
    edges = np.flatnonzero(np.diff(blank, prepend=False))
    starts, ends = edges[0::2], edges[1::2]
    # Before the first byte comes the last, which is a line feed.
    return starts[(data[starts - 1] != _NEWLINE) & (data[ends] != _NEWLINE)]


def split_lines(text: str, separator: str) -> Lines:
    """Split lines, of which the last too ends in a line feed.

    A quote ends with its line, so that a stray one cannot swallow the file.
    """
    data = np.frombuffer(bytearray(text.replace(MARK, " "), "utf-8"), np.uint8)
    is_end = data == _NEWLINE
    feeds = np.flatnonzero(is_end)
    marks = (
        _gaps(data) if separator == SPACES else np.flatnonzero(data == ord(separator))
    )
    if '"' in text:
        quotes = np.flatnonzero(data == _QUOTE)
        before_line = np.append(0, np.searchsorted(quotes, feeds))
        line = np.searchsorted(feeds, marks)
        opened = np.searchsorted(quotes, marks) - before_line[line]
        unpaired = opened == np.diff(before_line)[line]
        marks = marks[(opened % 2 == 0) | unpaired]
        data[quotes] = _SPACE
    data[marks] = ord(MARK)
    is_end[marks] = True
    ends = np.append(-1, np.flatnonzero(is_end))
    last = np.append(0, np.searchsorted(ends, feeds))
    return Lines(data, ends, last[:-1], np.diff(last))


def split_rows(lines: list[str], separator: str) -> list[list[str]]:
    """Return the cells of a few lines."""
    split = split_lines("".join(line + "\n" for line in lines), separator)
    return [split.cells(line) for line in range(len(lines))]


def trimmed(cells: list[str]) -> list[str]:
    """Return the cells up to the last that is not empty."""
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]
