"""Step one's results as plain state."""

from typing import Any

import numpy as np
import pandas as pd

from rgmwm._storage import State, is_in_transit
from rgmwm.covariance.long_run import LongRun
from rgmwm.estimation.step_one import StepOneRecord
from rgmwm.models.base import record_of, unwrapped
from rgmwm.models.wavelet_variance import step_one_results
from rgmwm.outliers.cleaning import KINDS, Cleaning, kinds_of
from rgmwm.outliers.screening import Flagged
from rgmwm.outliers.shocks import Shocks
from rgmwm.outliers.volatility import Dependence, Volatility
from rgmwm.storage.observations import (
    read_data,
    read_description,
    read_index,
    write_data,
    write_description,
    write_index,
)
from rgmwm.variance.analysis import Analysis, CleanedAnalysis
from rgmwm.variance.moments import Moments
from rgmwm.variance.options import Options
from rgmwm.variance.psi import Classical, Huber, Median, Psi, Tukey
from rgmwm.wavelets.bank import FilterBank


def write_flagged(flagged: Flagged) -> State:
    return {
        "positions": flagged.positions,
        "expected": flagged.expected,
        "scores": flagged.scores,
    }


def read_flagged(state: State) -> Flagged:
    return Flagged(state["positions"], state["expected"], state["scores"])


def write_volatility(volatility: Volatility) -> State:
    return {
        "changes": volatility.changes,
        "levels": volatility.levels,
        "counts": volatility.counts,
        "weights": volatility.weights,
        "is_event": volatility.is_event,
        "season": volatility.season,
        "dependences": [
            {"column": own.column, "edges": own.edges, "factors": own.factors}
            for own in volatility.dependences
        ],
    }


def read_volatility(state: State | None) -> Volatility | None:
    if state is None:
        return None
    return Volatility(
        changes=state["changes"],
        levels=state["levels"],
        counts=state["counts"],
        weights=state["weights"],
        is_event=state["is_event"],
        season=state["season"],
        dependences=tuple(
            Dependence(own["column"], own["edges"], own["factors"])
            for own in state["dependences"]
        ),
    )


def write_cleaning(cleaning: Cleaning) -> State:
    return {
        "found": write_flagged(cleaning.found),
        "kind_names": KINDS,
        "kinds": cleaning.kinds,
        "step_sizes": cleaning.step_sizes,
        "step_rates": cleaning.step_rates,
        "run_errors": cleaning.run_errors,
        "volatility": cleaning.volatility and write_volatility(cleaning.volatility),
        "excess": cleaning.excess,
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
        step_rates=state.get("step_rates", np.ones(len(state["step_sizes"]))),
        run_errors=state.get("run_errors", np.empty((2, 0))),
        volatility=read_volatility(state.get("volatility")),
        excess=state.get("excess"),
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


PSI: dict[str, type[Psi]] = {
    "classical": Classical,
    "tukey": Tukey,
    "huber": Huber,
    "median": Median,
}


def write_options(options: Options) -> State:
    psi = options.psi
    return {
        "psi": {"name": psi.name, "c": psi.c, "correction": psi.correction},
        "options": {
            "wavelet": options.wavelet,
            "levels": options.levels,
            "screen": options.screen,
            "periods": options.periods,
        },
    }


def read_options(state: State) -> Options:
    psi, options = state["psi"], state["options"]
    return Options(
        psi=PSI[psi["name"]](c=psi["c"], correction=psi["correction"]),
        wavelet=options["wavelet"],
        levels=options["levels"],
        screen=options["screen"],
        periods=options["periods"],
    )


def write_moments(moments: Moments) -> State:
    bank = moments.bank
    return {
        "bank": {
            "wavelet": bank.wavelet,
            "levels": bank.levels,
            "differences": bank.differences,
            "halved": bank.halved,
        },
        "moments": {
            "nobs": moments.nobs,
            "gap_share": moments.gap_share,
            "values": moments.values,
            "counts": moments.counts,
            "leaks": moments.leaks,
            "fallback": moments.fallback,
            "filled_share": moments.filled_share,
            "shocks": write_shocks(moments.shocks),
            "left": moments.left,
        },
    }


def read_moments(state: State, psi: Psi) -> Moments:
    bank, moments = state["bank"], state["moments"]
    return Moments(
        bank=FilterBank(
            bank["wavelet"], bank["levels"], bank["differences"], bank.get("halved", ())
        ),
        psi=psi,
        nobs=moments["nobs"],
        gap_share=moments["gap_share"],
        values=moments["values"],
        counts=moments["counts"],
        leaks=moments["leaks"],
        fallback=moments["fallback"],
        filled_share=moments.get("filled_share", 0.0),
        shocks=read_shocks(moments.get("shocks")),
        left=moments.get("left"),
    )


def _write_analysis(analysis: Analysis, with_data: bool) -> State:
    return (
        write_options(analysis.options)
        | write_moments(analysis.known)
        | {
            "flagged": write_flagged(analysis.flagged),
            "data": write_data(analysis.data) if with_data else None,
        }
    )


def _read_analysis(state: State, origin: StepOneRecord | None) -> Analysis:
    options = read_options(state)
    known = read_moments(state, options.psi)
    found, data = read_flagged(state["flagged"]), read_data(state["data"])
    if origin is None:
        return Analysis(options, known, data, found)
    cleaned = state["cleaned"]
    return CleanedAnalysis(
        options,
        known,
        origin.analysis.data if data is None else data,
        found,
        cleaning=read_cleaning(cleaned["cleaning"]),
        differencing=cleaned["differencing"],
        drift_share=cleaned["drift_share"],
    )


def _write_cleaned(record: StepOneRecord) -> State | None:
    if record.origin is None or not isinstance(record.analysis, CleanedAnalysis):
        return None
    return {
        "origin": write_record(record.origin),
        "cleaning": write_cleaning(record.analysis.cleaning),
        "differencing": record.analysis.differencing,
        "drift_share": record.analysis.drift_share,
    }


def read_outliers(state: State) -> pd.DataFrame:
    table = pd.DataFrame(state["outliers"], read_index(state["outlier_index"]))
    if "kind" not in table:
        errors = (table["value"] - table["expected"]).to_numpy()
        table["kind"] = np.array(KINDS, object)[
            kinds_of(state["flagged"]["positions"], errors)
        ]
    return table


def write_outliers(table: pd.DataFrame) -> State:
    columns = {name: column.to_numpy() for name, column in table.items()}
    return {"outlier_index": write_index(table.index), "outliers": columns}


def write_record(record: StepOneRecord) -> State:
    long_run, outliers = record.known_long_run, record.known_outliers
    if not is_in_transit.get():
        long_run, outliers = record.long_run, record.outliers
    # Unless the series was differenced, its origin holds the same data.
    is_shared = record.origin and record.origin.analysis.data is record.analysis.data
    return (
        _write_analysis(record.analysis, not is_shared)
        | {
            "cleaned": _write_cleaned(record),
            "about": write_description(record.about),
            "cov_type": record.cov_type,
            "long_run": long_run
            and {
                "relative_covariance": long_run.relative_covariance,
                "block_length": long_run.block_length,
                "draws": long_run.draws,
            },
        }
        | ({} if outliers is None else write_outliers(outliers))
    )


def read_record(state: State) -> StepOneRecord:
    long_run = state["long_run"]
    origin = read_record(state["cleaned"]["origin"]) if state.get("cleaned") else None
    return StepOneRecord(
        analysis=_read_analysis(state, origin),
        about=read_description(state["about"]),
        cov_type=state["cov_type"],
        known_long_run=long_run
        and LongRun(
            relative_covariance=long_run["relative_covariance"],
            block_length=long_run["block_length"],
            draws=long_run["draws"],
        ),
        known_outliers=read_outliers(state) if "outliers" in state else None,
        origin=origin,
    )


def write(results: Any) -> State:
    return {"wrapped": False, **write_record(record_of(results))}


def read(state: State) -> Any:
    results = step_one_results(read_record(state))
    return results if state["wrapped"] else unwrapped(results)
