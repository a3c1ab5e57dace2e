"""What to tell a user whose sampling rate is missing, or at odds with the index."""

import numpy as np
import pandas as pd

from rgmwm._warnings import DataWarning, warn
from rgmwm.series.clock import Clock

_UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# The seconds from 1970 to 2001 and to 2100, between which a log's epoch lies.
_EPOCHS = (1e9, 4.1e9)
# Rates of sensors, in Hz. They span a factor of 1,000, so that one unit fits a step.
_USUAL_RATES = (5, 5000)
# The oscillators of MEMS sensors are up to a few per cent off their nominal rate.
TOLERANCE = 0.05
# Two recordings this near in rate have their levels at the same scales.
SAME_RATE = 0.01
# Rows a minute or more apart are counted per hour, day or year as often as per second.
_SLOWEST = 1 / 59


def _conversion(index: pd.Index) -> str | None:
    """Return the call that makes times of the numbers, if they show their unit."""
    ticks = index[:4096].to_numpy(dtype=float, na_value=np.nan)
    step = (ticks[-1] - ticks[0]) / (len(ticks) - 1)
    if not step > 0:
        return None
    for unit, per_second in _UNITS.items():
        # A clock that counts from its own start passes through such numbers too.
        is_epoch = _EPOCHS[0] <= ticks[0] / per_second < _EPOCHS[1]
        if is_epoch and (step / per_second < 2 or unit == "ns"):
            return f"pd.to_datetime(y.index, unit={unit!r})"
    for unit, per_second in _UNITS.items():
        # Steps of 1 are as likely to count rows.
        if step != 1 and _USUAL_RATES[0] <= per_second / step < _USUAL_RATES[1]:
            return f"pd.to_timedelta(y.index, unit={unit!r})"
    return None


def rate_advice(index: pd.Index | None) -> str:
    """Return a sentence or two on how to give a sampling rate."""
    advice = "Pass fs=, the sampling rate in Hz"
    if index is None or index.dtype.kind not in "iuf" or len(index) < 2:
        return f"{advice}, or a Series whose index holds times less than a day apart."
    call = _conversion(index)
    if call is None:
        how = "y.index = pd.to_timedelta(y.index, unit=...), with the unit that it has"
    else:
        how = f"y.index = {call}, if that is its unit"
    return (
        f"{advice}. An index of plain numbers has no unit, so it sets no rate: if it "
        f"is time, convert it with {how}."
    )


def check_rate(fs: float | None, clock: Clock, rows: int) -> None:
    """Warn if the user's rate is not that of the index."""
    # A rate of 1 asks for scales in samples.
    if fs is None or fs == 1 or clock.fs is None or clock.fs < _SLOWEST:
        return
    if abs(fs / clock.fs - 1) > TOLERANCE + clock.jitter / rows:
        warn(
            f"fs={fs:g} contradicts endog's index, which gives {clock.fs:.6g} Hz. "
            f"The scales and all parameters per second follow fs={fs:g}. Leave fs out "
            "to use the index, or pass y.to_numpy() if the stamps are wrong.",
            DataWarning,
        )
