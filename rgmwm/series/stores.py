"""Read an array that lives elsewhere, such as in HDF5, Zarr or Dask, block by block.

It is read once, into an array of our own that a temporary file holds if it is long. A
fit reads its series several times, and at scattered places, which would unpack or
compute each chunk as often. And results must outlive the file that was open.
"""

import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rgmwm._parallel import progress_bar
from rgmwm._typing import Array
from rgmwm.streaming.passes import blocks
from rgmwm.streaming.scratch import long_array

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
