"""Fit one axis: choose its scales and its process, and read off a filter's values.

The fit starts where the curve is that of white noise. The process starts as white noise
and a random walk, and takes on whichever component explains most, while significant.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rgmwm._parallel import attempt, single_blas_thread
from rgmwm._typing import Array
from rgmwm._warnings import held_warnings
from rgmwm.estimation import ranking
from rgmwm.estimation.conditions import WaveletConditions
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.estimators import optimal
from rgmwm.estimation.record import run_fit
from rgmwm.estimation.replicates import run_replicates
from rgmwm.estimation.request import Request
from rgmwm.estimation.step_one import Source
from rgmwm.models.gmwm import fit_results, model_on
from rgmwm.models.replicate_results import replicate_results
from rgmwm.models.sensor_table import FLICKER_FLOOR
from rgmwm.processes import GM, QN, RW, SIN, WN, Flicker
from rgmwm.processes.base import Component, Process, combine, specify, with_params
from rgmwm.sensors.findings import DENSITY, INSTABILITY, WALK
from rgmwm.sensors.vibration import Line, find_vibrations
from rgmwm.series.collections import speaking_of
from rgmwm.series.observations import Observations, read_observations
from rgmwm.variance.moments import Moments
from rgmwm.variance.options import make_options
from rgmwm.variance.plateau import measured_plateau, whiteness
from rgmwm.variance.pooled import pool

# The fall in the objective that each component must bring: a chi-square's 5 % point for
# its parameters. More would take a slow Gauss-Markov bias for a steep walk.
_CRITICAL = {Flicker: 4.0, GM: 6.0}
# A vibration, or a bias that forgets within so many seconds, takes from the white
# noise's density. So it must pass a stricter test.
_STRICT, _QUICK = 12.0, 1.0
# In bits per octave: a curve this white from its first level shows no filter.
_UNFILTERED = 0.05
# A level with so many degrees of freedom knows its variance to 1.5 %.
_PRECISE = 2**13
# Quantisation noise is fitted from so many levels before the plateau, where it shows.
_QUANTISED = 3
# So many of the spectrum's lines are tried. One that needs this many times its
# amplitude there stands in for something else.
_LINES, _AS_SHOWN = 3, 2.0


class Choice(NamedTuple):
    """A process with starting values, and the finest scale to fit, in samples.

    The intervals are to allow for the ``rivals`` too.
    """

    process: Process
    min_scale: float
    has_plateau: bool
    rivals: list[Process]


class _Addition(NamedTuple):
    gain: float
    part: Component
    shapes: Array


def _start(
    moments: Moments, plateau: range | None, fs: float
) -> tuple[int, list[Component]]:
    """Return the finest level to fit, and the white noise as it arrives there.

    A trace of filtering or quantisation is in the process from the start: one that is
    too faint to pass a test would still bias the density.
    """
    changes = whiteness(moments.variances)
    if plateau is None or (plateau[0] == 0 and abs(changes[0]) < _UNFILTERED):
        return 0, [WN()]
    first = plateau[0]
    if (changes[: first + 1] < 0).all():
        return max(first - _QUANTISED, 0), [WN(), QN()]
    if (changes[max(first - 1, 0) : first + 1] > 0).all():
        # A sharp filter's trace takes one more level to reach a Gauss-Markov shape, and
        # biases the density by 1 % before. That is worth only a precise level.
        return first + int(moments.rough_dof[first + 1] >= _PRECISE), [GM(fs=fs)]
    return min(first + 1, plateau[-2]), [WN()]


def _held(process: Process) -> dict[int, float]:
    """Return any vibration's frequency, which the spectrum gives far more exactly."""
    named = zip(process.param_names, specify(process).params, strict=True)
    return {i: own for i, (name, own) in enumerate(named) if name == "sin.frequency"}


def _conditions(
    parts: list[Component], moments: Moments, min_scale: float
) -> WaveletConditions:
    process = combine([*parts, RW()])
    spec = specify(process)
    mapping = spec.parameter_map(_held(process))
    return WaveletConditions.unbiased(spec, mapping, moments, min_scale)


def _quick(parts: list[Component], fit: Estimate) -> int:
    """Count the Gauss-Markov terms that forget within `_QUICK`."""
    named = zip(combine(parts).param_names, fit.params, strict=False)
    return sum(name.endswith(".beta") and own * _QUICK > 1 for name, own in named)


def _additions(
    parts: list[Component], best: Estimate, fs: float, lines: Callable[[], list[Line]]
) -> list[_Addition]:
    """Return the components that gain more than a critical value, best first."""
    common = ranking.lenient(best)
    before, found = best.refined(common).minima.costs[0], []
    room = len(common.weights) - len(best.params) - ranking.SPARE
    tried: list[tuple[Component, float]] = [(Flicker(), 0), (GM(fs=fs), 0)]
    if before > _STRICT:
        tried += [(SIN(None, f, fs=fs), size) for f, size in lines()[:_LINES]]
    for part, shown in tried:
        count, critical = len(part.param_names), _CRITICAL.get(type(part), _STRICT)
        is_repeat = not isinstance(part, GM) and type(part) in map(type, parts)
        if is_repeat or count > room or before < critical:
            continue
        process = combine([*parts, part, RW()])
        trial = ranking.rival(common, best, process, _held(process))
        if _quick([*parts, part], trial) > _quick(parts, best):
            critical = _STRICT
        gain = before - trial.minima.costs[0] - critical
        is_invented = shown and trial.params[-3] > _AS_SHOWN * shown
        if gain > 0 and not is_invented:
            found.append(_Addition(gain, part, trial.minima.points[:1]))
    return sorted(found, key=lambda own: -own.gain)


@single_blas_thread()
def choose(
    moments: Moments, fs: float, lines: Callable[[], list[Line]] = list
) -> Choice:
    """Return how to fit an axis, given its classical moments without the outliers.

    ``lines`` gives the spectrum's, which only a misfit calls for.
    """
    plateau = measured_plateau(moments, fs)
    level, parts = _start(moments, plateau, fs)
    min_scale = 2.0 ** (level + 1) * (level > 0)
    conditions = _conditions(parts, moments, min_scale)
    best = optimal(
        conditions, np.empty((0, len(conditions.parameter_map.shape_positions)))
    )
    rivals = []
    while added := _additions(parts, best, fs, lines):
        first, *others = added
        # Flicker noise is too common to be ruled out by less than a strict test.
        rivals += [
            combine([*parts, own.part, RW()])
            for own in others
            if isinstance(own.part, Flicker) and first.gain - own.gain < _STRICT
        ]
        parts.append(first.part)
        best = optimal(_conditions(parts, moments, min_scale), first.shapes)
    *fitted, walk = with_params(combine([*parts, RW()]), best.params).components
    kept = [
        p for p, term in zip(fitted, best.spec.terms, strict=False) if term.scale > 0
    ]
    # The walk stays even at zero, since its upper limit is wanted.
    process = combine([*kept, walk])
    if not any(isinstance(part, Flicker) for part in kept):
        # What is too faint to have been chosen passes for random walk.
        rivals.append(process + Flicker())
    return Choice(process, min_scale, plateau is not None, rivals)


# A filter lowers the curve by over 5 % until so many levels past its peak.
_PAST_PEAK = 3


class AxisFit(NamedTuple):
    """The results, and the estimate and limits (columns) of each of `QUANTITIES`."""

    results: Any
    numbers: Array
    has_plateau: bool


def _ceilings(wv: Any) -> tuple[float, float]:
    """Return the most white noise, and flicker noise, that the curve has room for."""
    curve = wv.allan_deviation()
    peak = np.argmax(np.diff(curve["deviation"]) < 0)
    upper = curve["upper"].iloc[min(peak + _PAST_PEAK, len(curve) - 1) :]
    return (upper * np.sqrt(upper.index)).min(), upper.min() / FLICKER_FLOOR


def _numbers(results: Any) -> Array:
    """Return the fit's values, or only an upper limit where it has none."""
    table = results.sensor_params()[["estimate", "lower", "upper"]]
    names = ["total.noise_density", "rw.random_walk", "total.bias_instability"]
    numbers = table.reindex(names).to_numpy(dtype=float, copy=True)
    unknown = ~(numbers[:, 2] > 0)
    has_other_bias = sum(not isinstance(p, QN) for p in results.process.components) > 2
    # A floor that only an unproven walk makes is unproven too.
    unknown[INSTABILITY] |= numbers[WALK, 1] == 0 and not has_other_bias
    if unknown.any():
        logs = results.wv.values() if isinstance(results.wv, dict) else [results.wv]
        ceilings = np.max([_ceilings(wv) for wv in logs], axis=0)
        for row, ceiling in zip((DENSITY, INSTABILITY), ceilings, strict=True):
            if unknown[row]:
                numbers[row] = np.nan, 0.0, ceiling
    return numbers


def _fitted(sources: dict[str, Source], process: Process) -> Any:
    request = Request(process, (), _held(process))
    if len(sources) > 1:
        return replicate_results(run_replicates(request, sources))
    (source,) = sources.values()
    return fit_results(model_on(source, process, ()), run_fit(request, source))


def _source(data: Observations, longest: float) -> Source:
    """Return the screened data, with the scales of up to ``longest`` samples."""
    source = Source.of(data, make_options(False, screen=True))
    if source.step_one(()).analysis.levels.bank.scales[-1] <= longest:
        return source
    options = replace(source.options, levels=int(np.log2(longest)))
    return replace(source, options=options, done={}, found=source.screened)


def fit_axis(
    recordings: dict[str, Array], name: str, fs: float, poses: dict[str, float]
) -> AxisFit:
    """Return the fit with the scales and the process that the axis calls for.

    A model of the coarse scales cannot judge single values. So screening finds the
    outliers, and one classical pass serves both the choice and the fit. A log that was
    joined from ``poses`` of so many samples says nothing of longer scales.
    """
    # What the user should know is said once for the log, and in a sensor's terms.
    with held_warnings():
        sources, levels = {}, []
        is_pooled = len(recordings) > 1
        for log, values in recordings.items():
            with speaking_of(f"its column in {log}" if is_pooled else None):
                data = replace(read_observations(values, fs, "mask"), name=name)
                sources[log] = _source(data, poses.get(log, np.inf))
                levels.append(sources[log].step_one(()).analysis.levels)
        longest = max(sources.values(), key=lambda source: source.nobs)
        signal = longest.step_one(()).analysis.signal
        lines = functools.cache(lambda: find_vibrations(signal, fs))
        choice = choose(pool(levels), fs, lines)
        for source in sources.values():
            source.min_scale = choice.min_scale
        results = _fitted(sources, choice.process)
        numbers = _numbers(results)
        for rival in choice.rivals:
            wider = attempt(_fitted, sources, rival).value
            other = numbers if wider is None else _numbers(wider)
            numbers[:INSTABILITY, 1] = np.minimum(numbers, other)[:INSTABILITY, 1]
            numbers[:INSTABILITY, 2] = np.maximum(numbers, other)[:INSTABILITY, 2]
        return AxisFit(results, numbers, choice.has_plateau)
