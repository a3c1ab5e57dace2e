"""Turn any container of numbers into a one-dimensional float array.

It is read once, into an array of our own that a temporary file holds if it is long. A
fit reads its series several times, and at scattered places, which would unpack or
compute each chunk as often. And results must outlive the file that was open.
"""

import decimal
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from rgmwm._parallel import progress_bar
from rgmwm._typing import Array
from rgmwm.streaming.passes import blocks
from rgmwm.streaming.scratch import gathered, long_array

# So many values are worth a store's overhead. A longer chunk is read whole, up to
# Dask's usual size, as each part of it would cost as much.
_READ, _LONGEST_READ = 2**20, 2**24


def shape_of_store(endog: Any) -> tuple[int, ...] | None:
    """Return the shape of what is to be read by slices, and None for anything else."""
    if isinstance(endog, np.ndarray | list | tuple | str | bytes | Mapping):
        return None
    try:
        shape = tuple(endog.shape) if hasattr(endog, "shape") else (len(endog),)
        is_known = all(isinstance(size, numbers.Integral) for size in shape)
        if not (shape and is_known and math.prod(shape)):
            return None
        if math.prod(shape) <= _READ and hasattr(endog, "__array__"):
            return None
        endog[:0]
    except (TypeError, KeyError):
        return None
    return shape


def _read_size(store: Any, axis: int) -> int:
    """Return a length that holds whole chunks, where the store tells theirs."""
    chunks = getattr(store, "chunks", None)
    chunk = chunks[axis] if isinstance(chunks, tuple) and axis < len(chunks) else 1
    chunk = chunk[0] if isinstance(chunk, tuple) else chunk
    if not isinstance(chunk, numbers.Integral) or chunk < 1:
        return _READ
    return min(int(chunk) * max(_READ // int(chunk), 1), _LONGEST_READ)


def read_store(
    store: Any, shape: tuple[int, ...], convert: Callable[[Any, range], Array]
) -> Array:
    """Return the values of one column. ``convert`` takes a block and its positions."""
    axis, whole = int(np.argmax(shape)), None
    parts = blocks(shape[axis], size=_read_size(store, axis))
    # On one thread, since few stores allow more.
    for block in progress_bar(iter(parts), len(parts), "Reading"):
        key = (*[slice(None)] * axis, block) if axis else block
        values = convert(store[key], range(block.start, block.stop))
        if len(values) != block.stop - block.start:
            raise ValueError(
                f"endog[{block.start}:{block.stop}] gave {len(values):,} values. Pass "
                "an array whose slices count positions, and one column of it."
            )
        if whole is None:
            is_single = getattr(store, "dtype", None) == np.float32 == values.dtype
            whole = long_array(shape[axis], np.float32 if is_single else float)
        whole[block] = values
    assert whole is not None
    return whole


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
