"""A DataFrame as a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.sensors.logs.numerals import (
    decimal_marks,
    is_number,
    to_floats,
    with_decimal_point,
)
from rgmwm.sensors.logs.table import HEAD_ROWS, Table

UNNAMED_INDEX = "time index"
# No log has as many rows, and every epoch has as many seconds.
_EPOCH = 10**9


def numbers_the_rows(index: pd.Index | pd.Series) -> bool:
    """Whether an index without a name is no clock."""
    return index.dtype.kind in "iu" and (len(index) == 0 or index.min() < _EPOCH)


def _label(name: Any) -> str:
    """Join the levels of a column's name."""
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


class FrameTable(Table):
    """The columns of a DataFrame, and after them its index if that may be a clock."""

    def __init__(self, frame: pd.DataFrame, name: str, decimal: str | None) -> None:
        self._columns = [frame.iloc[:, number] for number in range(frame.shape[1])]
        self._decimal = decimal
        names = [_label(each) for each in frame.columns]
        for level, label in enumerate(frame.index.names):
            index = frame.index.get_level_values(level)
            if label is not None or not numbers_the_rows(index):
                self._columns.append(pd.Series(index))
                names.append(UNNAMED_INDEX if label is None else _label(label))
        super().__init__(name, names)

    def _decimal_of(self, cells: pd.Series) -> str:
        head = [str(cell) for cell in cells.iloc[:HEAD_ROWS]]
        if not any(map(is_number, head)):
            return "."
        return self._decimal or decimal_marks([head], self.name)[0]

    def _values(self, cells: pd.Series) -> Array:
        if cells.dtype.kind in "iuf":
            return np.array(cells.to_numpy(float, na_value=np.nan), order="C")
        return to_floats(cells, self._decimal_of(cells))

    def _clock(self, cells: pd.Series) -> Array:
        kind = cells.dtype.kind
        if kind == "M":
            return (
                pd.DatetimeIndex(pd.to_datetime(cells, utc=True))
                .tz_localize(None)
                .values
            )
        if kind == "m":
            return pd.TimedeltaIndex(cells).values
        if kind == "f":
            return cells.to_numpy(float, na_value=np.nan)
        if kind in "iu" and not cells.hasnans:
            return cells.to_numpy(np.int64)
        text = np.array([str(cell).encode() for cell in cells.astype(object)], bytes)
        return with_decimal_point(text, self._decimal_of(cells))

    def _whole(self, column: int) -> pd.Series:
        return self._columns[column]

    def head(self, column: int) -> Array:
        return self._clock(self._columns[column].iloc[:HEAD_ROWS])

    def read(self, values: Sequence[int], clocks: Sequence[int]) -> dict[int, Array]:
        cells = {column: self._values(self._whole(column)) for column in values}
        return cells | {column: self._clock(self._whole(column)) for column in clocks}


def from_polars(frame: Any) -> pd.DataFrame:
    """Return a polars DataFrame as pandas', without pyarrow."""
    columns = {}
    for series in frame.get_columns():
        # NumPy would make floats of whole numbers with a gap, and round the stamps.
        exact = series.dtype.is_integer() and series.null_count()
        cells = series.to_list() if exact or series.dtype.is_nested() else None
        columns[series.name] = (
            series.to_numpy() if cells is None else pd.Series(cells, dtype=object)
        )
    return pd.DataFrame(columns, copy=False)
