"""One quick pass over a long series, for where to search and how rough it is."""

from dataclasses import replace

import numpy as np

from rgmwm._compiled import compiled
from rgmwm._typing import Array
from rgmwm.outliers.calibration import Calibration
from rgmwm.outliers.critical import exponential
from rgmwm.outliers.scoring import Scorer
from rgmwm.outliers.search import PAIR, PAIR_WIDTHS, SHOCK
from rgmwm.outliers.volatility import SILENT, Cells
from rgmwm.solver.kalman import Gains
from rgmwm.solver.windows import MARGIN
from rgmwm.streaming.passes import in_order

# A longer series is first sifted in stretches of so many windows, and searched only
# where a squared score has this share of its limit. It may grow once a search has taken
# a shock out, or has allowed for a gap beside it.
STRETCH, _NEAR = 32, 2 / 3
# To search this share of its windows costs as much as a stretch's own gains.
_MANY = 1 / 4
# Its variance is followed in up to so many cells, of at least so many values.
_CELLS, _CELL = 2**15, 8
_SIDE = MARGIN // 2
# Runs of up to so many values are all scored, and longer ones where they may count.
_GROUP = 8


@compiled
def _mark(
    errors: Array,
    u: Array,
    first: int,
    shock: float,
    step: float,
    runs: Array,
    pairs: Array,
    marks: Array,
) -> None:
    """Mark the equal parts of a stretch, from ``first`` on, where a pattern may count.

    ``u`` is K times the values. A ``shock`` counts from that standardised error, and
    the others from these products: runs by length and pairs by width. A step is seen
    as a pair of `_SIDE` values around it, and a decay is always near a shock or a run.
    """
    sums, length, total = np.empty(len(u) + 1), (len(u) - 2 * first) // len(marks), 0.0
    for a in range(len(u)):
        sums[a], total = total, total + u[a]
    sums[-1] = total
    # The range of the sums in two groups bounds all the runs from one to the other.
    onward, groups = sums[first:], (len(u) - first) // _GROUP
    lows = np.empty(groups)
    highs = np.empty(groups)
    least = np.empty((len(runs) - 2) // _GROUP + 2)
    for group in range(groups):
        low = high = onward[group * _GROUP]
        for a in range(1, _GROUP):
            own = onward[group * _GROUP + a]
            low, high = own if own < low else low, own if own > high else high
        lows[group], highs[group] = low, high
    for apart in range(1, len(least)):
        least[apart] = np.inf
        for n in range(_GROUP + 1, len(runs)):
            if abs(n - apart * _GROUP) < _GROUP and runs[n] < least[apart]:
                least[apart] = runs[n]
    for part in range(len(marks)):
        start, count = first + part * length, 0
        own, shocks = sums[start:], errors[start:]
        earlier, later = sums[start - _SIDE :], sums[start + _SIDE :]
        for a in range(length):
            counts = abs(shocks[a]) > shock
            counts |= abs(earlier[a] - 2 * own[a] + later[a]) > step
            for n in range(1, _GROUP + 1):
                counts |= not abs(own[a + n] - own[a]) <= runs[n]
            for index in range(len(PAIR_WIDTHS)):
                width = 1 << index
                counts |= (
                    abs(own[a] - 2 * own[a + width] + own[a + 2 * width]) > pairs[index]
                )
            count += counts
        lowest, stop = part * length // _GROUP, -(-(part + 1) * length // _GROUP)
        for apart in range(1, len(least)):
            low, high, hits = lows[lowest:stop], highs[lowest:stop], 0
            far_low = lows[lowest + apart : stop + apart]
            far_high = highs[lowest + apart :]
            for g in range(len(far_low) if count == 0 else 0):
                hits += (far_high[g] - low[g] > least[apart]) | (
                    high[g] - far_low[g] > least[apart]
                )
            for g in range(len(far_low) if hits else 0):
                if (
                    far_high[g] - low[g] > least[apart]
                    or high[g] - far_low[g] > least[apart]
                ):
                    near = onward[(lowest + g) * _GROUP :]
                    far = onward[(lowest + g + apart) * _GROUP :]
                    for a in range(_GROUP):
                        reaches = runs[apart * _GROUP - a :]
                        for b in range(
                            _GROUP if len(reaches) > _GROUP else len(reaches)
                        ):
                            count += abs(far[b] - near[a]) > reaches[b]
        marks[part] |= count > 0


@compiled
def _roughness(errors: Array, gaps: Array, skipped: int, length: int) -> Array:
    """Return the sums and counts (rows) of the errors' absolute changes, by cell.

    A shift that no one has found yet leaves those as they are. The first cell lacks
    ``skipped`` of its ``length`` values.
    """
    found = np.zeros((2, (len(errors) + skipped + length - 1) // length))
    for cell in range(found.shape[1]):
        start, stop = max(cell * length - skipped, 1), (cell + 1) * length - skipped
        own, before = errors[start:stop], errors[start - 1 :]
        lost, lost_before, total, count = gaps[start:], gaps[start - 1 :], 0.0, 0.0
        for a in range(len(own)):
            is_seen = not (lost[a] | lost_before[a])
            total += abs(own[a] - before[a]) * is_seen
            count += is_seen
        found[0, cell], found[1, cell] = total, count
    return found


def sifted(scorer: Scorer, calibration: Calibration) -> tuple[Array, Cells]:
    """Return the windows of a long series that may hold an event, and its roughness."""
    windows, solver, limits = scorer.windows, scorer.solver, calibration.limits
    is_heavy = max(calibration.tail, calibration.rough) > 0
    long = replace(windows, own_size=STRETCH * windows.own_size)
    complete = solver.gains_from_start(np.zeros(long.size, bool))
    nobs = len(windows.signal)
    usual, length = scorer.usual[1][windows.size // 2], max(nobs // _CELLS, _CELL)
    # With heavy tails, nearly every window has something that would be given back.
    least = (exponential(nobs) * limits.sd) ** 2 * is_heavy
    bounds = _NEAR * np.maximum(limits.by_family, least)
    widths, families = np.array([*PAIR_WIDTHS, _SIDE]), [PAIR] * 3 + [-1]
    by_length = scorer.patterns.by_length
    runs = np.sqrt(bounds[by_length] * np.abs(usual[: len(by_length)]))
    pairs = np.sqrt(bounds[families] * np.abs(4 * usual[widths] - usual[2 * widths]))
    reaches = np.sqrt(bounds[SHOCK]), pairs[-1], runs, pairs

    def marked_in(rows: Array, values: Array, gains: Gains) -> Array:
        """Mark the windows (columns) of some stretches, which become errors."""
        roots = np.sqrt(gains.precisions)
        errors = np.multiply(solver.errors(values, gains), roots, out=values)
        if scorer.volatility:
            positions = long.starts(rows)[:, None] + np.arange(long.size)
            errors /= np.sqrt(scorer.variances(positions))
        u = solver.smoothations(errors * roots, gains)
        marks = np.zeros((len(rows), STRETCH), bool)
        for each, own, marked in zip(errors, u, marks, strict=True):
            _mark(each, own, windows.margin, *reaches, marked)
        return marks

    def sift(batch: slice) -> tuple[Array, list[tuple[int, Array]]]:
        rows = np.arange(batch.start, batch.stop)
        values, gaps, _ = long.read(rows)
        # A line across each gap lets all share their gains. Where that is so poor a
        # guess as to mark many windows, the stretch gets its own.
        holes = np.flatnonzero(gaps)
        edges = np.clip(np.append(holes - 1, holes + 1), 0, gaps.size - 1)
        if len(edges := np.sort(edges[~gaps.take(edges)])):
            values.put(holes, np.interp(holes, edges, values.take(edges)))
        marks = marked_in(rows, values, complete)
        for row in np.flatnonzero(gaps.any(axis=1) & (marks.mean(axis=1) > _MANY)):
            again = long.read(rows[[row]])[0]
            gains = solver.gains_from_start(gaps[row])
            marks[row] = marked_in(rows[[row]], again, gains)
            values[row] = again[0]
        starts, cells = long.starts(rows), []
        for start, errors, lost in zip(starts.tolist(), values, gaps, strict=True):
            own = slice(windows.margin, -windows.margin)
            cell, skipped = divmod(start + windows.margin, length)
            sums = _roughness(errors[own], lost[own], skipped, length)
            cells.append((cell, sums))
        which, part = np.nonzero(marks)
        first = starts[which] + windows.margin + part * windows.own_size
        return windows.owner(np.append(first, first + windows.own_size - 1)), cells

    # The first and the last window own their outer margins too.
    marked = [np.array([0, len(windows) - 1])]
    totals = np.zeros((2, nobs // length + 1))
    for rows, cells in in_order(sift, long.batches(len(long)), "Outliers"):
        marked.append(rows)
        for first, sums in cells:
            totals[:, first : first + sums.shape[1]] += sums
    # The changes of Gaussian errors have 0.6 of the information in their squares.
    squares = np.pi / 4 * (totals[0] / np.maximum(totals[1], 1)) ** 2
    counts = 0.6 * np.minimum(totals[1], length) * (squares > (SILENT * limits.sd) ** 2)
    return np.unique(np.concatenate(marked)), Cells(squares, counts, length)
