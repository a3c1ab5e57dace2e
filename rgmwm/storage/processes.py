"""A process as plain state."""

from typing import Any

import numpy as np

from rgmwm import fields, processes
from rgmwm._storage import State, is_ours
from rgmwm.fields.processes import FieldComponent
from rgmwm.processes.base import (
    Component,
    Process,
    arguments_of,
    combine,
    specify,
    with_params,
)

# The lags at which a user's process is compared with the one that its class builds.
_PROBES = np.append(np.arange(8), 2 ** np.arange(3, 12))


def _by_class(component: Component) -> State:
    kind, values = type(component), specify(component).params
    return {
        "class": kind.__name__ if is_ours(kind) else kind,
        "is_field": isinstance(component, FieldComponent),
        "arguments": arguments_of(component),
        "values": [None if np.isnan(value) else float(value) for value in values],
    }


def _read_component(state: State) -> Any:
    if "object" in state:
        return state["object"]
    kind, module = state["class"], fields if state.get("is_field") else processes
    kind = getattr(module, kind) if isinstance(kind, str) else kind
    return with_params(kind(**state["arguments"]), np.array(state["values"], float))


def _is_rebuilt(component: Component) -> bool:
    """Whether a user's class gives the same process from its parameters alone."""
    try:
        rebuilt = _read_component(_by_class(component))
    except (TypeError, ValueError):
        return False
    own, other = (specify(process).kernels[0] for process in (component, rebuilt))
    shapes = own.start_shapes(4)[:3]
    with np.errstate(all="ignore"):
        return own == other and np.array_equal(
            own.covariance(_PROBES, shapes), other.covariance(_PROBES, shapes), True
        )


def write_components(process: Process, whole: bool = True) -> list[State]:
    """Name each built-in component, and leave a user's own to pickle.

    Unless it is wanted ``whole``, a user's is named too if it has no settings to lose.
    That keeps caches, and helpers that do not pickle, out of saved results.
    """
    return [
        _by_class(c)
        if is_ours(type(c)) or (not whole and _is_rebuilt(c))
        else {"object": c}
        for c in process.components
    ]


def read_components(states: list[State]) -> Process:
    return combine([_read_component(state) for state in states])


def write(process: Process) -> State:
    return {"components": write_components(process)}


def read(state: State) -> Process:
    return read_components(state["components"])
