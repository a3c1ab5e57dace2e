"""Turn a user's regressors into named rows of floats."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.clocks.indexes import as_time
from rgmwm.display.tables import quoted
from rgmwm.series.values import as_frame


@dataclass(frozen=True, eq=False)
class Columns:
    """Regressors as they were given. ``is_named`` says whether the user named them."""

    names: tuple[str, ...]
    values: Array
    index: pd.Index | None = None
    is_named: bool = False

    def rows_of(self, labels: pd.Index) -> Array:
        """Return where each label is, or -1."""
        assert self.index is not None
        try:
            return as_time(self.index).get_indexer(labels)
        except (TypeError, ValueError, pd.errors.InvalidIndexError):
            return np.full(len(labels), -1)


def _numbers(column: pd.Series, name: str) -> Array:
    kind = column.dtype.kind
    if kind in "biuf" or (kind == "O" and column.dtype.name != "category"):
        try:
            return column.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            pass
    raise TypeError(
        f"exog must hold real numbers, but its column {name!r} is of type "
        f"{column.dtype}. Convert it, or make dummies of it with pd.get_dummies or "
        "with C() in GMWM.from_formula."
    )


def _from_array(exog: Any) -> pd.DataFrame:
    try:
        array = np.asanyarray(exog)
    except ValueError:
        raise ValueError("exog has rows of unequal length. Give a table.") from None
    if array.ndim not in (1, 2):
        raise ValueError(
            "exog must have a row for each observation and a column for each "
            f"regressor, not the shape {array.shape}."
        )
    return pd.DataFrame(array, copy=False)


def read_columns(exog: Any) -> Columns:
    """Return a copy of some regressors, one to a row."""
    # The rows of polars' tables have no labels.
    is_labelled, exog = not hasattr(type(exog), "get_columns"), as_frame(exog)
    is_pandas = is_labelled and isinstance(exog, pd.Series | pd.DataFrame)
    if isinstance(exog, Mapping):
        is_pandas = any(isinstance(column, pd.Series) for column in exog.values())
        exog = pd.DataFrame(exog)
    elif isinstance(exog, pd.Series):
        exog = exog.to_frame()
    frame = exog if isinstance(exog, pd.DataFrame) else _from_array(exog)
    is_named = not frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    names = [str(n) if is_named else f"x{n + 1}" for n in frame.columns]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"exog has several columns named {quoted(repeated)}.")
    values = np.empty(frame.shape[::-1])
    for position, name in enumerate(names):
        values[position] = _numbers(frame.iloc[:, position], name)
    return Columns(tuple(names), values, frame.index if is_pandas else None, is_named)
