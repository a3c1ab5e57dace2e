"""A process as plain state."""

from typing import Any

import numpy as np

from rgmwm._storage import State
from rgmwm.processes.base import Process, arguments_of, combine, specify, with_params
from rgmwm.storage.classes import public_base, read_class, users_attributes, write_class

_OURS = ("_kernel", "_values", "_fs", "_orders")


def write_components(process: Process) -> list[State]:
    return [
        {
            "class": write_class(type(component)),
            "arguments": arguments_of(component),
            "values": [None if np.isnan(v) else float(v) for v in term.values],
            "attributes": users_attributes(vars(component), _OURS),
        }
        for component, term in zip(
            process.components, specify(process).terms, strict=True
        )
    ]


def fill_component(component: Any, state: State) -> None:
    """Set an empty component up. As in any pickle, a user's ``__init__`` is not run."""
    kind: Any = type(component)
    if "attributes" in state:
        vars(component).update(state["attributes"])
        kind = public_base(kind)
    # Format 1 has no attributes, and relies on the user's `__init__` to set them.
    kind.__init__(component, **state["arguments"])
    values = np.array(state["values"], float)
    vars(component).update(vars(with_params(component, values)))


def read_components(states: list[State]) -> Process:
    components: list[Any] = [object.__new__(read_class(s["class"])) for s in states]
    for component, state in zip(components, states, strict=True):
        fill_component(component, state)
    return combine(components)


def write(process: Process) -> State:
    return {"components": write_components(process)}


def read(state: State) -> Process:
    return read_components(state["components"])
