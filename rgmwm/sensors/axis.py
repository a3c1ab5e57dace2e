"""Fit one axis, and read a filter's three parameters off the fit."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm._warnings import held_warnings
from rgmwm.estimation.source import Source
from rgmwm.models.allan_totals import FLICKER_FLOOR
from rgmwm.models.gmwm import model_on
from rgmwm.models.options import read_options
from rgmwm.sensors.choice import choose
from rgmwm.series.observations import read_observations
from rgmwm.variance.moments import estimate_moments
from rgmwm.variance.psi import Classical


class AxisFit(NamedTuple):
    """The results, and the estimate and limits (columns) of each of `QUANTITIES`."""

    results: Any
    numbers: Array
    has_plateau: bool


def _numbers(results: Any) -> Array:
    table = results.sensor_params()[["estimate", "lower", "upper"]]
    names = ["total.noise_density", "rw.random_walk", "total.bias_instability"]
    numbers = table.reindex(names).to_numpy(dtype=float, copy=True)
    if np.isnan(numbers[0]).any() and "wn.noise_density" in table.index:
        numbers[0] = table.loc["wn.noise_density"]
    if np.isnan(numbers[2]).any():
        # The curve has not turned. Its floor is no higher than any point of it.
        curve = results.wv.allan_deviation().to_numpy()
        # A filter lowers the curve before its peak.
        beyond = curve[np.argmax(np.append(np.diff(curve[:, 0]) < 0, True)) :]
        numbers[2] = np.nan, 0.0, beyond[:, 2].min() / FLICKER_FLOOR
    return numbers


def fit_axis(values: Array, name: str, fs: float) -> AxisFit:
    """Return the default fit, with the scales and the process that the axis wants."""
    # What the user should know is said once for the log, and in a sensor's terms.
    with held_warnings():
        data = replace(read_observations(values, fs, "mask"), name=name)
        source = Source.of(data, read_options({}), reweight=True)
        analysis = source.step_one(()).analysis
        classical = estimate_moments(analysis.signal, analysis.levels.bank, Classical())
        choice = choose(classical, fs)
        source.min_scale = choice.min_scale
        results = model_on(source, choice.process, ()).fit()
        return AxisFit(results, _numbers(results), choice.has_plateau)
