"""Turn any container of numbers into a one-dimensional float array."""

import decimal
import math
import numbers
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.series.stores import read_store, shape_of_store
from rgmwm.streaming.scratch import gathered

_SINGLE = "Pass one column, or use fit_many to fit each."


def _refuse(value: object, label: object) -> NoReturn:
    if isinstance(value, str | bytes):
        remedy = (
            "Parse the column first: pd.read_csv takes na_values= and decimal=, and "
            "pd.to_numeric(errors='coerce') makes such text missing."
        )
    elif isinstance(value, numbers.Complex):
        remedy = "Fit the real and the imaginary part separately."
    else:
        remedy = "Pass the measurements, with any dates as the index."
    shown = repr(str(value)) if isinstance(value, str) else str(value)
    raise TypeError(
        f"endog must hold real numbers, but has {shown} at {label}. {remedy}"
    )


def _from_objects(items: Array, labels: Any) -> Array:
    values = np.full(len(items), np.nan)
    for position in np.flatnonzero(~pd.isna(items)):
        item = items[position]
        numeric = isinstance(item, str | numbers.Real | decimal.Decimal | np.bool_)
        if not numeric or isinstance(item, np.timedelta64):
            _refuse(item, labels[position])
        try:
            values[position] = float(item)
        except ValueError:
            _refuse(item, labels[position])
    return values


def _from_array(array: Array, labels: Any) -> Array:
    if array.dtype in (np.float32, np.float64):
        return array
    if array.dtype.kind in "biuf":
        return gathered(len(array), array.__getitem__)
    if array.dtype.kind in "cmM" and len(array):
        first = int(np.argmax(array.imag != 0)) if array.dtype.kind == "c" else 0
        _refuse(array[first], labels[first])
    return _from_objects(array.astype(object), labels)


def _from_series(series: pd.Series) -> Array:
    if not isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf":
        return series.to_numpy(dtype=float, na_value=np.nan)
    return _from_array(series.to_numpy(), series.index)


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) > 1 and math.prod(shape) != max(shape):
        raise ValueError(f"endog has several columns (shape {shape}). {_SINGLE}")


def _one_column(endog: Any) -> Array:
    try:
        array = np.asanyarray(endog)
    except ValueError:
        raise ValueError(f"endog has rows of unequal length. {_SINGLE}") from None
    if array.ndim == 0 or isinstance(endog, Mapping):
        raise TypeError(
            "endog must be a series of numbers, such as an array or a pandas Series, "
            f"not {type(endog).__name__}."
        )
    _check_shape(array.shape)
    return array


def _from_any(endog: Any, positions: range | None = None) -> Array:
    array = _one_column(endog)
    values = _from_array(np.asarray(array).reshape(-1), positions or range(array.size))
    if not np.ma.is_masked(array):
        return values
    masked = np.ma.getmaskarray(array).reshape(-1)
    return gathered(
        len(values), lambda at: np.where(masked[at], np.nan, values[at]), values.dtype
    )


def read_values(endog: Any) -> tuple[Array, pd.Index | None, object]:
    """Return the values (NaN where missing), the pandas index if any, and the name.

    Float arrays, memory maps included, are not copied.
    """
    if isinstance(endog, pd.DataFrame):
        if endog.shape[1] != 1:
            shown = ", ".join(map(str, endog.columns[:5]))
            raise ValueError(f"endog has {endog.shape[1]} columns ({shown}). {_SINGLE}")
        endog = endog.iloc[:, 0]
    if isinstance(endog, pd.Series):
        return _from_series(endog), endog.index, endog.name
    if (shape := shape_of_store(endog)) is None:
        values = _from_any(endog)
    else:
        _check_shape(shape)
        values = read_store(endog, shape, _from_any)
    name = getattr(endog, "name", None)
    return values, None, name if isinstance(name, str) and name else None
