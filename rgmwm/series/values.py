"""Turn any container of numbers into a one-dimensional float array.

It is read once, into an array of our own that a temporary file holds if it is long. A
fit reads its series several times, and at scattered places, which would unpack or
compute each chunk as often. And results must outlive the file that was open.
"""

import contextlib
import decimal
import functools
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from rgmwm._parallel import progress_bar
from rgmwm._typing import Array
from rgmwm.streaming.passes import blocks
from rgmwm.streaming.sampling import spread_positions
from rgmwm.streaming.scratch import gathered, long_array

# So many values are worth a store's overhead. A longer chunk is read whole, up to
# Dask's usual size, as each part of it would cost as much.
_READ, _LONGEST_READ = 2**20, 2**24
# A float holds every integer up to here. Of any 64-bit one, it holds all but the last
# so many bits.
_EXACT, _LAST_BITS = 2**53, 11
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
# Rounding by less than this share of the noise adds under a millionth to its variance.
_HARMLESS = 1e-3


def _labels(array: Any) -> pd.Index | None:
    """Return the coordinate along an xarray's longest axis, if it says anything."""
    if not (hasattr(array, "dims") and hasattr(array, "indexes") and array.dims):
        return None
    index = array.indexes.get(array.dims[np.argmax(array.shape)])
    if hasattr(index, "to_datetimeindex") and index.calendar in _REAL_CALENDARS:
        with contextlib.suppress(ValueError, OverflowError):
            return pd.DatetimeIndex(index.strftime("%Y-%m-%dT%H:%M:%S.%f"))
    return None if index is None or index.equals(pd.RangeIndex(len(index))) else index


def computed(item: Any) -> Any:
    """Return what a lazy array or table stands for, with its mask or its index."""
    return item.compute() if hasattr(type(item), "__dask_graph__") else item


def as_frame(table: Any) -> Any:
    """Return another library's table, or labelled array, as pandas'."""
    table = computed(table)
    if hasattr(type(table), "get_columns"):
        return pd.DataFrame({c.name: c.to_numpy() for c in table.get_columns()})
    if hasattr(type(table), "data_vars") and len(table.dims) == 1:
        return table.to_pandas()
    return table.to_pandas() if _labels(table) is not None and table.ndim < 3 else table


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


def _from_objects(items: Array, labels: Any, origin: int) -> Array:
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
        if origin:
            values[position] = decimal.Decimal(str(item)) - origin
    return values


def _less(numbers: Array, origin: int) -> Array:
    if numbers.dtype.kind not in "iu":
        return numbers - float(origin)
    # In two parts that floats hold exactly, since a sentinel could overflow.
    high, low = np.divmod(numbers, numbers.dtype.type(2**_LAST_BITS))
    return (high * float(2**_LAST_BITS) - float(origin)) + low


def _from_array(array: Array, labels: Any, origin: int) -> Array:
    if array.dtype.kind in "iuf" and origin:
        return gathered(len(array), lambda at: _less(array[at], origin))
    if array.dtype in (np.float32, np.float64):
        return array
    if array.dtype.kind in "biuf":
        return gathered(len(array), array.__getitem__)
    if array.dtype.kind in "cmM" and len(array):
        first = int(np.argmax(array.imag != 0)) if array.dtype.kind == "c" else 0
        _refuse(array[first], labels[first])
    return _from_objects(array.astype(object), labels, origin)


def _from_series(series: pd.Series, origin: int) -> Array:
    kind = series.dtype.kind
    if isinstance(series.dtype, np.dtype) or kind not in "biuf":
        return _from_array(series.to_numpy(), series.index, origin)
    if origin and kind in "iu":
        whole = series.to_numpy(dtype=f"{kind}8", na_value=0)
        return np.where(series.isna(), np.nan, _less(whole, origin))
    return _from_array(series.to_numpy(float, na_value=np.nan), series.index, origin)


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) > 1 and math.prod(shape) != max(shape):
        raise ValueError(f"endog has several columns (shape {shape}). {_SINGLE}")


def _one_column(endog: Any) -> Array:
    try:
        array = np.asanyarray(computed(endog))
    except ValueError:
        raise ValueError(f"endog has rows of unequal length. {_SINGLE}") from None
    if array.ndim == 0 or isinstance(endog, Mapping):
        raise TypeError(
            "endog must be a series of numbers, such as an array or a pandas Series, "
            f"not {type(endog).__name__}."
        )
    _check_shape(array.shape)
    return array


def _from_any(endog: Any, positions: range | None, origin: int) -> Array:
    array = _one_column(endog)
    if origin and array.dtype.kind == "f" and array.ndim == 1:
        # NumPy has made floats of a list's or a column's integers, if one is missing.
        for method in ("to_pylist", "to_list"):
            endog = getattr(endog, method, lambda own=endog: own)()
        array = np.array(endog, object) if isinstance(endog, list | tuple) else array
    labels = positions or range(array.size)
    values = _from_array(np.asarray(array).reshape(-1), labels, origin)
    if not np.ma.is_masked(array):
        return values
    masked = np.ma.getmaskarray(array).reshape(-1)
    return gathered(
        len(values), lambda at: np.where(masked[at], np.nan, values[at]), values.dtype
    )


def read_values(endog: Any, origin: int = 0) -> tuple[Array, pd.Index | None, object]:
    """Return the values less ``origin`` (NaN where missing), any index, and the name.

    Float arrays, memory maps included, are not copied.
    """
    if hasattr(type(endog), "npartitions") and hasattr(type(endog), "index"):
        endog = computed(endog)
    if isinstance(endog, pd.DataFrame):
        if endog.shape[1] != 1:
            shown = ", ".join(map(str, endog.columns[:5]))
            raise ValueError(f"endog has {endog.shape[1]} columns ({shown}). {_SINGLE}")
        endog = endog.iloc[:, 0]
    if isinstance(endog, pd.Series):
        return _from_series(endog, origin), endog.index, endog.name
    if (shape := shape_of_store(endog)) is None:
        values = _from_any(endog, None, origin)
    else:
        _check_shape(shape)
        values = read_store(endog, shape, functools.partial(_from_any, origin=origin))
    name = getattr(endog, "name", None)
    return values, _labels(endog), name if isinstance(name, str) and name else None


def read_exactly(endog: Any) -> tuple[Array, pd.Index | None, object, int]:
    """Return `read_values` and its origin: 0, unless floats would round the noise."""
    values, index, name = read_values(endog)
    at = spread_positions(max(len(values) - 2, 0), 256)[:, None] + np.arange(3)
    at = at[np.isfinite(values[at]).all(axis=1)]
    centre = float(np.median(values[at])) if len(at) else 0.0
    if abs(centre) > _EXACT:
        noise = np.median(np.abs(np.diff(values[at], 2)))
        if math.ulp(centre) > _HARMLESS * noise:
            exact = read_values(endog, int(centre))[0]
            if (exact[at] != values[at] - centre).any():
                return exact, index, name, int(centre)
    return values, index, name, 0
