"""Recover a steady clock, and the rows really lost, from a log's noisy stamps."""

from dataclasses import dataclass

import numpy as np

from rgmwm._typing import Array
from rgmwm.series import stamp_faults as faults
from rgmwm.series.envelope import LEAST_DUTY, STEP_ERROR, View, steady_views, wholeness
from rgmwm.series.losses import follow_clock, is_regular
from rgmwm.series.placing import measure_jitter, place_rows
from rgmwm.series.spacing import IrregularError, mostly_gaps

# Gaps that are more rows apart than this are real, even if they come like clockwork.
# Single ones then change the rate by too little to matter.
_LONGEST_BURST = 512
# The share of the gaps that are not outages of their own.
_USUAL_GAPS = 0.9
# Fewer gaps than this make no pattern.
_FEW_GAPS = 3
# The wholeness of gaps that a jitter of 0.1 steps leaves.
_WHOLE_GAPS = 0.67
# Views that agree on the step mostly fail alike, so only so many are tried.
_TRIES = 6
# Steps within this share of each other may be means over the same change of rate.
_SAME_CLOCK = 0.05


@dataclass(frozen=True, eq=False)
class Stamps:
    """The steady clock behind a log's stamps.

    Attributes
    ----------
    step : float
        Ticks per sample.
    positions : ndarray of int64 or None
        Each row's place on the grid, from 0, or None if no row was lost.
    jitter : float
        The standard deviation of the stamps about the clock, in steps.
    """

    step: float
    positions: Array | None
    jitter: float


def _elapsed(ticks: Array) -> Array:
    """Return the ticks since the first, as floats that keep an epoch's last digits."""
    if len(ticks) < 2:
        raise IrregularError(f"A rate takes two stamps, and there are {len(ticks)}.")
    if ticks.dtype.kind in "iu":
        ticks = ticks.astype(np.int64, copy=False)
    elif not np.isfinite(ticks).all():
        row = int(np.argmin(np.isfinite(ticks)))
        raise IrregularError(f"Row {row:,} has no stamp.")
    return (ticks - ticks[0]).astype(float, copy=False)


def _frequent_gaps(stamps: Stamps) -> tuple[Array, float]:
    """Return the rows after gaps, if bursts or rounding could have made those.

    Also returns the length of the grid without its few longest gaps.
    """
    if stamps.positions is None:
        return np.empty(0, int), 0
    rows, steps = len(stamps.positions), np.diff(stamps.positions)
    gaps = np.flatnonzero(steps > 1)
    lost = steps[gaps] - 1
    size = rows + np.minimum(lost, np.quantile(lost, _USUAL_GAPS, method="lower")).sum()
    frequent = rows < _LONGEST_BURST * len(gaps) or rows < LEAST_DUTY * size
    return (gaps + 1 if frequent and len(gaps) >= _FEW_GAPS else gaps[:0]), size


def _read(times: Array, view: View, tied: bool) -> tuple[Stamps, bool]:
    """Return a view's reading, and whether a slower clock might need fewer gaps."""
    track = follow_clock(times, view, tied)
    positions = place_rows(times, track)
    stamps = Stamps(track.step, positions, measure_jitter(times, track, positions))
    gaps, size = _frequent_gaps(stamps)
    if positions is None or len(gaps) == 0:
        return stamps, False
    # The pauses between bursts are of any length, and gaps of whole steps.
    lengths = (times[gaps] - times[gaps - 1]) / track.step
    longer = lengths[lengths >= np.floor(lengths.mean())]
    bursts = mostly_gaps(len(times), size) and wholeness(longer) < _WHOLE_GAPS
    if bursts or is_regular(gaps):
        raise faults.patterned(int(gaps[0]))
    return stamps, True


def _is_slower(step: float, best: Stamps | None) -> bool:
    return best is None or step > best.step * (1 + 1 / _LONGEST_BURST)


def _is_hopeless(view: View, failed: list[tuple[View, IrregularError]]) -> bool:
    """Whether the views that have failed leave nothing for this one to show."""
    tries = 0
    for other, error in failed:
        difference = abs(other.step / view.step - 1)
        if isinstance(error, faults.RateChangeError) and difference < _SAME_CLOCK:
            return True
        if difference < 1 / _LONGEST_BURST:
            tries += _TRIES if isinstance(error, faults.PatternError) else 1
    return tries >= _TRIES


def read_stamps(ticks: Array) -> Stamps:
    """Find the steady clock that explains the stamps with the fewest lost rows.

    A stamp is taken as the clock's time plus a delay. A lost row makes all later
    stamps a step later than their row numbers say, and a delay only some.

    Parameters
    ----------
    ticks : ndarray of int or float
        In any unit, and in the order in which the samples were taken.

    Returns
    -------
    Stamps

    Raises
    ------
    IrregularError
        If no steady clock explains them. The message gives the cause and the row.
    """
    times = _elapsed(np.asarray(ticks))
    gaps = np.diff(times)
    if gaps[0] > 0 and np.ptp(gaps) == 0:
        return Stamps(float(gaps[0]), None, 0.0)
    sharing = len(times) / (1 + int(np.count_nonzero(gaps)))
    best = None
    failed: list[tuple[View, IrregularError]] = []
    for view in steady_views(times, sharing):
        surely = view.step * (1 - STEP_ERROR / 2 / view.width)
        if not _is_slower(surely, best) or _is_hopeless(view, failed):
            continue
        try:
            stamps, doubtful = _read(times, view, tied=sharing > 1)
        except IrregularError as error:
            failed.append((view, error))
            continue
        if _is_slower(stamps.step, best):
            best = stamps
            if not doubtful:
                break
    if best is None:
        raise faults.diagnose(times, failed[0][1] if failed else None)
    return best
