"""Observations as plain state, which does not depend on pandas' version."""

from rgmwm._storage import State
from rgmwm.series.observations import Observations, require_data
from rgmwm.series.state import index_state as write_index
from rgmwm.series.state import observations_state, read_index, read_observations_state

__all__ = ["read_data", "read_index", "write_data", "write_index"]


def write_data(data: Observations | None) -> State | None:
    return None if data is None else observations_state(require_data(data))


def read_data(state: State | None) -> Observations | None:
    return None if state is None else read_observations_state(state)
