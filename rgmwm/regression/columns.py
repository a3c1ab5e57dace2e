"""Turn a user's regressors, or a formula, into named rows of floats."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.clocks.indexes import as_time

_SHOWN = 8


def listed(names: Any, most: int = _SHOWN) -> str:
    """Name some columns, or series, in a message."""
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


@dataclass(frozen=True, eq=False)
class Columns:
    """Regressors as they were given. ``is_named`` says whether the user named them."""

    names: tuple[str, ...]
    values: Array
    index: pd.Index | None = None
    is_named: bool = False

    def rows_of(self, labels: pd.Index) -> Array:
        """Return where each label is, or -1."""
        assert self.index is not None
        try:
            return as_time(self.index).get_indexer(labels)
        except (TypeError, ValueError, pd.errors.InvalidIndexError):
            return np.full(len(labels), -1)


def _numbers(column: pd.Series, name: str) -> Array:
    kind = column.dtype.kind
    if kind in "biuf" or (kind == "O" and column.dtype.name != "category"):
        try:
            return column.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            pass
    raise TypeError(
        f"exog must hold real numbers, but its column {name!r} is of type "
        f"{column.dtype}. Convert it, or make dummies of it with pd.get_dummies or "
        "with C() in GMWM.from_formula."
    )


def as_frame(table: Any) -> Any:
    """Return a table of polars' as pandas', and anything else as it is."""
    if hasattr(table, "get_columns"):
        return pd.DataFrame({c.name: c.to_numpy() for c in table.get_columns()})
    return table


def _from_array(exog: Any) -> pd.DataFrame:
    try:
        array = np.asanyarray(exog)
    except ValueError:
        raise ValueError("exog has rows of unequal length. Give a table.") from None
    if array.ndim not in (1, 2):
        raise ValueError(
            "exog must have a row for each observation and a column for each "
            f"regressor, not the shape {array.shape}."
        )
    return pd.DataFrame(array, copy=False)


def read_columns(exog: Any) -> Columns:
    """Return a copy of some regressors, one to a row."""
    is_pandas = isinstance(exog, pd.Series | pd.DataFrame)
    if isinstance(exog, Mapping):
        is_pandas = any(isinstance(column, pd.Series) for column in exog.values())
        exog = pd.DataFrame(exog)
    elif isinstance(exog, pd.Series):
        exog = exog.to_frame()
    exog = as_frame(exog)
    frame = exog if isinstance(exog, pd.DataFrame) else _from_array(exog)
    is_named = not frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    names = [str(n) if is_named else f"x{n + 1}" for n in frame.columns]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"exog has several columns named {listed(repeated)}.")
    values = np.empty(frame.shape[::-1])
    for position, name in enumerate(names):
        values[position] = _numbers(frame.iloc[:, position], name)
    return Columns(tuple(names), values, frame.index if is_pandas else None, is_named)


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
