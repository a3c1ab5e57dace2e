"""Find spikes, and short runs of displaced values, with no model.

A gross error begins and ends with a jump. So one pass finds the jumps, and only the
stretches between nearby jumps are compared with the median of their surroundings.
Smooth trends and cycles have no jumps, and a lasting step has only one.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.streaming.passes import blocks, in_order
from rgmwm.streaming.sampling import median, row_medians, spread_positions
from rgmwm.streaming.views import among, look_up, members, runs_of, within
from rgmwm.wavelets.signal import TIE, Signal

# The chance of flagging anything in a clean Gaussian series.
_FALSE_ALARM = 0.05
# A jump is this share of the least score. In white noise, a spike's changes have
# 0.71 of its own score.
_JUMP_SHARE = 0.62
MAD_TO_SD = 1.4826
# So many standard deviations out, an error is gross: it needs no model to be seen.
GROSS = 7.0
# So many times the range of the others away, a value is no reading of the same thing.
IMPOSSIBLE = 10.0
# The longest stretch, and the offsets of its surroundings, from wide to narrow.
# Wide surroundings outvote a long run, and narrow ones see a small spike.
_WINDOWS = (
    (512, np.arange(1, 9) * 251),
    (64, np.arange(1, 9) * 29),
    (12, np.arange(1, 9) * 4 - 1),
    (4, np.arange(1, 6)),
    (1, np.arange(1, 3)),
)
# Surroundings from this far off need a slope measured over as far: the error of one
# read off single steps would grow to many standard deviations across them.
_WIDE = 16
# Those are there for gross runs, and leave the close calls to the narrow ones.
_WIDE_MARGIN = 1.3
_CALENDAR_PERIODS = (4, 5, 6, 7, 12, 24, 26, 48, 52, 96, 144, 168, 288, 365, 1440)
# A longer run at either end of the series may be a lasting step.
_LONGEST_AT_END = 2
_SHORTEST_PLATEAU = 5
# The change across a gap of up to so many values shows whether it hides a jump.
_BRIEF_GAP = 4
_SCALE_SAMPLE = 1024
# Fewer changes do not show what a usual one is.
_FEWEST_CHANGES = 10
# Where to look for the trough between two peaks: every value of a short season.
_TROUGH_PROBES = 12
# Peaks are a season's if over this share of them recur.
_SEASONAL = 0.6


@dataclass(frozen=True)
class Flagged:
    """Outliers' sorted positions, what was expected there, and the z-scores."""

    positions: Array
    expected: Array
    scores: Array

    @classmethod
    def none(cls) -> "Flagged":
        return cls(np.empty(0, np.intp), np.empty(0), np.empty(0))

    def __len__(self) -> int:
        return len(self.positions)

    def merged(self, other: "Flagged") -> "Flagged":
        joined = Flagged(
            np.append(self.positions, other.positions),
            np.append(self.expected, other.expected),
            np.append(self.scores, other.scores),
        )
        return joined[np.argsort(joined.positions, kind="stable")]

    def __getitem__(self, which: Array | slice) -> "Flagged":
        return Flagged(self.positions[which], self.expected[which], self.scores[which])


def _exceeds(signal: Signal, size: Array | float, bound: Array | float) -> Array:
    """Compare two sizes. Rounded data tie exactly, and units must not tip that."""
    return np.asarray(size > bound + signal.tolerance)


def _beyond(scores: Array, z: float) -> Array:
    """Mark the scores beyond ``z``, with which those on the noise floor can tie."""
    return np.abs(scores) > z * (1 + TIE)


def _shares_in(signal: Signal, displacement: Array, deviation: Array) -> Array:
    """Mark the displacements that go more than half of a deviation's way."""
    return _exceeds(signal, displacement * np.sign(deviation), np.abs(deviation) / 2)


def least_score(count: int) -> float:
    """Return the z-score beyond which one of so many values is an outlier."""
    return max(-special.ndtri(_FALSE_ALARM / (2 * count)), 4.0)


def robust_sd(deviations: Array) -> float:
    """Return the spread of deviations from zero, outliers and NaNs aside."""
    sizes = np.sort(np.abs(deviations[~np.isnan(deviations)]))
    if len(sizes) == 0:
        return np.inf
    rough = MAD_TO_SD * sizes[len(sizes) // 2]
    # The mean square of the core is steadier than a median, above all with ties.
    core = sizes[: np.searchsorted(sizes, 3 * rough, "right")]
    # So cut, a standard Gaussian has a variance of 0.973.
    return float(np.sqrt(core @ core / len(core) / 0.973))


def _slope(signal: Signal, lag: int) -> float:
    changes = signal.sample_changes(lag)
    return median(changes) / lag if len(changes) else 0.0


def _stretches(signal: Signal, slope: float, jump: float) -> tuple[Array, Array]:
    """Return the first and last position of each stretch between jumps or outages."""
    bound = jump + signal.tolerance

    def ends(block: slice) -> tuple[Array, Array]:
        start = max(block.start - _BRIEF_GAP - 1, 0)
        values = signal.values[start : block.stop + _BRIEF_GAP + 1]
        changes = np.subtract(values[1:], values[:-1], dtype=float)
        changes -= slope
        cut = np.flatnonzero(~(np.abs(changes, out=changes) <= bound))
        first = np.concatenate([[0], cut + 1])
        last = np.concatenate([cut, [len(values) - 1]])
        present = ~np.isnan(values[first])
        first, last = first[present], last[present]
        apart = first[1:] - last[:-1]
        across = np.subtract(values[first[1:]], values[last[:-1]], dtype=float)
        goes_on = (apart <= _BRIEF_GAP + 1) & (np.abs(across - slope * apart) <= bound)
        first = start + np.concatenate([first[:1], first[1:][~goes_on]])
        last = start + np.concatenate([last[:-1][~goes_on], last[-1:]])
        own = block.start, block.stop
        return first[within(first, *own)], last[within(last, *own)]

    first, last = zip(*in_order(ends, blocks(len(signal)), "Screening"), strict=True)
    return np.concatenate(first), np.concatenate(last)


@dataclass(frozen=True)
class _Window:
    """Compares values with the median of their detrended surroundings."""

    signal: Signal
    offsets: Array
    slope: float

    def _around(self, positions: Array) -> Iterator[tuple[slice, Array]]:
        offsets = np.concatenate([-self.offsets, self.offsets])
        for rows in blocks(len(positions), size=2**14):
            around = self.signal.take(positions[rows, None] + offsets)
            yield rows, np.subtract(around, self.slope * offsets, out=around)

    def expected(self, positions: Array) -> Array:
        expected = np.empty(len(positions))
        for rows, around in self._around(positions):
            expected[rows] = row_medians(around)
        return expected

    def usual_sd(self) -> float:
        positions = spread_positions(len(self.signal), _SCALE_SAMPLE)
        return robust_sd(self.signal.take(positions) - self.expected(positions))

    def score(self, positions: Array, sd: float) -> tuple[Array, Array]:
        """Return expected values and z-scores, more lenient in rough surroundings."""
        expected, spread = np.empty((2, len(positions)))
        for rows, around in self._around(positions):
            expected[rows] = row_medians(around)
            spread[rows] = MAD_TO_SD * row_medians(
                np.abs(around - expected[rows, None])
            )
        deviations = self.signal.take(positions) - expected
        return expected, deviations / np.maximum(sd, 0.7 * spread)


def _enters_abruptly(signal: Signal, positions: Array, expected: Array) -> Array:
    """Mark the runs that make half their displacement in one step, as no trend does."""
    values = signal.take(positions)
    run = runs_of(positions)[0]
    judged, abrupt = np.zeros((2, len(positions)), bool)
    for side in (-1, 1):
        step = np.abs(signal.take(positions + side) - values)
        edge = ~among(positions + side, positions) & ~np.isnan(step)
        judged[run[edge]] = True
        abrupt[run[edge & _shares_in(signal, step, np.abs(values - expected))]] = True
    return (abrupt | ~judged)[run]


def _plateaus(
    signal: Signal, first: Array, last: Array, sd: float, z: float
) -> Flagged:
    """Find a sentinel repeated for any length of time, in a series that is not flat."""
    length = last - first + 1
    candidate = (length >= _SHORTEST_PLATEAU) & (2 * length < len(signal))
    first, last = first[candidate], last[candidate]
    value = signal.take(first)
    inner = signal.take(first + np.arange(1, 9)[:, None] * (last - first) // 8)
    flat = ~(np.abs(inner - value) > signal.tolerance).any(axis=0)
    if not flat.any():
        return Flagged.none()
    first, last, value = first[flat], last[flat], value[flat]
    # A spike beside a stuck stretch must not speak for that whole side.
    outward = np.arange(1, _SHORTEST_PLATEAU + 1)
    beyond = signal.take(np.stack([first[:, None] - outward, last[:, None] + outward]))
    beyond[np.abs(beyond - value[:, None]) <= signal.tolerance] = np.nan
    sides = np.column_stack([row_medians(side) for side in beyond])
    expected = row_medians(sides)
    # Both neighbours, or the only one, lie far off on the same side.
    scores = np.nan_to_num((value - expected) / sd)
    between = np.nan_to_num(np.abs(sides[:, 1] - sides[:, 0]))
    keep = _exceeds(signal, np.abs(value - expected), between) & _beyond(scores, 5 * z)
    if signal.is_intermittent:
        keep &= _beyond((value - signal.centre) / sd, z)
    counts = (last - first + 1)[keep]
    repeated = (np.repeat(part[keep], counts) for part in (expected, scores))
    found = Flagged(members(first[keep], last[keep] + 1), *repeated)
    return found[~np.isnan(signal.take(found.positions))]


def _spare_ends(signal: Signal, found: Flagged) -> Flagged:
    """Unflag a run that never returns, unless it is short or one repeated value."""
    if len(found) <= _LONGEST_AT_END:
        return found
    ranks = np.arange(len(found))
    for run in (
        found.positions == ranks,
        found.positions == len(signal) - len(found) + ranks,
    ):
        if (
            run.sum() > _LONGEST_AT_END
            and np.ptp(signal.take(found.positions[run])) > signal.tolerance
        ):
            return _spare_ends(signal, found[~run])
    return found


def spare_seasons(signal: Signal, found: Flagged, periods: tuple[int, ...]) -> Flagged:
    """Unflag what recurs at a seasonal period, such as a peak every December."""
    if len(found) == 0:
        return found
    values = signal.take(found.positions)
    # Mostly one value, repeated exactly, is a sentinel however regular.
    repeats = np.count_nonzero(np.abs(values - median(values)) <= signal.tolerance)
    if repeats > max(len(found) / 2, 1):
        return found
    window = _Window(signal, np.arange(1, 4), median(signal.sample_changes()))
    probe = spread_positions(len(found), 256)
    deviations = values - found.expected

    def subsides(rows: Array, period: int) -> Array:
        """Mark the peaks that end within a period either way, as no long run does."""
        ahead = np.unique(np.linspace(1, period - 1, _TROUGH_PROBES).astype(np.intp))
        offsets = np.stack([-ahead, ahead])[:, None]
        between = signal.take(found.positions[rows, None] + offsets)
        between -= window.slope * offsets + found.expected[rows, None]
        displaced = _shares_in(signal, between, deviations[rows, None])
        return np.asarray(~displaced.all(axis=2).any(axis=0))

    def usual(rows: Array, tried: list[int]) -> Array:
        """Mark the peaks (columns) that recur at each period."""
        apart = np.array(tried)[:, None, None] * [-2, -1, 1, 2]
        others = (found.positions[rows, None] + apart).ravel()
        expected = window.expected(others)
        is_found, places = look_up(found.positions, others)
        expected[is_found] = found.expected[places]
        elsewhere = row_medians((signal.take(others) - expected).reshape(-1, 4))
        recurs = _shares_in(signal, elsewhere.reshape(len(tried), -1), deviations[rows])
        # Of several periods, only one with enough peaks can be chosen.
        fewest = _SEASONAL * len(rows) if len(tried) > 1 else 0
        for index in np.flatnonzero(recurs.sum(axis=1) > fewest):
            recurs[index, recurs[index]] = subsides(rows[recurs[index]], tried[index])
        return recurs

    # A lone peak would match one of the calendar's many periods by chance.
    tried = [
        p
        for p in periods + _CALENDAR_PERIODS * (len(found) > 1)
        if 3 * p <= len(signal)
    ]
    shares = usual(probe, tried).sum(axis=1) / len(probe) if tried else np.zeros(1)
    if not shares.max() > _SEASONAL:
        return found
    return found[~usual(np.arange(len(found)), [tried[shares.argmax()]])[0]]


def _restated(signal: Signal, found: Flagged, slope: float, floor: float) -> Flagged:
    """Measure each outlier against its nearest sound neighbours, where it has any."""
    if len(found) == 0:
        return found
    rest = Signal(signal.values, signal.has_missing, found.positions)
    window = _Window(rest, np.arange(1, 3), slope)
    expected = window.expected(found.positions)
    scores = (signal.take(found.positions) - expected) / max(window.usual_sd(), floor)
    near = ~np.isnan(expected)
    return Flagged(
        found.positions,
        np.where(near, expected, found.expected),
        np.where(near, scores, found.scores),
    )


def _impossible(signal: Signal) -> Flagged:
    """Find the one value that is far outside the range of all the others, if any."""
    positions = spread_positions(len(signal), _SCALE_SAMPLE)
    errors = signal.take(positions) - signal.centre
    ranks = np.argsort(np.abs(errors))[: np.count_nonzero(~np.isnan(errors))]
    far, rest = ranks[-1:], errors[ranks[:-1]]
    if len(np.unique(rest)) < 4 or abs(errors[far[0]]) <= IMPOSSIBLE * np.ptp(rest):
        return Flagged.none()
    return Flagged(positions[far], np.array([signal.centre]), errors[far] / rest.std())


def find_outliers(signal: Signal, periods: tuple[int, ...] = ()) -> Flagged:
    """Return the observations that stand far out from their surroundings.

    Peaks that recur at a calendar period, or at one of ``periods``, are spared.
    """
    found = Flagged.none()
    changes = signal.sample_changes()
    if len(changes) < _FEWEST_CHANGES:
        return _impossible(signal)
    slope = median(changes)
    floor = signal.noise_floor
    # The exact zeros of a stuck or missing sensor say nothing of the noise.
    moves = np.abs(changes) > signal.tolerance
    change_sd = max(
        robust_sd((changes if signal.is_coarse else changes[moves]) - slope), floor
    )
    if signal.is_intermittent:
        # Its moves are few, and errors may be most of them.
        change_sd = floor
    z = least_score(len(signal))
    first, last = _stretches(signal, slope, _JUMP_SHARE * z * change_sd)
    if signal.is_intermittent or moves.mean() > 0.5:
        found = _plateaus(signal, first, last, change_sd, z)
        rest_of = ~among(first, found.positions)
        first, last = first[rest_of], last[rest_of]

    for longest, offsets in _WINDOWS:
        if longest > 4 and 2 * offsets[-1] > len(signal):
            continue
        rest = Signal(signal.values, signal.has_missing, found.positions)
        short = np.flatnonzero(last - first < longest)
        if len(short) == 0:
            break
        wide = offsets[0] >= _WIDE
        window = _Window(rest, offsets, _slope(rest, offsets[0]) if wide else slope)
        usual_sd = window.usual_sd() * (_WIDE_MARGIN if wide else 1)
        sd = max(usual_sd, change_sd / 2, floor)
        short = short[_beyond(window.score(first[short], sd)[1], z)]
        if len(short) == 0:
            continue
        short = short[_beyond(window.score(last[short], sd)[1], z)]
        positions = members(first[short], last[short] + 1)
        expected, scores = window.score(positions, sd)
        # A stretch may come back to its surroundings between two displaced ends.
        kept = _beyond(scores, z / 2) & _enters_abruptly(rest, positions, expected)
        found = found.merged(Flagged(positions, expected, scores)[kept])
        done = short[among(first[short], positions[kept])]
        first, last = np.delete(first, done), np.delete(last, done)
    found = spare_seasons(signal, _spare_ends(signal, found), periods)
    return _restated(signal, found, slope, max(change_sd / 2, floor))
