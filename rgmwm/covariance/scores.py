"""Each coefficient's pull on its estimate, and its weight: both need a second pass."""

import numpy as np

from rgmwm._typing import Array
from rgmwm.variance.moments import Moments
from rgmwm.variance.psi import Huber, Psi
from rgmwm.wavelets.coefficients import Accumulator, scan
from rgmwm.wavelets.signal import Signal

MAX_CELLS = 4096
_SLOPE_STEP = 0.15
# Nearly classical, like the fallback that it stands for.
_FALLBACK = Huber(10.0)


def _psi_at(moments: Moments, index: int) -> Psi:
    return _FALLBACK if moments.fallback[index] else moments.psi


def _precision(moments: Moments, index: int, unit: float) -> float:
    value = moments.values[index]
    return unit**2 / value if value > 0 else 0.0


class _CellSums(Accumulator):
    """Sums chi, and counts coefficients, over equal cells of time."""

    def __init__(self, moments: Moments, index: int, unit: float, cell: int) -> None:
        self._psi, self._cell = _psi_at(moments, index), cell
        self._precision = _precision(moments, index, unit)
        self._centre = int(moments.bank.lengths[index]) // 2
        self.sums, self.counts = np.zeros((2, -(-moments.nobs // cell)))
        self.fall = self.n_probed = 0.0

    def add(self, start: int, block: Array) -> None:
        squares = block * block * self._precision
        present = ~np.isnan(squares)
        first, offset = divmod(start + self._centre, self._cell)
        edges = np.maximum(np.arange(-offset, len(block), self._cell), 0)
        cells = slice(first, first + len(edges))
        chi = np.where(present, self._psi.chi(squares), 0)
        self.sums[cells] += np.add.reduceat(chi, edges)
        self.counts[cells] += np.add.reduceat(present, edges, dtype=float)
        # A wide difference gives the slope even of a chi that jumps.
        probe = squares[present][:: 1 + len(block) // 2**14]
        lower, higher = (
            self._psi.chi(probe * np.exp(s)) for s in (-_SLOPE_STEP, _SLOPE_STEP)
        )
        self.fall += float((higher - lower).sum()) / (2 * _SLOPE_STEP)
        self.n_probed += len(probe)


def cell_scores(signal: Signal, moments: Moments) -> tuple[Array, int]:
    """Return each cell's (rows) part in the relative errors, and the cell size."""
    cell = -(-moments.nobs // MAX_CELLS)
    scores = np.zeros((-(-moments.nobs // cell), len(moments.bank)))

    def new_accumulator(index: int, unit: float) -> _CellSums:
        return _CellSums(moments, index, unit, cell)

    for index, output in scan(signal, moments.bank, new_accumulator):
        sums = np.sum([accumulator.sums for accumulator in output.accumulators], axis=0)
        counts = np.sum(
            [accumulator.counts for accumulator in output.accumulators], axis=0
        )
        slope = sum(s.fall for s in output.accumulators) / sum(
            s.n_probed for s in output.accumulators
        )
        slope = max(slope, _psi_at(moments, index).slope / 4)
        centred = sums - counts * sums.sum() / counts.sum()
        scores[:, index] = centred / (slope * counts.sum())
    return scores, cell


class _Weights(Accumulator):
    """Writes each coefficient's weight at the last observation that it covers."""

    def __init__(self, moments: Moments, index: int, unit: float, out: Array) -> None:
        self._psi = _psi_at(moments, index)
        self._precision = _precision(moments, index, unit)
        self._out = out[moments.bank.lengths[index] - 1 :]

    def add(self, start: int, block: Array) -> None:
        weights = self._psi.weight(block * block * self._precision)
        self._out[start : start + len(block)] = weights


def coefficient_weights(signal: Signal, moments: Moments) -> Array:
    """Return the weights by observation (rows) and filter, NaN where there is none."""
    weights = np.full((len(moments.bank), moments.nobs), np.nan)

    def new_accumulator(index: int, unit: float) -> _Weights:
        return _Weights(moments, index, unit, weights[index])

    for _ in scan(signal, moments.bank, new_accumulator):
        pass
    return weights.T
