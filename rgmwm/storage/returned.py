"""The smaller things that fits return, as plain state."""

from typing import Any

import numpy as np
import pandas as pd

from rgmwm._storage import State
from rgmwm.inference.j_test import ChiSquareTest, JTest
from rgmwm.models.backtesting import Backtest, parts_of
from rgmwm.models.many import ManyFits
from rgmwm.models.selection import Selection
from rgmwm.sensors.findings import HORIZON, Findings, Thermal, Trace
from rgmwm.sensors.results import CalibrationResults, findings_of
from rgmwm.series.transform import MedianResults, logs_behind
from rgmwm.statespace.matrices import StateSpace
from rgmwm.storage.observations import read_index, write_index


def write_test(test: ChiSquareTest) -> State:
    return {"statistic": test.statistic, "pvalue": test.pvalue, "df": test.df}


def read_test(state: State) -> ChiSquareTest:
    return ChiSquareTest(state["statistic"], state["pvalue"], state["df"])


def read_j_test(state: State) -> JTest:
    return JTest(state["statistic"], state["pvalue"], state["df"])


def write_matrices(form: StateSpace) -> State:
    return {
        "design": form.design,
        "obs_intercept": form.obs_intercept,
        "obs_cov": form.obs_cov,
        "transition": form.transition,
        "state_intercept": form.state_intercept,
        "selection": form.selection,
        "state_cov": form.state_cov,
        "initial_state": form.initial_state,
        "initial_state_cov": form.initial_state_cov,
        "diffuse": form.diffuse,
        "state_names": form.state_names,
    }


def read_matrices(state: State) -> StateSpace:
    return StateSpace(
        design=state["design"],
        obs_intercept=state["obs_intercept"],
        obs_cov=state["obs_cov"],
        transition=state["transition"],
        state_intercept=state["state_intercept"],
        selection=state["selection"],
        state_cov=state["state_cov"],
        initial_state=state["initial_state"],
        initial_state_cov=state["initial_state_cov"],
        diffuse=state["diffuse"],
        state_names=state["state_names"],
    )


def _is_spelt_out(dtype: Any) -> bool:
    """Whether a type is one of our own columns', which pandas versions pickle apart."""
    return isinstance(dtype, np.dtype) or dtype.name in ("Int64", "boolean", "str")


def _write_column(column: pd.Series) -> State:
    if isinstance(column.dtype, np.dtype):
        return {"values": column.to_numpy(), "dtype": column.dtype}
    values, name = column.to_numpy(dtype=object, na_value=None), column.dtype.name
    # Text takes the type that the reader's pandas gives it.
    return {"values": values, "dtype": None if name == "str" else name}


def write_table(table: Any) -> State:
    """Spell a table out, unless a user's edits have made it pandas' to pickle."""
    if not (
        type(table) is pd.DataFrame
        and not table.empty
        and all(map(_is_spelt_out, table.dtypes))
        and all(axis.dtype.name in ("int64", "object", "str") for axis in table.axes)
        and not any(isinstance(axis, pd.MultiIndex) for axis in table.axes)
    ):
        return {"object": table}
    return {
        "index": write_index(table.index),
        "columns": write_index(table.columns),
        "cells": [_write_column(column) for _, column in table.items()],
        "attrs": table.attrs,
    }


def read_table(state: State) -> pd.DataFrame:
    if "object" in state:
        return state["object"]
    cells = [pd.Series(cell["values"], dtype=cell["dtype"]) for cell in state["cells"]]
    table = pd.DataFrame(dict(enumerate(cells)))
    table.index = read_index(state["index"])
    table.columns = read_index(state["columns"])
    table.attrs = state["attrs"]
    return table


def write_many(many: ManyFits) -> State:
    return {"table": write_table(many.table), "results": many.results}


def read_many(state: State) -> ManyFits:
    return ManyFits(table=read_table(state["table"]), results=state["results"])


def write_selection(selection: Selection) -> State:
    return {"table": write_table(selection.table), "fits": selection.fits}


def read_selection(state: State) -> Selection:
    return Selection(table=read_table(state["table"]), fits=state["fits"])


def write_backtest(results: Backtest) -> State:
    table, naive, past, about = parts_of(results)
    return {
        "table": write_table(results.table),
        "scored": {name: write_index(pd.Index(own)) for name, own in table.items()},
        "naive": naive,
        "index": write_index(past.index),
        "values": past.to_numpy(),
        "name": past.name,
        "about": about,
    }


def read_backtest(state: State) -> Backtest:
    scored = pd.DataFrame({k: read_index(own) for k, own in state["scored"].items()})
    past = pd.Series(state["values"], read_index(state["index"]), name=state["name"])
    results = Backtest(scored, state["naive"], past, state["about"])
    results.table = read_table(state["table"])
    return results


def write_medians(results: MedianResults) -> State:
    means, variances, dof = logs_behind(results)
    labels = results.row_labels
    return {
        "means": means,
        "variances": variances,
        "dof": dof,
        "labels": None if labels is None else write_index(labels),
    }


def read_medians(state: State) -> MedianResults:
    labels = state["labels"] and read_index(state["labels"])
    return MedianResults(state["means"], state["variances"], state["dof"], labels)


def write_calibration(results: CalibrationResults) -> State:
    findings = findings_of(results)
    return {
        "name": findings.name,
        "fs": findings.fs,
        "topic": findings.topic,
        "fits": findings.fits,
        "numbers": findings.numbers,
        "readings": findings.readings,
        "facts": findings.facts,
        "problems": findings.problems,
        "notes": findings.notes,
        "horizon": findings.horizon,
        "thermal": {key: tuple(own) for key, own in findings.thermal.items()},
        "is_compensated": findings.is_compensated,
        "means": findings.means,
        "checks": findings.checks,
        "traces": [tuple(own) for own in findings.traces],
    }


def read_calibration(state: State) -> CalibrationResults:
    return CalibrationResults(
        Findings(
            name=state["name"],
            fs=state["fs"],
            topic=state["topic"],
            fits=state["fits"],
            numbers=state["numbers"],
            readings=state["readings"],
            facts=state["facts"],
            problems=state["problems"],
            notes=state["notes"],
            horizon=state.get("horizon", HORIZON),
            thermal={k: Thermal(*own) for k, own in state.get("thermal", {}).items()},
            is_compensated=state.get("is_compensated", False),
            means=state.get("means", {}),
            checks=state.get("checks", {}),
            traces=tuple(Trace(*own) for own in state.get("traces", ())),
        )
    )


def blank_refined(state: State) -> Any:
    """Return the empty object, whose attributes pickle then sets."""
    # statsmodels' state space models would add a third to the package's import.
    from rgmwm.statespace.likelihood import LatentModel
    from rgmwm.statespace.likelihood_results import LatentResults, LatentResultsWrapper

    kinds = {"model": LatentModel, "results": LatentResults}
    return object.__new__((kinds | {"wrapper": LatentResultsWrapper})[state["of"]])
