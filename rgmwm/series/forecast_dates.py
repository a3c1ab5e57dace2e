"""Warn when the dates of a forecast rest on a guess at the calendar."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.series.dates import best_readings, has_calendar, reproduces
from rgmwm.series.far_dates import CYCLE
from rgmwm.series.labels import labels_from
from rgmwm.series.spacing import IrregularError

_REMEDY = (
    "The forecast's values are not affected. To settle its dates, give the index its "
    "frequency before fitting, as with y.asfreq(...) or y.to_period(...)."
)


def _disagreement(
    stamps: pd.Index, step: Any, future: pd.Index, skip: int
) -> str | None:
    """Say how a calendar that fits as well as the step goes on differently, if so."""
    try:
        readings = list(best_readings(stamps))
    except IrregularError:
        return None
    others = [reading.step for reading in readings if reading.step != step]
    if len(others) == len(readings):
        # The step came from more than these stamps, which alone suggest another.
        return None
    # Calendars that agree for a whole cycle do so for ever.
    future = future[:CYCLE]
    for other in others:
        with contextlib.suppress(pd.errors.OutOfBoundsDatetime):
            dates = labels_from(stamps[-1], other, skip + len(future), stamps)[skip:]
            for row in np.flatnonzero(dates != future)[:1]:
                return (
                    f"{step!r}, which was used, gives {future[row]} where {other!r} "
                    f"gives {dates[row]}"
                )
    return None


def check_future(index: pd.Index, values: Array, step: Any, future: pd.Index) -> None:
    """Warn if the step misses the sample's stamps, or is not alone in giving them."""
    if not has_calendar(index) or index.freq is not None:
        return
    # The stamps of gaps may have been made with the step, so they are no evidence.
    rows = np.flatnonzero(~np.isnan(values))
    stamps = index[rows]
    if not reproduces(step, stamps):
        problem = (
            f"its stamps follow no known calendar. The nearest step, {step!r}, was used"
        )
    elif other := _disagreement(stamps, step, future, len(index) - rows[-1]):
        problem = f"several calendars fit it: {other}"
    else:
        return
    warn(
        f"The forecast's dates may be wrong: endog's index has no freq, and {problem}. "
        f"{_REMEDY}",
        DataWarning,
    )
