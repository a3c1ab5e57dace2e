"""What regression adds to a model and to a fit, as plain state."""

from typing import Any

import pandas as pd

from rgmwm._storage import State
from rgmwm.estimation.coefficients import Coefficients
from rgmwm.regression.columns import Columns
from rgmwm.regression.design import Design
from rgmwm.regression.formula import Formula
from rgmwm.storage.observations import read_index, write_index


def _write_variable(column: pd.Series) -> State:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = write_index(column.cat.categories)
        return {"codes": column.cat.codes.to_numpy(), "levels": levels}
    return {"values": write_index(pd.Index(column))}


def _read_variable(state: State) -> Any:
    if "codes" in state:
        return pd.Categorical.from_codes(state["codes"], read_index(state["levels"]))
    return read_index(state["values"])


def write_design(design: Design) -> State:
    recipe, formula = design.recipe, None
    if isinstance(recipe, Formula):
        variables = {name: _write_variable(own) for name, own in recipe.sample.items()}
        formula = {"text": recipe.text, "variables": variables}
    return {
        "trend": design.trend,
        "constant": design.constant,
        "names": design.exog.names,
        "values": design.exog.values,
        "is_named": design.exog.is_named,
        "formula": formula,
        # It is the user's own object, and statsmodels' to pickle.
        "deterministic": None if formula else recipe,
        "shift": design.shift,
    }


def read_design(state: State) -> Design:
    recipe = state["deterministic"]
    if formula := state["formula"]:
        variables = {
            name: _read_variable(v) for name, v in formula["variables"].items()
        }
        recipe = Formula(formula["text"], pd.DataFrame(variables))
    exog = Columns(state["names"], state["values"], is_named=state["is_named"])
    return Design(state["trend"], exog, state["constant"], recipe, state["shift"])


def write_coefficients(coefficients: Coefficients | None) -> State | None:
    if coefficients is None:
        return None
    return {
        "names": coefficients.names,
        "drift_position": coefficients.drift_position,
        "estimates": coefficients.estimates,
        "covariance": coefficients.covariance,
        "dof": coefficients.dof,
        "left": coefficients.left,
        "lacks_constant": coefficients.lacks_constant,
    }


def read_coefficients(state: State | None) -> Coefficients | None:
    if state is None:
        return None
    return Coefficients(
        names=state["names"],
        drift_position=state["drift_position"],
        estimates=state["estimates"],
        covariance=state["covariance"],
        dof=state["dof"],
        left=state["left"],
        lacks_constant=state["lacks_constant"],
    )
