"""Covariances of the estimates that come from the data and not from a model.

The series holds many independent stretches of a fine level, and few or none of a
coarse one. So the fine levels' covariance is estimated, and the coarse levels', given
the fine, is taken from a Gaussian reference: their coefficients average so many
observations that they are close to Gaussian.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from rgmwm._typing import Array
from rgmwm.covariance.batches import FILTERS_PER_BATCH
from rgmwm.covariance.scores import cell_scores
from rgmwm.variance.moments import Moments
from rgmwm.wavelets.signal import Signal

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
