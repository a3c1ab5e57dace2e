"""The moments of several recordings, averaged filter by filter."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.variance.moments import Moments
from rgmwm.wavelets.bank import FilterBank


@dataclass(frozen=True, eq=False)
class PooledMoments(Moments):
    """Means over the recordings that have each filter, by their degrees of freedom.

    ``nobs`` is the longest recording's, which sets how slow a process they can show.

    Attributes
    ----------
    parts : tuple of Moments
    rows : tuple of ndarray
        The places of each part's filters among the pooled ones.
    """

    parts: tuple[Moments, ...] = field(default=(), kw_only=True)
    rows: tuple[Array, ...] = field(default=(), kw_only=True)

    @cached_property
    def rough_dof(self) -> Array:
        return _summed([part.rough_dof for part in self.parts], self.rows)

    @cached_property
    def shares(self) -> list[Array]:
        """Each part's weight in the means of its filters."""
        pairs = zip(self.parts, self.rows, strict=True)
        return [part.rough_dof / self.rough_dof[own] for part, own in pairs]

    @property
    def total_nobs(self) -> int:
        return sum(part.nobs for part in self.parts)

    def mean_of(self, values: Sequence[Array]) -> Array:
        """Return the weighted mean of one vector for each part."""
        pairs = zip(self.shares, values, strict=True)
        return _summed([share * own for share, own in pairs], self.rows)

    def covariance_of_mean(self, covariances: Sequence[Array]) -> Array:
        """Return the covariance of `mean_of` independent vectors."""
        total = np.zeros((len(self.bank), len(self.bank)))
        for share, own, part in zip(self.shares, self.rows, covariances, strict=True):
            total[np.ix_(own, own)] += np.outer(share, share) * part
        return total


def _summed(values: Sequence[Array], rows: Sequence[Array]) -> Array:
    return np.bincount(np.concatenate(rows), np.concatenate(values))


def pool(parts: Sequence[Moments]) -> Moments:
    """Return the moments of some recordings together. Those of one are its own."""
    if len(parts) == 1:
        return parts[0]
    longest = max(parts, key=lambda part: part.nobs)
    lags = [lag for part in (longest, *parts) for lag in part.bank.differences]
    levels = max(part.bank.levels for part in parts)
    bank = FilterBank(longest.bank.wavelet, levels, tuple(dict.fromkeys(lags)))
    places = {lag: row for row, lag in enumerate(bank.differences, levels)}
    rows = tuple(
        np.array([*range(part.bank.levels), *map(places.get, part.bank.differences)])
        for part in parts
    )
    dof = _summed([part.rough_dof for part in parts], rows)
    return PooledMoments(
        bank,
        longest.psi,
        longest.nobs,
        max(part.gap_share for part in parts),
        _summed([part.rough_dof * part.values for part in parts], rows) / dof,
        _summed([part.counts * part.bank.strides for part in parts], rows),
        _summed([part.rough_dof * part.leaks for part in parts], rows) / dof,
        _summed([part.fallback for part in parts], rows) > 0,
        shocks=longest.shocks,
        left=_summed([p.rough_dof * p.shares_left for p in parts], rows) / dof,
        parts=tuple(parts),
        rows=rows,
    )


def parts_of(moments: Moments) -> tuple[Moments, ...]:
    """Invert `pool`."""
    return moments.parts if isinstance(moments, PooledMoments) else (moments,)
