"""A series and its regressors from a formula, and the same regressors for new data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rgmwm.regression.columns import Columns, as_frame, read_columns

INTERCEPT = "Intercept"


def _evaluate(design: Any, frame: pd.DataFrame, namespace: Any = 0) -> pd.DataFrame:
    """Return a design's columns, with NaN in the rows where a variable is missing."""
    import patsy

    rows = frame.reset_index(drop=True)
    with np.errstate(all="ignore"):
        matrix = patsy.dmatrix(design, rows, namespace, return_type="dataframe")
    if not matrix.index.isin(rows.index).all():
        raise ValueError(
            "The formula uses a variable that is not in data and has an index of its "
            "own. Make it a column of data."
        )
    whole = matrix.reindex(rows.index).set_axis(frame.index)
    whole.attrs["design"] = matrix.design_info
    return whole


def _columns(matrix: pd.DataFrame) -> Columns:
    # pandas copies attributes, which patsy's refuse.
    matrix.attrs.clear()
    return read_columns(matrix.drop(columns=INTERCEPT, errors="ignore"))


@dataclass(frozen=True, eq=False)
class Formula:
    """A formula's right side, with the variables from which it learnt its levels.

    patsy's ``design`` cannot be saved, so it is made again from those after loading.
    """

    text: str
    sample: pd.DataFrame
    design: Any = None

    def columns(self, frame: pd.DataFrame) -> Columns:
        """Return the regressors for other values of the variables."""
        import patsy

        try:
            design = self.design
            if design is None:
                namespace = patsy.EvalEnvironment([{"np": np, "numpy": np, "pd": pd}])
                design = _evaluate(self.text, self.sample, namespace).attrs["design"]
            return _columns(_evaluate(design, frame))
        except patsy.PatsyError as error:
            raise ValueError(
                f"exog does not fit the formula '{self.text}': {error.message}. Give "
                "its variables, or the columns that the coefficients are named after."
            ) from None


@dataclass(frozen=True, eq=False)
class FormulaColumns:
    """What a formula gives `GMWM` as its ``exog``."""

    columns: Columns
    has_intercept: bool
    formula: Formula


def read_formula(
    formula: str, data: Any, namespace: Any
) -> tuple[pd.Series, FormulaColumns]:
    """Return the series and its regressors. No row is dropped."""
    import patsy

    frame = pd.DataFrame(as_frame(data))
    if not isinstance(formula, str) or "~" not in formula.strip()[1:]:
        raise ValueError(f"formula must be like 'y ~ x1 + x2', not {formula!r}.")
    left, right = (side.strip() for side in formula.split("~", 1))
    try:
        endog = _evaluate(f"{left} - 1", frame, namespace)
        matrix = _evaluate(right, frame, namespace)
    except patsy.PatsyError as error:
        raise ValueError(f"The formula cannot be evaluated: {error}") from None
    if endog.shape[1] != 1:
        raise ValueError(f"The left of the formula must be one number, not {left!r}.")
    endog.attrs.clear()
    used = frame[[name for name in frame.columns if str(name) in right]]
    recipe = Formula(right, used.reset_index(drop=True), matrix.attrs["design"])
    columns = replace(_columns(matrix), is_named=True)
    return endog.iloc[:, 0], FormulaColumns(columns, INTERCEPT in matrix, recipe)
