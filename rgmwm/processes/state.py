"""A process as plain state. The keys are part of the saved format."""

from rgmwm import processes
from rgmwm._storage import State
from rgmwm.processes.base import Process, combine


def process_state(process: Process) -> list[State]:
    """Name each built-in component; a user's own class is pickled by reference."""
    state = []
    for component in process.components:
        kind = type(component)
        built_in = getattr(processes, kind.__name__, None) is kind
        blank = component._with_values([None] * len(component._values))
        state.append(
            {
                "class": kind.__name__ if built_in else kind,
                "arguments": blank._arguments(),
                "values": list(component._values),
            }
        )
    return state


def read_process(state: list[State]) -> Process:
    components = []
    for saved in state:
        kind = saved["class"]
        kind = getattr(processes, kind) if isinstance(kind, str) else kind
        components.append(kind(**saved["arguments"])._with_values(saved["values"]))
    return combine(components)
