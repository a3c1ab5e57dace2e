"""Screening applied: to a fit at coarse scales, to a phase, and to residuals.

A glitch is a wrong reading, after which the phase is back on its course. It is bridged
as a gap is. A jump moves the course, and is an outlier of the frequency.

Screening knows a sentinel, such as -9999, by its being one value repeated. In the
residuals it no longer is, and a long run of it would pass for two steps.
"""

from dataclasses import replace

import numpy as np

from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.display.tables import label
from rgmwm.outliers.cleaning import Cleaning, kinds_of
from rgmwm.outliers.screening import (
    GROSS,
    IMPOSSIBLE,
    MAD_TO_SD,
    Flagged,
    find_outliers,
)
from rgmwm.series.differences import without_bridges
from rgmwm.series.observations import Observations
from rgmwm.streaming.passes import blocks
from rgmwm.streaming.sampling import read, spread_positions
from rgmwm.streaming.scratch import long_array
from rgmwm.streaming.survey import block_means
from rgmwm.streaming.views import Edited, Values, extents, look_up, runs_of, stretches
from rgmwm.wavelets.signal import Signal

# Longer than a sensor's filter takes to settle, so that a step is whole within one.
_BLOCK = 128
# Fewer changes between blocks do not show what a usual one is.
_FEWEST_BLOCKS = 16
# The longest stretch that is taken on trust, if it leaves no more than this share of
# itself behind. The fastest decay leaves a half.
_BRIEF, _LEFT = 4, 0.35
# The score from which any is.
_ENORMOUS = 1e5
# So many places stand for the whole series.
_SAMPLE = 1024
# A glitch is so many typical changes in frequency off the line between its neighbours.
# Screening knows one slope, and alone would flag a phase whose frequency has wandered.
_ABRUPT = 3.0
# Fewer stretches do not show what a usual change across a gap is.
_FEWEST_STRETCHES = 16
# One value matters if it makes up this share of a series, whose others have so many.
# A flat stretch needs that share, and that many values.
_FLAT_SHARE, _FEWEST_VALUES = 0.1, 20


def _place_of_step(values: Array) -> int:
    """Return the first position after the split that explains the most."""
    seen = np.flatnonzero(~np.isnan(values))
    before = np.arange(1, len(seen))
    sums = np.cumsum(values[seen] - values[seen].mean())[:-1]
    return int(seen[1 + np.argmax(sums**2 / (before * before[::-1]))])


def _gross_steps(values: Values) -> tuple[Array, Array, Array]:
    """Return the places, sizes and scores of the steps that dwarf the noise."""
    means = block_means(values, _BLOCK)[1]
    kept = np.flatnonzero(~np.isnan(means))
    if len(kept) < _FEWEST_BLOCKS:
        return np.empty(0, np.intp), np.empty(0), np.empty(0)
    means, some = means[kept], _BLOCK * kept[:: 1 + len(kept) // 256, None]
    # Blocks two apart have a whole step between them, wherever it falls.
    changes = means[2:] - means[:-2]
    changes -= np.median(changes)
    within = np.median(np.nanstd(values[some + np.arange(_BLOCK)], axis=1))
    # A wandering series moves further across a long gap.
    usual = MAD_TO_SD * np.median(np.abs(changes)) * np.sqrt((kept[2:] - kept[:-2]) / 2)
    scores = changes / np.maximum(np.maximum(usual, within), 1e-300)
    found: dict[int, int] = {}
    gross = np.flatnonzero(np.abs(scores) > GROSS)
    is_taken = np.zeros(len(kept) + 2, bool)
    for index in gross[np.argsort(-np.abs(scores[gross]))]:
        if not is_taken[index]:
            is_taken[max(index - 2, 0) : index + 3] = True
            start, stop = _BLOCK * kept[index], _BLOCK * (kept[index + 2] + 1)
            found[start + _place_of_step(values[start:stop])] = index
    places = np.array(sorted(found), np.intp)
    at = np.array([found[place] for place in places], np.intp)
    return places, changes[at], scores[at]


def model_free_cleaning(screened: Signal, found: Flagged) -> Cleaning:
    """Return what screening has ``found``, as step one treats it, and gross steps."""
    edits = (screened.set_aside, np.nan), screened.bridges, screened.fills
    values, expected = Edited(screened.values, edits), found.expected.copy()
    is_filled = ~np.isnan(values[found.positions])
    expected[is_filled] = values[found.positions[is_filled]]
    filled = np.union1d(screened.bridges.positions, screened.fills.positions)
    margins = np.setdiff1d(filled, found.positions)
    kinds = kinds_of(found.positions, screened.values[found.positions] - found.expected)
    places, sizes, scores = _gross_steps(values)
    is_new = ~np.isin(places, found.positions)
    steps = Flagged(places, values[places] - sizes, scores)[is_new]
    return Cleaning(
        Flagged(found.positions, expected, found.scores),
        kinds,
        outages=found.positions[~is_filled],
        gaps=margins,
        gap_values=values[margins],
        bridged=screened.phase_gaps,
    ).with_steps(steps, sizes[is_new])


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
        if np.count_nonzero(usual > 0) >= _FEWEST_STRETCHES:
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


def presumed(values: Values, found: Flagged) -> Array:
    """Return those of a first list of outliers that a search should start without.

    Many gross values would hide its scale, and a sentinel swamp its arithmetic. It is
    left the longer stretches, and what does not end as it began, which may be a shift.
    """
    if len(found) == 0:
        return found.positions
    rest, sizes = Signal(values, True, found.positions), np.abs(found.scores)
    (run, lengths), own = runs_of(found.positions), values[found.positions]
    changes = (np.diff(own) != 0) & (np.diff(run) == 0)
    is_flat = ~np.isin(run, run[1:][changes]) & (lengths > _BRIEF)
    first, counts = extents(found.positions)
    before, after = rest.take(first - 1)[run], rest.take(first + counts)[run]
    is_stuck = np.abs(after - before) > _LEFT * np.abs(own - before)
    is_abrupt = ~np.isin(run, run[is_stuck | (found.positions == len(values) - 1)])
    errors = np.abs(own - found.expected)
    is_abrupt |= errors > IMPOSSIBLE * np.ptp(np.append(rest.sample, rest.centre))
    is_plain = is_flat | ((lengths <= _BRIEF) & is_abrupt) | (sizes > _ENORMOUS)
    return found.positions[is_plain & (sizes > GROSS)]


def check_varies(data: Observations, screened: Array) -> None:
    """Refuse a sentinel that screening has missed, and warn of a long flat stretch."""
    positions = spread_positions(len(data), _SAMPLE)
    values = np.asarray(data.values[positions], dtype=float)
    is_kept = ~np.isnan(values) & ~look_up(screened, positions)[0]
    count, positions, values = len(values), positions[is_kept], values[is_kept]
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < _FEWEST_VALUES or counts.max() <= _FLAT_SHARE * count:
        return
    commonest = distinct[counts.argmax()]
    rest = np.quantile(values[values != commonest], [0.01, 0.99])
    is_far = np.abs(rest - commonest).min() > IMPOSSIBLE * np.ptp(rest)
    # Zero is the rest value of sparse sales, however regular their size.
    if is_far and commonest:
        raise ValueError(
            f"{100 * counts.max() / count:.0f} % of endog is {commonest:g}, far from "
            "its other values, and too much to be set aside. If that stands for a "
            "missing value, replace it by NaN and fit with missing='mask'. If it is "
            "real, fit with robust=False."
        )
    flats = stretches(np.diff(values) == 0)
    lengths = np.diff(flats)[:, 0]
    if lengths.max(initial=0) >= max(_FLAT_SHARE * count, _FEWEST_VALUES):
        others = lengths.sum() - lengths.max()
        if 2 * others < len(values) - lengths.max():
            first, last = data.labels.take(positions[flats[lengths.argmax()]])
            about = "about " * (count < len(data))
            warn(
                f"endog is constant from {about}{label(first)} to {label(last)}, so "
                "the variance averages that flat stretch and the rest. If nothing was "
                "measured there, cut it off, or set it to NaN and use missing='mask'.",
                DataWarning,
            )


def sentinels_among(found: Flagged, values: Array) -> Flagged:
    """Return the gross outliers that have the same value as another."""
    gross = found[np.abs(found.scores) > GROSS]
    _, which, counts = np.unique(
        values[gross.positions], return_inverse=True, return_counts=True
    )
    return gross[counts[which] > 1]


def in_residuals(sentinels: Flagged, values: Array, effect: Array) -> Flagged:
    """Return those that remain in ``values - effect``, with what is expected there.

    A dummy may explain one, such as sales of zero while a shop is closed.
    """
    if len(sentinels) == 0:
        return sentinels
    at, residuals = sentinels.positions, values - effect
    others = np.setdiff1d(np.flatnonzero(~np.isnan(residuals)), at, assume_unique=True)
    explained = effect[at] - np.interp(at, others, effect[others])
    left = 1 - explained / (values[at] - sentinels.expected)
    expected = np.interp(at, others, residuals[others])
    return Flagged(at, expected, sentinels.scores * left)[left > 1 / 2]
