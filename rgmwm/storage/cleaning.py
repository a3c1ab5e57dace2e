"""What reweighting adds to step one, as plain state."""

import numpy as np

from rgmwm._storage import State
from rgmwm.outliers.cleaning import KINDS, Cleaning
from rgmwm.outliers.screening import Flagged
from rgmwm.outliers.shocks import Shocks


def write_flagged(flagged: Flagged) -> State:
    return {
        "positions": flagged.positions,
        "expected": flagged.expected,
        "scores": flagged.scores,
    }


def read_flagged(state: State) -> Flagged:
    return Flagged(state["positions"], state["expected"], state["scores"])


def write_cleaning(cleaning: Cleaning) -> State:
    return {
        "found": write_flagged(cleaning.found),
        "kind_names": KINDS,
        "kinds": cleaning.kinds,
        "step_sizes": cleaning.step_sizes,
        "outages": cleaning.outages,
        "gaps": cleaning.gaps,
        "gap_values": cleaning.gap_values,
        "lost": cleaning.lost,
        "slope": cleaning.slope,
        "slope_variance": cleaning.slope_variance,
        "bridged": cleaning.bridged,
    }


def read_cleaning(state: State) -> Cleaning:
    codes = np.array([KINDS.index(name) for name in state["kind_names"]])
    return Cleaning(
        found=read_flagged(state["found"]),
        kinds=codes[state["kinds"]],
        step_sizes=state["step_sizes"],
        outages=state["outages"],
        gaps=state["gaps"],
        gap_values=state["gap_values"],
        lost=state["lost"],
        slope=state["slope"],
        slope_variance=state["slope_variance"],
        bridged=state.get("bridged", np.empty(0, np.intp)),
    )


def write_shocks(shocks: Shocks | None) -> State | None:
    if shocks is None:
        return None
    return {"kurtosis": shocks.kurtosis, "clustering": shocks.clustering}


def read_shocks(state: State | None) -> Shocks | None:
    return Shocks(state["kurtosis"], state["clustering"]) if state else None
