"""Fit one axis, and read a filter's three parameters off the fit."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rgmwm._outcome import attempt
from rgmwm._typing import Array
from rgmwm._warnings import held_warnings
from rgmwm.estimation.replicates import run_replicates
from rgmwm.estimation.request import Request
from rgmwm.estimation.step_one import Source
from rgmwm.models.allan_totals import FLICKER_FLOOR
from rgmwm.models.gmwm import model_on
from rgmwm.models.replicate_results import replicate_results
from rgmwm.processes import QN, Flicker, Process
from rgmwm.sensors.choice import choose
from rgmwm.sensors.findings import DENSITY, INSTABILITY, WALK
from rgmwm.series.collections import speaking_of
from rgmwm.series.observations import read_observations
from rgmwm.variance.options import make_options
from rgmwm.variance.pooled import pool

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
    if len(sources) == 1:
        return model_on(next(iter(sources.values())), process, ()).fit()
    return replicate_results(run_replicates(Request(process, ()), sources))


def fit_axis(recordings: dict[str, Array], name: str, fs: float) -> AxisFit:
    """Return the fit with the scales and the process that the axis calls for.

    A model of the coarse scales cannot judge single values. So screening finds the
    outliers, and one classical pass serves both the choice and the fit.
    """
    # What the user should know is said once for the log, and in a sensor's terms.
    with held_warnings():
        options, sources, levels = make_options(False, screen=True), {}, []
        is_pooled = len(recordings) > 1
        for log, values in recordings.items():
            with speaking_of(f"its column in {log}" if is_pooled else None):
                data = replace(read_observations(values, fs, "mask"), name=name)
                sources[log] = Source.of(data, options)
                levels.append(sources[log].step_one(()).analysis.levels)
        choice = choose(pool(levels), fs)
        for source in sources.values():
            source.min_scale = choice.min_scale
        results = _fitted(sources, choice.process)
        numbers = _numbers(results)
        if not any(isinstance(part, Flicker) for part in choice.process.components):
            # Nearly every sensor has flicker noise. What is too faint to have been
            # chosen passes for random walk, so the intervals allow for it.
            wider = attempt(_fitted, sources, choice.process + Flicker()).value
            other = numbers if wider is None else _numbers(wider)
            numbers[:INSTABILITY, 1] = np.minimum(numbers, other)[:INSTABILITY, 1]
            numbers[:INSTABILITY, 2] = np.maximum(numbers, other)[:INSTABILITY, 2]
        return AxisFit(results, numbers, choice.has_plateau)
