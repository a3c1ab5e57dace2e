"""A fitted process in state space form, run through statsmodels' Kalman filter."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rgmwm._typing import Array
from rgmwm.processes.specification import Specification, Term
from rgmwm.processes.system import System
from rgmwm.statespace.matrices import StateSpace, joined, systems_of
from rgmwm.wavelets.signal import Signal

# The mean and covariance of a state.
_Start = tuple[Array, Array]
# The entries of state covariances that one run of the filter may hold.
_PIECE = 2**21
# How far from a fitted frequency, as a share of it, a line is still the same one.
_NEAR = 0.2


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


def _robust_mean(values: Array, robust: bool) -> float:
    values = values[~np.isnan(values)]
    if not robust:
        return float(values.mean())
    centre = np.median(values)
    # On coarsely rounded data the MAD can be zero, and then nothing is clipped.
    reach = 4 * 1.4826 * np.median(np.abs(values - centre)) or np.inf
    return float(np.clip(values, centre - reach, centre + reach).mean())


def _seasonal_pattern(values: Array, period: int) -> Array:
    """Return each season's mean less their average, which a part season would tilt."""
    seasons, seen = np.arange(len(values)) % period, ~np.isnan(values)
    counts = np.bincount(seasons[seen], minlength=period)
    means = np.bincount(seasons[seen], values[seen], period) / np.maximum(counts, 1)
    return (means - means[counts > 0].mean())[seasons]


@dataclass(frozen=True, eq=False)
class Filter:
    """Filters a series, in which gaps and outliers are missing, at fixed parameters.

    ``levels`` is what gross steps add to each value, and is zero after the last.
    ``lacks_mean`` holds for residuals, whose mean a regression has taken or ruled out.
    """

    spec: Specification
    signal: Signal
    robust: bool
    levels: Array | None = None
    lacks_mean: bool = False

    def _values(self) -> Array:
        values = self.signal.with_gaps()
        return values if self.levels is None else values - self.levels

    @cached_property
    def _systems(self) -> list[System]:
        return systems_of(self.spec)

    @cached_property
    def _has_level(self) -> bool:
        return any(system.absorbs_level for system in self._systems)

    @cached_property
    def mean(self) -> float:
        """The constant left once any drift is out; zero if something else has it."""
        if self._has_level or (self.lacks_mean and not self.spec.differencing):
            return 0.0
        values = self._values()
        for system in self._systems:
            if system.intercept is not None:
                values -= system.intercept * np.arange(1, len(values) + 1)
        for period in self.spec.differencing:
            values -= _seasonal_pattern(values, period)
        return _robust_mean(values, self.robust and not self.signal.is_intermittent)

    @cached_property
    def matrices(self) -> StateSpace:
        return joined(self._systems, self.spec.labels, self.mean)

    @cached_property
    def _origin(self) -> float:
        return self.signal.centre if self._has_level else self.mean

    def _kalman(self, values: Array, start: _Start | None = None) -> Any:
        """Set the filter up in the data's own units, as its tolerances are absolute."""
        from statsmodels.tsa.statespace.initialization import Initialization
        from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

        form, unit = self.matrices, self.signal.scale
        size = len(form.diffuse)
        kalman = KalmanSmoother(1, size, size, tolerance=0)
        kalman.bind((values[:, None] - self._origin) / unit)
        for name, power in [
            ("design", 0),
            ("transition", 0),
            ("selection", 0),
            ("state_intercept", 1),
            ("obs_cov", 2),
            ("state_cov", 2),
        ]:
            kalman[name] = getattr(form, name) / unit**power
        if start is not None:
            kalman.initialize_known(*start)
            return kalman
        first = Initialization(size)
        edges = [0, *np.flatnonzero(np.diff(form.diffuse)) + 1, size]
        for block in map(slice, map(int, edges[:-1]), map(int, edges[1:])):
            if form.diffuse[block.start]:
                first.set((block.start, block.stop), "diffuse")
            else:
                first.set(
                    (block.start, block.stop),
                    "known",
                    constant=form.initial_state[block] / unit,
                    stationary_cov=form.initial_state_cov[block, block] / unit**2,
                )
        kalman.initialize(first)
        return kalman

    def _run(self, values: Array, start: _Start | None) -> tuple[Array, Array, _Start]:
        """Return the predictions' means and variances, and the state after them."""
        output, unit = self._kalman(values, start).filter(), self.signal.scale
        means = output.forecasts[0] * unit + self._origin
        variances = output.forecasts_error_cov[0, 0] * unit**2
        if output.nobs_diffuse:
            # Nothing can be predicted until the unknown start has been pinned down.
            unknown = output.predicted_diffuse_state_cov[:, :, : output.nobs_diffuse]
            design = self.matrices.design[0]
            blind = np.einsum("i,ijt,j->t", design, unknown, design) > 1e-9
            means[: len(blind)][blind] = variances[: len(blind)][blind] = np.nan
        state, cov = output.predicted_state[:, -1], output.predicted_state_cov[:, :, -1]
        return means, variances, (state.copy(), cov.copy())

    def _run_in_pieces(
        self, values: Array, start: _Start | None
    ) -> tuple[Array, Array, _Start]:
        """Bound the memory: statsmodels keeps the state's covariance at every step."""
        states = len(self.matrices.diffuse)
        size = max(_PIECE // states**2, 4 * states)
        # The first piece must hold enough values to settle the unknown start.
        present = np.flatnonzero(~np.isnan(values))[size : size + 1]
        first = size if start is not None else int(np.append(present, len(values))[0])
        head, *rest = np.split(values, range(first, len(values), size))
        pieces = [self._run(head, start)]
        for piece in rest:
            pieces.append(self._run(piece, pieces[-1][2]))
        means, variances, states_after = zip(*pieces, strict=True)
        return np.concatenate(means), np.concatenate(variances), states_after[-1]

    @cached_property
    def _filtered(self) -> tuple[Array, Array, _Start]:
        means, variances, state = self._run_in_pieces(self._values(), None)
        return means if self.levels is None else means + self.levels, variances, state

    def one_step(self, span: slice = slice(None)) -> tuple[Array, Array]:
        """Return the mean and variance of each value, given those before it."""
        return self._filtered[0][span].copy(), self._filtered[1][span].copy()

    def dynamic(self, start: int, stop: int) -> tuple[Array, Array]:
        """Return the mean and variance of some values, given those before the first."""
        unseen = np.full(stop - start, np.nan)
        means, variances, _ = self._run_in_pieces(
            np.append(self._values()[:start], unseen), None
        )
        level = 0.0 if self.levels is None else self.levels[max(start - 1, 0)]
        return means[start:] + level, variances[start:]

    def scores(self) -> Array:
        """Return the standardised one-step errors, with NaN for what is missing."""
        means, variances, _ = self._filtered
        # A process with no noise misses by infinitely many.
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.signal.with_gaps() - means) / np.sqrt(variances)

    def forecast(self, steps: int) -> tuple[Array, Array]:
        """Return the mean and variance of the values after the last."""
        means, variances, _ = self._run_in_pieces(
            np.full(steps, np.nan), self._filtered[2]
        )
        # The last state does not record that a season was never seen.
        for period in self.spec.differencing:
            seen = np.flatnonzero(~np.isnan(self._values())) % period
            blind = ~np.isin((len(self.signal) + np.arange(steps)) % period, seen)
            means[blind] = variances[blind] = np.nan
        return means, variances

    def smoothed(self) -> Array:
        """Return each component's (columns) mean, given the whole series."""
        values = self._values()
        kalman = self._kalman(values)
        kalman.set_smoother_output(0, smoother_state=True)
        states = kalman.smooth().smoothed_state * self.signal.scale
        parts, start = np.zeros((len(values), len(self._systems))), 0
        for index, system in enumerate(self._systems):
            parts[:, index] = system.design @ states[start : start + len(system.design)]
            start += len(system.design)
        if self._has_level:
            parts[:, np.argmax([s.absorbs_level for s in self._systems])] += (
                self._origin
            )
        noise = np.nan_to_num(values - self.mean - parts.sum(axis=1))
        return parts + np.outer(noise, [system.obs_var > 0 for system in self._systems])
