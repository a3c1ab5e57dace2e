"""The table of flagged observations."""

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.processes.polynomials import differencing
from rgmwm.variance.analysis import Analysis
from rgmwm.wavelets.families import level_taps


def _run_lengths(positions: Array) -> Array:
    """Return the length of the run of neighbours that each position is in."""
    run = np.cumsum(np.diff(positions, prepend=-2) > 1)
    return np.bincount(run)[run]


def without_echoes(positions: Array, lags: tuple[int, ...]) -> Array:
    """Mark the first of each set of spikes that differencing has made of one."""
    delays = np.flatnonzero(differencing(lags))[1:].tolist()
    echoes: set[int] = set()
    for position in positions.tolist() if delays else ():
        if position not in echoes:
            echoes.update(position + delay for delay in delays)
    return ~np.isin(positions, list(echoes))


def outlier_table(analysis: Analysis) -> pd.DataFrame:
    """Describe each flagged observation, indexed by its label."""
    data, moments, flagged = analysis.observations, analysis.levels, analysis.flagged
    values = np.asarray(data.values[flagged.positions], dtype=float)
    runs = _run_lengths(flagged.positions)
    levels = np.minimum(np.log2(runs).astype(int) + 1, min(moments.bank.levels, 10))
    # The largest coefficient that the displacement of the whole run would cause.
    response = np.empty(len(runs))
    for run, level in set(zip(runs.tolist(), levels.tolist(), strict=True)):
        taps = level_taps(moments.bank.wavelet, level)
        response[runs == run] = np.abs(np.convolve(taps, np.ones(run))).max()
    variances = np.maximum(moments.variances[levels - 1], 1e-150)
    squares = (response * (values - flagged.expected)) ** 2 / variances
    return pd.DataFrame(
        {
            "value": values,
            "expected": flagged.expected,
            "score": flagged.scores,
            "weight": moments.psi.weight(squares),
            "level": levels,
        },
        index=data.labels[flagged.positions],
    )
