"""A DataFrame or a Parquet file as a table."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.sensors.logs.splitting import (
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


# The name under which pandas stores an index that has none.
_STORED_INDEX = "__index_level_0__"


def _series(column: Any) -> pd.Series:
    # Whole numbers with a gap would otherwise become floats, and lose nanoseconds.
    return column.to_pandas(integer_object_nulls=True)


class ParquetTable(FrameTable):
    """A Parquet file, whose columns are read one at a time."""

    def __init__(self, path: Path, decimal: str | None) -> None:
        try:
            import pyarrow
            import pyarrow.parquet
        except ImportError as error:
            raise ImportError(
                f"{path.name} is a Parquet file, which needs pyarrow: "
                'pip install "rgmwm[parquet]".'
            ) from error
        self._path, self._arrow = path, pyarrow
        head = self._load(None)
        columns = dict(zip(head.column_names, map(_series, head.columns), strict=True))
        if _STORED_INDEX in columns and numbers_the_rows(columns[_STORED_INDEX]):
            del columns[_STORED_INDEX]
        self._fields = list(columns)
        frame = pd.DataFrame(columns).rename(columns={_STORED_INDEX: UNNAMED_INDEX})
        # An evenly spaced index is stored as its ends and its step.
        self._range = pd.RangeIndex(0)
        for index in (head.schema.pandas_metadata or {}).get("index_columns", []):
            if isinstance(index, dict) and index["kind"] == "range":
                self._range = pd.RangeIndex(
                    index["start"], index["stop"], index["step"], name=index["name"]
                )
        if len(self._range) == self._rows:
            frame.index = self._range[: len(frame)]
        super().__init__(frame, path.name, decimal)

    def _load(self, field: str | None) -> Any:
        """Read one column whole, or the first rows of all, with structures opened."""
        arrow = self._arrow
        try:
            with arrow.parquet.ParquetFile(self._path) as file:
                self._rows = file.metadata.num_rows
                if field is None:
                    batches = list(islice(file.iter_batches(HEAD_ROWS), 1))
                    table = arrow.Table.from_batches(batches, file.schema_arrow)
                else:
                    table = file.read([field])
        except (arrow.ArrowException, OSError) as error:
            raise ValueError(
                f"{self._path.name} is a damaged or unfinished Parquet file ({error}). "
                "Write it again."
            ) from error
        while any(map(arrow.types.is_struct, table.schema.types)):
            table = table.flatten()
        return table

    def _whole(self, column: int) -> pd.Series:
        if column == len(self._fields):
            return pd.Series(self._range)
        field = self._fields[column]
        return _series(self._load(field).column(field))
