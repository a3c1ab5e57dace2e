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
    # Each half is early or late in a window. Beside a thin one, it leaks into nothing.
    excess = 2 * (gains.sum() - count) - gains[:apart].sum() - gains[count:].sum()
    partners = np.append(thin[thin < count] + apart, thin[thin >= apart] - apart)
    excess -= (gains[partners] - 1).sum()
    gains[thin] = np.nan
    whole = np.multiply(gains, sums, out=gains)
    # The variance of a mean sampled without replacement from the half.
    noise = max(float(excess), 0.0) / (4 * max(half - 1, 1))
    return whole[apart:] - whole[:count], noise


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
