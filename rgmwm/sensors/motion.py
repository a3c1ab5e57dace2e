"""Tell a sensor's moves and its dead spells from its own noise and its own jumps.

The package's events do that, on the blocks of an axis: changes of variance in their
spreads, and outliers and level shifts in their means.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.covariance.reference import reference_process
from rgmwm.outliers.critical import NEAREST, crowded
from rgmwm.outliers.screening import GROSS, find_outliers, robust_sd
from rgmwm.outliers.volatility import Cells, Volatility, with_spells
from rgmwm.regression.design import no_design
from rgmwm.regression.mean import Mean, Regression
from rgmwm.sensors.blocks import Blocks
from rgmwm.series.shifts import Shifts
from rgmwm.streaming.views import members, runs_of, stretches
from rgmwm.variance.moments import Moments, estimate_moments
from rgmwm.variance.plateau import WHITE, whiteness
from rgmwm.variance.psi import Classical
from rgmwm.wavelets.bank import FilterBank
from rgmwm.wavelets.signal import Signal

# The quietest quarter of the blocks shows the noise, so the rest may all have moved.
QUIET = 0.25
# A spell with this many times the usual spread is shaken, and with that part, dead.
_SPELL = 4.0
# Two blocks are no spell, and need this many. A held output's few values reach 4.
_SHAKE = 6.0
# What a block's spread is worth, even if a hold leaves it three values.
_DOF = 2.0
# Noise that spreads over fewer steps of rounding may leave whole blocks constant.
_DITHERED = 2.5
# The range of a Gaussian's middle four fifths.
_RANGE = 2 * special.ndtri(0.9)
# Handling starts and ends gently, so this many blocks go on each side.
MARGIN = 2
# A level that is away for more blocks has jumped there and back.
_BRIEF = 16
# In SI units per root Hz: over ten times the density of the cheapest sensors.
_NOISIEST = {"gyroscope": 0.01, "accelerometer": 0.05}
# A level that differs by this many standard errors across a gap has changed.
_CHANGED = 4.0
# Fewer changes do not show what a usual one is.
_FEWEST = 8


def widened(marks: Array, margin: int = MARGIN) -> Array:
    return np.convolve(marks, np.ones(2 * margin + 1))[margin:-margin] > 0


def is_restless(sensor: str, levels: Array, seconds: float) -> bool:
    """Whether even the quiet blocks, of so many seconds, differ more than noise can."""
    sizes = np.abs(np.diff(levels))
    if np.isnan(sizes).all():
        return False
    sd = np.nanquantile(sizes, QUIET) / special.ndtri((1 + QUIET) / 2)
    return bool(sd * np.sqrt(seconds / 2) > _NOISIEST[sensor])


def _moments(levels: Array) -> Moments:
    bank = FilterBank("haar", int(np.log2(len(levels) - 1)))
    moments = estimate_moments(Signal(levels, True), bank, Classical())
    return moments.among(moments.counts > 0)


def is_noise(sensor: str, levels: Array, seconds: float) -> bool:
    """Whether some blocks' means are like a resting sensor's: about white."""
    pairs = np.count_nonzero(~np.isnan(np.diff(levels)))
    if pairs < _FEWEST**2 or is_restless(sensor, levels, seconds):
        return False
    changes = whiteness(_moments(levels).variances[:3])
    return len(changes) > 1 and bool((changes > -WHITE).all() & (changes < 1).all())


class Spells(NamedTuple):
    """The variance within each block's spell, and within it and a neighbour alone."""

    lasting: Array
    brief: Array
    is_constant: Array

    def quantile(self, share: float) -> float:
        live = self.lasting[~self.is_constant & ~np.isnan(self.lasting)]
        return float(np.quantile(live, share)) if len(live) else np.inf

    def shaken(self, usual: float) -> Array:
        return (self.lasting > _SPELL**2 * usual) | (self.brief > _SHAKE**2 * usual)

    def dead(self, usual: float) -> Array:
        return self.is_constant | (_SPELL**2 * self.lasting < usual)


def spells_of(blocks: Blocks, step: float) -> Spells:
    """Return how the spread of an axis moves, given the ``step`` of its rounding."""
    spreads, is_seen = blocks.spreads, ~np.isnan(blocks.spreads)
    unit = np.median(spreads[spreads > 0]) if (spreads > 0).any() else step or 1.0
    is_zero = (spreads == 0) & (unit > _DITHERED * step)
    squares = np.where(is_zero, 0, np.fmax(spreads, step or 0.0) / unit) ** 2
    cells = Cells(np.where(is_seen, squares, 1), _DOF * is_seen, 1)
    found = with_spells(Volatility(), cells, len(spreads), _SHAKE**2, True)
    # The spells' own levels are ratios, and leave out what may be events.
    edges = [0, *found.changes, len(spreads)]
    lasting = np.full(len(spreads), np.nan)
    for own in map(slice, edges, edges[1:]):
        if is_seen[own].any():
            lasting[own] = np.median(squares[own][is_seen[own]])
    lasting[~is_seen] = np.nan
    around = np.pad(squares * is_seen, 1)
    brief = np.minimum(around[1:-1], np.maximum(around[:-2], around[2:]))
    scale = (unit / _RANGE) ** 2
    return Spells(scale * lasting, scale * brief, lasting == 0)


class Moves(NamedTuple):
    """The blocks in which an axis moved, jumped, and jumped by an exception's size."""

    moved: Array
    jumps: Array
    gross: Array


def moves_of(levels: Array, sd: float, step: float) -> Moves:
    """Sort the changes of an axis's level, given one sample's noise and rounding.

    A move passes, or takes time. A jump is whole within a block, and lasts. Where an
    axis has jumps, two of them may look like a move, so a move must dwarf the noise.
    """
    changes = np.diff(levels, prepend=np.nan)
    moved, jumps, gross = np.zeros((3, len(levels)), bool)
    if np.count_nonzero(~np.isnan(changes)) < _FEWEST:
        return Moves(moved, jumps, gross)
    is_large = np.abs(changes) > max(GROSS * robust_sd(changes), step)
    if not is_large.any():
        return Moves(moved, jumps, gross)
    found = find_outliers(Signal(levels, True))
    passing = np.zeros(len(levels), bool)
    passing[found.positions[runs_of(found.positions)[1] <= _BRIEF]] = True
    spans = stretches(passing | is_large)
    spans = spans[[is_large[start:stop].any() for start, stop in spans]]
    around = [levels[max(start - 1, 0) : stop] for start, stop in spans]
    sizes = np.array([np.nanmax(own) - np.nanmin(own) for own in around])
    left = np.array([abs(own[-1] - own[0]) for own in around])
    is_jump = (np.diff(spans)[:, 0] <= 2) & (2 * left > sizes)
    dwarfs = sizes > GROSS * sd
    is_move = ~is_jump & (dwarfs | ~is_jump.any())
    is_gross = is_jump & dwarfs & (sizes > crowded(sizes[is_jump]))
    for marks, which in ((moved, is_move), (jumps, is_jump), (gross, is_gross)):
        marks[members(np.maximum(spans[which, 0] - 1, 0), spans[which, 1])] = True
    return Moves(moved, jumps, gross)


def offsets(levels: Array) -> Array:
    """Return how far each block has been shifted in the gaps (NaN) before it.

    A new pose does that, and so does a restart. A shift that noise explains is left in:
    taking it out would add a step.
    """
    spans, shifts = stretches(~np.isnan(levels)), np.zeros(len(levels))
    changes = np.diff(levels)
    if len(spans) < 2 or not (sd := robust_sd(changes)) > 0 or sd == np.inf:
        return shifts
    across = levels[spans[1:, 0]] - levels[spans[:-1, 1] - 1]
    shifts[spans[1:, 0]] = across * (np.abs(across) > NEAREST * sd)
    mean = Mean.of(no_design(), np.zeros(1), True)
    noise = reference_process(_moments(levels - np.cumsum(shifts)))
    for (first, _), (start, stop) in itertools.pairwise(spans):
        shift = Shifts(np.array([start - first]), np.ones(1), np.zeros(1))
        own = levels[first:stop] - levels[first]
        fit = Regression(own, mean.with_shifts(shift), noise, len(levels))
        size = fit.changes[-1]
        shifts[start] = size * (size**2 > _CHANGED**2 * fit.covariance[-1, -1])
    return np.cumsum(shifts)
