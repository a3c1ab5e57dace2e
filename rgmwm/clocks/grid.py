"""A regular grid in time, and the one that holds some ticks as they are."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rgmwm._typing import Array

# How far, in steps, the time between two rows may be from a whole number of steps.
_JITTER = 0.4
# The oscillators of MEMS sensors are up to a few per cent off their nominal rate.
RATE_TOLERANCE = 0.05
# Rates within this share of each other are the same.
SAME_RATE = 0.01
# A grid this many times longer than its rows comes from a wrong stamp, or two sessions.
EMPTIEST = 20
# The least share of gaps that are single steps. Fewer come from a stray stamp.
_SINGLE_STEPS = 0.1


class IrregularError(ValueError):
    """No step fits the ticks. It reaches the user as a plain ValueError."""


class Grid(NamedTuple):
    """Where some rows lie in time.

    Attributes
    ----------
    step : float
        Ticks per sample.
    positions : ndarray of int64 or None
        Each row's place, from 0, or None if no row is absent.
    jitter : float or None
        The standard deviation of a logger's stamps about their clock, in steps. None
        if the ticks are taken at their word.
    order : ndarray of int or None
        What puts the rows in the order of their samples, if they are not.
    """

    step: float
    positions: Array | None = None
    jitter: float | None = None
    order: Array | None = None

    def placed(self, values: Array) -> Array:
        """Return a column in order of time, with NaN for each absent row."""
        values = values if self.order is None else values[self.order]
        if self.positions is None:
            return values
        full = np.full(self.positions[-1] + 1, np.nan)
        full[self.positions] = values
        return full


def mostly_gaps(present: float, size: float) -> bool:
    """Whether so few of a grid's rows are there that a mask would be bad advice."""
    return 2 * present < size


def _usual_gap(gaps: Array) -> float:
    """Return a gap short enough to be one step, even if most gaps skip rows."""
    return float(np.quantile(gaps[:: 1 + len(gaps) // 2**16], 0.3, method="lower"))


def _is_complete(ticks: Array, step: float) -> bool:
    """Whether ticks only jitter around a line, which a missing row would break."""
    errors = (ticks - ticks[0]) / step - np.arange(len(ticks))
    width = min(16, len(ticks) // 4)
    means = errors[: len(errors) // width * width].reshape(-1, width).mean(axis=1)
    return bool(np.ptp(errors) < 1.6 and np.ptp(means) < 0.6)


def rounded(ticks: Array) -> Grid | int:
    """Round increasing ticks to whole steps apart, or return the first odd row."""
    gaps = np.diff(ticks).astype(float)
    step = _usual_gap(gaps)
    # Averaging the single steps removes jitter before outages are measured.
    for _ in range(2):
        step = float(gaps[np.abs(gaps / step - 1) <= 0.5].mean())
    gaps /= step
    steps = np.maximum(np.rint(gaps), 1)
    odd = (np.abs(gaps - steps) > _JITTER) & (steps < 10)
    if len(ticks) >= 64 and (odd.any() or steps.max() > 1):
        even = float(ticks[-1] - ticks[0]) / len(gaps)
        # A row missing beside either end would pass for jitter.
        if _is_complete(ticks, even) and gaps.max() < 1.85 * even / step:
            return Grid(even)
    if odd.any():
        return int(np.argmax(odd)) + 1
    if steps.max() == 1:
        return Grid(step)
    return Grid(step, np.append(0, np.cumsum(steps)).astype(np.int64))


def has_single_steps(gaps: Array, step: int) -> bool:
    return bool(np.mean(gaps == step) >= _SINGLE_STEPS)


def longest_grid(rows: int) -> int:
    """Return how long a grid of so many rows may be. A short one may be emptier."""
    return max(EMPTIEST * rows, 10**5)


def numeric_grid(ticks: Array) -> Grid | int:
    """Return `rounded`, unless whole numbers are better taken at their word."""
    gaps = np.diff(ticks)
    grid = rounded(np.append(0, np.cumsum(gaps, dtype=float)))
    if (gaps % 1).any() or not ticks[-1] - ticks[0] < 2**53:
        return grid
    gaps = gaps.astype(np.int64)
    step = int(np.gcd.reduce(gaps))
    positions = np.append(0, np.cumsum(gaps // step))
    may_be_jitter = isinstance(grid, Grid) or positions[-1] >= longest_grid(len(ticks))
    if may_be_jitter and not has_single_steps(gaps, step):
        return grid
    return Grid(float(step), positions if positions[-1] > len(gaps) else None)


def regular_grid(ticks: Array, index: pd.Index) -> tuple[float, Array | None]:
    """Return the step and positions of an index's ticks, or name its first odd row."""
    grid = rounded(ticks)
    if isinstance(grid, Grid):
        return grid.step, grid.positions
    size = float(ticks[-1] - ticks[0]) / _usual_gap(np.diff(ticks))
    how = (
        "at a step that leaves few rows empty"
        if mostly_gaps(len(ticks), size)
        else "and missing='mask'"
    )
    raise IrregularError(
        f"endog's index is not regularly spaced: {index[grid]} follows "
        f"{index[grid - 1]} by no whole number of the usual steps. Resample it, as "
        f"with y.resample(...).mean() {how}, or pass y.to_numpy() to take the rows as "
        "evenly spaced."
    )
