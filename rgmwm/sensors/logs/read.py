"""Open a source of any kind as a table, and assemble its log."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from rgmwm.sensors.logs.assemble import assemble
from rgmwm.sensors.logs.bags import read_bag
from rgmwm.sensors.logs.files import kind_of
from rgmwm.sensors.logs.frames import FrameTable, from_polars
from rgmwm.sensors.logs.log import Log
from rgmwm.sensors.logs.options import check_overrides
from rgmwm.sensors.logs.parquet import ParquetTable
from rgmwm.sensors.logs.table import Table
from rgmwm.sensors.logs.text import TextTable
from rgmwm.sensors.logs.wording import option


def read_log(
    source: Any,
    *,
    time: str | int | None = None,
    time_unit: str | None = None,
    gyroscope: Sequence[str | int] | None = None,
    gyroscope_unit: str | None = None,
    accelerometer: Sequence[str | int] | None = None,
    accelerometer_unit: str | None = None,
    topic: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    progress: bool = False,
) -> Log:
    """Read the log of an inertial sensor. Whatever is not given is guessed, or asked.

    The arguments are those of `calibrate`, for one log. For a source that is no bag,
    ``topic`` is only passed on.

    Raises
    ------
    ValueError
        If the log is ambiguous, or is none.
    OSError
        If the file cannot be read.
    ImportError
        If its format needs an extra.
    """
    overrides = check_overrides(
        {"time": time, "gyroscope": gyroscope, "accelerometer": accelerometer},
        {
            "time": time_unit,
            "gyroscope": gyroscope_unit,
            "accelerometer": accelerometer_unit,
        },
    )
    if decimal not in (None, ".", ","):
        raise ValueError(f"{option('decimal')} takes '.' or ',', not {decimal!r}.")
    table: Table
    if isinstance(source, pd.DataFrame):
        table = FrameTable(source, "DataFrame", decimal)
    elif hasattr(source, "get_columns"):
        table = FrameTable(from_polars(source), "DataFrame", decimal)
    elif isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        kind = kind_of(path)
        if kind == "text":
            table = TextTable(path, separator, decimal, encoding, progress)
        elif kind == "parquet":
            table = ParquetTable(path, decimal)
        else:
            table, topic = read_bag(path, topic, progress)
    else:
        raise ValueError(
            f"A log is a path or a DataFrame, not {type(source).__name__}. Put arrays "
            "in a DataFrame, with names such as 'gyro_x (deg/s)'."
        )
    return assemble(table, overrides, topic)
