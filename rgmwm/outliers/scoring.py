"""Score the patterns in the windows of a series, under a fitted process."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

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
from rgmwm.wavelets.signal import Signal


class Scored(NamedTuple):
    """A window for `search`."""

    gains: Gains
    given: Array
    end: int
    errors: Array
    products: Array
    table: Array


class Scorer:
    """The windows of a series under a process, each with a level of its own.

    With ``has_line`` each has a slope of its own too. Errors are judged against the
    ``volatility``, which may depend on the regressors ``exog`` (rows). ``by_length``
    is the family of each length of run, and ``spans`` the length of each family.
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
        # A longer stretch is too much of the series to be an exception to it.
        longest = max(min(MARGIN, self.windows.size // 6), 2)
        lengths = np.maximum(np.arange(longest + 1), 1)
        self.by_length = RUN - 1 + np.log2(lengths).astype(np.int64)
        self.by_length[1] = SINGLE
        pair = min(2 * PAIR_WIDTHS[-1], 2 ** int(np.log2(longest)))
        runs = 2 ** np.arange(1, longest.bit_length())
        self.spans = np.append([1, 1, 1, 1, pair], runs)

    def gains(self, gaps: Array) -> Gains:
        return self.solver.gains(gaps, self.solver.start())[0]

    @cached_property
    def complete(self) -> Gains:
        """The gains of a window with no gaps."""
        return self.gains(np.zeros(self.windows.size, bool))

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
        return information(solver.sparse, solver.design, gains.gains, diagonal, links)

    @cached_property
    def usual(self) -> tuple[Gains, Array]:
        """The search's gains and table in a window with no gaps, and one variance."""
        gaps = np.zeros(self.windows.size, bool)
        gains = self._plain.gains(gaps, self._plain.start())[0]
        return gains, self._table(gains)

    def variances(self, positions: Array) -> Array:
        """Return the variances that the errors at some positions are judged against."""
        volatility, least = self.volatility or Volatility(), min(self.floor**2, 1.0)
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
            gains = self.gains(own) if own.any() else self.complete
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

    def scored(self, start: int, values: Array, gaps: Array) -> Scored:
        solver, (gains, table) = self._plain, self.usual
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
            self.by_length,
            limits.are_common,
            errors,
            products,
            table,
            left,
            events,
        )
        return events[:count].copy(), [errors, products, table, left]

    @cached_property
    def probes(self) -> tuple[Array, Array, Array]:
        """The family, start and width of the patterns that give each family's scale."""
        size, kinds = self.windows.size, [(SINGLE, 1, 1)]
        kinds += [(PAIR, w, 1) for w in PAIR_WIDTHS if 2 * w <= self.spans[PAIR]]
        kinds += [(RUN + k, n, n // 2) for k, n in enumerate(self.spans[RUN:])]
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
        (families, starts, widths), columns = self.probes, WIDTH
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

    def probed(self, products: Array, table: Array) -> tuple[Array, Array]:
        """Return the products and the information of the `probes`."""
        return self._probe_terms[0] @ products[0], self._probe_terms[1] @ table.ravel()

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
