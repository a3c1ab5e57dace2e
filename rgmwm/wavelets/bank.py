"""The set of filters whose variances are the moments of a fit.

Neighbouring coefficients of a coarse level cover nearly the same values, so a few of
them say as much as all. A pass then costs as much as five levels, however many it has.
"""

import functools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from rgmwm._typing import Array
from rgmwm.wavelets.families import (
    HAAR,
    base_filters,
    filter_length,
    level_taps,
    upsample,
)
from rgmwm.wavelets.signal import Signal

# A product of halved differences: (2,) is (x[t] - x[t-2]) / 2, and (1, 2) is the
# same filter applied to (x[t] - x[t-1]) / 2.
Difference: TypeAlias = tuple[int, ...]

# Each fit makes its own banks, which equal those of any series as long.
_shared = functools.lru_cache(maxsize=32)


@functools.cache
def difference_taps(lags: Difference) -> Array:
    """Return the taps of a product of differences, oldest observation first."""
    taps = np.ones(1)
    for lag in lags:
        taps = (np.pad(taps, (lag, 0)) - np.pad(taps, (0, lag))) / 2
    return taps


@dataclass(frozen=True)
class FilterBank:
    """Wavelet levels 1 to ``levels``, followed by some short differences.

    From each level in ``halved`` on, every other one of the coefficients is skipped.
    """

    wavelet: str
    levels: int
    differences: tuple[Difference, ...] = ()
    halved: tuple[int, ...] = ()

    def __len__(self) -> int:
        return self.levels + len(self.differences)

    @property
    def is_haar(self) -> bool:
        return self.wavelet == HAAR

    @cached_property
    @_shared
    def lengths(self) -> Array:
        """The number of observations that each filter spans."""
        levels = [filter_length(self.wavelet, j + 1) for j in range(self.levels)]
        return np.array(levels + [sum(lags) + 1 for lags in self.differences])

    @cached_property
    @_shared
    def scales(self) -> Array:
        """2**j for level j, and the span of each difference."""
        dyadic = 2.0 ** np.arange(1, self.levels + 1)
        return np.concatenate([dyadic, self.lengths[self.levels :]])

    @cached_property
    @_shared
    def strides(self) -> Array:
        """The observations from one of each filter's coefficients to the next used."""
        levels = np.searchsorted(self.halved, np.arange(self.levels) + 1, "right")
        return 2 ** np.pad(levels, (0, len(self.differences)))

    def counts(self, nobs: int) -> Array:
        """Return how many coefficients each filter uses of a series with no gaps."""
        return (nobs - self.lengths) // self.strides + 1

    @cached_property
    def fine_to_coarse(self) -> Array:
        """The order of the filters by their span."""
        return np.argsort(self.lengths, kind="stable")

    @cached_property
    @_shared
    def steps(self) -> list[tuple[Array, Array]]:
        """Each filter of a Haar bank as offsets and taps on the cumulative sum.

        A Haar filter has three such taps at any level, which is what makes its
        moments cost O(J) and not O(T).
        """
        steps = [
            (np.array([0, half, 2 * half]), np.array([0.5, -1.0, 0.5]) / half)
            for half in (2**j for j in range(self.levels))
        ]
        for lags in self.differences:
            taps = -np.diff(np.pad(difference_taps(lags), 1))
            steps.append((np.flatnonzero(taps), taps[taps != 0]))
        return steps

    @cached_property
    def tap_changes(self) -> list[Array]:
        """The steps from tap to tap of each filter, up to level 8 for long wavelets."""
        if self.is_haar:
            return [taps for _, taps in self.steps]
        filters = [level_taps(self.wavelet, min(j + 1, 8)) for j in range(self.levels)]
        filters += map(difference_taps, self.differences)
        return [np.diff(np.pad(taps, 1)) for taps in filters]

    @cached_property
    @_shared
    def step_quadrature(self) -> tuple[Array, Array]:
        """Spans n and weights W with variances ``sum_covariance(n) @ W`` (Haar)."""
        spans, weights = _gather(
            [
                (np.subtract.outer(offsets, offsets), np.outer(taps, taps))
                for offsets, taps in self.steps
            ]
        )
        return spans[1:], weights.toarray()[1:]

    @cached_property
    def slope_response(self) -> Array:
        """Each filter's output for a line of unit slope."""
        levels = self.scales[: self.levels] / 4 * self.is_haar
        single = [lags[0] / 2 * (len(lags) == 1) for lags in self.differences]
        return np.concatenate([levels, single])

    def squared_gains(self, frequency: Array) -> Array:
        """Each filter's squared gain (last axis), at cycles per sample."""
        low, high = base_filters(self.wavelet)
        cycles = np.mod(frequency[..., None] * 2.0 ** np.arange(self.levels), 1)
        phasors = np.exp(2j * np.pi * cycles[..., None] * np.arange(len(low)))
        gains = np.abs(phasors @ high) ** 2
        gains[..., 1:] *= np.cumprod(np.abs(phasors @ low) ** 2, axis=-1)[..., :-1]
        short = [
            np.prod(np.sin(np.pi * frequency[..., None] * lags) ** 2, -1, keepdims=True)
            for lags in self.differences
        ]
        return np.concatenate([gains, *short], axis=-1)


@functools.lru_cache(maxsize=64)
def independent(bank: FilterBank) -> Array:
    """Mark the filters whose mean squares those before them do not fix.

    But for the series' ends, a mean square is linear in the sample autocovariances. So
    it adds nothing if its filter's autocorrelation is a combination of the others'.
    """
    size = max(map(sum, bank.differences), default=0) + 1
    short = np.flatnonzero(bank.lengths[: bank.levels] <= size)
    filters = {j: level_taps(bank.wavelet, j + 1) for j in short.tolist()}
    filters |= dict(enumerate(map(difference_taps, bank.differences), bank.levels))
    marks, rows = np.ones(len(bank), bool), list[Array]()
    for index, taps in filters.items():
        row = np.pad(
            np.correlate(taps, taps, "full")[len(taps) :], (0, size - len(taps))
        )
        marks[index] = np.linalg.matrix_rank(np.array([*rows, row]), 1e-9) > len(rows)
        rows += [row] * int(marks[index])
    return marks


def _gather(terms: list[tuple[Array, Array]]) -> tuple[Array, sparse.csc_array]:
    """Merge each filter's lags and weights into distinct lags and one matrix."""
    lags = np.abs(np.concatenate([lag.ravel() for lag, _ in terms]))
    distinct, rows = np.unique(lags, return_inverse=True)
    columns = np.repeat(np.arange(len(terms)), [lag.size for lag, _ in terms])
    weights = np.concatenate([weight.ravel() for _, weight in terms])
    return distinct, sparse.csc_array((weights, (rows, columns)))


def _centred_lags(weights: Array) -> Array:
    return np.arange(len(weights)) - len(weights) // 2


@functools.lru_cache(maxsize=16)
def lag_quadrature(bank: FilterBank, window: int) -> tuple[Array, sparse.csc_array]:
    """Return lags h and weights W with variances ``autocovariance(h) @ W``.

    This runs the pyramid backwards on the filter's autocorrelation. The scaling
    filter's autocorrelation reproduces polynomials, so weights more than
    ``window`` steps from the origin, where an autocovariance is smooth, need no
    refining. That keeps O(window) lags per level.
    """
    low, high = (np.correlate(f, f, "full") for f in base_filters(bank.wavelet))
    terms = []
    for level in range(bank.levels):
        lags, weights, inner = [], [], high
        for depth in range(level, 0, -1):
            steps = _centred_lags(inner)
            # The far weights on one side stand for their mirror images too.
            lags.append(steps[steps > window] * 2**depth)
            weights.append(2 * inner[steps > window])
            inner = np.convolve(upsample(inner[np.abs(steps) <= window]), low)
        lags.append(_centred_lags(inner))
        terms.append((np.concatenate(lags), np.concatenate([*weights, inner])))
    for taps in map(difference_taps, bank.differences):
        inner = np.correlate(taps, taps, "full")
        terms.append((_centred_lags(inner), inner))
    return _gather(terms)


# With so many to half a window, white noise's estimates vary 2 % more than with all.
_PER_HALF = 8
# A level keeps at least so many, which cost next to nothing. Shorter series are exact.
_FEWEST = 2**17
# Coefficients are alike if the variance of their sums has grown by this factor from
# that of the values between two of them. It is 8 for white noise, and 1 for `QN`.
_ALIKE = 4.0


def thinned(
    bank: FilterBank, signal: Signal, variances: Array | None = None
) -> FilterBank:
    """Return the bank with coefficients skipped where the series has plenty.

    Given rough ``variances`` of the first levels, skip only what they show to be
    redundant. The coefficients of differenced noise are not.
    """
    nobs, halved = len(signal), list[int]()
    # Every other window of a held output would meet its steps in the same place.
    if nobs < 2 * _FEWEST or signal.alternates:
        return replace(bank, halved=())
    for level in range(1, bank.levels + 1):
        stride = 2 ** (len(halved) + 1)
        if 2 ** (level - 1) < _PER_HALF * stride or nobs < _FEWEST * stride:
            continue
        if variances is not None and level <= len(variances):
            sums = variances * 4.0 ** np.arange(len(variances))
            if not sums[level - 1] >= _ALIKE * sums[len(halved) + 1]:
                continue
        halved.append(level)
    return replace(bank, halved=tuple(halved))
