"""Series that are worked out where they are read, and runs of positions in them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from rgmwm._typing import Array
from rgmwm.streaming import passes
from rgmwm.streaming.passes import blocks, in_order


class View(ABC):
    """Gives new float64 arrays, for a slice or for an array of positions."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def _between(self, start: int, stop: int) -> Array: ...

    @abstractmethod
    def _at(self, positions: Array) -> Array: ...

    def __getitem__(self, which: slice | Array) -> Array:
        if isinstance(which, slice):
            start, stop, _ = which.indices(len(self))
            return self._between(start, max(start, stop))
        return self._at(which)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def settled(self) -> "Values":
        """Return a short series as an array, which is quicker to read many times."""
        return self[:] if len(self) <= passes.BLOCK else self


Values: TypeAlias = Array | View
Where: TypeAlias = slice | Array


def positions_in(where: Where) -> Array:
    return np.arange(where.start, where.stop) if isinstance(where, slice) else where


def stepwise(changes: Array, levels: Array, where: Where) -> Array:
    """Return the function that takes the next of its levels at each sorted change."""
    if not isinstance(where, slice):
        return levels[np.searchsorted(changes, where, "right")]
    own = within(changes, where.start, where.stop)
    edges = np.concatenate([[where.start], changes[own], [where.stop]])
    return levels[own.start : own.stop + 1].repeat(edges[1:] - edges[:-1])


def within(positions: Array, start: int, stop: int) -> slice:
    """Return the part of some sorted positions that lies in a range."""
    return slice(positions.searchsorted(start), positions.searchsorted(stop))


def look_up(positions: Array, wanted: Array) -> tuple[Array, Array]:
    """Mark the ``wanted`` that are among sorted positions, and give their places."""
    if len(positions) == 0:
        return np.zeros(wanted.shape, bool), np.empty(0, np.intp)
    places = positions.searchsorted(wanted)
    is_among = positions.take(places, mode="clip") == wanted
    return is_among, places[is_among]


def among(wanted: Array, positions: Array) -> Array:
    """Mark the ``wanted`` that are among sorted positions, sooner than ``np.isin``."""
    if len(positions) == 0:
        return np.zeros(wanted.shape, bool)
    return np.asarray(
        positions.take(positions.searchsorted(wanted), mode="clip") == wanted
    )


def union(*parts: Array) -> Array:
    """Return some positions in order, each once, sooner than ``np.union1d``."""
    positions = np.concatenate(parts)
    positions.sort(kind="stable")
    return positions[is_first(positions, 0)]


def is_first(positions: Array, reach: int = 1) -> Array:
    """Mark the sorted positions that are over ``reach`` beyond the one before."""
    marks = np.ones(len(positions), bool)
    np.greater(positions[1:], positions[:-1] + reach, out=marks[1:])
    return marks


@dataclass(frozen=True, eq=False)
class Edited(View):
    """A series with some values replaced, and then less some effects.

    Attributes
    ----------
    values : ndarray or View
    replacements : tuple
        Pairs of sorted positions and of their new values, or one value for all. A
        later pair overrules an earlier one.
    effects : tuple
        Functions of a slice or of positions.
    """

    values: Values
    replacements: tuple[tuple[Array, Array | float], ...]
    effects: tuple[Callable[[Where], Array], ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    def _between(self, start: int, stop: int) -> Array:
        values = np.array(self.values[start:stop], dtype=float)
        for positions, new in self.replacements:
            if len(positions):
                own = within(positions, start, stop)
                values[positions[own] - start] = (
                    new if isinstance(new, float) else new[own]
                )
        for effect in self.effects:
            values -= effect(slice(start, stop))
        return values

    def _at(self, positions: Array) -> Array:
        values = np.asarray(self.values[positions], dtype=float)
        for replaced, new in self.replacements:
            is_new, own = look_up(replaced, positions)
            values[is_new] = new if isinstance(new, float) else new[own]
        for effect in self.effects:
            values -= effect(positions)
        return values


@dataclass(frozen=True, eq=False)
class Differenced(View):
    """A series' changes over one lag."""

    values: Values
    lag: int

    def __len__(self) -> int:
        return max(len(self.values) - self.lag, 0)

    def _between(self, start: int, stop: int) -> Array:
        values = self.values[start : stop + self.lag]
        return np.subtract(values[self.lag :], values[: -self.lag], dtype=float)

    def _at(self, positions: Array) -> Array:
        later = self.values[positions + self.lag]
        return np.subtract(later, self.values[positions], dtype=float)


def changes(values: Values, lags: tuple[int, ...]) -> Values:
    """Return the series differenced at each lag."""
    for lag in lags:
        values = Differenced(values, lag).settled()
    return values


def stretches(marked: Array) -> Array:
    """Return the start and the stop (columns) of each run of marked places."""
    padded = np.zeros(len(marked) + 2, bool)
    padded[1:-1] = marked
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)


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
    return (stops - lengths.cumsum()).repeat(lengths) + np.arange(lengths.sum())


def extents(positions: Array) -> tuple[Array, Array]:
    """Return the start and the length of each run among sorted positions."""
    marks = is_first(positions)
    return positions[marks], np.bincount(marks.cumsum())[1:]


def runs_of(positions: Array) -> tuple[Array, Array]:
    """Return the run that each sorted position is in, and that run's length."""
    run = is_first(positions).cumsum() - 1
    return run, np.bincount(run)[run]
