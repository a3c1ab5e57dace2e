"""Each coefficient's pull on its estimate, and its weight: both need a second pass."""

from dataclasses import replace
from typing import NamedTuple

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


class _Part(NamedTuple):
    """Some cells' sums and counts, and a few coefficients' fall in chi and number."""

    cells: Array
    sums: Array
    counts: Array
    probed: Array


class _CellSums(Accumulator):
    """Sums chi, and counts coefficients, over equal cells of time."""

    def __init__(self, moments: Moments, index: int, unit: float, cell: int) -> None:
        self._psi, self._cell = _psi_at(moments, index), cell
        self._precision = _precision(moments, index, unit)
        self._centre = int(moments.bank.lengths[index]) // 2
        self._stride = int(moments.bank.strides[index])
        self.sums, self.counts = np.zeros((2, -(-moments.nobs // cell)))
        self.probed = np.zeros(2)

    def reduce(self, start: int, block: Array) -> _Part:
        if len(block) == 0:
            return _Part(np.empty(0, np.intp), block, block, np.zeros(2))
        squares = block * block * self._precision
        present = ~np.isnan(squares)
        first, offset = divmod(start * self._stride + self._centre, self._cell)
        times = np.arange(-offset, (len(block) - 1) * self._stride + 1, self._cell)
        edges = np.maximum(-(-times // self._stride), 0)
        chi = np.where(present, self._psi.chi(squares), 0)
        # A wide difference gives the slope even of a chi that jumps.
        probe = squares[present][:: 1 + len(block) // 2**14]
        lower, higher = (
            self._psi.chi(probe * np.exp(s)) for s in (-_SLOPE_STEP, _SLOPE_STEP)
        )
        return _Part(
            first + np.arange(len(edges)),
            np.add.reduceat(chi, edges),
            np.add.reduceat(present, edges, dtype=float),
            np.array([(higher - lower).sum() / (2 * _SLOPE_STEP), len(probe)]),
        )

    def add(self, part: _Part) -> None:
        self.sums[part.cells] += part.sums
        self.counts[part.cells] += part.counts
        self.probed += part.probed


def cell_scores(signal: Signal, moments: Moments) -> tuple[Array, int]:
    """Return each cell's (rows) part in the relative errors, and the cell size."""
    cell = -(-moments.nobs // MAX_CELLS)
    scores = np.zeros((-(-moments.nobs // cell), len(moments.bank)))

    def new_accumulator(index: int, unit: float) -> _CellSums:
        return _CellSums(moments, index, unit, cell)

    for index, output in scan(signal, moments.bank, new_accumulator):
        sums, counts = output.accumulator.sums, output.accumulator.counts
        fall, n_probed = output.accumulator.probed
        slope = max(fall / n_probed, _psi_at(moments, index).slope / 4)
        centred = sums - counts * sums.sum() / counts.sum()
        scores[:, index] = centred / (slope * counts.sum())
    return scores, cell


class _Weights(Accumulator):
    """Writes each coefficient's weight at the last observation that it covers."""

    def __init__(self, moments: Moments, index: int, unit: float, out: Array) -> None:
        self._psi = _psi_at(moments, index)
        self._precision = _precision(moments, index, unit)
        self._out = out[moments.bank.lengths[index] - 1 :]

    def reduce(self, start: int, block: Array) -> tuple[int, Array]:
        return start, self._psi.weight(block * block * self._precision)

    def add(self, part: tuple[int, Array]) -> None:
        start, weights = part
        self._out[start : start + len(weights)] = weights


def coefficient_weights(signal: Signal, moments: Moments) -> Array:
    """Return the weights by observation (rows) and filter, NaN where there is none."""
    weights = np.full((len(moments.bank), moments.nobs), np.nan)

    def new_accumulator(index: int, unit: float) -> _Weights:
        return _Weights(moments, index, unit, weights[index])

    for _ in scan(signal, replace(moments.bank, halved=()), new_accumulator):
        pass
    return weights.T
