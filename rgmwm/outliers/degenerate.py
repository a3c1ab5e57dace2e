"""Series that are in large part one value, which no estimate of a noise can bear."""

import numpy as np

from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.display.tables import label
from rgmwm.outliers.screening import IMPOSSIBLE
from rgmwm.series.observations import Observations
from rgmwm.streaming.sampling import spread_positions
from rgmwm.streaming.views import look_up, stretches

_SAMPLE = 2**10
# One value matters if it makes up this share of a series, whose others have so many.
_LONG, _FEWEST = 0.1, 20


def check_varies(data: Observations, screened: Array) -> None:
    """Refuse a sentinel that screening has missed, and warn of a long flat stretch."""
    positions = spread_positions(len(data), _SAMPLE)
    values = np.asarray(data.values[positions], dtype=float)
    is_kept = ~np.isnan(values) & ~look_up(screened, positions)[0]
    count, positions, values = len(values), positions[is_kept], values[is_kept]
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < _FEWEST or counts.max() <= _LONG * count:
        return
    commonest = distinct[counts.argmax()]
    rest = np.quantile(values[values != commonest], [0.01, 0.99])
    is_far = np.abs(rest - commonest).min() > IMPOSSIBLE * np.ptp(rest)
    # Zero is the rest value of sparse sales, however regular their size.
    if is_far and commonest:
        raise ValueError(
            f"{100 * counts.max() / count:.0f} % of endog is {commonest:g}, far from "
            "its other values, and too much to be set aside. If that stands for a "
            "missing value, replace it by NaN and fit with missing='mask'. If it is "
            "real, fit with robust=False."
        )
    flats = stretches(np.diff(values) == 0)
    lengths = np.diff(flats)[:, 0]
    if lengths.max(initial=0) >= max(_LONG * count, _FEWEST):
        others = lengths.sum() - lengths.max()
        if 2 * others < len(values) - lengths.max():
            first, last = data.labels.take(positions[flats[lengths.argmax()]])
            about = "about " * (count < len(data))
            warn(
                f"endog is constant from {about}{label(first)} to {label(last)}, so "
                "the variance averages that flat stretch and the rest. If nothing was "
                "measured there, cut it off, or set it to NaN and use missing='mask'.",
                DataWarning,
            )
