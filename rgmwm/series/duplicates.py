"""Tell rows that share a stamp by mistake from those of a batch or a coarse clock."""

import numpy as np

from rgmwm._typing import Array

# Values that agree more often than this chance allows are copies.
_CHANCE = 1e-3
# So many rows to every stamp are as likely the axes of a sensor as a batch.
_AXES = 3
# Neighbours from different series differ by this many times more, in mean square, than
# neighbours within one.
_APART = 2
# Equal stamps that are rarer than this come from neither batches nor rounding.
_RARE = 0.01


def _are_copies(tied: Array, values: Array) -> bool:
    same = values[1:] == values[:-1]
    # A coarse sensor repeats its values anyway.
    chance = same[~tied].mean() ** np.count_nonzero(tied)
    return bool(same[tied].all() and chance < _CHANCE)


def _are_interleaved(values: Array, count: int) -> bool:
    near, far = (np.square(values[lag:] - values[:-lag]) for lag in (1, count))
    return bool(np.nansum(near) > _APART * np.nansum(far))


def are_mistakes(ticks: Array, values: Array, expected: bool) -> bool:
    """Whether equal stamps are repeated rows, or the rows of several series.

    If equal stamps are ``expected``, only the values can show that.
    """
    order = np.argsort(ticks, kind="stable")
    gaps, values = np.diff(ticks[order]), np.asarray(values[order], dtype=float)
    tied = gaps == 0
    if _are_copies(tied, values):
        return True
    counts = np.diff(np.flatnonzero(~tied), prepend=-1, append=len(gaps))
    if np.ptp(counts) == 0:
        count = int(counts[0])
        return _are_interleaved(values, count) or (count <= _AXES and not expected)
    # A stamp that is late enough to equal the next leaves a hole where it belongs.
    return bool(not expected and tied.mean() < _RARE and np.ptp(gaps[~tied]) == 0)
