"""Estimate what the detected outliers have added, and drop the needless ones."""

from dataclasses import dataclass, replace

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers import catalogue
from rgmwm.outliers.cleaning import PAIR, RUN, SINGLE, STEP, Cleaning
from rgmwm.outliers.detection import Detected
from rgmwm.outliers.screening import Flagged
from rgmwm.streaming.runs import gap_runs, members, runs_of
from rgmwm.streaming.views import Values
from rgmwm.wavelets.signal import Signal
from rgmwm.whitening import whitener as shapes
from rgmwm.whitening.whitener import Patterns, Whitener
from rgmwm.whitening.windows import MARGIN, Windows

# Two neighbours are a pair if their errors cancel to within so many standard errors.
_CANCELLING = 3.0
# The kind of a missing value, which is fitted as an outlier is.
_GAP = -1
# A gap this much less certain than a shock is in a season never seen, and stays.
_OPEN = 1e6


@dataclass(frozen=True)
class _Fit:
    """The joint regression on outliers, by outlier. A pair is one, at its first value.

    Attributes
    ----------
    expected : ndarray
        The value less its own error.
    sizes, variances : ndarray
    with_next : ndarray
        The covariance with the next outlier's size.
    lost : ndarray
        The sum of the covariances of the expected values' errors, by their distance.
    """

    expected: Array
    sizes: Array
    variances: Array
    with_next: Array
    lost: Array

    @property
    def scores(self) -> Array:
        return self.sizes / np.sqrt(self.variances)


def _regress(
    windows: Windows, whitener: Whitener, positions: Array, kinds: Array
) -> _Fit:
    """Fit each outlier in its own window, along with the gaps and the others there."""
    heights = np.tile(shapes.SINGLE, (len(positions) + 1, 1))
    heights[:-1][kinds == PAIR], heights[:-1][kinds == STEP] = shapes.PAIR, shapes.STEP
    is_value, owners = np.isin(kinds, (SINGLE, RUN, _GAP)), windows.owner(positions)
    aside = np.union1d(windows.signal.set_aside, positions[is_value])
    windows = replace(windows, signal=replace(windows.signal, set_aside=aside))
    expected, sizes, variances, with_next = np.zeros((4, len(positions)))
    fit = _Fit(expected, sizes, variances, with_next, np.zeros(windows.size))
    used = np.unique(owners)
    for rows in (used[batch] for batch in windows.batches(len(used))):
        starts = windows.starts(rows)
        values, gaps = windows.read(rows)
        first, stop = np.searchsorted(positions, [starts, starts + windows.size])
        index, row = members(first, stop), np.repeat(np.arange(len(rows)), stop - first)
        at = positions[index] - starts[row]
        gaps[row[is_value[index]], at[is_value[index]]] = False
        gap_row, gap_at = np.nonzero(gaps)
        # The other gaps follow as further single values, at the index -1.
        row, at = np.append(row, gap_row), np.append(at, gap_at)
        index = np.append(index, np.full(len(gap_at), -1))
        patterns = Patterns.at(at, heights[index])
        np.minimum(patterns.places, windows.size, out=patterns.places)
        for which, sizes, covariance in whitener.regress(
            whitener.products(values), row, patterns
        ):
            outlier = index[which]
            is_own = (outlier >= 0) & (owners[outlier] == rows[row[which]])
            kept = outlier[is_own]
            fit.expected[kept] = (values[row[which], at[which]] - sizes)[is_own]
            fit.sizes[kept] = sizes[is_own]
            fit.variances[kept] = np.einsum("bii->bi", covariance)[is_own]
            beside = np.einsum("bii->bi", np.roll(covariance, -1, axis=2))
            fit.with_next[kept] = beside[is_own]
            filled = (outlier >= 0) & is_value[outlier]
            both = (filled & is_own)[:, :, None] & filled[:, None]
            lags = np.abs(at[which][:, :, None] - at[which][:, None])
            fit.lost[:] += np.bincount(lags[both], covariance[both], windows.size)
    observed = np.asarray(windows.signal.values[positions], dtype=float)
    fit.sizes[is_value] = (observed - fit.expected)[is_value]
    fit.lost[:2] += np.array([2, -2]) * fit.variances[kinds == PAIR].sum()
    return fit


def _listed(
    positions: Array, kinds: Array, more: Array, kind: int
) -> tuple[Array, Array]:
    """Merge further positions, all of one kind, into a sorted list."""
    positions = np.append(positions, more)
    order = np.argsort(positions, kind="stable")
    return positions[order], np.append(kinds, np.full(len(more), kind))[order]


def _reviewed(
    positions: Array, kinds: Array, fit: _Fit, detected: Detected
) -> tuple[Array, Array]:
    """Drop what the others have made needless, and join neighbours that cancel."""
    (limits, sd), is_step = detected.calibration, kinds == STEP
    stands = fit.scores**2 > limits.by_family[catalogue.SINGLE]
    stands |= np.isin(positions, detected.together) & ~is_step
    steps, rest = positions[is_step & stands], np.flatnonzero(~is_step)
    group, lengths = runs_of(positions[rest])
    stays = np.isin(group, group[stands[rest]])
    is_first = np.diff(group, prepend=-1) > 0
    first = np.flatnonzero((lengths == 2) & is_first & (np.diff(rest, append=-1) == 1))
    one, other = rest[first], rest[first + 1]
    spread = fit.variances[one] + fit.variances[other] + 2 * fit.with_next[one]
    total = fit.sizes[one] + fit.sizes[other]
    cancels = total**2 < (_CANCELLING * sd) ** 2 * spread
    pairs = first[cancels & (fit.sizes[one] * fit.sizes[other] < 0)]
    kinds = kinds[rest]
    kinds[pairs], stays[pairs + 1] = PAIR, False
    return _listed(positions[rest][stays], kinds[stays], steps, STEP)


def _short_gaps(values: Values) -> Array:
    starts, stops = gap_runs(values).T
    is_short = stops - starts <= MARGIN
    return members(starts[is_short], stops[is_short])


def _across(outages: Signal, detected: Detected, shock_sd: float) -> Flagged:
    """Describe the values in outages by a line between their sound neighbours."""
    inside = outages.set_aside
    edges = np.setdiff1d(np.union1d(inside - 1, inside + 1), detected.displaced)
    edges = edges[~np.isnan(outages.take(edges))]
    expected = np.full(len(inside), outages.centre if len(inside) else 0.0)
    if len(edges):
        expected = np.interp(inside, edges, outages.take(edges))
    scores = (outages.values[inside] - expected) / shock_sd
    return Flagged(inside, expected, scores / detected.calibration.sd)


def correct(
    windows: Windows, whitener: Whitener, detected: Detected, fills_gaps: bool
) -> Cleaning:
    """Return how to clean the series of the outliers, and to fill its short gaps."""
    lengths, sd = runs_of(detected.displaced)[1], detected.calibration.sd
    # A longer run is an outage: no window could fill it.
    is_long = lengths > MARGIN
    signal = replace(windows.signal, set_aside=detected.displaced[is_long])
    windows, kinds = replace(windows, signal=signal), np.where(lengths > 1, RUN, SINGLE)
    listed = _listed(
        detected.displaced[~is_long], kinds[~is_long], detected.steps, STEP
    )
    fit = _regress(windows, whitener, *listed)
    positions, kinds = _reviewed(*listed, fit, detected)
    gaps = _short_gaps(signal.values) if fills_gaps else positions[:0]
    if len(positions) < len(listed[0]) or len(gaps):
        positions, kinds = _listed(positions, kinds, gaps, _GAP)
        fit = _regress(windows, whitener, positions, kinds)
    is_open = (kinds == _GAP) & (fit.variances > _OPEN * whitener.shock_sd**2)
    if is_open.any():
        positions, kinds = positions[~is_open], kinds[~is_open]
        gaps = positions[kinds == _GAP]
        fit = _regress(windows, whitener, positions, kinds)

    found = Flagged(positions, fit.expected, fit.scores / sd)
    is_pair, is_gap = kinds == PAIR, kinds == _GAP
    after = positions[is_pair] + 1
    seconds = Flagged(
        after, signal.values[after] + fit.sizes[is_pair], -found.scores[is_pair]
    )
    # Each distance but zero was counted from both ends.
    lost = fit.lost * np.where(np.arange(len(fit.lost)), 0.5, 1)
    cleaning = Cleaning(
        found=found[~is_gap],
        kinds=kinds[~is_gap],
        step_sizes=fit.sizes[kinds == STEP],
        outages=signal.set_aside,
        gaps=gaps,
        gap_values=fit.expected[is_gap],
        lost=lost * sd**2 / len(signal),
    )
    in_outages = _across(signal, detected, whitener.shock_sd)
    return cleaning.listing(seconds, PAIR).listing(in_outages, RUN)
