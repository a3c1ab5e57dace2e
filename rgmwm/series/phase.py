"""Turn a clock's phase into its frequency, and keep what is known across gaps."""

from dataclasses import replace

import numpy as np

from rgmwm._checks import check_choice
from rgmwm._typing import Array
from rgmwm.series.observations import Observations

FREQUENCY, PHASE = "frequency", "phase"


def check_data_type(data_type: object) -> str:
    return check_choice(data_type, "data_type", (FREQUENCY, PHASE))


def _changes(phase: Array, gaps: Array) -> Array:
    """Return the changes of a phase that runs straight across its gaps."""
    seen = np.delete(np.arange(len(phase)), gaps)
    spans = np.diff(seen)
    return np.repeat(np.diff(phase[seen]) / spans, spans)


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
    seen = np.flatnonzero(~np.isnan(data.values))
    kept = slice(seen[0], seen[-1] + 1)
    phase = np.asarray(data.values[kept], dtype=float)
    gaps = np.flatnonzero(np.isnan(phase))
    values, labels = _changes(phase, gaps) * (data.fs or 1), data.labels[kept][1:]
    if len(seen) < 4 or np.ptp(values) == 0:
        raise ValueError(
            "The phase in endog is too short, or a straight line, so its frequency has "
            "no variance. Check that this is the right column."
        )
    data = replace(data, values=values, n_missing=0, checksum=None, phase_gaps=gaps)
    if data.index is None:
        return replace(data, kept=labels.to_numpy())
    return replace(data, index=labels)
