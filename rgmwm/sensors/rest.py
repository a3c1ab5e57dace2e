"""Keep the part of a log in which the sensor was at rest, awake and warm."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rgmwm._typing import Array
from rgmwm.display.tables import listed
from rgmwm.sensors import motion
from rgmwm.sensors.blocks import (
    Blocks,
    block_size,
    failed_reads,
    is_coarsely_rounded,
    is_held,
    summarise,
)
from rgmwm.sensors.findings import CUTS, Key, duration, named
from rgmwm.sensors.logs.table import counted
from rgmwm.sensors.warm_up import is_warming, settled_from
from rgmwm.streaming.passes import on_threads
from rgmwm.streaming.views import stretches
from rgmwm.wavelets.signal import Signal

# The stretches whose times a note gives.
_LISTED = 4
# A second kind of noise in so much of a log might be the true one.
_MUCH = 0.2
# So many blocks hold three whole ones, which is the shortest spell.
_SPELL = 4
RESTLESS = (
    "The sensor moved throughout, so these figures describe the motion and not its "
    "noise. Record it at rest, for two hours or more."
)
MOVED, DEAD, JUMPED, WARMING = range(1, len(CUTS) + 1)


@dataclass
class Rest:
    """The axes to fit, from the block ``start`` on, and what was found in them.

    Attributes
    ----------
    axes : dict
    size : int
        The samples in a block.
    blocks : dict
        Each axis's blocks, as logged.
    levels : dict
        Their means, less shifts, and NaN where they are cut for other than warm-up.
    cuts : dict
        For each block, zero or the place in `CUTS`, from 1, of why it is left out.
    poses : dict
        For an axis with shifts, the usual number of samples between them.
    drifting : list
        The axes whose bias never settles.
    held : list
        Those that show no noise, and are not among the ``axes``.
    """

    axes: dict[Key, Array]
    size: int
    blocks: dict[Key, Blocks]
    levels: dict[Key, Array]
    cuts: dict[Key, Array]
    start: int = 0
    poses: dict[Key, float] = field(default_factory=dict)
    drifting: list[Key] = field(default_factory=list)
    held: list[Key] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def _when(marks: Array, seconds: float) -> str:
    spans = [f"{a:.6g} to {b:.6g} s" for a, b in (stretches(marks) * seconds).round(1)]
    more = len(spans) - _LISTED
    return listed(spans[:_LISTED] + [counted(more, "more time")] * (more > 0))


def _only(blocks: Blocks, marks: Array) -> Array:
    return np.where(marks, blocks.levels, np.nan)


def _usual_variances(
    blocks: dict[Key, Blocks], spells: dict[Key, motion.Spells], seconds: float
) -> dict[Key, float]:
    """Return the noise at rest: the quiet blocks', unless those were asleep.

    They were if most of the log is rougher, and yet like a sensor at rest.
    """
    quiet = {key: own.quantile(motion.QUIET) for key, own in spells.items()}
    rough = {key: spells[key].shaken(quiet[key]) for key in spells}
    votes = [
        motion.is_noise(key[0], _only(blocks[key], own), seconds)
        for key, own in rough.items()
        if own.mean() > 1 / 2
    ]
    if 2 * sum(votes) > len(votes):
        return {key: own.quantile(1 / 2) for key, own in spells.items()}
    return quiet


def _find_cuts(
    blocks: dict[Key, Blocks], steps: dict[Key, float], seconds: float
) -> tuple[dict[Key, Array], list[Key]]:
    """Return `Rest.cuts` but for warm-up, and the axes with a second kind of noise."""
    spells = {key: motion.spells_of(own, steps[key]) for key, own in blocks.items()}
    usual = _usual_variances(blocks, spells, seconds)
    shaken = {key: own.shaken(usual[key]) for key, own in spells.items()}
    moved = motion.widened(np.logical_or.reduce(list(shaken.values())))
    dead = {key: motion.widened(own.dead(usual[key]), 1) for key, own in spells.items()}
    moves = {
        key: motion.moves_of(
            _only(own, ~moved & ~dead[key]), np.sqrt(usual[key]), steps[key]
        )
        for key, own in blocks.items()
    }
    # A tilt may be as quick as a jump, but shifts gravity in several axes at once.
    tilted = sum(own.jumps * 1 for key, own in moves.items() if key[0] != "gyroscope")
    marks = np.logical_or.reduce([own.moved for own in moves.values()]) | (tilted > 1)
    moved |= motion.widened(marks)
    cuts = {
        key: np.select([dead[key], moved, moves[key].gross], [DEAD, MOVED, JUMPED], 0)
        for key in blocks
    }
    doubtful = [
        key
        for key, own in blocks.items()
        if dead[key].mean() > _MUCH
        or (
            shaken[key].mean() > _MUCH
            and motion.is_noise(key[0], _only(own, shaken[key]), seconds)
        )
    ]
    return cuts, doubtful


def _notes_on_cuts(
    cuts: dict[Key, Array], seconds: float, is_cut: bool
) -> Iterator[str]:
    fate = "That is left out." if is_cut else "That is left in, as asked."
    for why, what in (
        (MOVED, "The sensor moved, or its output was upset,"),
        (DEAD, "The output of {} was upset, as when dead or asleep,"),
        (JUMPED, "The level of {} jumps by far more than its noise"),
    ):
        if keys := [key for key, own in cuts.items() if (own == why).any()]:
            marks = np.logical_or.reduce([cuts[key] == why for key in keys])
            yield (
                f"{what.format(named(keys))} from {_when(marks, seconds)} after the "
                f"log's start. {fate}"
            )


def _cut(rest: Rest) -> None:
    """Mask the cuts, and take out any shift across them or across an outage."""
    for key, values in rest.axes.items():
        own = _only(rest.blocks[key], rest.cuts[key] == 0)
        offsets = motion.offsets(own)
        rest.levels[key] = own - offsets
        if offsets.any():
            edges = [0, *np.flatnonzero(np.diff(offsets)) + 1, len(offsets)]
            lengths = np.diff(edges)
            rest.poses[key] = rest.size * lengths @ lengths / len(offsets)
        if rest.cuts[key].any() or offsets.any():
            removed = np.where(rest.cuts[key], np.nan, offsets).repeat(rest.size)
            rest.axes[key] = values - np.pad(
                removed, (0, len(values) % rest.size), "edge"
            )
    if rest.poses:
        rest.notes.append(
            f"The level of {named(rest.poses)} is not the same after a cut or an "
            "outage. That change is taken out, and no time longer than a pose is "
            "fitted."
        )


def _drop_held(rest: Rest, seconds: float) -> None:
    for key, values in list(rest.axes.items()):
        is_mostly_dead = np.mean(rest.cuts[key] == DEAD) > 1 / 2
        if is_held(values) or (
            is_mostly_dead and not motion.is_noise(key[0], rest.levels[key], seconds)
        ):
            rest.held.append(key)
            del rest.axes[key], rest.levels[key]


def _cut_warm_up(rest: Rest, seconds: float, is_cut: bool) -> None:
    starts = {k: settled_from(own) for k, own in rest.levels.items() if is_warming(own)}
    settled = {key: start for key, start in starts.items() if start is not None}
    rest.drifting = [key for key in starts if key not in settled]
    if settled:
        start = max(settled.values())
        fate = "left out of every axis" if is_cut else "left in, as asked"
        rest.notes.append(
            f"The sensor was warming up: the bias of {named(settled)} settles over the "
            f"first {duration(start * seconds)}. That is {fate}."
        )
        rest.start = start * is_cut
        rest.axes = {k: own[rest.size * rest.start :] for k, own in rest.axes.items()}
        for own in rest.cuts.values():
            own[: rest.start][own[: rest.start] == 0] = WARMING


def _without_failed_reads(
    axes: dict[Key, Array], size: int
) -> tuple[dict[Key, Array], list[str]]:
    """Mask the false zeros that are too brief to be a dead spell, and say so."""
    failed = {key: failed_reads(own, _SPELL * size) for key, own in axes.items()}
    if not (keys := [key for key, own in failed.items() if len(own)]):
        return axes, []
    masked = {key: axes[key].copy() for key in keys}
    for key, own in masked.items():
        own[failed[key]] = np.nan
    count = max(map(len, failed.values()))
    return axes | masked, [
        f"The output of {named(keys)} is exactly zero in up to "
        f"{counted(count, 'row')}, far more than its noise explains. Those are left "
        "out as failed reads."
    ]


def at_rest(axes: dict[Key, Array], fs: float, cut: bool) -> Rest:
    """Find a log's moves, dead spells and warm-up, and ``cut`` them or only name them.

    No array is changed.
    """
    size = block_size(len(next(iter(axes.values()))), fs)
    axes, said = _without_failed_reads(axes, size) if cut else (axes, [])
    summaries = on_threads(lambda values: summarise(values, size), axes.values())
    blocks, seconds = dict(zip(axes, summaries, strict=True)), size / fs
    steps = {key: Signal(values, True).resolution for key, values in axes.items()}
    cuts, doubtful = _find_cuts(blocks, steps, seconds)
    levels = {key: own.levels for key, own in blocks.items()}
    rest = Rest(dict(axes), size, blocks, levels, cuts, notes=said)
    uncut = {key: 0 * own for key, own in cuts.items()}
    if any(
        np.mean(cuts[key] == MOVED) > 1 - motion.QUIET
        or motion.is_restless(key[0], _only(own, cuts[key] != DEAD), seconds)
        for key, own in blocks.items()
        if np.mean(cuts[key] == DEAD) <= 1 / 2
    ):
        rest.cuts, rest.problems = uncut, [RESTLESS]
        _drop_held(rest, seconds)
        return rest

    if cut:
        _cut(rest)
    _drop_held(rest, seconds)
    kept = {key: cuts[key] for key in rest.axes}
    rest.notes[:0] = _notes_on_cuts(kept, seconds, cut)
    rest.cuts = cuts if cut else uncut
    if doubtful := [key for key in doubtful if key in rest.axes]:
        rest.problems.append(
            f"The noise of {named(doubtful)} is at two levels, each for long, as when "
            "a sensor sleeps or an engine runs. "
            + (
                "The figures are of the commoner one. If the other is the sensor's "
                "own, keep only that stretch of the log."
                if cut
                else "Uncut, the figures mix them."
            )
        )
    if coarse := [k for k, own in rest.axes.items() if is_coarsely_rounded(own, size)]:
        rest.problems.append(
            f"The output of {named(coarse)} is rounded to steps that hide its noise, "
            "so the figures depend on where its bias lies between two steps. Log more "
            "digits, or choose a smaller range or a wider filter."
        )
    _cut_warm_up(rest, seconds, cut)
    return rest
