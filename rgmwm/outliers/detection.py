"""Find the events of a series under a fitted process.

A fit's own variance may be wrong, so every scale here comes from the scores.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, sparse

from rgmwm._typing import Array
from rgmwm.outliers import critical, search, sieve
from rgmwm.outliers.critical import (
    BULK,
    CORE,
    FEW,
    NEAREST,
    PLAINLY,
    TYPES,
    Limits,
    trimmed_sd,
)
from rgmwm.outliers.search import (
    DECAY,
    EVENT,
    PAIR,
    PAIR_WIDTHS,
    RATES,
    RECENT,
    RUN,
    SHOCK,
    SINGLE,
    WIDTH,
)
from rgmwm.outliers.volatility import SILENT, Cells, Volatility, by_groups, with_spells
from rgmwm.processes.specification import Specification
from rgmwm.regression.design import own_events
from rgmwm.series.differences import bridged
from rgmwm.solver.kalman import Gains, Solver
from rgmwm.solver.windows import MARGIN, Windows
from rgmwm.streaming.passes import in_order
from rgmwm.wavelets.signal import Signal

# A run with this share of its evidence in its edges is little more than two shocks.
_MOSTLY = 0.85
# A score counts towards a scale while this share of its information is left.
_INFORMED = 0.25
# A wrong process spreads single values' scores by less than this. A step can do more.
_WIDEST = 2.0
_ROUNDS = 6
# A long series is first sifted in stretches of so many windows, and searched only where
# a squared score has this share of its limit. It may grow once a search has taken a
# shock out, or has allowed for a gap beside it.
_STRETCH, _NEAR = 32, 2 / 3
# To search this share of its windows costs as much as a stretch's own gains.
_MANY = 1 / 4
# Its variance is followed in up to so many cells, of at least so many values.
_CELLS, _CELL = 2**15, 8
# So many equal values in a row say nothing of the variance.
_STILL = 12
# Where this share of the errors would be events, it is rough. A third of outliers is less.
_TORN = 0.75


class Scored(NamedTuple):
    """A window for `search.search`."""

    gains: Gains
    given: Array
    end: int
    errors: Array
    products: Array
    table: Array


class Calibration(NamedTuple):
    """What a sample of windows says of the whole series.

    Attributes
    ----------
    limits : Limits
    tail, rough : float
        The scores up to which a shock is the process's own, and anything that passes.
    shocks : ndarray
        The standardised errors by window (rows), events aside.
    squares : ndarray
        Their squares, with each event's squared score at its start.
    """

    limits: Limits
    tail: float
    rough: float
    shocks: Array
    squares: Array


def _attributed(shocks: Array, events: Array) -> Array:
    whole = shocks.copy()
    whole[events["row"], events["start"]] = events["score"]
    return whole


class Detector:
    """The windows of a series under a process, each with a level of its own.

    With ``has_line`` each has a slope of its own too. Errors are judged against the
    ``volatility``, which may depend on the regressors ``exog`` (rows).
    """

    def __init__(
        self,
        signal: Signal,
        spec: Specification,
        has_line: bool,
        types: Collection[str] = TYPES,
        exog: Array | None = None,
        volatility: Volatility | None = None,
    ) -> None:
        self.spec, self.order, self.types, self.exog = spec, 1 + has_line, types, exog
        self.windows, self.volatility = Windows.over(signal, spec), volatility
        self.solver = Solver(spec, self.windows.size, self.order, is_fitting=True)
        # A longer stretch is too much of the series to be an exception to it.
        longest = max(min(MARGIN, self.windows.size // 6), 2)
        lengths = np.maximum(np.arange(longest + 1), 1)
        self._by_length = RUN - 1 + np.log2(lengths).astype(np.int64)
        self._by_length[1] = SINGLE
        pair = min(2 * PAIR_WIDTHS[-1], 2 ** int(np.log2(longest)))
        runs = 2 ** np.arange(1, longest.bit_length())
        self._spans = np.append([1, 1, 1, 1, pair], runs)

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

    @cached_property
    def _plain(self) -> Solver:
        """The solver of the search. In the other, a shock would move the level too."""
        return Solver(self.spec, self.windows.size, is_fitting=True)

    def _table(self, gains: Gains) -> Array:
        solver = self._plain
        later = np.zeros_like(solver.transition)
        diagonal, links, _ = solver.smooth_variances(gains, later)
        return search.information(
            solver.sparse, solver.design, gains.gains, diagonal, links
        )

    @cached_property
    def _usual(self) -> tuple[Gains, Array]:
        """The search's gains and table in a window with no gaps, and one variance."""
        gaps = np.zeros(self.windows.size, bool)
        gains = self._plain.gains(gaps, self._plain.start())[0]
        return gains, self._table(gains)

    def variances(self, positions: Array) -> Array:
        """Return the variances that the errors at some positions are judged against."""
        volatility = self.volatility or Volatility()
        if self.exog is None or not volatility.dependences:
            return np.maximum(volatility.at(positions), self._least)
        # A value's own noise shows in the next error too.
        exog = self.exog[:, positions], self.exog[:, np.maximum(positions - 1, 0)]
        own, before = (volatility.at(positions, rows) for rows in exog)
        return np.maximum(np.maximum(own, before), self._least)

    @cached_property
    def _floor(self) -> float:
        return self.windows.signal.noise_floor / self.shock_sd

    @cached_property
    def _spent(self) -> float:
        """Information that is only rounding, even where the variance is largest."""
        roughest = self.volatility.levels.max() if self.volatility else 1.0
        return search.SPENT / self.shock_sd**2 / roughest

    @property
    def _least(self) -> float:
        return min(self._floor**2, 1.0)

    def shocks(self, rows: Array) -> Array:
        """Return some windows' standardised errors, with NaN for any not their own."""
        values, gaps, _ = self.windows.read(rows)
        for series, own in zip(values, gaps, strict=True):
            gains = self._gains(own) if own.any() else self.complete
            self.solver.errors(series[None], gains)
            series *= np.where(gains.precisions > 0, np.sqrt(gains.precisions), np.nan)
        return np.where(self.windows.own(rows), values, np.nan)

    @cached_property
    def _own_events(self) -> Array:
        return np.empty(0, np.intp) if self.exog is None else own_events(self.exog)

    def _given(self, start: int) -> Array:
        """Return a window's level or line, and the user's own events within it."""
        size = self.windows.size
        given = np.vander(np.arange(size, dtype=float), self.order, True).T
        if self.exog is not None:
            rows = bridged(self.exog[self._own_events, start : start + size])
            spans = np.ptp(np.nan_to_num(rows), axis=1, keepdims=True)
            rows = np.nan_to_num(rows - rows[:, :1]) / np.where(spans, spans, 1)
            given = np.vstack([given, rows[spans[:, 0] > 0]])
        return np.ascontiguousarray(given)

    def _scored(self, start: int, values: Array, gaps: Array) -> Scored:
        solver, (gains, table) = self._plain, self._usual
        if gaps.any():
            gains = solver.gains(gaps, solver.start())[0]
        if self.volatility:
            variances = self.variances(start + np.arange(len(values)))
            gains = gains._replace(precisions=gains.precisions / variances)
        if gaps.any() or self.volatility:
            table = self._table(gains)
        errors = solver.errors(values[None], gains)
        products = np.empty((len(RATES), len(values) + 1))
        u = solver.smoothations(errors * gains.precisions, gains)[0]
        search.accumulate(u, products)
        errors = errors[0] * np.sqrt(gains.precisions)
        end = len(self.windows.signal) - int(start)
        return Scored(gains, self._given(start), end, errors, products, table)

    def _search(self, scored: Scored, limits: Limits) -> tuple[Array, list[Array]]:
        """Return a window's events, and its errors, products, table and shares left."""
        gains, whole, solver = scored.gains, scored.table, self._plain
        errors, products, table = (part.copy() for part in scored[3:])
        left = 1.0 * (gains.precisions > 0)
        # No more than half of what is observed can be the exception.
        events = np.zeros(np.count_nonzero(gains.precisions) // 2 + 1, EVENT)
        count = search.search(
            solver.sparse,
            solver.design,
            gains.gains,
            np.sqrt(gains.precisions),
            whole,
            self._spent,
            scored.given,
            scored.end,
            limits.by_family,
            limits.by_rate,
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
        size, kinds = self.windows.size, [(SINGLE, 1, 1)]
        kinds += [(PAIR, w, 1) for w in PAIR_WIDTHS if 2 * w <= self._spans[PAIR]]
        kinds += [(RUN + k, n, n // 2) for k, n in enumerate(self._spans[RUN:])]
        parts = [
            np.broadcast_arrays(
                family,
                np.arange(0, size + 1 - width * (1 + (family == PAIR)), stride),
                width,
            )
            for family, width, stride in kinds
        ]
        families, starts, widths = np.hstack(parts)
        return families, starts, widths

    @cached_property
    def _probe_terms(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """What takes the products, and the flattened table, to those of the probes."""
        (families, starts, widths), columns = self._probes, WIDTH
        pair, size = 1 * (families == PAIR), self.windows.size
        middles = starts + widths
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
        return self._probe_terms[0] @ products[0], self._probe_terms[1] @ table.ravel()

    def _limits(self, cuts: Array, scales: Array, sd: float) -> Limits:
        bounds, unit = (cuts * scales) ** 2, (cuts[SHOCK] * scales[SINGLE]) ** 2
        # What is little more than two large shocks needs the evidence for two.
        table = self._usual[1]
        usual = np.array([np.median(table[:-n, n]) for n in self._spans[RUN:]])
        bounds[RUN:] *= 1 + (_MOSTLY * self.shock_sd**2 * usual < 2)
        # In a near tie the choice would hang on the next value, and bias the dynamics.
        bounds[SHOCK] = unit + PLAINLY * sd**2
        bounds[DECAY] = max(bounds[DECAY], unit) + sd**2
        # What is not asked for still competes, or it would be found in pieces.
        asked = [kind in self.types for kind in ("IO", "LS", "TC", "AO")]
        bounds += 2 * PLAINLY * sd**2 * ~np.pad(asked, (0, len(cuts) - PAIR), "edge")
        bounds[DECAY] = bounds[DECAY] if asked[DECAY] else np.inf
        return Limits(bounds, sd)

    @cached_property
    def _sample(self) -> dict[int, Scored]:
        """The windows that set the limits, scored. Of a short series they are all."""
        rows = self.windows.sample
        read = self.windows.starts(rows), *self.windows.read(rows)[:2]
        return dict(zip(rows.tolist(), map(self._scored, *read), strict=True))

    @cached_property
    def _positions(self) -> Array:
        windows = self.windows
        return windows.starts(windows.sample)[:, None] + np.arange(windows.size)

    @cached_property
    def _silent(self) -> Array:
        """Mark the values of those windows that hardly vary, if others do."""
        values = self.windows.signal.values[self._positions].ravel()
        lengths = np.diff(
            np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan))
        )
        is_silent = np.repeat(lengths >= _STILL, lengths).reshape(self._positions.shape)
        is_silent &= not self.windows.signal.is_coarse
        if self.volatility:
            is_silent |= self.volatility.foreseen(self._positions) < SILENT
        return is_silent

    @cached_property
    def calibration(self) -> Calibration:
        windows, (families, starts, _) = self.windows, self._probes
        own, nobs = windows.own(windows.sample), len(windows.signal)
        sample, is_telling = list(self._sample.values()), own & ~self._silent
        least = np.array([self._probed(*window[4:])[1] for window in sample])
        least = _INFORMED * least + self._spent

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
            shocks[~is_telling] = scores[~is_telling[:, starts]] = np.nan
            return np.concatenate(found), shocks, scores

        events, shocks, scores = searched(Limits(np.full(len(self._spans), np.inf), 1))
        # A shift that is yet to be found leaves the changes of the errors as they are.
        changes = np.diff(shocks, prepend=np.nan) ** 2 / 2
        for _ in range(_ROUNDS):
            seen = max(np.count_nonzero(~np.isnan(shocks)), 2)
            cuts = critical.gaussian(events, self._spans, seen, nobs)
            # Where outliers are common, many lie just short of their cut.
            reach = np.interp(cuts[SINGLE], [NEAREST, BULK], [CORE, BULK])
            sd = max(trimmed_sd(_attributed(shocks, events), reach), self._floor)
            kinds = range(len(self._spans))
            scales = np.array([trimmed_sd(scores[:, families == k]) for k in kinds])
            scales[SINGLE] = np.clip(scales[SINGLE], sd, _WIDEST * sd)
            scales = np.maximum(scales, scales[SINGLE])
            limits = self._limits(cuts, scales, sd)
            if len((again := searched(limits))[0]) <= len(events):
                break
            events, shocks, scores = again
        whole = _attributed(shocks, events)
        tail, reach = critical.shocks_crowd(events, sd), critical.exponential(nobs)
        reach *= max(trimmed_sd(whole, reach) / sd, 1)
        tail = max(tail, reach * (critical.bulk_shape(shocks.ravel()) > 0))
        is_volatile = bool(self.volatility and len(self.volatility.changes) > FEW)
        rough = reach * max(critical.clustering((whole / sd) ** 2), is_volatile)
        # The search tears a very rough spell apart, and leaves no sign of its variance.
        near = 2 * RECENT + 1
        large, known = (
            ndimage.uniform_filter1d(1.0 * marks, near, mode="constant")
            for marks in (changes > limits.by_family[SINGLE], ~np.isnan(changes))
        )
        squares = np.where(large > _TORN * known + 1 / near, changes, whole**2)
        squares[own & ~is_telling] = 0.0
        return Calibration(limits, tail, rough, shocks, squares)

    @cached_property
    def _sifted(self) -> tuple[Array, Cells]:
        """The windows of a long series that may hold an event, and its roughness."""
        windows, solver, (limits, *tails, _, _) = (
            self.windows,
            self.solver,
            self.calibration,
        )
        long = replace(windows, own_size=_STRETCH * windows.own_size)
        complete, nobs = self._gains(np.zeros(long.size, bool)), len(windows.signal)
        usual, length = self._usual[1][windows.size // 2], max(nobs // _CELLS, _CELL)
        # With heavy tails, nearly every window has something that would be given back.
        least = (critical.exponential(nobs) * limits.sd) ** 2 * (max(tails) > 0)
        bounds = _NEAR * np.maximum(limits.by_family, least)
        widths, families = np.array([*PAIR_WIDTHS, sieve.SIDE]), [PAIR] * 3 + [-1]
        runs = np.sqrt(bounds[self._by_length] * np.abs(usual[: len(self._by_length)]))
        pairs = np.sqrt(
            bounds[families] * np.abs(4 * usual[widths] - usual[2 * widths])
        )
        reaches = np.sqrt(bounds[SHOCK]), pairs[-1], runs, pairs

        def marked_in(rows: Array, values: Array, gains: Gains) -> Array:
            """Mark the windows (columns) of some stretches, which become errors."""
            roots = np.sqrt(gains.precisions)
            errors = np.multiply(solver.errors(values, gains), roots, out=values)
            if self.volatility:
                positions = long.starts(rows)[:, None] + np.arange(long.size)
                errors /= np.sqrt(self.variances(positions))
            u = solver.smoothations(errors * roots, gains)
            marks = np.zeros((len(rows), _STRETCH), bool)
            for each, own, marked in zip(errors, u, marks, strict=True):
                sieve.sift(each, own, windows.margin, *reaches, marked)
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
                marks[row] = marked_in(rows[[row]], again, self._gains(gaps[row]))
                values[row] = again[0]
            starts, cells = long.starts(rows), []
            for start, errors, lost in zip(starts.tolist(), values, gaps, strict=True):
                own = slice(windows.margin, -windows.margin)
                cell, skipped = divmod(start + windows.margin, length)
                sums = sieve.roughness(errors[own], lost[own], skipped, length)
                cells.append((cell, sums))
            which, part = np.nonzero(marks)
            first = starts[which] + windows.margin + part * windows.own_size
            return windows.owner(np.append(first, first + windows.own_size - 1)), cells

        # The first and the last window own their outer margins too.
        marked, totals = (
            [np.array([0, len(windows) - 1])],
            np.zeros((2, nobs // length + 1)),
        )
        for rows, cells in in_order(sift, long.batches(len(long)), "Outliers"):
            marked.append(rows)
            for first, sums in cells:
                totals[:, first : first + sums.shape[1]] += sums
        # The changes of Gaussian errors have 0.6 of the information in their squares.
        squares = np.pi / 4 * (totals[0] / np.maximum(totals[1], 1)) ** 2
        cells = Cells(squares, 0.6 * np.minimum(totals[1], length), length)
        return np.unique(np.concatenate(marked)), cells

    @property
    def _is_long(self) -> bool:
        return len(self.windows) > _STRETCH

    def _volatility_shown(self) -> Volatility:
        """Return how the variance moves, by what this detector leaves of the errors."""
        (limits, _, rough, _, squares), nobs = (
            self.calibration,
            len(self.windows.signal),
        )
        positions, is_silent = (
            each[~np.isnan(squares)] for each in (self._positions, self._silent)
        )
        squares = squares[~np.isnan(squares)] * self.variances(positions)
        period = max(self.spec.periods, default=1)
        found = by_groups(positions, squares, period, self.exog)
        if self._is_long:
            cells = self._sifted[1]
        else:
            cells = Cells(np.zeros(nobs), np.zeros(nobs), 1)
            exog = None if self.exog is None else self.exog[:, positions]
            factors = found.foreseen(positions, exog)
            cells.squares[positions] = squares / factors
            cells.counts[positions] = (factors > SILENT) & ~is_silent
        squares = np.maximum(cells.squares, self._floor**2) / limits.sd**2
        cap = limits.by_family[SINGLE] / limits.sd**2
        # What still clusters, given the spells, has a volatility of its own.
        is_own = self.volatility is not None and rough > critical.exponential(nobs) / 2
        return with_spells(found, cells._replace(squares=squares), nobs, cap, is_own)

    def _under(self, volatility: Volatility, sure: Array) -> "Detector":
        """Return it for another variance, and so with less presumed where that is high."""
        signal, has_line = self.windows.signal, self.order > 1
        usual, own = (
            volatility.at(at, None if self.exog is None else self.exog[:, at])
            for at in (self._positions, signal.set_aside)
        )
        stays = (own < 2 * np.median(usual[~self._silent])) | np.isin(
            signal.set_aside, sure
        )
        signal = (
            signal
            if stays.all()
            else replace(signal, set_aside=signal.set_aside[stays])
        )
        return Detector(signal, self.spec, has_line, self.types, self.exog, volatility)

    def with_volatility(self, sure: Array) -> "Detector":
        """Return the detector that judges each error against the variance near it.

        The values at ``sure`` stay outliers, however rough it is there.
        """
        detector = self
        # The first search has taken the largest errors of a rough spell for events.
        for _ in range(1 if self._is_long else 2):
            if (found := detector._volatility_shown()).is_constant:  # noqa: SLF001
                return self
            detector = self._under(found, sure)
        return detector

    def detect(self) -> Array:
        """Return the `EVENT`s that are exceptions and were asked for, by date."""
        windows, (limits, tail, rough, *_) = self.windows, self.calibration
        rows = self._sifted[0] if self._is_long else np.arange(len(windows))

        def events_in(batch: slice) -> Array:
            read = windows.starts(rows[batch]), *windows.read(rows[batch])[:2]
            found = [
                self._search(self._sample.get(row) or self._scored(*window), limits)[0]
                for row, *window in zip(rows[batch], *read, strict=True)
            ]
            events = np.concatenate(found)
            row = np.repeat(rows[batch], list(map(len, found)))
            for end in ("start", "stop"):
                events[end] += windows.starts(row)
            return events[windows.owner(events["start"]) == row]

        batches = windows.batches(len(rows))
        events = np.concatenate(list(in_order(events_in, batches, "Outliers")))
        asked = np.array([kind in self.types for kind in ("IO", "LS", "TC", "AO")])
        is_kept = critical.exceptions(events, limits.sd, tail, rough)
        events = events[is_kept & asked.take(events["family"], mode="clip")]
        return events[np.argsort(events["start"], kind="stable")]
