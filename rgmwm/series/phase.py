"""Turn a clock's phase into its frequency, and keep what is known across gaps."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rgmwm._checks import check_choice
from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.clocks.dates import tick_seconds
from rgmwm.clocks.indexes import is_time, period_starts
from rgmwm.series.observations import MASK_OR_DROP, USE_MASK, Observations
from rgmwm.streaming.scratch import gathered
from rgmwm.streaming.survey import survey
from rgmwm.streaming.views import Differenced, gap_runs, members

FREQUENCY, PHASE = "frequency", "phase"
# Months differ in length by up to this share, and days by less.
_UNEVEN = 0.11


def check_data_type(data_type: object) -> str:
    return check_choice(data_type, "data_type", (FREQUENCY, PHASE))


def _changes(phase: Array, outages: Array, rate: float) -> Array:
    """Return the changes of a phase that runs straight across its runs of gaps."""
    steps = Differenced(phase, 1)
    values = gathered(len(steps), lambda block: steps[block] * rate)
    before, after = outages[:, 0] - 1, outages[:, 1]
    means = np.subtract(phase[after], phase[before], dtype=float) / (after - before)
    values[members(before, after)] = np.repeat(means * rate, after - before)
    return values


def _rate(data: Observations) -> float:
    """Return the rows per second, which dates give even where they set no ``fs``."""
    index = data.index
    if data.fs or index is None or not is_time(index):
        return data.fs or 1.0
    index = period_starts(index) if isinstance(index, pd.PeriodIndex) else index
    gaps = np.diff(index.asi8) * tick_seconds(index)
    if np.ptp(gaps) > _UNEVEN * gaps.mean():
        warn(
            "The phase's dates are unevenly spaced, so its changes are per row and not "
            "per second. Give the rows per second as fs=, or fs=1 to keep this.",
            DataWarning,
        )
        return 1.0
    return float(1 / gaps.mean())


def gap_remedy(data_type: str) -> str:
    """Return the advice with which to refuse gaps: a phase's cannot be closed."""
    return USE_MASK if check_data_type(data_type) == PHASE else MASK_OR_DROP


def as_frequency(data: Observations, data_type: str) -> Observations:
    """Return the data, or if they are a phase, its change per second or per sample.

    A gap in a phase hides its course but not its total. So the values across one are
    their mean, and none is missing.
    """
    if check_data_type(data_type) == FREQUENCY:
        return data
    if data.missing_option == "drop":
        raise ValueError(
            "missing='drop' would turn each gap in a phase into a jump. Use "
            "missing='mask'."
        )
    outages = gap_runs(data.values)
    leads, trails = outages[:, 0] == 0, outages[:, 1] == len(data)
    first = outages[leads, 1].max(initial=0)
    stop = outages[trails, 0].min(initial=len(data))
    outages = outages[~(leads | trails)] - first
    values = _changes(data.values[first:stop], outages, _rate(data))
    found = survey(values)
    if len(data) - data.n_missing < 4 or found.low == found.high:
        raise ValueError(
            "The phase in endog is too short, or a straight line, so its frequency has "
            "no variance. Check that this is the right column."
        )
    return replace(
        data.labelled(slice(first + 1, stop)),
        values=values,
        n_missing=0,
        checksum=None,
        origin=0,
        phase_gaps=members(*outages.T),
    )
