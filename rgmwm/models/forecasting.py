"""The methods of a fit that run the Kalman filter. None costs anything until used."""

from __future__ import annotations

import copy
import numbers
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import SpecificationWarning

from rgmwm._checks import check_integer
from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.display import series_plots
from rgmwm.estimation.record import FitRecord
from rgmwm.series.locate import locate
from rgmwm.series.observations import Observations
from rgmwm.statespace.filter import Filter
from rgmwm.statespace.matrices import StateSpace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_STEPS = 10**7
# The share of observations that may fall outside their 95 % intervals in silence.
_TOLERATED = 0.15
# A step with fewer values after it may yet prove to be a displaced run.
_RECENT = 12


def _check_calibration(scores: Array) -> None:
    """Warn if the model's own one-step intervals miss far more often than 5 %."""
    count = np.count_nonzero(~np.isnan(scores))
    missed = np.count_nonzero(np.abs(scores) > 1.96)
    if missed > _TOLERATED * count and special.bdtrc(missed - 1, count, 0.05) < 1e-4:
        warn(
            f"The model's one-step 95 % intervals miss {100 * missed / count:.0f} % of "
            "the observations, so its forecasts are less certain than it says. See "
            "plot_diagnostics(). Another model may do better.",
            SpecificationWarning,
        )


def _in_sample(data: Observations, values: Array, name: str) -> Any:
    return values if data.index is None else pd.Series(values, data.index, name=name)


class Forecasting:
    """Forecasts, residuals and components, from a record's data and filter."""

    _record: FitRecord

    def _checked(self) -> tuple[Observations, Filter]:
        """Return the series and its filter. Call it once: checking may take a pass."""
        return self._record.data, self._record.filter

    def _predict_between(self, data: Observations, first: int, last: int) -> Any:
        from statsmodels.tsa.base.prediction import PredictionResults

        kalman = self._record.filter
        ahead, skipped = last + 1 - len(data), max(first - len(data), 0)
        if ahead > 0 and len(data) - 1 in kalman.signal.set_aside[-1:]:
            warn(
                "The last observation is flagged as an outlier, and the forecast "
                "ignores it. If it began a lasting change, fit with robust=False.",
                DataWarning,
            )
        if ahead > 0 and kalman.levels is not None and kalman.levels[-_RECENT:].any():
            warn(
                "The forecast goes on from a step in the last few observations. If "
                "they are outliers, set them to NaN and fit with missing='mask'.",
                DataWarning,
            )
        _check_calibration(kalman.scores())
        span = slice(first, last + 1)
        moments, labels = np.array(kalman.one_step(span)), data.labels[span]
        if ahead > 0:
            beyond = np.array(kalman.forecast(ahead))[:, skipped:]
            future = data.future_labels(ahead)[skipped:]
            moments = np.hstack([moments, beyond])
            labels = labels.append(future) if len(labels) else future
        means, variances = moments
        if data.index is None:
            return PredictionResults(means, variances)
        return PredictionResults(pd.Series(means, labels), variances, row_labels=labels)

    @property
    def mean(self) -> float:
        """The series' mean less any drift, and 0 if an integrated part carries it."""
        _, kalman = self._checked()
        return kalman.mean

    @property
    def fittedvalues(self) -> Any:
        """The one-step predictions; NaN until an unknown start is pinned down."""
        data, kalman = self._checked()
        return _in_sample(data, kalman.one_step()[0], "fittedvalues")

    @property
    def resid(self) -> Any:
        """The one-step prediction errors, those of the outliers included."""
        data, kalman = self._checked()
        return _in_sample(data, data.values - kalman.one_step()[0], "resid")

    def get_forecast(self, steps: Any = 1) -> Any:
        """Forecast beyond the sample, with intervals.

        A robust fit treats its outliers as missing, and goes on from the level of its
        last step. The intervals take the parameters as known, and do not allow for
        outliers or steps to come.

        Parameters
        ----------
        steps : int or date, default 1
            How many steps ahead, or the last date to forecast.

        Returns
        -------
        statsmodels.tsa.base.prediction.PredictionResults
            With ``predicted_mean``, ``se_mean``, ``conf_int()`` and
            ``summary_frame()``.
        """
        data = self._record.data
        nobs = len(data)
        if not isinstance(steps, numbers.Number):
            steps = locate(data, steps, MAX_STEPS, last=True) + 1 - nobs
        steps = check_integer(
            steps, "steps (counted from the sample's end)", 1, MAX_STEPS
        )
        return self._predict_between(data, nobs, nobs + steps - 1)

    def forecast(self, steps: Any = 1) -> Any:
        """Return the point forecasts of `get_forecast`.

        Parameters
        ----------
        steps : int or date, default 1

        Returns
        -------
        ndarray or Series
        """
        return self.get_forecast(steps).predicted_mean

    def get_prediction(self, start: Any = None, end: Any = None) -> Any:
        """Predict one step ahead within the sample and forecast beyond it.

        Parameters
        ----------
        start, end : int or date, optional
            The first and the last position or label. By default, the sample's.

        Returns
        -------
        statsmodels.tsa.base.prediction.PredictionResults
            With intervals, as from `get_forecast`.
        """
        data = self._record.data
        first = 0 if start is None else locate(data, start, MAX_STEPS, last=False)
        last = (
            max(len(data) - 1, first)
            if end is None
            else locate(data, end, MAX_STEPS, last=True)
        )
        if last < first:
            raise ValueError(f"end ({end!r}) must not come before start ({start!r}).")
        return self._predict_between(data, first, last)

    def predict(self, start: Any = None, end: Any = None) -> Any:
        """Return the point predictions of `get_prediction`.

        Parameters
        ----------
        start, end : int or date, optional

        Returns
        -------
        ndarray or Series
        """
        return self.get_prediction(start, end).predicted_mean

    def smoothed_components(self) -> pd.DataFrame:
        """Estimate each latent component from the whole series.

        Returns
        -------
        DataFrame
            One column per component, and ``steps`` if `outliers` lists any. With
            `mean`, they add up to the series, except at gaps and outliers, where they
            interpolate it.
        """
        data, kalman = self._checked()
        frame = pd.DataFrame(kalman.smoothed(), data.labels, kalman.spec.labels)
        if kalman.levels is not None:
            frame.insert(frame.shape[1], "steps", kalman.levels, allow_duplicates=True)
        return frame

    def state_space(self) -> StateSpace:
        """Return the system matrices, for a Kalman filter of your own.

        Returns
        -------
        StateSpace
        """
        _, kalman = self._checked()
        return copy.deepcopy(kalman.matrices)

    def plot_components(self, fig: Figure | None = None) -> Figure:
        """Plot the series, less outliers set aside, above its `smoothed_components`.

        Parameters
        ----------
        fig : matplotlib.figure.Figure, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        frame = self.smoothed_components()
        values = self._record.filter.signal.with_gaps()
        frame.insert(0, self._record.source.name, values, allow_duplicates=True)
        return series_plots.plot_stacked(fig, frame)

    def plot_diagnostics(self, fig: Figure | None = None, *, lags: int = 20) -> Figure:
        """Plot the standardised residuals, without those treated as missing.

        Parameters
        ----------
        fig : matplotlib.figure.Figure, optional
        lags : int, default 20
            The length of the correlogram.

        Returns
        -------
        matplotlib.figure.Figure
        """
        lags = check_integer(lags, "lags", 1, 10_000)
        data, kalman = self._checked()
        scores = pd.Series(kalman.scores(), data.labels)
        return series_plots.plot_residuals(fig, scores, lags)
