"""The table of flagged observations."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.outliers.cleaning import KINDS, kinds_of
from rgmwm.outliers.screening import Flagged
from rgmwm.processes.polynomials import differencing
from rgmwm.series.observations import Observations
from rgmwm.streaming.runs import runs_of
from rgmwm.wavelets.families import level_taps


def without_echoes(positions: Array, lags: tuple[int, ...]) -> Array:
    """Mark the first of each set of spikes that differencing has made of one."""
    delays = np.flatnonzero(differencing(lags))[1:].tolist()
    echoes: set[int] = set()
    for position in positions.tolist() if delays else ():
        if position not in echoes:
            echoes.update(position + delay for delay in delays)
    return ~np.isin(positions, list(echoes))


def outlier_table(
    data: Observations,
    flagged: Flagged,
    wavelet: str,
    variances: Array,
    weight: Callable[[Array], Array],
    kinds: Array | None,
) -> pd.DataFrame:
    """Describe each flagged observation, indexed by its label.

    ``variances`` are the series' by level, and ``weight`` is what the estimator gives
    a coefficient's standardised square. Without ``kinds``, the neighbours tell them.
    """
    values = np.asarray(data.values[flagged.positions], dtype=float)
    if kinds is None:
        kinds = kinds_of(flagged.positions, values - flagged.expected)
    runs = runs_of(flagged.positions)[1]
    levels = np.minimum(np.log2(runs).astype(int) + 1, min(len(variances), 10))
    # The largest coefficient that the displacement of the whole run would cause.
    response = np.empty(len(runs))
    for run, level in set(zip(runs.tolist(), levels.tolist(), strict=True)):
        taps = level_taps(wavelet, level)
        response[runs == run] = np.abs(np.convolve(taps, np.ones(run))).max()
    usual = np.maximum(variances[levels - 1], 1e-150)
    squares = (response * (values - flagged.expected)) ** 2 / usual
    return pd.DataFrame(
        {
            "value": values,
            "expected": flagged.expected,
            "score": flagged.scores,
            "weight": weight(squares),
            "level": levels,
            "kind": np.array(KINDS, object)[kinds],
        },
        index=data.labels.take(flagged.positions),
    )
