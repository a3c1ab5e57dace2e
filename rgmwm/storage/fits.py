"""Step two's results as plain state."""

from dataclasses import replace
from typing import Any

from rgmwm._storage import State
from rgmwm.estimation.bootstrap import Draws
from rgmwm.estimation.conditions import WaveletConditions
from rgmwm.estimation.drift import Drift
from rgmwm.estimation.fit import Fit
from rgmwm.estimation.record import FitRecord, Sample
from rgmwm.estimation.source import Source
from rgmwm.estimation.step_one import StepOneRecord
from rgmwm.inference.solution import Inference, Solution
from rgmwm.inference.spread import Spread
from rgmwm.models.base import record_of, unwrapped
from rgmwm.models.gmwm import fit_results, model_on
from rgmwm.optimize.criterion import Criterion
from rgmwm.processes.base import Process, specify
from rgmwm.storage import step_one
from rgmwm.storage.observations import (
    read_data,
    read_description,
    write_data,
    write_description,
)
from rgmwm.storage.processes import read_components, write_components
from rgmwm.storage.regression import read_coefficients, write_coefficients
from rgmwm.storage.returned import read_j_test, write_test
from rgmwm.variance.moments import Moments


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
        },
        "reported": {
            "objective": inference.objective,
            "covariance": inference.covariance,
            # Format 1 has a second entry, which nothing reads.
            "default_trace": (inference.limits,),
            "status": inference.status,
        },
        "j_test": write_test(fit.test),
        "drift": fit.drift and write_drift(fit.drift),
        "coefficients": write_coefficients(fit.coefficients),
    }


def read_any_fit(state: State, process: Process, conditions: Any) -> Fit:
    criterion, fields, reported = state["criterion"], state["fields"], state["reported"]
    drift, spread = state.get("drift"), state.get("spread")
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
        drift=read_drift(drift) if drift else None,
        coefficients=read_coefficients(state.get("coefficients")),
    )


def write_fit(fit: Fit) -> State:
    state, conditions = write_any_fit(fit), fit.conditions
    state["criterion"] |= {
        "bias": conditions.bias,
        "gains": conditions.gains,
        "min_scale": conditions.min_scale,
    }
    return state | {"differences": conditions.moments.bank.differences}


def read_fit(state: State, moments: Moments) -> Fit:
    process, criterion = read_components(state["process"]), state["criterion"]
    spec = specify(process)
    conditions = WaveletConditions(
        spec=spec,
        parameter_map=spec.parameter_map(state["fixed"]),
        moments=moments,
        bias=criterion["bias"],
        gains=criterion["gains"],
        min_scale=criterion.get("min_scale", 0.0),
    )
    return read_any_fit(state, process, conditions)


def _read_fit(state: State, wv: StepOneRecord) -> Fit:
    return read_fit(state, wv.analysis.moments(state["differences"]))


def write_series(record: FitRecord) -> State:
    """Return what a record has of its series."""
    data = record.source.data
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
        "outlier_effects": record.known_effects,
    }


def read_series(state: State, wv: StepOneRecord, fit: Fit) -> FitRecord:
    data = wv.analysis.data if state["data"] is None else read_data(state["data"])
    source = Source.behind(
        wv, data, fit.spec.differencing, state.get("design"), fit.conditions.min_scale
    )
    sample = state.get("sample")
    return FitRecord(
        source,
        wv,
        fit,
        known_bulk=state.get("gaussian_bulk"),
        known_sample=Sample(read_description(sample["about"]), sample["nobs"])
        if sample
        else None,
        known_effects=state.get("outlier_effects"),
    )


def write(results: Any) -> State:
    record: FitRecord = record_of(results)
    draws = record.draws
    return write_series(record) | {
        "wrapped": False,
        "fit": write_fit(record.fit),
        "raw": record.raw_fit and write_fit(record.raw_fit()),
        "weighting": record.weighting,
        "cov_type": record.cov_type,
        "draws": draws
        and {
            "params": draws.params,
            "moments": draws.moments,
            "j_pvalues": draws.j_pvalues,
        },
    }


def read(state: State) -> Any:
    wv = step_one.read_record(state["wv"])
    fit, saved = _read_fit(state["fit"], wv), state["draws"]
    raw = _read_fit(state["raw"], wv.origin) if wv.origin and state["raw"] else None
    record = replace(
        read_series(state, wv, fit),
        weighting=state["weighting"],
        cov_type=state["cov_type"],
        draws=saved and Draws(saved["params"], saved["moments"], saved["j_pvalues"]),
        raw_fit=(lambda: raw) if raw else None,
    )
    results = fit_results(
        model_on(record.source, fit.given, fit.conditions.moments.bank.differences),
        record,
    )
    return results if state["wrapped"] else unwrapped(results)
