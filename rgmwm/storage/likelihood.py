"""What `refine` returns: statsmodels pickles its attributes, and we its class."""

from typing import Any

from rgmwm._storage import State


def blank(state: State) -> Any:
    """Return the empty object, whose attributes pickle then sets."""
    # statsmodels' state space models would add a third to the package's import.
    from rgmwm.statespace.likelihood import LatentModel
    from rgmwm.statespace.likelihood_results import LatentResults

    return object.__new__({"model": LatentModel, "results": LatentResults}[state["of"]])
