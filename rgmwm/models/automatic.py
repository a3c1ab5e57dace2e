"""Fit the model that a series calls for."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import SpecificationWarning

from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, held_warnings, warn
from rgmwm.estimation.choice import choose
from rgmwm.estimation.contest import model_name
from rgmwm.estimation.fit import finish
from rgmwm.estimation.record import Choice, FitRecord
from rgmwm.estimation.step_one import Source
from rgmwm.models.base import record_of
from rgmwm.models.gmwm import GMWM, fit_results, model_on
from rgmwm.models.gmwm_results import GMWMResults
from rgmwm.models.many import split_options
from rgmwm.models.options import read_options, with_design
from rgmwm.models.report import problems
from rgmwm.processes.base import Process
from rgmwm.regression.calendar import check_holidays
from rgmwm.regression.design import read_design
from rgmwm.series.observations import read_and_place
from rgmwm.series.phase import PHASE
from rgmwm.series.seasons import check_periods, periods_of


def auto(
    y: Any, period: Any = None, exog: Any = None, holidays: str | None = None
) -> GMWMResults:
    """Choose a model for a series, robustly, and fit it.

    It chooses whether to take logs, the seasons, the differencing, the drift and the
    process. A series with a season, or with under 1,000 values, gets one of a few
    structural and ARIMA models, whose estimates are drawn towards the values that are
    usual in economic series. Any other gets a sum of latent processes.

    Parameters
    ----------
    y : array_like or Series
        At least three evenly spaced values. Gaps are kept in their place.
    period : float or sequence of float, optional
        The number of observations in each season to try, or 1 for none. By default it
        is read from the index: a year for weekly or coarser data, a week and a year
        for daily data, and a day and a week for finer ones, down to a minute. Without
        an index there is none.
    exog : array_like or DataFrame, optional
        Regressors, as in `GMWM`. All are kept.
    holidays : str, optional
        A country's code, such as ``"US"``, as in `GMWM`. The day before or after a
        holiday gets a coefficient too, where it plainly differs.

    Returns
    -------
    GMWMResults
        Its ``summary()`` says what was chosen, and its ``candidates`` why. If that is
        in logs, its forecasts are medians.

    See Also
    --------
    select : Rank candidates of your own.
    backtest : Check the forecasts against the past.

    References
    ----------
    Gardner, E. S. and McKenzie, E. (1985). Forecasting trends in time series.
    Management Science, 31(10), 1237-1246.

    Examples
    --------
    >>> from rgmwm import RW, WN
    >>> y = (RW(0.01) + WN(1.0)).simulate(10_000, rng=0)
    >>> auto(y).candidates.index[0]
    'RW() + WN()'
    """
    check_holidays(holidays)
    design = read_design(exog, None)
    data, placement = read_and_place(y, None, "mask", may_be_flat=True)
    periods = periods_of(data, period)
    whole = tuple(int(own) for own in periods[:1] if own % 1 == 0)
    source = Source.of(data, replace(read_options({}), periods=whole), reweight=True)
    source = with_design(source, placement, design, holidays)
    # Each round of the choice may say the same of the data.
    with held_warnings() as notices:
        done, table = choose(source, periods)
        done, fit = finish(done)
    masked = done.series[0].source.series.n_missing - data.n_missing
    record = replace(FitRecord.of(done, fit), choice=Choice(table, masked))
    for message, category in dict.fromkeys(notices + problems(record)):
        # No other candidate does better. The summary still says where this one misses.
        if category is not SpecificationWarning:
            warn(message, category)
    return fit_results(model_on(record.source, fit.given, None), record)


class Forecast(NamedTuple):
    """Any dates, the mean and the limits (columns), and the model in a few words."""

    labels: Any
    numbers: Array
    name: str


class Forecaster(NamedTuple):
    """A process, or None for `auto`, with checked options for the model and its fit."""

    process: Process | None
    for_model: dict[str, Any]
    for_fit: dict[str, Any]

    @classmethod
    def of(cls, process: Any, options: dict[str, Any], caller: str) -> "Forecaster":
        """Check the options once: a bad one is no failure of each series."""
        given = {name: own for name, own in options.items() if own is not None}
        if process is not None:
            for_model, for_fit = split_options(process, given)
            if (
                for_model.get("data_type") == PHASE
                or for_model.get("missing") == "drop"
            ):
                raise ValueError(
                    f"{caller} forecasts the values as given, at their dates. Omit "
                    "data_type and missing."
                )
            return cls(process, {"missing": "mask"} | for_model, for_fit)
        if unknown := sorted(given.keys() - {"period", "holidays"}):
            raise TypeError(
                f"With no process, {caller} uses auto, which has no option "
                f"{unknown[0]!r}. Give a process, or leave that out."
            )
        check_holidays(given.get("holidays"))
        check_periods(given.get("period", 1))
        return cls(None, given, {})

    def forecast(
        self, y: Any, steps: int, alpha: float, exog: Any = None, future: Any = None
    ) -> Forecast:
        """Fit a series and forecast it. Only what is said of the data is passed on."""
        with held_warnings() as notices:
            if exog is not None:
                # Nothing is known yet of a regressor that has always been zero.
                used = exog.columns[exog.any()]
                exog = exog[used] if len(used) else None
                future = future[used].to_numpy() if len(used) else None
            if self.process is None:
                results = auto(y, exog=exog, **self.for_model)
            else:
                model = GMWM(y, self.process, exog=exog, **self.for_model)
                results = model.fit(**self.for_fit)
            found = results.get_forecast(steps, future)
        for message, category in notices:
            if category is DataWarning:
                warn(message, category)
        record = record_of(results)
        name = model_name(record.fit.given, record.source.transform)
        numbers = np.column_stack([found.predicted_mean, found.conf_int(alpha)])
        labels = None if record.data.step is None else found.row_labels
        return Forecast(labels, numbers, name)
