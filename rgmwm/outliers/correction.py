"""Estimate what the detected outliers have added, and drop the needless ones."""

from dataclasses import replace

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers import search
from rgmwm.outliers.cleaning import PAIR, RUN, SINGLE, STEP, Cleaning
from rgmwm.outliers.detection import Detector
from rgmwm.outliers.screening import Flagged, spare_seasons
from rgmwm.outliers.tails import CORE, GROSS, bulk_shape
from rgmwm.processes.specification import Specification
from rgmwm.solver.kalman import Solver
from rgmwm.solver.windows import MARGIN, Windows
from rgmwm.streaming import passes
from rgmwm.streaming.views import Values, gap_runs, members, runs_of
from rgmwm.wavelets.signal import Signal

# Two neighbours are a pair if their errors cancel to within so many standard errors.
_CANCELLING = 3.0
# The kind of a missing value, which is fitted as an outlier is.
_GAP = -1
# Gaps may hide a whole season, or a step. This share of a shock's information leaves
# their sizes open, and a gap that is then so much less certain than a shock stays one.
_NUGGET, _OPEN = 1e-11, 1e6

# The joint regression on outliers, by outlier. A pair is one, at its first value.
# ``expected`` is the value less its own error, and ``with_next`` is a covariance.
_FIT = np.dtype(
    [(name, float) for name in ("expected", "size", "variance", "with_next")]
)


def _sizes(
    detector: Detector, values: Array, at: Array, kinds: Array
) -> tuple[Array, Array]:
    """Return the sizes and their covariance, for windows with equally many patterns."""
    (count, depth), size = at.shape, values.shape[1]
    series = np.zeros((count, depth + 1, size))
    row, index = np.mgrid[:count, :depth]
    series[:, -1], series[row, index, at] = values, 1.0
    pair, step = (kinds == PAIR) & (at + 1 < size), kinds == STEP
    series[row[pair], index[pair], at[pair] + 1] = -1.0
    series[row[step], index[step]] = np.arange(size) >= at[step][:, None]
    detector.solver.errors(series.reshape(-1, size), detector.complete)
    series *= np.sqrt(detector.complete.precisions)
    products = series[:, :-1] @ series.transpose(0, 2, 1)
    nugget = _NUGGET / detector.shock_sd**2 * np.eye(depth)
    covariance = np.linalg.inv(products[..., :-1] + nugget)
    return (covariance @ products[..., -1:])[..., 0], covariance


def _regress(
    detector: Detector, windows: Windows, positions: Array, kinds: Array
) -> tuple[Array, Array]:
    """Fit each outlier in its own window, along with the gaps and the others there.

    Returns the `_FIT`, and the summed covariances of the expected values by lag.
    """
    is_value, owners = np.isin(kinds, (SINGLE, RUN, _GAP)), windows.owner(positions)
    aside = np.union1d(windows.signal.set_aside, positions[is_value])
    windows = replace(windows, signal=replace(windows.signal, set_aside=aside))
    fit, size, used = np.zeros(len(positions), _FIT), windows.size, np.unique(owners)

    def fit_batch(batch: slice) -> Array:
        rows, lost = used[batch], np.zeros(size)
        starts, (values, gaps, origins) = windows.starts(rows), windows.read(rows)
        first, stop = np.searchsorted(positions, [starts, starts + size])
        index, row = members(first, stop), np.repeat(np.arange(len(rows)), stop - first)
        at = positions[index] - starts[row]
        gaps[row[is_value[index]], at[is_value[index]]] = False
        gap_row, gap_at = np.nonzero(gaps)
        # The other gaps follow as further single values, at the index -1.
        row, at = np.append(row, gap_row), np.append(at, gap_at)
        index = np.append(index, np.full(len(gap_at), -1))
        order, counts = np.argsort(row, kind="stable"), np.bincount(row)
        for count in np.unique(counts).tolist():
            alike = order[counts[row[order]] == count].reshape(-1, count)
            at_once = passes.BLOCK // (count * size) + 1
            for part in passes.blocks(len(alike), size=at_once):
                outlier, place, own = (each[alike[part]] for each in (index, at, row))
                kind = np.where(outlier < 0, _GAP, kinds[outlier])
                sizes, covariance = _sizes(detector, values[own[:, 0]], place, kind)
                is_own = (outlier >= 0) & (owners[outlier] == rows[own])
                new = np.empty(sizes.shape, _FIT)
                new["expected"] = values[own, place] - sizes + origins[own]
                new["size"], new["variance"] = sizes, np.einsum("bii->bi", covariance)
                new["with_next"] = np.einsum("bii->bi", np.roll(covariance, -1, axis=2))
                fit[outlier[is_own]] = new[is_own]
                filled = (outlier >= 0) & is_value[outlier]
                both = (filled & is_own)[:, :, None] & filled[:, None]
                lags = np.abs(place[:, :, None] - place[:, None])
                lost += np.bincount(lags[both], covariance[both], size)
        return lost

    lost = sum(passes.in_order(fit_batch, windows.batches(len(used))), np.zeros(size))
    observed = np.asarray(windows.signal.values[positions], dtype=float)
    fit["size"][is_value] = (observed - fit["expected"])[is_value]
    lost[:2] += np.array([2, -2]) * fit["variance"][kinds == PAIR].sum()
    return fit, lost


def _listed(
    positions: Array, kinds: Array, more: Array, kind: int
) -> tuple[Array, Array]:
    """Merge further positions, all of one kind, into a sorted list."""
    positions = np.append(positions, more)
    order = np.argsort(positions, kind="stable")
    return positions[order], np.append(kinds, np.full(len(more), kind))[order]


def _reviewed(
    positions: Array, kinds: Array, fit: Array, together: Array, detector: Detector
) -> tuple[Array, Array]:
    """Drop what the others have made needless, and join neighbours that cancel."""
    (limits, sd), is_step = detector.calibration[0], kinds == STEP
    sizes, variances = fit["size"], fit["variance"]
    stands = sizes**2 > limits[search.SINGLE] * variances
    stands |= np.isin(positions, together) & ~is_step
    steps, rest = positions[is_step & stands], np.flatnonzero(~is_step)
    group, lengths = runs_of(positions[rest])
    stays = np.isin(group, group[stands[rest]])
    is_first = np.diff(group, prepend=-1) > 0
    first = np.flatnonzero((lengths == 2) & is_first & (np.diff(rest, append=-1) == 1))
    one, other = rest[first], rest[first + 1]
    spread = variances[one] + variances[other] + 2 * fit["with_next"][one]
    cancels = (sizes[one] + sizes[other]) ** 2 < (_CANCELLING * sd) ** 2 * spread
    pairs = first[cancels & (sizes[one] * sizes[other] < 0)]
    kinds = kinds[rest]
    kinds[pairs], stays[pairs + 1] = PAIR, False
    return _listed(positions[rest][stays], kinds[stays], steps, STEP)


def _short_gaps(values: Values) -> Array:
    starts, stops = gap_runs(values).T
    is_short = stops - starts <= MARGIN
    return members(starts[is_short], stops[is_short])


def _across(outages: Signal, displaced: Array, sd: float) -> Flagged:
    """Describe the values in outages by a line between their sound neighbours."""
    inside = outages.set_aside
    edges = np.setdiff1d(np.union1d(inside - 1, inside + 1), displaced)
    edges = edges[~np.isnan(outages.take(edges))]
    expected = np.full(len(inside), outages.centre if len(inside) else 0.0)
    if len(edges):
        expected = np.interp(inside, edges, outages.take(edges))
    return Flagged(inside, expected, (outages.values[inside] - expected) / sd)


def _corrected(
    detector: Detector,
    displaced: Array,
    together: Array,
    steps: Array,
    fills_gaps: bool,
) -> Cleaning:
    """Return how to clean the series of the outliers, and to fill its short gaps."""
    lengths, sd = runs_of(displaced)[1], detector.calibration[0].sd
    # A longer run is an outage: no window could fill it.
    is_long, kinds = lengths > MARGIN, np.where(lengths > 1, RUN, SINGLE)
    signal = replace(detector.windows.signal, set_aside=displaced[is_long])
    windows = replace(detector.windows, signal=signal)
    listed = _listed(displaced[~is_long], kinds[~is_long], steps, STEP)
    fit, lost = _regress(detector, windows, *listed)
    positions, kinds = _reviewed(*listed, fit, together, detector)
    gaps = _short_gaps(signal.values) if fills_gaps else positions[:0]
    if len(positions) < len(listed[0]) or len(gaps):
        positions, kinds = _listed(positions, kinds, gaps, _GAP)
        fit, lost = _regress(detector, windows, positions, kinds)
    is_open = (kinds == _GAP) & (fit["variance"] > _OPEN * detector.shock_sd**2)
    if is_open.any():
        positions, kinds = positions[~is_open], kinds[~is_open]
        gaps = positions[kinds == _GAP]
        fit, lost = _regress(detector, windows, positions, kinds)
    scores = fit["size"] / np.sqrt(fit["variance"]) / sd
    found = Flagged(positions, fit["expected"], scores)
    is_pair, is_gap = kinds == PAIR, kinds == _GAP
    after = positions[is_pair] + 1
    seconds = Flagged(
        after, signal.values[after] + fit["size"][is_pair], -scores[is_pair]
    )
    # Each distance but zero was counted from both ends.
    lost[1:] /= 2
    cleaning = Cleaning(
        found=found[~is_gap],
        kinds=kinds[~is_gap],
        step_sizes=fit["size"][kinds == STEP],
        outages=signal.set_aside,
        gaps=gaps,
        gap_values=fit["expected"][is_gap],
        lost=lost * sd**2 / len(signal),
        bulk=bulk_shape(detector.calibration[1].ravel()),
    )
    in_outages = _across(signal, displaced, sd * detector.shock_sd)
    return cleaning.listing(seconds, PAIR).listing(in_outages, RUN)


def _with_steps_across_gaps(
    cleaning: Cleaning, windows: Windows, spec: Specification, has_line: bool
) -> Cleaning:
    """Add the gross steps that lie in gaps too long for a window to see across."""
    signal, reach = windows.signal, windows.size
    if spec.differencing or not (signal.has_missing or len(cleaning.outages)):
        return cleaning
    rest, new = cleaning.without_outliers(signal.values), []
    gaps = gap_runs(rest, MARGIN // 2 + 1)
    gaps = gaps[(gaps[:, 0] > 0) & (gaps[:, 1] < len(rest))]
    gaps = gaps[~np.isin(gaps[:, 1], cleaning.steps)]
    solver = Solver(spec, int(np.diff(gaps).max(initial=0)) + reach, 1 + has_line, True)
    for start, stop in gaps.tolist():

        def read(part: slice, stop: int = stop) -> Array:
            step = np.arange(part.start, part.stop) >= stop
            return np.array([step, rest[part] - rest[stop : stop + 1]])

        around = slice(max(start - reach, 0), min(stop + reach, len(rest)))
        root, score = solver.least_squares(read, around, solver.start(2))[0][0]
        if abs(score) > GROSS * max(1, signal.scale * abs(root)) and root:
            new.append((stop, score / root, score * np.sign(root)))
    if not new:
        return cleaning
    at, sizes, scores = map(np.array, zip(*new, strict=True))
    return cleaning.with_steps(Flagged(at, signal.values[at] - sizes, scores), sizes)


def find_cleaning(
    signal: Signal,
    spec: Specification,
    has_line: bool = False,
    fills_gaps: bool = False,
    sentinels: Array | None = None,
) -> Cleaning:
    """Return the outliers. What ``signal`` sets aside is presumed to be among them.

    The values at ``sentinels`` are outliers however regularly they come.
    """
    detector = Detector(signal, spec, has_line)
    displaced, together, steps = detector.detect()
    cleaning = _corrected(detector, displaced, together, steps, fills_gaps)
    # A robust fit overlooks a sharp season, whose peaks it then takes for outliers.
    found = cleaning.found[cleaning.kinds != STEP]
    sure = np.empty(0, np.intp) if sentinels is None else sentinels
    peaks = found[(np.abs(found.scores) > CORE) & ~np.isin(found.positions, sure)]
    rest = spare_seasons(Signal(signal.values, signal.has_missing), peaks, spec.periods)
    if len(rest) < len(peaks):
        run = runs_of(found.positions)[0]
        seasonal = np.setdiff1d(peaks.positions, rest.positions)
        spared = run[np.isin(found.positions, seasonal)]
        kept = np.union1d(found.positions[~np.isin(run, spared)], rest.positions)
        kept = np.union1d(kept, sure)
        cleaning = _corrected(detector, kept, together, steps, fills_gaps)
    return _with_steps_across_gaps(cleaning, detector.windows, spec, has_line)
