"""Passes over the values as given: what they hold, and whether they have changed."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rgmwm._compiled import compiled
from rgmwm._typing import Array
from rgmwm.streaming import passes
from rgmwm.streaming.passes import blocks, in_order
from rgmwm.streaming.views import Values

_LABEL = "Checking"


class Survey(NamedTuple):
    """The number of NaNs, and the least and the greatest of the other values."""

    n_missing: int
    low: float
    high: float


def survey(values: Values) -> Survey:
    def of_block(block: slice) -> tuple[int, float, float]:
        part = values[block]
        if not np.isnan(low := part.min()):
            return 0, low, part.max()
        n_missing = int(np.count_nonzero(np.isnan(part)))
        return n_missing, np.fmin.reduce(part), np.fmax.reduce(part)

    parts = [(0, np.nan, np.nan), *in_order(of_block, blocks(len(values)), _LABEL)]
    counts, lows, highs = zip(*parts, strict=True)
    return Survey(
        sum(counts), float(np.fmin.reduce(lows)), float(np.fmax.reduce(highs))
    )


def count_marked(values: Array, mark: Callable[[Array], Array]) -> tuple[int, int]:
    """Return how many values a function such as `np.isinf` marks, and the first."""
    count = first = 0
    for block in blocks(len(values)):
        marked = mark(values[block])
        first = first if count else block.start + int(np.argmax(marked))
        count += int(np.count_nonzero(marked))
    return count, first


@compiled
def _mixed(words: Array) -> int:
    """Return the sum of some words, each times an odd number that its place gives."""
    total = np.uint64(0)
    for i in range(len(words)):
        key = np.uint32(np.uint32(i) * np.uint32(0x9E3779B1))
        key = np.uint32((key ^ np.uint32(key >> np.uint32(15))) * np.uint32(0x85EBCA6B))
        total += np.uint64(np.uint32(key | np.uint32(1))) * np.uint64(words[i])
    return int(total)


def checksum(values: Array) -> int:
    """Return a hash of every value. Unlike a sum, it sees signs and order."""

    def of_block(block: slice) -> tuple[int, bytes]:
        octets = np.ascontiguousarray(values[block]).view(np.uint8)
        whole = len(octets) // 4 * 4
        words = np.require(octets[:whole].view(np.uint32), requirements="A")
        words.flags.writeable = False
        return _mixed(words), octets[whole:].tobytes()

    parts = list(in_order(of_block, blocks(len(values)), _LABEL))
    return zlib.crc32(repr(parts).encode())


def block_means(values: Values, length: int) -> tuple[Array, Array]:
    """Return the middles of blocks of a series, and their means unless half is NaN."""

    def means(part: slice) -> Array:
        rows = values[length * part.start : length * part.stop].reshape(-1, length)
        seen = ~np.isnan(rows)
        counts = seen.sum(axis=1)
        return rows.sum(axis=1, where=seen) / np.where(
            2 * counts > length, counts, np.nan
        )

    count = len(values) // length
    parts = blocks(count, size=max(passes.BLOCK // length, 1))
    middles = length * np.arange(count) + (length - 1) / 2
    return middles, np.concatenate([np.empty(0), *in_order(means, parts)])
