"""Find spikes, and short runs of displaced values, with no model.

A gross error begins and ends with a jump. So one pass finds the jumps, and only the
stretches between nearby jumps are compared with the median of their surroundings.
Smooth trends and cycles have no jumps, and a lasting step has only one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.wavelets.coefficients import BLOCK
from rgmwm.wavelets.signal import Signal, spread_positions

# The chance of flagging anything in a clean Gaussian series.
_FALSE_ALARM = 0.05
_JUMP_SHARE = 0.62
_MAD_TO_SD = 1.4826
# The longest stretch, and the offsets of its surroundings, from wide to narrow.
# Wide surroundings outvote a long run, and narrow ones see a small spike.
_WINDOWS = (
    (512, np.arange(1, 9) * 251),
    (64, np.arange(1, 9) * 29),
    (12, np.arange(1, 9) * 4 - 1),
    (4, np.arange(1, 6)),
    (1, np.arange(1, 3)),
)
_CALENDAR_PERIODS = (4, 5, 7, 12, 24, 48, 52, 168)
_SCALE_SAMPLE = 1024


@dataclass(frozen=True)
class Flagged:
    """Outliers' sorted positions, what was expected there, and the z-scores."""

    positions: Array
    expected: Array
    scores: Array

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, which: Array) -> "Flagged":
        return Flagged(self.positions[which], self.expected[which], self.scores[which])


def _row_medians(values: Array) -> Array:
    """Return medians that skip NaN, several times faster than ``np.nanmedian``."""
    ordered = np.sort(values, axis=1)
    count = values.shape[1] - np.isnan(values).sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2


def _robust_sd(deviations: Array) -> float:
    sizes = np.sort(np.abs(deviations[~np.isnan(deviations)]))
    if len(sizes) == 0:
        return np.inf
    rough = _MAD_TO_SD * sizes[len(sizes) // 2]
    # The mean square of the core is steadier than a median, above all with ties.
    core = sizes[: np.searchsorted(sizes, 3 * rough, "right")]
    return float(np.sqrt(np.mean(core**2) / 0.973))


def _stretches(signal: Signal, slope: float, jump: float) -> tuple[Array, Array]:
    """Return the first and last position of each stretch between jumps or gaps."""
    cuts = []
    for start in range(0, len(signal) - 1, BLOCK):
        block = np.asarray(signal.values[start : start + BLOCK + 1], dtype=float)
        changes = block[1:] - block[:-1]
        changes -= slope
        smooth = np.abs(changes, out=changes) <= jump
        cuts.append(start + np.flatnonzero(~smooth))
    cut = np.concatenate(cuts)
    first, last = np.append(0, cut + 1), np.append(cut, len(signal) - 1)
    present = ~np.isnan(signal.values[first])
    return first[present], last[present]


@dataclass(frozen=True)
class _Window:
    """Compares values with the median of their detrended surroundings."""

    signal: Signal
    offsets: Array
    slope: float

    def compare(self, positions: Array) -> tuple[Array, Array]:
        """Return the expected values, and the spread of the surroundings."""
        offsets = np.append(-self.offsets, self.offsets)
        expected, spread = np.empty((2, len(positions)))
        for start in range(0, len(positions), 2**14):
            rows = slice(start, start + 2**14)
            around = self.signal.take(positions[rows, None] + offsets)
            around -= self.slope * offsets
            expected[rows] = _row_medians(around)
            spread[rows] = _row_medians(np.abs(around - expected[rows, None]))
        return expected, _MAD_TO_SD * spread

    def usual_sd(self) -> float:
        positions = spread_positions(len(self.signal), _SCALE_SAMPLE)
        return _robust_sd(self.signal.take(positions) - self.compare(positions)[0])

    def score(self, positions: Array, sd: float) -> tuple[Array, Array]:
        """Return expected values and z-scores, more lenient in rough surroundings."""
        expected, spread = self.compare(positions)
        deviations = self.signal.take(positions) - expected
        return expected, deviations / np.maximum(sd, 0.7 * spread)


def _members(first: Array, last: Array) -> Array:
    lengths = last - first + 1
    starts = np.repeat(first - (np.cumsum(lengths) - lengths), lengths)
    return starts + np.arange(lengths.sum())


def _enters_abruptly(signal: Signal, positions: Array, expected: Array) -> Array:
    """Mark the runs that make half their displacement in one step, as no trend does."""
    values = signal.take(positions)
    run = np.cumsum(np.diff(positions, prepend=-2) > 1) - 1
    judged, abrupt = np.zeros((2, len(positions)), bool)
    for side in (-1, 1):
        step = np.abs(signal.take(positions + side) - values)
        edge = ~np.isin(positions + side, positions) & ~np.isnan(step)
        judged[run[edge]] = True
        abrupt[run[edge & (step > np.abs(values - expected) / 2)]] = True
    return (abrupt | ~judged)[run]


def _spare_seasons(signal: Signal, found: Flagged, window: _Window) -> Flagged:
    """Unflag what recurs at a calendar period, such as a peak every December."""
    values = signal.take(found.positions)
    # One value repeated exactly is a sentinel, however regular.
    if len(found) == 0 or (len(found) > 1 and np.ptp(values) == 0):
        return found
    probe = spread_positions(len(found), 256)
    deviations = values - found.expected

    def usual(rows: Array, period: int) -> Array:
        others = found.positions[rows, None] + period * np.array([-2, -1, 1, 2])
        there = signal.take(others.ravel()) - window.compare(others.ravel())[0]
        share = _row_medians(there.reshape(others.shape)) / deviations[rows]
        return share > 0.5

    for period in _CALENDAR_PERIODS:
        if 3 * period <= len(signal) and usual(probe, period).mean() > 0.6:
            return found[~usual(np.arange(len(found)), period)]
    return found


def find_outliers(signal: Signal) -> Flagged:
    """Return the observations that stand far out from their surroundings."""
    found = Flagged(np.empty(0, np.intp), np.empty(0), np.empty(0))
    changes = signal.sample_changes()
    if len(changes) < 10:
        return found
    slope = float(np.median(changes))
    # Rounding noise is no spike, even when most changes are exactly zero.
    floor = max(0.6 * signal.resolution, 1e-6 * signal.scale)
    change_sd = max(_robust_sd(changes - slope), floor)
    z = max(-special.ndtri(_FALSE_ALARM / (2 * len(signal))), 4.0)
    first, last = _stretches(signal, slope, _JUMP_SHARE * z * change_sd)

    for longest, offsets in _WINDOWS:
        if longest > 4 and 2 * offsets[-1] > len(signal):
            continue
        rest = Signal(signal.values, signal.has_missing, found.positions)
        short = np.flatnonzero(last - first < longest)
        if len(short) == 0:
            break
        window = _Window(rest, offsets, slope)
        sd = max(window.usual_sd(), change_sd / 2, floor)
        short = short[np.abs(window.score(first[short], sd)[1]) > z]
        if len(short) == 0:
            continue
        short = short[np.abs(window.score(last[short], sd)[1]) > z]
        positions = _members(first[short], last[short])
        expected, scores = window.score(positions, sd)
        # A stretch may come back to its surroundings between two displaced ends.
        kept = (np.abs(scores) > z / 2) & _enters_abruptly(rest, positions, expected)
        found = Flagged(
            np.append(found.positions, positions[kept]),
            np.append(found.expected, expected[kept]),
            np.append(found.scores, scores[kept]),
        )
        found = found[np.argsort(found.positions)]
        done = short[np.isin(first[short], positions[kept])]
        first, last = np.delete(first, done), np.delete(last, done)
    return _spare_seasons(signal, found, _Window(signal, np.arange(1, 4), slope))
