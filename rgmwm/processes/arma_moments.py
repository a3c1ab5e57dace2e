"""Second moments of ARMA processes at any lag, in O(log lag), up to a unit root.

The steps of the semivariogram obey the AR recursion and stay bounded as a root
approaches 1. Three accumulators added to that recursion give the semivariogram and
its two running sums. A short memory runs the autocovariance itself through the
recursion, which then cancels less. It goes to a near lag step by step, and leaps to a
far one by the powers of its matrix.
"""

import numpy as np

from rgmwm._compiled import compiled, internal, plain
from rgmwm._typing import Array

# Subnormal numbers are slow, so what has died out becomes zero.
_TINY = 1e-250
# In multiplications: the cost of a step's wait for the last, and of a call to BLAS.
_STEP_COST, _CALL_COST = 8, 1500


@internal
def _forcing(ar: Array, ma: Array, impulse: Array, forcing: Array) -> None:
    """Give the covariance of a value with the MA part, 0 and more steps later."""
    for h in range(len(forcing)):
        forcing[h] = 0.0
    for k in range(len(ma) + 1):
        theta = impulse[k] = ma[k - 1] if k else 1.0
        for i in range(k if k < len(ar) else len(ar)):
            impulse[k] += ar[i] * impulse[k - 1 - i]
        for h in range(k + 1 if theta != 0 else 0):
            forcing[h] += theta * impulse[k - h]


@internal
def _variogram(ar: Array, equations: Array, x: Array) -> float:
    """Turn the forcing into the semivariogram from lag 1 on, and return the variance.

    These are Yule and Walker's equations with c(h) = c(0) - g(h). The last unknown is
    c(0) (1 - sum(ar)), which is finite at a unit root. Only those up to the AR order
    are simultaneous, and a season leaves most of their terms zero.
    """
    p, gap = len(ar), 1.0
    for k in range(p):
        gap -= ar[k]
    for h in range(p + 1):
        for j in range(p):
            equations[h, j] = -1.0 * (j + 1 == h)
        equations[h, p], equations[h, p + 1] = 1.0, x[h]
        for k in range(p):
            if h != k + 1:
                equations[h, abs(h - k - 1) - 1] += ar[k]
    for i in range(p + 1):
        best = i
        for h in range(i + 1, p + 1):
            best = h if abs(equations[h, i]) > abs(equations[best, i]) else best
        for j in range(i, p + 2):
            equations[i, j], equations[best, j] = equations[best, j], equations[i, j]
        for h in range(i + 1, p + 1):
            factor = equations[h, i] / equations[i, i]
            for j in range(np.uint64(i), np.uint64(p + 2 if factor != 0 else 0)):
                equations[h, j] -= factor * equations[i, j]
    for i in range(p, -1, -1):
        total = equations[i, p + 1]
        for j in range(i + 1, p + 1):
            total -= equations[i, j] * x[j]
        x[i] = total / equations[i, i]
    level = x[p]
    for h in range(p + 1, len(x)):
        x[h - 1] = level - x[h]
        for k in range(p):
            x[h - 1] += ar[k] * x[h - k - 2]
    return abs(level / gap)


@internal
def _powers(ar: Array, is_short: bool, powers: Array) -> None:
    """Give the matrices that advance (steps, g, slope, K) by 1, 2, 4, ... lags.

    They act on rows. For a short memory the state is (c, -, slope, K).
    """
    width = powers.shape[1]
    size = width - 3
    for i in range(width):
        for j in range(width):
            powers[0, i, j] = (i == j + 1) if i < size else (size <= i <= j)
    for k in range(len(ar)):
        powers[0, size - 1 - k, size - 1] = ar[k]
    powers[0, 0, size] = not is_short
    powers[0, 0, size + 1] = powers[0, 0, size + 2] = -1.0 * is_short
    for bit in range(1, len(powers)):
        np.dot(powers[bit - 1], powers[bit - 1], powers[bit])


@compiled
def _accumulate(
    ar: Array, ma: Array, lags: Array, is_sum: bool, out: Array, variances: Array
) -> bool:
    """Give K or else minus g at some lags, unless they are not in order."""
    p, q, last = ar.shape[1], ma.shape[1], lags[-1] if len(lags) else 0
    for i in range(1, len(lags)):
        if lags[i] < lags[i - 1]:
            return False
    size, bits = max(p, q + 1, 4), 0
    while last >> bits:
        bits += 1
    leap = (size + 3) ** 2
    bits *= last * (p + _STEP_COST) > bits * (_CALL_COST + leap * (size + 3) // 4)
    x, ring, moved = np.empty(size + 1), np.empty(2 * size + 3), np.empty(size + 3)
    equations, powers = np.empty((p + 1, p + 2)), np.empty((bits, size + 3, size + 3))
    used, state = np.empty(p, np.int64), np.empty(size + 3)
    for b in range(len(ar)):
        _forcing(ar[b], ma[b], ring, x)
        if p == 0 and is_sum:
            # A finite sum stays exact where the spectrum vanishes at frequency zero.
            gain, tail = 1.0, 0.0
            for h in range(q, 0, -1):
                gain, tail = gain + ma[b, h - 1], tail + x[h]
                x[h] = tail
            x[0] = 0.0
            for h in range(q):
                x[h + 1] += x[h]
            for i in range(len(lags)):
                out[b, i] = x[lags[i] if lags[i] < q else q] - gain * gain * lags[i] / 2
            continue
        variance = variances[b] = _variogram(ar[b], equations, x)
        is_short = is_sum and variance < x[0] * np.sqrt(last) / 2
        for h in range(size):
            own = (variance if is_short else x[h]) - (x[h - 1] if h else 0.0)
            ring[h] = ring[size + h] = own
        g, slope, total = 0.0, variance / 2 if is_short else 0.0, 0.0
        count, at, head, a0, a1, a2, a3 = 0, 0, 0, 0.0, 0.0, 0.0, 0.0
        for k in range(p - 1, -1, -1):
            used[count] = k
            count += ar[b, k] != 0
            a0, a1, a2, a3 = a1, a2, a3, ar[b, k]
        if bits:
            _powers(ar[b], is_short, powers)
        for i in range(len(lags)):
            gap, at = lags[i] - at, lags[i]
            if bits and gap * (count + _STEP_COST) > 2 * leap:
                for h in range(size):
                    state[h] = ring[head + h]
                state[size], state[size + 1], state[size + 2] = g, slope, total
                for bit in range(bits):
                    if gap >> bit & 1:
                        for h in range(size + 3):
                            moved[h] = 0.0
                        for k in range(size + 3):
                            own = state[k]
                            for h in range(size + 3):
                                moved[h] += own * powers[bit, k, h]
                        for h in range(size + 3):
                            state[h] = moved[h]
                for h in range(size):
                    ring[h] = ring[size + h] = state[h]
                g, slope, total = state[size], state[size + 1], state[size + 2]
                head = gap = 0
            if size == 4:
                # With the state in registers, a step is several times as quick.
                r0, r1, r2, r3 = ring[0], ring[1], ring[2], ring[3]
                for _ in range(gap):
                    slope += -r0 if is_short else g
                    g, total = g + (0.0 if is_short else r0), total + slope
                    r0, r1, r2, r3 = r1, r2, r3, a0 * r0 + a1 * r1 + a2 * r2 + a3 * r3
                alive = abs(r0) + abs(r1) + abs(r2) + abs(r3) > _TINY
                ring[0], ring[1], ring[2], ring[3] = (
                    r0 * alive,
                    r1 * alive,
                    r2 * alive,
                    r3 * alive,
                )
            for _ in range(gap if size > 4 else 0):
                own, new = ring[np.uint64(head)], 0.0
                slope += -own if is_short else g
                total += slope
                g += 0.0 if is_short else own
                for k in range(count):
                    back = np.uint64(used[k])
                    new += ar[b, back] * ring[np.uint64(head + size - 1) - back]
                new = 0.0 if abs(own) < _TINY and abs(new) < _TINY else new
                ring[np.uint64(head)] = ring[np.uint64(head + size)] = new
                head = head + 1 if head + 1 < size else 0
            out[b, i] = total if is_sum else -g
    return True


def _moments(ar: Array, ma: Array, lags: Array, is_sum: bool) -> tuple[Array, Array]:
    out, variances = np.empty((len(ar), len(lags))), np.empty(len(ar))
    if _accumulate(ar, ma, plain(lags, np.int64), is_sum, out, variances):
        return out, variances
    distinct, places = np.unique(lags, return_inverse=True)
    out, variances = _moments(ar, ma, distinct, is_sum)
    return out[:, places], variances


def variance(ar: Array, ma: Array) -> Array:
    return _moments(ar, ma, np.empty(0, np.int64), False)[1]


def covariance(ar: Array, ma: Array, lags: Array) -> Array:
    """Return minus the semivariogram."""
    return _moments(ar, ma, lags, False)[0]


def sum_covariance(ar: Array, ma: Array, spans: Array) -> Array:
    """Return minus half the variance of a sum of n, up to a multiple of n**2."""
    return _moments(ar, ma, spans, True)[0]
