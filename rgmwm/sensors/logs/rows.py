"""Read a block of lines with pandas' parser, and keep those that are rows."""

import csv
import io
from collections import Counter
from collections.abc import Sequence
from statistics import mode

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.sensors.logs.dialect import COMMENT, Body
from rgmwm.sensors.logs.numerals import (
    MISSING,
    is_number,
    to_floats,
    with_decimal_point,
)
from rgmwm.sensors.logs.splitting import MARK, Lines, trimmed
from rgmwm.sensors.logs.wording import counted, option

_DAMAGED, _TEXT = "damaged", "text"
_BEGINS_NUMBER = np.zeros(256, bool)
_BEGINS_NUMBER[list(b"0123456789+-., \t")] = True


def _is_value(cell: str) -> bool:
    return is_number(cell) or MISSING.fullmatch(cell) is not None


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
        commented = np.isin(lines.first_bytes(0), list(b"#%/"))
        return ~aligned | commented | ~_BEGINS_NUMBER[lines.first_bytes(column)]

    def _leave_out(self, why: str, line: int) -> None:
        self._left_out[why] += 1
        self._first_left_out.setdefault(why, self._offset + line + 1)

    def _sift(self, lines: Lines, column: int) -> Array:
        """Return which lines stand for samples, and wipe all that cannot be trusted.

        One word in a column would make pandas read the whole of it as text.
        """
        kept = ~lines.are_empty()
        for line in np.flatnonzero(kept & self._doubtful(lines, column)).tolist():
            cells = lines.cells(line)
            filled = [cell for cell in cells if cell]
            values = sum(map(_is_value, filled))
            if not filled or COMMENT.match(cells[0]):
                kept[line] = False
            elif not values or (
                2 * values <= len(filled) and not filled[0][0].isdigit()
            ):
                kept[line] = False
                self._leave_out(_TEXT, line)
            elif not self._is_aligned(cells):
                # It is kept as a lost sample, for where only rows keep the time.
                self._leave_out(_DAMAGED, line)
            else:
                continue
            lines.wipe(line)
        return kept

    def _numbers(self, lines: Lines, columns: Sequence[int]) -> dict[int, Array]:
        # A first row that is wide enough settles the number of columns.
        top = MARK.join(["0"] * (max(columns) + 1)).encode() + b"\n"
        frame = pd.read_csv(
            io.BytesIO(top + lines.data.data),
            sep=MARK,
            header=None,
            usecols=columns,
            decimal=mode(self._decimals[column] for column in columns),
            quoting=csv.QUOTE_NONE,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
        return {
            column: cells.to_numpy(float)[1:]
            if cells.dtype.kind in "iuf"
            else to_floats(cells, self._decimals[column])[1:]
            for column, cells in frame.items()
        }

    def read(
        self, lines: Lines, values: Sequence[int], clocks: Sequence[int]
    ) -> dict[int, Array]:
        """Return the next lines' columns, as ``Table.read`` does."""
        kept = self._sift(lines, min(values))
        cells = self._numbers(lines, values)
        for column in clocks:
            cells[column] = with_decimal_point(
                lines.column(column), self._decimals[column]
            )
        self._offset += len(kept)
        self._kept += int(kept.sum())
        return cells if kept.all() else {c: each[kept] for c, each in cells.items()}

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
