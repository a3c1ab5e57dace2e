"""Several series by name, from whatever holds them."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from rgmwm._warnings import held_warnings, warn
from rgmwm.series.values import computed

GroupBy = SeriesGroupBy | DataFrameGroupBy


def groups(grouped: Any) -> dict[Any, Any]:
    return {k[0] if isinstance(k, tuple) and len(k) == 1 else k: s for k, s in grouped}


def named_series(frame: Any, argument: str, takes_list: bool = False) -> dict[Any, Any]:
    """Return the columns, values or groups of the argument ``frame``."""
    frame = computed(frame) if hasattr(type(frame), "columns") else frame
    if isinstance(frame, GroupBy):
        named = groups(frame)
        if any(group.ndim == 2 and group.shape[1] > 1 for group in named.values()):
            raise ValueError(
                "Select one column of the groupby: df.groupby(key)[column]."
            )
    elif isinstance(frame, pd.DataFrame | Mapping):
        named = dict(frame.items())
        if len(named) < len(frame.keys()):
            raise ValueError(
                f"{argument} has duplicate column names: make them unique."
            )
    elif hasattr(frame, "get_columns"):
        named = {column.name: column for column in frame.get_columns()}
    elif isinstance(frame, np.ndarray) and frame.ndim == 2:
        named = dict(enumerate(frame.T))
    elif takes_list and isinstance(frame, list | tuple):
        named = dict(enumerate(frame))
        if any(np.isscalar(item) for item in frame):
            raise TypeError(
                f"{argument} must hold series, and not single values. For one series "
                "use GMWM, or put it in a list."
            )
    elif len(shape := getattr(frame, "shape", ())) > 2:
        raise ValueError(
            f"{argument} must have rows and columns, and not the shape {shape}. "
            "Reshape it to a column for each series."
        )
    elif len(shape) == 2 and hasattr(frame, "to_pandas"):
        return named_series(frame.to_pandas(), argument)
    else:
        raise TypeError(
            f"{argument} must be a DataFrame, a {'list or ' * takes_list}dict of "
            f"series, a groupby or a 2-d array, not {type(frame).__name__}. For one "
            "series use GMWM."
        )
    if not named:
        raise ValueError(f"{argument} holds no series.")
    return named


@contextlib.contextmanager
def speaking_of(subject: str | None) -> Iterator[None]:
    """Make the errors and warnings about ``endog`` say which series they mean."""
    if subject is None:
        yield
        return

    def renamed(match: re.Match[str]) -> str:
        return f"the {match[1]} of {subject}" if match[1] else subject

    def reworded(message: str) -> str:
        if "endog" not in message:
            return f"{message} (In {subject}.)"
        message = re.sub(r"endog(?:'s (\w+))?", renamed, message)
        return message[0].upper() + message[1:]

    try:
        with held_warnings() as notices:
            yield
    except (ValueError, TypeError) as error:
        error.args = (reworded(str(error)),)
        raise
    for message, category in notices:
        warn(reworded(message), category)
