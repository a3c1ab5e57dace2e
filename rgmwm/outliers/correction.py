"""Estimate what the detected events have added, and drop the needless ones."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers import critical, search
from rgmwm.outliers.cleaning import PAIR, RUN, SHOCK, SINGLE, STEP, Cleaning
from rgmwm.outliers.critical import CORE, NEAREST, TYPES, bulk_shape
from rgmwm.outliers.detection import Detector
from rgmwm.outliers.scoring import Scorer
from rgmwm.outliers.screening import Flagged, spare_seasons
from rgmwm.outliers.volatility import Volatility
from rgmwm.processes.specification import Specification
from rgmwm.solver.kalman import Solver
from rgmwm.solver.windows import MARGIN, Windows
from rgmwm.streaming import passes
from rgmwm.streaming.views import (
    Values,
    among,
    extents,
    gap_runs,
    is_first,
    members,
    runs_of,
    union,
)
from rgmwm.wavelets.signal import Signal

# Two neighbours are a pair if their errors cancel to within so many standard errors.
_CANCELLING = 3.0
# The kind of a missing value, which is fitted as an outlier is.
_GAP = -1
# Gaps may hide a whole season, or a step. This share of a shock's information leaves
# their sizes open, and a gap that is then so much less certain than a shock stays one.
_NUGGET, _OPEN = 1e-11, 1e6

# A pattern to be sized. A pair is one, at its first value. A shift has a ``rate``.
_PATTERN = np.dtype([("at", np.int64), ("kind", np.int64), ("rate", float)])
# The joint regression on them. ``expected`` is the value less its own error. The last
# two are covariances: with the next pattern, and with the sum of its own run.
_FIT = np.dtype(
    [(name, float) for name in ("expected", "size", "variance", "with_next", "in_run")]
)


def _patterns(at: Array, kinds: Array | int, rates: Array | float = 0.0) -> Array:
    patterns = np.empty(len(at), _PATTERN)
    patterns["at"], patterns["kind"], patterns["rate"] = at, kinds, rates
    return patterns


def _merged(*parts: Array) -> Array:
    patterns = search.joined(parts)
    return patterns[np.argsort(patterns["at"], kind="stable")]


def _sizes(
    scorer: Scorer, values: Array, counted: Array, patterns: Array
) -> tuple[Array, Array]:
    """Return the sizes and their covariance, for windows with equally many patterns."""
    (count, depth), size, at = patterns.shape, values.shape[1], patterns["at"]
    series = np.zeros((count, depth + 1, size))
    row, index = np.indices((count, depth))
    series[:, -1], series[row, index, at] = values, 1.0
    pair, step = (patterns["kind"] == PAIR) & (at + 1 < size), patterns["kind"] == STEP
    series[row[pair], index[pair], at[pair] + 1] = -1.0
    ages = np.arange(size) - at[step][:, None]
    series[row[step], index[step]] = (ages >= 0) * patterns["rate"][step, None] ** abs(
        ages
    )
    scorer.solver.errors(series.reshape(-1, size), scorer.complete)
    series *= np.sqrt(scorer.complete.precisions * counted)[:, None]
    products = series[:, :-1] @ series.transpose(0, 2, 1)
    nugget = _NUGGET / scorer.shock_sd**2 * np.eye(depth)
    covariance = np.linalg.inv(products[..., :-1] + nugget)
    return (covariance @ products[..., -1:])[..., 0], covariance


def _regress(
    scorer: Scorer, windows: Windows, patterns: Array, shocks: Array
) -> tuple[Array, Array]:
    """Fit each pattern in its own window, along with the gaps and the others there.

    Returns the `_FIT`, and the summed covariances of the expected values by lag.
    """
    positions, kinds = patterns["at"], patterns["kind"]
    is_value, owners = (kinds != PAIR) & (kinds != STEP), windows.owner(positions)
    runs = np.full(len(positions) + 1, -1)
    runs[:-1][kinds == RUN] = runs_of(positions[kinds == RUN])[0]
    aside = union(windows.signal.set_aside, positions[is_value])
    windows = replace(windows, signal=replace(windows.signal, set_aside=aside))
    fit, size, used = np.zeros(len(positions), _FIT), windows.size, np.unique(owners)

    def fit_batch(batch: slice) -> Array:
        rows, lost = used[batch], np.zeros(size)
        starts, (values, gaps, origins) = windows.starts(rows), windows.read(rows)
        counted = ~among(starts[:, None] + np.arange(size), shocks)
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
                local = patterns[outlier]
                local["at"], local["kind"][outlier < 0] = place, _GAP
                sizes, covariance = _sizes(
                    scorer, values[own[:, 0]], counted[own[:, 0]], local
                )
                is_own = (outlier >= 0) & (owners[outlier] == rows[own])
                new = np.empty(sizes.shape, _FIT)
                new["expected"] = values[own, place] - sizes + origins[own]
                new["size"], new["variance"] = sizes, np.einsum("bii->bi", covariance)
                new["with_next"] = np.einsum("bii->bi", np.roll(covariance, -1, axis=2))
                is_alike = runs[outlier][:, None] == runs[outlier][..., None]
                new["in_run"] = np.sum(covariance * is_alike, axis=2)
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
    for name in ("variance", "with_next", "in_run") if scorer.volatility else ():
        fit[name] *= scorer.variances(positions)
    return fit, lost


def _reviewed(
    patterns: Array, fit: Array, together: Array, detector: Detector
) -> Array:
    """Drop what the others have made needless, and join neighbours that cancel."""
    (limits, sd, _), positions = detector.calibration.limits, patterns["at"]
    sizes, variances, is_step = fit["size"], fit["variance"], patterns["kind"] == STEP
    bounds = limits[np.where(is_step, search.STEP, search.SINGLE)]
    # What was presumed has not been held against the process's own tails.
    signal, sample = detector.scorer.windows.signal, detector.calibration
    reach = min(max(sample.tail, sample.rough), critical.exponential(len(signal)))
    bounds = np.maximum(bounds, (reach * sd) ** 2 * among(positions, signal.set_aside))
    stands = sizes**2 > bounds * variances
    rest = np.flatnonzero(~is_step)
    group, lengths = runs_of(positions[rest])
    # What was found together stands by its mean, or by its values' sum of squares.
    in_all, squares, spreads = (
        np.bincount(group, each[rest])[group]
        for each in (sizes, sizes**2 / variances - sd**2, fit["in_run"])
    )
    least = (NEAREST * sd) ** 2
    is_plain = (in_all**2 > least * spreads) | (squares > least)
    stands[rest] |= is_plain & among(positions[rest], union(together))
    stays = among(group, group[stands[rest]])
    first = ((lengths == 2) & is_first(group, 0))[:-1] & (rest[1:] == rest[:-1] + 1)
    first = first.nonzero()[0]
    one, other = rest[first], rest[first + 1]
    spread = variances[one] + variances[other] + 2 * fit["with_next"][one]
    cancels = (sizes[one] + sizes[other]) ** 2 < (_CANCELLING * sd) ** 2 * spread
    pairs = first[cancels & (sizes[one] * sizes[other] < 0)]
    kept = patterns[rest]
    kept["kind"][pairs], stays[pairs + 1] = PAIR, False
    return _merged(kept[stays], patterns[is_step & stands])


def _short_gaps(values: Values) -> Array:
    starts, stops = gap_runs(values).T
    is_short = stops - starts <= MARGIN
    return members(starts[is_short], stops[is_short])


def _across(outages: Signal, displaced: Array, sd: float) -> Flagged:
    """Describe the values in outages by a line between their sound neighbours."""
    inside = outages.set_aside
    if len(inside) == 0:
        return Flagged.none()
    edges = np.setdiff1d(union(inside - 1, inside + 1), displaced)
    edges = edges[~np.isnan(outages.take(edges))]
    expected = np.full(len(inside), outages.centre)
    if len(edges):
        expected = np.interp(inside, edges, outages.take(edges))
    return Flagged(inside, expected, (outages.values[inside] - expected) / sd)


def _next_free(positions: Array, displaced: Array, signal: Signal) -> Array:
    """Move each position on, to a value that is neither missing nor displaced."""
    moved = positions.copy()
    for index in np.flatnonzero(among(moved, displaced) | np.isnan(signal.take(moved))):
        rest = replace(signal, set_aside=displaced)
        for block in passes.blocks(len(signal), moved[index], passes.BLOCK // MARGIN):
            free = np.flatnonzero(~np.isnan(rest.with_gaps(block.start, block.stop)))
            moved[index] = block.start + free[0] if len(free) else block.stop
            if len(free):
                break
    return moved


def _corrected(
    detector: Detector, events: Array, displaced: Array, fills_gaps: bool
) -> Cleaning:
    """Return how to clean the series of its events, and to fill its short gaps."""
    scorer, sd = detector.scorer, detector.calibration.limits.sd
    volatility = (scorer.volatility or Volatility()) if "VC" in detector.types else None
    bulk = bulk_shape(detector.calibration.shocks.ravel())
    if not (len(events) or len(displaced) or fills_gaps):
        return Cleaning(volatility=volatility, bulk=bulk)
    lengths = runs_of(displaced)[1]
    # A longer run is an outage: no window could fill it.
    is_long, kinds = lengths > MARGIN, np.where(lengths > 1, RUN, SINGLE)
    signal = replace(scorer.windows.signal, set_aside=displaced[is_long])
    windows, families = replace(scorer.windows, signal=signal), events["family"]
    long, lasting = events[families > search.SINGLE], events[families < search.SINGLE]
    # What begins at a displaced value shows first at the next.
    lasting["start"] = _next_free(lasting["start"], displaced, signal)
    lasting = lasting[np.unique(lasting["start"], return_index=True)[1]]
    lasting = lasting[lasting["start"] < len(signal)]
    shocks = lasting[lasting["family"] == search.SHOCK]
    shifts = lasting[lasting["family"] != search.SHOCK]
    listed = _merged(
        _patterns(displaced[~is_long], kinds[~is_long]),
        _patterns(shifts["start"], STEP, np.take(search.RATES, shifts["rate"])),
    )
    fit, lost = _regress(scorer, windows, listed, shocks["start"])
    patterns = _reviewed(listed, fit, members(long["start"], long["stop"]), detector)
    gaps = _short_gaps(signal.values) if fills_gaps else displaced[:0]
    if len(patterns) < len(listed) or len(gaps):
        patterns = _merged(patterns, _patterns(gaps, _GAP))
        fit, lost = _regress(scorer, windows, patterns, shocks["start"])
    is_open = fit["variance"] > _OPEN * scorer.shock_sd**2
    if (is_open := is_open & (patterns["kind"] == _GAP)).any():
        patterns = patterns[~is_open]
        fit, lost = _regress(scorer, windows, patterns, shocks["start"])
    positions, kinds = patterns["at"].copy(), patterns["kind"]
    starts, lengths = extents(positions[kinds == RUN])
    of_runs = np.bincount(
        runs_of(positions[kinds == RUN])[0], fit["in_run"][kinds == RUN]
    )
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
        step_rates=patterns["rate"][kinds == STEP],
        run_errors=np.array([starts, sd * np.sqrt(np.abs(of_runs)) / lengths]),
        volatility=volatility,
        outages=signal.set_aside,
        gaps=positions[is_gap],
        gap_values=fit["expected"][is_gap],
        lost=lost * sd**2 / len(signal),
        bulk=bulk,
    )
    in_outages = _across(signal, displaced, sd * scorer.shock_sd)
    at = shocks["start"]
    driven = Flagged(at, signal.values[at] - shocks["size"], shocks["score"] / sd)
    cleaning = cleaning.listing(seconds, PAIR).listing(in_outages, RUN)
    return cleaning.listing(driven, SHOCK)


def _with_steps_across_gaps(cleaning: Cleaning, detector: Detector) -> Cleaning:
    """Add the steps that lie in gaps too long for a window to see across."""
    scorer = detector.scorer
    signal, reach, spec = scorer.windows.signal, scorer.windows.size, scorer.spec
    limits, sd, _ = detector.calibration.limits
    if spec.differencing or not (signal.has_missing or len(cleaning.outages)):
        return cleaning
    rest, new = cleaning.without_outliers(signal.values), []
    gaps = gap_runs(rest, MARGIN // 2 + 1)
    gaps = gaps[(gaps[:, 0] > 0) & (gaps[:, 1] < len(rest))]
    gaps = gaps[~np.isin(gaps[:, 1], cleaning.found.positions)]
    solver = Solver(spec, int(np.diff(gaps).max(initial=0)) + reach, scorer.order, True)
    for start, stop in gaps.tolist():

        def read(part: slice, stop: int = stop) -> Array:
            step = np.arange(part.start, part.stop) >= stop
            return np.array([step, rest[part] - rest[stop : stop + 1]])

        around = slice(max(start - reach, 0), min(stop + reach, len(rest)))
        root, score = solver.least_squares(read, around, solver.start(2))[0][0]
        spread = np.sqrt(scorer.variances(np.array([start - 1, stop])).max())
        if (score / spread) ** 2 > limits[search.STEP] and root:
            new.append((stop, score / root, score * np.sign(root) / spread / sd))
    if not new:
        return cleaning
    at, sizes, scores = map(np.array, zip(*new, strict=True))
    others = cleaning.found.scores[cleaning.kinds == STEP][cleaning.step_rates == 1]
    stands = np.abs(scores) > critical.crowded(np.abs(np.append(scores, others)))
    steps = Flagged(at, signal.values[at] - sizes, scores)
    return cleaning.with_steps(steps[stands], sizes[stands])


def find_cleaning(
    signal: Signal,
    spec: Specification,
    has_line: bool = False,
    fills_gaps: bool = False,
    sentinels: Array | None = None,
    types: Collection[str] = TYPES,
    exog: Array | None = None,
) -> Cleaning:
    """Return the events. What ``signal`` sets aside is presumed to be among them.

    The values at ``sentinels`` are outliers however regularly they come.
    """
    detector = Detector(Scorer(signal, spec, has_line, exog), types)
    sure = np.empty(0, np.intp) if sentinels is None else sentinels
    detector = detector.with_volatility(sure) if "VC" in types else detector
    events = detector.detect()
    added = events[events["family"] >= search.SINGLE]
    displaced = members(added["start"], added["stop"])
    displaced = displaced[~np.isnan(signal.values[displaced])]
    displaced = union(displaced, detector.scorer.windows.signal.set_aside)
    cleaning = _corrected(detector, events, displaced, fills_gaps)
    # A robust fit overlooks a sharp season, whose peaks it then takes for outliers.
    found = cleaning.found[cleaning.kinds < STEP]
    peaks = found[(np.abs(found.scores) > CORE) & ~among(found.positions, sure)]
    rest = spare_seasons(Signal(signal.values, signal.has_missing), peaks, spec.periods)
    if len(rest) < len(peaks):
        run = runs_of(found.positions)[0]
        seasonal = np.setdiff1d(peaks.positions, rest.positions)
        spared = run[np.isin(found.positions, seasonal)]
        kept = union(found.positions[~np.isin(run, spared)], rest.positions)
        cleaning = _corrected(detector, events, union(kept, sure), fills_gaps)
    return _with_steps_across_gaps(cleaning, detector) if "LS" in types else cleaning
