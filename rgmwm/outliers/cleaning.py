"""What is taken out of a series for the classical estimator, and its table."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.outliers.screening import Flagged
from rgmwm.outliers.volatility import Volatility
from rgmwm.processes.polynomials import differencing
from rgmwm.series.observations import Observations
from rgmwm.series.shifts import Shifts
from rgmwm.streaming.views import (
    Edited,
    Values,
    Where,
    among,
    positions_in,
    runs_of,
    stepwise,
    union,
    within,
)
from rgmwm.wavelets.families import level_taps

# A step may fade, and a shock goes on through the process.
KINDS = ("single", "pair", "run", "step", "shock")
SINGLE, PAIR, RUN, STEP, SHOCK = range(len(KINDS))


def kinds_of(positions: Array, errors: Array) -> Array:
    """Tell the kinds with no model: two errors are a pair if they mostly cancel."""
    run, lengths = runs_of(positions)
    cancels = 2 * np.abs(np.bincount(run, errors)) < np.bincount(run, np.abs(errors))
    return np.select([lengths == 1, (lengths == 2) & cancels[run]], [SINGLE, PAIR], RUN)


def _no_positions() -> Array:
    return np.empty(0, np.intp)


@dataclass(frozen=True, eq=False)
class Discounts:
    """The solver's `Weights`: one for each spell, and none for innovation outliers."""

    changes: Array
    weights: Array
    shocks: Array

    def __call__(self, block: slice) -> Array:
        weights = stepwise(self.changes, self.weights, block)
        own = within(self.shocks, block.start, block.stop)
        weights[self.shocks[own] - block.start] = 0
        return weights


@dataclass(frozen=True, eq=False)
class Cleaning:
    """The events of a series, and its drift. By default, nothing.

    Attributes
    ----------
    found : Flagged
    kinds : ndarray of int
        Each one's place in `KINDS`. A step or a shock is listed at its first value.
    step_sizes, step_rates : ndarray
    run_errors : ndarray
        The starts of runs, and the standard errors of their mean sizes (rows).
    volatility : Volatility or None
        None unless a process has been used to look for it.
    excess : ndarray or None
        What shocks and rough spells have added to each value.
    outages : ndarray of int
        The outliers that become gaps. The others take their expected values.
    gaps, gap_values : ndarray
        The missing values that take expected ones too, and those.
    lost : ndarray
        The autocovariance, over the whole series, that those values lack.
    slope, slope_variance : float
    bridged : ndarray of int
        The `Signal`'s ``phase_gaps`` once it is clean.
    bulk : int or None
        The `bulk_shape` of the other values' shocks, if a model has given those.
    """

    found: Flagged = field(default_factory=Flagged.none)
    kinds: Array = field(default_factory=_no_positions)
    step_sizes: Array = field(default_factory=lambda: np.empty(0))
    step_rates: Array = field(default_factory=lambda: np.empty(0))
    run_errors: Array = field(default_factory=lambda: np.empty((2, 0)))
    volatility: Volatility | None = None
    excess: Array | None = None
    outages: Array = field(default_factory=_no_positions)
    gaps: Array = field(default_factory=_no_positions)
    gap_values: Array = field(default_factory=lambda: np.empty(0))
    lost: Array = field(default_factory=lambda: np.zeros(1))
    slope: float = 0.0
    slope_variance: float = 0.0
    bridged: Array = field(default_factory=_no_positions)
    bulk: int | None = None

    @property
    def steps(self) -> Array:
        return self.found.positions[self.kinds == STEP]

    @property
    def displaced(self) -> Array:
        return self.found.positions[self.kinds < STEP]

    @property
    def shocks(self) -> Array:
        return self.found.positions[self.kinds == SHOCK]

    @property
    def shifts(self) -> Shifts:
        return Shifts(self.steps, self.step_rates, self.step_sizes)

    @property
    def discounts(self) -> Discounts | None:
        """The weights of the one-step errors, unless all are one."""
        volatility = self.volatility or Volatility()
        if volatility.weights.min() == 1 and len(self.shocks) == 0:
            return None
        return Discounts(volatility.changes, volatility.weights, self.shocks)

    @property
    def shown_kinds(self) -> Array:
        """The kinds of `outlier_table`, in which what fades is its first value."""
        kinds = np.where(self.kinds == SHOCK, SINGLE, self.kinds)
        kinds[self.kinds == STEP] = np.where(self.step_rates < 1, SINGLE, STEP)
        return kinds

    @property
    def filled(self) -> Array:
        """The positions of the expected values that the filters take for real ones."""
        filled = union(self.displaced, self.gaps)
        return filled[
            ~among(filled, union(self.outages, self.bridged - 1, self.bridged))
        ]

    def listing(self, more: Flagged, kind: int) -> "Cleaning":
        """Return this with further outliers, all of one kind, in their places."""
        if len(more) == 0:
            return self
        order = np.argsort(
            np.append(self.found.positions, more.positions), kind="stable"
        )
        kinds = np.append(self.kinds, np.full(len(more), kind))[order]
        return replace(self, found=self.found.merged(more), kinds=kinds)

    def with_steps(self, steps: Flagged, sizes: Array) -> "Cleaning":
        """Return this with further steps, which last."""
        order = np.argsort(np.append(self.steps, steps.positions))
        return replace(
            self.listing(steps, STEP),
            step_sizes=np.append(self.step_sizes, sizes)[order],
            step_rates=np.append(self.step_rates, np.ones(len(sizes)))[order],
        )

    def keeping_steps(self, which: Array) -> "Cleaning":
        is_kept = self.kinds != STEP
        is_kept[~is_kept] = which
        return replace(
            self,
            found=self.found[is_kept],
            kinds=self.kinds[is_kept],
            step_sizes=self.step_sizes[which],
            step_rates=self.step_rates[which],
        )

    def between(self, start: int, stop: int | None = None) -> "Cleaning":
        """Return just the events in a stretch, and the variance."""
        stop = np.iinfo(np.intp).max if stop is None else max(start, stop)
        own, starts = within(self.found.positions, start, stop), self.run_errors[0]
        first = (
            np.count_nonzero(self.kinds[: own.start] == STEP)
            if self.step_sizes.size
            else 0
        )
        steps = slice(first, first + np.count_nonzero(self.kinds[own] == STEP))
        return Cleaning(
            self.found[own],
            self.kinds[own],
            self.step_sizes[steps],
            self.step_rates[steps],
            self.run_errors[:, within(starts, start, stop)],
            self.volatility,
        )

    def followed_by(self, later: "Cleaning") -> "Cleaning":
        """Return these events and some later ones."""
        return Cleaning(
            self.found.merged(later.found),
            np.append(self.kinds, later.kinds),
            np.append(self.step_sizes, later.step_sizes),
            np.append(self.step_rates, later.step_rates),
            np.hstack([self.run_errors, later.run_errors]),
        )

    def delayed(self, count: int) -> "Cleaning":
        """Return the events of a stretch that starts at this position of a series."""
        own = self.volatility
        return replace(
            self,
            found=replace(self.found, positions=self.found.positions + count),
            run_errors=self.run_errors + np.array([[count], [0]]),
            volatility=own and replace(own, changes=own.changes + count),
        )

    def without_outliers(self, values: Values) -> Values:
        """Return the values less their events, with NaN for all that are not real."""
        outages = union(self.displaced, self.gaps)
        return replace(self, outages=outages).applied(values)

    def resized(
        self, kind: int, values: Values, sizes: Array, errors: Array
    ) -> "Cleaning":
        """Return this with other sizes, and standard errors, for one kind of event."""
        found, own = self.found[np.arange(len(self.found))], self.kinds == kind
        found.expected[own] = values[found.positions[own]] - sizes
        scores = found.scores[own]
        found.scores[own] = np.divide(sizes, errors, out=scores, where=errors > 0)
        return replace(self, found=found)

    def shifted(self, by: Callable[[Array], Array]) -> "Cleaning":
        """Return the same for a series that has moved so much at each position."""
        found = replace(
            self.found, expected=self.found.expected + by(self.found.positions)
        )
        return replace(self, found=found, gap_values=self.gap_values + by(self.gaps))

    def applied(self, values: Values) -> Values:
        """Return the cleaned values, which are the given ones if nothing is to do."""
        effects: list[Callable[[Where], Array]] = []
        effects += [self.shifts.at] if len(self.step_sizes) else []
        effects += [lambda at: self.slope * positions_in(at)] if self.slope else []
        effects += [] if self.excess is None else [self.excess.__getitem__]
        if not (len(self.found) or len(self.gaps) or effects):
            return values
        replacements = (
            (self.displaced, self.found.expected[self.kinds < STEP]),
            (self.gaps, self.gap_values),
            (self.outages, np.nan),
        )
        return Edited(values, replacements, tuple(effects)).settled()


def without_echoes(positions: Array, lags: tuple[int, ...]) -> Array:
    """Mark the first of each set of spikes that differencing has made of one."""
    delays = np.flatnonzero(differencing(lags))[1:].tolist()
    echoes: set[int] = set()
    for position in positions.tolist() if delays else ():
        if position not in echoes:
            echoes.update(position + delay for delay in delays)
    return ~np.isin(positions, list(echoes))


def outlier_table(
    data: Observations,
    flagged: Flagged,
    wavelet: str,
    variances: Array,
    weight: Callable[[Array], Array],
    kinds: Array | None,
) -> pd.DataFrame:
    """Describe each flagged observation, indexed by its label.

    ``variances`` are the series' by level, and ``weight`` is what the estimator gives
    a coefficient's standardised square. Without ``kinds``, the neighbours tell them.
    """
    values = np.asarray(data.values[flagged.positions], dtype=float)
    if kinds is None:
        kinds = kinds_of(flagged.positions, values - flagged.expected)
    runs = runs_of(flagged.positions)[1]
    levels = np.minimum(np.log2(runs).astype(int) + 1, min(len(variances), 10))
    # The largest coefficient that the displacement of the whole run would cause.
    response = np.empty(len(runs))
    for run, level in set(zip(runs.tolist(), levels.tolist(), strict=True)):
        taps = level_taps(wavelet, level)
        response[runs == run] = np.abs(np.convolve(taps, np.ones(run))).max()
    usual = np.maximum(variances[levels - 1], 1e-150)
    squares = (response * (values - flagged.expected)) ** 2 / usual
    return pd.DataFrame(
        {
            "value": values,
            "expected": flagged.expected,
            "score": flagged.scores,
            "weight": weight(squares),
            "level": levels,
            "kind": np.array(KINDS, object)[kinds],
        },
        index=data.labels.take(flagged.positions),
    )
