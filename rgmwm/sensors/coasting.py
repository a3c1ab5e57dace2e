"""Check an exported model on the log itself, as a filter that coasts would meet it.

The filter estimates the bias from the past. It then integrates the output, less the
bias that it predicts, and has a variance for the error of that angle or velocity.

References
----------
Bar-Shalom, Y., Li, X. R. and Kirubarajan, T. (2001). Estimation with Applications to
Tracking and Navigation, section 5.4.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rgmwm._typing import Array
from rgmwm.estimation.decomposition import without
from rgmwm.estimation.replicates import ReplicateRecord
from rgmwm.models.base import record_of
from rgmwm.processes import GM, RW, WN
from rgmwm.processes.base import combine, specify
from rgmwm.processes.specification import Specification
from rgmwm.sensors.filters import FilterModel
from rgmwm.solver.aggregated import whitened
from rgmwm.streaming.survey import block_means
from rgmwm.wavelets.signal import Signal

# In seconds.
COASTS = (1, 10, 60, 300)
# The past is read as means, of which the last is a sixteenth of the coast, and each
# before it longer by this factor. It reaches back so many coasts: the first that leaves
# enough of them.
_GROWTH, _PASTS = 1.3, (16, 4, 1)
# Fewer separate coasts say nothing, and more than the second number add nothing.
_FEWEST, _MOST = 8, 4096
# A mean must have this share of its values.
_WHOLE = 0.9


def _noise(model: FilterModel, fs: float, share: float) -> Specification:
    """Return a model's process, for means of only a ``share`` of the samples."""
    white = model.density**2 * fs / share
    # The faintest walk makes the level unknown, as a bias is.
    parts = [WN(white), RW(max(model.walk**2 / fs, 1e-20 * white))]
    parts += [GM(1 / time, sd**2, fs=fs) for time, sd in model.markov]
    return specify(combine(parts))


def _coasts(logs: Sequence[Array], coast: int) -> tuple[Array, Array, float] | None:
    """Return the edges of some means, those about each start, and the coasts' worth."""
    totals = [
        np.pad([np.nan_to_num(x), ~np.isnan(x)], [(0, 0), (1, 0)]).cumsum(1)
        for x in logs
    ]
    stride = max(coast // 4, sum(map(len, logs)) // _MOST, 1)
    for past in _PASTS:
        count = int(np.log(16 * past) / np.log(_GROWTH)) + 1
        back = np.unique(np.ceil(np.geomspace(coast / 16, past * coast, count)))
        edges = np.append(-back[::-1], [0, coast]).astype(np.intp) + int(back[-1])
        rows = []
        for own in totals:
            starts = np.arange(0, own.shape[1] - edges[-1], stride)
            sums, counts = np.diff(own[:, starts[:, None] + edges])
            is_whole = (counts >= _WHOLE * np.diff(edges)).all(axis=1)
            rows.append(sums[is_whole] / counts[is_whole])
        means = np.vstack(rows)
        if (worth := len(means) * min(stride / coast, 1)) >= _FEWEST:
            return edges, means, worth
    return None


def check(results: Any, models: Sequence[FilterModel]) -> Array:
    """Return each model's (rows) mean normalised squared error, by `COASTS`.

    A last row has the number of separate coasts.
    """
    record, fs = record_of(results), results.fs
    parts = record.parts.values() if isinstance(record, ReplicateRecord) else [record]
    size, logs, shares = max(round(fs / 4), 1), [], []
    for part in parts:
        values = part.source.series.values
        signal = Signal(values, part.source.series.n_missing > 0, part.set_aside)
        logs.append(
            block_means(without(values, part.set_aside), size)[1] - signal.centre
        )
        shares.append(signal.usual_share)
    found = np.full((len(models) + 1, len(COASTS)), np.nan)
    for column, seconds in enumerate(COASTS):
        coast = round(seconds * fs / size)
        if coast and (coasts := _coasts(logs, coast)):
            edges, means, found[-1, column] = coasts
            for row, model in enumerate(models):
                noise = _noise(model, fs, float(np.mean(shares)))
                white = whitened(means, size * edges, size * np.diff(edges), noise)
                found[row, column] = np.mean(white[:, -1] ** 2)
    return found
