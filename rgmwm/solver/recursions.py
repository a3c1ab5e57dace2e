"""The Kalman filter's recursions, compiled, in Durbin and Koopman's notation.

The gain k = P Z' / F is the filter's, before T. A precision is 1 / F, and zero for a
gap or a diffuse step. The variances depend on the gaps and not on the values, so they
have recursions of their own, which all the series with those gaps share. Arrays are
C-contiguous, and results are written in place.
"""

from typing import Any

import numpy as np

from rgmwm._compiled import compiled, inlined, internal
from rgmwm._typing import Array

# The rows, columns and values of a matrix's entries that are not zero, diagonal by
# diagonal, and where each run of neighbours among them starts, and the last one ends.
Sparse = tuple[Array, Array, Array, Array]
Four = tuple[float, ...]

# From so many series on, it pays to lay them side by side.
_ABREAST = 8
# As in statsmodels, a smaller squared loading on the unknown start counts as none.
_DIFFUSE = 1e-10
# A covariance has settled if a step changes it by no more than rounding does.
_SETTLED = 1e-15
# That is checked at every so many steps. A larger one is made symmetric only as often.
_CHECK = 16
# While the start is unknown, it is tidied after so many steps that have not shown it.
_TIDY = 64
# Every so many steps, what has died out becomes zero. Subnormal numbers are slow.
_FLUSH, _TINY = 32, 1e-250


@compiled
def sparse(matrix: Array) -> Sparse:
    size, count, found = len(matrix), 0, 0
    for i in range(size):
        for j in range(size):
            count += matrix[i, j] != 0
    rows, columns = np.empty(count, np.uint64), np.empty(count, np.uint64)
    values, runs, count = np.empty(count), np.empty(count + 1, np.uint64), 0
    for offset in range(1 - size, size):
        is_running = False
        for i in range(-offset * (offset < 0), size - offset * (offset > 0)):
            is_there = matrix[i, i + offset] != 0
            if is_there:
                rows[count], columns[count] = i, i + offset
                values[count], runs[found] = matrix[i, i + offset], count
                count, found = count + 1, found + (not is_running)
            is_running = is_there
    runs[found] = count
    return rows, columns, values, runs[: found + 1]


@inlined
def _step(
    transition: Sparse,
    pair: Array,
    now: int,
    left: Array,
    right: Array,
    added: Array,
    scale: float,
    row: Array,
) -> None:
    """Put T (M - a b' - b a') T' + ``scale * added`` beside M, which is ``pair[now]``.

    It takes one pass over M, and each run of T's entries is a vector operation.
    """
    rows, columns, values, runs = transition
    size, later = np.uint64(len(row)), 1 - now
    for i in range(size):
        for j in range(size):
            row[j], pair[later, i, j] = 0.0, scale * added[i, j]
        for run in range(len(runs) - 1):
            first = runs[run]
            if rows[first] <= i < rows[first] + (runs[run + 1] - first):
                entry = first + (np.uint64(i) - rows[first])
                k, value = columns[entry], values[entry]
                a, b = left[k], right[k]
                for j in range(size):
                    row[j] += value * (pair[now, k, j] - a * right[j] - b * left[j])
        for run in range(len(runs) - 1):
            first = runs[run]
            at, source = rows[first], columns[first]
            for j in range(runs[run + 1] - first):
                pair[later, i, at + j] += values[first + j] * row[source + j]


@inlined
def _step_of_four(
    matrix: Array,
    pair: Array,
    now: int,
    left: Array,
    right: Array,
    added: Array,
    row: Array,
) -> None:
    """Do the same with loops of a known length, which is thrice as fast."""
    for i in range(4):
        for j in range(4):
            total = 0.0
            for k in range(4):
                total += matrix[i, k] * (
                    pair[now, k, j] - left[k] * right[j] - right[k] * left[j]
                )
            row[j] = total
        for j in range(i + 1):
            total = added[i, j]
            for k in range(4):
                total += matrix[j, k] * row[k]
            pair[1 - now, i, j] = pair[1 - now, j, i] = total


@inlined
def _symmetrise(pair: Array, now: int) -> None:
    """The filter damps errors of rounding only if they are symmetric."""
    for i in range(pair.shape[1]):
        for j in range(i):
            pair[now, j, i] = pair[now, i, j] = (pair[now, i, j] + pair[now, j, i]) / 2


@compiled
def filter_variances(
    unrolled: tuple[int, ...],
    transition: Sparse,
    matrix: Array,
    design: Array,
    state_cov: Array,
    obs_var: float,
    missing: Array,
    pair: Array,
    unknown: Array,
    readouts: Array,
    gains: Array,
    variances: Array,
    precisions: Array,
    shared: Array,
    first: int,
) -> tuple[int, int, int, bool]:
    """Run the Riccati recursion from a ``first`` step and covariance of a ``pair``.

    Returns the step at which it has stopped, which of the pair is the last, how many
    directions remain unknown, and whether it is steady. It stops early where the start
    has long stayed unknown. The diffuse covariance is ``unknown.T @ unknown``, and a value that it
    bears on has an infinite variance. ``shared`` gets P times each row of ``readouts``.
    ``unrolled`` has four entries for four states, and else none.
    """
    rows, columns, values, _ = transition
    size, count, now, is_steady = len(unrolled) or len(design), len(unknown), 0, False
    cross = np.empty(size)
    gain = np.empty(size)
    row = np.empty(size)
    loadings = np.empty(count)
    variance = precision = 0.0
    for t in range(first, len(missing)):
        if count and t - first == _TIDY:
            return t, now, count, False
        for c in range(len(readouts)):
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += pair[now, i, j] * readouts[c, j]
                shared[t, c, i] = total
        if is_steady and not missing[t]:
            variances[t], precisions[t] = variance, precision
            for i in range(size):
                gains[t, i] = gain[i]
            continue

        # 1. The prediction's variance, and its loadings on the unknown start.
        variance = obs_var
        for i in range(size):
            cross[i] = 0.0
        for j in range(size):
            if len(unrolled) or design[j] != 0:
                for i in range(size):
                    cross[i] += design[j] * pair[now, j, i]
        for i in range(size):
            variance += design[i] * cross[i]
        diffuse = 0.0
        for d in range(count):
            total = 0.0
            for i in range(size):
                total += unknown[d, i] * design[i]
            loadings[d] = total
            diffuse += total * total
        variances[t] = np.inf if diffuse > _DIFFUSE else variance
        is_diffuse = diffuse > _DIFFUSE and not missing[t]
        # With no noise there is nothing to learn.
        is_regular = not (missing[t] or is_diffuse) and variance > 0
        precision = precisions[t] = 1 / variance if is_regular else 0.0

        # 2. The gain. The update takes gain cross' and its transpose from P.
        for i in range(size):
            gain[i] = cross[i] * precision
        for d in range(count if is_diffuse else 0):
            for i in range(size):
                gain[i] += unknown[d, i] * (loadings[d] / diffuse)
        for i in range(size):
            gains[t, i] = gain[i]
            cross[i] -= variance / 2 * gain[i]
        if len(unrolled):
            _step_of_four(matrix, pair, now, gain, cross, state_cov, row)
        else:
            _step(transition, pair, now, gain, cross, state_cov, 1.0, row)
            if size < _CHECK or t % _CHECK == _CHECK - 1:
                _symmetrise(pair, 1 - now)
        now = 1 - now

        # 3. A Householder reflection puts what was seen in the last unknown direction.
        # At a regular step the loadings are rounding, which the gain makes fade.
        count -= is_diffuse
        if is_diffuse:
            root = np.sqrt(diffuse) * (1.0 if loadings[count] > 0 else -1.0)
            for i in range(size):
                gain[i] = (unknown[count, i] + root * gain[i]) / (
                    loadings[count] + root
                )
        for d in range(count):
            for i in range(size):
                row[i], unknown[d, i] = unknown[d, i] - loadings[d] * gain[i], 0.0
            for entry in range(len(values)):
                unknown[d, rows[entry]] += values[entry] * row[columns[entry]]

        is_steady = is_regular and t % _CHECK == _CHECK - 1 and count == 0
        for i in range(size if is_steady else 0):
            for j in range(i + 1 if is_steady else 0):
                unit = (
                    np.sqrt(abs(pair[now, i, i] * pair[now, j, j]))
                    + _SETTLED * variance
                )
                is_steady &= abs(pair[0, i, j] - pair[1, i, j]) <= _SETTLED * unit
    return len(missing), now, count, is_steady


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
    rows, columns, values, _ = transition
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


@internal
def _four(matrix: Four, load: Four, gain: Four, state: Four, value: float) -> Any:
    """Return the error and the next state. ``matrix`` has its rows end to end."""
    error = value - (
        load[0] * state[0]
        + load[1] * state[1]
        + load[2] * state[2]
        + load[3] * state[3]
    )
    a, b = state[0] + gain[0] * error, state[1] + gain[1] * error
    c, d = state[2] + gain[2] * error, state[3] + gain[3] * error
    return error, (
        matrix[0] * a + matrix[1] * b + matrix[2] * c + matrix[3] * d,
        matrix[4] * a + matrix[5] * b + matrix[6] * c + matrix[7] * d,
        matrix[8] * a + matrix[9] * b + matrix[10] * c + matrix[11] * d,
        matrix[12] * a + matrix[13] * b + matrix[14] * c + matrix[15] * d,
    )


@internal
def _row(rows: Array, t: int) -> Four:
    at = np.uint64(t if len(rows) > 1 else 0)
    return rows[at, 0], rows[at, 1], rows[at, 2], rows[at, 3]


@compiled
def filter_four_means(
    matrix: Array,
    loads: Array,
    gains: Array,
    series: Array,
    states: Array,
    is_backward: bool,
) -> None:
    """Run `filter_means` with four states in registers, which is twice as fast.

    Many series go side by side on vector instructions, a few steps at a time.
    """
    rows = _row(matrix, 0) + _row(matrix, 1) + _row(matrix, 2) + _row(matrix, 3)
    (width, count), way = series.shape, -1 if is_backward else 1
    tile = np.empty((_FLUSH + 4, width))
    for done in range(0, count, _FLUSH):
        first, steps = (
            count - 1 - done if is_backward else done,
            min(_FLUSH, count - done),
        )
        for k in range(width if width < _ABREAST else 0):
            state = _row(states, k)
            for step in range(steps):
                t = first + way * step
                series[k, t], state = _four(
                    rows, _row(loads, t), _row(gains, t), state, series[k, t]
                )
            states[k, 0], states[k, 1], states[k, 2], states[k, 3] = state
        if width >= _ABREAST:
            for k in range(width):
                for step in range(steps):
                    tile[4 + step, k] = series[k, np.uint64(first + way * step)]
                for i in range(4):
                    tile[i, k] = states[k, i]
            for step in range(steps):
                load, gain = (
                    _row(loads, first + way * step),
                    _row(gains, first + way * step),
                )
                for k in range(width):
                    state = tile[0, k], tile[1, k], tile[2, k], tile[3, k]
                    tile[4 + step, k], state = _four(
                        rows, load, gain, state, tile[4 + step, k]
                    )
                    tile[0, k], tile[1, k], tile[2, k], tile[3, k] = state
            for k in range(width):
                for step in range(steps):
                    series[k, np.uint64(first + way * step)] = tile[4 + step, k]
                for i in range(4):
                    states[k, i] = tile[i, k]
        for k in range(width):
            for i in range(4):
                states[k, i] *= abs(states[k, i]) > _TINY


@compiled
def smooth_variances(
    transposed: Sparse,
    design: Array,
    gains: Array,
    precisions: Array,
    n: Array,
    shared: Array,
    diagonal: Array,
    links: Array,
    explained: Array,
) -> None:
    """Run T'NT back from the end, and give the precision matrix's ``diagonal``, D.

    ``links`` are the covariances of each u with r, from which the other entries follow.
    ``explained`` is what the later values take from each readout's variance.
    """
    size, now = len(design), 0
    pair, cross, row = np.empty((2, size, size)), np.empty(size), np.empty(size)
    for i in range(size):
        for j in range(size):
            pair[0, i, j] = n[i, j]
    for t in range(len(precisions) - 1, -1, -1):
        information = precisions[t]
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += pair[now, i, j] * gains[t, j]
            cross[i] = total
            information += gains[t, i] * total
        diagonal[t] = information
        for i in range(size):
            links[t, i] = design[i] * information - cross[i]
            cross[i] -= information / 2 * design[i]
        for c in range(shared.shape[1]):
            total = seen = across = 0.0
            for i in range(size):
                seen += shared[t, c, i] * design[i]
                across += shared[t, c, i] * cross[i]
                for j in range(size):
                    total += shared[t, c, i] * pair[now, i, j] * shared[t, c, j]
            explained[t, c] = total - 2 * seen * across
        _step(transposed, pair, now, design, cross, n, 0.0, row)
        now = 1 - now
        if t % _CHECK == 0:
            _symmetrise(pair, now)
    for i in range(size):
        for j in range(size):
            n[i, j] = pair[now, i, j]
