"""Read millions of clock cells exactly, with one pattern match for each shape.

A cell's shape is its text with every digit made a zero. A column has few shapes, and
within one the digits stand in the same places, so NumPy can add them up.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from rgmwm._typing import Array

_BLOCK = 2**16
_WORD = 8
# As many as a float holds.
_DECIMALS = 15
_SHAPE_OF = np.arange(256, dtype=np.uint8)
_SHAPE_OF[ord("0") : ord("9") + 1] = ord("0")


def equal_rows(matrix: Array) -> Iterator[Array]:
    """Yield the numbers of the rows in each group of equal rows of bytes."""
    padded = np.zeros((len(matrix), -(-matrix.shape[1] // _WORD) * _WORD), np.uint8)
    padded[:, : matrix.shape[1]] = matrix
    codes = np.zeros(len(matrix), np.int64)
    for word in padded.view(np.uint64).T:
        if np.any(word != word[0]):
            codes = pd.factorize(codes * len(matrix) + pd.factorize(word)[0])[0]
    order = np.argsort(codes, kind="stable")
    yield from np.split(order, np.cumsum(np.bincount(codes))[:-1])


def by_shape(cells: Array) -> Iterator[tuple[str, Array, Array]]:
    """Yield a shape, rows that have it and their bytes, until all rows are given."""
    for start in range(0, len(cells), _BLOCK):
        block = np.ascontiguousarray(cells[start : start + _BLOCK])
        matrix = block.view(np.uint8).reshape(len(block), -1)
        shapes = _SHAPE_OF[matrix]
        for rows in equal_rows(shapes):
            # Latin-1 has a character for each byte, so places in the text are bytes'.
            shape = shapes[rows[0]].tobytes().rstrip(b"\0").decode("latin-1")
            yield shape, start + rows, matrix[rows]


def number_at(matrix: Array, places: Iterable[int]) -> Array:
    """Return, for each row, the whole number whose digits are at these places."""
    total = np.zeros(len(matrix), np.uint64)
    for place in places:
        total *= np.uint64(10)
        total += matrix[:, place] - np.uint8(ord("0"))
    return total.view(np.int64)


def fraction_at(matrix: Array, start: int, end: int) -> Array:
    """Return, for each row, the fraction whose decimals are between two places."""
    places = range(start, min(end, start + _DECIMALS))
    return number_at(matrix, places) / 10 ** len(places)
