"""The results of a fit to several recordings."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.base.model import Model
from statsmodels.base.wrapper import populate_wrapper

from rgmwm._checks import check_alpha
from rgmwm._typing import Array
from rgmwm.display import scale_plots, tables
from rgmwm.display.scale_plots import Curve
from rgmwm.display.tables import quoted
from rgmwm.estimation.replicates import ReplicateRecord
from rgmwm.inference.chi_square import variance_limits
from rgmwm.inference.j_test import ChiSquareTest
from rgmwm.models import report
from rgmwm.models.base import MomentResultsWrapper, label_model
from rgmwm.models.curves import check_allan, draw_fit
from rgmwm.models.estimates import FitResults
from rgmwm.models.sensor_table import sensor_table
from rgmwm.models.wavelet_variance import step_one_results
from rgmwm.models.wavelet_variance_results import level_names
from rgmwm.processes.base import without_params

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DIFFER = (
    "The recordings differ. These are the parameters of their mean wavelet variance, "
    "and the intervals include the spread between them."
)


class ReplicateResults(FitResults):
    """A process fitted to several recordings, as `fit_replicates` returns it.

    Attributes
    ----------
    params : ndarray or Series
    process : Process
        The process with the estimates filled in.
    wv : dict
        The `WaveletVarianceResults` of each recording, by its name or position.
    converged : bool
    nobs : int
        The number of observations in all.
    fs : float or None
    """

    _record: ReplicateRecord

    def __init__(self, record: ReplicateRecord) -> None:
        fit, parts = record.fit, record.parts
        is_pandas = any(part.source.is_pandas for part in parts.values())
        model = label_model(object.__new__(Model), None, is_pandas, fit.all_names)
        super().__init__(model, fit.all_params, record)
        self.wv = {name: step_one_results(p.step_one) for name, p in parts.items()}
        self.process, self.converged, self.fs = fit.process, fit.converged, record.fs
        self.nobs = sum(part.sample.nobs for part in parts.values())

    def __repr__(self) -> str:
        return f"<GMWM fit to {len(self.wv)} recordings: {self.process}>"

    def _component_variances(self) -> Array:
        fit = self._record.fit
        bank = fit.conditions.moments.bank
        return fit.spec.variances(bank)[:, : bank.levels]

    @property
    def implied_wv(self) -> Any:
        """The wavelet variance of the fitted process, at the longest one's levels."""
        values = self._component_variances().sum(axis=0)
        is_pandas = isinstance(self.model.data.orig_endog, pd.Series)
        return pd.Series(values, level_names(len(values))) if is_pandas else values

    def homogeneity_test(self) -> ChiSquareTest:
        """Test that all the recordings have the same parameters.

        Returns
        -------
        ChiSquareTest
            With ``statistic``, ``pvalue`` and ``df``. For one recording the p-value is
            NaN.
        """
        return self._record.homogeneity

    def outliers(self) -> pd.DataFrame:
        """List the observations that the process does not explain.

        Returns
        -------
        DataFrame
            As in `GMWMResults.outliers`, with the recording as a first index level.
        """
        parts = self._record.parts
        found = [part.outliers for part in parts.values()]
        return tables.stacked(found, list(parts), "recording")

    def sensor_params(self, alpha: float = 0.05) -> pd.DataFrame:
        """Express the fit in continuous-time units, as `GMWMResults.sensor_params`.

        Parameters
        ----------
        alpha : float, default 0.05

        Returns
        -------
        DataFrame
        """
        if self.fs is None:
            raise ValueError("Continuous-time units need the sampling rate: give fs=.")
        fit = self._record.fit
        covariance = fit.solution.at_level(check_alpha(alpha)).covariance()
        return sensor_table(fit, covariance, self.fs, alpha)

    def summary(self, alpha: float = 0.05) -> tables.Report:
        """Summarise the fit.

        Parameters
        ----------
        alpha : float, default 0.05

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Prints as text, and has ``as_html`` and ``as_latex``.
        """
        record, fit = self._record, self._record.fit
        parts, longest = record.parts.values(), record.longest
        low, high = min(part.sample.nobs for part in parts), longest.sample.nobs
        lengths = f"{low:,}" + f" to {high:,}" * (high > low) + " values"
        rate = f", at {self.fs:g} Hz" if self.fs else ""
        heading = [
            ("Process", repr(without_params(self.process))),
            ("Recordings", quoted(record.parts, 12)),
            ("Lengths", lengths + rate),
        ]
        left = report.step_one_facts(
            longest.step_one,
            len(record.outlier_positions),
            (sum(part.sample.about.n_missing for part in parts), self.nobs),
        )
        right = [
            ("No. recordings", f"{len(parts):,}"),
            *report.test_facts("J-test", "J", fit.test),
            *report.test_facts("Homogeneity", "homog.", record.homogeneity),
        ]
        notes = [text for part in parts for text, _ in report.problems(part, False)]
        notes += [_DIFFER] * (fit.solution.spread is not None)
        notes += report.notes_on_fit(fit, self.fs) + longest.step_one.notes
        robust = "Robust " if longest.source.options.psi.is_robust else ""
        return tables.Report(
            f"{robust}GMWM Results for Replicates",
            heading,
            (left, right),
            self._body(alpha),
            list(dict.fromkeys(notes)),
        )

    def plot(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Axes:
        """Plot each recording's wavelet variance, their pooled one, and the fit.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        alpha : float, default 0.05

        Returns
        -------
        matplotlib.axes.Axes
        """
        return self._draw(scale_plots.plot_curves, ax, alpha)

    def plot_allan(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Axes:
        """Draw what `plot` does, as Allan deviations against the averaging time.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        alpha : float, default 0.05

        Returns
        -------
        matplotlib.axes.Axes
        """
        check_allan(self._record.longest.step_one)
        return self._draw(scale_plots.plot_allan, ax, alpha)

    def _draw(self, plot: Callable[..., Axes], ax: Axes | None, alpha: float) -> Axes:
        shares = self._component_variances()
        pooled = pooled_curve(self._record, check_alpha(alpha))
        own = [
            Curve("Each recording", wv.scales, np.asarray(wv.params), is_faint=True)
            for wv in self.wv.values()
        ]
        curves = [*own, pooled, Curve("Fitted process", pooled.scales, shares.sum(0))]
        name = f"{len(own)} recording{'s' * (len(own) > 1)}"
        return draw_fit(plot, ax, self._record.longest, curves, shares, name)

    def remove_data(self) -> None:
        """Drop the recordings, keeping the estimates, intervals, tests and summary."""
        self._record = self._record.without_data()
        parts = self._record.parts
        self.wv = {name: step_one_results(p.step_one) for name, p in parts.items()}


def pooled_curve(record: ReplicateRecord, alpha: float) -> Curve:
    """Return the pooled wavelet variance, with any drift put back, and its band."""
    fit = record.fit
    moments = fit.conditions.moments
    levels = moments.bank.levels
    values, covariance = moments.variances, fit.data_covariance
    if fit.drift:
        values = values + (fit.drift.estimate * moments.bank.slope_response) ** 2
    if covariance is None:
        covariance = fit.conditions.reference_covariance()
    band = variance_limits(values, np.maximum(2 / np.diag(covariance), 1), alpha)
    return Curve(
        f"Pooled, {100 * (1 - alpha):g} % band",
        moments.bank.scales[:levels] / (record.fs or 1.0),
        values[:levels],
        band[:levels],
    )


class ReplicateResultsWrapper(MomentResultsWrapper):
    pass


populate_wrapper(ReplicateResultsWrapper, ReplicateResults)


def replicate_results(record: ReplicateRecord) -> Any:
    """Return the labelled results of a record."""
    return ReplicateResultsWrapper(ReplicateResults(record))
