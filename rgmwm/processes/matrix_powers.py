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
# Each high part gets all the columns, which wastes memory on many scattered powers.
_SCATTERED = 2**14
# A search asks for the same powers hundreds of times. Longer lists are not kept.
_REMEMBERED = 4096


class _Route(NamedTuple):
    """The way to some powers.

    Attributes
    ----------
    bits : int
        Those of the low part.
    parents : list of ndarray
        For each high bit, the rows to multiply, besides that of the power zero.
    n_rows : int
    places : ndarray
        Where each power ends up, in the rows times the columns.
    """

    bits: int
    parents: list[Array]
    n_rows: int
    places: Array


def _route(powers: Array) -> _Route:
    length = int(powers.max()).bit_length()
    is_grid = (
        len(powers) > _FEW and len(np.unique(powers >> _BITS_OF_MANY)) <= _SCATTERED
    )
    bits = min(_BITS_OF_MANY if is_grid else _BITS_OF_FEW, length)
    wanted, known, parents = np.unique(powers >> bits), np.zeros(1, int), []
    for bit in range(length - bits):
        rests = np.union1d(0, wanted[wanted >> bit & 1 == 1] % 2**bit)
        parents.append(np.searchsorted(known, rests[1:]))
        known = np.append(known, rests + 2**bit)
    places = (np.searchsorted(known, powers >> bits) << bits) + powers % 2**bits
    return _Route(bits, parents, len(known), places)


@functools.lru_cache(maxsize=32)
def _known_route(powers: bytes) -> _Route:
    return _route(np.frombuffer(powers, np.int64))


def entry_of_powers(matrix: Array, start: Array, entry: int, powers: Array) -> Array:
    """Return that entry for each of the batch (rows) and each of ``powers``."""
    powers = powers.astype(np.int64, copy=False)
    is_brief = len(powers) <= _REMEMBERED
    route = _known_route(powers.tobytes()) if is_brief else _route(powers)
    columns = np.empty((*start.shape, 2**route.bits))
    columns[..., 0] = start
    for bit in range(route.bits):
        matrix, known = matrix @ matrix if bit else matrix, 2**bit
        np.matmul(matrix, columns[..., :known], out=columns[..., known : 2 * known])
    rows, known = np.zeros((len(start), route.n_rows, start.shape[1])), 1
    rows[:, 0, entry] = 1.0
    for parents in route.parents:
        matrix = matrix @ matrix
        rows[:, known], known = matrix[:, entry], known + 1 + len(parents)
        if len(parents):
            rows[:, known - len(parents) : known] = rows.take(parents, 1) @ matrix
    return (rows @ columns).reshape(len(rows), -1).take(route.places, axis=1)
