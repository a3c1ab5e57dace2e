"""Observations as plain state, which does not depend on pandas' version."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._storage import State
from rgmwm.clocks.labels import elapsed_offset
from rgmwm.series.observations import Description, Observations, require_data


def _zone(index: pd.DatetimeIndex) -> Any:
    """Return a time zone's name, or its offset in seconds if it has none."""
    name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    if index.tz is None or name:
        return name
    offset = index.tz.utcoffset(None)
    return index.tz if offset is None else int(offset.total_seconds())


def _write_step(step: Any) -> Any:
    if isinstance(step, pd.Timedelta | pd.offsets.Tick):
        if not isinstance(step, pd.offsets.Day):
            return {"nanoseconds": pd.Timedelta(step).value}
        return {"offset": "Day", "n": step.n, "keywords": {}}
    if isinstance(step, pd.offsets.BaseOffset):
        keywords = {k: v for k, v in step.kwds.items() if k != "calendar"}
        return {"offset": type(step).__name__, "n": step.n, "keywords": keywords}
    return step


def _read_step(state: Any) -> Any:
    if not isinstance(state, dict):
        return state
    if "nanoseconds" in state:
        return elapsed_offset(pd.Timedelta(state["nanoseconds"], "ns"))
    return getattr(pd.offsets, state["offset"])(state["n"], **state["keywords"])


def write_index(index: pd.Index) -> State:
    state: State = {"names": list(index.names)}
    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        return state | {"kind": "multi", "levels": [write_index(i) for i in levels]}
    if isinstance(index, pd.RangeIndex):
        return state | {"kind": "range", "range": (index.start, index.stop, index.step)}
    state["freq"] = _write_step(getattr(index, "freq", None))
    if isinstance(index, pd.PeriodIndex):
        return state | {"kind": "period", "values": index.asi8}
    if isinstance(index, pd.DatetimeIndex):
        values = np.asarray(index.tz_convert(None) if index.tz else index)
        return state | {"kind": "datetime", "values": values, "zone": _zone(index)}
    return state | {"kind": "plain", "values": np.asarray(index)}


def read_index(state: State) -> pd.Index:
    kind, freq = state["kind"], _read_step(state.get("freq"))
    if kind == "multi":
        index = pd.MultiIndex.from_arrays([read_index(i) for i in state["levels"]])
    elif kind == "range":
        index = pd.RangeIndex(*state["range"])
    elif kind == "period":
        index = pd.PeriodIndex.from_ordinals(state["values"], freq=freq)
    else:
        index = pd.Index(state["values"])
        if state.get("zone") is not None:
            index = index.tz_localize("UTC").tz_convert(state["zone"])
        if freq is not None:
            # pandas 2 lets tz_convert keep a daily freq that the stamps do not follow.
            with contextlib.suppress(ValueError):
                index = type(index)(index, freq=freq)
    return index.set_names(state["names"])


def write_data(data: Observations | None) -> State | None:
    if data is None:
        return None
    return {
        "values": np.asarray(require_data(data).values),
        "index": None if data.index is None else write_index(data.index),
        "name": data.name,
        "fs": data.fs,
        "step": _write_step(data.step),
        "n_missing": data.n_missing,
        "kept": data.kept,
        "missing_option": data.missing_option,
        "phase_gaps": data.phase_gaps,
        "may_be_flat": data.may_be_flat,
        "origin": data.origin,
    }


def read_data(state: State | None) -> Observations | None:
    if state is None:
        return None
    return Observations(
        values=state["values"],
        index=None if state["index"] is None else read_index(state["index"]),
        name=state["name"],
        fs=state["fs"],
        step=_read_step(state["step"]),
        n_missing=state["n_missing"],
        kept=state["kept"],
        phase_gaps=state.get("phase_gaps"),
        may_be_flat=state.get("may_be_flat", False),
        origin=state.get("origin", 0),
        missing_option=state["missing_option"],
    )


def write_description(about: Description) -> State:
    return {
        "name": about.name,
        "first": about.first,
        "last": about.last,
        "fs": about.fs,
        "n_missing": about.n_missing,
        "missing_option": about.missing_option,
        "is_pandas": about.is_pandas,
        "n_phase_gaps": about.n_phase_gaps,
        "origin": about.origin,
    }


def read_description(state: State) -> Description:
    return Description(
        name=state["name"],
        first=state["first"],
        last=state["last"],
        fs=state["fs"],
        n_missing=state["n_missing"],
        missing_option=state["missing_option"],
        is_pandas=state["is_pandas"],
        n_phase_gaps=state.get("n_phase_gaps"),
        origin=state.get("origin", 0),
    )
