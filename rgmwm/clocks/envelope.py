"""Find the blocks of rows in which the least late stamps keep a steady beat.

A row's lateness is its stamp in steps, less its number. Delays only add to it, so a
minimum over some rows removes them, and a median of such minima removes jitter. What
is left changes from block to block by the whole number of rows that were lost.
"""

from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.streaming.sampling import spread_positions

# Within so many steps of each other, two blocks have no lost row between them.
LEVEL = 0.25
# The rows under one minimum, and the minima under one median.
_RUNS = tuple(2**power for power in range(14))
_GROUPS = (1, 3, 9, 27, 81, 243, 729)
# A record must have so many blocks for their agreement to be evidence.
_FEWEST_BLOCKS = 8
# The pairs of blocks on which a view is judged, and the rows that they may take.
_PAIRS, _SAMPLED_ROWS = 512, 2**16
# The wholeness above which changes pass for whole numbers, which is that of a noise of
# 0.2 steps. At the second they need little other evidence.
_WHOLE, _EXACT = 0.45, 0.8
# With loss between most blocks, one lost row in each would pass for a slower clock.
_LEVEL_SHARE = 0.5
# Fewer level blocks will do if the changes are exact, so few fall for each level one,
# and the blocks are too narrow for another step to make them whole as well.
_FALLS, _NARROW = 0.02, 16
# Drift blurs wide blocks, so each row of their width counts as this share disturbed.
# Up to the given width it does not, and wide blocks leave less to compute.
_BLUR, _SHARP_WIDTH = 1e-4, 64
# The share of the changes that the search for their mode looks for.
_MODE_SHARE = 0.25
# The error of a view's step, in steps per block.
STEP_ERROR = 0.05
# The most rounds in the search for that step.
_ROUNDS = 8
# Runs of rows that fill less than this share of the time are bursts, however long.
LEAST_DUTY = 0.05


class View(NamedTuple):
    """A size of block at which the stamps look steady.

    Attributes
    ----------
    run, group : int
        A block is the median of ``group`` minima, each over ``run`` rows.
    step : float
        A first estimate, in ticks.
    disturbed : float
        The share of neighbouring blocks that are not level, and a little for noise.
    """

    run: int
    group: int
    step: float
    disturbed: float = 0.0

    @property
    def width(self) -> int:
        return self.run * self.group


def block_levels(lateness: Array, view: View) -> Array:
    """Return the level of each whole block."""
    levels = lateness[: len(lateness) // view.width * view.width]
    for _ in range(view.run.bit_length() - 1):
        levels = np.minimum(levels[::2], levels[1::2])
    if view.group == 1:
        return levels
    return np.sort(levels.reshape(-1, view.group))[:, view.group // 2]


def lowest_ahead(values: Array) -> Array:
    """Return the least of each value and all that follow it."""
    return np.minimum.accumulate(values[::-1])[::-1]


def noise(changes: Array) -> float:
    """Return how far changes of level usually are from whole numbers."""
    sample = changes[:: 1 + len(changes) // _SAMPLED_ROWS]
    return float(np.median(np.abs(sample - np.rint(sample))))


def wholeness(changes: Array) -> float:
    """Return 1 if the changes are whole numbers, and about 0 if they are any."""
    sample = changes[:: 1 + len(changes) // _SAMPLED_ROWS]
    return float(np.cos(2 * np.pi * sample).mean())


def _lowest_mode(values: Array) -> float:
    """Return the middle of the lowest cluster that is about as tight as any."""
    ordered = np.sort(values)
    count = max(1, int(_MODE_SHARE * len(ordered))) * (len(ordered) > 3)
    spans = ordered[count:] - ordered[: len(ordered) - count]
    first = np.argmax(spans <= 1.5 * spans.min() + 1e-9)
    return float(ordered[first + count // 2])


def _judge(times: Array, view: View) -> View | None:
    """Fit the step at which most pairs of blocks are level, if it makes all whole."""
    width, count = view.width, len(times) // view.width - 1
    pairs = min(count, _PAIRS, max(2 * _FEWEST_BLOCKS, _SAMPLED_ROWS // (2 * width)))
    blocks = spread_positions(count, pairs)
    within = np.arange(2 * width)
    sample = times[blocks[:, None] * width + within]
    sample -= sample[:, :1]

    def changes(step: float) -> Array:
        levels = block_levels((sample - step * within).ravel(), view)
        return (levels[1::2] - levels[::2]) / step

    step = float(np.median(sample[:, -1])) / (2 * width - 1)
    # The rows that are least late depend on the step, so the two are found in turn.
    for _ in range(_ROUNDS):
        if step <= 0:
            return None
        found = changes(step)
        mode = _lowest_mode(found)
        for _ in range(3):
            near = found[np.abs(found - mode) <= LEVEL * abs(1 + mode / width)]
            mode = near.mean() if len(near) else mode
        step *= 1 + mode / width
        if abs(mode) < STEP_ERROR / 5:
            break
    if step <= 0:
        return None
    found = changes(step)
    level = np.mean(np.abs(found) < LEVEL)
    whole = wholeness(found)
    # If the level blocks had lost a row each, those that lost none would fall.
    lowest = level >= _MODE_SHARE and np.mean(found < -2 * LEVEL) <= _FALLS * level
    plain = (lowest and width <= _NARROW) or (width == 1 and level > _LEVEL_SHARE)
    chance = pairs**-0.5
    clear = level > _LEVEL_SHARE + chance / 2 and whole > _WHOLE + chance
    if clear or (plain and whole > _EXACT):
        disturbed = 1 - level * pairs / (pairs + 1)
        return view._replace(step=step, disturbed=round(float(disturbed), 3))
    return None


def steady_views(times: Array, sharing: float) -> list[View]:
    """Return the views in which the stamps look steady, the most promising first.

    ``sharing`` is the mean number of rows to a stamp.
    """
    widest = max(1, min(len(times) // _FEWEST_BLOCKS, _RUNS[-1]))
    # A minimum over a small part of a batch removes none of its delay.
    runs = [run for run in _RUNS if 2 * run > sharing]
    sizes = [View(run, group, 0.0) for run in runs for group in _GROUPS]
    judged = (_judge(times, size) for size in sizes if size.width <= widest)
    views = list(filter(None, judged))
    slowest = max((view.step for view in views), default=0)

    def rank(view: View) -> tuple[bool, float, int]:
        within_bursts = view.step < LEAST_DUTY * slowest
        blur = _BLUR * max(view.width, _SHARP_WIDTH)
        return within_bursts, view.disturbed + blur, -view.width

    return sorted(views, key=rank)
