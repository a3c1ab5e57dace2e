"""Covariances of the estimates that come from the data and not from a model.

The series holds many independent stretches of a fine level, and few or none of a
coarse one. So the fine levels' covariance is estimated, and the coarse levels', given
the fine, is taken from a Gaussian reference: their coefficients average so many
observations that they are close to Gaussian.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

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
        first, offset = divmod(start * self._stride + self._centre, self._cell)
        times = np.arange(-offset, (len(block) - 1) * self._stride + 1, self._cell)
        edges = np.append(np.maximum(-(-times // self._stride), 0), len(block))
        sums, counts = self._psi.sums(block, self._precision, edges)
        # A wide difference gives the slope even of a chi that jumps.
        probe = block if counts.sum() == len(block) else block[~np.isnan(block)]
        probe = probe[:: 1 + len(block) // 2**14].copy()
        lower, higher = (
            self._psi.sums(
                probe, self._precision * np.exp(s), np.array([0, len(probe)])
            )[0, 0]
            for s in (-_SLOPE_STEP, _SLOPE_STEP)
        )
        probed = np.array([(higher - lower) / (2 * _SLOPE_STEP), len(probe)])
        return _Part(first + np.arange(len(sums)), sums, counts, probed)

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


# A batch is at least so many times as long as a filter, or its ends would matter.
FILTERS_PER_BATCH = 4
# In standard deviations of the largest singular value that chance gives.
_MARGIN = 2.0


def excess_root(scores: Array) -> Array:
    """Return R, such that the sum of the rows has the covariance I + R R'.

    Heavy tails and uneven volatility add variance in a few directions. So only those
    count that stand out above Marchenko and Pastur's edge, and none is narrowed.
    """
    batches, count = scores.shape
    if batches < 2:
        return np.zeros((count, 0))
    _, sizes, axes = np.linalg.svd(scores - scores.mean(axis=0), full_matrices=False)
    stands_out = sizes > 1 + (np.sqrt(count) + _MARGIN / np.sqrt(2)) / np.sqrt(batches)
    return axes[stands_out].T * np.sqrt(sizes[stands_out] ** 2 - 1)


MODEL_FREE = ("long-run", "progressive", "block-bootstrap")
_MIN_BATCHES = 8


@dataclass(frozen=True)
class LongRun:
    """A relative covariance, its block length, and any draws of the moments."""

    relative_covariance: Array
    block_length: int
    draws: Array | None = None


def _block_cells(scores: Array, shortest: int) -> int:
    """Return twice Andrews's AR(1) plug-in length: intervals need the lower bias."""
    energy = np.maximum((scores**2).sum(axis=0), 1e-300)
    rho = np.clip((scores[1:] * scores[:-1]).sum(axis=0) / energy, 0, 0.99).max()
    plug_in = (6 * len(scores) * (rho / (1 - rho**2)) ** 2) ** (1 / 3)
    return max(1, int(min(max(2 * plug_in, shortest), len(scores) / _MIN_BATCHES)))


def _moving_sums(scores: Array, block: int) -> Array:
    total = np.cumsum(np.vstack([0 * scores[:1], scores]), axis=0)
    return total[block:] - total[:-block]


def _batched(scores: Array, block: int) -> Array:
    """Overlapping batched means."""
    sums, size = _moving_sums(scores, block), len(scores)
    return sums.T @ sums * size**2 / (block * len(sums) * (size - block))


def _progressive(scores: Array, block: int) -> Array:
    """Batches whose lengths grow linearly, up to twice ``block``."""
    size = len(scores)
    marks = np.linspace(0, 1, max(size // block, 2), endpoint=False) ** 2 * size
    starts = np.unique(marks.astype(int))
    sums = np.add.reduceat(scores, starts)
    shares = np.diff(starts, append=size) / size
    return sums.T @ sums / (1 - shares @ shares)


def _resampled(
    scores: Array, block: int, n_boot: int, rng: np.random.Generator
) -> Array:
    """The moving block bootstrap's errors, one row per draw."""
    sums, size = _moving_sums(scores, block), len(scores)
    sums = sums - sums.mean(axis=0)
    count = size // block
    errors = [sums[rng.integers(len(sums), size=count)].sum(0) for _ in range(n_boot)]
    return np.array(errors) * size / np.sqrt(count * block * (size - block))


def long_run_covariance(
    signal: Signal,
    moments: Moments,
    reference: Array,
    cov_type: str,
    n_boot: int,
    rng: np.random.Generator,
) -> LongRun:
    """Estimate the relative covariance of ``moments``, given a Gaussian one."""
    bank = moments.bank
    is_fine = bank.lengths <= max(np.sqrt(moments.nobs), bank.lengths[0])
    fine = moments.among(is_fine)
    scores, cell = cell_scores(signal, fine)
    shortest = FILTERS_PER_BATCH * int(fine.bank.lengths.max())
    block = _block_cells(scores, -(-shortest // cell))

    # In these coordinates the reference is the identity, and the fine levels lead.
    order = np.argsort(~is_fine, kind="stable")
    factor = np.linalg.cholesky(reference[np.ix_(order, order)])
    count = scores.shape[1]
    white = linalg.solve_triangular(factor[:count, :count], scores.T, lower=True).T
    factor = factor[np.argsort(order)]
    # A covariance from few batches is shrunk towards the reference.
    batches = len(scores) / block
    trust = batches / (batches + 2 * count)
    inner = np.eye(len(bank))
    inner[:count, :count] *= 1 - trust

    if cov_type != "block-bootstrap":
        estimator = _batched if cov_type == "long-run" else _progressive
        inner[:count, :count] += trust * estimator(white, block)
        return LongRun(factor @ inner @ factor.T, block * cell)

    resampled = np.sqrt(trust) * _resampled(white, block, n_boot, rng)
    errors = rng.standard_normal((n_boot, len(bank))) * np.sqrt(np.diag(inner))
    errors[:, :count] += resampled
    inner[:count, :count] += resampled.T @ resampled / n_boot
    covariance = factor @ inner @ factor.T
    # Wilson and Hilferty's cube gives the draws the skew of a variance.
    cubes = np.maximum(1 - np.diag(covariance) / 9 + errors @ factor.T / 3, 0.02) ** 3
    return LongRun(covariance, block * cell, moments.values * cubes)
