"""Say why stamps follow no steady clock, and where."""

import numpy as np

from rgmwm._typing import Array
from rgmwm.clocks.grid import IrregularError

# The parts of a record whose rates are compared, and the spans measured in each.
_PARTS, _SPANS = 16, 8
# A change of rate is so many times the usual difference between parts, and this share.
_STANDS_OUT, _LEAST_CHANGE = 8, 5e-3
# The variance per row of a span of random events is one squared step. Losing half of
# a clock's rows at random gives half of that.
_RANDOM = 0.5
# The rows on either side of a backward jump that show whether it lasts.
_AROUND = 64
# The share of stamps that go back, near and far, in rows that were shuffled.
_OFTEN = 0.25


class RateChangeError(IrregularError):
    """Part of the record keeps another rate, which wider blocks would only blur."""


class PatternError(IrregularError):
    """The step is that of the rounding, or of the rows within a burst."""


def fall(row: int) -> IrregularError:
    return IrregularError(
        f"The stamps fall behind the rows for good near row {row:,}: the clock was set "
        "back, the rate rose, or rows are repeated."
    )


def stray(row: int) -> IrregularError:
    return IrregularError(
        f"A stamp near row {row:,} is further from its neighbours than the record is "
        "long: it is wrong, or the clock was reset."
    )


def unclear(row: int) -> IrregularError:
    return IrregularError(
        f"Lost rows cannot be told from delays: from row {row:,} on, the stamps often "
        "shift for good by other amounts than lost rows would explain."
    )


def unsteady(row: int) -> IrregularError:
    return RateChangeError(
        f"The rate changes near row {row:,}, by more than a clock drifts, or rows "
        "are lost there too often to be counted."
    )


def patterned(row: int) -> IrregularError:
    return PatternError(
        f"Lost rows cannot be told from delays: from row {row:,} on the gaps come as "
        "batches or rounding make them, but the rows between them keep no steady rate."
    )


def _disorder(times: Array) -> IrregularError | None:
    lag = 1 + len(times) // _PARTS
    backward = times[lag:] < times[:-lag]
    if not len(backward) or min(backward.mean(), np.mean(np.diff(times) < 0)) < _OFTEN:
        return None
    return IrregularError(
        "The rows are not in order of time: the stamps often go far back, first from "
        f"row {np.argmax(backward):,}."
    )


def _reset(times: Array) -> IrregularError | None:
    row = int(np.argmin(np.diff(times))) + 1
    before, after = times[max(0, row - _AROUND) : row], times[row : row + _AROUND]
    if np.median(after) >= np.median(before):
        return None
    return IrregularError(
        f"The stamps jump back at row {row:,} and go on from there: the clock was "
        "reset, or two records were joined."
    )


def _rate_change(times: Array) -> IrregularError | None:
    lag = (len(times) - 1) // (_PARTS * _SPANS)
    if lag == 0:
        return None
    edges = np.linspace(0, len(times) - 1, _PARTS * _SPANS + 1).astype(int)
    spans = np.diff(times[edges]) / np.diff(edges)
    steps = np.median(spans.reshape(_PARTS, _SPANS), axis=1)
    changes = np.abs(np.diff(steps))
    part = int(np.argmax(changes))
    least = max(_STANDS_OUT * np.median(changes), _LEAST_CHANGE * steps[part])
    if changes[part] <= least or steps.min() <= 0:
        return None
    before, after = steps[max(0, part - 1)], steps[min(part + 2, _PARTS - 1)]
    if abs(after - before) < changes[part]:
        before, after = steps[part], steps[part + 1]
    return IrregularError(
        f"The rate changes near row {edges[(part + 1) * _SPANS]:,}, to "
        f"{before / after:.3g} times what it was."
    )


def _unresolved(times: Array) -> IrregularError:
    lag = max(1, int(len(times) ** 0.5))
    spans = np.diff(times[::lag])
    usual = np.median(spans)
    if usual <= 0:
        return IrregularError(
            "The stamps are too coarse to show a rate: from row 0 on, most of them "
            f"stay the same for over {lag:,} rows."
        )
    deviation = 1.4826 * np.median(np.abs(spans - usual))
    if lag * (deviation / usual) ** 2 > _RANDOM:
        return IrregularError(
            "The stamps keep no steady rate from row 0 on: they come at random, as "
            "the times of events do, or as they would if rows were often lost in runs."
        )
    row = lag * int(np.argmax(np.abs(spans - usual) >= deviation))
    return IrregularError(
        f"Lost rows cannot be told from delays, as near row {row:,}: the stamps are "
        "too noisy for so short a record, or for so many lost rows."
    )


def diagnose(times: Array, found: IrregularError | None) -> IrregularError:
    """Return the plainest fault of refused stamps; ``found`` is that of a reading."""
    plain = _disorder(times) or _reset(times) or _rate_change(times)
    return plain or found or _unresolved(times)
