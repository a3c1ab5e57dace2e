"""Fit one process to many series."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rgmwm import _storage
from rgmwm._checks import check_rng
from rgmwm._parallel import Outcome, attempt, check_execution, run_tasks
from rgmwm._warnings import DataWarning, Notice, warn
from rgmwm.display.tables import quoted
from rgmwm.estimation.conditions import check_lags
from rgmwm.estimation.decomposition import has_mean
from rgmwm.estimation.request import make_request
from rgmwm.models.base import record_of, unwrapped
from rgmwm.models.estimates import summary_columns
from rgmwm.models.gmwm import GMWM, check_fittable, fit_results, run_model
from rgmwm.models.options import OF_ONE_SERIES, OPTIONS, check_options
from rgmwm.processes.base import Process, at_rate, check_process, own_rate
from rgmwm.regression.design import read_design
from rgmwm.series.collections import GroupBy, groups, named_series

_MODEL_OPTIONS = (*OPTIONS, *OF_ONE_SERIES, "lags")
_FIT_OPTIONS = ("start_params", "fixed", "weighting", "cov_type", "n_boot", "rng")
# How many series one warning names.
_NAMED = 5
_COLUMNS = [
    "series",
    "parameter",
    "estimate",
    "std_err",
    "lower",
    "upper",
    "status",
    "nobs",
    "n_outliers",
    "j_pvalue",
    "converged",
    "error",
]


class ManyFits(NamedTuple):
    """The fits of many series.

    Attributes
    ----------
    table : DataFrame
        One row per series and parameter. A series that failed has one row, with the
        reason under ``error``.
    results : dict
        The `GMWMResults` of each series that was fitted.
    """

    table: pd.DataFrame
    results: dict[Any, Any]

    def _repr_html_(self) -> str:
        return str(self.table._repr_html_())

    def __reduce__(self) -> Any:
        return _storage.reduce(self)


def _exog_of_each(exog: Any, named: dict[Any, Any]) -> list[Any]:
    """Return each series' regressors: its own table, or the one that all share."""
    if isinstance(exog, GroupBy):
        exog = groups(exog)
    elif not isinstance(exog, Mapping) or any(np.ndim(x) < 2 for x in exog.values()):
        return [exog] * len(named)
    if lacking := [name for name in named if name not in exog]:
        raise ValueError(f"exog has no table for the series {lacking[0]!r}.")
    return [exog[name] for name in named]


def _fit_one(
    endog: Any,
    process: Process,
    model_options: dict[str, Any],
    fit_options: dict[str, Any],
) -> tuple[_storage.InTransit, list[dict[str, Any]]]:
    try:
        model = GMWM(endog, process, **model_options)
    except TypeError as error:
        # The options have been checked, so it is this series that holds no numbers.
        raise ValueError(str(error)) from error
    results = fit_results(model, run_model(model, progress=False, **fit_options))
    record = record_of(results)
    estimates = summary_columns(unwrapped(results), 0.05)
    columns = {"parameter": record.fit.all_names, **estimates}
    facts = {
        "nobs": results.nobs,
        "n_outliers": len(record.flagged),
        "j_pvalue": results.j_test().pvalue,
        "converged": results.converged,
        "error": "",
    }
    rows = zip(*columns.values(), strict=True)
    return _storage.InTransit(results), [
        dict(zip(columns, row, strict=True)) | facts for row in rows
    ]


def _table(outcomes: dict[Any, Outcome[Any]]) -> pd.DataFrame:
    rows = [
        row | {"series": name}
        for name, got in outcomes.items()
        for row in (got.value[1] if got.value else [{"error": got.error}])
    ]
    return pd.DataFrame(rows, columns=_COLUMNS).astype(
        {"nobs": "Int64", "n_outliers": "Int64", "converged": "boolean"}
    )


def warn_of(outcomes: dict[Any, Outcome[Any]], done: str = "fitted") -> None:
    """Raise each distinct warning once, with the names of the series that gave it."""
    names: dict[Notice, list[Any]] = defaultdict(list)
    for name, got in outcomes.items():
        for notice in dict.fromkeys(got.warnings):
            names[notice].append(name)
    for (message, category), series in names.items():
        # The names come last, so that a filter on a message's start still holds.
        warn(f"{message} (Series {quoted(series, _NAMED)}.)", category)
    failed = [(name, got.error) for name, got in outcomes.items() if got.error]
    if failed:
        name, error = failed[0]
        warn(
            f"{len(failed)} of {len(outcomes)} series could not be {done}: see the "
            f"table's error column. The first is {name!r}: {error}",
            DataWarning,
        )


def split_options(
    process: Process, options: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the options of the model, checked, and those of its fit."""
    unknown = sorted(options.keys() - {*_MODEL_OPTIONS, *_FIT_OPTIONS})
    if unknown:
        raise TypeError(f"Neither GMWM nor its fit has an option {unknown[0]!r}.")
    for_model = {
        k: v for k, v in options.items() if k in _MODEL_OPTIONS and v is not None
    }
    check_fittable(check_process(process), check_options(for_model).wavelet)
    check_lags(for_model.get("lags", "auto"))
    return for_model, {k: v for k, v in options.items() if k in _FIT_OPTIONS}


def fit_many(
    frame: Any,
    process: Process,
    *,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    **options: Any,
) -> ManyFits:
    """Fit the same process to each of many series.

    Parameters
    ----------
    frame : DataFrame, dict, groupby or 2-d array
        Each column, value or group is one series.
    process : Process
    n_jobs, progress : optional
        As in `GMWM.fit`. The series are what is shared among the workers.
    **options
        Any options of `GMWM` and of `GMWM.fit`. Each series takes the rows of its own
        index from ``exog``, or its own table from a groupby or a dict of tables.

    Returns
    -------
    ManyFits
        A pair of ``table`` and ``results``. The table's ``status`` and ``converged``
        columns stand in for each fit's warnings.

    Warns
    -----
    DataWarning
        If any series failed. A warning about the data names the series that it
        concerns, whatever ``n_jobs`` is.

    Examples
    --------
    >>> from rgmwm import WN
    >>> frame = {name: WN(s2).simulate(50_000, 0) for name, s2 in [("a", 1), ("b", 2)]}
    >>> table, results = fit_many(frame, WN())
    >>> table[["series", "parameter", "estimate"]].round(1)
      series  parameter  estimate
    0      a  wn.sigma2       1.0
    1      b  wn.sigma2       2.0
    """
    check_execution(n_jobs, progress)
    for_model, for_fit = split_options(process, options)
    named = named_series(frame, "frame")
    exogs = _exog_of_each(for_model.get("exog"), named)
    design = read_design(exogs[0], for_model.get("trend"))
    names = design.with_trend(has_mean(process)).names if design else ()
    # A series' index may give its rate, so any frequency may yet be below half of it.
    at_any_rate = at_rate(process, own_rate([process]) or math.inf)
    make_request(at_any_rate, None, coefficients=names, **for_fit)

    seeds = check_rng(for_fit.get("rng"), default=0).integers(2**63, size=len(named))
    tasks = [
        (_fit_one, series, process, for_model | {"exog": exog}, for_fit | {"rng": seed})
        for series, exog, seed in zip(
            named.values(), exogs, seeds.tolist(), strict=True
        )
    ]
    done = run_tasks(attempt, tasks, n_jobs, progress, "Series")
    outcomes = dict(zip(named, done, strict=True))
    warn_of(outcomes)
    results = {
        name: got.value[0].results for name, got in outcomes.items() if got.value
    }
    return ManyFits(_table(outcomes), results)
