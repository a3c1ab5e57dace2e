"""What 0.1.0 pickled by its class's path and its attributes: all but results.

Those paths must go on leading somewhere. Only a model's attributes have changed since,
and it is migrated on first use, as a user's subclass may have its own `__setstate__`.
"""

import sys
import types
from typing import Any

from rgmwm import _errors, _storage
from rgmwm._storage import State
from rgmwm.estimation.step_one import Source
from rgmwm.inference.j_test import JTest
from rgmwm.models import comparison, many, selection
from rgmwm.models.base import SOURCE, SeriesModel, record_of
from rgmwm.models.gmwm import GMWM
from rgmwm.models.gmwm_results import GMWMResults, GMWMResultsWrapper
from rgmwm.models.wavelet_variance import RobustWaveletVariance, WaveletVariance
from rgmwm.models.wavelet_variance_results import (
    WaveletVarianceResults,
    WaveletVarianceResultsWrapper,
)
from rgmwm.series.observations import Observations
from rgmwm.statespace.matrices import StateSpace
from rgmwm.storage.step_one import read_options

# What is no longer where 0.1.0 had it. The rest of its paths still hold. Of a private
# class only the attributes are wanted.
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
    "estimation.step_one": {"StepOne": types.SimpleNamespace},
    "processes.parameter": {"Parameter": types.SimpleNamespace},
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


def _migrate_model(model: SeriesModel) -> None:
    setattr(model, SOURCE, _source(model.__dict__.copy()))
    for name in ("_observations", "_options", "_step_one"):
        model.__dict__.pop(name, None)


def register() -> None:
    """Make 0.1.0's paths importable, and say how to read its models."""
    for path, names in _MOVED.items():
        name = f"rgmwm.{path}"
        if name not in sys.modules:
            sys.modules[name] = types.ModuleType(name, "A path that old pickles name.")
            parent, _, leaf = name.rpartition(".")
            setattr(sys.modules[parent], leaf, sys.modules[name])
        vars(sys.modules[name]).update(names)
    _storage.migrate.register(SeriesModel, _migrate_model)
