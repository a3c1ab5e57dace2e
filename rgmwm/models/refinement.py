"""From a finished fit to the maximum of its Gaussian likelihood."""

import contextlib
from dataclasses import astuple, replace
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._checks import check_memory
from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.clocks.indexes import as_range
from rgmwm.estimation.fit import Fit
from rgmwm.estimation.record import FitRecord
from rgmwm.inference.solution import FIXED
from rgmwm.optimize.parameters import ParameterMap
from rgmwm.processes.base import with_params
from rgmwm.processes.specification import drift_position
from rgmwm.regression.design import Design
from rgmwm.regression.mean import Residuals
from rgmwm.series.differences import bridged
from rgmwm.series.observations import Observations
from rgmwm.series.transform import less_origin
from rgmwm.wavelets.signal import Signal

# A search that will take longer is announced.
_PATIENT_SECONDS = 60.0


def _seconds(nobs: int, states: int, parameters: int) -> float:
    """Return about how long a search takes on one core, and statsmodels' filter."""
    passes = 75 * (2 * parameters + 1)
    return nobs * (passes * (5e-8 + 5e-10 * states**2) + 1e-10 * states**3)


def _index(data: Observations) -> pd.Index:
    """Return the labels if statsmodels can forecast from them, or else positions."""
    index = data.index
    if isinstance(index, pd.PeriodIndex):
        if index.equals(pd.period_range(index[0], periods=len(index))):
            return index
    elif isinstance(index, pd.DatetimeIndex):
        for freq in (index.freq or data.step, "infer"):
            with contextlib.suppress(TypeError, ValueError):
                if (dated := pd.DatetimeIndex(index, freq=freq)).freq is not None:
                    return dated
    elif index is not None and index.is_monotonic_increasing:
        even = as_range(index)
        if isinstance(even, pd.RangeIndex):
            return even
    return pd.RangeIndex(len(data))


def _held(fit: Fit, first: int) -> Array:
    """Mark the parameters that are fixed, or of which the likelihood says nothing."""
    is_sinusoid = [bool(term.cycles) for term in fit.spec.terms for _ in term.values]
    held = np.pad(is_sinusoid, (first, 0))
    if fit.coefficients:
        held[fit.coefficients.places] = fit.coefficients.unidentified
    return held | (np.array(fit.all_status) == FIXED)


def _shape_units(mapping: ParameterMap, params: Array) -> Array:
    """Return how far each shape moves with the free coordinates, even at a bound."""
    free, shapes = mapping.coordinates(params[None])[0], params[mapping.shape_positions]
    moves = np.abs(mapping.shapes(free + np.eye(free.size) / 2) - shapes)
    return np.maximum(moves.max(axis=0, initial=0), np.abs(shapes) / 100)


def _spread(record: FitRecord) -> float:
    return Signal(Residuals(record.predictor.values, record.mean), True).scale


def _units(record: FitRecord, rows: Array) -> tuple[Array, Array]:
    """Return a large change in each parameter, and their correlations."""
    fit, nobs, spread = record.fit, record.sample.nobs, _spread(record)
    spec, first, covariance = fit.spec, len(rows), fit.all_covariance
    units = np.append(spread / np.abs(rows).max(axis=1), np.ones(len(fit.params)))
    bank, mapping = fit.conditions.moments.bank, spec.parameter_map({})
    unit_spec = replace(spec, terms=tuple(term.at_unit_scale for term in spec.terms))
    with np.errstate(all="ignore"):
        # The scale at which a component would be all there is at some level.
        ceilings = np.nanmin(
            spec.variances(bank).sum(axis=0) / unit_spec.variances(bank), axis=1
        )
    ceilings = np.where(np.isfinite(ceilings) & (ceilings > 0), ceilings, spread**2)
    units[first + mapping.scale_positions] = ceilings ** (1 / mapping.powers)
    units[first + mapping.shape_positions] = _shape_units(mapping, fit.params)
    drift, sd = drift_position(spec), np.sqrt(np.diag(covariance))
    linear = [*range(first), *([] if drift is None else [first + drift])]
    known = [place for place in linear if sd[place] > 0]
    units[known], block = sd[known] * np.sqrt(nobs), np.ix_(known, known)
    correlations = np.eye(len(units))
    correlations[block] = np.nan_to_num(covariance[block] / np.outer(sd, sd)[block])
    return units, correlations


def _series(record: FitRecord, design: Design, rows: Array) -> tuple[Any, Any]:
    """Return the series without its outliers and its regressors, for statsmodels."""
    data, values = record.data, np.array(record.predictor.values[:], float)
    exog = rows[design.n_trend :].T if design.exog.names else None
    if data.index is None:
        return values, exog
    index = _index(data)
    frame = None if exog is None else pd.DataFrame(exog, index, design.exog.names)
    return pd.Series(values, index, name=data.name), frame


def refine(record: FitRecord) -> Any:
    """Return statsmodels' results at the likelihood's maximum."""
    # statsmodels' state space models would add a third to the package's import.
    from rgmwm.statespace.likelihood import LatentModel
    from rgmwm.statespace.likelihood_results import whole_bytes

    fit, data, predictor = record.fit, record.data, record.predictor
    mean, has_level = predictor.mean, predictor.solver.absorbs_level
    states = sum(len(each.design) for each in predictor.spec.systems(predictor.span))
    check_memory(
        whole_bytes(len(data), 0) + 8 * len(data) * 4 * states,
        f"refine(), which keeps {states} state(s) at each of {len(data):,} "
        "observations,",
        "Keep this fit, which forecasts and smooths in little memory, or refine a "
        "shorter stretch.",
    )
    design = mean.design
    rows = bridged(mean.columns(slice(0, len(data)), np.arange(mean.drift)))
    held = _held(fit, len(rows))
    seconds = _seconds(len(data), states, int(sum(~held)))
    if seconds > _PATIENT_SECONDS:
        warn(
            f"refine() may take {seconds // 60 + 1:,.0f} minutes: it runs a Kalman "
            f"filter over {len(data):,} observations hundreds of times. On a series "
            "this long it adds little to the fit. If you need it, refine a shorter "
            "stretch.",
            DataWarning,
        )
    if data.origin:
        warn(less_origin("The refined results", data.origin), DataWarning)
    if fit.conditions.left_out.size:
        warn(
            "refine() fits every scale, also those that min_scale left out. If the "
            "model does not hold there, keep this fit's estimates.",
            DataWarning,
        )
    if predictor.discounts and predictor.discounts.weights[-1] < 1:
        warn(
            "The series ends in a rough spell, which the intervals of refine()'s "
            "forecasts do not allow for. Take those from this fit's get_forecast().",
            DataWarning,
        )
    centre = np.append(fit.all_params[: len(rows)], predictor.spec.params)
    units, correlations = _units(record, rows)
    has_mean = mean.is_free[mean.constant_column] and not has_level
    model = LatentModel(
        *_series(record, design, rows),
        process=with_params(fit.process, predictor.spec.params),
        design=replace(design.without_data(), recipe=design.recipe),
        centre=centre,
        units=units,
        correlations=correlations,
        spread=_spread(record),
        mean=predictor.constant if has_mean else None,
        steps=(mean.steps, mean.shifts.sizes),
        rates=mean.rates,
        discounts=astuple(predictor.discounts) if predictor.discounts else None,
        outliers=(record.set_aside, np.asarray(data.values[record.set_aside], float)),
        span=predictor.span,
        has_level=has_level,
    )
    fixed = {model.param_names[i]: centre[i] for i in np.flatnonzero(held)}
    return model.fit_constrained(fixed) if fixed else model.fit()
