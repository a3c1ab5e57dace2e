"""Search a window for the patterns that a process does not explain, largest first.

With K the precision matrix, v'Ky / sqrt(v'Kv) is the z-score of any pattern v, and one
pass of the smoother gives both for all of them. The best pattern is projected out and
all are scored again, so that one event does not condemn its neighbours.

``products[k, a]`` is v'Ky for the shift at a that has the k-th of the `RATES`. The
first lasts, so that of a run is a difference of two. ``table[a, n]`` is v'Kv for the
run of n values from a, and ``table[a, -k]`` for that shift.

References
----------
de Jong, P. and Penzer, J. (1998). Diagnosing shocks in time series. Journal of the
American Statistical Association, 93(442), 796-806.
"""

from collections.abc import Sequence

import numpy as np

from rgmwm._compiled import compiled, inlined, internal
from rgmwm._typing import Array
from rgmwm.solver.recursions import Sparse, filter_means
from rgmwm.solver.windows import MARGIN

# The families of patterns. A shock is an innovation outlier, a step a level shift, and
# a decay a temporary change. A pair is of two values, or of two equal runs, displaced
# opposite ways: one outlier of the integral, or of a Haar level. `RUN + k` holds the
# runs of about 2**(k + 1) values.
SHOCK, STEP, DECAY, SINGLE, PAIR, RUN = range(6)
# The share of a shift that is left a step later: a step's, the usual decay's, and
# others, such that one of them has 95 % of the information of any from 0.35 to 0.9.
RATES = (1.0, 0.7, 0.5, 0.85)
PAIR_WIDTHS = (1, 2, 4)
# For so many values after it, an event's type is in doubt. To call it a shock then
# would extrapolate it on next to no evidence. The last value can only be an outlier.
RECENT = 12
# What is left of a pattern's information, as a share, once it has been projected out.
SPENT = 1e-7
# A shock must have this share of it to itself. Beside a unit root the first one has
# far less, and would be a trend in disguise.
_OWN = 0.01
# Of patterns that are the same but for rounding, the first that is tried wins.
_TIE = 1e-9
# Where outliers are common, some are neighbours. What fades must then beat those among
# so many of its first values.
_PIECES = 4

# ``rate`` is a place in `RATES`, and the last two are squared scores as those.
EVENT = np.dtype(
    [(name, np.int64) for name in ("row", "family", "start", "stop", "rate")]
    + [(name, np.float64) for name in ("score", "size", "shock", "single")]
)
WIDTH = MARGIN + len(RATES)


@compiled
def accumulate(u: Array, products: Array) -> None:
    """Fill in the ``products``, given K times the values."""
    for k in range(len(RATES)):
        total, rate = 0.0, RATES[k]
        products[k, len(u)] = 0.0
        for a in range(len(u) - 1, -1, -1):
            total = products[k, a] = u[a] + rate * total


@compiled
def information(
    transition: Sparse, design: Array, gains: Array, diagonal: Array, links: Array
) -> Array:
    """Return the table, from the outputs of `recursions.smooth_variances`."""
    (rows, columns, values, _), (count, size) = transition, gains.shape
    table, across = np.zeros((count + 1, WIDTH)), np.empty(WIDTH)
    # For each pattern that starts at the next value, its covariance with r.
    sums, later = np.zeros((size, WIDTH)), np.empty((size, WIDTH))
    for t in range(count - 1, -1, -1):
        later.fill(0.0)
        across.fill(0.0)
        for entry in range(len(values)):
            row, column, value = rows[entry], columns[entry], values[entry]
            for n in range(WIDTH):
                later[column, n] += value * sums[row, n]
        for i in range(size):
            for n in range(WIDTH):
                across[n] += gains[t, i] * later[i, n]
        # A shift goes on as a smaller one, and a run as one that is shorter.
        for k in range(len(RATES)):
            n, rate = -k % WIDTH, RATES[k]
            table[t, n] = diagonal[t] + rate * (rate * table[t + 1, n] - 2 * across[n])
            for i in range(size):
                sums[i, n] = links[t, i] + rate * (later[i, n] - design[i] * across[n])
        table[t, 1] = diagonal[t]
        for n in range(1, MARGIN):
            table[t, n + 1] = diagonal[t] + table[t + 1, n] - 2 * across[n]
        for i in range(size):
            sums[i, 1] = links[t, i]
            for n in range(1, MARGIN):
                sums[i, n + 1] = links[t, i] + later[i, n] - design[i] * across[n]
    return table


@internal
def _square(product: float, left: float, whole: float, floor: float) -> float:
    return product * product / left if left > SPENT * abs(whole) + floor else 0.0


@inlined
def _of_pair(table: Array, start: int, width: int) -> float:
    """Return a pair's information, by the parallelogram law."""
    halves = table[start, width] + table[start + width, width]
    return 2 * halves - table[start, 2 * width]


@internal
def _best(
    shifts: Array,
    table: Array,
    whole: Array,
    floor: float,
    shocks: Array,
    end: int,
    limits: Array,
    by_rate: Array,
    by_length: Array,
    are_common: bool,
) -> tuple[int, int, int, int]:
    """Return the family, ends and rate of what passes its limit most, or else -1s.

    A long pattern must beat the single values and the ``shocks`` at its edges.
    Otherwise it would link unrelated outliers, and condemn all between them.
    """
    products, best, found = shifts[0], 0.0, (-1, -1, -1, -1)
    count, longest = len(products) - 1, len(by_length) - 1
    edges, pieces = np.zeros(count + 1), np.zeros(count + _PIECES)
    for a in range(count):
        square = _square(products[a] - products[a + 1], table[a, 1], whole[a, 1], floor)
        edges[a], edges[a + 1] = max(edges[a], square), square
        if square * (1 - _TIE) - limits[SINGLE] > best:
            best, found = square - limits[SINGLE], (SINGLE, a, a + 1, 0)
        for before in range(_PIECES if are_common and square > limits[SINGLE] else 0):
            pieces[a - before] += square - limits[SINGLE]
    for a in range(min(count, end - RECENT)):
        if shocks[a] * (1 - _TIE) - limits[SHOCK] > max(best, pieces[a]):
            best, found = shocks[a] - limits[SHOCK], (SHOCK, a, a + 1, 0)
    for k in range(len(RATES)):
        # A step after the first value is an outlier there.
        for a in range(2 * (k == 0), min(count, end - 1)):
            square = _square(shifts[k, a], table[a, -k], whole[a, -k], floor)
            if square * (1 - _TIE) - by_rate[k] > max(best, pieces[a] * (k > 0)):
                best, found = square - by_rate[k], (DECAY if k else STEP, a, a + 1, k)
    for width in PAIR_WIDTHS:
        for a in range(count + 1 - 2 * width if 2 * width <= longest else 0):
            b, c = a + width, a + 2 * width
            product = products[a] - 2 * products[b] + products[c]
            left, full = _of_pair(table, a, width), _of_pair(whole, a, width)
            square = _square(product, left, full, floor)
            rival = max(edges[a] + edges[b] + edges[c], shocks[a], shocks[b], shocks[c])
            if square * (1 - _TIE) - limits[PAIR] > best and (
                width == 1 or square > rival
            ):
                best, found = square - limits[PAIR], (PAIR, a, c, 0)
    bars = np.empty(longest + 1)
    for n in range(longest + 1):
        bars[n] = limits[by_length[n]]
    for a in range(count):
        # A count runs on vector instructions, and spares most starts the search.
        ends, own, bar = products[a + 2 :], table[a, 2:], bars[2:]
        hits, first = 0, products[a]
        for n in range(min(longest, count - a) - 1):
            hits += (first - ends[n]) * (first - ends[n]) > (bar[n] + best) * own[n]
        for n in range(2, min(longest, count - a) + 1 if hits else 0):
            product = first - products[a + n]
            if product * product * (1 - _TIE) > (bars[n] + best) * table[a, n]:
                square = _square(product, table[a, n], whole[a, n], floor)
                if square > max(edges[a] + edges[a + n], shocks[a], shocks[a + n]):
                    best, found = square - bars[n], (by_length[n], a, a + n, 0)
    return found


@compiled
def search(
    transition: Sparse,
    design: Array,
    gains: Array,
    roots: Array,
    whole: Array,
    floor: float,
    given: Array,
    end: int,
    limits: Array,
    by_rate: Array,
    by_length: Array,
    are_common: bool,
    errors: Array,
    products: Array,
    table: Array,
    left: Array,
    events: Array,
) -> int:
    """Project patterns out until none passes its limit, and return how many did.

    The ``given`` patterns (rows) go first, and the series ends at ``end``. ``errors``
    are standardised, by the ``roots`` of the precisions, and ``left`` is the share of
    each that is not spent. They, ``products`` and ``table`` are updated.
    """
    (count, size), order = gains.shape, len(given)
    back = (transition[1], transition[0], transition[2], transition[3])
    loads = design.reshape(1, size)
    # For literal flags, the filter would be compiled twice.
    forwards, backwards = count < 0, count >= 0
    no_readouts, no_parts = np.empty((1, 0, size)), np.empty((1, count, 0))
    basis, new = np.zeros((order + len(events), count)), np.empty((1, count))
    shocks, sums = np.zeros(count + 1), np.empty(products.shape)
    for depth in range(len(basis)):
        for a in range(count):
            shocks[a] = _square(errors[a], left[a], 0.0, _OWN)
        family, start, stop, rate = STEP, 0, 1, 0
        if depth >= order:
            family, start, stop, rate = _best(
                products,
                table,
                whole,
                floor,
                shocks,
                end,
                limits,
                by_rate,
                by_length,
                are_common,
            )
        if family < 0:
            return depth - order

        first = products[0, start] - products[0, start + 1]
        single = _square(first, table[start, 1], whole[start, 1], floor)

        # 1. Whiten the pattern, and make it orthonormal to those before.
        height = 1.0
        for a in range(count):
            new[0, a] = given[depth, a] if depth < order else height * (a >= start)
            if family == PAIR and 2 * (a + 1) == start + stop:
                height = -1.0
            elif a >= stop - 1:
                height *= RATES[rate] * (family in (STEP, DECAY) and height > SPENT**2)
        if family != SHOCK:
            state = np.zeros((1, size))
            filter_means(
                transition, loads, gains, new, state, forwards, no_readouts, no_parts
            )
        for a in range(count):
            new[0, a] *= roots[a]
        for earlier in range(depth):
            overlap = 0.0
            for a in range(count):
                overlap += basis[earlier, a] * new[0, a]
            for a in range(count):
                new[0, a] -= overlap * basis[earlier, a]
        length = score = 0.0
        for a in range(count):
            length += new[0, a] * new[0, a]
            score += new[0, a] * errors[a]
        if depth < order and length < SPENT * floor:
            # The process has absorbed it.
            continue
        if not length > 0:
            return depth - order
        length = np.sqrt(length)
        score /= length

        # 2. Take it out of the errors, and out of every other pattern.
        for a in range(count):
            unit = basis[depth, a] = new[0, a] / length
            errors[a] -= score * unit
            left[a] -= unit * unit
            new[0, a] = unit * roots[a]
        state = np.zeros((1, size))
        filter_means(back, gains, loads, new, state, backwards, no_readouts, no_parts)
        accumulate(new[0], sums)
        for k in range(len(RATES)):
            for a in range(count):
                products[k, a] -= score * sums[k, a]
                table[a, -k] -= sums[k, a] * sums[k, a]
        for a in range(count):
            ends, own, first = sums[0, a + 1 :], table[a, 1:], sums[0, a]
            for n in range(min(MARGIN, count - a)):
                own[n] -= (first - ends[n]) * (first - ends[n])

        if depth >= order:
            event, rival = events[depth - order], 0.0
            for a in range(start, stop + (family >= SINGLE)):
                rival = max(rival, shocks[a])
            event["family"], event["rate"] = family, rate
            event["start"], event["stop"] = start, stop
            event["score"], event["size"] = score, score / length
            event["shock"], event["single"] = rival, single
    return len(events)


def joined(parts: Sequence[Array]) -> Array:
    """Return records, such as `EVENT`s, end to end. NumPy would compare all fields."""
    return np.concatenate([part.view(np.int64) for part in parts]).view(parts[0].dtype)
