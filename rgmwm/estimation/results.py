"""The results of step two."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.wrapper import populate_wrapper

from rgmwm._checks import check_alpha, check_choice, check_n_boot, check_rng
from rgmwm._parallel import check_execution
from rgmwm._statsmodels import MomentResults, MomentResultsWrapper, SeriesModel
from rgmwm._storage import State
from rgmwm._typing import Array, Seed
from rgmwm.display import scale_plots, series_plots, tables
from rgmwm.estimation import report
from rgmwm.estimation.bootstrap import Draws, parametric_draws
from rgmwm.estimation.fit import Fit
from rgmwm.estimation.forecasting import Forecasting
from rgmwm.estimation.j_test import JTest
from rgmwm.estimation.sensor import sensor_table
from rgmwm.estimation.state import fit_state
from rgmwm.estimation.state_space import Filter
from rgmwm.processes.base import combine
from rgmwm.series.observations import Observations
from rgmwm.series.state import observations_state
from rgmwm.variance.description import estimator_facts, fallback_notes
from rgmwm.variance.outliers import without_echoes
from rgmwm.variance.state import pick
from rgmwm.wavelets.signal import Signal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DEFAULT_N_BOOT = 199


class GMWMResults(Forecasting, MomentResults):
    """A fitted process, as `GMWM.fit` returns it.

    For pandas data, what has one entry per parameter, level or observation is a
    labelled Series or DataFrame. ``bse``, ``tvalues``, ``pvalues`` and ``t_test``
    are statsmodels' own, and are NaN for a fixed or unidentified parameter.

    Attributes
    ----------
    params : ndarray or Series
    process : Process
        The process with the estimates filled in.
    wv : WaveletVarianceResults
        Step one's results.
    converged : bool
    objective : float
        The weighted distance between the estimated and the implied moments.
    weighting, cov_type : str
    nobs : int
    fs : float or None
    """

    def __init__(
        self,
        model: SeriesModel,
        wv: Any,
        fit: Fit,
        weighting: str,
        cov_type: str,
        draws: Draws | None = None,
    ) -> None:
        super().__init__(model, fit.params.copy())
        self._fit, self._draws = fit, draws
        self.wv, self.weighting, self.cov_type = wv, weighting, cov_type
        self.process, self.converged = fit.process, fit.converged
        self.objective, self.nobs, self.fs = fit.objective, wv.nobs, wv.fs

    def __repr__(self) -> str:
        return f"<GMWM fit to {self.wv._about.name}: {self.process}>"

    def _covariance(self) -> Array:
        covariance = self._fit.covariance
        if self._draws is None:
            return covariance
        sampled = np.atleast_2d(np.cov(self._draws.params.T))
        return np.where(np.isnan(covariance), np.nan, sampled)

    @property
    def draws(self) -> Any:
        """A bootstrap's parameters, one row per draw; None without a bootstrap."""
        if self._draws is None:
            return None
        frame = pd.DataFrame(self._draws.params, columns=self.process.param_names)
        return frame if self.wv._about.is_pandas else frame.to_numpy(copy=True)

    @property
    def implied_wv(self) -> Any:
        """The wavelet variance of the fitted process, at step one's levels."""
        values = self.process._variances(self.wv._analysis.levels.bank).sum(axis=0)
        return self.wv.model.data.wrap_output(values, "columns")

    def conf_int(self, alpha: float = 0.05, method: str = "profile") -> Any:
        """Return confidence intervals, within the parameter space.

        Parameters
        ----------
        alpha : float, default 0.05
        method : {"profile", "wald", "percentile"}
            A profile interval inverts the objective. It equals Wald's where that is
            sound, and stays honest where it is not. A percentile interval needs a
            bootstrap ``cov_type``.

        Returns
        -------
        ndarray or DataFrame
            The lower and upper limit of each parameter.
        """
        tails = np.array([1, -1]) * check_alpha(alpha) / 2 + [0, 1]
        check_choice(method, "method", ("profile", "wald", "percentile"))
        if method == "profile":
            return self._fit.limits(alpha)
        if method == "wald":
            domain = np.array(
                [(p.lower, p.upper) for p in self._fit.criterion.space.parameters]
            )
            limits = self.params[:, None] + self.bse[:, None] * special.ndtri(tails)
            return np.clip(limits, domain[:, :1], domain[:, 1:])
        if self._draws is None:
            raise ValueError(
                "Percentile intervals need cov_type='bootstrap' or 'block-bootstrap'."
            )
        return np.quantile(self._draws.params, tails, axis=0).T

    def j_test(
        self,
        method: str = "asymptotic",
        *,
        n_boot: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> JTest:
        """Test that the process explains the moments.

        The statistic is always that of the efficient weighting, so a fit with any
        other is refitted for the test.

        Parameters
        ----------
        method : {"asymptotic", "bootstrap"}
            Where the p-value comes from: chi-square, or the parametric bootstrap.
        n_boot, rng, n_jobs, progress : optional
            For the bootstrap, as in `GMWM.fit`. Without ``n_boot`` and ``rng``, a
            fit with ``cov_type="bootstrap"`` reuses its draws.

        Returns
        -------
        JTest
            With ``statistic``, ``pvalue`` and ``df``.
        """
        check_choice(method, "method", ("asymptotic", "bootstrap"))
        check_execution(n_jobs, progress)
        count = DEFAULT_N_BOOT if n_boot is None else check_n_boot(n_boot)
        fit, draws = self._fit, self._draws
        if method == "asymptotic" or fit.test.df == 0:
            return fit.test
        if draws is None or draws.j_pvalues is None or (n_boot, rng) != (None, None):
            draws = parametric_draws(
                fit.criterion,
                fit.params,
                self.wv._analysis,
                "optimal",
                count,
                check_rng(rng, default=0),
                n_jobs,
                progress,
            )
        # P-values compare where statistics do not, since df varies at a boundary.
        simulated = np.asarray(draws.j_pvalues)
        extreme = np.count_nonzero(simulated <= fit.test.pvalue)
        return replace(fit.test, pvalue=float((1 + extreme) / (1 + len(simulated))))

    @cached_property
    def _culprits(self) -> Array:
        """Which of step one's outliers are not just echoes of differencing."""
        return without_echoes(
            self.wv._analysis.flagged.positions, self.process._differencing
        )

    def outliers(self) -> pd.DataFrame:
        """List the observations that stand far out from their surroundings.

        Returns
        -------
        DataFrame
            As in `WaveletVarianceResults.outliers`. If the series was differenced,
            the values are those of the differences.
        """
        return self.wv.outliers()[self._culprits]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the estimates as a table.

        Parameters
        ----------
        alpha : float, default 0.05

        Returns
        -------
        DataFrame
            By parameter: ``estimate``, ``std_err``, ``z``, ``pvalue``, ``lower``,
            ``upper`` and ``status``, which is empty or one of ``"weak"``,
            ``"boundary"``, ``"unidentified"`` and ``"fixed"``.
        """
        lower, upper = self.conf_int(alpha).T
        columns = {"estimate": self.params, "std_err": self.bse, "z": self.tvalues}
        columns |= {"pvalue": self.pvalues, "lower": lower, "upper": upper}
        return pd.DataFrame(
            columns | {"status": self._fit.status}, self.process.param_names
        )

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
        analysis, about = self.wv._analysis, self.wv._about
        robust = "Robust " if analysis.options.psi.is_robust else ""
        return tables.Report(
            f"{robust}GMWM Results",
            [("Process", repr(self.process._without_params())), *about.heading()],
            (
                estimator_facts(analysis, about, int(self._culprits.sum())),
                report.fit_facts(self._fit, self.weighting, self.cov_type),
            ),
            report.parameter_cells(self.summary_frame(alpha), alpha),
            report.notes(self._fit, analysis.options) + fallback_notes(analysis),
        )

    def sensor_params(self, alpha: float = 0.05) -> pd.DataFrame:
        """Express the fit in continuous-time units, which do not depend on ``fs``.

        Parameters
        ----------
        alpha : float, default 0.05

        Returns
        -------
        DataFrame
            ``estimate``, ``lower``, ``upper`` and ``unit``, in which ``u`` is the
            data's unit. The manual's page on sensors gives each formula. A limit is
            NaN where a weak parameter leaves it unknown.
        """
        if self.fs is None:
            raise ValueError("Continuous-time units need the sampling rate: pass fs=.")
        return sensor_table(self._fit, self._covariance(), self.fs, check_alpha(alpha))

    def simulate(self, nobs: int | None = None, rng: Seed = None) -> Any:
        """Draw a series from the fitted process, which has no mean.

        Parameters
        ----------
        nobs : int, optional
            By default the sample's length, and then with its index.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        ndarray or Series
        """
        data = self.model._observations
        length = self.wv._analysis.known.nobs + sum(self.process._differencing)
        values = self.process.simulate(length if nobs is None else nobs, rng)
        index = data.index if data is not None and nobs is None else None
        about = self.wv._about
        return pd.Series(values, index, name=about.name) if about.is_pandas else values

    def _curve(self, name: str = "Fitted process") -> scale_plots.Curve:
        return scale_plots.Curve(name, self.wv.scales, np.asarray(self.implied_wv))

    def plot(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Axes:
        """Plot the estimated and the implied wavelet variance, and each component's.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        alpha : float, default 0.05

        Returns
        -------
        matplotlib.axes.Axes
        """
        shares = self.process._variances(self.wv._analysis.levels.bank)
        parts = dict(zip(self.process._labels, shares, strict=True))
        parts = {
            name: row for name, row in parts.items() if row.any() and len(shares) > 1
        }
        curves = [self.wv._curve(check_alpha(alpha)), self._curve()]
        title = f"{self.wv._about.name}: {self.process._without_params()}"
        return scale_plots.plot_curves(ax, curves, title, bool(self.fs), parts)

    def plot_outliers(self, ax: Axes | None = None) -> Axes:
        """Plot the series, with its `outliers` marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        data, marked = self._data, self._outlier_positions
        return series_plots.plot_marked(ax, data.labels, data.values, marked, data.name)

    @property
    def _outlier_positions(self) -> Array:
        positions = self.wv._analysis.flagged.positions[self._culprits]
        return positions + sum(self.process._differencing)

    @property
    def _data(self) -> Observations:
        return self.model._checked

    @cached_property
    def _filter(self) -> Filter:
        data, robust = self._data, self.wv._analysis.options.psi.is_robust
        signal = Signal(data.values, data.n_missing > 0)
        if robust or self.wv._analysis.options.screen:
            signal = replace(signal, set_aside=self._outlier_positions)
        space = self._fit.criterion.space
        tuned = [
            component._tuned_to(signal) if space.free_shapes[block].all() else component
            for component, block in zip(
                self.process.components, space.blocks, strict=True
            )
        ]
        return Filter(combine(tuned), signal, robust)

    def remove_data(self) -> None:
        """Drop the series, keeping the estimates, intervals, tests and summary."""
        self.wv = self.wv._without_data()
        self.model = self.model._without_data()
        self.__dict__.pop("_filter", None)

    def _state(self) -> State:
        data, draws = self.model._observations, self._draws
        own_data = data is not None and data is not self.wv._analysis.data
        return {
            "kind": "gmwm",
            "wv": self.wv._state(),
            "data": observations_state(data) if data is not None and own_data else None,
            "fit": fit_state(self._fit),
            "weighting": self.weighting,
            "cov_type": self.cov_type,
            "draws": draws and pick(draws, ("params", "moments", "j_pvalues")),
        }


class GMWMResultsWrapper(MomentResultsWrapper):
    pass


populate_wrapper(GMWMResultsWrapper, GMWMResults)
