"""Search a window for the patterns that a process does not explain, largest first.

With K the precision matrix, v'Ky / sqrt(v'Kv) is the z-score of any pattern v, and one
pass of the smoother gives both for all of them. The best pattern is projected out and
all are scored again, so that one outlier does not condemn its neighbours. Shocks and
small steps compete too, but they are the process.

``products[a]`` is v'Ky for a lasting step at a, so that of a run is a difference of
two. ``table[a, n]`` is v'Kv for the run of n values from a, and at n = 0 for the step.

References
----------
de Jong, P. and Penzer, J. (1998). Diagnosing shocks in time series. Journal of the
American Statistical Association, 93(442), 796-806.
"""

import numpy as np

from rgmwm._compiled import compiled, inlined
from rgmwm._typing import Array
from rgmwm.solver.recursions import Sparse, filter_means
from rgmwm.solver.windows import MARGIN

# The families of patterns. A pair is of two values, or of two equal runs, displaced
# opposite ways: one outlier of the integral, or of a Haar level. `RUN + k` holds the
# runs of about 2**(k + 1) values.
SHOCK, STEP, SINGLE, PAIR, RUN = range(5)
PAIR_WIDTHS = (1, 2, 4)
# What is left of a pattern's information, as a share, once it has been projected out.
SPENT = 1e-7
# Of patterns that are the same but for rounding, the first that is tried wins.
_TIE = 1e-9

# ``additive`` is the squared score as displaced values, less that as a shock.
EVENT = np.dtype(
    [(name, np.int64) for name in ("row", "family", "start", "stop")]
    + [(name, np.float64) for name in ("score", "size", "additive")]
)


@compiled
def information(
    transition: Sparse, design: Array, gains: Array, diagonal: Array, links: Array
) -> Array:
    """Return the table, from the outputs of `recursions.smooth_variances`."""
    (rows, columns, values, _), (count, size) = transition, gains.shape
    table, across = np.zeros((count + 1, MARGIN + 1)), np.empty(MARGIN + 1)
    # For each pattern that starts at the next value, its covariance with r.
    sums, later = np.zeros((size, MARGIN + 1)), np.empty((size, MARGIN + 1))
    for t in range(count - 1, -1, -1):
        later.fill(0.0)
        across.fill(0.0)
        for entry in range(len(values)):
            row, column, value = rows[entry], columns[entry], values[entry]
            for n in range(MARGIN + 1):
                later[column, n] += value * sums[row, n]
        for i in range(size):
            for n in range(MARGIN + 1):
                across[n] += gains[t, i] * later[i, n]
        # A step goes on as a step, and a run as one that is shorter.
        table[t, 0] = diagonal[t] + table[t + 1, 0] - 2 * across[0]
        table[t, 1] = diagonal[t]
        for n in range(1, MARGIN):
            table[t, n + 1] = diagonal[t] + table[t + 1, n] - 2 * across[n]
        for i in range(size):
            sums[i, 0] = links[t, i] + later[i, 0] - design[i] * across[0]
            sums[i, 1] = links[t, i]
            for n in range(1, MARGIN):
                sums[i, n + 1] = links[t, i] + later[i, n] - design[i] * across[n]
    return table


@inlined
def _square(product: float, left: float, whole: float, floor: float) -> float:
    return product * product / left if left > SPENT * abs(whole) + floor else 0.0


@inlined
def _of_pair(table: Array, start: int, width: int) -> float:
    """Return a pair's information, by the parallelogram law."""
    halves = table[start, width] + table[start + width, width]
    return 2 * halves - table[start, 2 * width]


@compiled
def _best(
    products: Array,
    table: Array,
    whole: Array,
    floor: float,
    shocks: Array,
    singles: Array,
    limits: Array,
    gross: float,
    by_length: Array,
) -> tuple[float, int, int, int]:
    """Return by how much the best pattern passes its limit, its family and its ends.

    A long pattern must beat the single values and the ``shocks`` at its edges.
    Otherwise it would link unrelated outliers, and condemn all between them.
    """
    count, best, found = len(products) - 1, 0.0, (SHOCK, 0, 0)
    edges, longest = np.zeros(count + 1), len(by_length) - 1
    for a in range(count):
        singles[a] = _square(
            products[a] - products[a + 1], table[a, 1], whole[a, 1], floor
        )
        edges[a], edges[a + 1] = max(edges[a], singles[a]), singles[a]
    for family in (SHOCK, STEP, SINGLE):
        for a in range(count):
            # A gross shock is no part of the process.
            square = (
                singles[a] if family == SINGLE else shocks[a] * (shocks[a] <= gross)
            )
            if family == STEP:
                square = _square(products[a], table[a, 0], whole[a, 0], floor)
            if square * (1 - _TIE) - limits[family] > best:
                best, found = square - limits[family], (family, a, a + 1)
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
                best, found = square - limits[PAIR], (PAIR, a, c)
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
                    best, found = square - bars[n], (by_length[n], a, a + n)
    return best, found[0], found[1], found[2]


@compiled
def search(
    transition: Sparse,
    design: Array,
    gains: Array,
    roots: Array,
    whole: Array,
    floor: float,
    limits: Array,
    gross: float,
    by_length: Array,
    errors: Array,
    products: Array,
    table: Array,
    left: Array,
    events: Array,
) -> int:
    """Project patterns out until none passes its limit, and return how many did.

    ``errors`` are standardised, by the ``roots`` of the precisions, and ``left`` is
    the share of each that is not spent. They, ``products`` and ``table`` are updated.
    """
    count, size = gains.shape
    back = (transition[1], transition[0], transition[2], transition[3])
    loads = design.reshape(1, size)
    no_readouts, no_parts = np.empty((1, 0, size)), np.empty((1, count, 0))
    basis, new = np.empty((len(events), count)), np.empty((1, count))
    shocks, singles, sums = np.zeros(count + 1), np.zeros(count), np.zeros(count + 1)
    for depth in range(len(events)):
        for a in range(count):
            shocks[a] = _square(errors[a], left[a], 1.0, 0.0)
        gain, family, start, stop = _best(
            products, table, whole, floor, shocks, singles, limits, gross, by_length
        )
        if not gain > 0:
            return depth

        # 1. Whiten the pattern, and make it orthonormal to those before.
        for a in range(count):
            new[0, a] = start <= a and (a < stop or family == STEP)
            new[0, a] *= -1.0 if family == PAIR and 2 * a >= start + stop else 1.0
        if family != SHOCK:
            state = np.zeros((1, size))
            filter_means(
                transition, loads, gains, new, state, False, no_readouts, no_parts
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
        if not length > 0:
            return depth
        length = np.sqrt(length)
        score /= length

        # 2. Take it out of the errors, and out of every other pattern.
        for a in range(count):
            unit = basis[depth, a] = new[0, a] / length
            errors[a] -= score * unit
            left[a] -= unit * unit
            new[0, a] = unit * roots[a]
        state = np.zeros((1, size))
        filter_means(back, gains, loads, new, state, True, no_readouts, no_parts)
        for a in range(count - 1, -1, -1):
            sums[a] = sums[a + 1] + new[0, a]
            products[a] -= score * sums[a]
            table[a, 0] -= sums[a] * sums[a]
        for a in range(count):
            ends, own, first = sums[a + 1 :], table[a, 1:], sums[a]
            for n in range(min(MARGIN, count - a)):
                own[n] -= (first - ends[n]) * (first - ends[n])

        # By its gain, a longer pattern pays for the further choices that it had.
        additive = max(singles[max(start - 1, 0)], singles[start]) - shocks[start]
        if family != SHOCK:
            rival = 0.0
            for a in range(start, stop + 1):
                rival = max(rival, shocks[a])
            additive = gain + limits[SINGLE] - rival
        event = events[depth]
        event["family"], event["start"], event["stop"] = family, start, stop
        event["score"] = score
        event["size"] = score / length
        event["additive"] = additive
    return len(events)


@compiled
def sift(u: Array, first: int, runs: Array, pairs: Array, marks: Array) -> None:
    """Mark the equal parts of a stretch, from ``first`` on, where a pattern may count.

    ``u`` is K times the values. ``runs`` has the product from which each length does,
    and ``pairs`` each width.
    """
    sums, length = np.zeros(len(u) + 1), (len(u) - 2 * first) // len(marks)
    for a in range(len(u)):
        sums[a + 1] = sums[a] + u[a]
    for part in range(len(marks)):
        own, count = sums[first + part * length :], 0
        for n in range(1, len(runs)):
            later, reach = own[n:], runs[n]
            for a in range(length):
                count += not abs(later[a] - own[a]) <= reach
        for index, width in enumerate(PAIR_WIDTHS):
            middle, later, reach = own[width:], own[2 * width :], pairs[index]
            for a in range(length):
                count += abs(own[a] - 2 * middle[a] + later[a]) > reach
        marks[part] |= count > 0
