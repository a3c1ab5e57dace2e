"""Find the vibrations that an axis's spectrum shows."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from rgmwm._typing import Array
from rgmwm.estimation.ranking import FEWEST_CYCLES
from rgmwm.wavelets.signal import Signal

# So many values resolve any vibration that matters, in a few hundredths of a second.
_LONGEST = 2**20
# A machine's speed wanders, so the power is summed in so many bands to an octave.
_BANDS = 8
# A band stands out if it has this many times the power of those within an octave, and
# more than one in so many would by chance.
_STANDS_OUT, _FALSE_ALARM = 2.0, 1e-6


class Line(NamedTuple):
    """A frequency in Hz, and the amplitude of a sinusoid with the same power."""

    frequency: float
    amplitude: float


def find_vibrations(signal: Signal, fs: float) -> list[Line]:
    """Return the lines and narrow humps, the strongest beside white noise first."""
    values = signal.with_gaps(0, min(len(signal), _LONGEST))
    values, seen = values[: fft.prev_fast_len(len(values), True)], ~np.isnan(values)
    size, seen = len(values), np.flatnonzero(seen[: len(values)])
    lowest = max(FEWEST_CYCLES * size / len(signal), 2 * _BANDS)
    if len(seen) < 2 or size < 8 * lowest:
        return []
    # Lines across the gaps add no steps, and the taper keeps a walk's power in place.
    values = np.interp(np.arange(size), seen, values[seen] - values[seen].mean())
    taper = np.hanning(size)
    power = np.abs(fft.rfft(values * taper)) ** 2 * 4 / (len(seen) * (taper @ taper))
    edges: Array = np.unique(
        lowest * 2 ** np.arange(-1, np.log2(size / 2 / lowest), 1 / _BANDS) // 1
    ).astype(int)
    counts = np.diff(edges, append=len(power))
    means = np.add.reduceat(power, edges) / counts
    usual = ndimage.median_filter(means, 2 * _BANDS + 1, mode="nearest")
    # Under this taper, two ordinates are worth one of a chi-square with two.
    bound = np.maximum(special.chdtri(counts, _FALSE_ALARM) / counts, _STANDS_OUT)
    is_peak = (means > bound * usual) & (means == ndimage.maximum_filter(means, 3))
    excess, lines = power[edges[0] :] - usual.repeat(counts), []
    for band in np.flatnonzero(is_peak & (edges >= lowest)):
        bins = np.arange(edges[band - 1], np.append(edges, len(power))[: band + 3][-1])
        own = excess[bins - edges[0]]
        centre = np.average(bins, weights=np.maximum(own, 0) ** 2)
        if own.sum() > 0:
            lines.append(
                Line(min(centre, size / 2 - 1) * fs / size, np.sqrt(own.sum()))
            )
    return sorted(lines, key=lambda line: -(line.amplitude**2) / line.frequency)
