"""The mean of a series that no component has a level for, read piece by piece."""

from collections.abc import Iterator

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers.screening import MAD_TO_SD
from rgmwm.statespace.passes import PIECE, Reader
from rgmwm.wavelets.sampling import spread_positions

# The values that set where a longer series is clipped. An error in those limits moves
# only the few values beyond them, and the mean by far less than its standard error.
_SAMPLE = 2**21


def _pieces(
    read: Reader, nobs: int, patterns: list[Array]
) -> Iterator[tuple[Array, Array]]:
    """Yield the positions observed, and their values less the seasonal patterns."""
    for start in range(0, nobs, PIECE):
        values = read(start, min(start + PIECE, nobs))
        seen = np.flatnonzero(~np.isnan(values))
        positions, values = start + seen, values[seen]
        for pattern in patterns:
            values -= pattern[positions % len(pattern)]
        yield positions, values


def seasonal_patterns(read: Reader, nobs: int, periods: tuple[int, ...]) -> list[Array]:
    """Return each season's mean less their average, or NaN if it was never seen."""
    patterns: list[Array] = []
    for period in periods:
        counts, sums = np.zeros((2, period))
        for positions, values in _pieces(read, nobs, patterns):
            counts += np.bincount(positions % period, minlength=period)
            sums += np.bincount(positions % period, values, period)
        means = sums / np.where(counts > 0, counts, np.nan)
        patterns.append(means - np.nanmean(means))
    return patterns


def mean_of(read: Reader, nobs: int, patterns: list[Array], robust: bool) -> float:
    """Return the mean without the patterns, which a part season would tilt it by."""
    low, high = -np.inf, np.inf
    if robust:
        kept = PIECE if nobs <= _SAMPLE else -(-PIECE * _SAMPLE // nobs)
        sample = np.concatenate(
            [
                values[spread_positions(len(values), -(-len(values) * kept // PIECE))]
                for _, values in _pieces(read, nobs, patterns)
            ]
        )
        centre = np.median(sample)
        # On coarsely rounded data the MAD can be zero, and then nothing is clipped.
        reach = 4 * MAD_TO_SD * np.median(np.abs(sample - centre)) or np.inf
        low, high = centre - reach, centre + reach
    total, count = 0.0, 0
    for _, values in _pieces(read, nobs, patterns):
        total, count = total + np.clip(values, low, high).sum(), count + len(values)
    return float(total / count)
