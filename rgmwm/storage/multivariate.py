"""The models and results of simultaneous series as plain state."""

from dataclasses import replace
from typing import Any

import pandas as pd

from rgmwm import _storage
from rgmwm._storage import State
from rgmwm.models.base import model_with, record_of, setup_of, unwrapped
from rgmwm.multivariate.channels import Channels, Setup
from rgmwm.multivariate.covariance import WaveletCovariance, covariance_results
from rgmwm.multivariate.covariance_results import WaveletCovarianceResults
from rgmwm.multivariate.fit import MatrixFit
from rgmwm.multivariate.gmwm import MultivariateGMWM
from rgmwm.multivariate.gmwm_results import MultivariateGMWMResults, labelled
from rgmwm.multivariate.part import Part, Variances
from rgmwm.multivariate.pipeline import MatrixRecord
from rgmwm.multivariate.record import CovarianceRecord
from rgmwm.series.observations import Observations
from rgmwm.storage.fits import read_drift, write_drift
from rgmwm.storage.models import users_attributes
from rgmwm.storage.observations import (
    read_data,
    read_description,
    read_index,
    write_data,
    write_description,
    write_index,
)
from rgmwm.storage.processes import read_components, write_components
from rgmwm.storage.returned import read_j_test, read_test, write_test
from rgmwm.storage.step_one import read_options, write_options


def _write_channels(channels: Channels) -> State:
    first, *others = channels.data or (None,)
    return {
        "names": channels.names,
        "about": write_description(channels.about),
        "nobs": channels.nobs,
        "first": write_data(first),
        # They share the first one's index.
        "others": [own and write_data(replace(own, index=None)) for own in others],
    }


def _read_channels(state: State) -> Channels:
    first, data = read_data(state["first"]), list[Observations]()
    if first is not None:
        others = filter(None, map(read_data, state["others"]))
        data = [first, *(replace(own, index=first.index) for own in others)]
    about = read_description(state["about"])
    return Channels(state["names"], about, state["nobs"], tuple(data) or None)


def _write_setup(setup: Setup, whole: bool = True) -> State:
    return write_options(setup.options) | {
        "channels": _write_channels(setup.channels),
        "process": setup.process and write_components(setup.process, whole),
        "lags": setup.lags,
        "min_scale": setup.min_scale,
    }


def _write_model(model: Any) -> State:
    return _write_setup(setup_of(model)) | {"attributes": users_attributes(model)}


def _read_model(state: State) -> Any:
    process = read_components(state["process"]) if state["process"] else None
    channels, options = _read_channels(state["channels"]), read_options(state)
    setup = Setup(channels, options, process, state["lags"], state["min_scale"])
    return model_with(WaveletCovariance if process is None else MultivariateGMWM, setup)


def _write_estimates(record: CovarianceRecord) -> State:
    return {
        "matrices": record.matrices,
        "dof": record.dof,
        "test": write_test(record.test),
        "outliers": [
            {
                "index": write_index(table.index),
                "columns": {name: column.to_numpy() for name, column in table.items()},
            }
            for table in record.outliers
        ],
        "is_cleaned": record.is_cleaned,
    }


def _read_estimates(state: State, setup: Setup) -> CovarianceRecord:
    return CovarianceRecord(
        channels=setup.channels,
        options=setup.options,
        matrices=state["matrices"],
        dof=state["dof"],
        test=read_test(state["test"]),
        outliers=tuple(
            pd.DataFrame(own["columns"], read_index(own["index"]))
            for own in state["outliers"]
        ),
        is_cleaned=state["is_cleaned"],
    )


def _write_covariance(results: WaveletCovarianceResults) -> State:
    model = _write_setup(setup_of(results.model))
    return {"model": model, "wv": _write_estimates(record_of(results))}


def _read_covariance(state: State) -> WaveletCovarianceResults:
    setup = setup_of(_read_model(state["model"]))
    return covariance_results(_read_estimates(state["wv"], setup))


def _write_variances(own: Variances) -> State:
    return {
        "centres": own.centres,
        "sd": own.sd,
        "growth": own.growth,
        "shifts": own.shifts,
    }


def _read_variances(state: State) -> Variances:
    return Variances(state["centres"], state["sd"], state["growth"], state["shifts"])


def _write_part(part: Any) -> State:
    if not isinstance(part, Part):
        return {"drifts": [write_drift(drift) for drift in part]}
    return {
        "shape": part.shape,
        "shape_sd": part.shape_sd,
        "at_edge": part.at_edge,
        "covariance": part.covariance,
        "own": _write_variances(part.own),
        "halves": _write_variances(part.halves),
        "between": part.between,
        "is_identified": part.is_identified,
    }


def _read_part(state: State) -> Any:
    if "drifts" in state:
        return tuple(map(read_drift, state["drifts"]))
    return Part(
        shape=state["shape"],
        shape_sd=state["shape_sd"],
        at_edge=state["at_edge"],
        covariance=state["covariance"],
        own=_read_variances(state["own"]),
        halves=_read_variances(state["halves"]),
        between=state["between"],
        is_identified=state["is_identified"],
    )


def _write_fit(results: MultivariateGMWMResults) -> State:
    record: MatrixRecord = record_of(results)
    fit = record.fit
    return {
        "wrapped": False,
        "model": _write_setup(setup_of(results.model), whole=False),
        "wv": _write_estimates(record.wv),
        "parts": [_write_part(part) for part in fit.parts],
        "covariance": fit.all_covariance,
        "j_test": write_test(fit.test),
        "converged": fit.converged,
        "misfit": fit.misfit,
        "differencing": record.differencing,
        "min_scale": record.min_scale,
    }


def _read_fit(state: State) -> Any:
    model = _read_model(state["model"])
    wv = _read_estimates(state["wv"], setup_of(model))
    fit = MatrixFit(
        given=model.process,
        series=wv.channels.names,
        parts=tuple(map(_read_part, state["parts"])),
        all_covariance=state["covariance"],
        test=read_j_test(state["j_test"]),
        converged=state["converged"],
        misfit=state["misfit"],
    )
    results = labelled(
        model, MatrixRecord(wv, fit, state["differencing"], state["min_scale"])
    )
    return results if state["wrapped"] else unwrapped(results)


def register() -> None:
    define = _storage.register
    for model in (WaveletCovariance, MultivariateGMWM):
        define("multivariate_model", model, _write_model, _read_model)
    define(
        "wavelet_covariance",
        WaveletCovarianceResults,
        _write_covariance,
        _read_covariance,
    )
    define("multivariate_gmwm", MultivariateGMWMResults, _write_fit, _read_fit)
    define(
        "multivariate_setup", Setup, _write_setup, lambda s: setup_of(_read_model(s))
    )
