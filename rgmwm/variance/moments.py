"""Estimate the variance of every filter in a bank, in one pass over each."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers.shocks import Shocks
from rgmwm.variance.leaks import has_pattern, with_pattern
from rgmwm.variance.m_estimator import (
    Collector,
    FineHistogram,
    Histogram,
    Sampler,
    SumOfSquares,
    solve,
)
from rgmwm.variance.psi import Median, Psi
from rgmwm.wavelets.bank import Difference, FilterBank
from rgmwm.wavelets.coefficients import scan
from rgmwm.wavelets.signal import Signal

# Up to this many coefficients cost less to keep than to bin.
_HISTOGRAM_FROM = 2**13
# A level that is nearly all leak could otherwise come out negative.
LEAST_UNLEAKED = 0.01
# Beside the largest variance, this share of it is rounding error.
VANISHING = 1e-24
_ARRAYS = ("values", "counts", "leaks", "fallback")


@dataclass(frozen=True, eq=False)
class Moments:
    """Estimated filter variances: all that step two needs of the data.

    Attributes
    ----------
    bank : FilterBank
    psi : Psi
    nobs : int
        The length of the series, gaps included.
    gap_share : float
        The share of it that is missing or set aside.
    values : ndarray
        The estimates, still holding what gaps leak into them.
    counts : ndarray
        The number of coefficients behind each.
    leaks : ndarray
        The share of the sum of all finer levels that each estimate holds.
    fallback : ndarray of bool
        Where the equation had no root.
    filled_share : float
        The share of the series that is expected values, in place of outliers.
    shocks : Shocks or None
        How they depart from Gaussian ones, where that has been measured.
    left : ndarray or None
        For residuals, the share of each variance that the regression has left.
    """

    bank: FilterBank
    psi: Psi
    nobs: int
    gap_share: float
    values: Array
    counts: Array
    leaks: Array
    fallback: Array
    filled_share: float = 0.0
    shocks: Shocks | None = None
    left: Array | None = None

    @cached_property
    def leakage(self) -> Array:
        """The matrix that takes true variances to what gaps add to ``values``."""
        return self.leaks[:, None] * np.tri(len(self.bank), k=-1)

    @property
    def mixing(self) -> Array:
        """The matrix that takes true variances to the expected ``values``."""
        return np.eye(len(self.bank)) + self.leakage

    @cached_property
    def variances(self) -> Array:
        """The estimates with the leaks taken out."""
        if not self.leaks.any():
            return self.values
        unmixed = np.linalg.solve(self.mixing, self.values)
        return np.maximum(unmixed, LEAST_UNLEAKED * self.values)

    def unmixed_covariance(self, relative: Array) -> Array:
        """Return the covariance of `variances`, given a relative one of ``values``."""
        scaled = np.linalg.solve(self.mixing, np.diag(self.values))
        return scaled @ relative @ scaled.T

    @property
    def total_nobs(self) -> int:
        """The length of all that the estimates come from."""
        return self.nobs

    @property
    def shares_left(self) -> Array:
        return np.ones(len(self.bank)) if self.left is None else self.left

    @cached_property
    def rough_dof(self) -> Array:
        """Percival's model-free degrees of freedom of each estimate."""
        return np.maximum(self.counts * self.bank.strides / self.bank.scales, 1.0)

    def subset(
        self, levels: int, differences: tuple[Difference, ...] = ()
    ) -> "Moments":
        """Return the first ``levels`` levels, and some of the differences."""
        bank = self.bank
        rows = [bank.levels + bank.differences.index(lags) for lags in differences]
        places = np.array([*range(levels), *rows], np.intp)
        arrays = {name: getattr(self, name)[places] for name in _ARRAYS}
        arrays["left"] = None if self.left is None else self.left[places]
        return replace(
            self, bank=replace(bank, levels=levels, differences=differences), **arrays
        )

    def among(self, marked: Array) -> "Moments":
        """Return the levels before the first unmarked one, and marked differences."""
        if marked.all():
            return self
        levels, differences = np.split(marked, [self.bank.levels])
        count = int(np.argmin(np.append(levels, False)))
        return self.subset(count, tuple(compress(self.bank.differences, differences)))

    def joined(self, other: "Moments") -> "Moments":
        """Return these moments followed by the differences of another set."""
        differences = self.bank.differences + other.bank.differences
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(other, name)])
            for name in _ARRAYS
        }
        return replace(self, bank=replace(self.bank, differences=differences), **arrays)


def _exact_medians(
    signal: Signal, bank: FilterBank, rough: Array, counts: Array
) -> Array:
    """Refine medians of squares from their bins, by a second pass around each."""

    def new_accumulator(index: int, unit: float) -> FineHistogram:
        size = np.sqrt(rough[index]) / unit
        return FineHistogram(0.995 * size, 1.005 * size)

    exact = rough.copy()
    for index, output in scan(signal, bank, new_accumulator):
        near, below = output.accumulator.sample(), output.accumulator.n_below
        ranks = np.array([counts[index] - 1, counts[index]]) // 2 - below
        if ranks[0] >= 0 and ranks[1] < near.counts.sum():
            exact[index] = near.ranked(ranks).mean() * output.unit**2
    return exact


def sampler_for(psi: Psi, count: int) -> Sampler:
    """Return what keeps all that an estimator needs of so many coefficients."""
    if not psi.is_robust:
        return SumOfSquares()
    return Histogram() if count >= _HISTOGRAM_FROM else Collector()


def estimate_moments(signal: Signal, bank: FilterBank, psi: Psi) -> Moments:
    """Return the M-estimate of each filter's variance; NaN where gaps leave none."""
    values, leaks = np.full(len(bank), np.nan), np.zeros(len(bank))
    counts, fallback = np.zeros(len(bank), np.int64), np.zeros(len(bank), bool)
    sizes = len(signal) - bank.lengths

    def new_accumulator(index: int, unit: float) -> Sampler:
        return sampler_for(psi, sizes[index])

    for index, output in scan(signal, bank, new_accumulator):
        sample = output.accumulator.sample()
        counts[index] = sample.counts.sum()
        if counts[index]:
            # Coefficients of rounded data are multiples of the step over the scale.
            gain, zero, floor = 1 / (bank.scales[index] * output.unit), 0.0, None
            if psi.is_robust:
                zero = gain * (signal.resolution / 4 + signal.tolerance)
                floor = gain * signal.noise_floor if signal.is_intermittent else None
            value, fallback[index] = solve(sample, psi, zero**2, floor)
            values[index] = value * output.unit**2
            leaks[index] = output.gap_noise / counts[index]
    if isinstance(psi, Median) and sizes.max() >= _HISTOGRAM_FROM:
        exact = _exact_medians(signal, bank, values * psi.c**2, counts) / psi.c**2
        values = np.where(fallback, values, exact)

    gaps = len(signal.set_aside) + len(signal.phase_gaps)
    gaps += int(signal.missing_by_part.sum()) if signal.has_missing else 0
    share = gaps / len(signal)
    found = Moments(bank, psi, len(signal), share, values, counts, leaks, fallback)
    if leaks.any() and has_pattern(signal):
        levels = found.among(counts > 0).bank.levels
        if (own := found.subset(levels)).values.any():
            values[:levels], leaks[:levels] = with_pattern(
                signal, own.bank, own.values, own.leaks, own.rough_dof
            )
    return found
