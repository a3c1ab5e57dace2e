"""The results of step two for simultaneous series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.base.wrapper import populate_wrapper

from rgmwm._checks import check_alpha, check_integer, check_rng
from rgmwm._typing import Array, Seed
from rgmwm.display import tables
from rgmwm.models.base import JointModel, MomentResultsWrapper, without_data
from rgmwm.models.estimates import FitResults
from rgmwm.models.report import test_facts
from rgmwm.multivariate import report
from rgmwm.multivariate.correlation import as_correlations, square_root
from rgmwm.multivariate.covariance import covariance_results
from rgmwm.multivariate.part import Part
from rgmwm.multivariate.pipeline import MatrixRecord
from rgmwm.processes.base import without_params

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MultivariateGMWMResults(FitResults):
    """A process fitted to simultaneous series, as `MultivariateGMWM.fit` returns it.

    Attributes
    ----------
    params : ndarray or Series
        For each component its shape, as in ``ar1.phi``, each series' variance, as in
        ``ar1.sigma2.x``, and each pair's correlation, as in ``ar1.corr.x.y``. That is
        NaN if one of the two variances is zero.
    covariances, correlations : dict
        Each random component's matrix over the series, by its name, such as ``"rw"``.
    wv : WaveletCovarianceResults
        What was matched: the classical estimates, without outliers and drifts.
    converged : bool
    nobs : int
        The number of rows.
    fs : float or None
    """

    _record: MatrixRecord

    def __init__(self, model: JointModel, record: MatrixRecord) -> None:
        fit, channels = record.fit, record.wv.channels
        super().__init__(model, fit.all_params, record)
        pairs = zip(fit.spec.labels, fit.parts, strict=True)
        own = {name: p.covariance for name, p in pairs if isinstance(p, Part)}
        self.covariances = {k: channels.labelled(v.copy()) for k, v in own.items()}
        self.correlations = {
            k: channels.labelled(as_correlations(v)) for k, v in own.items()
        }
        self.wv, self.converged = covariance_results(record.wv), fit.converged
        self.nobs, self.fs = channels.nobs, channels.about.fs

    def __repr__(self) -> str:
        fit = self._record.fit
        return f"<GMWM fit to {len(fit.series)} series: {without_params(fit.given)}>"

    @property
    def implied_wv(self) -> Array:
        """The fitted process's wavelet covariance, by level, series and series."""
        return self._record.fit.implied(len(self._record.wv.matrices))

    def outliers(self) -> pd.DataFrame:
        """List the observations that the process does not explain in their series.

        Returns
        -------
        DataFrame
            As in `GMWMResults.outliers`, with the series as a first index level.
        """
        return self.wv.outliers()

    def simulate(self, nobs: int | None = None, rng: Seed = None) -> Any:
        """Draw series from the fitted process, which has no mean.

        Parameters
        ----------
        nobs : int, optional
            By default the sample's length.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        ndarray or DataFrame
            With a column for each series.
        """
        fit, generator = self._record.fit, check_rng(rng)
        nobs = check_integer(self.nobs if nobs is None else nobs, "nobs", 1)
        values = np.zeros((nobs, len(fit.series)))
        for term, part in zip(fit.spec.terms, fit.parts, strict=True):
            if not isinstance(part, Part):
                line = term.kernel.draw(term.values, nobs, generator)
                values += np.outer(line, [drift.estimate for drift in part])
                continue
            for mix in square_root(np.nan_to_num(as_correlations(part.covariance))).T:
                draw = term.kernel.draw(term.values, nobs, generator)
                values += np.outer(draw, mix * np.sqrt(part.covariance.diagonal()))
        is_pandas = self._record.wv.channels.about.is_pandas
        return pd.DataFrame(values, columns=list(fit.series)) if is_pandas else values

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
        wv, fit = self._record.wv, self._record.fit
        tests = [
            *test_facts("J-test", "J", fit.test),
            *test_facts("Independence", "indep.", wv.test),
        ]
        return tables.Report(
            f"{'Robust ' * wv.is_cleaned}Multivariate GMWM Results",
            [
                ("Process", repr(without_params(fit.given))),
                *wv.channels.about.heading(),
            ],
            (report.sample_facts(wv), tests),
            self._body(alpha),
            report.notes(self._record),
        )

    def plot(
        self,
        fig: Figure | None = None,
        *,
        series: Sequence[Any] | None = None,
        alpha: float = 0.05,
    ) -> Figure:
        """Plot the estimated and the implied wavelet variances and correlations.

        Parameters
        ----------
        fig, series, alpha : optional
            As in `WaveletCovarianceResults.plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        fitted = repr(without_params(self._record.fit.given)), self.implied_wv
        return report.plot(fig, self._record.wv, series, check_alpha(alpha), fitted)

    def remove_data(self) -> None:
        """Drop the series, keeping the estimates, intervals, tests and summary."""
        self._record = replace(self._record, wv=self._record.wv.without_data())
        self.wv = covariance_results(self._record.wv)
        self.model = without_data(self.model)


class MultivariateGMWMResultsWrapper(MomentResultsWrapper):
    pass


populate_wrapper(MultivariateGMWMResultsWrapper, MultivariateGMWMResults)


def labelled(model: JointModel, record: MatrixRecord) -> Any:
    """Return the labelled results of a record."""
    return MultivariateGMWMResultsWrapper(MultivariateGMWMResults(model, record))
