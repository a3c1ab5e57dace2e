"""A fitted process in state space form, run over its series."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rgmwm._checks import check_memory
from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.processes.specification import Specification, Term
from rgmwm.processes.system import System
from rgmwm.statespace import passes
from rgmwm.statespace.blocks import Blocks, State
from rgmwm.statespace.matrices import StateSpace, joined, systems_of
from rgmwm.statespace.mean import mean_of, seasonal_patterns
from rgmwm.streaming.views import Values
from rgmwm.wavelets.signal import Signal

# The last values, whose predictions are kept. They tell how often an interval misses
# to within half a per cent.
_RECENT = 2**15
# How far from a fitted frequency, as a share of it, a line is still the same one.
_NEAR = 0.2
_REMEDY = "Use get_prediction(start, end) for a part of it, or fit a shorter stretch."


def in_phase(term: Term, signal: Signal) -> Term:
    """Return a sinusoid at the frequency of the series' own line, if one is near.

    To keep its phase over the sample, a frequency must be right to well within 1 / T.
    A periodogram's peak is, and a moment estimate is not.
    """
    if not term.cycles:
        return term
    reach = _NEAR * term.cycles + 1 / len(signal)
    for shape in term.kernel.shapes_from_data(signal):
        values = term.values.copy()
        values[term.kernel.domain.shape_positions] = shape
        moved = replace(term, values=values)
        if moved.cycles and abs(moved.cycles - term.cycles) < reach:
            return moved
    return term


@dataclass(frozen=True, eq=False)
class Filter:
    """Filters a series, in which gaps and outliers are missing, at fixed parameters.

    ``levels`` is what gross steps add to each value, and is zero after the last.
    ``lacks_mean`` holds for residuals, whose mean a regression has taken or ruled out.
    """

    spec: Specification
    signal: Signal
    robust: bool
    levels: Values | None = None
    lacks_mean: bool = False

    @cached_property
    def _systems(self) -> list[System]:
        return systems_of(self.spec)

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks(self._systems)

    @cached_property
    def _has_level(self) -> bool:
        return any(system.absorbs_level for system in self._systems)

    @cached_property
    def _slopes(self) -> Array:
        """Each component's drift. It is known, so the filter never sees it."""
        intercepts = [system.intercept for system in self._systems]
        return np.array([0.0 if each is None else each[0] for each in intercepts])

    def _drift(self, first: int, stop: int) -> Array | float:
        slope = self._slopes.sum()
        return slope * np.arange(first + 1, stop + 1) if slope else 0.0

    def _read(self, first: int, stop: int, origin: float, blind: int) -> Array:
        """Return values less all that is known of them, and NaN from ``blind`` on."""
        values, end = np.full(stop - first, np.nan), min(stop, blind)
        if end > first:
            seen = self.signal.with_gaps(first, end)
            if self.levels is not None:
                seen -= self.levels[first:end]
            values[: end - first] = seen - origin - self._drift(first, end)
        return values

    def _reader(
        self, blind: int | None = None, origin: float | None = None
    ) -> passes.Reader:
        return partial(
            self._read,
            origin=self._origin if origin is None else origin,
            blind=len(self.signal) if blind is None else blind,
        )

    @cached_property
    def _patterns(self) -> list[Array]:
        periods = () if self._has_level else self.spec.differencing
        return seasonal_patterns(self._reader(origin=0.0), len(self.signal), periods)

    @cached_property
    def mean(self) -> float:
        """The constant left once any drift is out; zero if something else has it."""
        if self._has_level or (self.lacks_mean and not self.spec.differencing):
            return 0.0
        robust = self.robust and not self.signal.is_intermittent
        return mean_of(
            self._reader(origin=0.0), len(self.signal), self._patterns, robust
        )

    @cached_property
    def matrices(self) -> StateSpace:
        return joined(self._systems, self.spec.labels, self.mean)

    @cached_property
    def _origin(self) -> float:
        return self.signal.centre if self._has_level else self.mean

    @single_blas_thread()
    def _state_at(self, position: int) -> tuple[int, State]:
        """Return the start of a position's block, and the state there."""
        start = position - position % self._blocks.size
        return start, passes.state_at(self._blocks, self._reader(), start)

    @single_blas_thread()
    def _run(
        self, first: int, stop: int, blind: int, known: tuple[int, State]
    ) -> tuple[Array, tuple[int, State]]:
        """Predict some values from those before them and ``blind``, from a known state.

        Returns their means and variances (rows), and the last state before ``blind``.
        """
        check_memory(
            16 * (stop - first), f"Predicting {stop - first:,} values", _REMEDY
        )
        blocks, (start, state) = self._blocks, known
        moments = np.empty((2, stop - first))

        def keep(start: int, block: tuple[Array, Array]) -> int:
            end = start + len(block[0])
            if (low := max(start, first)) < (high := min(end, stop)):
                for row, values in zip(moments, block, strict=True):
                    row[low - first : high - first] = values[low - start : high - start]
            return end

        read = self._reader(blind)
        for step in passes.forward(blocks, read, start, min(stop, blind), state):
            known, state = (start, step.before), step.after
            start = keep(start, passes.predictions(blocks, step))
        if start < stop:
            for block in passes.ahead(blocks, state, stop - start):
                start = keep(start, block)
        for start in range(first, stop, passes.PIECE):
            end = min(start + passes.PIECE, stop)
            means, variances = moments[:, start - first : end - first]
            means += self._origin + self._drift(start, end)
            means[np.isnan(variances)] = np.nan
        return moments, known

    def _within(self, first: int, stop: int) -> tuple[Array, tuple[int, State]]:
        moments, known = self._run(first, stop, len(self.signal), self._state_at(first))
        if self.levels is not None:
            moments[0] += self.levels[first:stop]
        return moments, known

    @property
    def recent(self) -> int:
        """The first of the last values, which are all of a short series'."""
        return max(len(self.signal) - _RECENT, 0)

    @cached_property
    def _recent(self) -> tuple[Array, tuple[int, State]]:
        return self._within(self.recent, len(self.signal))

    def one_step(self, first: int = 0, stop: int | None = None) -> Array:
        """Return the means and variances (rows) of values, given those before each."""
        stop = len(self.signal) if stop is None else stop
        if first < self.recent:
            return self._within(first, stop)[0]
        return self._recent[0][:, first - self.recent : stop - self.recent].copy()

    def dynamic(self, first: int, stop: int, blind: int) -> Array:
        """Return the means and variances of values, given those before ``blind``."""
        moments = self._run(first, stop, blind, self._state_at(blind))[0]
        if self.levels is not None:
            moments[0] += self.levels[max(blind - 1, 0) : max(blind, 1)]
        return moments

    def forecast(self, first: int, stop: int) -> Array:
        """Return the means and variances of values after the last."""
        moments = self._run(first, stop, len(self.signal), self._recent[1])[0]
        # Without a season the mean is not known, though the states may seem to be.
        for pattern in self._patterns:
            for season in np.flatnonzero(np.isnan(pattern)):
                moments[:, (season - first) % len(pattern) :: len(pattern)] = np.nan
        return moments

    def scores(self, first: int = 0) -> Array:
        """Return the standardised one-step errors, with NaN for what is missing."""
        means, variances = self.one_step(first)
        errors = self.signal.with_gaps(first)
        errors -= means
        # A process with no noise misses by infinitely many.
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.divide(errors, np.sqrt(variances, out=variances), out=errors)

    @single_blas_thread()
    def smoothed(self) -> Array:
        """Return each component's (columns) mean, given the whole series."""
        nobs, systems, read = len(self.signal), self._systems, self._reader()
        task = f"Smoothing {len(systems)} component(s) over {nobs:,} values"
        check_memory(8 * nobs * len(systems), task, "Fit a shorter stretch.")
        parts = passes.smoothed(self._blocks, read, nobs)
        is_noise = [system.obs_var > 0 for system in systems]
        for start in range(0, nobs, passes.PIECE):
            rows = parts[start : start + passes.PIECE]
            noise = np.nan_to_num(read(start, start + len(rows)) - rows.sum(axis=1))
            rows += np.outer(noise, is_noise)
            rows += np.outer(np.arange(len(rows)) + start + 1, self._slopes)
        if self._has_level:
            parts[:, np.argmax([s.absorbs_level for s in systems])] += self._origin
        return parts
