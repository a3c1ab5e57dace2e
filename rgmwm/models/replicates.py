"""Fit one process to several recordings of it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._parallel import with_progress
from rgmwm._warnings import warn
from rgmwm.clocks.grid import SAME_RATE
from rgmwm.estimation.conditions import check_lags
from rgmwm.estimation.replicates import recording, run_replicates
from rgmwm.estimation.request import make_request
from rgmwm.estimation.step_one import Source
from rgmwm.models.gmwm import check_fittable
from rgmwm.models.options import OF_ONE_SERIES, OPTIONS, check_options, prepare
from rgmwm.models.replicate_results import ReplicateResults, replicate_results
from rgmwm.models.report import problems
from rgmwm.processes.base import Process, at_rate, check_process
from rgmwm.series.collections import named_series, speaking_of

# Months and quarters vary in length by less than this, and no two calendars are nearer.
_SAME_SPACING = 1.15


def _recordings(recordings: Any) -> dict[Any, Any]:
    is_array = isinstance(recordings, np.ndarray) and recordings.ndim == 2
    if is_array and recordings.shape[0] < recordings.shape[1]:
        raise ValueError(
            f"recordings has shape {recordings.shape}, and a recording is a column. "
            "Pass list(array) if they are its rows, and list(array.T) if not."
        )
    named = named_series(recordings, "recordings", takes_list=True)
    if not isinstance(recordings, pd.DataFrame):
        return named
    # A frame pads its shorter columns.
    seen = {name: np.flatnonzero(own.notna()) for name, own in named.items()}
    return {
        name: own.iloc[seen[name][0] : seen[name][-1] + 1] if len(seen[name]) else own
        for name, own in named.items()
    }


def _days_apart(source: Source) -> float | None:
    index = None if source.data is None else source.data.index
    if isinstance(index, pd.PeriodIndex):
        index = index[[0, -1]].to_timestamp()
    if source.data is None or not isinstance(index, pd.DatetimeIndex):
        return None
    return float((index[-1] - index[0]) / pd.Timedelta(days=1) / (len(source.data) - 1))


def _check_alike(sources: Mapping[Any, Source]) -> None:
    """Refuse recordings whose levels are not at the same scales, or not comparable."""
    (name, first), *others = sources.items()
    for other_name, other in others:
        both = f"{recording(name)} and {recording(other_name)}"
        rates, days = (first.fs, other.fs), (_days_apart(first), _days_apart(other))
        if any(rates) and abs((rates[0] or 0) / (rates[1] or np.inf) - 1) > SAME_RATE:
            shown = " and ".join(f"{fs:g} Hz" if fs else "unknown" for fs in rates)
            raise ValueError(
                f"The rates of {both} are {shown}. Resample them to one rate, or give "
                "the rate that they share with fs=."
            )
        if (
            days[0]
            and days[1]
            and max(days[0] / days[1], days[1] / days[0]) > _SAME_SPACING
        ):
            raise ValueError(
                f"The rows of {both} are {days[0]:.3g} and {days[1]:.3g} days apart. "
                "Resample them to one step."
            )
        own, theirs = (replace(s.options, levels=None) for s in (first, other))
        if own != theirs or first.reweight != other.reweight:
            raise ValueError(
                f"Step one of {both} had different options. Pass the data themselves."
            )


def fit_replicates(
    recordings: Any,
    process: Process,
    *,
    start_params: Any = None,
    fixed: Mapping[str, float] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> ReplicateResults:
    """Fit one process to independent recordings of it, by pooling their moments.

    Parameters
    ----------
    recordings : list, dict, groupby, DataFrame or 2-d array
        Series of any lengths at one sampling rate, or step one's results of them. In a
        table, each is a column. Each has a mean of its own, and none needs to be long
        enough to be fitted alone.
    process : Process
    start_params, fixed, progress : optional
        As in `GMWM.fit`.
    **options
        Any options of `GMWM` but ``exog``, ``trend``, ``holidays`` and ``transform``.

    Returns
    -------
    ReplicateResults
        If its `~ReplicateResults.homogeneity_test` rejects at 5 %, the intervals are
        for the mean over such recordings, and include the spread between them.

    Examples
    --------
    >>> from rgmwm import AR1
    >>> runs = [AR1(0.8, 2.0).simulate(n, rng=n) for n in (500, 20_000, 60_000)]
    >>> res = fit_replicates(runs, AR1())
    >>> res.params.round(1), res.homogeneity_test().df
    (array([0.8, 2. ]), 4)
    """
    if given := [name for name in OF_ONE_SERIES if options.pop(name, None) is not None]:
        raise TypeError(
            f"fit_replicates takes no {given[0]}. Pass each recording's residuals, or "
            "add DR() for a slope."
        )
    lags = check_lags(options.pop("lags", "auto"))
    if unknown := sorted(options.keys() - set(OPTIONS)):
        raise TypeError(f"fit_replicates has no option {unknown[0]!r}.")
    check_fittable(check_process(process), check_options(options).wavelet)
    sources = {}
    with with_progress(progress):
        for name, endog in _recordings(recordings).items():
            with speaking_of(recording(name)):
                sources[name] = prepare(endog, options, [process])
        _check_alike(sources)
        process = at_rate(process, max(sources.values(), key=lambda s: s.nobs).fs)
        request = make_request(
            process, lags, start_params, fixed=fixed, progress=progress
        )
        record = run_replicates(request, sources)
    for notice in dict.fromkeys(
        n for p in record.parts.values() for n in problems(p, False)
    ):
        warn(*notice)
    return replicate_results(record)
