"""Step two's results as plain state."""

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
from rgmwm.models.base import record_of, unwrapped
from rgmwm.models.gmwm import fit_results, model_on
from rgmwm.optimize.criterion import Criterion
from rgmwm.processes.base import specify
from rgmwm.storage import step_one
from rgmwm.storage.observations import (
    read_data,
    read_description,
    write_data,
    write_description,
)
from rgmwm.storage.processes import read_components, write_components
from rgmwm.storage.regression import read_coefficients, write_coefficients
from rgmwm.storage.returned import read_j_test, write_j_test


def _write_fit(fit: Fit) -> State:
    solution, conditions, inference = fit.solution, fit.conditions, fit.inference
    return {
        "process": write_components(fit.given, whole=False),
        "fixed": conditions.parameter_map.fixed,
        "differences": conditions.moments.bank.differences,
        "criterion": {
            "weights": solution.criterion.weights,
            "bias": conditions.bias,
            "gains": conditions.gains,
            "min_scale": conditions.min_scale,
        },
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
        "j_test": write_j_test(fit.test),
        "drift": fit.drift
        and {
            "position": fit.drift.position,
            "estimate": fit.drift.estimate,
            "variance": fit.drift.variance,
            "dof": fit.drift.dof,
        },
        "coefficients": write_coefficients(fit.coefficients),
    }


def _read_fit(state: State, wv: StepOneRecord) -> Fit:
    criterion, fields, reported = state["criterion"], state["fields"], state["reported"]
    process, drift = read_components(state["process"]), state.get("drift")
    spec = specify(process)
    conditions = WaveletConditions(
        spec=spec,
        parameter_map=spec.parameter_map(state["fixed"]),
        moments=wv.analysis.moments(state["differences"]),
        bias=criterion["bias"],
        gains=criterion["gains"],
        min_scale=criterion.get("min_scale", 0.0),
    )
    return Fit(
        given=process,
        solution=Solution(
            criterion=Criterion(conditions, criterion["weights"]),
            params=fields["params"],
            other_minima=fields["rivals"],
            tie_broken=fields["tie_broken"],
            moment_covariance=fields["moment_covariance"],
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
        drift=Drift(
            drift["position"], drift["estimate"], drift["variance"], drift["dof"]
        )
        if drift
        else None,
        coefficients=read_coefficients(state.get("coefficients")),
    )


def write(results: Any) -> State:
    record: FitRecord = record_of(results)
    data, draws = record.source.data, record.draws
    return {
        "wrapped": False,
        "wv": step_one.write_record(record.step_one),
        # Unless the series was differenced or regressed, step one's is the same.
        "data": None if data is record.step_one.analysis.data else write_data(data),
        "fit": _write_fit(record.fit),
        "raw": record.raw_fit and _write_fit(record.raw_fit()),
        "gaussian_bulk": record.has_gaussian_bulk,
        "design": record.source.design,
        "sample": {
            "about": write_description(record.sample.about),
            "nobs": record.sample.nobs,
        },
        "outlier_effects": record.known_effects,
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
    data = wv.analysis.data if state["data"] is None else read_data(state["data"])
    source = Source.behind(
        wv, data, fit.spec.differencing, state.get("design"), fit.conditions.min_scale
    )
    sample = state.get("sample")
    draws = saved and Draws(saved["params"], saved["moments"], saved["j_pvalues"])
    raw = _read_fit(state["raw"], wv.origin) if wv.origin and state["raw"] else None
    record = FitRecord(
        source,
        wv,
        fit,
        state["weighting"],
        state["cov_type"],
        draws,
        (lambda: raw) if raw else None,
        state.get("gaussian_bulk"),
        Sample(read_description(sample["about"]), sample["nobs"]) if sample else None,
        state.get("outlier_effects"),
    )
    results = fit_results(
        model_on(source, fit.given, fit.conditions.moments.bank.differences),
        record,
    )
    return results if state["wrapped"] else unwrapped(results)
