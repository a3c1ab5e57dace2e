"""Delimited text as a table."""

import csv
import io
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from statistics import mode

import numpy as np
import pandas as pd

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
from rgmwm.sensors.logs.numerals import (
    MISSING,
    decimal_marks,
    is_number,
    to_floats,
    with_decimal_point,
)
from rgmwm.sensors.logs.splitting import MARK, Lines, split_lines, split_rows, trimmed
from rgmwm.sensors.logs.table import HEAD_ROWS, Table
from rgmwm.sensors.logs.wording import counted, option

_DAMAGED, _TEXT = "damaged", "text"


class TextTable(Table):
    """A file of delimited text, which pandas' parser reads a block at a time."""

    def __init__(
        self,
        path: Path,
        separator: str | None,
        decimal: str | None,
        encoding: str | None,
        progress: bool,
    ) -> None:
        self._file, self._progress = TextFile(path, encoding), progress
        lines = self._first_lines()
        self._separator = (
            check_separator(separator) if separator else guess_separator(lines)
        )
        self._body = find_body(lines, self._separator, path.name)
        header = find_header(lines, self._separator, self._body, path.name)
        super().__init__(path.name, header.names)
        self._skipped = header.body
        self.preamble = lines[: self._body.start]
        columns = [self._head_cells(column) for column in range(len(self.names))]
        marks = (
            [decimal] * len(columns) if decimal else decimal_marks(columns, self.name)
        )
        # The points of a date are not decimal marks, nor marks between thousands.
        numeric = [any(map(is_number, cells)) for cells in columns]
        self._decimals = [m if n else "." for m, n in zip(marks, numeric, strict=True)]
        self._decimal = mode(marks)
        self._left_out: Counter[str] = Counter()
        self._first_left_out: dict[str, int] = {}
        separated = SEPARATORS.get(self._separator, repr(self._separator))
        where = (
            "no header" if header.line is None else f"header on line {header.line + 1}"
        )
        mark = "comma" if self._decimal == "," else "point"
        self.readings.append(
            ("Text", f"{self._file.encoding}, {separated}, decimal {mark}, {where}")
        )

    def _first_lines(self) -> list[str]:
        """Return the preamble, however long within a block, and rows after it."""
        with closing(self._file.blocks()) as blocks:
            lines = next(blocks).split("\n")
        if not any(line.strip() for line in lines):
            raise ValueError(f"{self._file.path.name} is empty. Check the log's path.")
        rows = 0
        for number, line in enumerate(lines):
            rows += 2 * sum(map(str.isdigit, line)) > sum(map(str.isalnum, line))
            if rows > HEAD_ROWS:
                return lines[:number]
        return lines

    def _head_cells(self, column: int) -> list[str]:
        rows = self._body.rows
        return [row[column] if column < len(row) else "" for row in rows]

    def head(self, column: int) -> Array:
        cells = np.array([cell.encode() for cell in self._head_cells(column)], bytes)
        return with_decimal_point(cells, self._decimals[column])

    def _is_row(self, cells: list[str]) -> bool:
        """Whether no cell can have slipped into another's column."""
        widest = max(self._body.width, len(self.names))
        return self._body.filled <= len(cells) and len(trimmed(cells)) <= widest

    def _last_line(self, line: str, before: str, used: Sequence[int]) -> str:
        """Return the file's last line with a line feed, unless it may be cut."""
        *above, cells = split_rows(
            [*before.rsplit("\n", HEAD_ROWS)[1:-1], line], self._separator
        )
        last = len(cells) - 1
        column = [row[last] for row in above if len(row) > last and self._is_row(row)]
        numbers = [cell for cell in column if any(map(str.isdigit, cell))]
        whole = len(cells) >= self._body.filled and (
            last not in used or is_whole(cells[last], numbers)
        )
        if whole or COMMENT.match(line) or not any(map(str.isdigit, line)):
            return line + "\n"
        self.notes.append("Dropped the last line, which may have been cut short.")
        return ""

    def _blocks(self, used: Sequence[int]) -> Iterator[str]:
        """Yield the whole lines after the header."""
        before = ""
        for number, block in enumerate(self._file.blocks(self._progress)):
            if number == 0:
                block = block.split("\n", self._skipped)[-1]
            if not block.endswith("\n"):
                end = block.rfind("\n") + 1
                block, last = block[:end], block[end:]
                block += (
                    self._last_line(last, f"\n{before}{block}", used) if last else ""
                )
            if block:
                yield block
            before = block

    def _numbers(self, lines: Lines, columns: Sequence[int]) -> dict[int, Array]:
        # A first row that is wide enough settles the number of columns.
        top = MARK.join(["0"] * (max(columns) + 1)).encode() + b"\n"
        frame = pd.read_csv(
            io.BytesIO(top + lines.data.tobytes()),
            sep=MARK,
            header=None,
            usecols=columns,
            decimal=self._decimal,
            quoting=csv.QUOTE_NONE,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        ).iloc[1:]
        return {
            column: np.array(cells, float)
            if cells.dtype.kind in "iuf"
            else to_floats(cells, self._decimals[column])
            for column, cells in frame.items()
        }

    def _leave_out(self, why: str, line: int) -> None:
        self._left_out[why] += 1
        self._first_left_out.setdefault(why, line + 1)

    def _read_block(
        self, lines: Lines, offset: int, values: Sequence[int], clocks: Sequence[int]
    ) -> dict[int, Array]:
        cells = self._numbers(lines, values)
        empty = np.all([np.isnan(each) for each in cells.values()], axis=0)
        for column in clocks:
            cells[column] = np.array(
                with_decimal_point(lines.column(column), self._decimals[column])
            )
        starts = lines.data[lines.ends[lines.first] + 1]
        doubtful = (
            empty | (lines.widths != self._body.width) | np.isin(starts, list(b"#%/"))
        )
        kept = np.ones(len(empty), bool)
        for line in np.flatnonzero(doubtful).tolist():
            row = lines.cells(line)
            filled = [cell for cell in row if cell]
            has_numbers = any(is_number(c) or MISSING.fullmatch(c) for c in filled)
            if not filled or COMMENT.match(row[0]):
                kept[line] = False
            elif not has_numbers or (
                empty[line] and not self._begins_as_rows(filled[0])
            ):
                kept[line] = False
                self._leave_out(_TEXT, offset + line)
            elif not self._is_row(row):
                # It still stands for a sample, where only rows keep the time.
                for column, each in cells.items():
                    each[line] = b"" if column in clocks else np.nan
                self._leave_out(_DAMAGED, offset + line)
        return cells if kept.all() else {c: each[kept] for c, each in cells.items()}

    @staticmethod
    def _begins_as_rows(cell: str) -> bool:
        return cell[0].isdigit() or is_number(cell) or bool(MISSING.fullmatch(cell))

    def _note_left_out(self, rows: int) -> None:
        for why, count in self._left_out.items():
            lines = (
                f"{counted(count, 'line')}, first line {self._first_left_out[why]:,}"
            )
            if why == _TEXT:
                self.notes.append(f"Skipped text among the rows ({lines}).")
            elif 2 * count > rows:
                raise ValueError(
                    f"Most rows of {self.name} do not have the {self._body.filled} "
                    f"cells of its first ones ({lines}). Keep one layout in a file, "
                    f"or check {option('separator')}."
                )
            else:
                self.notes.append(
                    f"Left out rows with too few or too many cells ({lines})."
                )
        if self._file.truncated:
            self.notes.append("The compressed file ends early, and was read that far.")

    def read(self, values: Sequence[int], clocks: Sequence[int]) -> dict[int, Array]:
        parts: dict[int, list[Array]] = {column: [np.empty(0)] for column in values}
        parts |= {column: [np.empty(0, "S1")] for column in clocks}
        offset = self._skipped
        for block in self._blocks(list(parts)):
            lines = split_lines(block, self._separator)
            for column, cells in self._read_block(
                lines, offset, values, clocks
            ).items():
                parts[column].append(cells)
            offset += len(lines.widths)
        whole = {column: np.concatenate(parts.pop(column)) for column in list(parts)}
        self._note_left_out(len(whole[values[0]]))
        return whole
