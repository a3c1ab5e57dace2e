"""The results of step one for simultaneous series."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rgmwm._checks import check_alpha, check_choice
from rgmwm._typing import Array
from rgmwm.display import tables
from rgmwm.inference.j_test import ChiSquareTest
from rgmwm.models.base import JointModel, PlainResults, without_data
from rgmwm.models.report import test_facts
from rgmwm.multivariate import report
from rgmwm.multivariate.correlation import as_correlations
from rgmwm.multivariate.record import CovarianceRecord, fusion_weights

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A summary with more rows than this shows each level's strongest pair alone.
_MOST_ROWS = 60


class WaveletCovarianceResults(PlainResults):
    """Estimated wavelet covariances, as `WaveletCovariance.fit` returns them.

    Attributes
    ----------
    matrices : ndarray
        By level, series and series: ``matrices[0]`` is level 1's. Each is positive
        semi-definite, with the series' wavelet variances on its diagonal.
    correlations : ndarray
        The same at unit variance.
    names : list
        The series, in the matrices' order.
    scales : ndarray
        The scale 2**j of each level: in seconds with ``fs``, else in samples.
    nobs : int
        The number of rows.
    fs : float or None
    """

    _record: CovarianceRecord

    def __init__(self, model: JointModel, record: CovarianceRecord) -> None:
        super().__init__(model, record)
        channels = record.channels
        self.matrices = record.matrices.copy()
        self.correlations = as_correlations(record.matrices)
        self.names, self.scales = list(channels.names), record.scales
        self.nobs, self.fs = channels.nobs, channels.about.fs

    def __repr__(self) -> str:
        return f"<Wavelet covariance of {len(self.names)} series>"

    def conf_int(self, alpha: float = 0.05, kind: str = "correlation") -> Array:
        """Return confidence intervals.

        Parameters
        ----------
        alpha : float, default 0.05
        kind : {"correlation", "covariance"}

        Returns
        -------
        ndarray
            By level, series and series, with the two limits on a last axis.
        """
        record, alpha = self._record, check_alpha(alpha)
        if check_choice(kind, "kind", ("correlation", "covariance")) == "covariance":
            return record.covariance_limits(alpha)
        return record.correlation_limits(alpha)

    def independence_test(self) -> ChiSquareTest:
        """Test that the series are independent, against a correlation at any level.

        Returns
        -------
        ChiSquareTest
            The ``statistic`` and ``df`` of the level with the least p-value, and a
            ``pvalue`` that allows for the number of levels tried. That is NaN if the
            series are too short or too smooth for any level to count.
        """
        return self._record.test

    def fusion_weights(
        self,
        levels: int | Sequence[int] | None = None,
        weights: Sequence[float] | None = None,
    ) -> Any:
        r"""Return the weights, summing to one, that give the quietest fused signal.

        Parameters
        ----------
        levels : int or sequence of int, optional
            Those whose wavelet variance is to be least, counted from 1. By default
            level 1, and all with eight independent coefficients for each series.
        weights : sequence of float, optional
            How much each of them counts: equally by default. Without ``levels``, one
            for every level.

        Returns
        -------
        ndarray or Series
            :math:`A^{-1}1 / 1^\top A^{-1} 1`, for :math:`A` the weighted sum of the
            levels' matrices. The fused signal is ``frame @ weights``.
        """
        record = self._record
        return record.channels.labelled(fusion_weights(record, levels, weights))

    def outliers(self) -> pd.DataFrame:
        """List the observations that stand far out in their own series.

        Returns
        -------
        DataFrame
            As in `WaveletVarianceResults.outliers`, with the series as a first index
            level.
        """
        return tables.stacked(self._record.outliers, self.names, "series")

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the estimates as a table.

        Parameters
        ----------
        alpha : float, default 0.05

        Returns
        -------
        DataFrame
            By ``level`` and the ``first`` and ``second`` series of a pair: ``scale``,
            ``covariance`` with its ``covariance_lower`` and ``covariance_upper``, and
            ``correlation`` with its ``lower`` and ``upper``.
        """
        record, pairs = self._record, np.triu_indices(len(self.names))
        levels = np.repeat(np.arange(len(self.scales)), len(pairs[0]))
        at = levels, *(np.tile(own, len(self.scales)) for own in pairs)
        columns = {"scale": self.scales[levels], "covariance": record.matrices[at]}
        lower, upper = self.conf_int(alpha, "covariance")[at].T
        columns |= {"covariance_lower": lower, "covariance_upper": upper}
        lower, upper = self.conf_int(alpha)[at].T
        columns["correlation"] = as_correlations(record.matrices)[at]
        names = pd.Index(self.names, tupleize_cols=False)
        index = pd.MultiIndex.from_arrays(
            [levels + 1, names[at[1]], names[at[2]]], names=["level", "first", "second"]
        )
        return pd.DataFrame(columns | {"lower": lower, "upper": upper}, index)

    def summary(self, alpha: float = 0.05) -> tables.Report:
        """Summarise the correlations.

        Parameters
        ----------
        alpha : float, default 0.05

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Prints as text, and has ``as_html`` and ``as_latex``.
        """
        record, frame, notes = self._record, self.summary_frame(alpha), []
        frame = frame[[first != second for _, first, second in frame.index]]
        if len(frame) > _MOST_ROWS:
            sizes = frame["correlation"].abs().fillna(0).to_numpy()
            sizes = sizes.reshape(len(self.scales), -1)
            frame = frame.iloc[
                sizes.argmax(axis=1) + np.arange(0, sizes.size, sizes.shape[1])
            ]
            notes.append(
                f"Each row is the strongest of its level's {sizes.shape[1]} pairs, so "
                "its interval overstates the evidence. summary_frame() has them all."
            )
        if record.is_dominated:
            notes.append(
                "A drift or a steady cycle leaves too few independent coefficients for "
                "some intervals, or for the test. Difference the series or take the "
                "cycle out. MultivariateGMWM with DR() takes out a drift."
            )
        limits = zip(tables.interval_columns(alpha), ("lower", "upper"), strict=True)
        columns = [
            ("scale (s)" if self.fs else "scale", [f"{s:.8g}" for s in frame["scale"]]),
            ("covariance", [*map(tables.number, frame["covariance"])]),
            *(
                (header, [f"{value:.3f}" for value in frame[name]])
                for header, name in [("correlation", "correlation"), *limits]
            ),
        ]
        rows = [f"level {j}: {first}, {second}" for j, first, second in frame.index]
        return tables.Report(
            "Wavelet Covariance Results",
            record.channels.about.heading(),
            (
                report.sample_facts(record),
                test_facts("Independence", "indep.", record.test),
            ),
            tables.Body(rows, columns),
            notes,
        )

    def plot(
        self,
        fig: Figure | None = None,
        *,
        series: Sequence[Any] | None = None,
        alpha: float = 0.05,
    ) -> Figure:
        """Plot each series' wavelet variance, and below them each pair's correlation.

        Parameters
        ----------
        fig : matplotlib.figure.Figure, optional
        series : sequence, optional
            The names of those to show. By default, up to the first eight.
        alpha : float, default 0.05

        Returns
        -------
        matplotlib.figure.Figure
        """
        return report.plot(fig, self._record, series, check_alpha(alpha))

    def remove_data(self) -> None:
        """Drop the series, keeping the estimates, intervals, outliers and summary."""
        self._record, self.model = self._record.without_data(), without_data(self.model)
