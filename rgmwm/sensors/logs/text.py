"""Delimited text as a table."""

from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from statistics import mode

import numpy as np

from rgmwm._typing import Array
from rgmwm.sensors.logs.dialect import (
    COMMENT,
    SEPARATORS,
    check_separator,
    find_body,
    guess_separator,
)
from rgmwm.sensors.logs.files import TextFile
from rgmwm.sensors.logs.header import find_header
from rgmwm.sensors.logs.last_line import is_whole
from rgmwm.sensors.logs.numerals import decimal_marks, is_number, with_decimal_point
from rgmwm.sensors.logs.rows import RowReader
from rgmwm.sensors.logs.splitting import join_quoted, split_lines, split_rows
from rgmwm.sensors.logs.table import HEAD_ROWS, Table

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
        # pandas' parser releases the GIL, so the next block is split meanwhile.
        with (
            closing(self._blocks(list(whole))) as blocks,
            ThreadPoolExecutor(1) as pool,
        ):
            split = (split_lines(block, self._separator) for block in blocks)
            coming = pool.submit(next, split, None)
            while lines := coming.result():
                coming = pool.submit(next, split, None)
                for column, cells in rows.read(lines, values, clocks).items():
                    whole[column] = _extended(whole[column], cells)
        self.notes += rows.notes(self.name)
        if self._file.truncated:
            self.notes.append("The compressed file ends early, and was read that far.")
        return whole
