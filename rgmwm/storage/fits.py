"""Step two's results as plain state: of a series, a regression, or recordings."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rgmwm import _storage
from rgmwm._storage import State, is_in_transit
from rgmwm.estimation.bootstrap import Draws
from rgmwm.estimation.coefficients import Coefficients, Drift
from rgmwm.estimation.conditions import WaveletConditions
from rgmwm.estimation.fit import Fit
from rgmwm.estimation.record import Appended, Choice, FitRecord, Sample
from rgmwm.estimation.replicates import ReplicateRecord
from rgmwm.estimation.request import Prior
from rgmwm.estimation.step_one import Source, StepOneRecord
from rgmwm.inference.chi_square import Spread
from rgmwm.inference.solution import Inference, Solution
from rgmwm.models.base import record_of, unwrapped
from rgmwm.models.gmwm import fit_results, model_on
from rgmwm.models.replicate_results import ReplicateResults, replicate_results
from rgmwm.optimize.criterion import Criterion
from rgmwm.outliers.critical import TYPES
from rgmwm.outliers.screening import MAD_TO_SD
from rgmwm.processes.base import Process, specify
from rgmwm.regression.calendar import Calendar
from rgmwm.regression.columns import Columns
from rgmwm.regression.design import Design
from rgmwm.regression.formulas import Formula
from rgmwm.storage import step_one
from rgmwm.storage.observations import (
    read_data,
    read_description,
    read_index,
    write_data,
    write_description,
    write_index,
)
from rgmwm.storage.processes import read_components, write_components
from rgmwm.storage.returned import (
    read_j_test,
    read_table,
    read_test,
    write_table,
    write_test,
)
from rgmwm.variance.pooled import parts_of, pool
from rgmwm.wavelets.signal import Signal


def _write_variable(column: pd.Series) -> State:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = write_index(column.cat.categories)
        return {"codes": column.cat.codes.to_numpy(), "levels": levels}
    return {"values": write_index(pd.Index(column))}


def _read_variable(state: State) -> Any:
    if "codes" in state:
        return pd.Categorical.from_codes(state["codes"], read_index(state["levels"]))
    return read_index(state["values"])


def _write_frame(frame: pd.DataFrame) -> State:
    variables = {name: _write_variable(own) for name, own in frame.items()}
    return {"variables": variables, "index": write_index(frame.index)}


def _read_frame(state: State) -> pd.DataFrame:
    variables = {name: _read_variable(v) for name, v in state["variables"].items()}
    return pd.DataFrame(variables, state.get("index") and read_index(state["index"]))


def write_design(design: Design) -> State:
    recipe, formula = design.recipe, dict[str, Any]()
    if isinstance(recipe, Formula):
        later = [pd.concat(recipe.later)] if recipe.later else []
        formula = {"text": recipe.text, "end": recipe.end}
        formula |= _write_frame(recipe.sample)
        formula["later"] = [_write_frame(frame) for frame in later]
    return {
        "trend": design.trend,
        "constant": design.constant,
        "names": design.exog.names,
        "values": design.exog.values,
        "is_named": design.exog.is_named,
        "formula": formula or None,
        # It is the user's own object, and statsmodels' to pickle.
        "deterministic": None if formula else recipe,
        "shift": design.shift,
        "region": design.calendar.region,
        "holidays": design.calendar.holidays,
        "waves": design.calendar.waves,
    }


def read_design(state: State) -> Design:
    recipe = state["deterministic"]
    if formula := state["formula"]:
        later = tuple(map(_read_frame, formula.get("later", ())))
        recipe = Formula(
            formula["text"], _read_frame(formula), later, formula.get("end")
        )
    exog = Columns(state["names"], state["values"], is_named=state["is_named"])
    calendar = Calendar(
        state.get("region"), state.get("holidays", ()), state.get("waves", ())
    )
    rest = state["constant"], recipe, state["shift"], calendar
    return Design(state["trend"], exog, *rest)


def write_coefficients(coefficients: Coefficients | None) -> State | None:
    if coefficients is None:
        return None
    return {
        "names": coefficients.names,
        "drift_position": coefficients.drift_position,
        "estimates": coefficients.estimates,
        "covariance": coefficients.covariance,
        "dof": coefficients.dof,
        "left": coefficients.left,
        "lacks_constant": coefficients.lacks_constant,
        "weakened": coefficients.weakened,
    }


def read_coefficients(state: State | None) -> Coefficients | None:
    if state is None:
        return None
    return Coefficients(
        names=state["names"],
        drift_position=state["drift_position"],
        estimates=state["estimates"],
        covariance=state["covariance"],
        dof=state["dof"],
        left=state["left"],
        lacks_constant=state["lacks_constant"],
        weakened=state.get("weakened", ()),
    )


def write_drift(drift: Drift) -> State:
    return {
        "position": drift.position,
        "estimate": drift.estimate,
        "variance": drift.variance,
        "dof": drift.dof,
    }


def read_drift(state: State) -> Drift:
    return Drift(state["position"], state["estimate"], state["variance"], state["dof"])


def write_any_fit(fit: Fit) -> State:
    """Return all but what only one kind of conditions has."""
    solution, inference, spread = fit.solution, fit.inference, fit.solution.spread
    return {
        "process": write_components(fit.given, whole=False),
        "fixed": fit.conditions.parameter_map.fixed,
        "criterion": {"weights": solution.criterion.weights},
        "spread": spread and {"covariance": spread.covariance, "dof": spread.dof},
        "fields": {
            "params": solution.params,
            "rivals": solution.other_minima,
            "converged": fit.converged,
            "tie_broken": solution.tie_broken,
            "moment_covariance": solution.moment_covariance,
            "data_covariance": fit.data_covariance,
            "guarded": fit.discounted,
            "misfit": fit.misfit,
            "is_approximate": fit.is_approximate,
            "by_likelihood": fit.by_likelihood,
        },
        "reported": {
            "objective": inference.objective,
            "covariance": inference.covariance,
            # Format 1 has a second entry, which nothing reads.
            "default_trace": (inference.limits,),
            "status": inference.status,
        },
        "j_test": write_test(fit.test),
        "coefficients": write_coefficients(fit.coefficients),
        "prior": fit.prior and {"usual": fit.prior.usual, "spreads": fit.prior.spreads},
    }


def read_any_fit(state: State, process: Process, conditions: Any) -> Fit:
    criterion, fields, reported = state["criterion"], state["fields"], state["reported"]
    drift, spread, prior = map(state.get, ("drift", "spread", "prior"))
    return Fit(
        given=process,
        solution=Solution(
            criterion=Criterion(conditions, criterion["weights"]),
            params=fields["params"],
            other_minima=fields["rivals"],
            tie_broken=fields["tie_broken"],
            moment_covariance=fields["moment_covariance"],
            spread=Spread(spread["covariance"], spread["dof"]) if spread else None,
        ),
        inference=Inference(
            objective=reported["objective"],
            covariance=reported["covariance"],
            limits=reported["default_trace"][0],
            status=reported["status"],
        ),
        known_test=read_j_test(state["j_test"]),
        converged=fields["converged"],
        data_covariance=fields["data_covariance"],
        discounted=fields["guarded"],
        misfit=fields["misfit"],
        is_approximate=fields["is_approximate"],
        by_likelihood=fields.get("by_likelihood", False),
        # Up to format 7, a drift with no regressors stood by itself.
        coefficients=read_coefficients(state.get("coefficients"))
        or (read_drift(drift).alone() if drift else None),
        prior=prior and Prior(prior["usual"], prior["spreads"]),
    )


def write_fit(fit: Fit) -> State:
    state, conditions = write_any_fit(fit), fit.conditions
    state["criterion"] |= {
        "bias": conditions.bias,
        "gains": conditions.gains,
        "min_scale": conditions.min_scale,
    }
    return state | {
        "matched": list(map(step_one.write_moments, parts_of(conditions.moments)))
    }


def read_fit(state: State, shown: list[StepOneRecord], lags: list[Any]) -> Fit:
    """Return a fit. Up to format 7 it matched each step one, at some ``lags``."""
    if "matched" in state:
        parts = [
            step_one.read_moments(own, shown[0].analysis.known.psi)
            for own in state["matched"]
        ]
    else:
        parts = [wv.analysis.moments(own) for wv, own in zip(shown, lags, strict=True)]
    process, criterion = read_components(state["process"]), state["criterion"]
    spec = specify(process)
    conditions = WaveletConditions(
        spec=spec,
        parameter_map=spec.parameter_map(state["fixed"]),
        moments=pool(parts),
        bias=criterion["bias"],
        gains=criterion["gains"],
        min_scale=criterion.get("min_scale", 0.0),
    )
    return read_any_fit(state, process, conditions)


def _read_fit(state: State, wv: StepOneRecord) -> Fit:
    return read_fit(state, [wv], [state.get("differences")])


def _write_appended(appended: Appended) -> State:
    return step_one.write_outliers(appended.outliers) | {
        "n_fitted": appended.n_fitted,
        "cleaning": appended.cleaning and step_one.write_cleaning(appended.cleaning),
    }


def _read_appended(state: State) -> Appended:
    cleaning = state["cleaning"] and step_one.read_cleaning(state["cleaning"])
    return Appended(state["n_fitted"], cleaning, step_one.read_outliers(state))


def write_series(record: FitRecord) -> State:
    """Return what a record has of its series."""
    data, labels = record.source.data, record.change_labels
    return {
        "wv": step_one.write_record(record.step_one),
        # Unless the series was differenced or regressed, step one's is the same.
        "data": None if data is record.step_one.analysis.data else write_data(data),
        "design": record.source.design,
        "sample": {
            "about": write_description(record.sample.about),
            "nobs": record.sample.nobs,
        },
        "gaussian_bulk": record.has_gaussian_bulk,
        "effects": record.outlier_effects,
        "constant": record.known_constant,
        "interventions": record.source.interventions,
        "change_labels": None if labels is None else write_index(labels),
        "transform": record.source.transform,
        "appended": record.appended and _write_appended(record.appended),
        "choice": record.choice
        and {
            "table": write_table(record.choice.table),
            "masked": record.choice.n_masked,
        },
    }


def read_series(state: State, wv: StepOneRecord, fit: Fit) -> FitRecord:
    data = wv.analysis.data if state["data"] is None else read_data(state["data"])
    source = Source.behind(
        wv, data, fit.spec.differencing, state.get("design"), fit.conditions.min_scale
    )
    source.interventions = state.get("interventions", TYPES)
    source.transform = state.get("transform")
    appended, choice = state.get("appended"), state.get("choice")
    if appended and data:
        source = source.moved_to(data)
    sample, labels = state.get("sample"), state.get("change_labels")
    return FitRecord(
        source,
        wv,
        fit,
        known_bulk=state.get("gaussian_bulk"),
        known_sample=Sample(read_description(sample["about"]), sample["nobs"])
        if sample
        else None,
        # Up to format 7, those of the raw fit followed.
        known_effects=state.get("effects", (state.get("outlier_effects") or [None])[0]),
        known_constant=state.get("constant"),
        known_labels=None if labels is None else read_index(labels),
        choice=choice and Choice(read_table(choice["table"]), choice["masked"]),
        appended=appended and _read_appended(appended),
    )


def write(results: Any) -> State:
    record: FitRecord = record_of(results)
    request = record.request if is_in_transit.get() else None
    draws, raw = record.draws, None if request else record.raw
    # Unless it is of other residuals, the raw fit's step one is this one's origin.
    is_shared = raw is None or (
        record.source.design is None and raw.known_constant is None
    )
    return (
        write_series(record)
        | ({"request": request} if request else {})
        | {
            "wrapped": False,
            "fit": write_fit(record.fit),
            "raw": raw and write_fit(raw.fit),
            "raw_series": None if raw is None or is_shared else write_series(raw),
            "weighting": record.weighting,
            "cov_type": record.cov_type,
            "draws": draws
            and {
                "params": draws.params,
                "moments": draws.moments,
                "j_pvalues": draws.j_pvalues,
            },
        }
    )


def with_old_constant(record: FitRecord) -> FitRecord:
    """Return a fit of format 7 or before with its own mean, and so its forecasts.

    That was the mean of the residuals less their seasons, clipped in a robust fit.
    """
    lags = record.fit.spec.differencing
    if record.source.data is None or (record.source.design and not lags):
        return record
    sound = Signal(record.data.values, True, record.set_aside)
    values = sound.with_gaps() - record.mean.at(slice(0, len(sound)))
    times = np.flatnonzero(~np.isnan(values))
    values = values[times]
    for period in lags:
        pattern = pd.Series(values).groupby(times % period).mean()
        values = values - (pattern - pattern.mean())[times % period].to_numpy()
    centre, reach = np.median(values), np.inf
    if record.step_one.analysis.options.psi.is_robust and not sound.is_intermittent:
        reach = 4 * MAD_TO_SD * np.median(np.abs(values - centre)) or np.inf
    return replace(
        record, known_constant=np.clip(values, centre - reach, centre + reach).mean()
    )


def _read_raw(state: State, record: FitRecord) -> FitRecord | None:
    origin, own = record.step_one.origin, state.get("raw_series")
    if origin is None or not state.get("raw"):
        return None
    if own:
        wv = step_one.read_record(own["wv"])
        return replace(
            read_series(own, wv, _read_fit(state["raw"], wv)),
            weighting=record.weighting,
        )
    return replace(
        record,
        source=replace(record.source, reweight=False),
        step_one=origin,
        fit=_read_fit(state["raw"], origin),
        known_effects=(state.get("outlier_effects") or [None])[-1],
        known_constant=None,
        known_labels=None,
        choice=None,
    )


def read(state: State) -> Any:
    wv, saved = step_one.read_record(state["wv"]), state["draws"]
    record = replace(
        read_series(state, wv, _read_fit(state["fit"], wv)),
        weighting=state["weighting"],
    )
    raw = _read_raw(state, record)
    if "constant" not in state:
        record, raw = with_old_constant(record), raw and with_old_constant(raw)
    record = replace(
        record,
        cov_type=state["cov_type"],
        draws=saved and Draws(saved["params"], saved["moments"], saved["j_pvalues"]),
        known_raw=raw,
        request=state.get("request"),
    )
    results = fit_results(
        model_on(
            record.source,
            record.fit.given,
            record.fit.conditions.moments.bank.differences,
        ),
        record,
    )
    return results if state["wrapped"] else unwrapped(results)


def write_replicates(results: ReplicateResults) -> State:
    record: ReplicateRecord = record_of(results)
    return {
        "wrapped": False,
        "names": list(record.parts),
        "recordings": list(map(write_series, record.parts.values())),
        "fit": write_fit(record.fit),
        "homogeneity": write_test(record.homogeneity),
    }


def read_replicates(state: State) -> Any:
    pairs = [(own, step_one.read_record(own["wv"])) for own in state["recordings"]]
    lags = [own.get("differences") for own, _ in pairs]
    fit = read_fit(state["fit"], [wv for _, wv in pairs], lags)
    parts = [read_series(own, wv, fit) for own, wv in pairs]
    named = dict(zip(state["names"], parts, strict=True))
    results = replicate_results(ReplicateRecord(named, read_test(state["homogeneity"])))
    return results if state["wrapped"] else unwrapped(results)


def register() -> None:
    _storage.register("replicates", ReplicateResults, write_replicates, read_replicates)
