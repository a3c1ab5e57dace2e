"""The solver: one Kalman filter and smoother for every process, block by block."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rgmwm._typing import Array
from rgmwm.processes.specification import Specification, Term
from rgmwm.processes.system import System
from rgmwm.solver import recursions
from rgmwm.streaming import passes
from rgmwm.streaming.views import Values

# Gives a new array of some series (rows) over a stretch. NaN in the last is a gap.
Reader = Callable[[slice], Array]
# Gives what multiplies the precision of each one-step error in a stretch. The gains
# stay as they are, as in a GARCH model, and zero leaves an innovation outlier out.
Weights = Callable[[slice], Array]

# The share of its effect on the series that a start must have to itself.
_DISTINCT = 1e-9
# Up to so many states take the recursions that were compiled for just that number.
_UNROLLED = 4
# Least squares needs some noise, so a process with none gets this share of its size.
_FAINT = 1e-10
# So many series, with so many values in all, are filtered side by side.
_ABREAST, _WORTH_COMPILING = 8, 2**15
_NO_STEPS, _NO_PARTS = np.empty(0, np.intp), np.empty(0)


class Gains(NamedTuple):
    """What the filter does at each step. ``gains`` has one row if it is steady.

    A variance is infinite where the unknown start bears on the value. ``precisions``
    are their inverses, and zero in gaps. ``shared`` is P times any readouts.
    """

    gains: Array
    variances: Array
    precisions: Array
    shared: Array


class State(NamedTuple):
    """The predicted state of each series (rows), plus any mix of ``unknown`` (rows)."""

    means: Array
    cov: Array
    unknown: Array
    steady: Gains | None = None


def distinct_starts(systems: list[System]) -> list[Array]:
    """Mark each system's unknown directions, less those that earlier ones stand in for.

    The series shows only the sum of two levels, so the second starts from zero.
    """
    counts = [len(system.directions) for system in systems]
    marks = [np.ones(count, bool) for count in counts]
    if np.count_nonzero(counts) < 2:
        return marks
    known = np.empty((0, sum(counts)))
    for system, own in zip(systems, marks, strict=True):
        effects = [system.design]
        for _ in range(sum(counts) - 1 if len(own) else 0):
            effects.append(effects[-1] @ system.transition)
        for index, effect in enumerate(system.directions @ np.transpose(effects)):
            new = effect - known @ effect @ known
            own[index] = new @ new > _DISTINCT * (effect @ effect)
            if own[index]:
                known = np.vstack([known, new / np.linalg.norm(new)])
    return marks


@functools.cache
def polynomial(order: int) -> System:
    """Return an unknown level, or an unknown line."""
    transition, design = np.tri(order).T, np.eye(1, order)[0]
    return System(design, transition, 0 * transition, order, absorbs_level=True)


def _wandering(sinusoid: System, scale: float, span: int) -> System:
    """Return a sinusoid whose amplitude and phase change smoothly over ``span``."""
    envelope = np.exp(-1 / span) * np.array([[1, 1 / span], [0, 1]])
    shocks = np.diag([0, 0, 1, 1]) * 2 * scale / span
    return System(np.eye(1, 4)[0], np.kron(envelope, sinusoid.transition), shocks)


def _noise_as_state(system: System) -> System:
    if not system.obs_var:
        return system
    transition, shocks, cov = (
        np.pad(matrix, (0, 1))
        for matrix in (system.transition, system.state_cov, system.initial_cov())
    )
    shocks[-1, -1] = cov[-1, -1] = system.obs_var
    return System(
        np.append(system.design, 1.0),
        transition,
        shocks,
        cov=cov,
        unknown=np.pad(system.directions, [(0, 0), (0, 1)]),
    )


class Solver:
    """Answers what is asked of a series under a process, in bounded memory.

    Parameters
    ----------
    spec : Specification
        A drift in it is left to the mean.
    span : int
        The number of values over which a long memory must be right.
    unknown : {0, 1, 2}
        Whether the series has an unknown level of its own, or an unknown line.
    is_fitting : bool
        Whether the process is only a step towards the estimate. A sinusoid then need
        not keep its phase, since its frequency is not exact.
    by_component : bool
        Whether the components will be read, so that white noise needs a state too.

    References
    ----------
    Durbin, J. and Koopman, S. J. (2012). Time Series Analysis by State Space Methods,
    2nd edition, chapters 4 to 6.
    """

    def __init__(
        self,
        spec: Specification,
        span: int,
        unknown: int = 0,
        is_fitting: bool = False,
        by_component: bool = False,
    ) -> None:
        self._span, self._order, self._is_fitting = span, int(unknown), is_fitting
        self._faint = (
            _FAINT * sum(term.scale for term in spec.terms) * (not spec.has_noise)
        )
        systems = [self._forms(term, term.values[None])[0] for term in spec.terms]
        self._systems = list(map(_noise_as_state, systems)) if by_component else systems
        self.levels = [bool(len(s.design)) and s.absorbs_level for s in systems]
        self._systems += [polynomial(self._order)] if unknown else []
        self._lay_out()

    def _forms(self, term: Term, values: Array) -> list[System]:
        if term.is_drift:
            return [polynomial(0)] * len(values)
        systems = term.least_systems(values, self._span)
        if term.is_random or not self._is_fitting:
            return systems
        return [_wandering(system, term.scale, self._span) for system in systems]

    def _lay_out(self) -> None:
        """Give each system its states and its unknown directions, and put it there."""
        systems, is_level = self._systems, self._order == 1
        starts = distinct_starts(systems[: len(systems) - is_level])
        starts += [np.array([not self.absorbs_level])] * is_level
        self._places, size, count = list[tuple[slice, slice, Array]](), 0, 0
        for system, marks in zip(systems, starts, strict=True):
            self._level, first = size, count
            size, count = size + len(system.design), count + sum(marks.tolist())
            self._places.append((slice(self._level, size), slice(first, count), marks))
        size = max(size, _UNROLLED)
        self.transition, self._shocks, cov = np.zeros((3, size, size))
        self.readouts, self.design = np.zeros((len(systems), size)), np.zeros(size)
        self._start = cov, np.zeros((count, size))
        self._place(range(len(systems)))

    def _place(self, indices: Iterable[int]) -> None:
        cov, unknown = self._start
        for index in indices:
            system, (own, rows, marks) = self._systems[index], self._places[index]
            self.readouts[index, own] = self.design[own] = system.design
            self.transition[own, own] = system.transition
            self._shocks[own, own] = system.state_cov
            cov[own, own] = system.initial_cov()
            if len(marks):
                unknown[rows, own] = system.directions[marks]
        self._obs_var = float(self._faint or sum([s.obs_var for s in self._systems]))
        self.sparse = recursions.sparse(self.transition)

    def vary(self, index: int, term: Term, values: Array) -> Iterator[int]:
        """Become the solver with one term at each row of values, and yield that row.

        It is several times as quick as a new one.
        """
        for row, system in enumerate(self._forms(term, values)):
            old, self._systems[index] = self._systems[index], system
            if old.directions.shape == system.directions.shape:
                self._place([index])
            else:
                self.levels[index] = system.absorbs_level
                self._lay_out()
            yield row

    @property
    def transposed(self) -> recursions.Sparse:
        rows, columns, values, runs = self.sparse
        return columns, rows, values, runs

    @property
    def absorbs_level(self) -> bool:
        """Whether the process has no mean, as a random walk has none."""
        return any(self.levels)

    @property
    def shock_sd(self) -> float:
        """About the standard deviation of a one-step error: never more."""
        least = self.design @ self._shocks @ self.design + self._obs_var
        return float(np.sqrt(least or np.abs(self._shocks).max()))

    def start(self, count: int = 1) -> State:
        """Return the state before any value of so many series."""
        return State(np.zeros((count, len(self.design))), *self._start)

    def gains(
        self, missing: Array, state: State, by_component: bool = False
    ) -> tuple[Gains, State]:
        """Return the gains over a stretch with these gaps, and the variances after."""
        count, size = len(missing), len(self.design)
        if state.steady and not (by_component or missing.any()):
            gain, variance, precision, shared = state.steady
            variances, precisions = (
                np.broadcast_to(each, count) for each in (variance, precision)
            )
            return Gains(gain, variances, precisions, shared), state
        readouts = self.readouts[: len(self.readouts) * by_component]
        shared = np.empty((count, len(readouts), size))
        gains = Gains(np.empty((count, size)), np.empty(count), np.empty(count), shared)
        pair, unknown = np.empty((2, size, size)), state.unknown.copy()
        first, cov, is_steady = 0, state.cov, False
        is_plain = size == _UNROLLED and not by_component
        while first < count and (len(unknown) or not is_plain):
            pair[0] = cov
            first, last, left, is_steady = recursions.filter_variances(
                self.sparse,
                self.design,
                self._shocks,
                self._obs_var,
                missing,
                pair,
                unknown,
                readouts,
                *gains,
                first,
            )
            cov = pair[last]
            if left == len(unknown) > 0:
                # Variance piles up where all is unknown, and would swamp the rest.
                unknown = linalg.orth(unknown.T).T.copy()
                cov -= unknown.T @ (unknown @ cov)
                cov -= cov @ unknown.T @ unknown
            unknown = unknown[:left]
        if first < count:
            cov = cov.copy()
            system = (self.transition, self.design, self._shocks, self._obs_var)
            is_steady = recursions.filter_four_variances(
                *system, missing, cov, *gains[:3], first
            )
        steady = Gains(*[part[-1:].copy() for part in gains]) if is_steady else None
        return gains, State(state.means, cov, unknown, steady)

    def gains_from_start(self, missing: Array) -> Gains:
        """Return the gains over a whole series with these gaps."""
        return self.gains(missing, self.start())[0]

    def _run(
        self,
        gains: Gains,
        series: Array,
        states: Array,
        is_backward: bool,
        readouts: Array | None = None,
    ) -> Array:
        """Run the means' recursion in place, and return what ``readouts`` give."""
        vectors, size = (self.design[None], gains.gains), len(self.design)
        if is_backward:
            vectors = vectors[::-1]
        if size == _UNROLLED and readouts is None:
            matrix = self.transition.T.copy() if is_backward else self.transition
            is_many = len(series) >= _ABREAST and series.size >= _WORTH_COMPILING
            run = recursions.filter_abreast if is_many else recursions.filter_four_means
            run(matrix, *vectors, series, states, is_backward)
            return _NO_PARTS
        readouts = np.empty((1, 0, size)) if readouts is None else readouts
        parts = np.empty((*series.shape, readouts.shape[1]))
        transition = self.transposed if is_backward else self.sparse
        recursions.filter_means(
            transition, *vectors, series, states, is_backward, readouts, parts
        )
        return parts

    def errors(self, series: Array, gains: Gains) -> Array:
        """Turn some whole series (rows) with no NaN into their one-step errors."""
        self._run(gains, series, self.start(len(series)).means, False)
        return series

    def smoothations(self, weighted: Array, gains: Gains) -> Array:
        """Turn those times their precisions into the inverse covariance's products."""
        self._run(gains, weighted, self.start(len(weighted)).means, True)
        return weighted

    def response(self, errors: Array, gains: Gains, states: Array) -> Array:
        """Return the series that has these one-step errors, as ``states`` move on."""
        readout, parts = self.design[None, None], np.empty((1, len(errors), 1))
        recursions.filter_means(
            self.sparse,
            0 * readout[0],
            gains.gains,
            errors[None],
            states,
            False,
            readout,
            parts,
        )
        return parts[0, :, 0] + errors * (1 - gains.gains @ self.design)

    def smooth_variances(self, gains: Gains, n: Array) -> tuple[Array, Array, Array]:
        """Return the outputs of `recursions.smooth_variances`, as ``n`` moves back."""
        (count, parts, size), own = gains.shared.shape, gains
        out = np.empty(count), np.empty((count, size)), np.empty((count, parts))
        recursions.smooth_variances(
            self.transposed, self.design, own.gains, own.precisions, n, own.shared, *out
        )
        return out

    def advance(
        self, series: Array, state: State, by_component: bool = False
    ) -> tuple[Gains, State, Array]:
        """Turn the next values of some series (rows) into their one-step errors.

        NaN counts as zero, so its error is minus the prediction. Returns the gains, the
        next state, and ``by_component`` the filtered values.
        """
        missing = np.isnan(series[-1])
        gains, state = self.gains(missing, state, by_component)
        if missing.any():
            series[:, missing] = np.nan_to_num(series[:, missing])
        state = state._replace(means=state.means.copy())
        readouts = self.readouts[None] if by_component else None
        return gains, state, self._run(gains, series, state.means, False, readouts)

    def blocks(self, stop: int, start: int = 0) -> list[slice]:
        """Return stretches whose gains stay in the cache."""
        size = max(passes.BLOCK // (2 * len(self.design)), len(self.design))
        return passes.blocks(stop, start, size)

    def log_densities(
        self, values: Values, weights: Weights | None = None
    ) -> Iterator[Array]:
        """Yield each value's term of the log likelihood, given those before it.

        It is NaN in a gap, with no weight, and for a value that settles the start.
        """
        state = self.start()
        for block in self.blocks(len(values)):
            errors = np.array(values[block][None], dtype=float)
            is_gap = np.isnan(errors[0])
            gains, state, _ = self.advance(errors, state)
            with np.errstate(all="ignore"):
                variances = gains.variances / (weights(block) if weights else 1)
                terms = errors[0] ** 2 / variances + np.log(2 * np.pi * variances)
            terms[~(variances > 0)] = np.inf
            yield np.where(is_gap | (variances == np.inf), np.nan, -terms / 2)

    def _restarted(self, state: State, is_last: bool) -> State:
        """Return the state with its level forgotten. The last level is the mean's."""
        kept = np.arange(len(self.design)) != self._level
        unknown = state.unknown * kept
        if self.absorbs_level or not is_last:
            unknown = np.vstack([unknown, ~kept])
        unknown = linalg.orth(unknown.T).T.copy() if len(unknown) else unknown
        return State(state.means * kept, state.cov * np.outer(kept, kept), unknown)

    def whitened(
        self,
        read: Reader,
        span: slice,
        state: State,
        restarts: Array = _NO_STEPS,
        weights: Weights | None = None,
    ) -> Iterator[tuple[slice, Array, State]]:
        """Yield each block's standardised errors of some series, and the next state.

        At ``restarts`` they step by unknown sizes, which needs a solver with an
        ``unknown`` level.
        """
        edges = [span.start, *restarts.tolist(), span.stop]
        pairs = itertools.pairwise(edges)
        blocks = [block for start, stop in pairs for block in self.blocks(stop, start)]
        later = set(edges[1:])
        for block, series in zip(blocks, passes.in_order(read, blocks), strict=True):
            if block.start in later:
                state = self._restarted(state, block.start == edges[-2])
            gains, state, _ = self.advance(series, state)
            own = gains.precisions * weights(block) if weights else gains.precisions
            yield block, np.multiply(series, np.sqrt(own), out=series), state

    def least_squares(
        self,
        read: Reader,
        span: slice,
        state: State,
        restarts: Array = _NO_STEPS,
        weights: Weights | None = None,
    ) -> tuple[Array, State]:
        """Return the triangular factor R of the `whitened` series, and the last state.

        R'R is their inner products under the precision matrix.
        """
        count, last = len(state.means), state
        root = np.zeros((count, count))
        for _, series, after in self.whitened(read, span, state, restarts, weights):
            white, last = np.hstack([root.T, series]), after
            root = np.triu(linalg.lapack.dgeqrf(white.T, overwrite_a=True)[0][:count])
        return root, last

    def with_start_as_series(self, count: int) -> State:
        """Return a known start for each unknown direction, and then for some series.

        Zeros from those starts are regressors whose coefficients are the start.
        """
        cov, unknown = self._start
        means = np.vstack([-unknown, self.start(count).means])
        # Any variance there is harmless, and some is needed if nothing else has any.
        vague = (self.shock_sd or 1.0) ** 2 * unknown.T @ unknown
        return State(means, cov + vague, unknown[:0])

    def smooth(
        self, read: Reader, nobs: int, state: State, has_variances: bool
    ) -> Iterator[tuple[slice, Array, Array | None]]:
        """Yield each block's smoothed components and their variances, the last first.

        The means are by series, step and component. The way back needs every gain, so
        the way forward keeps each block's first state, from which it is filtered again.
        """
        size = len(self.design)
        length = max(passes.BLOCK // (size * len(self.readouts)), 4 * size)
        blocks, states = passes.blocks(nobs, size=length), [state]
        for block in blocks[:-1]:
            states.append(self.advance(read(block), states[-1])[1])
        r, n = 0 * state.means, np.zeros((size, size))
        for block in reversed(blocks):
            series = read(block)
            gains, _, parts = self.advance(series, states.pop(), by_component=True)
            parts -= series[..., None] * (gains.gains @ self.readouts.T)
            series *= gains.precisions
            parts += self._run(gains, series, r, True, gains.shared)
            variances = None
            if has_variances:
                variances = np.einsum("tcm,cm->tc", gains.shared, self.readouts)
                variances -= self.smooth_variances(gains, n)[2]
            yield block, parts, variances
