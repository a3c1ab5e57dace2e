"""Regressors from a formula, by the engine that statsmodels is set to."""

import contextlib
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.clocks.indexes import as_time, is_time
from rgmwm.regression.columns import Columns, read_columns
from rgmwm.series.values import as_frame

INTERCEPT = "Intercept"
# statsmodels wants two sides, and a gap in one must not take a row from the other.
_LEFT = "_rgmwm_left"
# What a saved formula can still call.
_LIBRARIES = {"np": np, "numpy": np, "pd": pd}
# So many last rows are evaluated alone, to see whether that changes them.
_ALONE = 8


def _plain(column: pd.Series) -> pd.Series:
    """Return a nullable or an Arrow column with a type that formulas know."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype | pd.CategoricalDtype | pd.DatetimeTZDtype):
        return column
    if dtype.kind in "biuf" and not column.hasnans:
        return column.astype(dtype.numpy_dtype)
    if dtype.kind in "iuf":
        return column.astype(float)
    objects = column.astype(object).where(column.notna(), None)
    return objects.infer_objects() if dtype.kind in "mM" else objects


def _variables(frame: pd.DataFrame, text: str) -> pd.DataFrame:
    names = [name for name in frame.columns if str(name) in text]
    return pd.DataFrame(
        {name: _plain(frame[name]).array for name in names}, frame.index
    )


def _learn(side: str, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> Any:
    """Return the engine's design for one side of a formula."""
    import statsmodels.formula
    from patsy import EvalEnvironment
    from statsmodels.formula.formulatools import handle_formula_data

    options = getattr(statsmodels.formula, "options", None)
    scope = dict(namespace) if options else EvalEnvironment([namespace])
    # To have formulaic drop rows, statsmodels would take away their index.
    missing = "ignore" if options and options.formula_engine != "patsy" else "drop"
    frame, formula = frame.assign(**{_LEFT: 0.0}), f"{_LEFT} ~ {side}"
    with np.errstate(all="ignore"):
        return handle_formula_data(frame, None, formula, scope, missing)[2]


def _evaluate(
    design: Any, frame: pd.DataFrame, namespace: Mapping[str, Any]
) -> pd.DataFrame:
    """Return a design's columns, with NaN in the rows where a variable is missing."""
    import patsy

    rows = frame if frame.index.is_unique else frame.reset_index(drop=True)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        if isinstance(design, patsy.DesignInfo):
            matrix = patsy.dmatrix(design, rows, return_type="dataframe")
        else:
            # formulaic would give a new level the value of the first.
            warnings.filterwarnings("error", "Data has categories outside")
            matrix = design.get_model_matrix(rows, namespace, na_action="drop")
    matrix = pd.DataFrame(np.asarray(matrix, float), matrix.index, list(matrix.columns))
    return matrix.reindex(rows.index).set_axis(frame.index)


@contextlib.contextmanager
def _failing_with(problem: str, remedy: str = "") -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # A formula runs the user's code, and each engine has errors of its own.
        reason = str(getattr(error, "message", error)).rstrip(". ")
        raise ValueError(f"{problem}: {reason}.{remedy}") from error


def _columns(matrix: pd.DataFrame) -> Columns:
    return read_columns(matrix.drop(columns=INTERCEPT, errors="ignore"))


@dataclass(frozen=True, eq=False)
class Formula:
    """A formula's right side.

    Attributes
    ----------
    text : str
    sample : DataFrame
        The variables from which it learnt its levels.
    later : tuple of DataFrame
        Those that have been appended since, if it looks back.
    end : int or None
        If a row depends on earlier ones, the position in the series after all those.
    design, namespace
        The engine's, which cannot be saved, and are made again after loading.
    """

    text: str
    sample: pd.DataFrame
    later: tuple[pd.DataFrame, ...] = ()
    end: int | None = None
    design: Any = None
    namespace: Mapping[str, Any] = field(default_factory=_LIBRARIES.copy)

    def _matrix(self, frame: pd.DataFrame) -> pd.DataFrame:
        design = self.design or _learn(self.text, self.sample, self.namespace)
        return _evaluate(design, frame, self.namespace)

    def is_for(self, frame: pd.DataFrame, names: Sequence[str]) -> bool:
        """Whether a table has the variables, and not the regressors ``names``."""
        variables = set(self.sample.columns) & set(frame.columns)
        is_made = set(names) <= set(map(str, frame.columns))
        return not is_made or bool(variables - set(names))

    def rows_for(self, frame: pd.DataFrame, labels: pd.Index) -> pd.DataFrame:
        """Return the variables, with the labels that they are for if they have none."""
        frame = _variables(frame, self.text)
        if is_time(index := as_time(frame.index)):
            return frame.set_axis(index) if is_time(self.sample.index) else frame
        return frame.set_axis(labels) if len(frame) == len(labels) else frame

    def columns(self, frame: pd.DataFrame, first: int | None = None) -> Columns:
        """Return the regressors for other rows, which may start at a position."""
        frame = _variables(frame, self.text)
        rows = frame.assign(**dict.fromkeys(self._only_for_index(frame), np.nan))
        if self.end is not None and first == self.end:
            past = pd.concat([self.sample, *self.later])
            if is_time(frame.index):
                past = past[~past.index.isin(frame.index)]
            rows = pd.concat([past, rows])
        with _failing_with(
            f"exog does not fit the formula '{self.text}'",
            " Give its variables, or columns with the coefficients' names.",
        ):
            return _columns(self._matrix(rows).iloc[len(rows) - len(frame) :])

    def _only_for_index(self, frame: pd.DataFrame) -> list[Any]:
        return [n for n in self.sample if n not in frame and f"{n}.index" in self.text]

    def followed_by(self, frame: pd.DataFrame, count: int) -> "Formula":
        """Return it with the variables of so many more positions."""
        if self.end is None:
            return self
        return replace(self, later=(*self.later, frame), end=self.end + count)


@dataclass(frozen=True, eq=False)
class FormulaColumns:
    """What a formula gives `GMWM` as its ``exog``."""

    columns: Columns
    has_intercept: bool
    formula: Formula


def _looks_back(recipe: Formula, matrix: pd.DataFrame) -> bool:
    # A variable from outside the data has only the sample's length.
    with contextlib.suppress(ValueError):
        alone = recipe.columns(recipe.sample.iloc[-_ALONE:]).values
        within = _columns(matrix.iloc[-_ALONE:]).values
        return not np.allclose(alone, within, 1e-9, 0, equal_nan=True)
    return False


def read_formula(
    formula: str, data: Any, namespace: Mapping[str, Any], masks: bool
) -> tuple[pd.Series, FormulaColumns]:
    """Return the series and its regressors.

    The first rows go if a lag has left them incomplete. If the fit ``masks``, any
    other row that lacks a regressor becomes a gap.
    """
    frame = pd.DataFrame(as_frame(data))
    if not isinstance(formula, str) or "~" not in formula.strip()[1:]:
        raise ValueError(f"formula must be like 'y ~ x1 + x2', not {formula!r}.")
    left, right = (side.strip() for side in formula.split("~", 1))
    used = _variables(frame, formula)
    frame = frame.copy(deep=False)
    frame[used.columns] = used
    namespace = {name: own for name, own in namespace.items() if name in formula}
    with _failing_with("The formula cannot be evaluated"):
        designs = [_learn(side, frame, namespace) for side in (f"{left} - 1", right)]
        response, matrix = (_evaluate(own, frame, namespace) for own in designs)
    if response.shape[1] != 1:
        raise ValueError(f"The left of the formula must be one number, not {left!r}.")
    endog, lacking = response.iloc[:, 0], matrix.isna().any(axis=1).to_numpy()
    if endog.name in matrix:
        raise ValueError(f"The formula has {left} on both sides. Name the regressors.")
    recipe = Formula(right, _variables(frame, right), (), None, designs[1], namespace)
    if _looks_back(recipe, matrix):
        recipe = replace(recipe, end=len(frame))
    is_lagged = (lacking | endog.isna().to_numpy()) & used.notna().all(
        axis=1
    ).to_numpy()
    kept = slice(int(np.argmin(is_lagged)), None)
    columns = replace(_columns(matrix.iloc[kept]), is_named=True)
    endog = endog.mask(lacking & masks).iloc[kept]
    return endog, FormulaColumns(columns, INTERCEPT in matrix, recipe)


def _term(name: str) -> str:
    """Return a column's name without its levels: ``C(g):x`` for ``C(g)[T.b]:x``."""
    place = 0
    while level := re.compile(r"\[.*?\](?=:|$)").search(name, place):
        before = name[: level.start()]
        if before.count("(") > before.count(")"):
            place = level.start() + 1
        else:
            name, place = before + name[level.end() :], level.start()
    return name


def by_terms(
    test: Callable[..., Any],
    names: Sequence[str],
    errors: Array,
    is_formula: bool,
    skip_single: bool = False,
    extra_constraints: Any = None,
    combine_terms: Any = None,
    scalar: bool = True,
) -> Any:
    """Run statsmodels' ``wald_test_terms`` on the parameters that have an error."""
    is_known = np.asarray(errors) > 0
    terms = np.array([_term(name) if is_formula else name for name in names])
    rows = {term: (terms == term) & is_known for term in terms.tolist()}
    tested = [(term, own) for term, own in rows.items() if own.sum() > skip_single]
    tested += [
        (part, np.array([part in term for term in terms]) & is_known)
        for part in combine_terms or ()
    ]
    constraints = [(term, np.eye(len(names))[own]) for term, own in tested]
    return test(True, constraints + list(extra_constraints or ()), scalar=scalar)
