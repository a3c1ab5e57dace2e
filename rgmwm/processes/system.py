"""A component's state space form: exact, or close for one with no finite form."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from rgmwm._compiled import compiled, plain
from rgmwm._typing import Array

# These cover 2e13 lags, within which a root 1e-11 from the unit circle has died out.
_DOUBLINGS = 44
# Repeated roots make a state's variance this many times its shocks', and cost digits.
# Up to so many states are then worked out again with more care.
_SWOLLEN, _FEW = 1e8, 32
# The log of the ratio between neighbouring time constants. The spectrum of their sum
# then ripples by 4 exp(-pi**2), which is 0.02 %.
SPACING = 1.0
# The time constants reach this many times beyond the values that they are to describe.
_BEYOND = 8
# An autoregression has the least of these orders at which the highest would lower the
# variance of a prediction by under this share: 0.1 % of its standard deviation.
_ORDERS, _UNEXPLAINED = (4, 8, 16, 32, 64, 128, 256), 1e-6
# A covariance is summed lag by lag this far, as a custom process's moments are.
_EXACT = 2048
# White noise, as a share of the variance, that keeps the smoothest process computable.
_NUGGETS = np.geomspace(1e-14, 1e-2, 7)
_NO_ROOTS = np.ones(1)


@dataclass(frozen=True)
class System:
    """y[t] = design @ a[t] + e[t], a[t+1] = transition @ a[t] + intercept + u[t].

    Attributes
    ----------
    design, transition : ndarray
    state_cov : ndarray
        The covariance of u.
    n_diffuse : int
        How many leading states have an unknown start. The rest are stationary,
        unless ``start`` gives their known values.
    obs_var : float
        The variance of e.
    intercept, start : ndarray, optional
    absorbs_level : bool
        Whether the unknown start includes a constant, leaving no mean to estimate.
    cov, unknown : ndarray, optional
        The start's covariance and its unknown directions (rows), in place of those
        that ``n_diffuse`` gives.
    """

    design: Array
    transition: Array
    state_cov: Array
    n_diffuse: int = 0
    obs_var: float = 0.0
    intercept: Array | None = None
    start: Array | None = None
    absorbs_level: bool = False
    cov: Array | None = None
    unknown: Array | None = None

    @property
    def directions(self) -> Array:
        """The directions (rows) in which the start is unknown."""
        own = self.unknown
        return np.eye(self.n_diffuse, len(self.design)) if own is None else own

    def initial_cov(self) -> Array:
        """Return the covariance of the stationary states, and zero for the others.

        Doubling adds only positive terms, so unlike SciPy's Lyapunov solvers it
        holds up beside a unit root.
        """
        if self.cov is not None:
            return self.cov
        rest, whole = slice(self.n_diffuse, None), np.zeros(self.state_cov.shape)
        if self.state_cov[rest, rest].any():
            parts = self.transition[None, rest, rest], self.state_cov[None, rest, rest]
            whole[rest, rest] = _stationary(*map(plain, parts))[0]
        return whole


@compiled
def _double(transitions: Array, shocks: Array, totals: Array) -> bool:
    """Add to each of ``totals`` what it leaves in later states. Is any swollen?"""
    size, is_swollen = totals.shape[1], False
    power = np.empty((size, size))
    later = np.empty((size, size))
    spare = np.empty((size, size))
    for b in range(len(totals)):
        for i in range(size):
            for j in range(size):
                power[i, j] = transitions[b, i, j]
        for _ in range(_DOUBLINGS):
            norm = 0.0
            for i in range(size):
                for j in range(size):
                    norm += power[i, j] ** 2
            if not 1e-24 < norm < 1e24:
                break
            np.dot(power, totals[b], later)
            for i in range(size):
                for j in range(size):
                    spare[i, j] = later[j, i]
            np.dot(power, spare, later)
            np.dot(power, power, spare)
            for i in range(size):
                for j in range(size):
                    totals[b, i, j] += later[i, j]
                    power[i, j] = spare[i, j]
        for i in range(size):
            is_swollen |= abs(totals[b, i, i]) > _SWOLLEN * shocks[b, 0, 0]
    return is_swollen


def _stationary(transitions: Array, shocks: Array) -> Array:
    """Return the stationary covariance of each of a batch of systems."""
    totals = shocks.copy()
    if _double(transitions, shocks, totals) and 1 < totals.shape[1] <= _FEW:
        for total, transition, own in zip(totals, transitions, shocks, strict=True):
            if np.abs(total).max() > _SWOLLEN * own.max():
                total[:] = _doubled_root(transition, own)
    return totals


def _doubled_root(transition: Array, shocks: Array) -> Array:
    """Return the stationary covariance from its root, which keeps it positive."""
    sizes, axes = np.linalg.eigh(shocks)
    root = (axes * np.sqrt(np.maximum(sizes, 0))).T
    power = transition.astype(np.longdouble)
    for _ in range(_DOUBLINGS):
        if not 1e-24 < np.vdot(power, power) < 1e24:
            break
        later = (root @ power.T).astype(float)
        root, power = np.linalg.qr(np.vstack([root, later]), "r"), power @ power
    return root.T @ root


@functools.lru_cache(maxsize=8)
def _shift(size: int) -> tuple[Array, Array]:
    """Return what reads the first state, and what moves the others up."""
    return np.eye(1, size)[0], np.eye(size, k=1)[None]


def arima_systems(
    ar: Array, ma: Array, sigma2: Array, polynomial: Array = _NO_ROOTS
) -> list[System]:
    """Return Harvey's form of each (rows) ARMA process, with some unit roots.

    It has half the states that `integrate` would give.
    """
    (count, p), q, order = ar.shape, ma.shape[1], len(polynomial) - 1
    size = max(p + order, q + 1)
    (design, shift), loading = _shift(size), np.zeros((count, size))
    transitions = shift.repeat(count, axis=0)
    transitions[:, :p, 0], loading[:, 0], loading[:, 1 : q + 1] = ar, 1.0, ma
    shocks = (sigma2[:, None] * loading)[:, None] * loading[..., None]
    if p:
        covs = _stationary(transitions, shocks)
    else:
        covs = shocks.copy()
        for i in range(q - 1, -1, -1):
            covs[:, i, :q] += covs[:, i + 1, 1 : q + 1]
    # These starts make the series follow the unit roots alone.
    unknown = np.zeros((count, order, size))
    if order:
        unknown += np.eye(order, size)
        transitions[:, :order, 0] -= polynomial[1:]
        for lag in np.flatnonzero(ar.any(axis=0)).tolist():
            transitions[:, lag + 1 : lag + 1 + order, 0] += (
                ar[:, lag, None] * polynomial[1:]
            )
            unknown -= ar[:, lag, None, None] * np.eye(order, size, lag + 1)
        if p:
            unknown = np.linalg.qr(unknown.transpose(0, 2, 1))[0].transpose(0, 2, 1)
    return [
        System(design, step, noise, absorbs_level=order > 0, cov=cov, unknown=own)
        for step, noise, cov, own in zip(
            transitions, shocks, covs, unknown, strict=True
        )
    ]


def arma_system(ar: Array, ma: Array, sigma2: float) -> System:
    return arima_systems(ar[None], ma[None], np.array([sigma2]))[0]


def integrate(system: System, polynomial: Array) -> System:
    """Return the form of y, where ``polynomial`` in the lag of y follows ``system``."""
    order = len(polynomial) - 1
    if order == 0:
        return system
    design = np.concatenate([-polynomial[1:], system.design])
    transition = linalg.block_diag(np.eye(order, k=-1), system.transition)
    transition[0] = design
    state_cov, cov = (
        np.pad(matrix, (order, 0))
        for matrix in (system.state_cov, system.initial_cov())
    )
    return System(design, transition, state_cov, order, absorbs_level=True, cov=cov)


def every(system: System, count: int) -> System:
    """Return the form of every ``count``-th value, by doubling."""

    def then(first: tuple[Array, ...], second: tuple[Array, ...]) -> tuple[Array, ...]:
        step = second[0]
        return (
            step @ first[0],
            step @ first[1] @ step.T + second[1],
            step @ first[2] + second[2],
        )

    none = np.zeros(len(system.design))
    one = (
        system.transition,
        system.state_cov,
        none if system.intercept is None else system.intercept,
    )
    total: tuple[Array, ...] = one
    for bit in f"{count:b}"[1:]:
        total = then(total, total)
        total = then(total, one) if bit == "1" else total
    return replace(
        system,
        transition=total[0],
        state_cov=total[1],
        intercept=total[2],
        cov=system.initial_cov(),
    )


def decay_rates(span: int) -> Array:
    """Return falling rates per sample, from white noise's to one too slow to show."""
    return np.exp(np.arange(2.0, -np.log(_BEYOND * span) - SPACING, -SPACING))


def markov_sum(rates: Array, variances: Array) -> System:
    """Return a sum of AR(1)s, given their stationary variances."""
    shocks = -variances * np.expm1(-2 * rates)
    return System(
        np.ones(len(rates)),
        np.diag(np.exp(-rates)),
        np.diag(shocks),
        cov=np.diag(variances),
    )


def driven_by(states: System, weights: Array, shared: Array, variance: float) -> System:
    """Return a series that is ``weights`` times the last states, plus a shock.

    That has the covariances ``shared`` with their shocks, and the series ``variance``.
    """
    cov, last = states.initial_cov(), len(weights)
    transition, state_cov, start = (
        np.pad(matrix, (0, 1)) for matrix in (states.transition, states.state_cov, cov)
    )
    transition[last, :last] = weights
    state_cov[last] = state_cov[:, last] = [*shared, variance - weights @ cov @ weights]
    across = states.transition @ cov @ weights + shared
    start[last] = start[:, last] = [*across, variance]
    return System(np.eye(last + 1)[last], transition, state_cov, cov=start)


def _averages(
    covariance: Callable[[Array], Array], span: int
) -> tuple[Array, Array, Array]:
    """Return the first covariances, some decays, and the means that those weight.

    The means are by decay (rows) and by the lag at which they start.
    """
    from scipy.interpolate import CubicSpline
    from scipy.signal import lfilter

    rates = decay_rates(span)
    far = _EXACT * 2 ** np.arange(0, np.log2(max(32 / rates[-1] / _EXACT, 4)), 1 / 32)
    lags = np.append(np.arange(_EXACT), far.astype(np.int64))
    values = covariance(lags)
    reach = lags[np.abs(values) > _UNEXPLAINED * values[0]].max(initial=1)
    rates = rates[(rates < 1 / _ORDERS[0]) & (rates * reach > 1)]
    beyond, (first, second) = lags[_EXACT:], values[_EXACT - 1 : _EXACT + 1]
    means = np.empty((len(rates), _EXACT))
    for row, rate in zip(means, rates, strict=True):
        decay, tail = np.exp(-rate), np.exp(rate * (_EXACT - beyond)) * values[_EXACT:]
        # Euler and Maclaurin's formula turns the integral into the sum.
        total = CubicSpline(beyond, tail).integrate(_EXACT, beyond[-1]) + second / 2
        total += (rate * second + first - second) / 12
        sums = lfilter([1], [1, -decay], values[_EXACT - 1 :: -1], zi=[decay * total])
        row[:] = -np.expm1(-rate) * sums[0][::-1]
    return values[:_EXACT], np.exp(-rates), means


def autoregression(
    covariance: Callable[[Array], Array], scale: float, span: int
) -> System:
    """Return the autoregression that is closest to ``scale`` times a covariance.

    Its regressors are the last values, and exponential means of the earlier ones, which
    carry a long memory in few states. It has their true covariance, and so is stable.

    References
    ----------
    Georgiou, T. T. (2002). Spectral analysis based on the state covariance: the maximum
    entropy spectrum and linear fractional parametrization. IEEE Transactions on
    Automatic Control, 47(11), 1811-1823.
    """
    values, decays, means = _averages(covariance, span)
    gains, count = 1 - decays, len(decays)

    def of_order(order: int, nugget: float) -> System:
        own = values[: order + 1] + nugget * values[0] * (np.arange(order + 1) == 0)
        first = means[:, 0] - gains * values[0] / 2 + gains * nugget * values[0] / 2
        among = np.outer(first, gains) + np.outer(gains, first)
        among /= gains[:, None] + np.outer(decays, gains)
        across = means[:, order:0:-1]
        cov = np.block([[linalg.toeplitz(own[:-1]), across.T], [across, among]])
        ahead = np.append(own[1:], means[:, order + 1])
        transition = linalg.block_diag(np.eye(order, k=-1), np.diag(decays))
        transition[order:, order - 1] = gains
        transition[0] = linalg.cho_solve(linalg.cho_factor(cov), ahead)
        design = np.eye(1, order + count)[0]
        variance = own[0] - transition[0] @ ahead
        if not variance > nugget * values[0] / 2:
            raise linalg.LinAlgError
        return System(design, transition, np.diag(variance * design), cov=cov)

    for nugget in _NUGGETS:
        try:
            least = of_order(_ORDERS[-1], nugget).state_cov[0, 0]
            # Rounding leaves the variances this uncertain.
            least = least * (1 + _UNEXPLAINED) + _NUGGETS[0] * values[0]
            forms = (of_order(order, nugget) for order in _ORDERS)
            unit = next(form for form in forms if form.state_cov[0, 0] <= least)
        except linalg.LinAlgError:
            continue
        shocks, cov = scale * unit.state_cov, scale * unit.initial_cov()
        return replace(unit, state_cov=shocks, cov=cov)
    raise ValueError("The process has no valid covariance. Check its definition.")
