"""Clean a series with no model, for a fit that says nothing of single values."""

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers.cleaning import Cleaning, kinds_of
from rgmwm.outliers.screening import MAD_TO_SD, Flagged
from rgmwm.outliers.tails import GROSS
from rgmwm.streaming.survey import block_means
from rgmwm.streaming.views import Edited, Values
from rgmwm.wavelets.signal import Signal

# Longer than a sensor's filter takes to settle, so that a step is whole within one.
_BLOCK = 128
# Fewer changes between blocks do not show what a usual one is.
_FEWEST_BLOCKS = 16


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
