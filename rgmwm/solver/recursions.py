"""The Kalman filter's recursions, compiled, in Durbin and Koopman's notation.

The gain k = P Z' / F is the filter's, before T. A precision is 1 / F, and zero for a
gap or a diffuse step. The variances depend on the gaps and not on the values, so they
have recursions of their own, which all the series with those gaps share. Arrays are
C-contiguous, and results are written in place.
"""

import numpy as np

from rgmwm._compiled import compiled, inlined
from rgmwm._typing import Array

# The rows, columns and values of the entries of a matrix that are not zero.
Sparse = tuple[Array, Array, Array]

# As in statsmodels, a smaller squared loading on the unknown start counts as none.
_DIFFUSE = 1e-10
# A covariance has settled if a step changes it by no more than rounding does.
_SETTLED = 1e-15
# Every so many steps, what has died out becomes zero. Subnormal numbers are slow.
_FLUSH, _TINY = 32, 1e-250


@inlined
def _congruent(
    size: int, rows: Array, columns: Array, values: Array, matrix: Array, work: Array
) -> None:
    """Replace a symmetric matrix M with T M T', which is symmetric to the last bit."""
    for i in range(size):
        for j in range(size):
            work[i, j] = 0.0
    for entry in range(len(values)):
        row, column, value = rows[entry], columns[entry], values[entry]
        for j in range(size):
            work[row, j] += value * matrix[column, j]
    for i in range(size):
        for j in range(size):
            matrix[i, j] = 0.0
        for entry in range(len(values)):
            matrix[i, rows[entry]] += values[entry] * work[i, columns[entry]]
    for i in range(size):
        for j in range(i):
            matrix[j, i] = matrix[i, j]


@compiled
def filter_variances(
    unrolled: tuple[int, ...],
    transition: Sparse,
    design: Array,
    state_cov: Array,
    obs_var: float,
    scales: Array,
    missing: Array,
    cov: Array,
    unknown: Array,
    readouts: Array,
    gains: Array,
    variances: Array,
    precisions: Array,
    shared: Array,
) -> tuple[int, bool]:
    """Run the Riccati recursion. Return the directions left unknown, and if it is steady.

    The diffuse covariance is ``unknown.T @ unknown``. A value that it bears on has an
    infinite variance. ``scales``, if not empty, multiply the shocks' variances at each
    step and the one after the last. ``shared`` gets P times each row of ``readouts``.
    ``unrolled`` is empty, or has an entry for each state, so that the compiler knows
    their number.
    """
    rows, columns, values = transition
    size, count, is_steady = len(unrolled) or len(design), len(unknown), False
    work, before = np.empty((size, size)), np.empty((size, size))
    cross, gain, loadings = np.empty(size), np.empty(size), np.empty(count)
    variance = 0.0
    for t in range(len(missing)):
        for c in range(len(readouts)):
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += cov[i, j] * readouts[c, j]
                shared[t, c, i] = total
        if is_steady and not missing[t]:
            variances[t], precisions[t] = variance, precisions[t - 1]
            for i in range(size):
                gains[t, i] = gain[i]
            continue

        # 1. The prediction's variance, and its loadings on the unknown start.
        variance = obs_var * (scales[t] if len(scales) else 1.0)
        for i in range(size):
            cross[i] = 0.0
        for j in range(size):
            if design[j] != 0:
                for i in range(size):
                    cross[i] += design[j] * cov[j, i]
        for i in range(size):
            variance += design[i] * cross[i]
        diffuse = 0.0
        for d in range(count):
            total = 0.0
            for i in range(size):
                total += unknown[d, i] * design[i]
            loadings[d] = total
            diffuse += total * total
        is_diffuse = diffuse > _DIFFUSE
        variances[t] = np.inf if is_diffuse else variance
        # With no noise there is nothing to learn.
        is_regular = not (missing[t] or is_diffuse) and variance > 0
        precision = precisions[t] = 1 / variance if is_regular else 0.0
        is_checked = is_regular and t % 8 == 7 and count + len(scales) == 0
        if is_checked:
            for i in range(size):
                for j in range(size):
                    before[i, j] = cov[i, j]

        # 2. The update.
        for i in range(size):
            gain[i] = cross[i] * precision
        if is_diffuse and not missing[t]:
            for d in range(count):
                for i in range(size):
                    gain[i] += unknown[d, i] * loadings[d] / diffuse
            for i in range(size):
                cross[i] -= variance / 2 * gain[i]
            for i in range(size):
                for j in range(size):
                    cov[i, j] -= gain[i] * cross[j] + cross[i] * gain[j]
            # A Householder reflection puts what was seen into the last direction.
            count -= 1
            root = np.sqrt(diffuse) * (1.0 if loadings[count] > 0 else -1.0)
            for i in range(size):
                cross[i] = unknown[count, i] + root * gain[i]
                cross[i] /= loadings[count] + root
        elif is_regular:
            for i in range(size):
                for j in range(size):
                    cov[i, j] -= gain[i] * cross[j]
        for i in range(size):
            gains[t, i] = gain[i]

        # 3. The step ahead. At a regular step the loadings are rounding, which fades.
        for d in range(count):
            for i in range(size):
                seen = cross[i] if is_diffuse and not missing[t] else gain[i]
                work[0, i] = unknown[d, i] - loadings[d] * seen
                unknown[d, i] = 0.0
            for entry in range(len(values)):
                unknown[d, rows[entry]] += values[entry] * work[0, columns[entry]]
        _congruent(size, rows, columns, values, cov, work)
        scale = scales[t + 1] if len(scales) else 1.0
        for i in range(size):
            for j in range(size):
                cov[i, j] += scale * state_cov[i, j]
        is_steady = is_checked
        for i in range(size if is_checked else 0):
            limit = _SETTLED * max(cov[i, i], _SETTLED * variance)
            is_steady = is_steady and abs(cov[i, i] - before[i, i]) <= limit
            for j in range(i if is_steady else 0):
                limit = _SETTLED * np.sqrt(abs(cov[i, i] * cov[j, j]))
                limit += _SETTLED**2 * variance
                is_steady = is_steady and abs(cov[i, j] - before[i, j]) <= limit
    return count, is_steady


@compiled
def filter_means(
    transition: Sparse,
    loads: Array,
    gains: Array,
    series: Array,
    states: Array,
    is_backward: bool,
    readouts: Array,
    parts: Array,
) -> None:
    """Turn some series (rows) into their errors v = y - Z a, as a moves to T(a + k v).

    ``loads`` are Z, and ``gains`` are k: a row for each step, or one for all. The
    smoother is the same recursion backwards, with T transposed and Z and k exchanged.
    It turns v / F into u, the precision matrix times the series, and a + k v is its r.
    ``parts`` gets that state times ``readouts``, which are likewise by step.
    """
    rows, columns, values = transition
    count, size = series.shape[1], states.shape[1]
    updated = np.empty(size)
    for step in range(count):
        t = count - 1 - step if is_backward else step
        z, g = min(t, len(loads) - 1), min(t, len(gains) - 1)
        for k in range(len(series)):
            error = series[k, t]
            for i in range(size):
                error -= loads[z, i] * states[k, i]
            series[k, t] = error
            for i in range(size):
                updated[i] = states[k, i] + gains[g, i] * error
                states[k, i] = 0.0
            if step % _FLUSH == 0:
                for i in range(size):
                    updated[i] *= abs(updated[i]) > _TINY
            for entry in range(len(values)):
                states[k, rows[entry]] += values[entry] * updated[columns[entry]]
            for c in range(readouts.shape[1]):
                total, r = 0.0, min(t, len(readouts) - 1)
                for i in range(size):
                    total += readouts[r, c, i] * updated[i]
                parts[k, t, c] = total


@compiled
def filter_four_means(
    matrix: Array,
    loads: Array,
    gains: Array,
    series: Array,
    states: Array,
    is_backward: bool,
) -> None:
    """Run `filter_means` with four states in registers, which is twice as fast."""
    (a0, a1, a2, a3), (b0, b1, b2, b3) = matrix[0], matrix[1]
    (c0, c1, c2, c3), (d0, d1, d2, d3) = matrix[2], matrix[3]
    count = series.shape[1]
    for step in range(count):
        t = count - 1 - step if is_backward else step
        z, g = min(t, len(loads) - 1), min(t, len(gains) - 1)
        za, zb, zc, zd = loads[z, 0], loads[z, 1], loads[z, 2], loads[z, 3]
        ka, kb, kc, kd = gains[g, 0], gains[g, 1], gains[g, 2], gains[g, 3]
        for k in range(len(series)):
            a, b, c, d = states[k, 0], states[k, 1], states[k, 2], states[k, 3]
            error = series[k, t] = series[k, t] - (za * a + zb * b + zc * c + zd * d)
            a, b, c, d = a + ka * error, b + kb * error, c + kc * error, d + kd * error
            states[k, 0] = a0 * a + a1 * b + a2 * c + a3 * d
            states[k, 1] = b0 * a + b1 * b + b2 * c + b3 * d
            states[k, 2] = c0 * a + c1 * b + c2 * c + c3 * d
            states[k, 3] = d0 * a + d1 * b + d2 * c + d3 * d
        for k in range(len(series) if step % _FLUSH == 0 else 0):
            for i in range(4):
                states[k, i] *= abs(states[k, i]) > _TINY


@compiled
def smooth_variances(
    transition: Sparse,
    design: Array,
    gains: Array,
    precisions: Array,
    n: Array,
    shared: Array,
    diagonal: Array,
    links: Array,
    explained: Array,
) -> None:
    """Run N back from the end, and give the precision matrix's ``diagonal``, D.

    ``links`` are the covariances of each u with r, from which the other entries follow.
    ``explained`` is what the later values take from each readout's variance.
    """
    rows, columns, values = transition
    size = len(design)
    work, cross = np.empty((size, size)), np.empty(size)
    for t in range(len(precisions) - 1, -1, -1):
        _congruent(size, columns, rows, values, n, work)
        information = precisions[t]
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += n[i, j] * gains[t, j]
            cross[i] = total
            information += gains[t, i] * total
        diagonal[t] = information
        for i in range(size):
            links[t, i] = design[i] * information - cross[i]
        for i in range(size):
            for j in range(size):
                n[i, j] += design[i] * links[t, j] - cross[i] * design[j]
        for c in range(shared.shape[1]):
            total = 0.0
            for i in range(size):
                for j in range(size):
                    total += shared[t, c, i] * n[i, j] * shared[t, c, j]
            explained[t, c] = total
