"""Find the outliers of a series under a fitted process.

A fit's own variance may be wrong, so every scale here comes from the scores. And a
long tail may be the process's own, in which case only gross values go.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from rgmwm._typing import Array
from rgmwm.outliers import search, tails
from rgmwm.outliers.screening import Flagged
from rgmwm.outliers.search import EVENT, PAIR, PAIR_WIDTHS, RUN, SHOCK, SINGLE, STEP
from rgmwm.outliers.tails import CORE, GROSS, PLAINLY, trimmed_sd
from rgmwm.processes.specification import Specification
from rgmwm.solver.kalman import Gains, Solver
from rgmwm.solver.windows import MARGIN, Windows
from rgmwm.streaming.passes import in_order
from rgmwm.streaming.views import Values, gap_runs, members, runs_of
from rgmwm.wavelets.signal import Signal

# The longest stretch that is taken on trust, and the score from which any is.
_BRIEF, _ENORMOUS = 4, 1e5
# Outliers are taken to be this many times as spread as the rest, and twice as common
# as those found, or else to be in two series out of five.
_SPREAD, _RAREST = 3.0, 0.4
# Nothing nearer is an outlier, unless errors are plainly added to the process.
NEAREST = 3.0
# About how many distinct pairs, and runs, start at each place of a single value.
_PAIRS, _RUNS = 4, 20
# A pattern that would take more than this share of the series must be gross.
_COSTLY = 1 / 32
# A run with this share of its evidence in its edges is little more than two shocks.
_MOSTLY = 0.85
# A score counts towards a scale while this share of its information is left.
_INFORMED = 0.25
_ROUNDS = 6
# A long series is first sifted in stretches of so many windows, and searched only where
# a squared score has this share of its limit. It may grow once a search has taken a
# shock out, or has allowed for a gap beside it.
_STRETCH, _NEAR = 32, 2 / 3
# To search this share of its windows costs as much as a stretch's own gains.
_MANY = 1 / 4


class Limits(NamedTuple):
    """The squared score from which each family counts, and the sd of a sound score."""

    by_family: Array
    sd: float

    @property
    def gross(self) -> float:
        return (GROSS * self.sd) ** 2


def presumed(values: Values, found: Flagged) -> Array:
    """Return those of a first list of outliers that a search should start without.

    Many gross values would hide its scale, and a sentinel swamp its arithmetic. Longer
    stretches are better left to it, as a first list may be wrong about their inside.
    """
    (run, lengths), sizes = runs_of(found.positions), np.abs(found.scores)
    changes = (np.diff(values[found.positions]) != 0) & (np.diff(run) == 0)
    is_flat = ~np.isin(run, run[1:][changes])
    is_plain = (lengths <= _BRIEF) | is_flat | (sizes > _ENORMOUS)
    return found.positions[is_plain & (sizes > GROSS)]


def _next_observed(values: Values, positions: Array) -> Array:
    """Move each position that is in a gap to its end, or before it if it has none."""
    lost = np.flatnonzero(np.isnan(values[positions]))
    if len(lost) == 0:
        return positions
    gaps, moved = gap_runs(values), positions.copy()
    starts, stops = gaps[np.searchsorted(gaps[:, 1], positions[lost], "right")].T
    moved[lost] = np.where(stops < len(values), stops, starts - 1)
    return np.unique(moved)


class Detector:
    """The windows of a series under a process, each with a level of its own.

    With ``has_line`` each has a slope of its own too.
    """

    def __init__(self, signal: Signal, spec: Specification, has_line: bool) -> None:
        self.windows = Windows.over(signal, spec)
        self.solver = Solver(spec, self.windows.size, 1 + has_line, is_fitting=True)
        # A longer stretch is too much of the series to be an exception to it.
        longest = max(min(MARGIN, self.windows.size // 6), 2)
        lengths = np.maximum(np.arange(longest + 1), 1)
        self._by_length = RUN - 1 + np.log2(lengths).astype(np.int64)
        self._by_length[1] = SINGLE
        pair = min(2 * PAIR_WIDTHS[-1], 2 ** int(np.log2(longest)))
        runs = 2 ** np.arange(1, longest.bit_length())
        self._spans = np.append([1, 1, 1, pair], runs)

    def _gains(self, gaps: Array) -> Gains:
        return self.solver.gains(gaps, self.solver.start())[0]

    @cached_property
    def complete(self) -> Gains:
        """The gains of a window with no gaps."""
        return self._gains(np.zeros(self.windows.size, bool))

    @property
    def shock_sd(self) -> float:
        """The standard deviation of a one-step prediction's error."""
        return float(np.sqrt(self.complete.variances[-1]))

    def _table(self, gains: Gains) -> Array:
        solver = self.solver
        later = np.zeros_like(solver.transition)
        diagonal, links, _ = solver.smooth_variances(gains, later)
        return search.information(
            solver.sparse, solver.design, gains.gains, diagonal, links
        )

    @cached_property
    def _complete_table(self) -> Array:
        return self._table(self.complete)

    def shocks(self, rows: Array) -> Array:
        """Return some windows' standardised errors, with NaN for any not their own."""
        values, gaps, _ = self.windows.read(rows)
        for series, own in zip(values, gaps, strict=True):
            gains = self._gains(own) if own.any() else self.complete
            self.solver.errors(series[None], gains)
            series *= np.where(gains.precisions > 0, np.sqrt(gains.precisions), np.nan)
        return np.where(self.windows.own(rows), values, np.nan)

    def _scored(self, values: Array, gaps: Array) -> tuple[Gains, Array, Array, Array]:
        """Return a window's gains, standardised errors, products and table."""
        gains = self._gains(gaps) if gaps.any() else self.complete
        table = self._table(gains) if gaps.any() else self._complete_table
        errors = self.solver.errors(values[None], gains)
        u = self.solver.smoothations(errors * gains.precisions, gains)[0]
        products = np.append(np.cumsum(u[::-1])[::-1], 0.0)
        return gains, errors[0] * np.sqrt(gains.precisions), products, table

    def _search(
        self, scored: tuple[Gains, Array, Array, Array], limits: Limits
    ) -> tuple[Array, list[Array]]:
        """Return a window's events, and its errors, products, table and shares left."""
        gains, whole, solver = scored[0], scored[3], self.solver
        errors, products, table = (part.copy() for part in scored[1:])
        left = 1.0 * (gains.precisions > 0)
        # No more than half of what is observed can be the exception.
        events = np.zeros(np.count_nonzero(gains.precisions) // 2 + 1, EVENT)
        count = search.search(
            solver.sparse,
            solver.design,
            gains.gains,
            np.sqrt(gains.precisions),
            whole,
            search.SPENT / self.shock_sd**2,
            limits.by_family,
            limits.gross,
            self._by_length,
            errors,
            products,
            table,
            left,
            events,
        )
        return events[:count].copy(), [errors, products, table, left]

    @cached_property
    def _probes(self) -> tuple[Array, Array, Array]:
        """The family, start and width of the patterns that give each family's scale."""
        size, kinds = self.windows.size, [(STEP, 0, 1), (SINGLE, 1, 1)]
        kinds += [(PAIR, w, 1) for w in PAIR_WIDTHS if 2 * w <= self._spans[PAIR]]
        kinds += [(RUN + k, n, n // 2) for k, n in enumerate(self._spans[RUN:])]
        parts = [
            np.broadcast_arrays(
                family,
                np.arange(0, size + 1 - max(width * (1 + (family == PAIR)), 1), stride),
                width,
            )
            for family, width, stride in kinds
        ]
        families, starts, widths = np.hstack(parts)
        return families, starts, widths

    @cached_property
    def _probe_terms(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """What takes the products, and the flattened table, to those of the probes."""
        (families, starts, widths), columns = self._probes, MARGIN + 1
        pair, size = 1 * (families == PAIR), self.windows.size
        middles = np.where(widths, starts + widths, size)
        ends = middles + pair * widths

        def matrix(places: list[Array], weights: list[Array], count: int) -> Any:
            rows = np.tile(np.arange(len(pair)), 3)
            entries = np.concatenate(weights) * 1.0, (rows, np.concatenate(places))
            return sparse.csr_array(entries, (len(pair), count))

        cells = starts * columns + widths
        # A pair's information is by the parallelogram law.
        others = [cells + pair * widths * columns, cells + pair * widths]
        return (
            matrix([starts, middles, ends], [1 + 0 * pair, -1 - pair, pair], size + 1),
            matrix([cells, *others], [1 + pair, 2 * pair, -pair], (size + 1) * columns),
        )

    def _probed(self, products: Array, table: Array) -> tuple[Array, Array]:
        """Return the products and the information of the `_probes`."""
        return self._probe_terms[0] @ products, self._probe_terms[1] @ table.ravel()

    def _limits(self, cuts: Array, scales: Array, sd: float) -> Limits:
        bounds = (cuts * scales) ** 2
        bounds[STEP] = (cuts[RUN] * scales[SINGLE]) ** 2
        # What is little more than two large shocks needs the evidence for two.
        table = self._complete_table
        usual = np.array([np.median(table[:-n, n]) for n in self._spans[RUN:]])
        bounds[RUN:] *= 1 + (_MOSTLY * self.shock_sd**2 * usual < 2)
        # In a near tie the choice would hang on the next value, and bias the dynamics.
        bounds[SHOCK] = bounds[SINGLE] + PLAINLY * sd**2
        return Limits(bounds, sd)

    def _cuts(self, events: Array, seen: int, nearest: float) -> Array:
        """Return the score from which each family counts, if all is Gaussian."""
        nobs, spans = len(self.windows.signal), self._spans
        # Runs of all lengths share one cut, as pairs do, and have more places to be.
        groups = np.minimum(np.arange(len(spans)), RUN)
        choices = np.select([groups == PAIR, groups == RUN], [_PAIRS, _RUNS], 1)
        found = np.bincount(groups[events["family"]], minlength=RUN + 1)[groups]
        # There, an outlier and a sound value are equally likely.
        share = np.clip(2 * found / (choices * seen), _RAREST / (choices * nobs), 0.5)
        even = 2 * np.log(_SPREAD * (1 - share) / share) / (1 - _SPREAD**-2)
        cuts = np.maximum(np.sqrt(even), nearest)
        cuts[spans > max(_COSTLY * nobs, 1)] = GROSS
        # A scale from few values is uncertain, and this one uses about half of them.
        return np.minimum(-special.stdtrit(seen / 2, special.ndtr(-cuts)), GROSS)

    @cached_property
    def _sample(self) -> dict[int, tuple[Gains, Array, Array, Array]]:
        """The windows that set the limits, scored. Of a short series they are all."""
        rows = self.windows.sample
        scored = map(self._scored, *self.windows.read(rows)[:2])
        return dict(zip(rows.tolist(), scored, strict=True))

    @cached_property
    def calibration(self) -> tuple[Limits, Array]:
        """The limits that a sample of windows sets, and its shocks, outliers aside."""
        windows, (families, starts, _) = self.windows, self._probes
        own = windows.own(windows.sample)
        floor = windows.signal.noise_floor / self.shock_sd
        sample = list(self._sample.values())
        least = np.array([self._probed(*window[2:])[1] for window in sample])
        least = _INFORMED * least + search.SPENT / self.shock_sd**2

        def searched(limits: Limits) -> tuple[Array, Array, Array]:
            """Return the events, and what they leave of the shocks and the probes."""
            found, shocks, scores = [], np.empty(own.shape), np.empty(least.shape)
            for row, window in enumerate(sample):
                events, (errors, products, table, left) = self._search(window, limits)
                events["row"] = row
                found.append(events[own[row, events["start"]]])
                shocks[row] = errors / np.sqrt(np.where(left > _INFORMED, left, np.nan))
                product, left = self._probed(products, table)
                left[left <= least[row]] = np.nan
                scores[row] = product / np.sqrt(left)
            shocks[~own] = scores[~own[:, starts]] = np.nan
            return np.concatenate(found), shocks, scores

        unlimited = Limits(np.full(len(self._spans), np.inf), 1.0)
        events, shocks, scores = searched(unlimited)
        at_first = shocks
        for _ in range(_ROUNDS):
            sd, seen = max(trimmed_sd(shocks, CORE), floor), np.sum(~np.isnan(shocks))
            kinds = range(len(self._spans))
            scales = np.array(
                [trimmed_sd(scores[:, families == k], CORE) for k in kinds]
            )
            scales = np.maximum(scales, max(scales[SINGLE], sd))
            verdict = tails.additive_verdict(events, sd)
            cuts = self._cuts(events, max(seen, 2), CORE if verdict > 0 else NEAREST)
            again = searched(self._limits(cuts, scales, sd))
            if len(again[0]) <= len(events):
                break
            events, shocks, scores = again
        is_peaked = verdict == 0 and tails.bulk_shape(shocks.ravel()) > 0
        is_rough = tails.is_volatile(tails.restored(shocks, at_first, events) / sd)
        if is_rough or is_peaked or verdict < 0:
            wider = max(trimmed_sd(np.append(shocks, events["score"]), GROSS) / sd, 1)
            cuts, scales, sd = np.full(len(cuts), GROSS), wider * scales, wider * sd
        return self._limits(cuts, scales, sd), shocks

    def _suspects(self, limits: Limits) -> Array:
        """Return the windows that may hold an outlier: of a short series, all."""
        windows, solver = self.windows, self.solver
        if len(windows) < 2 * _STRETCH:
            return np.arange(len(windows))
        long = replace(windows, own_size=_STRETCH * windows.own_size)
        complete = self._gains(np.zeros(long.size, bool))
        usual = self._complete_table[windows.size // 2]
        bounds = _NEAR * limits.by_family
        widths = np.array(PAIR_WIDTHS)
        runs = np.sqrt(bounds[self._by_length] * np.abs(usual))
        pairs = np.sqrt(bounds[PAIR] * np.abs(4 * usual[widths] - usual[2 * widths]))

        def marked_in(values: Array, gains: Gains) -> Array:
            """Mark the windows (columns) of some stretches, which are overwritten."""
            weighted = solver.errors(values, gains) * gains.precisions
            # A step is an outlier only if it is gross, and then so is its shock.
            values *= weighted
            inner = values[:, windows.margin : -windows.margin]
            marks = (
                inner.reshape(len(inner), _STRETCH, -1).max(axis=2)
                > _NEAR * limits.gross
            )
            for u, own in zip(solver.smoothations(weighted, gains), marks, strict=True):
                search.sift(u, windows.margin, runs, pairs, own)
            return marks

        def sift(batch: slice) -> Array:
            rows = np.arange(batch.start, batch.stop)
            values, gaps, _ = long.read(rows)
            # A line across each gap lets all share their gains. Where that is so poor a
            # guess as to mark many windows, the stretch gets its own.
            holes = np.flatnonzero(gaps)
            edges = np.clip(np.append(holes - 1, holes + 1), 0, gaps.size - 1)
            if len(edges := np.sort(edges[~gaps.take(edges)])):
                values.put(holes, np.interp(holes, edges, values.take(edges)))
            marks = marked_in(values, complete)
            for row in np.flatnonzero(gaps.any(axis=1) & (marks.mean(axis=1) > _MANY)):
                marks[row] = marked_in(
                    long.read(rows[[row]])[0], self._gains(gaps[row])
                )
            which, part = np.nonzero(marks)
            first = long.starts(rows)[which] + windows.margin + part * windows.own_size
            return windows.owner(np.append(first, first + windows.own_size - 1))

        marked = in_order(sift, long.batches(len(long)), "Outliers")
        # The first and the last window own their outer margins too.
        return np.unique(np.concatenate([[0, len(windows) - 1], *marked]))

    def detect(self) -> tuple[Array, Array, Array]:
        """Return the displaced values, those that stand out only together, and steps.

        The first are sorted, and include those that the signal has set aside.
        """
        windows, limits = self.windows, self.calibration[0]
        rows, signal = self._suspects(limits), windows.signal

        def events_in(batch: slice) -> Array:
            values, gaps, _ = windows.read(rows[batch])
            found = [
                self._search(self._sample.get(row) or self._scored(*window), limits)[0]
                for row, *window in zip(rows[batch], values, gaps, strict=True)
            ]
            events = np.concatenate(found)
            row = np.repeat(rows[batch], list(map(len, found)))
            for end in ("start", "stop"):
                events[end] += windows.starts(row)
            return events[windows.owner(events["start"]) == row]

        batches = windows.batches(len(rows))
        events = np.concatenate(list(in_order(events_in, batches, "Outliers")))
        # A step too small to be seen within a few values is the process.
        is_gross = np.abs(events["size"]) > GROSS * limits.sd * self.shock_sd
        steps = np.unique(events["start"][(events["family"] == STEP) & is_gross])
        displaced, together = (
            members(events["start"][kept], events["stop"][kept])
            for kept in (events["family"] >= SINGLE, events["family"] > SINGLE)
        )
        displaced = displaced[~np.isnan(signal.values[displaced])]
        displaced = np.union1d(displaced, signal.set_aside)
        return displaced, together, _next_observed(signal.values, steps)
