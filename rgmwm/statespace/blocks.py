"""A sum of components, moved on by a block of observations at a time.

A filter that takes a block in one step works by matrix products. Per observation it
costs the square of the number of states and not the cube, and needs no loop in Python.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from rgmwm._typing import Array
from rgmwm.processes.system import System
from rgmwm.statespace.matrices import unknown_starts

# A block is about as long as the state. Below this range Python's overhead counts, and
# above it the block's own Cholesky factor.
_SHORTEST, _LONGEST = 64, 256
# How many times a shock's variance a block may build up, as integrated noise does.
# Conditioning takes it away again, and so many digits with it.
_GROWTH = 1e4


class State(NamedTuple):
    """A state's distribution: Gaussian, plus any mix of the columns of ``unknown``."""

    mean: Array
    cov: Array
    unknown: Array


def orbit(transition: Array, first: Array, count: int) -> Array:
    """Return ``first`` times each of ``count`` powers of a matrix, stacked.

    Squaring would be quicker, but it can split a repeated root across the unit circle.
    """
    rows = np.empty((count, *first.shape))
    rows[:1] = first
    for before, row in itertools.pairwise(rows):
        np.dot(before, transition, out=row)
    return rows


def _shock(system: System) -> Array:
    """Return what a component's one shock, at unit variance, adds to its state."""
    variances = np.diag(system.state_cov)
    if not variances.any():
        return np.zeros(len(variances))
    return system.state_cov[np.argmax(variances)] / np.sqrt(variances.max())


@dataclass(frozen=True, eq=False)
class Blocks:
    """How a block's values and the next state are distributed, given its first state.

    The systems' intercepts are left to the caller.
    """

    systems: list[System]

    @cached_property
    def design(self) -> Array:
        return np.concatenate([system.design for system in self.systems])

    def _diagonal(self, parts: list[Array]) -> Array:
        # Older SciPy takes an empty block for a row.
        return linalg.block_diag(np.empty((0, 0)), *(p for p in parts if len(p)))

    @cached_property
    def transition(self) -> Array:
        return self._diagonal([system.transition for system in self.systems])

    @cached_property
    def sparse_transition(self) -> sparse.csr_array | Array:
        """The transition, in whichever form multiplies faster."""
        is_small = len(self.design) < _SHORTEST
        return self.transition if is_small else sparse.csr_array(self.transition)

    @cached_property
    def shocks(self) -> Array:
        """What each component's shock (columns) adds to the state."""
        return self.members.T * np.concatenate(list(map(_shock, self.systems)))[:, None]

    @cached_property
    def members(self) -> Array:
        """Marks each component's (rows) states."""
        sizes = [len(system.design) for system in self.systems]
        return np.repeat(np.eye(len(sizes), dtype=bool), sizes, axis=1)

    @cached_property
    def obs_var(self) -> float:
        return float(sum(system.obs_var for system in self.systems))

    @cached_property
    def start(self) -> State:
        """The first state's distribution, and any other's if nothing came before it."""
        cov = self._diagonal([system.initial_cov() for system in self.systems])
        unknown = np.eye(len(cov))[:, np.flatnonzero(unknown_starts(self.systems))]
        return State(np.zeros(len(cov)), cov, unknown)

    @cached_property
    def is_random(self) -> Array:
        """Marks the states that are not simply zero."""
        leading = [np.arange(len(s.design)) < s.n_diffuse for s in self.systems]
        return np.concatenate(leading) | (np.diag(self.start.cov) > 0)

    @cached_property
    def size(self) -> int:
        """The number of observations in a block."""
        size = min(max(len(self.design), _SHORTEST), _LONGEST)
        squares = (orbit(self.transition, self.design, size) @ self.shocks) ** 2
        # A shock may take a step to show, as a slope's does.
        least = self.obs_var + np.where(squares[0] > 0, squares[0], squares[1]).sum()
        return max(int(np.sum(squares.sum(axis=1).cumsum() <= _GROWTH * least)), 1)

    @cached_property
    def reach(self) -> Array:
        """What the first state adds to the values, and below them to the next state."""
        leap = np.eye(len(self.design))
        for _ in range(self.size):
            leap = self.sparse_transition @ leap
        return np.vstack([orbit(self.transition, self.design, self.size), leap])

    def _noise_of(self, shock: Array) -> Array:
        """Return the covariance that one component's shocks within a block add."""
        moves = orbit(self.transition.T, shock, self.size)
        shown = linalg.toeplitz(
            np.append(0, moves[:-1] @ self.design), np.zeros(self.size)
        )
        loadings = np.vstack([shown, moves[::-1].T])
        return loadings @ loadings.T

    @cached_property
    def noise(self) -> Array:
        """The covariance of the values and the next state, given the first state."""
        total = np.diag(self.obs_var * (np.arange(len(self.reach)) < self.size))
        for shock in filter(np.any, self.shocks.T):
            total += self._noise_of(shock)
        return total

    @cached_property
    def parts(self) -> Array:
        """Takes a first state and the smoother's weights to each component's values."""
        size, states = self.size, len(self.design)
        parts = np.zeros((size, len(self.systems), size + 2 * states))
        parts[:, :, :states] = self.reach[:size, None] * self.members
        for index in np.flatnonzero(self.shocks.any(axis=0)):
            parts[:, index, states:] = self._noise_of(self.shocks[:, index])[:size]
        return parts.reshape(size * len(self.systems), -1)
