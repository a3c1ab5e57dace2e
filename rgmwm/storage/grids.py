"""The models and results of fields as plain state."""

from typing import Any

from rgmwm import _storage, fields
from rgmwm._storage import State
from rgmwm.fields.analysis import GridRecord, Setup
from rgmwm.fields.conditions import FieldRecord, conditions_of
from rgmwm.fields.gmwm_results import labelled
from rgmwm.fields.grid import Grid
from rgmwm.fields.moments import GridMoments
from rgmwm.fields.wavelet_variance import step_one_results
from rgmwm.models.base import model_with, record_of, setup_of, unwrapped
from rgmwm.storage.fits import read_any_fit, write_any_fit
from rgmwm.storage.models import users_attributes
from rgmwm.storage.observations import read_index, write_index
from rgmwm.storage.processes import read_components, write_components
from rgmwm.storage.step_one import PSI, read_flagged, write_flagged
from rgmwm.wavelets.bank import FilterBank


def _write_setup(setup: Setup) -> State:
    grid = setup.grid
    return {
        "values": grid.values,
        "labels": [write_index(own) for own in grid.labels],
        "cell": grid.cell,
        "name": grid.name,
        "container": grid.kind,
        "n_missing": grid.n_missing,
        "levels": setup.levels,
        "robust": setup.robust,
        "screen": setup.screen,
        "process": setup.process and write_components(setup.process),
    }


def _read_setup(state: State) -> Setup:
    rows, columns = map(read_index, state["labels"])
    grid = Grid(
        values=state["values"],
        labels=(rows, columns),
        cell=state["cell"],
        name=state["name"],
        kind=state["container"],
        n_missing=state["n_missing"],
    )
    process = read_components(state["process"]) if state["process"] else None
    return Setup(grid, state["levels"], state["robust"], state["screen"], process)


def _write_model(model: Any) -> State:
    return _write_setup(setup_of(model)) | {"attributes": users_attributes(model)}


def _read_model(state: State) -> Any:
    kind = fields.GMWM if state["process"] else fields.WaveletVariance
    return model_with(kind, _read_setup(state))


def _write_record(record: GridRecord) -> State:
    moments = record.moments
    return {
        "halved": [bank.halved for bank in moments.banks],
        "psi": {"name": moments.psi.name, "c": moments.psi.c},
        "places": moments.places,
        "values": moments.values,
        "counts": moments.counts,
        "fallback": moments.fallback,
        "allowed": moments.allowed,
        "masked_share": moments.masked_share,
        "leaks": moments.leaks,
        "scores": moments.scores,
        "tiled": moments.tiled,
        "flagged": None if record.found is None else write_flagged(record.found),
        "flagged_values": record.found_values,
        "relative_covariance": record.relative_covariance,
    }


def _read_record(state: State, setup: Setup) -> GridRecord:
    pairs = zip(setup.levels, state["halved"], strict=True)
    rows, columns = (FilterBank("haar", count, (), halved) for count, halved in pairs)
    moments = GridMoments(
        banks=(rows, columns),
        shape=setup.grid.shape,
        psi=PSI[state["psi"]["name"]](state["psi"]["c"]),
        places=state["places"],
        values=state["values"],
        counts=state["counts"],
        fallback=state["fallback"],
        allowed=state["allowed"],
        masked_share=state["masked_share"],
        leaks=state["leaks"],
        scores=state["scores"],
        tiled=state["tiled"],
    )
    found = read_flagged(state["flagged"]) if state["flagged"] else None
    return GridRecord(
        setup.grid,
        moments,
        found,
        state["flagged_values"],
        state["relative_covariance"],
    )


def _write_step_one(results: Any) -> State:
    model, wv = _write_setup(setup_of(results.model)), _write_record(record_of(results))
    return {"wrapped": False, "model": model, "wv": wv}


def _read_step_one(state: State) -> Any:
    results = step_one_results(_read_record(state["wv"], _read_setup(state["model"])))
    return results if state["wrapped"] else unwrapped(results)


def _write_fit(results: Any) -> State:
    record: FieldRecord = record_of(results)
    return {
        "wrapped": False,
        "model": _write_setup(setup_of(results.model)),
        "wv": _write_record(record.step_one),
        "fit": write_any_fit(record.fit),
    }


def _read_fit(state: State) -> Any:
    model = _read_model(state["model"])
    wv = _read_record(state["wv"], setup_of(model))
    conditions = conditions_of(model.process, state["fit"]["fixed"], wv)
    fit = read_any_fit(state["fit"], model.process, conditions)
    results = labelled(model, FieldRecord(wv, fit))
    return results if state["wrapped"] else unwrapped(results)


def register() -> None:
    define = _storage.register
    for model in (fields.WaveletVariance, fields.GMWM):
        define("field_model", model, _write_model, _read_model)
    define(
        "field_variance", fields.WaveletVarianceResults, _write_step_one, _read_step_one
    )
    define("field_gmwm", fields.GMWMResults, _write_fit, _read_fit)
    define("field_setup", Setup, _write_setup, _read_setup)
