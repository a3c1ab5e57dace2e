"""A model as plain state, whether or not it has been fitted."""

from typing import Any

from rgmwm._storage import State
from rgmwm.estimation.source import Source
from rgmwm.models.base import SeriesModel, attach, source_of
from rgmwm.models.gmwm import GMWM, lags_of, set_up
from rgmwm.storage import step_one
from rgmwm.storage.classes import read_class, users_attributes, write_class
from rgmwm.storage.observations import read_data, write_data
from rgmwm.storage.processes import read_components, write_components

# What statsmodels' base class sets.
STATSMODELS_ATTRIBUTES = (
    "data",
    "endog",
    "exog",
    "k_constant",
    "_data_attr",
    "_init_keys",
)
_OURS = (*STATSMODELS_ATTRIBUTES, "process", "_lags", "_source")


def _write_source(source: Source) -> State:
    done = source.done.copy()
    return step_one.write_options(source.options) | {
        "data": write_data(source.data),
        "name": source.name,
        "is_pandas": source.is_pandas,
        "fs": source.fs,
        "nobs": source.nobs,
        "done": {lags: step_one.write_record(record) for lags, record in done.items()},
    }


def _read_source(state: State) -> Source:
    return Source(
        data=read_data(state["data"]),
        options=step_one.read_options(state),
        name=state["name"],
        is_pandas=state["is_pandas"],
        fs=state["fs"],
        nobs=state["nobs"],
        done={lags: step_one.read_record(wv) for lags, wv in state["done"].items()},
    )


def write(model: SeriesModel) -> State:
    state = {
        "class": write_class(type(model)),
        "source": _write_source(source_of(model)),
        "attributes": users_attributes(model.__dict__, _OURS),
    }
    if isinstance(model, GMWM):
        return state | {
            "process": write_components(model.process),
            "lags": lags_of(model),
        }
    return state | {"param_names": model.data.xnames}


def read(state: State) -> Any:
    model: Any = object.__new__(read_class(state["class"]))
    source = _read_source(state["source"])
    if isinstance(model, GMWM):
        set_up(model, source, read_components(state["process"]), state["lags"])
    else:
        attach(model, source, state["param_names"])
    vars(model).update(state["attributes"])
    return model
