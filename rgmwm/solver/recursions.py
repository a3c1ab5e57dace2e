"""The Kalman filter's recursions, compiled, in Durbin and Koopman's notation.

The gain k = P Z' / F is the filter's, before T. A precision is 1 / F, and zero for a
gap or a diffuse step. The variances depend on the gaps and not on the values, so they
have recursions of their own, which all the series with those gaps share. Arrays are
C-contiguous, and results are written in place.
"""

import numpy as np

from rgmwm._compiled import ZERO, compiled, inlined, internal
from rgmwm._typing import Array

# The rows, columns and values of a matrix's entries that are not zero, diagonal by
# diagonal, and where each run of neighbours among them starts, and the last one ends.
Sparse = tuple[Array, Array, Array, Array]
Four = tuple[float, ...]

# So many steps of each of many series are laid side by side at a time.
_TILE = 64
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


@internal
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
            for step in range(runs[run + 1] - first):
                n = np.uint64(step)  # uncompiled, NumPy 1 would add them as floats
                pair[later, i, at + n] += values[first + n] * row[source + n]


@internal
def _symmetrise(pair: Array, now: int) -> None:
    """The filter damps errors of rounding only if they are symmetric."""
    for i in range(pair.shape[1]):
        for j in range(i):
            pair[now, j, i] = pair[now, i, j] = (pair[now, i, j] + pair[now, j, i]) / 2


@compiled
def filter_variances(
    transition: Sparse,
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
    has long stayed unknown, or as `filter_four_variances` can go on.

    The diffuse covariance is ``unknown.T @ unknown``, and a value that it bears on has
    an infinite variance. ``shared`` gets P times each row of ``readouts``.
    """
    rows, columns, values, _ = transition
    size, count, now, is_steady = len(design), len(unknown), ZERO, False
    cross = np.empty(size)
    gain = np.empty(size)
    row = np.empty(size)
    loadings = np.empty(count)
    variance = precision = 0.0
    for t in range(first, len(missing)):
        if t - first == _TIDY if count else size == 4 and len(readouts) == 0:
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
            if design[j] != 0:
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


@inlined
def _alive(value: float) -> float:
    return 0.0 if abs(value) < _TINY else value


@inlined
def _row(rows: Array, t: int) -> Four:
    at = np.uint64(t * (len(rows) > 1))
    return rows[at, 0], rows[at, 1], rows[at, 2], rows[at, 3]


@inlined
def _rows(matrix: Array) -> tuple[Four, ...]:
    i = ZERO
    return (
        _row(matrix, i),
        _row(matrix, i + 1),
        _row(matrix, i + 2),
        _row(matrix, i + 3),
    )


@inlined
def _dot(x: Four, y: Four) -> float:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2] + x[3] * y[3]


@inlined
def _plus(x: Four, factor: float, y: Four) -> Four:
    return (
        x[0] + factor * y[0],
        x[1] + factor * y[1],
        x[2] + factor * y[2],
        x[3] + factor * y[3],
    )


@inlined
def _times(a: Four, b: Four, c: Four, d: Four, x: Four) -> Four:
    return _dot(a, x), _dot(b, x), _dot(c, x), _dot(d, x)


@compiled
def filter_four_variances(
    matrix: Array,
    design: Array,
    state_cov: Array,
    obs_var: float,
    missing: Array,
    cov: Array,
    gains: Array,
    variances: Array,
    precisions: Array,
    first: int,
) -> bool:
    """Go on with `filter_variances` for four known states, with ``cov`` in registers.

    Returns whether it is steady.
    """
    a, b, c, d = _rows(matrix)
    (p, q, r, s), shocks = _rows(cov), _rows(state_cov)
    z: Four = design[0], design[1], design[2], design[3]
    gain, variance, precision, is_steady = z, 0.0, 0.0, False
    for t in range(first, len(missing)):
        if missing[t] or not is_steady:
            cross = _times(p, q, r, s, z)
            variance = obs_var + _dot(z, cross)
            precision = 1 / variance if variance > 0 and not missing[t] else 0.0
            gain, old = _plus((0.0, 0.0, 0.0, 0.0), precision, cross), (p, q, r, s)
            p, q = _plus(p, -gain[0], cross), _plus(q, -gain[1], cross)
            r, s = _plus(r, -gain[2], cross), _plus(s, -gain[3], cross)
            pa, pb = _times(p, q, r, s, a), _times(p, q, r, s, b)
            pc, pd = _times(p, q, r, s, c), _times(p, q, r, s, d)
            p = _plus(shocks[0], 1.0, _times(a, b, c, d, pa))
            q = _plus(shocks[1], 1.0, _times(a, b, c, d, pb))
            r = _plus(shocks[2], 1.0, _times(a, b, c, d, pc))
            s = _plus(shocks[3], 1.0, _times(a, b, c, d, pd))
            q, r, s = (
                (p[1], q[1], q[2], q[3]),
                (p[2], q[2], r[2], r[3]),
                (p[3], q[3], r[3], s[3]),
            )
            is_steady = precision > 0 and t % _CHECK == _CHECK - 1
            if is_steady:
                new = p, q, r, s
                for entry in range(16):
                    i, j = entry // 4, entry % 4
                    unit = np.sqrt(abs(new[i][i] * new[j][j])) + _SETTLED * variance
                    is_steady &= abs(new[i][j] - old[i][j]) <= _SETTLED * unit
        gains[t, 0], gains[t, 1], gains[t, 2], gains[t, 3] = gain
        variances[t], precisions[t] = variance, precision
    for j in range(4):
        cov[0, j], cov[1, j], cov[2, j], cov[3, j] = p[j], q[j], r[j], s[j]
    return is_steady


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
    a, b, c, d = _rows(matrix)
    count = series.shape[1]
    for k in range(len(series)):
        x = _row(states, k)
        for step in range(count):
            t = count - 1 - step if is_backward else step
            error = series[k, t] = series[k, t] - _dot(_row(loads, t), x)
            x = _times(a, b, c, d, _plus(x, error, _row(gains, t)))
            if step % _FLUSH == 0:
                x = _alive(x[0]), _alive(x[1]), _alive(x[2]), _alive(x[3])
        states[k, 0], states[k, 1], states[k, 2], states[k, 3] = x


@compiled
def filter_abreast(
    matrix: Array,
    loads: Array,
    gains: Array,
    series: Array,
    states: Array,
    is_backward: bool,
) -> None:
    """Do the same for many series at once on vector instructions, tile by tile."""
    a, b, c, d = _rows(matrix)
    (width, count), across = series.shape, states.T.copy()
    tile, (p, q, r, s) = np.empty((_TILE, width)), across
    for done in range(0, count, _TILE):
        steps = min(_TILE, count - done)
        first = count - done - steps if is_backward else done
        for k in range(width):
            own = series[k, first : first + steps]
            for step in range(steps):
                tile[step, k] = own[step]
            p[k], q[k], r[k], s[k] = (
                _alive(p[k]),
                _alive(q[k]),
                _alive(r[k]),
                _alive(s[k]),
            )
        for step in range(steps):
            t = steps - 1 - step if is_backward else step
            load, gain, row = _row(loads, first + t), _row(gains, first + t), tile[t]
            for k in range(width):
                x = p[k], q[k], r[k], s[k]
                error = row[k] = row[k] - _dot(load, x)
                p[k], q[k], r[k], s[k] = _times(a, b, c, d, _plus(x, error, gain))
        for k in range(width):
            own = series[k, first : first + steps]
            for step in range(steps):
                own[step] = tile[step, k]
    for k in range(width):
        states[k, 0], states[k, 1], states[k, 2], states[k, 3] = p[k], q[k], r[k], s[k]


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
    size, now = len(design), ZERO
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
