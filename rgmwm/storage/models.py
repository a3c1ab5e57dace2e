"""A model as plain state, whether or not it has been fitted."""

from typing import Any

from rgmwm._storage import State
from rgmwm.estimation.step_one import Source
from rgmwm.models.base import SOURCE, SeriesModel, attach, lags_of, source_of
from rgmwm.models.gmwm import GMWM, set_up
from rgmwm.models.wavelet_variance import RobustWaveletVariance, WaveletVariance
from rgmwm.outliers.critical import TYPES
from rgmwm.storage import step_one
from rgmwm.storage.observations import read_data, write_data

_CLASSES: dict[str, type] = {
    "GMWM": GMWM,
    "RobustWaveletVariance": RobustWaveletVariance,
    "WaveletVariance": WaveletVariance,
}
# What we and statsmodels set. Any other attribute is the user's.
_REBUILT = {SOURCE, "process", "_lags", "_setup"}
_REBUILT |= {"data", "endog", "exog", "k_constant", "_data_attr", "_init_keys"}


def write_source(source: Source) -> State:
    done = source.done.copy()
    return step_one.write_options(source.options) | {
        "data": write_data(source.data),
        "name": source.name,
        "is_pandas": source.is_pandas,
        "fs": source.fs,
        "nobs": source.nobs,
        "reweight": source.reweight,
        "design": source.design,
        "min_scale": source.min_scale,
        "interventions": source.interventions,
        "transform": source.transform,
        "done": {lags: step_one.write_record(record) for lags, record in done.items()},
    }


def read_source(state: State) -> Source:
    return Source(
        data=read_data(state["data"]),
        options=step_one.read_options(state),
        name=state["name"],
        is_pandas=state["is_pandas"],
        fs=state["fs"],
        nobs=state["nobs"],
        done={lags: step_one.read_record(wv) for lags, wv in state["done"].items()},
        # An older model goes on fitting as it was made to.
        reweight=state.get("reweight", False),
        design=state.get("design"),
        min_scale=state.get("min_scale", 0.0),
        interventions=state.get("interventions", TYPES),
        transform=state.get("transform"),
    )


def users_attributes(model: Any) -> State:
    return {k: v for k, v in model.__dict__.items() if k not in _REBUILT}


def write(model: SeriesModel) -> State:
    state = {
        "class": type(model).__name__,
        "source": source_of(model),
        "name": model.data.ynames,
        "param_names": model.data.param_names,
        "attributes": users_attributes(model),
    }
    if isinstance(model, GMWM):
        return state | {"process": model.process, "lags": lags_of(model)}
    return state


def read(state: State) -> Any:
    model: Any = object.__new__(_CLASSES[state["class"]])
    if isinstance(model, GMWM):
        set_up(model, state["source"], state["process"], state["lags"])
    else:
        attach(model, state["source"], None)
    model.data.ynames = state["name"]
    model.data.xnames = model.data.param_names = state["param_names"]
    return model
