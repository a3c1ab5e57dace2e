"""One quick pass over a long series, for where to search and how rough it is."""

import numpy as np

from rgmwm._compiled import compiled
from rgmwm._typing import Array
from rgmwm.outliers.search import PAIR_WIDTHS
from rgmwm.solver.windows import MARGIN

SIDE = MARGIN // 2


@compiled
def sift(
    errors: Array,
    u: Array,
    first: int,
    shock: float,
    step: float,
    runs: Array,
    pairs: Array,
    marks: Array,
) -> None:
    """Mark the equal parts of a stretch, from ``first`` on, where a pattern may count.

    ``u`` is K times the values. A ``shock`` counts from that standardised error, and
    the others from these products: runs by length and pairs by width. A step is seen
    as a pair of `SIDE` values around it, and a decay is always near a shock or a run.
    """
    sums, length = np.zeros(len(u) + 1), (len(u) - 2 * first) // len(marks)
    for a in range(len(u) - 1, -1, -1):
        sums[a] = sums[a + 1] + u[a]
    for part in range(len(marks)):
        start, count = first + part * length, 0
        own, shocks = sums[start:], errors[start:]
        earlier, later = sums[start - SIDE :], sums[start + SIDE :]
        for a in range(length):
            count += abs(shocks[a]) > shock
            count += abs(earlier[a] - 2 * own[a] + later[a]) > step
        for n in range(1, len(runs)):
            later, reach = own[n:], runs[n]
            for a in range(length):
                count += not abs(later[a] - own[a]) <= reach
        for index, width in enumerate(PAIR_WIDTHS):
            middle, later, reach = own[width:], own[2 * width :], pairs[index]
            for a in range(length):
                count += abs(own[a] - 2 * middle[a] + later[a]) > reach
        marks[part] |= count > 0


@compiled
def roughness(errors: Array, gaps: Array, skipped: int, length: int) -> Array:
    """Return the sums and counts (rows) of the errors' absolute changes, by cell.

    A shift that no one has found yet leaves those as they are. The first cell lacks
    ``skipped`` of its ``length`` values.
    """
    found = np.zeros((2, (len(errors) + skipped + length - 1) // length))
    for cell in range(found.shape[1]):
        start, stop = max(cell * length - skipped, 1), (cell + 1) * length - skipped
        own, before = errors[start:stop], errors[start - 1 :]
        lost, lost_before, total, count = gaps[start:], gaps[start - 1 :], 0.0, 0.0
        for a in range(len(own)):
            is_seen = not (lost[a] | lost_before[a])
            total += abs(own[a] - before[a]) * is_seen
            count += is_seen
        found[0, cell], found[1, cell] = total, count
    return found
