"""Delimited text as a table."""

import re
from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path
from statistics import mode
from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.sensors.logs.dialect import (
    COMMENT,
    SEPARATORS,
    Body,
    check_separator,
    find_body,
    find_header,
    guess_separator,
)
from rgmwm.sensors.logs.files import TextFile
from rgmwm.sensors.logs.splitting import (
    Lines,
    decimal_marks,
    is_number,
    is_value,
    join_quoted,
    split_lines,
    split_rows,
    trimmed,
    with_decimal_point,
)
from rgmwm.sensors.logs.table import HEAD_ROWS, Table, counted, option
from rgmwm.streaming.passes import keep_freed_memory, on_threads

_DAMAGED, _TEXT = "damaged", "text"
_BEGINS_NUMBER, _BEGINS_COMMENT = np.zeros((2, 256), bool)
_BEGINS_COMMENT[list(b"#%/")] = True
_BEGINS_NUMBER[list(b"0123456789+-., \t")] = True


class Part(NamedTuple):
    """Some lines' columns, which lines those are of, and why others are left out."""

    cells: dict[int, Array]
    kept: Array
    reasons: dict[int, str]


class RowReader:
    """Reads the lines after a header in turn, and counts those that it leaves out.

    Parameters
    ----------
    body : Body
    decimals : sequence of str
        The decimal mark of each column that has a name.
    offset : int
        The number of lines before the first.
    """

    def __init__(self, body: Body, decimals: Sequence[str], offset: int) -> None:
        self._body, self._decimals, self._offset = body, decimals, offset
        self._widest = max(body.width, len(decimals))
        self._left_out: Counter[str] = Counter()
        self._first_left_out: dict[str, int] = {}
        self._kept = 0

    def _is_aligned(self, cells: list[str]) -> bool:
        """Whether no cell can have slipped into another's column."""
        filled = len(trimmed(cells))
        return len(cells) == self._body.width or (
            self._body.filled <= filled <= self._widest
        )

    def _doubtful(self, lines: Lines, column: int) -> Array:
        """Return which lines need a look: all but those that are plainly rows."""
        last_filled = lines.data[lines.ends[lines.first + lines.widths] - 1] > ord(" ")
        within = (self._body.filled <= lines.widths) & (lines.widths <= self._widest)
        aligned = (lines.widths == self._body.width) | (within & last_filled)
        commented = _BEGINS_COMMENT[lines.first_bytes(0)]
        return ~aligned | commented | ~_BEGINS_NUMBER[lines.first_bytes(column)]

    def _sift(self, lines: Lines, column: int) -> tuple[Array, dict[int, str]]:
        """Return which lines stand for samples, and why any are left out and wiped."""
        kept, reasons = ~lines.are_empty(), {}
        for line in np.flatnonzero(kept & self._doubtful(lines, column)).tolist():
            cells = lines.cells(line)
            filled = [cell for cell in cells if cell]
            values = sum(map(is_value, filled))
            if not filled or COMMENT.match(cells[0]):
                kept[line] = False
            elif not values or (
                2 * values <= len(filled) and not filled[0][0].isdigit()
            ):
                kept[line] = False
                reasons[line] = _TEXT
            elif not self._is_aligned(cells):
                # It is kept as a lost sample, for where only rows keep the time.
                reasons[line] = _DAMAGED
            else:
                continue
            lines.wipe(line)
        return kept, reasons

    def read(self, lines: Lines, values: Sequence[int], clocks: Sequence[int]) -> Part:
        """Return some lines' columns, as ``Table.read`` does, on any thread."""
        kept, reasons = self._sift(lines, min(values))
        numbers = lines.numbers(values, [self._decimals[column] for column in values])
        cells = dict(zip(values, numbers, strict=True))
        for column in clocks:
            cells[column] = with_decimal_point(
                lines.column(column), self._decimals[column]
            )
        if not kept.all():
            cells = {column: each[kept] for column, each in cells.items()}
        return Part(cells, kept, reasons)

    def count(self, part: Part) -> None:
        """Take note of the next lines."""
        for line, why in part.reasons.items():
            self._left_out[why] += 1
            self._first_left_out.setdefault(why, self._offset + line + 1)
        self._offset += len(part.kept)
        self._kept += int(part.kept.sum())

    def notes(self, name: str) -> list[str]:
        """Say what was left out, or refuse the file if that is most of it."""
        notes = []
        for why, count in self._left_out.items():
            lines = f"{counted(count, 'line')}, from line {self._first_left_out[why]:,}"
            if why == _TEXT:
                notes.append(f"Skipped text among the rows ({lines}).")
            elif 2 * count <= self._kept:
                notes.append(f"Left out rows with too few or too many cells ({lines}).")
            else:
                raise ValueError(
                    f"Most rows of {name} do not have the {self._body.filled} cells of "
                    f"its first ones ({lines}). Keep one layout in a file, or check "
                    f"{option('separator')}."
                )
        return notes


# A float holds no more, so a cut after this many digits loses nothing.
_FULL_DIGITS = 15


def _ending(cell: str) -> str:
    """Return the shape of what follows the decimal mark, or of all if there is none."""
    return re.sub(r"\d", "0", re.sub(r"^[+-]?(\d*(?=[.,]))?", "", cell)).replace(
        "-", "+"
    )


def is_whole(cell: str, above: Sequence[str]) -> bool:
    """Whether the cells above a column's last one show that it cannot be cut."""
    endings = {_ending(each) for each in above if each}
    ending = _ending(cell)
    if not endings or any(e != ending and e.startswith(ending) for e in endings):
        # A longer cell begins this way, so this one is whole only if it is exact.
        digits = re.sub(r"\D", "", cell).lstrip("0")
        exponents = any("e" in each.lower() for each in endings)
        return len(digits) >= _FULL_DIGITS and ending[:1] in ".," and not exponents
    return ending in endings


# Room for a long preamble, and for empty lines between the rows.
_HEAD_LINES = 10 * HEAD_ROWS


def _first_lines(file: TextFile) -> list[str]:
    """Return the preamble and the first rows."""
    with closing(file.blocks()) as blocks:
        text = join_quoted(next(blocks))
    if not text.strip():
        raise ValueError(f"{file.path.name} is empty. Check the log's path.")
    lines = text.split("\n", _HEAD_LINES)[:_HEAD_LINES]
    rows = 0
    for number, line in enumerate(lines):
        rows += 2 * sum(map(str.isdigit, line)) > sum(map(str.isalnum, line))
        if rows > HEAD_ROWS:
            return lines[:number]
    return lines


def _extended(whole: Array, part: Array) -> Array:
    """Append in place, since joining the parts at the end would double the memory."""
    if part.itemsize > whole.itemsize:
        whole = whole.astype(part.dtype)
    start = len(whole)
    whole.resize(start + len(part), refcheck=False)
    whole[start:] = part
    return whole


class TextTable(Table):
    """A file of delimited text, which is read a block at a time."""

    def __init__(
        self,
        path: Path,
        separator: str | None,
        decimal: str | None,
        encoding: str | None,
        progress: bool,
    ) -> None:
        self._file, self._progress = TextFile(path, encoding), progress
        lines = _first_lines(self._file)
        separator = check_separator(separator) if separator else guess_separator(lines)
        self._separator = separator
        self._body = find_body(lines, separator, path.name)
        header = find_header(lines, separator, self._body, path.name)
        super().__init__(path.name, header.names)
        self._skipped = header.body
        self.preamble = lines[: self._body.start]
        if self._body.strays:
            self.notes.append("Skipped rows of numbers above the header.")

        columns = [self._head_cells(column) for column in range(len(self.names))]
        marks = (
            [decimal] * len(columns) if decimal else decimal_marks(columns, self.name)
        )
        # The points of a date are neither decimal marks nor marks between thousands.
        dated = [any(cells) and not any(map(is_number, cells)) for cells in columns]
        self._decimals = ["." if d else m for m, d in zip(marks, dated, strict=True)]

        separated = SEPARATORS.get(separator, repr(separator))
        mark = "comma" if mode(marks) == "," else "point"
        top = (
            "no header" if header.line is None else f"header on line {header.line + 1}"
        )
        self.readings.append(
            ("Text", f"{self._file.encoding}, {separated}, decimal {mark}, {top}")
        )

    def _head_cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self._body.rows]

    def head(self, column: int) -> Array:
        cells = np.array([cell.encode() for cell in self._head_cells(column)], bytes)
        return with_decimal_point(cells, self._decimals[column])

    def _last_line(self, line: str, before: str, used: Sequence[int]) -> str:
        """Return the file's last line with a line feed, unless it may be cut."""
        lines = [*f"\n{before}".rsplit("\n", HEAD_ROWS)[1:-1], line]
        *above, cells = split_rows(lines, self._separator)
        last = len(cells) - 1
        column = [row[last] for row in above if len(row) == len(cells)]
        numbers = [cell for cell in column if cell[-1:].isdigit() or is_number(cell)]
        padded = bool(cells[last]) and line[-1].isspace()
        if len(cells) >= self._body.filled and (
            last not in used or padded or is_whole(cells[last], numbers)
        ):
            return line + "\n"
        if line.strip() and not COMMENT.match(line):
            self.notes.append("Dropped the last line, which may have been cut short.")
        return ""

    def _blocks(self, used: Sequence[int]) -> Generator[str, None, None]:
        """Yield the whole lines after the header."""
        before = ""
        for number, block in enumerate(self._file.blocks(self._progress)):
            block = join_quoted(block)
            if number == 0:
                block = block.split("\n", self._skipped)[-1]
            end = block.rfind("\n") + 1
            if last := block[end:]:
                block = block[:end] + self._last_line(last, before + block[:end], used)
            if block:
                yield block
            before = block

    def read(self, values: Sequence[int], clocks: Sequence[int]) -> dict[int, Array]:
        whole: dict[int, Array] = {column: np.empty(0) for column in values}
        whole |= {column: np.empty(0, "S1") for column in clocks}
        rows = RowReader(self._body, self._decimals, self._skipped)
        keep_freed_memory()

        def read(block: str) -> Part:
            return rows.read(split_lines(block, self._separator), values, clocks)

        with closing(self._blocks(list(whole))) as blocks:
            for part in on_threads(read, blocks):
                rows.count(part)
                for column, cells in part.cells.items():
                    whole[column] = _extended(whole[column], cells)
        self.notes += rows.notes(self.name)
        if self._file.truncated:
            self.notes.append("The compressed file ends early, and was read that far.")
        return whole
