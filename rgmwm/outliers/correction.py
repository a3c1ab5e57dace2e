"""Estimate what the detected outliers have added, and drop the needless ones."""

from dataclasses import dataclass, replace

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers import search
from rgmwm.outliers.cleaning import PAIR, RUN, SINGLE, STEP, Cleaning, runs_of
from rgmwm.outliers.detection import Detected, batches
from rgmwm.outliers.screening import Flagged
from rgmwm.outliers.search import members
from rgmwm.whitening import whitener as shapes
from rgmwm.whitening.whitener import Patterns, Whitener
from rgmwm.whitening.windows import MARGIN, Windows

# Two neighbours are a pair if their errors cancel to within so many standard errors.
_CANCELLING = 3.0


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
    heights = np.tile(shapes.SINGLE, (len(positions), 1))
    heights[kinds == PAIR], heights[kinds == STEP] = shapes.PAIR, shapes.STEP
    is_value, owners = (kinds == SINGLE) | (kinds == RUN), windows.owner(positions)
    aside = np.union1d(windows.signal.set_aside, positions[is_value])
    windows = replace(windows, signal=replace(windows.signal, set_aside=aside))
    expected, sizes, variances, with_next = np.zeros((4, len(positions)))
    fit = _Fit(expected, sizes, variances, with_next, np.zeros(windows.size))
    for rows in batches(windows, np.unique(owners)):
        starts = windows.starts[rows]
        values, gaps = windows.read(rows)
        first, stop = np.searchsorted(positions, [starts, starts + windows.size - 1])
        stop += np.append(positions, -1)[stop] == starts + windows.size - 1
        index, row = members(first, stop), np.repeat(np.arange(len(rows)), stop - first)
        at = positions[index] - starts[row]
        gaps[row[is_value[index]], at[is_value[index]]] = False
        gap_row, gap_at = np.nonzero(gaps)
        own = Patterns.at(at, heights[index])
        patterns = Patterns(
            *map(
                np.concatenate,
                zip(own, Patterns.at(gap_at, shapes.SINGLE), strict=True),
            )
        )
        np.minimum(patterns.places, windows.size, out=patterns.places)
        row, at = np.append(row, gap_row), np.append(at, gap_at)
        index = np.append(index, np.full(len(gap_at), -1))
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


def _listed(positions: Array, kinds: Array, steps: Array) -> tuple[Array, Array]:
    positions = np.append(positions, steps)
    order = np.argsort(positions, kind="stable")
    return positions[order], np.append(kinds, np.full(len(steps), STEP))[order]


def _reviewed(
    positions: Array, kinds: Array, fit: _Fit, detected: Detected
) -> tuple[Array, Array]:
    """Drop what the others have made needless, and join neighbours that cancel."""
    (limits, sd), is_step = detected.calibration, kinds == STEP
    stands = fit.scores**2 > limits.by_family[search.SINGLE]
    stands |= np.isin(positions, detected.together) & ~is_step
    steps, rest = positions[is_step & stands], np.flatnonzero(~is_step)
    group, lengths = runs_of(positions[rest])
    stays = np.isin(group, group[stands[rest]])
    is_first = np.diff(group, prepend=-1) > 0
    first = np.flatnonzero((lengths == 2) & is_first & (np.diff(rest, append=-1) == 1))
    one, other = rest[first], rest[first + 1]
    spread = fit.variances[one] + fit.variances[other] + 2 * fit.with_next[one]
    cancels = (fit.sizes[one] + fit.sizes[other]) ** 2 < (
        _CANCELLING * sd
    ) ** 2 * spread
    pairs = first[cancels & (fit.sizes[one] * fit.sizes[other] < 0)]
    kinds = kinds[rest]
    kinds[pairs], stays[pairs + 1] = PAIR, False
    return _listed(positions[rest][stays], kinds[stays], steps)


def correct(windows: Windows, whitener: Whitener, detected: Detected) -> Cleaning:
    """Return how to clean the series of the outliers."""
    signal, lengths = windows.signal, runs_of(detected.displaced)[1]
    # A longer run is an outage: no window could fill it.
    is_long = lengths > MARGIN
    outages = replace(signal, set_aside=detected.displaced[is_long])
    windows = replace(windows, signal=outages)
    kinds = np.where(lengths > 1, RUN, SINGLE)[~is_long]
    listed = _listed(detected.displaced[~is_long], kinds, detected.steps)
    fit = _regress(windows, whitener, *listed)
    positions, kinds = _reviewed(*listed, fit, detected)
    if len(positions) < len(listed[0]):
        fit = _regress(windows, whitener, positions, kinds)

    sd, is_pair = detected.calibration.sd, kinds == PAIR
    seconds, long = positions[is_pair] + 1, outages.set_aside
    second = signal.values[seconds] + fit.sizes[is_pair]
    edges = np.setdiff1d(np.union1d(long - 1, long + 1), detected.displaced)
    edges = edges[~np.isnan(signal.take(edges))]
    across = (
        np.interp(long, edges, signal.take(edges))
        if len(edges)
        else long * 0.0 + signal.centre
    )
    found = Flagged(
        np.concatenate([positions, seconds, long]),
        np.concatenate([fit.expected, second, across]),
        np.concatenate(
            [
                fit.scores,
                -fit.scores[is_pair],
                (signal.values[long] - across) / whitener.shock_sd,
            ]
        )
        / sd,
    )
    kinds = np.concatenate([kinds, kinds[is_pair], np.full(len(long), RUN)])
    sizes = np.zeros(len(found))
    sizes[: len(positions)] = np.where(kinds[: len(positions)] == STEP, fit.sizes, 0)
    order = np.argsort(found.positions, kind="stable")
    # Each distance but zero was counted from both ends.
    lost = fit.lost * sd**2 / len(signal) * np.where(np.arange(len(fit.lost)), 0.5, 1)
    return Cleaning(found[order], kinds[order], sizes[kinds == STEP], long, lost)
