"""One level's coefficients and smooth from the smooth before it, within a block."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rgmwm._typing import Array
from rgmwm.wavelets.families import base_filters

# Each half of a Haar window must hold this share of its usual number of values.
_MIN_COVERAGE = 0.75


class Smooth(NamedTuple):
    """A stretch of what the next level is filtered from.

    For Haar's wavelet these are moving sums, and where there are gaps ``seen`` counts
    the values in each.
    """

    values: Array
    seen: Array | None = None

    def take(self, which: slice) -> "Smooth":
        return Smooth(
            self.values[which], None if self.seen is None else self.seen[which]
        )


class Level(NamedTuple):
    """Coefficients, the sum of what gaps leak into them, and the smooth."""

    coefficients: Array
    gap_noise: float
    smooth: Smooth


def fewest_observed(half: int, usual_share: float) -> int:
    """Return how many values each half of a Haar window needs to be used."""
    return max(1, int(np.ceil(_MIN_COVERAGE * usual_share * half)))


def long_step(source: Smooth, apart: int, count: int, wavelet: str) -> Level:
    """Filter with taps ``apart`` places apart, for the first ``count`` coefficients."""
    low, high = base_filters(wavelet)
    size = len(source.values) - (len(low) - 1) * apart
    under_taps = sliding_window_view(source.values, size)[::apart]
    return Level(
        np.einsum("k,kn->n", high, under_taps[:, :count]),
        0.0,
        Smooth(np.einsum("k,kn->n", low, under_taps)),
    )


def _across_gaps(
    sums: Array, seen: Array, apart: int, half: int, usual_share: float
) -> tuple[Array, float]:
    """Let each half of a window stand for the mean of the values observed in it."""
    count = len(sums) - apart
    if apart > count:
        sums, seen = (np.append(part[:count], part[apart:]) for part in (sums, seen))
        apart = count
    gains = half / seen
    thin = np.flatnonzero(seen < fewest_observed(half, usual_share))
    gains[thin] = 1.0
    whole = sums * gains
    whole[thin] = np.nan
    coefficients = whole[apart:] - whole[:count]
    if half == 1:
        return coefficients, 0.0
    # The partner of a thin half is in a lost coefficient, and leaks into nothing.
    unused = gains[thin[thin < count] + apart], gains[thin[thin >= apart] - apart]
    excess = gains[:count].sum() + gains[apart:].sum() - 2 * count
    excess -= sum((partners - 1).sum() for partners in unused)
    # The variance of a mean sampled without replacement from the half.
    return coefficients, max(float(excess), 0.0) / (4 * (half - 1))


def haar_step(
    source: Smooth, apart: int, count: int, half: int, usual_share: float
) -> Level:
    """Difference sums of ``half`` values, which are ``apart`` places apart."""
    sums, seen = source
    own = slice(count + apart)
    if seen is None or min(seen[:count].min(), seen[apart : own.stop].min()) == half:
        coefficients, noise = sums[apart : own.stop] - sums[:count], 0.0
    else:
        coefficients, noise = _across_gaps(
            sums[own], seen[own], apart, half, usual_share
        )
    both = None if seen is None else seen[apart:] + seen[:-apart]
    return Level(coefficients, noise, Smooth(sums[apart:] + sums[:-apart], both))
