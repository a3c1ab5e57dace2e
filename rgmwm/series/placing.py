"""Go from a clock that is known block by block to each row's place and delay."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from rgmwm._typing import Array
from rgmwm.series import steadiness
from rgmwm.series.envelope import LEVEL, lowest_ahead, scattered
from rgmwm.series.losses import Track

# The rows on which the jitter is measured.
_SAMPLED_ROWS = 2**17
# What changes within so many rows is jitter, and what is slower is the clock.
_JITTER_ROWS = 256


def _spread(counts: Array, starts: Array, size: int) -> Array:
    """Give the first count to every row before ``starts[0]``, and so on."""
    return np.repeat(counts, np.diff(starts, prepend=0, append=size))


def _beyond(shifts: Array, largest: float) -> Array:
    """Round the shifts that are well above the largest passing one; zero the rest."""
    return np.where(shifts > 2 * max(0, largest) + 2 * LEVEL, np.rint(shifts), 0)


def place_rows(times: Array, track: Track) -> Array | None:
    """Return each row's place on the grid, or None if no row was lost."""
    size, width = len(times), track.width
    starts = (track.rows - (width - 1) / 2).astype(np.int64)
    delays = times / track.step
    delays -= np.arange(size)
    delays -= _spread(track.offsets, starts[1:], size)
    lost = np.zeros(size)
    if track.lost[-1]:
        # A row's count lies between those of the blocks on either side of it.
        lost = _spread(track.lost, starts[1:] + width - (width == 1), size)
        if width > 1:
            most = _spread(track.lost, starts[:-1], size)
            lost = lowest_ahead(np.clip(np.rint(delays), lost, most, out=most))
        delays -= lost
    # Beyond the outer blocks, nothing shows whether a shift lasts but its size.
    first, last = starts[0] + width - 1, starts[-1]
    inner = delays[first : last + 1]
    steadiness.check_rows(delays, first, last)
    lost[:first] -= _beyond(-lowest_ahead(delays[:first]), -inner.min())
    lost[last:] += _beyond(lowest_ahead(delays[last:]), inner.max())
    if lost[-1] == lost[0]:
        return None
    positions = lost.astype(np.int64)
    positions += np.arange(-positions[0], size - positions[0])
    return positions


def measure_jitter(times: Array, track: Track, positions: Array | None) -> float:
    """Return the standard deviation of the stamps about the clock, in steps."""
    rows = np.sort(scattered(len(times), _SAMPLED_ROWS))
    clock = uniform_filter1d(track.offsets, max(1, _JITTER_ROWS // track.width))
    places = rows if positions is None else positions[rows]
    delays = times[rows] / track.step - places - np.interp(rows, track.rows, clock)
    return float(delays.std())
