"""What 0.1.0 pickled by its class's path and its attributes: all but results.

Those paths must go on leading somewhere, and those attributes are read here.
"""

import sys
import types
from typing import Any

from rgmwm import _errors, _storage
from rgmwm._storage import State
from rgmwm.estimation.source import Source
from rgmwm.inference.j_test import JTest
from rgmwm.models import comparison, many, selection
from rgmwm.models.base import SeriesModel, attach, record_of
from rgmwm.models.gmwm import GMWM, set_up
from rgmwm.models.gmwm_results import GMWMResults, GMWMResultsWrapper
from rgmwm.models.wavelet_variance import RobustWaveletVariance, WaveletVariance
from rgmwm.models.wavelet_variance_results import (
    WaveletVarianceResults,
    WaveletVarianceResultsWrapper,
)
from rgmwm.processes import AR, ARMA, MA, SARIMA
from rgmwm.processes.base import Process, combine
from rgmwm.series.observations import Observations
from rgmwm.statespace.matrices import StateSpace
from rgmwm.storage import returned
from rgmwm.storage.classes import users_attributes
from rgmwm.storage.models import STATSMODELS_ATTRIBUTES
from rgmwm.storage.processes import fill_component
from rgmwm.storage.step_one import read_options


class _Attributes:
    """Stands in for a private class, of which only the attributes are wanted."""


# What is no longer where 0.1.0 had it. The rest of its paths still hold.
_MOVED: dict[str, dict[str, Any]] = {
    "_statsmodels": {"NoLikelihoodError": _errors.NoLikelihoodError},
    "comparison": {
        "plot_comparison": comparison.plot_comparison,
        "plot_overlay": comparison.plot_overlay,
    },
    "estimation.j_test": {"JTest": JTest},
    "estimation.many": {"ManyFits": many.ManyFits, "fit_many": many.fit_many},
    "estimation.model": {"GMWM": GMWM},
    "estimation.results": {
        "GMWMResults": GMWMResults,
        "GMWMResultsWrapper": GMWMResultsWrapper,
    },
    "estimation.selection": {
        "Selection": selection.Selection,
        "select": selection.select,
    },
    "estimation.state_space": {"StateSpace": StateSpace},
    "estimation.step_one": {"StepOne": _Attributes},
    "processes.parameter": {"Parameter": _Attributes},
    "series.observations": {"_MissingError": _errors.MissingDataError},
    "variance.model": {
        "RobustWaveletVariance": RobustWaveletVariance,
        "WaveletVariance": WaveletVariance,
    },
    "variance.results": {
        "WaveletVarianceResults": WaveletVarianceResults,
        "WaveletVarianceResultsWrapper": WaveletVarianceResultsWrapper,
    },
}
_OF_PROCESSES = (
    "_factors",
    "_fs",
    "_integration",
    "_orders",
    "_parameters",
    "_prefix",
    "_shape_positions",
    "_values",
)
_OF_MODELS = ("process", "_lags", "_observations", "_options", "_step_one")


def _become(item: object, rebuilt: object) -> None:
    vars(item).update(vars(rebuilt))


def _arguments(component: Process, old: State) -> State:
    if isinstance(component, SARIMA):
        return old["_orders"]
    if isinstance(component, ARMA):
        p, q = (factor[2] for factor in old["_factors"])
        if isinstance(component, AR):
            return {"p": p}
        return {"q": q} if isinstance(component, MA) else {"p": p, "q": q}
    return {"fs": old["_fs"]} if "_fs" in old else {}


def _migrate_process(process: Process, old: State) -> None:
    if "_terms" in old:
        _become(process, combine(old["_terms"]))
        return
    state = {
        "arguments": _arguments(process, old),
        "values": old["_values"],
        "attributes": users_attributes(old, _OF_PROCESSES),
    }
    fill_component(process, state)


def _data(observations: Any) -> Observations | None:
    if observations is None:
        return None
    old = vars(observations)
    return Observations(
        values=old["values"],
        index=old["index"],
        name=old["name"],
        fs=old["fs"],
        step=old["step"],
        n_missing=old["n_missing"],
        kept=old["kept"],
        missing_option=old["missing_option"],
    )


def _source(old: State) -> Source:
    step_one = vars(old["_step_one"]) if "_step_one" in old else {}
    options = vars(step_one["options"] if step_one else old["_options"])
    psi = vars(options["psi"]) | {"name": options["psi"].name}
    data, labels = _data(old["_observations"]), old["data"]
    return Source(
        data=data,
        options=read_options({"psi": psi, "options": options}),
        name=labels.ynames,
        is_pandas=hasattr(labels.orig_endog, "index"),
        fs=step_one.get("fs", data and data.fs),
        nobs=step_one.get("nobs", len(data) - data.n_missing if data else 0),
        done={lags: record_of(wv) for lags, wv in step_one.get("done", {}).items()},
    )


def _migrate_model(model: SeriesModel, old: State) -> None:
    if isinstance(model, GMWM):
        set_up(model, _source(old), old["process"], old["_lags"])
    else:
        attach(model, _source(old), old["data"].xnames)
    model.__dict__.update(users_attributes(old, _OF_MODELS + STATSMODELS_ATTRIBUTES))


def register() -> None:
    """Make 0.1.0's paths importable, and say how to read its attributes."""
    for path, names in _MOVED.items():
        name = f"rgmwm.{path}"
        if name not in sys.modules:
            sys.modules[name] = types.ModuleType(name, "A path that old pickles name.")
        vars(sys.modules[name]).update(names)
    migrate = _storage.migrate.register
    migrate(Process, _migrate_process)
    migrate(SeriesModel, _migrate_model)
    migrate(JTest, lambda test, old: _become(test, returned.read_j_test(old)))
    migrate(StateSpace, lambda form, old: _become(form, returned.read_matrices(old)))
