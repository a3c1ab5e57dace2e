"""Keep the part of a log in which the sensor was at rest and warm, and say which."""

import itertools
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from rgmwm._typing import Array
from rgmwm.display.tables import listed
from rgmwm.sensors import motion
from rgmwm.sensors.findings import Key, duration, named
from rgmwm.sensors.logs.table import counted
from rgmwm.sensors.motion import block_size, is_coarsely_rounded, summarise
from rgmwm.streaming.passes import on_threads
from rgmwm.streaming.views import stretches
from rgmwm.wavelets.signal import Signal

# The record is judged from this many means, and not at all from under the second.
_MEANS, _FEWEST = 256, 64
# Time constants, in lengths of the record. The last is a steady drift.
_TIME_CONSTANTS = np.geomspace(1 / 128, 8, 11)
# Twice the gain in log likelihood that shows a warm-up, and that shows what is left of
# one. Noise alone reaches the first in well under one axis of a thousand.
_PLAIN, _LEFT = 25.0, 10.0
# The shares of the record that may be left out.
_CUTS = np.array([1, 2, 3, 4, 6, 8, 12, 16]) / 32
# The variances of flicker noise and of a walk that are tried, over white noise's.
_RATIOS = np.append(0, np.geomspace(1e-6, 1e3, 19))


def _evidence(levels: Array) -> float:
    """Return the likelihood ratio statistic for a decay, beside any usual noise."""
    seen = np.flatnonzero(~np.isnan(levels))
    if len(seen) < _FEWEST:
        return 0.0
    means = np.array(
        [m.mean() for m in np.array_split(levels[seen], min(_MEANS, len(seen)))]
    )
    if np.ptp(means) == 0:
        return 0.0
    # Cosines are independent under white noise and a walk, and nearly under flicker.
    count, data = len(means), fft.dct(means, norm="ortho")[1:]
    times = np.linspace(0, 1, count) / _TIME_CONSTANTS[:, None]
    decays = fft.dct(np.exp(-times), norm="ortho")[:, 1:]
    flicker = 1 / (2 * np.sin(np.pi * np.arange(1, count) / (2 * count)))
    mixes = np.array(list(itertools.product(_RATIOS, repeat=2)))
    weights = 1 / (1 + mixes @ np.array([flicker, flicker**2]))
    total = weights @ data**2
    explained = ((weights * data) @ decays.T) ** 2 / (weights @ decays.T**2)

    def deviance(squares: Array) -> float:
        squares = np.maximum(squares, 1e-12 * total)
        return np.min(len(data) * np.log(squares) - np.log(weights).sum(axis=1))

    return deviance(total) - deviance(total - explained.max(axis=1))


def is_warming(levels: Array) -> bool:
    """Whether an axis's levels decay or drift, by more than its noise explains."""
    return _evidence(levels) > _PLAIN


def settled_from(levels: Array) -> int | None:
    """Return the block from which a warming axis is steady, if in the first half."""
    starts = (_CUTS * len(levels)).astype(int).tolist()
    return next((start for start in starts if _evidence(levels[start:]) < _LEFT), None)


# The moves whose times a note gives.
_LISTED = 4
RESTLESS = (
    "The sensor moved throughout, so these figures describe the motion and not its "
    "noise. Record it at rest, for two hours or more."
)


@dataclass
class Rest:
    """The axes to fit, with notes on what was left out and problems that remain."""

    axes: dict[Key, Array]
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def _still_part(values: Array, moved: Array, offsets: Array, size: int) -> Array:
    removed = np.repeat(np.where(moved, np.nan, offsets), size)
    return values - np.pad(removed, (0, len(values) - len(removed)), "edge")


def _when(moved: Array, seconds: float) -> str:
    spans = [f"{a:.6g} to {b:.6g} s" for a, b in (stretches(moved) * seconds).round(1)]
    more = len(spans) - _LISTED
    return listed(spans[:_LISTED] + [counted(more, "more time")] * (more > 0))


def at_rest(axes: dict[Key, Array], fs: float) -> Rest:
    """Mask the moves of a sensor, and cut off its warm-up. No array is changed."""
    size = block_size(len(next(iter(axes.values()))), fs)
    summaries = on_threads(lambda values: summarise(values, size), axes.values())
    blocks = dict(zip(axes, summaries, strict=True))
    signals = {key: Signal(values, True) for key, values in axes.items()}
    moved = np.logical_or.reduce(
        [motion.moved_blocks(blocks[key], signals[key].noise_floor) for key in axes]
    )
    if np.count_nonzero(~moved) < motion.QUIET * len(moved) or any(
        motion.is_restless(sensor, own, size / fs)
        for (sensor, _), own in blocks.items()
    ):
        return Rest(axes, problems=[RESTLESS])

    rest, levels, shifted = Rest(dict(axes)), {}, []
    for key, values in axes.items():
        own = np.where(moved, np.nan, blocks[key].levels)
        offsets = motion.offsets(own)
        levels[key] = own - offsets
        shifted += [key] * bool(offsets.any())
        if moved.any() or offsets.any():
            rest.axes[key] = _still_part(values, moved, offsets, size)
    if moved.any():
        rest.notes.append(
            f"The sensor moved, or its output was upset, from "
            f"{_when(moved, size / fs)} after the log's start. That is left out."
        )
    if shifted:
        rest.notes.append(
            f"The level of {named(shifted)} is not the same after a move or an outage. "
            "That change is taken out."
        )
    if coarse := [
        key
        for key, own in signals.items()
        if own.tolerance and is_coarsely_rounded(axes[key], size, own.resolution)
    ]:
        rest.problems.append(
            f"The output of {named(coarse)} is rounded to steps that hide its noise, "
            "so the figures depend on where its bias lies between two steps. Log more "
            "digits, or choose a smaller range or a wider filter."
        )
    starts = {key: settled_from(own) for key, own in levels.items() if is_warming(own)}
    settled = {key: start for key, start in starts.items() if start is not None}
    if settled:
        start = size * max(settled.values())
        rest.axes = {key: values[start:] for key, values in rest.axes.items()}
        rest.notes.append(
            f"The sensor was warming up: the bias of {named(settled)} settles over the "
            f"first {duration(start / fs)}. That is left out of every axis."
        )
    if drifting := [key for key in starts if key not in settled]:
        rest.problems.append(
            f"The bias of {named(drifting)} drifts one way throughout, as when a "
            "sensor is still warming up, so the random walk is overstated. Record it "
            "once it is warm, at a steady temperature."
        )
    return rest
