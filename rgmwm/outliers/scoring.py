"""Score the patterns in the windows of a series, under a fitted process."""

import functools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers.critical import Limits
from rgmwm.outliers.search import (
    EVENT,
    PAIR,
    PAIR_WIDTHS,
    RATES,
    RUN,
    SINGLE,
    SPENT,
    WIDTH,
    accumulate,
    information,
    search,
)
from rgmwm.outliers.volatility import Volatility
from rgmwm.processes.specification import Specification
from rgmwm.series.differences import bridged
from rgmwm.series.shifts import own_events
from rgmwm.solver.kalman import Gains, Solver
from rgmwm.solver.windows import MARGIN, Windows
from rgmwm.streaming.sampling import median
from rgmwm.wavelets.signal import Signal


class Scored(NamedTuple):
    """A window for `search`."""

    gains: Gains
    given: Array
    end: int
    errors: Array
    products: Array
    table: Array


class Patterns(NamedTuple):
    """The patterns in a window of some size.

    Attributes
    ----------
    by_length, spans : ndarray of int
        The family of each length of run, and the length of each family.
    starts : ndarray of int
        Those of the probes, which are the patterns that give each family's scale.
    probes : list of slice
        Each family's part of them.
    cells, weights : ndarray
        The three entries of the products (first row), and of the flattened table, that
        each probe adds up.
    """

    by_length: Array
    spans: Array
    starts: Array
    probes: list[slice]
    cells: Array
    weights: Array

    def probed(self, products: Array, table: Array) -> Array:
        """Return the products and the information (rows) of the probes."""
        terms = np.array([products.take(self.cells[0]), table.take(self.cells[1])])
        return (terms * self.weights).sum(axis=1)


@functools.lru_cache(maxsize=16)
def _patterns(size: int) -> Patterns:
    # A longer stretch is too much of the series to be an exception to it.
    longest = max(min(MARGIN, size // 6), 2)
    by_length = (
        RUN - 1 + np.log2(np.maximum(np.arange(longest + 1), 1)).astype(np.int64)
    )
    by_length[1] = SINGLE
    widest = min(2 * PAIR_WIDTHS[-1], 2 ** int(np.log2(longest)))
    spans = [1, 1, 1, 1, widest, *(2**k for k in range(1, longest.bit_length()))]
    kinds = [(SINGLE, 1, 1), *((PAIR, w, 1) for w in PAIR_WIDTHS if 2 * w <= widest)]
    kinds += [(RUN + k, n, n // 2) for k, n in enumerate(spans[RUN:])]
    parts = [
        np.arange(0, size + 1 - n * (1 + (kind == PAIR)), step)
        for kind, n, step in kinds
    ]
    families, widths, _ = np.repeat(kinds, list(map(len, parts)), axis=0).T
    starts, pair = np.concatenate(parts), 1 * (families == PAIR)
    edges = families.searchsorted(np.arange(len(spans) + 1))
    own = starts * WIDTH + widths
    # A pair's information is by the parallelogram law.
    cells = [
        [starts, starts + widths, starts + widths + pair * widths],
        [own, own + pair * widths * WIDTH, own + pair * widths],
    ]
    weights = [[1 + 0 * pair, -1 - pair, pair], [1 + pair, 2 * pair, -pair]]
    probes = list(map(slice, edges[:-1], edges[1:]))
    return Patterns(
        by_length,
        np.array(spans),
        starts,
        probes,
        np.array(cells),
        np.array(weights, float),
    )


class Scorer:
    """The windows of a series under a process, each with a level of its own.

    With ``has_line`` each has a slope of its own too. Errors are judged against the
    ``volatility``, which may depend on the regressors ``exog`` (rows).
    """

    def __init__(
        self,
        signal: Signal,
        spec: Specification,
        has_line: bool,
        exog: Array | None = None,
        volatility: Volatility | None = None,
    ) -> None:
        self.spec, self.order, self.exog = spec, 1 + has_line, exog
        self.windows, self.volatility = Windows.over(signal, spec), volatility
        self.solver = Solver(spec, self.windows.size, self.order, is_fitting=True)

    @cached_property
    def patterns(self) -> Patterns:
        return _patterns(self.windows.size)

    @cached_property
    def complete(self) -> Gains:
        """The gains of a window with no gaps."""
        return self.solver.gains_from_start(np.zeros(self.windows.size, bool))

    @cached_property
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
        return information(solver.sparse, solver.design, gains.gains, diagonal, links)

    @cached_property
    def usual(self) -> tuple[Gains, Array]:
        """The search's gains and table in a window with no gaps, and one variance."""
        gains = self._plain.gains_from_start(np.zeros(self.windows.size, bool))
        return gains, self._table(gains)

    def variances(self, positions: Array) -> Array:
        """Return the variances that the errors at some positions are judged against."""
        if (volatility := self.volatility) is None:
            return np.ones(positions.shape)
        least = min(self.floor**2, 1.0)
        if self.exog is None or not volatility.dependences:
            return np.maximum(volatility.at(positions), least)
        # A value's own noise shows in the next error too.
        exog = self.exog[:, positions], self.exog[:, np.maximum(positions - 1, 0)]
        own, before = (volatility.at(positions, rows) for rows in exog)
        return np.maximum(np.maximum(own, before), least)

    @cached_property
    def floor(self) -> float:
        """The least standard deviation of a score, as under rounding."""
        return self.windows.signal.noise_floor / self.shock_sd

    @cached_property
    def spent(self) -> float:
        """Information that is only rounding, even where the variance is largest."""
        roughest = self.volatility.levels.max() if self.volatility else 1.0
        return SPENT / self.shock_sd**2 / roughest

    def shocks(self, rows: Array) -> Array:
        """Return some windows' standardised errors, with NaN for any not their own."""
        values, gaps, _ = self.windows.read(rows)
        for series, own in zip(values, gaps, strict=True):
            gains = self.solver.gains_from_start(own) if own.any() else self.complete
            self.solver.errors(series[None], gains)
            series *= np.where(gains.precisions > 0, np.sqrt(gains.precisions), np.nan)
        return np.where(self.windows.own(rows), values, np.nan)

    @cached_property
    def _own_events(self) -> Array:
        return np.empty(0, np.intp) if self.exog is None else own_events(self.exog)

    def _given(self, start: int) -> Array:
        """Return a window's level or line, and the user's own events within it."""
        size = self.windows.size
        given = np.arange(size, dtype=float) ** np.arange(self.order)[:, None]
        if self.exog is not None:
            rows = bridged(self.exog[self._own_events, start : start + size])
            spans = np.ptp(np.nan_to_num(rows), axis=1, keepdims=True)
            rows = np.nan_to_num(rows - rows[:, :1]) / np.where(spans, spans, 1)
            given = np.vstack([given, rows[spans[:, 0] > 0]])
        return np.ascontiguousarray(given)

    def scored(self, start: int, values: Array, gaps: Array) -> Scored:
        solver, (gains, table) = self._plain, self.usual
        if gaps.any():
            gains = solver.gains_from_start(gaps)
        if self.volatility:
            variances = self.variances(start + np.arange(len(values)))
            gains = gains._replace(precisions=gains.precisions / variances)
        if gaps.any() or self.volatility:
            table = self._table(gains)
        errors = solver.errors(values[None], gains)
        products = np.empty((len(RATES), len(values) + 1))
        u = solver.smoothations(errors * gains.precisions, gains)[0]
        accumulate(u, products)
        errors = errors[0] * np.sqrt(gains.precisions)
        end = len(self.windows.signal) - int(start)
        return Scored(gains, self._given(start), end, errors, products, table)

    def search(self, scored: Scored, limits: Limits) -> tuple[Array, list[Array]]:
        """Return a window's events, and its errors, products, table and shares left."""
        gains, whole, solver = scored.gains, scored.table, self._plain
        errors, products, table = (part.copy() for part in scored[3:])
        left = 1.0 * (gains.precisions > 0)
        # No more than half of what is observed can be the exception.
        events = np.zeros(np.count_nonzero(gains.precisions) // 2 + 1, EVENT)
        count = search(
            solver.sparse,
            solver.design,
            gains.gains,
            np.sqrt(gains.precisions),
            whole,
            self.spent,
            scored.given,
            scored.end,
            limits.by_family,
            limits.by_rate,
            self.patterns.by_length,
            limits.are_common,
            errors,
            products,
            table,
            left,
            events,
        )
        return events[:count].copy(), [errors, products, table, left]

    @cached_property
    def long_runs(self) -> Array:
        """The usual information of each family of runs."""
        return np.array(
            [median(self.usual[1][:-n, n]) for n in self.patterns.spans[RUN:]]
        )

    def exog_at(self, positions: Array) -> Array | None:
        return None if self.exog is None else self.exog[:, positions]

    @cached_property
    def sample(self) -> dict[int, Scored]:
        """The windows that stand for the series, scored: of a short one, all."""
        rows = self.windows.sample
        read = self.windows.starts(rows), *self.windows.read(rows)[:2]
        return dict(zip(rows.tolist(), map(self.scored, *read), strict=True))

    @cached_property
    def positions(self) -> Array:
        """The positions in those windows (rows)."""
        windows = self.windows
        return windows.starts(windows.sample)[:, None] + np.arange(windows.size)
