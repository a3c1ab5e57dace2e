"""The methods of a fit that run the Kalman filter. None costs anything until used."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import SpecificationWarning

from rgmwm._checks import check_choice, check_integer, check_real
from rgmwm._errors import NoLikelihoodError
from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.display import series_plots
from rgmwm.display.canvas import Size, sized
from rgmwm.estimation.record import FitRecord
from rgmwm.inference.solution import FIXED
from rgmwm.outliers.cleaning import STEP, Cleaning
from rgmwm.outliers.screening import GROSS
from rgmwm.outliers.search import RECENT
from rgmwm.processes.structural import seasons_of
from rgmwm.regression.design import no_design
from rgmwm.series.locate import locate
from rgmwm.series.observations import Observations
from rgmwm.series.seasons import clock_change
from rgmwm.series.transform import prediction_results, restored
from rgmwm.statespace.matrices import StateSpace, joined
from rgmwm.statespace.outlook import Outlook
from rgmwm.statespace.prediction import Predictor
from rgmwm.streaming.views import positions_in, stepwise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_STEPS = 10**7
# The share of observations that may fall outside their 95 % intervals in silence.
_TOLERATED = 0.15
# The last values tell how often an interval misses to within half a per cent.
_CHECKED = 2**15
# With so many degrees of freedom, Student's quantiles are the normal's.
_NORMAL = 1e9
_NEVER = sys.maxsize


def _check_calibration(record: FitRecord) -> None:
    """Warn if the model's own one-step intervals miss far more often than 5 %."""
    predictor = record.predictor
    where = slice(max(len(predictor) - _CHECKED, 0), len(predictor))
    scores = predictor.scores(where.start) / np.sqrt(
        _spreads(record, where, None, _NEVER)
    )
    which = f"last {len(scores):,} " if len(scores) < len(predictor) else ""
    count = np.count_nonzero(~np.isnan(scores))
    missed = np.count_nonzero(np.abs(scores) > 1.96)
    if missed > _TOLERATED * count and special.bdtrc(missed - 1, count, 0.05) < 1e-4:
        warn(
            f"The model's one-step 95 % intervals miss {100 * missed / count:.0f} % of "
            f"the {which}observations, so its forecasts are less certain than it says. "
            "See plot_diagnostics(). Another model may do better.",
            SpecificationWarning,
        )


def _spreads(record: FitRecord, where: slice, exog: Array | None, blind: int) -> Array:
    """Return what multiplies predictions' variances. No change of it is foreseen."""
    volatility = (record.cleaning or Cleaning()).volatility
    if volatility is None or volatility.is_constant:
        return np.ones(1)
    rows = record.mean.design.exog.values if volatility.dependences else None
    if rows is not None:
        rows = (rows if exog is None else np.hstack([rows, exog]))[:, where]
    known = np.minimum(positions_in(where), blind) - 1
    levels = stepwise(volatility.changes, volatility.levels, known)
    return levels * volatility.foreseen(where, rows)


def _with_events(
    record: FitRecord, means: Array, variances: Array, exog: Array | None
) -> tuple[Array, Array]:
    """Return a forecast that allows for events, and warn if it hangs on the last."""
    cleaning, nobs = record.cleaning, len(record.predictor)
    is_open = False
    if cleaning and cleaning.volatility:
        listed = record.outliers
        sizes = (listed["value"] - listed["expected"]).to_numpy()
        past = Outlook(record.predictor, record.data.values, cleaning, sizes)
        means, variances, is_open = past.applied(means, variances, exog)
    is_aside = nobs - 1 in record.set_aside[-1:]
    if cleaning and len(cleaning.found):
        last, kind = cleaning.found[np.array([-1])], cleaning.kinds[-1]
        # A gross step may yet prove to be a run of errors.
        is_recent = kind == STEP and last.positions[0] > nobs - RECENT
        is_open |= bool(
            is_recent and cleaning.step_rates[-1] == 1 and abs(last.scores[0]) > GROSS
        )
        is_aside |= is_open and kind < STEP
    if is_open or is_aside:
        what = (
            "One of the last observations is flagged as an outlier"
            if is_aside
            else "The forecast goes on from a step in the last few observations"
        )
        warn(
            f"{what}, and much hangs on whether that lasts. If you know it for an "
            "error, set it to NaN and fit with missing='mask'. If you know that it "
            "lasts, give it a step in exog.",
            DataWarning,
        )
    return means, variances


def _joined(labels: pd.Index, future: pd.Index) -> pd.Index:
    """Return both in the future's unit of time, which may have had to be coarser."""
    is_timed = hasattr(labels, "unit") and hasattr(future, "unit")
    return (labels.as_unit(future.unit) if is_timed else labels).append(future)


def _in_sample(data: Observations, values: Array, name: str) -> Any:
    if data.index is None:
        return values
    return pd.Series(values, data.index, name=name, copy=False)


class Forecasting:
    """Forecasts, residuals, components and the likelihood, by the solver."""

    _record: FitRecord

    def _checked(self) -> tuple[Observations, Predictor]:
        """Return the series and its predictor. Checking a long series takes a pass."""
        return self._record.data, self._record.predictor

    def _predict_between(
        self, data: Observations, first: int, last: int, exog: Any, blind: int = _NEVER
    ) -> Any:
        """Predict each value from those that come before both it and ``blind``."""
        record, nobs, stop = self._record, len(data), last + 1
        predictor, design = record.predictor, record.source.design or no_design()
        ahead, skipped = stop - nobs, max(first - nobs, 0)
        future = data.future_labels(ahead) if ahead > 0 else data.labels[:0]
        design.check_wanted(exog)
        if ahead > 0 and getattr(future, "tz", None):
            # The fit has spoken of the changes in its own sample.
            since = _joined(data.labels[record.n_fitted - 1 :], future)
            if text := clock_change(since, data.step, seasons_of(record.fit.spec)):
                warn(text, DataWarning)
        if ahead > 0 and design.exog.names:
            exog = design.future(exog, future, data.index is not None, nobs)
        else:
            exog = None
        _check_calibration(record)
        parts, within = [], stop if blind < nobs else min(stop, nobs)
        if first < within:
            own = predictor.predict(first, within, min(blind, nobs), exog)
            own[1] *= _spreads(record, slice(first, within), exog, blind)
            parts.append([*own, np.full(within - first, np.inf)])
        if within < stop:
            means, variances, dof = predictor.forecast(ahead, exog, record.fit.nudges())
            means, variances = _with_events(record, means, variances, exog)
            parts.append([each[skipped:] for each in (means, variances, dof)])
        means, variances, dof = parts[0] if len(parts) == 1 else np.hstack(parts)
        means = restored(means, None, data.origin)
        labels = None if data.index is None else data.labels[first:stop]
        if labels is not None:
            if ahead > 0:
                labels = _joined(labels, future) if len(labels) else future[skipped:]
            means = pd.Series(means, labels, copy=False)
        finite_dof = None if dof.min() >= _NORMAL else np.minimum(dof, _NORMAL)
        transform = record.source.transform
        return prediction_results(means, variances, finite_dof, labels, transform)

    @property
    def mean(self) -> float:
        """The mean less any drift; 0 if a regression or an integrated part takes it.

        It is the generalised least squares estimate, of the level after any steps.
        """
        data, predictor = self._checked()
        return predictor.constant + data.origin

    @property
    def llf(self) -> float:
        """The Gaussian log likelihood at the estimates, given the events.

        Outliers are missing, and a rare rough spell has its own variance. For an
        integrated process it is conditional on the values that settle the unknown
        start, as in statsmodels. With a transform it is still of the data as given.
        """
        if self._record.source.data is None:
            raise NoLikelihoodError(
                "The likelihood needs the data, which remove_data has dropped. Read it "
                "before that, or fit again."
            )
        data, predictor = self._checked()
        if self._record.source.transform is None:
            return predictor.likelihood[0]
        return predictor.likelihood[0] - predictor.sum_counted(data.values)

    def _criterion(self, penalty: Callable[[int], float]) -> float:
        llf, fit, predictor = self.llf, self._record.fit, self._record.predictor
        mean = predictor.mean
        count = sum(status != FIXED for status in fit.all_status)
        count -= int(fit.coefficients.unidentified.sum()) if fit.coefficients else 0
        has_constant = mean.is_free[mean.constant_column]
        count += has_constant and not predictor.solver.absorbs_level
        return float(penalty(predictor.likelihood[1]) * count - 2 * llf)

    @property
    def aic(self) -> float:
        """Akaike's criterion at `llf`, which counts the free parameters and any `mean`.

        Between fits that differ in their differencing or outliers, use `select`.
        """
        return self._criterion(lambda _: 2)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, as `aic`, for the number of values in the likelihood."""
        return self._criterion(np.log)

    def _one_step(self) -> tuple[Observations, Array]:
        data, predictor = self._checked()
        means = predictor.predict(0, len(data), len(data))[0]
        return data, restored(means, self._record.source.transform)

    @property
    def fittedvalues(self) -> Any:
        """The one-step predictions; NaN until an unknown start is pinned down."""
        data, means = self._one_step()
        return _in_sample(data, restored(means, None, data.origin), "fittedvalues")

    @property
    def resid(self) -> Any:
        """The one-step prediction errors, those of the outliers and steps included."""
        data, means = self._one_step()
        values = restored(data.values, self._record.source.transform)
        return _in_sample(data, values - means, "resid")

    def get_forecast(self, steps: Any = 1, exog: Any = None) -> Any:
        """Forecast beyond the sample, with intervals.

        The default fit treats its outliers as missing, and goes on from its other
        `interventions`. The type of one in the last 12 values is still in doubt, so
        the forecast weighs the types by their likelihood and by the earlier events.

        The intervals are Student's. They allow for the errors of the estimates, that
        doubt, the recent variance and the season's, and events at the rate seen.

        With ``transform="log"`` the forecasts are medians in the data's units, and not
        means. The intervals are those of the logs, turned back.

        Parameters
        ----------
        steps : int or date, default 1
            How many steps ahead, or the last date to forecast.
        exog : array_like or DataFrame, optional
            The regressors' values, one row for each step. For a formula, give its
            variables. ``trend``, harmonics, holidays and a ``DeterministicProcess``
            go on by themselves.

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

        The parameters are those of the whole sample, but a step enters only the
        predictions that are made after its date.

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
            With intervals. Those made within the sample take the parameters as known.
        """
        data = self._record.data
        first = 0 if start is None else locate(data, start, MAX_STEPS, last=False)
        last = max(len(data) - 1, first)
        if end is not None:
            last = locate(data, end, MAX_STEPS, last=True)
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

    def smoothed_components(self, kind: str = "mean") -> pd.DataFrame:
        """Estimate each latent component, by the Kalman smoother.

        Parameters
        ----------
        kind : {"mean", "std_err", "filtered"}
            The estimates from the whole series, their standard errors, or the estimates
            from the values up to each date. The standard errors allow for those of a
            drift, of steps and of regression coefficients. They take `mean` and the
            other parameters as known.

        Returns
        -------
        DataFrame
            One column per component, ``regression`` if there is one, and ``steps`` for
            any level shifts and temporary changes. With `mean`, the estimates sum to
            the series, except at gaps and outliers, where they stand in for it.

        References
        ----------
        Durbin, J. and Koopman, S. J. (2012). Time Series Analysis by State Space
        Methods, 2nd edition, chapter 4.
        """
        check_choice(kind, "kind", ("mean", "std_err", "filtered"))
        data, predictor = self._checked()
        parts, labels = predictor.components(kind), predictor.spec.labels
        frame = pd.DataFrame(parts[:, :-2], data.labels, labels, copy=False)
        if self._record.source.design is not None:
            frame.insert(0, "regression", parts[:, -2], allow_duplicates=True)
        if len(predictor.mean.steps):
            frame.insert(frame.shape[1], "steps", parts[:, -1], allow_duplicates=True)
        return frame

    def state_space(self, dt: float | None = None) -> StateSpace:
        """Return the system matrices, for a Kalman filter of your own.

        Parameters
        ----------
        dt : float, optional
            The filter's time step: in seconds with ``fs``, and otherwise in samples.
            By default it is the data's. White noise is averaged over the step, and the
            states are read at its end. A component with no form in continuous time,
            such as ``ARMA``, allows only whole multiples of the data's step.

        Returns
        -------
        StateSpace
            With regressors, those of the errors. A process with no finite form has
            one that holds over four times the sample.
        """
        _, predictor = self._checked()
        spec, step = predictor.spec, 1.0
        if dt is not None:
            step = check_real(dt, "dt", 0) * (self._record.source.fs or 1.0)
        systems = [term.system(predictor.span, step) for term in spec.terms]
        return joined(systems, spec.labels, predictor.constant)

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
        values = self._record.predictor.values[:]
        frame.insert(0, self._record.source.name, values, allow_duplicates=True)
        return series_plots.plot_stacked(sized(fig, figsize), frame)
