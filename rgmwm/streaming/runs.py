"""Runs of neighbouring positions."""

import numpy as np

from rgmwm._typing import Array
from rgmwm.streaming.passes import blocks, in_order
from rgmwm.streaming.views import Values


def stretches(marked: Array) -> Array:
    """Return the start and the stop (columns) of each run of marked places."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def gap_runs(values: Values, shortest: int = 1) -> Array:
    """Return the start and the stop (columns) of each run of so many NaNs or more."""

    def find(block: slice) -> Array:
        runs = stretches(np.isnan(values[block])) + block.start
        may_go_on = (runs == [block.start, block.stop]).any(axis=1)
        return runs[may_go_on | (runs[:, 1] - runs[:, 0] >= shortest)]

    edges = np.concatenate(list(in_order(find, blocks(len(values))))).ravel()
    # Where one block's run meets the next one's, their edge is none.
    meets = np.diff(edges) == 0
    runs = edges[~(np.append(meets, False) | np.append(False, meets))[: len(edges)]]
    runs = runs.reshape(-1, 2)
    return runs[runs[:, 1] - runs[:, 0] >= shortest]


def members(starts: Array, stops: Array) -> Array:
    """Return all the positions of some ranges."""
    lengths = stops - starts
    return np.repeat(stops - np.cumsum(lengths), lengths) + np.arange(lengths.sum())


def extents(positions: Array) -> tuple[Array, Array]:
    """Return the start and the length of each run among sorted positions."""
    first = np.flatnonzero(np.diff(positions, prepend=-2) > 1)
    return positions[first], np.diff(first, append=len(positions))


def runs_of(positions: Array) -> tuple[Array, Array]:
    """Return the run that each sorted position is in, and that run's length."""
    run = np.cumsum(np.diff(positions, prepend=-2) > 1) - 1
    return run, np.bincount(run)[run]
