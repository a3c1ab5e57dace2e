"""A grid's Haar coefficients at each pair of levels, by differences of moving sums."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.fields.filling import Mask
from rgmwm.fields.mixture import Banks
from rgmwm.wavelets.bank import FilterBank

# A window may have so much more of its cells masked than is usual.
_SPARE_SHARE = 0.05
# A cell deep in a hole has no real fill, and counts as so many.
_DEEP = 5
# Windows with any masked cell are dropped, if at least this share is likely to remain.
_WHOLE_SHARE = 0.7


class Pair(NamedTuple):
    """Levels from 0, their sums with NaN where dropped, and the fills allowed."""

    levels: tuple[int, int]
    sums: Array
    allowed: int


def _halves(values: Array, bank: FilterBank) -> Iterator[tuple[Array, Array]]:
    """Yield the sums of the earlier and of the later half of each level's windows."""
    strides = bank.strides.tolist()
    for level, stride in enumerate(strides):
        apart = 2**level // stride
        early, late = values[:-apart], values[apart:]
        yield early, late
        if level + 1 < len(strides):
            skip = strides[level + 1] // stride
            values = early[::skip] + late[::skip]


def _filtered(values: Array, banks: Banks, combine: np.ufunc) -> Iterator[Array]:
    for above, below in _halves(values, banks[0]):
        for left, right in _halves(combine(below, above).T, banks[1]):
            yield combine(right, left).T


def _allowed(area: int, mask: Mask) -> int:
    """Return how many masked cells a window may have."""
    # A fill's error can dwarf the finest coefficients of a smooth field.
    if area == 4 or (1 - mask.near_share) ** area >= _WHOLE_SHARE:
        return 0
    return int((mask.usual_share + _SPARE_SHARE) * area)


def pairs(filled: Array, mask: Mask, banks: Banks) -> Iterator[Pair]:
    """Yield the signed sums of the windows, in the C order of their levels."""
    levels = itertools.product(range(banks[0].levels), range(banks[1].levels))
    sums = _filtered(filled, banks, np.subtract)
    if not mask.cells.any():
        yield from map(Pair, levels, sums, itertools.repeat(0))
        return
    faults = mask.cells + (_DEEP - 1) * mask.deep.astype(np.int32)
    for own, values, counts in zip(
        levels, sums, _filtered(faults, banks, np.add), strict=True
    ):
        allowed = _allowed(2 ** (sum(own) + 2), mask)
        values[counts > allowed] = np.nan
        yield Pair(own, values, allowed)
