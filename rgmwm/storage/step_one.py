"""Step one's results as plain state."""

from typing import Any

import pandas as pd

from rgmwm._storage import State
from rgmwm.covariance.long_run import LongRun
from rgmwm.estimation.step_one import StepOneRecord
from rgmwm.models.base import record_of, unwrapped
from rgmwm.models.wavelet_variance import step_one_results
from rgmwm.outliers.screening import Flagged
from rgmwm.series.description import Description
from rgmwm.storage.observations import read_data, read_index, write_data, write_index
from rgmwm.variance.analysis import Analysis
from rgmwm.variance.moments import Moments
from rgmwm.variance.options import Options
from rgmwm.variance.psi import Classical, Huber, Median, Psi, Tukey
from rgmwm.wavelets.bank import FilterBank

_PSI: dict[str, type[Psi]] = {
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
        psi=_PSI[psi["name"]](c=psi["c"], correction=psi["correction"]),
        wavelet=options["wavelet"],
        levels=options["levels"],
        screen=options["screen"],
        periods=options["periods"],
    )


def _write_analysis(analysis: Analysis) -> State:
    known, flagged = analysis.known, analysis.flagged
    return write_options(analysis.options) | {
        "bank": {
            "wavelet": known.bank.wavelet,
            "levels": known.bank.levels,
            "differences": known.bank.differences,
        },
        "moments": {
            "nobs": known.nobs,
            "gap_share": known.gap_share,
            "values": known.values,
            "counts": known.counts,
            "leaks": known.leaks,
            "fallback": known.fallback,
        },
        "flagged": {
            "positions": flagged.positions,
            "expected": flagged.expected,
            "scores": flagged.scores,
        },
        "data": write_data(analysis.data),
    }


def _read_analysis(state: State) -> Analysis:
    options = read_options(state)
    bank, moments, flagged = state["bank"], state["moments"], state["flagged"]
    known = Moments(
        bank=FilterBank(bank["wavelet"], bank["levels"], bank["differences"]),
        psi=options.psi,
        nobs=moments["nobs"],
        gap_share=moments["gap_share"],
        values=moments["values"],
        counts=moments["counts"],
        leaks=moments["leaks"],
        fallback=moments["fallback"],
    )
    found = Flagged(flagged["positions"], flagged["expected"], flagged["scores"])
    return Analysis(options, known, read_data(state["data"]), found)


def write_record(record: StepOneRecord) -> State:
    about, long_run, outliers = record.about, record.long_run, record.outliers
    return _write_analysis(record.analysis) | {
        "about": {
            "name": about.name,
            "first": about.first,
            "last": about.last,
            "fs": about.fs,
            "n_missing": about.n_missing,
            "missing_option": about.missing_option,
            "is_pandas": about.is_pandas,
        },
        "cov_type": record.cov_type,
        "long_run": {
            "relative_covariance": long_run.relative_covariance,
            "block_length": long_run.block_length,
            "draws": long_run.draws,
        },
        "outlier_index": write_index(outliers.index),
        "outliers": {name: column.to_numpy() for name, column in outliers.items()},
    }


def read_record(state: State) -> StepOneRecord:
    about, long_run = state["about"], state["long_run"]
    return StepOneRecord(
        analysis=_read_analysis(state),
        about=Description(
            name=about["name"],
            first=about["first"],
            last=about["last"],
            fs=about["fs"],
            n_missing=about["n_missing"],
            missing_option=about["missing_option"],
            is_pandas=about["is_pandas"],
        ),
        cov_type=state["cov_type"],
        known_long_run=LongRun(
            relative_covariance=long_run["relative_covariance"],
            block_length=long_run["block_length"],
            draws=long_run["draws"],
        ),
        known_outliers=pd.DataFrame(
            state["outliers"], read_index(state["outlier_index"])
        ),
    )


def write(results: Any) -> State:
    return {"wrapped": False, **write_record(record_of(results))}


def read(state: State) -> Any:
    results = step_one_results(read_record(state))
    return results if state["wrapped"] else unwrapped(results)
