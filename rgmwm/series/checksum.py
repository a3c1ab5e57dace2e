"""Notice that a caller has changed an array which was too long to copy."""

import zlib

import numpy as np

from rgmwm._typing import Array

# A column of a table is made contiguous in pieces that stay in the cache.
_BLOCK = 2**16


def checksum(values: Array) -> int:
    """Return the CRC-32 of every value. Unlike a sum, it sees signs and order."""
    total = 0
    for start in range(0, len(values), _BLOCK):
        total = zlib.crc32(
            np.ascontiguousarray(values[start : start + _BLOCK]).data, total
        )
    return total
