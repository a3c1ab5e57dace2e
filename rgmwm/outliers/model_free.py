"""Clean a series with no model, for a fit that says nothing of single values."""

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers.cleaning import STEP, Cleaning, kinds_of
from rgmwm.outliers.screening import Flagged
from rgmwm.outliers.tails import GROSS
from rgmwm.wavelets.signal import Signal

# Longer than a sensor's filter takes to settle, so that a step is whole within one.
_BLOCK = 128
# Fewer changes between blocks do not show what a usual one is.
_FEWEST_BLOCKS = 16
_MAD_TO_SD = 1.4826


def _place_of_step(values: Array) -> int:
    """Return the first position after the split that explains the most."""
    seen = np.flatnonzero(~np.isnan(values))
    before = np.arange(1, len(seen))
    sums = np.cumsum(values[seen] - values[seen].mean())[:-1]
    return int(seen[1 + np.argmax(sums**2 / (before * before[::-1]))])


def _gross_steps(values: Array) -> tuple[Array, Array, Array]:
    """Return the places, sizes and scores of the steps that dwarf the noise."""
    blocks = values[: len(values) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    seen = ~np.isnan(blocks)
    kept = np.flatnonzero(2 * seen.sum(axis=1) > _BLOCK)
    if len(kept) < _FEWEST_BLOCKS:
        return np.empty(0, np.intp), np.empty(0), np.empty(0)
    means = blocks.sum(axis=1, where=seen)[kept] / seen.sum(axis=1)[kept]
    # Blocks two apart have a whole step between them, wherever it falls.
    changes = means[2:] - means[:-2]
    changes -= np.median(changes)
    within = np.median(np.nanstd(blocks[kept[:: 1 + len(kept) // 256]], axis=1))
    # A wandering series moves further across a long gap.
    usual = (
        _MAD_TO_SD * np.median(np.abs(changes)) * np.sqrt((kept[2:] - kept[:-2]) / 2)
    )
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


def model_free_cleaning(signal: Signal, found: Flagged) -> Cleaning:
    """Return what screening has ``found``, as step one treats it, and gross steps."""
    screened = Signal(signal.values, signal.has_missing, found.positions)
    fills, expected = screened.fills, found.expected.copy()
    is_filled = np.isin(found.positions, fills.positions)
    is_margin = ~np.isin(fills.positions, found.positions)
    expected[is_filled] = fills.values[~is_margin]
    kinds = kinds_of(found.positions, signal.values[found.positions] - found.expected)
    places, sizes, scores = _gross_steps(screened.with_gaps())
    order = np.argsort(np.append(found.positions, places))
    return Cleaning(
        Flagged(found.positions, expected, found.scores).merged(
            Flagged(places, signal.values[places] - sizes, scores)
        ),
        np.append(kinds, np.full(len(places), STEP))[order],
        sizes,
        outages=found.positions[~is_filled],
        gaps=fills.positions[is_margin],
        gap_values=fills.values[is_margin],
    )
