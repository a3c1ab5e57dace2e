"""One entry of ``matrix**n @ start`` at many n, for a batch of matrices.

With n = high * 2**bits + low, it is a row of the high power times the low power's
column. Each of those is one product away from that for n without its top bit.
"""

import functools
from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array

# The bits of the low part, for a filter bank's few powers and for a grid's many.
_FEW, _BITS_OF_FEW, _BITS_OF_MANY = 128, 3, 8
# A search asks for the same powers hundreds of times. Longer lists are not kept.
_REMEMBERED = 4096


class _Route(NamedTuple):
    """For each bit, the vectors to multiply; and where each exponent ends up."""

    parents: list[Array]
    places: Array


def _route(exponents: Array, bits: int) -> _Route:
    wanted = np.unique(exponents)
    known, parents = np.zeros(1, int), []
    for bit in range(bits):
        rests = np.unique(wanted[wanted >> bit & 1 == 1] % 2**bit)
        parents.append(np.searchsorted(known, rests))
        known = np.append(known, rests + 2**bit)
    return _Route(parents, np.searchsorted(known, exponents))


def _routes(powers: Array) -> tuple[_Route, _Route]:
    length = int(powers.max()).bit_length()
    bits = min(_BITS_OF_FEW if len(powers) <= _FEW else _BITS_OF_MANY, length)
    return _route(powers % 2**bits, bits), _route(powers >> bits, length - bits)


@functools.lru_cache(maxsize=32)
def _known_routes(powers: bytes) -> tuple[_Route, _Route]:
    return _routes(np.frombuffer(powers, np.int64))


def entry_of_powers(matrix: Array, start: Array, entry: int, powers: Array) -> Array:
    """Return that entry for each of the batch (rows) and each of ``powers``."""
    powers = powers.astype(np.int64, copy=False)
    is_brief = len(powers) <= _REMEMBERED
    low, high = _known_routes(powers.tobytes()) if is_brief else _routes(powers)
    columns = start[:, :, None]
    for parents in low.parents:
        columns = np.concatenate([columns, matrix @ columns.take(parents, 2)], axis=2)
        matrix = matrix @ matrix
    rows = np.zeros((len(matrix), 1, matrix.shape[1]))
    rows[:, :, entry] = 1.0
    for bit, parents in enumerate(high.parents):
        if bit:
            matrix = matrix @ matrix
        rows = np.concatenate([rows, rows.take(parents, 1) @ matrix], axis=1)
    return (rows @ columns)[:, high.places, low.places]
