"""Arrays as long as a series, which a temporary file holds once they are large."""

import mmap
import os
import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np

from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.streaming.passes import blocks, in_order

# The bytes of the largest array that is kept in memory.
IN_MEMORY = 2**26


class _Scratch(mmap.mmap):
    """The map of a temporary file."""


def _mapped(size: int) -> _Scratch:
    """Map a file that has no name, so that it goes with the map, even in a crash."""
    with tempfile.TemporaryFile() as file:
        # A full disk must show now: a write to a map would end the process.
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        else:
            file.writelines(bytes(part.stop - part.start) for part in blocks(size))
            file.flush()
        return _Scratch(file.fileno(), size)


def long_array(length: int, dtype: Any = float) -> Array:
    """Return an array whose values are yet to be set."""
    size = length * np.dtype(dtype).itemsize
    if size > IN_MEMORY:
        try:
            return np.frombuffer(_mapped(size), dtype)
        except OSError as error:
            warn(
                f"A temporary file of {size / 1e6:,.0f} MB could not be made "
                f"({error.strerror}), so memory is used instead. Set TMPDIR to a "
                "folder with room.",
                DataWarning,
            )
    return np.empty(length, dtype)


def gathered(length: int, read: Callable[[slice], Array], dtype: Any = float) -> Array:
    """Return the array of which ``read`` gives any block."""
    whole = long_array(length, dtype)

    def copy(block: slice) -> None:
        whole[block] = read(block)

    for _ in in_order(copy, blocks(length)):
        pass
    return whole


def is_scratch(values: Array) -> bool:
    """Whether this is an array of `long_array`'s in a file, which no one else has."""
    return isinstance(getattr(values.base, "obj", None), _Scratch)
