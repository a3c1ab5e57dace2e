"""From the arguments of GMWM, select and fit_many to the source of a fit."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from rgmwm._checks import (
    check_choice,
    check_flag,
    check_fs,
    check_min_scale,
    check_real,
)
from rgmwm.estimation.step_one import Source, StepOneRecord
from rgmwm.models.base import record_of, unwrapped
from rgmwm.outliers.critical import TYPES
from rgmwm.processes.base import Process, own_rate, specify
from rgmwm.regression.calendar import Calendar, check_holidays
from rgmwm.regression.design import Design, no_design, read_design
from rgmwm.series.observations import MISSING, Placement, read_and_place, require_data
from rgmwm.series.phase import (
    FREQUENCY,
    PHASE,
    as_frequency,
    check_data_type,
    gap_remedy,
)
from rgmwm.series.transform import check_transform, in_logs
from rgmwm.variance.analysis import CleanedAnalysis
from rgmwm.variance.options import TUNING, Options, make_options

OPTIONS = (
    *TUNING,
    "robust",
    "screen",
    "reweight",
    "wavelet",
    "levels",
    "fs",
    "missing",
    "data_type",
    "min_scale",
    "interventions",
)
# The options that only the fit of a single series has.
OF_ONE_SERIES = ("exog", "trend", "holidays", "transform")


def read_options(given: dict[str, Any]) -> Options:
    """Return the options for a fit to data, where robust fits screen by default."""
    robust = check_flag(given.get("robust", True), "robust")
    tuning = [name for name in TUNING if name in given]
    if tuning and not robust:
        raise ValueError(f"{tuning[0]} has no effect with robust=False: leave one out.")
    others = {"robust", "reweight", "fs", "missing", "data_type", "min_scale"}
    others.add("interventions")
    own = {k: v for k, v in given.items() if k not in others}
    own.setdefault("screen", robust)
    return make_options(robust, **own)


def read_reweight(
    given: dict[str, Any], options: Options, has_data: bool = True
) -> bool:
    """Return whether a robust fit is to go on to a classical one of the rest."""
    psi = options.psi
    usual = psi.is_robust and options.screen and psi.correction is None and has_data
    reweight = check_flag(given.get("reweight", usual), "reweight")
    if reweight and not psi.is_robust:
        raise ValueError(
            "reweight=True needs a robust fit to find the outliers, and this one is "
            "classical. Leave reweight out, or use robust=True."
        )
    if reweight and not has_data:
        raise ValueError(
            "reweight=True needs the data, which remove_data has dropped. Leave "
            "reweight out, or pass the data."
        )
    return reweight


def read_interventions(given: Any, reweight: bool) -> tuple[str, ...]:
    """Return the types of event to look for."""
    if given is None:
        return TYPES
    if not isinstance(given, Collection):
        raise TypeError(
            f"interventions must list types, as in ['AO', 'LS'], not {given!r}."
        )
    kinds = [given] if isinstance(given, str) else list(given)
    kinds = [check_choice(kind, "each of interventions", TYPES) for kind in kinds]
    if kinds and not reweight:
        raise ValueError(
            "interventions has no effect on a fit that is not reweighted, which looks "
            "for no events. Leave it out, or keep robust, screen and reweight on."
        )
    return tuple(kind for kind in TYPES if kind in kinds)


def check_options(options: dict[str, Any]) -> Options:
    """Check options for many series: a bad one is no failure of each series."""
    given = {k: v for k, v in options.items() if k in OPTIONS and v is not None}
    checked = read_options(given)
    read_interventions(given.get("interventions"), read_reweight(given, checked))
    check_transform(options.get("transform"))
    check_holidays(options.get("holidays"))
    check_fs(given.get("fs"))
    check_data_type(given.get("data_type", FREQUENCY))
    check_min_scale(given.get("min_scale"))
    check_choice(given.get("missing", "raise"), "missing", MISSING)
    return checked


def _conflicts(given: dict[str, Any], wv: StepOneRecord) -> list[str]:
    """Return the given options that step one's results were not computed with."""
    options, known = wv.analysis.options, wv.analysis.known
    psi = options.psi
    asked = read_options(
        {k: v for k, v in given.items() if k in ("wavelet", "levels", "screen")}
    )
    agrees = {
        "robust": check_flag(given.get("robust", True), "robust") == psi.is_robust,
        "screen": asked.screen == options.screen,
        "wavelet": asked.wavelet == options.wavelet,
        "levels": asked.levels == known.bank.levels,
        "fs": check_fs(given.get("fs")) == wv.about.fs,
        "missing": given.get("missing") == wv.about.missing_option,
        "data_type": given.get("data_type")
        == (FREQUENCY if wv.about.n_phase_gaps is None else PHASE),
        "psi": given.get("psi") == psi.name,
    }
    for name in {"efficiency", "c", "distribution"} & given.keys():
        if not psi.is_robust:
            agrees[name] = False
        elif name == "distribution":
            c = None if psi.name == "median" else psi.c
            other = make_options(True, psi=psi.name, c=c, distribution=given[name])
            agrees[name] = psi == other.psi
        else:
            own = psi.c if name == "c" else psi.efficiency
            agrees[name] = abs(check_real(given[name], name) / own - 1) < 1e-4
    return [name for name in given if name != "reweight" and not agrees[name]]


def prepare(
    endog: Any, options: dict[str, Any], processes: Collection[Process]
) -> Source:
    """Check data, regressors and options."""
    design = read_design(options.get("exog"), options.get("trend"))
    transform, region = (
        check_transform(options.get("transform")),
        options.get("holidays"),
    )
    check_holidays(region)
    others = {k: value for k, value in options.items() if k not in OF_ONE_SERIES}
    min_scale = check_min_scale(others.pop("min_scale", None))
    types = others.pop("interventions", None)
    source, placement = _read_source(endog, others, processes)
    if transform:
        if placement is None or source.series.phase_gaps is not None:
            raise ValueError(
                "transform needs the series itself, and neither step one's results nor "
                "a phase. Pass the data, or leave it out."
            )
        source = source.moved_to(in_logs(source.series))
    source.interventions = read_interventions(types, source.reweight)
    source.min_scale, source.transform = min_scale * (source.fs or 1), transform
    if region and design is None:
        design = replace(no_design(), trend=options.get("trend"))
    return with_design(source, placement, design, region)


def with_design(
    source: Source, placement: Placement | None, design: Design | None, region: Any
) -> Source:
    """Give a source any regressors and holidays, on its own grid."""
    if design is None and region is None:
        return source
    data = require_data(source.data)
    if data.phase_gaps is not None:
        raise ValueError(
            "A regression on a phase is ambiguous: it may be meant for the phase "
            "or for the frequency. Pass the one that the regressors explain, "
            "without data_type. For a drift in frequency, add DR()."
        )
    design = design or replace(no_design(), trend=None)
    source.design = design.aligned(data, placement or Placement(len(data), data.index))
    if region:
        calendar = Calendar.of(region, data.labels, ~np.isnan(data.values))
        source.design = source.design.with_calendar(calendar, data.labels)
    return source


def _read_source(
    endog: Any, options: dict[str, Any], processes: Collection[Process]
) -> tuple[Source, Placement | None]:
    """Check data and options, or check that options agree with step one's results."""
    given = {name: value for name, value in options.items() if value is not None}
    inner, record = unwrapped(endog), record_of(endog)
    if isinstance(record, StepOneRecord):
        if record.origin and given.get("levels") == record.analysis.known.bank.levels:
            del given["levels"]
        cleaned, record = record.analysis, record.origin or record
        conflicts = _conflicts(given, record)
        if conflicts:
            name = conflicts[0]
            raise ValueError(
                f"{name}={given[name]!r} conflicts with the wavelet variance given, "
                "whose own options hold. Leave it out, or pass the data."
            )
        source = Source.behind(record, record.analysis.data)
        # A process that differences as the fit did wants the series before that.
        wanted = {specify(process).differencing for process in processes}
        if isinstance(cleaned, CleanedAnalysis) and wanted == {cleaned.differencing}:
            source = Source.behind(record, cleaned.data, cleaned.differencing)
        source.reweight = read_reweight(given, source.options, source.data is not None)
        return source, None
    if hasattr(type(inner), "fit") or hasattr(type(inner), "j_test"):
        raise TypeError(
            "endog must be data or step one's results: call .fit() on a wavelet "
            "variance model, or take .wv from a GMWM fit."
        )
    periods = tuple(
        sorted({s for process in processes for s in specify(process).periods})
    )
    checked = replace(read_options(given), periods=periods)
    fs, missing = given.get("fs"), given.get("missing", "raise")
    data_type = given.get("data_type", FREQUENCY)
    data, placed = read_and_place(endog, fs, missing, gap_remedy(data_type))
    if data.fs is None:
        data = replace(data, fs=own_rate(processes))
    data = as_frequency(data, data_type)
    return Source.of(data, checked, read_reweight(given, checked)), placed
