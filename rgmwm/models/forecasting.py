"""The methods of a fit that run the Kalman filter. None costs anything until used."""

from __future__ import annotations

import copy
import numbers
import sys
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import SpecificationWarning

from rgmwm._checks import check_integer
from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.display import series_plots
from rgmwm.display.canvas import Size, sized
from rgmwm.estimation.record import FitRecord
from rgmwm.regression.design import no_design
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
_NEVER = sys.maxsize


def _check_calibration(kalman: Filter) -> None:
    """Warn if the model's own one-step intervals miss far more often than 5 %."""
    scores = kalman.scores(kalman.recent)
    which = f"last {len(scores):,} " if kalman.recent else ""
    count = np.count_nonzero(~np.isnan(scores))
    missed = np.count_nonzero(np.abs(scores) > 1.96)
    if missed > _TOLERATED * count and special.bdtrc(missed - 1, count, 0.05) < 1e-4:
        warn(
            f"The model's one-step 95 % intervals miss {100 * missed / count:.0f} % of "
            f"the {which}observations, so its forecasts are less certain than it says. "
            "See plot_diagnostics(). Another model may do better.",
            SpecificationWarning,
        )


def _joined(labels: pd.Index, future: pd.Index) -> pd.Index:
    """Return both in the future's unit of time, which may have had to be coarser."""
    is_timed = hasattr(labels, "unit") and hasattr(future, "unit")
    return (labels.as_unit(future.unit) if is_timed else labels).append(future)


def _in_sample(data: Observations, values: Array, name: str) -> Any:
    if data.index is None:
        return values
    return pd.Series(values, data.index, name=name, copy=False)


class Forecasting:
    """Forecasts, residuals and components, from a record's data and filter."""

    _record: FitRecord

    def _checked(self) -> tuple[Observations, Filter]:
        """Return the series and its filter. Checking a long series takes a pass."""
        return self._record.data, self._record.filter

    def _effect(
        self, data: Observations, first: int, future: pd.Index, stop: int, exog: Any
    ) -> Array | float:
        """Return what the regressors add from ``first`` to ``stop``."""
        record, design = self._record, self._record.source.design or no_design()
        design.check_wanted(exog)
        if record.source.design is None:
            return 0.0
        within = record.effect(np.arange(first, min(stop, len(data))))
        if len(future) == 0:
            return within
        values = np.empty((0, 0))
        if design.exog.names:
            values = design.future(exog, future, data.index is not None, len(data))
        beyond = record.effect(np.arange(len(data), stop), values)
        return np.append(within, beyond[max(first - len(data), 0) :])

    def _predict_between(
        self, data: Observations, first: int, last: int, exog: Any, blind: int = _NEVER
    ) -> Any:
        """Predict each value from those that come before both it and ``blind``."""
        from statsmodels.tsa.base.prediction import PredictionResults

        kalman = self._record.filter
        ahead, skipped = last + 1 - len(data), max(first - len(data), 0)
        future = data.future_labels(ahead) if ahead > 0 else data.labels[:0]
        effect = self._effect(data, first, future, last + 1, exog)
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
        _check_calibration(kalman)
        # Each value is predicted from all those before it, from those before `blind`,
        # or from the whole sample.
        stop, parts = last + 1, []
        if first < (seen := min(stop, blind, len(data))):
            parts.append(kalman.one_step(first, seen))
        if (rest := max(first, seen)) < stop:
            is_dynamic = blind < len(data)
            parts.append(
                kalman.dynamic(rest, stop, blind)
                if is_dynamic
                else kalman.forecast(rest, stop)
            )
        means, variances = parts[0] if len(parts) == 1 else np.hstack(parts)
        means += effect
        if data.index is None:
            return PredictionResults(means, variances)
        labels = data.labels[first:stop]
        if ahead > 0:
            labels = _joined(labels, future) if len(labels) else future[skipped:]
        return PredictionResults(pd.Series(means, labels), variances, row_labels=labels)

    @property
    def mean(self) -> float:
        """The mean less any drift; 0 if a regression or an integrated part takes it."""
        _, kalman = self._checked()
        return kalman.mean

    @property
    def fittedvalues(self) -> Any:
        """The one-step predictions; NaN until an unknown start is pinned down."""
        data, kalman = self._checked()
        means = kalman.one_step()[0]
        effect = self._effect(data, 0, data.labels[:0], len(data), None)
        return _in_sample(data, means + effect, "fittedvalues")

    @property
    def resid(self) -> Any:
        """The one-step prediction errors, those of the outliers included."""
        data, kalman = self._checked()
        means = kalman.one_step()[0]
        return _in_sample(data, kalman.signal.values[:] - means, "resid")

    def get_forecast(self, steps: Any = 1, exog: Any = None) -> Any:
        """Forecast beyond the sample, with intervals.

        A robust fit treats its outliers as missing, and goes on from the level of its
        last step. The intervals take the parameters as known, and do not allow for
        outliers or steps to come.

        Parameters
        ----------
        steps : int or date, default 1
            How many steps ahead, or the last date to forecast.
        exog : array_like or DataFrame, optional
            The regressors' values, one row for each step. For a formula, give its
            variables. ``trend`` and a ``DeterministicProcess`` go on by themselves.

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
        return self._predict_between(data, nobs, nobs + steps - 1, exog)

    def forecast(self, steps: Any = 1, exog: Any = None) -> Any:
        """Return the point forecasts of `get_forecast`.

        Parameters
        ----------
        steps : int or date, default 1
        exog : array_like or DataFrame, optional

        Returns
        -------
        ndarray or Series
        """
        return self.get_forecast(steps, exog).predicted_mean

    def get_prediction(
        self, start: Any = None, end: Any = None, dynamic: Any = False, exog: Any = None
    ) -> Any:
        """Predict one step ahead within the sample and forecast beyond it.

        Parameters
        ----------
        start, end : int or date, optional
            The first and the last position or label. By default, the sample's.
        dynamic : bool, int or date, default False
            From where on to forecast, with no further use of the sample. True is
            ``start``, and an integer counts from there.
        exog : array_like or DataFrame, optional
            As in `get_forecast`, from the sample's end to ``end``.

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
        if dynamic is None or isinstance(dynamic, bool | np.bool_):
            blind = first if dynamic else _NEVER
        elif isinstance(dynamic, numbers.Number):
            blind = first + check_integer(dynamic, "dynamic", -first)
        else:
            blind = locate(data, dynamic, MAX_STEPS, last=False)
        return self._predict_between(data, first, last, exog, blind)

    def predict(
        self, start: Any = None, end: Any = None, dynamic: Any = False, exog: Any = None
    ) -> Any:
        """Return the point predictions of `get_prediction`.

        Parameters
        ----------
        start, end : int or date, optional
        dynamic : bool, int or date, default False
        exog : array_like or DataFrame, optional

        Returns
        -------
        ndarray or Series
        """
        return self.get_prediction(start, end, dynamic, exog).predicted_mean

    def smoothed_components(self) -> pd.DataFrame:
        """Estimate each latent component from the whole series.

        Returns
        -------
        DataFrame
            One column per component, ``regression`` if there is one, and ``steps`` if
            `outliers` lists any. With `mean`, they add up to the series, except at
            gaps and outliers, where they interpolate it.
        """
        data, kalman = self._checked()
        frame = pd.DataFrame(
            kalman.smoothed(), data.labels, kalman.spec.labels, copy=False
        )
        if self._record.source.design is not None:
            effect = self._record.effect(np.arange(len(data)))
            frame.insert(0, "regression", effect, allow_duplicates=True)
        if kalman.levels is not None:
            levels = kalman.levels[:]
            frame.insert(frame.shape[1], "steps", levels, allow_duplicates=True)
        return frame

    def state_space(self) -> StateSpace:
        """Return the system matrices, for a Kalman filter of your own.

        Returns
        -------
        StateSpace
            With regressors, those of the errors.
        """
        _, kalman = self._checked()
        return copy.deepcopy(kalman.matrices)

    def plot_components(
        self, fig: Figure | None = None, *, figsize: Size | None = None
    ) -> Figure:
        """Plot the series, less outliers set aside, above its `smoothed_components`.

        Parameters
        ----------
        fig : matplotlib.figure.Figure, optional
        figsize : (float, float), optional
            The size of a new figure, in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        frame = self.smoothed_components()
        values = self._record.sound_values
        frame.insert(0, self._record.source.name, values, allow_duplicates=True)
        return series_plots.plot_stacked(sized(fig, figsize), frame)
