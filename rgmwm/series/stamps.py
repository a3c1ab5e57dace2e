"""Recover a steady clock, and the rows really lost, from a log's noisy stamps."""

from dataclasses import dataclass

import numpy as np

from rgmwm._typing import Array
from rgmwm.series import stamp_faults as faults
from rgmwm.series.envelope import View, steady_views
from rgmwm.series.losses import follow_clock, is_regular, place_losses
from rgmwm.series.spacing import IrregularError, mostly_gaps

# Gaps that are more rows apart than this are real, even if they come like clockwork,
# unless they leave under the second share of the rows. Single ones then change the
# rate by too little to matter.
_LONGEST_BURST, _LEAST_DUTY = 512, 0.05
# Fewer gaps than this make no pattern.
_FEW_GAPS = 8
# Stamps within so many steps of their grid were computed, and not measured.
_COMPUTED = 1e-3
# Views that agree on the step mostly fail alike, so only so many are tried.
_TRIES = 6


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


def _frequent_gaps(stamps: Stamps) -> Array | None:
    """Return the rows that follow a gap, if bursts or rounding could have made them."""
    if stamps.positions is None:
        return None
    rows, size = len(stamps.positions), stamps.positions[-1] + 1
    gaps = np.flatnonzero(np.diff(stamps.positions) > 1) + 1
    frequent = rows < _LONGEST_BURST * len(gaps) or rows < _LEAST_DUTY * size
    return gaps if frequent and len(gaps) >= _FEW_GAPS else None


def _read(times: Array, view: View, tied: bool) -> Stamps:
    track = follow_clock(times, view, tied)
    lost, jitter = place_losses(times, track, view.width)
    if lost is None:
        return Stamps(track.step, None, jitter)
    positions = lost.astype(np.int64) + np.arange(len(times))
    stamps = Stamps(track.step, positions, jitter)
    gaps = _frequent_gaps(stamps)
    if gaps is not None:
        # Such a grid is that of the rounding, or of the rows within a burst.
        sparse = mostly_gaps(len(times), positions[-1])
        if is_regular(gaps) or (
            sparse and np.ptp(times / track.step - positions) > _COMPUTED
        ):
            raise faults.patterned(int(gaps[0]))
    return stamps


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
    tied = not gaps.all()
    best, fault = None, None
    failed: list[float] = []
    for view in steady_views(times):
        alike = np.isclose(failed, view.step, rtol=1 / _LONGEST_BURST, atol=0)
        slower = best is None or view.step > best.step * (1 + 1 / _LONGEST_BURST)
        if not slower or alike.sum() >= _TRIES:
            continue
        try:
            stamps = _read(times, view, tied)
        except IrregularError as error:
            fault = fault or error
            failed.append(view.step)
            continue
        if best is None or stamps.step > best.step * (1 + 1 / _LONGEST_BURST):
            best = stamps
        if _frequent_gaps(best) is None:
            break
    if best is None:
        raise faults.diagnose(times, fault)
    return best
