"""Second moments of ARMA processes at any lag, in O(log lag), up to a unit root.

The steps of the semivariogram obey the AR recursion and stay bounded as a root
approaches 1. Three accumulators added to that recursion give the semivariogram and
its two running sums. A short memory runs the autocovariance itself through the
recursion, which then cancels less. Its state is (steps, g, slope, K), or for a short
memory (c, -, slope, K). It goes step by step, or leaps by its matrix's powers.
"""

import numpy as np

from rgmwm._compiled import compiled, plain
from rgmwm._typing import Array

# Subnormal numbers are slow, so what has died out becomes zero.
_TINY = 1e-250
# In multiplications: the cost of a step's wait for the last, and of a call to BLAS.
_STEP_COST, _CALL_COST = 8, 1500
# So many steps of the state stay in registers, which is several times as quick.
_UNROLLED = 4


@compiled
def _forcing(ar: Array, ma: Array, forcing: Array) -> None:
    """Add the covariance of a value with the MA part, 0 and more steps later."""
    p, impulse = ar.shape[1], np.empty(forcing.shape[1])
    for b in range(len(ar)):
        for k in range(ma.shape[1] + 1):
            theta = impulse[k] = ma[b, k - 1] if k else 1.0
            for i in range(k if k < p else p):
                impulse[k] += ar[b, i] * impulse[k - 1 - i]
            for h in range(k + 1 if theta != 0 else 0):
                forcing[b, h] += theta * impulse[k - h]


@compiled
def _start(ar: Array, x: Array, longest: float) -> None:
    """Turn each forcing into the first state, with the variance in the place of K.

    These are Yule and Walker's equations with c(h) = c(0) - g(h). The last unknown is
    c(0) (1 - sum(ar)), which is finite at a unit root. Only those up to the AR order
    are simultaneous, and a season leaves most of their terms zero. A memory that is
    short beside the ``longest`` span starts with a slope.
    """
    p, size = ar.shape[1], x.shape[1] - 3
    equations, used = np.empty((p + 1, p + 2)), np.empty(p + 1, np.int64)
    for b in range(len(ar)):
        gap = 1.0
        for h in range(p + 1):
            for j in range(p):
                equations[h, j] = 0.0
            equations[h, h - 1] = -1.0
            for k in range(p):
                if ar[b, k] != 0 and h != k + 1:
                    equations[h, abs(h - k - 1) - 1] += ar[b, k]
            equations[h, p], equations[h, p + 1] = 1.0, x[b, h]
            gap -= ar[b, h - 1] if h else 0.0
        for i in range(p + 1):
            best, most, count = i, 0.0, 0
            for h in range(i, p + 1):
                if equations[h, i] != 0:
                    used[count], count = h, count + 1
                    if abs(equations[h, i]) > most:
                        best, most = h, abs(equations[h, i])
            for j in range(i, p + 2 if best > i else 0):
                equations[i, j], equations[best, j] = (
                    equations[best, j],
                    equations[i, j],
                )
            for k in range(count):
                h = used[k]
                factor = equations[h, i] / equations[i, i]
                for j in range(np.uint64(i), np.uint64(p + 2 if h > i else 0)):
                    equations[h, j] -= factor * equations[i, j]
        for i in range(p, -1, -1):
            total = equations[i, p + 1]
            for j in range(np.uint64(i + 1), np.uint64(p + 1)):
                total -= equations[i, j] * x[b, j]
            x[b, i] = total / equations[i, i]
        level = x[b, p]
        for h in range(p, size):
            total = level - x[b, h + 1]
            for k in range(p):
                total += ar[b, k] * x[b, h - 1 - k]
            x[b, h] = total
        variance = abs(level / gap)
        is_short = variance < x[b, 0] * np.sqrt(longest) / 2
        for h in range(size - 1, -1, -1):
            x[b, h] = (variance if is_short else x[b, h]) - (x[b, h - 1] if h else 0.0)
        x[b, size], x[b, size + 1] = 0.0, variance / 2 if is_short else 0.0
        x[b, size + 2] = variance


@compiled
def _walk(ar: Array, starts: Array, lags: Array, is_sum: bool, out: Array) -> None:
    """Give K, or else minus g, at some sorted lags, for a state of four steps."""
    for b in range(len(ar)):
        r0, r1, r2, r3 = starts[b, 0], starts[b, 1], starts[b, 2], starts[b, 3]
        g, slope, total, at = 0.0, starts[b, 5], 0.0, 0
        is_short, a0, a1, a2, a3 = slope != 0, 0.0, 0.0, 0.0, 0.0
        for k in range(ar.shape[1] - 1, -1, -1):
            a0, a1, a2, a3 = a1, a2, a3, ar[b, k]
        for i in range(len(lags)):
            while at < lags[i]:
                slope += -r0 if is_short else g
                g, total, at = g + (0.0 if is_short else r0), total + slope, at + 1
                r0, r1, r2, r3 = r1, r2, r3, a0 * r0 + a1 * r1 + a2 * r2 + a3 * r3
            if abs(r0) + abs(r1) + abs(r2) + abs(r3) < _TINY:
                r0 = r1 = r2 = r3 = 0.0
            out[b, i] = total if is_sum else -g


@compiled
def _walk_long(ar: Array, starts: Array, lags: Array, is_sum: bool, out: Array) -> None:
    """Do the same for any number. A ring holds them twice, so that none need move."""
    size = np.uint64(starts.shape[1] - 3)
    ring = np.empty(2 * len(starts[0]))
    places = np.empty(size, np.uint64)
    weights = np.empty(size)
    for b in range(len(ar)):
        g, slope, total, at = 0.0, starts[b, -2], 0.0, 0
        is_short, count, head = slope != 0, 0, np.uint64(0)
        for h in range(size):
            ring[h] = ring[size + h] = starts[b, h]
        for k in range(ar.shape[1] - 1, -1, -1):
            places[count], weights[count] = size - np.uint64(k + 1), ar[b, k]
            count += ar[b, k] != 0
        for i in range(len(lags)):
            while at < lags[i]:
                own, new = ring[head], 0.0
                slope += -own if is_short else g
                g, total, at = g + (0.0 if is_short else own), total + slope, at + 1
                if count == ar.shape[1]:
                    # With no zeros among them, the steps lie side by side.
                    for k in range(np.uint64(count)):
                        new += weights[k] * ring[head + places[0] + k]
                else:
                    for k in range(np.uint64(count)):
                        new += weights[k] * ring[head + places[k]]
                ring[head] = ring[head + size] = 0.0 if abs(new) < _TINY else new
                head = (head + np.uint64(1)) * np.uint64(head + np.uint64(1) < size)
            out[b, i] = total if is_sum else -g


@compiled
def _leap(ar: Array, starts: Array, lags: Array, is_sum: bool, out: Array) -> None:
    """Do the same by the matrices that advance a state (row) by 1, 2, 4, ... lags."""
    width, bits = starts.shape[1], int(np.log2(lags[-1])) + 1
    size, powers, pair = width - 3, np.empty((bits, width, width)), np.empty((2, width))
    for b in range(len(ar)):
        is_short, at, now = starts[b, -2] != 0, 0, 0
        for i in range(width):
            pair[0, i] = starts[b, i] if i < width - 1 else 0.0
            for j in range(width):
                powers[0, i, j] = (i == j + 1) if i < size else (size <= i <= j)
        for k in range(ar.shape[1]):
            powers[0, size - 1 - k, size - 1] = ar[b, k]
        powers[0, 0, size] = not is_short
        powers[0, 0, size + 1] = powers[0, 0, size + 2] = -1.0 * is_short
        for bit in range(1, bits):
            np.dot(powers[bit - 1], powers[bit - 1], powers[bit])
        for i in range(len(lags)):
            gap, at, bit = lags[i] - at, lags[i], 0
            while gap >> bit:
                if gap >> bit & 1:
                    state, moved, now = pair[now], pair[1 - now], 1 - now
                    moved.fill(0.0)
                    for k in range(width):
                        own = state[k]
                        for h in range(0 if abs(own) < _TINY else width):
                            moved[h] += own * powers[bit, k, h]
                bit += 1
            out[b, i] = pair[now, -1] if is_sum else -pair[now, size]


@compiled
def _finite_sums(ma: Array, x: Array, spans: Array, out: Array) -> None:
    """Give K from the forcing, exact even where the spectrum vanishes at zero."""
    q = ma.shape[1]
    for b in range(len(ma)):
        gain, tail, x[b, 0] = 1.0, 0.0, 0.0
        for h in range(q, 0, -1):
            gain, tail = gain + ma[b, h - 1], tail + x[b, h]
            x[b, h] = tail
        for h in range(q):
            x[b, h + 1] += x[b, h]
        for i, n in enumerate(spans):
            out[b, i] = x[b, n if n < q else q] - gain * gain * n / 2


@compiled
def _last_in_order(lags: Array) -> int:
    """Return the last of some lags, or -1 if they are not in order."""
    last = 0
    for i in range(len(lags)):
        last = lags[i] if 0 <= last <= lags[i] else -1
    return last


def _forced(ar: Array, ma: Array) -> Array:
    states = np.zeros((len(ar), max(ar.shape[1], ma.shape[1] + 1, _UNROLLED) + 3))
    _forcing(ar, ma, states)
    return states


def _starts(ar: Array, ma: Array, longest: float = 0.0) -> Array:
    """Return the first states. A pure season is solved for as the ARMA of its years."""
    states, season = _forced(ar, ma), 1
    if ar.shape[1] > _UNROLLED:
        lags = np.concatenate([np.flatnonzero(own.any(axis=0)) for own in (ar, ma)])
        season = np.gcd.reduce(lags + 1)
    if season <= 1:
        _start(ar, states, longest)
        return states
    yearly = np.pad(ar[:, season - 1 :: season], [(0, 0), (0, 1)])
    years = _forced(yearly, np.pad(ma[:, season - 1 :: season], [(0, 0), (0, 1)]))
    _start(yearly, years, np.inf)
    covariances = np.zeros((len(ar), states.shape[1] - 2))
    covariances[:, ::season] = years[:, : len(covariances[0, ::season])]
    states[:, :-3] = covariances[:, :-1] - (0 if longest else covariances[:, 1:])
    states[:, -3:] = covariances[:, :1] * [0, bool(longest) / 2, 1]
    return states


def _accumulated(ar: Array, ma: Array, lags: Array, is_sum: bool) -> Array:
    lags = plain(lags, np.int64)
    if (last := _last_in_order(lags)) < 0:
        distinct, places = np.unique(lags, return_inverse=True)
        return _accumulated(ar, ma, distinct, is_sum)[:, places]
    out = np.empty((len(ar), len(lags)))
    starts = _starts(ar, ma, float(last * is_sum))
    width = starts.shape[1]
    is_long = width > _UNROLLED + 3
    steps = last * (
        _STEP_COST + (is_long and 2 * (np.count_nonzero(ar[:1]) + _STEP_COST))
    )
    leaps = last.bit_length() * (_CALL_COST + width**3 / 4) + 4 * len(lags) * width**2
    go = _leap if leaps < steps else _walk_long if is_long else _walk
    go(ar, starts, lags, is_sum, out)
    return out


def variance(ar: Array, ma: Array) -> Array:
    return _starts(ar, ma)[:, -1]


def covariance(ar: Array, ma: Array, lags: Array) -> Array:
    """Return minus the semivariogram."""
    return _accumulated(ar, ma, lags, False)


def sum_covariance(ar: Array, ma: Array, spans: Array) -> Array:
    """Return minus half the variance of a sum of n, up to a multiple of n**2."""
    if ar.shape[1]:
        return _accumulated(ar, ma, spans, True)
    out = np.empty((len(ar), len(spans)))
    _finite_sums(ma, _forced(ar, ma), plain(spans, np.int64), out)
    return out
