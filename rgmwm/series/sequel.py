"""Values that follow a series, checked against its dates."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rgmwm._errors import MissingDataError
from rgmwm._typing import Array
from rgmwm.clocks.future import labels_after
from rgmwm.clocks.indexes import as_time, is_time
from rgmwm.display.tables import label
from rgmwm.series.observations import LARGEST, Observations
from rgmwm.series.values import read_values

# A longer gap before a new value is taken for a wrong date.
_FURTHEST = 10**5


class Sequel(NamedTuple):
    """Further values, and their labels."""

    values: Array
    labels: pd.Index

    @classmethod
    def none(cls, data: Observations) -> "Sequel":
        return cls(np.empty(0), data.labels[:0])

    def then(self, more: "Sequel") -> "Sequel":
        if len(self.values) == 0:
            return more
        labels = self.labels.append(more.labels)
        return Sequel(np.append(self.values, more.values), labels)

    def after(self, data: Observations, values: Array) -> Observations:
        """Return the longer series, given all its values."""
        count = data.n_missing + int(np.isnan(self.values).sum())
        longer = replace(data, values=values, n_missing=count, checksum=None, base=None)
        labels = data.labels.append(self.labels)
        if data.index is not None:
            return replace(longer, index=labels.set_names(data.index.names))
        return longer if data.kept is None else replace(longer, kept=labels.to_numpy())


def _comparable(index: pd.Index, last: pd.Index) -> pd.Index:
    """Return new labels in the kind of index that the series has."""
    index = as_time(index)
    if isinstance(index, pd.PeriodIndex) and index.freqstr == "D":
        index = index if isinstance(last, pd.PeriodIndex) else index.to_timestamp()
    is_alike = type(index) is type(last) or not (is_time(index) or is_time(last))
    if is_alike and isinstance(last, pd.DatetimeIndex):
        is_alike = (index.tz is None) == (last.tz is None)
        index = index.tz_convert(last.tz) if is_alike and last.tz else index
    elif is_alike:
        is_alike = index.dtype == last.dtype or index.dtype.kind in "iuf"
    if not is_alike:
        raise ValueError(
            f"new has an index of type {index.dtype}, and the series one of type "
            f"{last.dtype}. Give it the same kind of index, or pass new.to_numpy()."
        )
    return index


def _placed(index: pd.Index, last: pd.Index, step: Any) -> tuple[pd.Index, Array]:
    """Return the labels that follow the last, up to these, and the places of these."""
    grid = labels_after(last, step, len(index))
    if grid.equals(index):
        return grid, np.arange(len(index))
    problem = (
        f"The series ends at {label(last[0])}, and goes on at {label(grid[0])}, but"
    )
    if index.hasnans or index.has_duplicates or not index.min() > last[0]:
        raise ValueError(
            f"{problem} new starts at {label(index.min())}, or repeats a date. Append "
            "each later value once. To change an earlier one, fit again."
        )
    while grid[-1] < index.max() and len(grid) < _FURTHEST + len(index):
        try:
            grid = labels_after(last, step, 2 * len(grid))
        except pd.errors.OutOfBoundsDatetime:
            break
    if isinstance(step, pd.Timedelta | float):
        # A logger's stamps jitter, and decimals are rounded.
        places = grid.get_indexer(index, "nearest", tolerance=step / 4)
    else:
        places = grid.get_indexer(index)
    if (places < 0).any() or len(np.unique(places)) < len(places):
        raise ValueError(
            f"{problem} new has {label(index[np.argmin(places)])}, which is not among "
            "its next dates. Correct the index, or pass new.to_numpy()."
        )
    return grid[: places.max() + 1], places


def read_sequel(new: Any, data: Observations, before: Sequel) -> tuple[Sequel, Array]:
    """Return a user's new values on the series' grid, and the places that they have."""
    if (
        np.isscalar(new)
        or new is None
        or new is pd.NA
        or getattr(new, "shape", 1) == ()
    ):
        new = np.atleast_1d(np.nan if pd.isna(new) else new)
    values, index, _ = read_values(new, data.origin)
    if len(values) == 0:
        raise ValueError("new has no values to append.")
    if (np.abs(values) > LARGEST).any():
        raise ValueError("new has an infinite or absurdly large value. Set it to NaN.")
    last, places = (before.labels if len(before.values) else data.labels)[-1:], None
    step = 1 if data.index is None else data.step
    if step is None:
        if index is None:
            raise ValueError(
                "The series' index has no regular step, so new must be a Series with "
                "labels of its own."
            )
        labels = index
    elif index is None or data.index is None:
        labels = labels_after(last, step, len(values))
    else:
        labels, places = _placed(_comparable(index, last), last, step)
    places = np.arange(len(values)) if places is None else places
    whole = np.full(len(labels), np.nan)
    whole[places] = values
    if data.missing_option == "raise" and np.isnan(whole).any():
        raise MissingDataError(
            f"new has no value for {label(labels[np.isnan(whole).argmax()])}. Append "
            "that one too, or fit with missing='mask' to allow gaps."
        )
    return Sequel(whole, labels), places
