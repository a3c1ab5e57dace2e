"""A Parquet file as a table."""

from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from rgmwm.sensors.logs.frames import UNNAMED_INDEX, FrameTable, numbers_the_rows
from rgmwm.sensors.logs.table import HEAD_ROWS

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
