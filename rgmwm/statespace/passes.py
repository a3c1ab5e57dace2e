"""The filter's and the smoother's passes over a series, in bounded memory."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from rgmwm._typing import Array
from rgmwm.statespace.blocks import Blocks, State, orbit
from rgmwm.statespace.gains import Gains, gains_of, is_blind

# Gives the values from one position to another, with NaN in gaps and beyond the end.
Reader = Callable[[int, int], Array]

# The number of values that are read, or forecast, at a time.
PIECE = 2**16
# The past is forgotten once a change in the state then moves the forecasts by less
# than this share of itself.
_FORGOTTEN = 1e-12
# The blocks in the first stretch that is tried, and how much longer each next one is.
_FIRST_STRETCH, _LONGER = 4, 4


class Step(NamedTuple):
    """One block, filtered: its first state, its one-step errors, and the next state."""

    before: State
    gains: Gains
    errors: Array
    after: State


def forward(
    blocks: Blocks, read: Reader, first: int, stop: int, state: State
) -> Iterator[Step]:
    """Filter from a position, whose state is given, until a block passes another."""
    size, reach = blocks.size, blocks.reach
    piece, gains, pattern = size * -(-PIECE // size), None, b""
    for start in range(first, stop, piece):
        count = min(piece, size * -(-(stop - start) // size))
        rows = read(start, start + count).reshape(-1, size)
        for values, missing in zip(rows, np.isnan(rows), strict=True):
            if gains is None or not gains.is_settled or missing.tobytes() != pattern:
                gains, pattern = gains_of(blocks, state, missing), missing.tobytes()
            expected = reach @ state.mean
            surprises = values - expected[:size]
            surprises[missing] = 0.0
            errors = blas.dtrsv(gains.within, surprises, lower=True, diag=True)
            mean = expected[size:] + gains.onward @ errors
            before, state = state, State(mean, gains.cov, gains.unknown)
            yield Step(before, gains, errors, state)


def filtered(
    blocks: Blocks, read: Reader, first: int, stop: int, state: State
) -> State:
    """Return the state after `forward`."""
    for step in forward(blocks, read, first, stop, state):
        state = step.after
    return state


def predictions(blocks: Blocks, step: Step) -> tuple[Array, Array]:
    """Return the means and variances of a block's values, given those before each."""
    means = blocks.reach[: blocks.size] @ step.before.mean
    return means + step.gains.within @ step.errors, step.gains.variances


def _forgets(blocks: Blocks, read: Reader, first: int, stop: int) -> bool:
    """Whether the values before ``first`` cannot matter to the forecasts at ``stop``.

    They act only through the state at ``first``. So this follows the effect of that
    state in a filter that is told it, over the stretch's own gaps.
    """
    size, (zeros, cov, unknown) = blocks.size, blocks.start
    effects = np.eye(len(zeros))[:, blocks.is_random]
    known, gains = State(zeros, 0 * cov, unknown[:, :0]), None
    for step in forward(blocks, read, first, stop, known):
        if step.gains is not gains:
            gains = step.gains
            closed = blocks.reach[size:] - gains.update(blocks.reach[:size])
        effects = closed @ effects
    # The series shows only the sum of two levels, so the states need not forget.
    shown = orbit(blocks.transition, blocks.design, len(zeros)) @ effects
    return bool(np.abs(shown).max(initial=0) < _FORGOTTEN)


def state_at(blocks: Blocks, read: Reader, position: int) -> State:
    """Return the state at the start of a block, from no more values than bear on it."""
    if not blocks.is_random.any():
        return blocks.start
    length = _FIRST_STRETCH * blocks.size
    # Trying a stretch costs as much as filtering it, so a long one is not worth it.
    while (is_short := _LONGER * length <= position) and not _forgets(
        blocks, read, position - length, position
    ):
        length *= _LONGER
    first = position - length if is_short else 0
    return filtered(blocks, read, first, position, blocks.start)


def ahead(blocks: Blocks, state: State, count: int) -> Iterator[tuple[Array, Array]]:
    """Yield the means and variances of at least ``count`` values, none of them seen."""
    size, states = blocks.size, len(blocks.design)
    (first, leap), noise = np.split(blocks.reach, [size]), blocks.obs_var
    many = min(-(-count // size), PIECE // (size * (states + 1)) + 1)
    for _ in range(0, count, many * size):
        stacked = orbit(leap, first, many)
        first, rows = stacked[-1] @ leap, stacked.reshape(many * size, states)
        added = np.cumsum(np.append(noise, np.square(rows @ blocks.shocks).sum(axis=1)))
        variances = np.einsum("tk,tk->t", rows @ state.cov, rows) + added[:-1]
        variances[is_blind(rows @ state.unknown)], noise = np.nan, added[-1]
        yield rows @ state.mean, variances


def _back(blocks: Blocks, step: Step, pull: Array, later: Array) -> tuple[Array, ...]:
    """Return a block's components, and its first state's ``pull`` and smoothed mean.

    ``pull`` is Durbin and Koopman's r, for the next state, whose mean is ``later``.
    """
    size, gains, (mean, cov, unknown) = blocks.size, step.gains, step.before
    scaled = gains.precisions * step.errors - pull @ gains.onward
    own = blas.dtrsv(gains.within, scaled, lower=True, trans=True, diag=True)
    weights = np.concatenate([own, pull])
    pull = weights @ blocks.reach
    mean = mean + cov @ pull
    if unknown.size:
        # The unknown start is whatever else it takes to arrive at the next state.
        leap = blocks.reach[size:]
        short = later - leap @ mean - blocks.noise[size:] @ weights
        mean += unknown @ np.linalg.lstsq(leap @ unknown, short, rcond=None)[0]
    return (
        (blocks.parts @ np.concatenate([mean, weights])).reshape(size, -1),
        pull,
        mean,
    )


def smoothed(blocks: Blocks, read: Reader, nobs: int) -> Array:
    """Return each component's (columns) mean given the series, and zero for noise.

    The way back needs every block's gains. So the way forward keeps the state at the
    start of each piece, from which the piece is filtered again in its turn.
    """
    size, parts = blocks.size, np.empty((nobs, len(blocks.systems)))
    # As many pieces as blocks in each hold the least.
    piece = size * (math.isqrt(nobs // size) + 1)
    starts, states = range(0, nobs, piece), [blocks.start]
    for start in starts:
        states.append(
            filtered(blocks, read, start, min(start + piece, nobs), states[-1])
        )
    later = states.pop().mean
    pull = np.zeros(len(later))
    for start in reversed(starts):
        steps = list(
            forward(blocks, read, start, min(start + piece, nobs), states.pop())
        )
        while steps:
            block, pull, later = _back(blocks, steps.pop(), pull, later)
            first = start + size * len(steps)
            parts[first : first + size] = block[: nobs - first]
    return parts
