"""Forecast the past from what was known then, and score the forecasts."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from rgmwm import _storage
from rgmwm._checks import check_alpha, check_integer
from rgmwm._parallel import attempt, check_execution, run_tasks
from rgmwm._typing import Array
from rgmwm.display import series_plots, tables
from rgmwm.models.automatic import Forecaster
from rgmwm.processes.base import Process, specify
from rgmwm.processes.structural import seasons_of
from rgmwm.regression.design import read_design
from rgmwm.series.locate import locate
from rgmwm.series.observations import Observations, read_and_place
from rgmwm.series.seasons import periods_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORECAST = ["mean", "lower", "upper"]
# The fewest values that an origin must have behind it.
_FEWEST = 3


def _scored(actual: Array, forecast: Array, alpha: float) -> dict[str, Array]:
    mean, lower, upper = forecast.T
    beyond = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    return {
        "error": np.abs(actual - mean),
        "coverage": 1.0 * (beyond == 0),
        "interval_score": upper - lower + 2 / alpha * beyond,
    }


class Backtest(_storage.Storable):
    """Forecasts from past origins, as `backtest` returns them.

    Attributes
    ----------
    table : DataFrame
        A row for each ``origin``, which is the last date known, and ``step``: the
        ``date``, the ``actual`` value, and the ``mean``, ``lower`` and ``upper``.
    """

    def __init__(
        self, table: pd.DataFrame, naive: Array, past: pd.Series, about: dict[str, Any]
    ) -> None:
        self.table, self._naive, self._past, self._about = table, naive, past, about
        self._own = table.copy()

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def scores(self) -> pd.DataFrame:
        """The figures of `summary`, by step and for ``"all"``.

        They are the mean absolute ``error``, the ``coverage`` and the mean
        ``interval_score``, and the seasonal naive forecast's, prefixed ``naive_``.
        """
        table, alpha = self._own, self._about["alpha"]
        actual, ours = table["actual"].to_numpy(), table[_FORECAST].to_numpy()
        naive = _scored(actual, self._naive, alpha)
        each = pd.DataFrame(
            _scored(actual, ours, alpha) | {f"naive_{k}": v for k, v in naive.items()}
        )
        each[np.isnan(actual + ours.sum(axis=1))] = np.nan
        each.loc[each["naive_interval_score"].isna(), "naive_coverage"] = np.nan
        by_step = each.groupby(table["step"].to_numpy()).mean()
        return pd.concat([by_step, each.mean().to_frame("all").T]).rename_axis("step")

    def summary(self) -> tables.Report:
        """Give the error, the coverage and the interval score at each step.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        about, scores, origins = self._about, self.scores, self._own["origin"]
        columns = []
        for name in ("error", "coverage", "interval_score"):
            cell = _percent if name == "coverage" else tables.number
            for header, key in (
                (name.replace("_", " "), name),
                ("naive", f"naive_{name}"),
            ):
                columns.append((header, list(map(cell, scores[key]))))
        whole, period = scores.loc["all"], about["period"]
        with np.errstate(all="ignore"):
            ratios = [
                tables.number(whole[name] / whole[f"naive_{name}"], 3)
                for name in ("error", "interval_score")
            ]
        first, last = (tables.label(origins.iloc[row]) for row in (0, -1))
        repeated = (
            f"the value {period} steps before" if period > 1 else "the last value"
        )
        return tables.Report(
            "Backtest",
            [
                ("Process", about["process"]),
                ("Series", str(self._past.name)),
                ("Origins", f"{first} to {last}"),
            ],
            (
                [
                    ("No. origins", f"{origins.nunique():,}"),
                    ("Intervals", f"{100 * (1 - about['alpha']):g}%"),
                ],
                [("Error / naive", ratios[0]), ("Interval score / naive", ratios[1])],
            ),
            tables.Body([f"step {k}" for k in scores.index[:-1]] + ["all"], columns),
            [
                "The error is the mean absolute one. The interval score is the width, "
                f"plus {2 / about['alpha']:g} times any miss. Lower is better.",
                f"The naive forecast repeats {repeated}.",
            ],
        )

    def plot(self, ax: Axes | None = None, *, step: int | None = None) -> Axes:
        """Plot the series, with each origin's forecasts and one step's intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        step : int, optional
            The step whose intervals are drawn. By default, the last.

        Returns
        -------
        matplotlib.axes.Axes
        """
        steps = int(self._own["step"].max())
        step = steps if step is None else check_integer(step, "step", 1, steps)
        level = 1 - self._about["alpha"]
        return series_plots.plot_backtest(ax, self._past, self._own, step, level)


def parts_of(
    results: Backtest,
) -> tuple[pd.DataFrame, Array, pd.Series, dict[str, Any]]:
    return results._own, results._naive, results._past, results._about  # noqa: SLF001


def _percent(share: float) -> str:
    return "-" if np.isnan(share) else f"{share:.0%}"


def _naive(known: Array, steps: int, period: int, alpha: float) -> Array:
    """Return the latest value at each place in the season, with Gaussian limits."""
    changes = pd.Series(known[period:] - known[:-period]) ** 2
    table = np.append(np.full(-len(known) % period, np.nan), known).reshape(-1, period)
    latest = pd.DataFrame(table).ffill().to_numpy()[-1]
    ages = np.isnan(table[::-1]).argmin(axis=0) + 1
    turns, places = np.divmod(np.arange(steps), period)
    reach = np.sqrt(changes.mean() * (ages[places] + turns)) * special.ndtri(alpha / 2)
    return latest[places, None] + np.outer(reach, [0, 1, -1])


def _stops(data: Observations, origins: Any, steps: int) -> list[int]:
    """Return how many values are known at each origin."""
    last = len(data) - steps
    if isinstance(origins, numbers.Number):
        count = check_integer(origins, "origins", 1)
        stops = list(range(last - count + 1, last + 1))
    elif isinstance(origins, Iterable) and not isinstance(origins, str):
        stops = sorted({locate(data, own, 0, last=True) + 1 for own in origins})
    else:
        raise TypeError(
            f"origins must be a number or a list of dates, not {origins!r}."
        )
    if not stops or stops[0] < _FEWEST or stops[-1] > last:
        raise ValueError(
            f"Each origin needs {_FEWEST} values up to it and {steps:,} after it, so "
            f"y's {len(data):,} allow at most {max(last - _FEWEST + 1, 0):,}. Use "
            "fewer origins or steps."
        )
    return stops


def backtest(
    y: Any,
    process: Process | None = None,
    steps: int = 3,
    origins: Any = 20,
    *,
    alpha: float = 0.05,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    **options: Any,
) -> Backtest:
    """Forecast from each of some past dates, with nothing that came after it.

    The parameters, the events and any choice of model are found anew at each origin.

    Parameters
    ----------
    y : array_like or Series
        Gaps are kept in their place, and are not scored.
    process : Process, optional
        By default `auto` chooses.
    steps : int, default 3
    origins : int or sequence of dates, default 20
        So many of the last dates that have all the steps after them, or these dates.
    alpha : float, default 0.05
    n_jobs, progress : optional
        As in `GMWM.fit`. The origins are what is shared among the workers.
    **options
        Those of `auto`, or with a process, those of `GMWM` and its ``fit``. Forecasts
        are given the values that ``exog`` really took, less any column that was zero up
        to the origin. ``period`` sets the naive forecast's season too, which is
        otherwise the process's or the index's.

    Returns
    -------
    Backtest

    References
    ----------
    Tashman, L. J. (2000). Out-of-sample tests of forecasting accuracy. International
    Journal of Forecasting, 16(4), 437-450.

    Gneiting, T. and Raftery, A. E. (2007). Strictly proper scoring rules, prediction,
    and estimation. Journal of the American Statistical Association, 102(477), 359-378.

    Examples
    --------
    >>> from rgmwm import RW, WN
    >>> y = (RW(0.01) + WN(1.0)).simulate(300, rng=0)
    >>> scores = backtest(y, RW() + WN(), steps=2, origins=10).scores
    >>> bool(scores.loc["all", "error"] < scores.loc["all", "naive_error"])
    True
    """
    check_execution(n_jobs, progress)
    steps, alpha = check_integer(steps, "steps", 1), check_alpha(alpha)
    design, period = read_design(options.pop("exog", None), None), options.get("period")
    if process is not None:
        options.pop("period", None)
    forecaster = Forecaster.of(process, options, "backtest")
    data, placement = read_and_place(y, options.get("fs"), "mask", may_be_flat=True)
    series = pd.Series(data.values, data.labels, name=data.name)
    stops, exog = _stops(data, origins, steps), None
    if design:
        given = design.aligned(data, placement).exog
        exog = pd.DataFrame(given.values.T, columns=given.names).ffill().bfill()
        exog = exog.set_axis(data.labels)
    tasks = [
        (
            forecaster.forecast,
            data.values[:stop] if data.index is None else series.iloc[:stop],
            steps,
            alpha,
            *(
                ()
                if exog is None
                else (exog.iloc[:stop], exog.iloc[stop : stop + steps])
            ),
        )
        for stop in stops
    ]
    outcomes = run_tasks(attempt, tasks, n_jobs, progress, "Origins")
    for stop, got in zip(stops, outcomes, strict=True):
        if got.error:
            origin = tables.label(data.labels[stop - 1])
            raise ValueError(f"The fit up to {origin} failed. {got.error}")
    found = [got.value for got in outcomes if got.value]
    ends, ahead = np.repeat(stops, steps) - 1, np.tile(np.arange(steps) + 1, len(stops))
    columns = {"origin": data.labels[ends], "step": ahead}
    columns |= {"date": data.labels[ends + ahead], "actual": data.values[ends + ahead]}
    numbers = np.vstack([own.numbers for own in found]).T
    table = pd.DataFrame(columns | dict(zip(_FORECAST, numbers, strict=True)))

    seasons = seasons_of(specify(process)) if process and period is None else ()
    seasons = seasons or periods_of(data, period)
    lag = next((round(own) for own in seasons if round(own) < stops[0]), 1)
    naive = np.vstack([_naive(data.values[:stop], steps, lag, alpha) for stop in stops])
    name = found[-1].name if process else "chosen by auto at each origin"
    shown = series.iloc[max(2 * stops[0] - stops[-1] - 2 * steps - lag, 0) :]
    if data.origin:
        table[["actual", *_FORECAST]] += float(data.origin)
        naive, shown = naive + float(data.origin), shown + float(data.origin)
    return Backtest(
        table, naive, shown, {"alpha": alpha, "period": lag, "process": name}
    )
