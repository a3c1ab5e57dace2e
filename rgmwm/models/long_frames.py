"""Forecast each series of a long table."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._checks import check_alpha, check_integer
from rgmwm._parallel import Outcome, attempt, check_execution, run_tasks
from rgmwm.clocks.indexes import as_time, is_time
from rgmwm.display.tables import quoted
from rgmwm.models.automatic import Forecast, Forecaster
from rgmwm.models.forecasting import MAX_STEPS
from rgmwm.models.many import warn_of
from rgmwm.processes.base import Process

_NUMBERS, _WORDS = ["mean", "lower", "upper"], ["process", "error"]


def _from_polars(column: Any) -> pd.Series:
    if column.dtype.is_integer() and column.null_count():
        # NumPy would round them to floats.
        return pd.Series(
            column.to_list(),
            dtype="Int64" if column.dtype.is_signed_integer() else "UInt64",
        )
    values = pd.Series(column.to_numpy())
    zone = getattr(column.dtype, "time_zone", None)
    return values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values


def _to_polars(table: pd.DataFrame, like: Any) -> Any:
    """Return a table as polars' own, with ids and dates typed as in ``like``."""
    import polars

    columns = []
    for name, column in table.items():
        kind = like[name].dtype if name in table.columns[:2] else None
        if column.dtype.kind == "M":
            zone = getattr(kind, "time_zone", None)
            stamps = column.dt.tz_convert(None) if column.dt.tz else column
            own = polars.Series(name, stamps.dt.as_unit("us").to_numpy())
            own = (
                own.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
                if zone
                else own
            )
            columns.append(own.cast(kind) if kind and kind.is_temporal() else own)
        else:
            values = column.astype(object).where(column.notna(), None).tolist()
            columns.append(polars.Series(name, values, kind, strict=False))
    return polars.DataFrame(columns)


def _dates(column: pd.Series) -> pd.Index:
    """Return the times in a column, which may be written as text."""
    index = pd.Index(column)
    if index.dtype.name == "category":
        index = pd.Index(np.asarray(index))
    if index.dtype.kind not in "iuf" and not is_time(index := as_time(index)):
        try:
            return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        except (TypeError, ValueError):
            raise ValueError(
                f"The column {column.name!r} must hold dates or numbers. Convert it, "
                "as with pd.to_datetime."
            ) from None
    return index


def _forecast(
    forecaster: Forecaster, values: pd.Series, dates: pd.Series, *arguments: Any
) -> Forecast:
    try:
        index = _dates(dates)
        if index.hasnans or index.has_duplicates:
            what = "is missing" if index.hasnans else "comes more than once"
            raise ValueError(f"A date {what} in {dates.name!r}. Keep one row for each.")
        series = values.set_axis(index).sort_index().infer_objects()
        if series.count() < 3:
            raise ValueError(
                f"It has {series.count()} value(s), and a forecast needs 3."
            )
        found = forecaster.forecast(series, *arguments)
        if found.labels is None:
            raise ValueError(
                f"The numbers in {dates.name!r} have no regular step. If they stand "
                "for dates, convert them with pd.to_datetime."
            )
        return found
    except Exception as error:
        # Nothing in one series may stop the others.
        raise ValueError(str(error) or type(error).__name__) from error


def _read(frame: Any, names: list[Any]) -> pd.DataFrame:
    """Return the columns of the ids, the dates and the values."""
    is_polars = hasattr(type(frame), "get_columns")
    if not (is_polars or isinstance(frame, pd.DataFrame)):
        raise TypeError(
            f"frame must be a pandas or polars DataFrame, not {type(frame).__name__}."
        )
    if not is_polars:
        levels = [n for n in names if n in frame.index.names and n not in frame]
        frame = frame.reset_index(levels) if levels else frame
    columns = list(frame.columns)
    if lacking := [name for name in names if columns.count(name) != 1]:
        raise ValueError(
            f"frame must have one column named {quoted(lacking)}, but has "
            f"{quoted(columns)}. Name yours with id_col, time_col and target_col."
        )
    if len({*names[:2], *_NUMBERS, *_WORDS}) < 7 or names[2] in names[:2]:
        raise ValueError(
            "id_col, time_col and target_col must differ, and the first two must be "
            f"none of {quoted(_NUMBERS + _WORDS)}. Rename the column."
        )
    if len(frame) == 0:
        raise ValueError("frame has no rows.")
    if is_polars:
        return pd.DataFrame({name: _from_polars(frame[name]) for name in names})
    return frame[names].reset_index(drop=True)


def _table(
    outcomes: list[Outcome[Forecast]], ids: pd.Index, times: pd.Series
) -> pd.DataFrame:
    """Return a row for each step, and one for each series that failed."""
    found = [got.value for got in outcomes]
    counts = [len(own.labels) if own else 1 for own in found]
    labels = [own.labels for own in found if own] or [pd.Index(times[:0])]
    is_done = np.repeat([own is not None for own in found], counts)
    dates = pd.Series(labels[0].append(labels[1:]), np.flatnonzero(is_done))
    if dates.dtype.kind in "iu" and not is_done.all():
        dates = dates.astype("Int64")
    table = pd.DataFrame({ids.name: ids.repeat(counts)})
    table[times.name] = dates.reindex(table.index)
    table[_NUMBERS] = np.vstack([own.numbers if own else [np.nan] * 3 for own in found])
    table["process"] = np.repeat([own.name if own else "" for own in found], counts)
    table["error"] = np.repeat([got.error for got in outcomes], counts)
    return table


def forecast_many(
    frame: Any,
    steps: int,
    process: Process | None = None,
    *,
    id_col: Any = "unique_id",
    time_col: Any = "ds",
    target_col: Any = "y",
    alpha: float = 0.05,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    **options: Any,
) -> Any:
    """Forecast each series of a long frame, from its own last date.

    Parameters
    ----------
    frame : pandas or polars DataFrame
        A row for each series and date, in any order. The series may differ in length,
        and have gaps. Other columns are ignored.
    steps : int
    process : Process, optional
        By default `auto` chooses for each series.
    id_col, time_col, target_col : str, optional
        The columns with the series' names, the dates or times, and the values.
    alpha : float, default 0.05
    n_jobs, progress : optional
        As in `GMWM.fit`. The series are what is shared among the workers.
    **options
        Those of `auto`, or with a process, those of `GMWM` and its ``fit``. ``exog``
        is not among them.

    Returns
    -------
    DataFrame
        Of the same library, by series and date: ``id_col``, ``time_col``, ``mean``,
        ``lower``, ``upper``, ``process`` and ``error``. The ``mean`` of a process "in
        logs" is a median, and that of a place in the season which was never observed
        is NaN. A series that failed has one row, with the reason under
        ``error``, which is otherwise empty.

    Warns
    -----
    DataWarning
        If any series failed. A warning about the data names its series.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"unique_id": "a", "ds": range(2020, 2025), "y": 7.0})
    >>> forecast_many(frame, 2)[["unique_id", "ds", "mean", "process"]]
      unique_id    ds  mean process
    0         a  2025   7.0    WN()
    1         a  2026   7.0    WN()
    """
    check_execution(n_jobs, progress)
    steps, alpha = check_integer(steps, "steps", 1, MAX_STEPS), check_alpha(alpha)
    if options.get("exog") is not None:
        raise TypeError(
            "forecast_many takes no exog, whose future it would need. Use fit_many, "
            "and each fit's get_forecast."
        )
    forecaster = Forecaster.of(process, options, "forecast_many")
    if hasattr(type(frame), "sink_parquet"):
        frame = frame.collect()
    own = _read(frame, [id_col, time_col, target_col])
    codes, ids = pd.factorize(own[id_col], use_na_sentinel=False)
    order = np.arange(len(ids))
    with contextlib.suppress(TypeError):
        order = pd.Series(ids).sort_values().index.to_numpy()
    groups = dict(iter(own.groupby(codes)))
    tasks = [
        (_forecast, forecaster, rows[target_col], rows[time_col], steps, alpha)
        for rows in map(groups.__getitem__, order.tolist())
    ]
    outcomes = run_tasks(attempt, tasks, n_jobs, progress, "Series")
    warn_of(dict(zip(ids[order].tolist(), outcomes, strict=True)), "forecast")
    table = _table(outcomes, ids[order].rename(id_col), own[time_col])
    return table if isinstance(frame, pd.DataFrame) else _to_polars(table, frame)
