"""Screen a frequency that comes from a phase: for glitches there, and for jumps.

A glitch is a wrong reading, after which the phase is back on its course. It is bridged
as a gap is. A jump moves the course, and is an outlier of the frequency.
"""

from dataclasses import replace

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers.screening import MAD_TO_SD, Flagged, find_outliers
from rgmwm.outliers.tails import GROSS
from rgmwm.series.differences import without_bridges
from rgmwm.streaming.passes import blocks
from rgmwm.streaming.runs import extents, runs_of
from rgmwm.streaming.scratch import long_array
from rgmwm.streaming.views import Edited, Values
from rgmwm.wavelets.sampling import read, spread_positions
from rgmwm.wavelets.signal import Signal

_SAMPLE = 1024
# A glitch is so many typical changes in frequency off the line between its neighbours.
# Screening knows one slope, and alone would flag a phase whose frequency has wandered.
_ABRUPT = 3.0
# Fewer stretches do not show what a usual change across a gap is.
_FEWEST = 16


def _phase(signal: Signal) -> Array:
    """Return the sums of the values less their centre, with gaps bridged."""
    bridged = Edited(signal.values, (signal.bridges,))
    phase = long_array(len(signal) + 1)
    phase[0] = 0.0
    for block in blocks(len(signal)):
        values = bridged[block] - signal.centre
        values[0] += phase[block.start]
        np.cumsum(values, out=phase[1:][block])
    return phase


def _with_gaps(signal: Signal, phase: Array) -> Values:
    return Edited(phase, ((signal.phase_gaps, np.nan),)).settled()


def _glitches(signal: Signal) -> Flagged:
    phase = _phase(signal)
    found = find_outliers(Signal(_with_gaps(signal, phase), True))
    # A bridge needs a reading on each side.
    run, ends = runs_of(found.positions)[0], np.isin(found.positions, [0, len(signal)])
    found = found[~np.isin(run, run[ends])]
    if len(found) == 0:
        return found
    errors = phase[found.positions] - _phase(_bridging(signal, found))[found.positions]
    return found[np.abs(errors) > _ABRUPT * signal.scale]


def _bridging(signal: Signal, glitches: Flagged) -> Signal:
    return replace(signal, phase_gaps=np.union1d(signal.phase_gaps, glitches.positions))


def _bends(phase: Values, starts: Array, stops: Array, reach: int) -> Array:
    """Return the mean change over each span, less that on both sides of it."""
    inside = (read(phase, stops) - read(phase, starts)) / (stops - starts)
    around = read(phase, stops + reach) - read(phase, starts - reach)
    return inside - (around - inside * (stops - starts)) / (2 * reach)


def _jumps_in_gaps(signal: Signal) -> Flagged:
    """Return the values across each gap after which the phase is grossly off course."""
    if len(positions := signal.bridges.positions) == 0:
        return Flagged.none()
    phase = _phase(signal)
    first, lengths = extents(signal.phase_gaps)
    starts, stops = first - 1, first + lengths
    reaches = 2 ** np.ceil(np.log2(stops - starts)).astype(np.intp)
    bends, scores = np.zeros((2, len(starts)))
    measured = _with_gaps(signal, phase)
    for reach in np.unique(reaches).tolist():
        places, own = spread_positions(len(phase), _SAMPLE), reaches == reach
        usual = np.abs(_bends(measured, places, places + reach, reach))
        if np.count_nonzero(usual > 0) >= _FEWEST:
            bends[own] = _bends(phase, starts[own], stops[own], reach)
            # A shorter span's mean is noisier, and most so under white phase noise.
            sd = MAD_TO_SD * np.median(usual[usual > 0]) * reach / (stops - starts)[own]
            scores[own] = bends[own] / sd
    span = np.searchsorted(starts, positions, "right") - 1
    found = Flagged(positions, signal.bridges.values - bends[span], scores[span])
    return found[np.abs(found.scores) > GROSS]


def find_phase_outliers(signal: Signal, periods: tuple[int, ...]) -> Flagged:
    """Return the values that glitches have displaced, and those that hold a jump."""
    glitches = _glitches(signal)
    bridged = _bridging(signal, glitches)
    bridges, jumps = bridged.bridges, _jumps_in_gaps(bridged)
    near = np.union1d(glitches.positions - 1, glitches.positions)
    near = np.setdiff1d(near, jumps.positions)
    scores = glitches.scores[np.searchsorted(glitches.positions, near)]
    scores *= np.where(np.isin(near, glitches.positions), -1, 1)
    moved = Flagged(
        near, bridges.values[np.searchsorted(bridges.positions, near)], scores
    )
    rest = without_bridges(signal.values, bridged.phase_gaps)
    others = find_outliers(Signal(rest, True), periods)
    # Taking out a sound value would itself leave a jump.
    return moved.merged(jumps).merged(others[np.abs(others.scores) > GROSS])


def screened_phase(signal: Signal, found: Flagged) -> Signal:
    """Return the signal with its glitches bridged, and the rest of ``found`` aside."""
    bridged = _bridging(signal, _glitches(signal))
    spanned = bridged.bridges.positions
    aside = np.union1d(
        np.setdiff1d(found.positions, spanned), _jumps_in_gaps(bridged).positions
    )
    gaps = np.setdiff1d(bridged.phase_gaps, aside)
    return replace(signal, set_aside=aside, phase_gaps=gaps)
