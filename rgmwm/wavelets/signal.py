"""A series as the filters see it: centred, scaled, and with its gaps."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.streaming.passes import blocks, in_order
from rgmwm.streaming.sampling import median, read, spread_positions
from rgmwm.streaming.survey import survey
from rgmwm.streaming.views import Edited, Values, View, among
from rgmwm.wavelets.integral import Fills, bridge, fill_gaps

# The share of values at rest: above the 30 % of sentinels that screening takes, and
# low enough for most short samples of a series that is half zeros.
_AT_REST = 0.38
# The share of moves that leave or regain the rest value. A stuck stretch has two.
_RETURNS = 0.1
# Sizes are one constant if this many moves are of it, and a smaller share strays.
_FEWEST_ALIKE = 5
_STRAY = 0.05


class Departures(NamedTuple):
    """The usual size of a move from the rest value, and whether sizes vary."""

    size: float
    varied: bool


def usual_size(displacements: Array, tolerance: float = 0.0) -> float:
    """Return the lower median size of displacements, none of which is zero."""
    sizes = np.sort(np.abs(displacements))
    # Among distinct sizes a sentinel counts once, even if it outnumbers the sales.
    distinct = sizes[sizes - np.concatenate([[0], sizes[:-1]]) > tolerance]
    return float(min(sizes[(len(sizes) - 1) // 2], distinct[(len(distinct) - 1) // 2]))


def _rest_value(values: Array, tolerance: float) -> float | None:
    if len(values) == 0:
        return None
    # A value that fills over a third of a sample is one of its terciles.
    terciles = np.sort(values)[[len(values) // 3, 2 * len(values) // 3]]
    shares = (np.abs(values - terciles[:, None]) <= tolerance).sum(axis=1) / len(values)
    return float(terciles[shares.argmax()]) if shares.max() >= _AT_REST else None


def find_departures(before: Array, after: Array, tolerance: float) -> Departures | None:
    """Describe an intermittent series from a sample of its consecutive values.

    Its typical change is zero, so its departures must be judged against each other.
    Returns None for any other series, and so for rounded noise. Values within
    ``tolerance`` of each other are equal.
    """
    rest = _rest_value(before, tolerance)
    if rest is None:
        return None
    pairs = np.array([before, after]) - rest
    away = np.abs(pairs) > tolerance
    # Next to the rest value, even a rounded series that drifts is one step from it.
    moves = pairs[away & ~away[::-1]]
    if len(moves) <= _RETURNS * np.count_nonzero(np.abs(after - before) > tolerance):
        return None
    size = usual_size(moves, tolerance)
    near = moves[np.abs(moves) <= 2 * size + tolerance]
    up, down = (np.sum(np.abs(near - step) <= tolerance) for step in (size, -size))
    # Rounded noise goes one step to its rarer side more often than two to the other.
    rarer, stray = min(up, down), _STRAY * len(near)
    if up + down < _FEWEST_ALIKE or len(near) - up - down > rarer + stray:
        return Departures(usual_size(pairs[away], tolerance), varied=True)
    return Departures(size, varied=False) if rarer <= stray else None


_SAMPLE = 2**13
# An outage takes up few of so many parts of a series, and scattered gaps touch all.
_PARTS = 64
# The share of a typical change that is floating-point error. Differenced data carry
# the error of their undifferenced values, which is far above their own precision.
TIE = 1e-6
# A rounding step under this share of a typical change seldom makes two values equal.
_FINE = 0.3
# In rounding steps: at four of these, a flicker of two steps is no outlier.
_ROUNDING_FLOOR = 0.6
# In usual sales: lognormal sales reach 25 of those, and 100 are still gross.
_SALES_FLOOR = 6.0
_RESIDUE = 2**-24
# In standard errors of the difference between two counts.
_UNEVEN = 4.0


def _is_residue(steps: Array) -> Array:
    """Mark what cancellation leaves: a few bits, below any sensor's last bit."""
    return (np.frexp(steps)[0] * 2**6 % 1 == 0) & (steps < _RESIDUE)


@dataclass(frozen=True, eq=False)
class Signal:
    """Values, which are only ever read, and the positions to leave out.

    Attributes
    ----------
    values : ndarray or View
        Of any real dtype. NaN marks a missing value.
    has_missing : bool
        Whether there is any NaN.
    set_aside : ndarray of int
        Sorted positions of values to treat as missing. If the series is
        anti-persistent, the filters see them filled so as to keep its integral.
    phase_gaps : ndarray of int
        The sorted n at which the sum of the first n values is not known. The filters
        see the values across each run of them as their mean.
    """

    values: Values
    has_missing: bool = False
    set_aside: Array = field(default_factory=lambda: np.empty(0, np.intp))
    phase_gaps: Array = field(default_factory=lambda: np.empty(0, np.intp))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def has_gaps(self) -> bool:
        """Whether the filters meet any gap."""
        return self.has_missing or len(self._unfilled) > 0

    @cached_property
    def bridges(self) -> Fills:
        return bridge(self.values, self.phase_gaps)

    @cached_property
    def fills(self) -> Fills:
        if len(self.set_aside) == 0:
            return Fills(self.set_aside, np.empty(0))
        values, is_bridged = self.values, len(self.phase_gaps) > 0
        if is_bridged:
            values = Edited(values, (self.bridges,))
        return fill_gaps(values, self.set_aside, self.scale, self.tolerance, is_bridged)

    @cached_property
    def unknown_sums(self) -> Array:
        """The sorted n at which the sum of the first n values ends inside a fill."""
        positions = self.fills.positions
        return positions[1:][positions[1:] == positions[:-1] + 1]

    @cached_property
    def _unfilled(self) -> Array:
        return self.set_aside[~among(self.set_aside, self.fills.positions)]

    def take(self, positions: Array) -> Array:
        """Return values as float64, with NaN in gaps and beyond either end."""
        if len(self) <= _SAMPLE:
            return self._whole.take(positions + 1, mode="clip")
        values = read(self.values, positions)
        for gaps in filter(len, (self.set_aside, self.bridges.positions)):
            values[among(positions, gaps)] = np.nan
        return values

    @cached_property
    def _whole(self) -> Array:
        """A short series as `take` gives it, from just before it to just after."""
        whole = np.empty(len(self) + 2)
        whole[1:-1], whole[0], whole[-1] = self.values[:], np.nan, np.nan
        for gaps in filter(len, (self.set_aside, self.bridges.positions)):
            whole[gaps + 1] = np.nan
        return whole

    def sample_changes(self, lag: int = 1) -> Array:
        """Return a sample of the changes over ``lag`` steps."""
        before, after = self._neighbours if lag == 1 else self._sample_pairs(lag)
        return after - before

    @cached_property
    def _neighbours(self) -> tuple[Array, Array]:
        return self._sample_pairs(1)

    def _sample_pairs(self, lag: int) -> tuple[Array, Array]:
        positions = spread_positions(len(self) - lag, _SAMPLE)
        before, after = self.take(positions), self.take(positions + lag)
        present = ~np.isnan(after - before)
        return before[present], after[present]

    @cached_property
    def sample(self) -> Array:
        """Some of the values, or all of a short series'."""
        sample = self.take(spread_positions(len(self), _SAMPLE))
        return sample[~np.isnan(sample)]

    @cached_property
    def centre(self) -> float:
        return median(self.sample) if len(self.sample) else 0.0

    @cached_property
    def _steps(self) -> Array:
        return np.sort(np.abs(self.sample_changes()))

    @cached_property
    def tolerance(self) -> float:
        """Values that differ by no more than this are equal but for arithmetic."""
        steps = self._steps[self._steps > 0]
        real = (
            steps[~_is_residue(steps)] if len(steps) and steps[0] < _RESIDUE else steps
        )
        return TIE * usual_size(real) if len(real) else 0.0

    @cached_property
    def scale(self) -> float:
        """The size of a typical change."""
        steps = self._steps[self._steps > self.tolerance]
        if len(steps):
            return float(steps[len(steps) // 2])
        found = survey(self.values)
        return found.high - found.low or 1.0

    @cached_property
    def resolution(self) -> float:
        """The rounding step of a visibly quantised series, and otherwise zero."""
        steps = self._steps[self._steps > self.tolerance]
        if len(steps) > 0.9 * len(self._steps):
            return 0.0
        return float(steps[len(steps) // 10]) if len(steps) else self.scale

    @property
    def is_coarse(self) -> bool:
        """Whether the rounding is such that equal values are a matter of course."""
        return not _FINE * self.scale > self.resolution + self.tolerance

    @cached_property
    def alternates(self) -> bool:
        """Whether it moves more at every other step, as a held output does."""
        even = 2 * spread_positions(len(self) // 2 - 1, _SAMPLE)
        changes = np.diff(self.take(even[:, None] + np.arange(3)))
        first, second = np.count_nonzero(np.abs(changes) > self.scale / 2, axis=0)
        return bool(abs(first - second) > _UNEVEN * np.sqrt(first + second))

    @cached_property
    def _departures(self) -> Departures | None:
        return find_departures(*self._neighbours, self.tolerance)

    @property
    def is_intermittent(self) -> bool:
        """Whether the series keeps returning to one value, as sparse sales do."""
        return self._departures is not None

    @cached_property
    def noise_floor(self) -> float:
        """The least standard deviation against which to judge a value an outlier.

        In the data's units. It covers rounding and the sales of an intermittent
        series, and is negligible for continuous data.
        """
        if self._departures is None:
            return max(_ROUNDING_FLOOR * self.resolution, TIE * self.scale)
        size, varied = self._departures
        return size * (_SALES_FLOOR if varied else _ROUNDING_FLOOR)

    def with_gaps(self, first: int = 0, stop: int | None = None) -> Array:
        """Return a float64 copy of a stretch, with NaN for what is set aside."""
        return Edited(self.values, ((self.set_aside, np.nan),))[first:stop]

    @cached_property
    def filled(self) -> View:
        """The values with their bridges and fills, and NaN in the other gaps."""
        return Edited(self.values, (self.bridges, self.fills, (self._unfilled, np.nan)))

    @cached_property
    def interpolated(self) -> View:
        """The same, with lines across the values that were set aside, not filled."""
        edges = np.union1d(self._unfilled - 1, self._unfilled + 1)
        edges = edges[~np.isnan(self.take(edges))]
        if len(edges) == 0:
            return self.filled
        lines = np.interp(self._unfilled, edges, self.take(edges))
        return Edited(self.values, (self.bridges, self.fills, (self._unfilled, lines)))

    def standardised(self, view: View) -> Callable[[int, int], Array]:
        """Return what reads a stretch of a view of the values, centred and scaled."""
        centre, gain = self.centre, 1 / self.scale

        def read_stretch(start: int, stop: int) -> Array:
            values = view[start:stop]
            values -= centre
            values *= gain
            return values

        return read_stretch

    @cached_property
    def _parts(self) -> Array:
        """The edges of a few equal parts of the series."""
        count = min(_PARTS, len(self) // 32) + 2
        return np.linspace(0, len(self), count).astype(np.intp)

    @cached_property
    def missing_by_part(self) -> Array:
        """The number of NaNs in each of those."""
        if not self.has_missing:
            return np.zeros(len(self._parts) - 1, np.intp)

        def count(block: slice) -> Array:
            gaps = block.start + np.flatnonzero(np.isnan(self.values[block]))
            return np.diff(np.searchsorted(gaps, self._parts))

        return functools.reduce(np.add, in_order(count, blocks(len(self))))

    @cached_property
    def usual_share(self) -> float:
        """The share of values that is observed outside long outages."""
        if not self.has_gaps:
            return 1.0
        aside = np.diff(np.searchsorted(self._unfilled, self._parts))
        sizes = np.diff(self._parts)
        shares = (sizes - self.missing_by_part - aside) / sizes
        return median(shares[shares > 0])
