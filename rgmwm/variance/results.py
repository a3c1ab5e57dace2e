"""The results of step one."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.wrapper import populate_wrapper

from rgmwm._checks import check_alpha, check_choice
from rgmwm._parallel import single_blas_thread
from rgmwm._statsmodels import MomentResults, MomentResultsWrapper, SeriesModel
from rgmwm._storage import State
from rgmwm._typing import Array
from rgmwm.display import scale_plots, series_plots, tables
from rgmwm.series.state import index_state
from rgmwm.variance.analysis import Analysis
from rgmwm.variance.description import Description, estimator_facts, fallback_notes
from rgmwm.variance.law import MomentLaw
from rgmwm.variance.long_run import LongRun, long_run_covariance
from rgmwm.variance.outliers import outlier_table
from rgmwm.variance.reference import reference_process
from rgmwm.variance.scores import coefficient_weights
from rgmwm.variance.state import analysis_state, pick

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class WaveletVarianceResults(MomentResults):
    """Estimated wavelet variances, as ``fit`` returns them.

    For pandas data, what has one entry per level is a labelled Series or DataFrame.
    The covariance and the outliers are computed when they are first used.

    Attributes
    ----------
    params : ndarray or Series
        The wavelet variance at each level, from level 1 on.
    cov_type : str
    nobs : int
        The number of observations, missing ones aside.
    fs : float or None
        The sampling rate in Hz.
    """

    def __init__(
        self, model: SeriesModel, analysis: Analysis, about: Description, cov_type: str
    ) -> None:
        super().__init__(model, analysis.levels.variances)
        self._analysis, self._about, self.cov_type = analysis, about, cov_type
        self.nobs, self.fs = analysis.known.nobs - about.n_missing, about.fs

    def __repr__(self) -> str:
        kind = "Robust" if self._analysis.options.psi.is_robust else "Classical"
        return f"<{kind} wavelet variance of {self._about.name}>"

    @property
    def scales(self) -> Array:
        """The scale 2**j of each level: in seconds with ``fs``, else in samples."""
        return self._analysis.levels.bank.scales / (self.fs or 1.0)

    @property
    def tuning_constant(self) -> float:
        """The constant c of the score function; infinite for the classical one."""
        psi = self._analysis.options.psi
        return psi.c if psi.is_robust else np.inf

    @property
    def fallback_levels(self) -> list[int]:
        """The levels with no root, where a trimmed mean square is used instead."""
        return (np.flatnonzero(self._analysis.levels.fallback) + 1).tolist()

    @property
    def block_length(self) -> int:
        """The number of observations in a batch or block of the covariance."""
        return self._long_run.block_length

    @property
    def draws(self) -> Any:
        """The block bootstrap's wavelet variances, one row per draw, or None."""
        if self.cov_type != "block-bootstrap":
            return None
        draws = np.linalg.solve(self._analysis.levels.mixing, self._long_run.draws.T).T
        names = self.model.data.param_names
        return pd.DataFrame(draws, columns=names) if self._about.is_pandas else draws

    @property
    def weights(self) -> Any:
        """The weight of each coefficient, by observation (rows) and level (columns).

        A coefficient stands at the last observation that it covers, and NaN marks
        where there is none. The table is computed anew on each use, and not kept.
        """
        analysis = self._analysis
        weights = coefficient_weights(analysis.signal, analysis.levels)
        if not self._about.is_pandas:
            return weights
        labels = analysis.observations.labels
        return pd.DataFrame(weights, labels, self.model.data.param_names, copy=False)

    @single_blas_thread()
    def _estimate_covariance(self, n_boot: int, rng: np.random.Generator) -> LongRun:
        moments = self._analysis.levels
        reference = MomentLaw(reference_process(moments), moments).relative_covariance
        signal = self._analysis.signal
        return long_run_covariance(
            signal, moments, reference, self.cov_type, n_boot, rng
        )

    @cached_property
    def _long_run(self) -> Any:
        # Only the bootstrap draws random numbers, and `fit` runs that at once.
        return self._estimate_covariance(0, np.random.default_rng(0))

    def _covariance(self) -> Array:
        moments = self._analysis.levels
        scaled = np.linalg.solve(moments.mixing, np.diag(moments.values))
        return scaled @ self._long_run.relative_covariance @ scaled.T

    def conf_int(self, alpha: float = 0.05, method: str = "chi-square") -> Any:
        r"""Return confidence intervals, which stay positive.

        Parameters
        ----------
        alpha : float, default 0.05
        method : {"chi-square", "percentile"}
            The percentile interval needs ``cov_type="block-bootstrap"``.

        Returns
        -------
        ndarray or DataFrame
            The lower and upper limit of each level.

        Notes
        -----
        :math:`\eta\hat\nu/\nu` is taken as :math:`\chi^2_\eta`, with
        :math:`\eta = 2\hat\nu^2/\operatorname{Var}\hat\nu`, and at least 1.
        """
        tails = np.array([1, -1]) * check_alpha(alpha) / 2 + [0, 1]
        if check_choice(method, "method", ("chi-square", "percentile")) == "percentile":
            if self.draws is None:
                raise ValueError(
                    "Percentile intervals need cov_type='block-bootstrap'."
                )
            return np.maximum(np.quantile(self.draws, tails, axis=0).T, 0)
        ratio = np.divide(self.params, self.bse, out=0 * self.bse, where=self.bse > 0)
        dof = np.maximum(2 * ratio**2, 1)[:, None]
        return self.params[:, None] * dof / special.chdtri(dof, tails)

    @cached_property
    def _outliers(self) -> pd.DataFrame:
        return outlier_table(self._analysis)

    def outliers(self) -> pd.DataFrame:
        """List the observations that stand far out from their surroundings.

        Returns
        -------
        DataFrame
            One row per observation, indexed by its label or position: its ``value``,
            the ``expected`` one, their gap in robust standard deviations
            (``score``), the ``level`` that matches the length of its run, and the
            ``weight`` that the estimator gives a coefficient of that size there.

        Notes
        -----
        A clean Gaussian series has about a 5 % chance of any false alarm at all.
        """
        return self._outliers.copy()

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the estimates as a table.

        Parameters
        ----------
        alpha : float, default 0.05

        Returns
        -------
        DataFrame
            By level: ``scale``, ``variance``, ``std_err``, ``lower``, ``upper`` and
            ``n_coefficients``.
        """
        lower, upper = self.conf_int(alpha).T
        columns = {"scale": self.scales, "variance": self.params, "std_err": self.bse}
        columns |= {"lower": lower, "upper": upper}
        columns["n_coefficients"] = self._analysis.levels.counts
        return pd.DataFrame(columns, pd.RangeIndex(1, len(lower) + 1, name="level"))

    def summary(self, alpha: float = 0.05) -> tables.Report:
        """Summarise the estimates.

        Parameters
        ----------
        alpha : float, default 0.05

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Prints as text, and has ``as_html`` and ``as_latex``.
        """
        frame = self.summary_frame(alpha)
        cells = frame.iloc[:, 1:5].map(tables.number).rename("level {}".format)
        cells.columns = ["variance", "std err", *tables.interval_columns(alpha)]
        cells.insert(
            0, "scale (s)" if self.fs else "scale", [f"{s:.8g}" for s in self.scales]
        )
        facts = [
            *estimator_facts(self._analysis, self._about, len(self._analysis.flagged))
        ]
        facts.append(("Covariance", self.cov_type))
        half = (len(facts) + 1) // 2
        return tables.Report(
            "Wavelet Variance Results",
            self._about.heading(),
            (facts[:half], facts[half:]),
            cells,
            fallback_notes(self._analysis),
        )

    def allan_variance(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the overlapping Allan variance, which is twice Haar's.

        Parameters
        ----------
        alpha : float, default 0.05

        Returns
        -------
        DataFrame
            ``variance``, ``lower`` and ``upper``, indexed by the averaging time
            ``tau``. That is half the scale: in seconds with ``fs``, else in samples.
        """
        if not self._analysis.levels.bank.is_haar:
            raise ValueError("The Allan variance needs wavelet='haar'. Fit with that.")
        frame = 2 * self.summary_frame(alpha)[["variance", "lower", "upper"]]
        return frame.set_axis(pd.Index(self.scales / 2, name="tau"))

    def allan_deviation(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the root of `allan_variance`, in the data's units.

        Parameters
        ----------
        alpha : float, default 0.05

        Returns
        -------
        DataFrame
            ``deviation``, ``lower`` and ``upper``, indexed by ``tau``.
        """
        return (self.allan_variance(alpha) ** 0.5).rename(
            columns={"variance": "deviation"}
        )

    def _curve(self, alpha: float, name: str | None = None) -> scale_plots.Curve:
        kind = "Robust" if self._analysis.options.psi.is_robust else "Classical"
        name = name or f"{kind} estimate, {100 * (1 - alpha):g} % band"
        return scale_plots.Curve(name, self.scales, self.params, self.conf_int(alpha))

    def plot(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Axes:
        """Plot the wavelet variance and its confidence band, on log-log axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        alpha : float, default 0.05

        Returns
        -------
        matplotlib.axes.Axes
        """
        curves = [self._curve(check_alpha(alpha))]
        return scale_plots.plot_curves(ax, curves, self._about.name, bool(self.fs))

    def plot_allan(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Axes:
        """Plot the Allan deviation against the averaging time, on log-log axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        alpha : float, default 0.05

        Returns
        -------
        matplotlib.axes.Axes
        """
        table = self.allan_deviation(alpha)
        taus, values = table.index.to_numpy(), table.to_numpy()
        label = self._curve(alpha).label
        curve = scale_plots.Curve(label, taus, values[:, 0], values[:, 1:])
        labels = "Averaging time", "Allan deviation"
        name, in_seconds = self._about.name, bool(self.fs)
        return scale_plots.plot_curves(ax, [curve], name, in_seconds, labels=labels)

    def plot_outliers(self, ax: Axes | None = None) -> Axes:
        """Plot the series, with its `outliers` marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        data, marked = self._analysis.observations, self._analysis.flagged.positions
        return series_plots.plot_marked(ax, data.labels, data.values, marked, data.name)

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: step one has no model to predict from."""
        raise NotImplementedError("Step one has no model: use GMWM(wv, process).fit().")

    def remove_data(self) -> None:
        """Drop the series, keeping the estimates, intervals, outliers and summary."""
        self._long_run, self._outliers  # noqa: B018  (both need the data)
        self._analysis = self._analysis.without_data()
        self.model = self.model._without_data()

    def _without_data(self) -> WaveletVarianceResultsWrapper:
        """Return a copy with no data, since several fits may share these results."""
        self._long_run, self._outliers  # noqa: B018  (computed once, for all of them)
        clone = object.__new__(type(self))
        clone.__dict__.update(self.__dict__)
        clone.remove_data()
        return WaveletVarianceResultsWrapper(clone)

    def _state(self) -> State:
        outliers = self._outliers
        return analysis_state(self._analysis, self._about) | {
            "kind": "wavelet_variance",
            "cov_type": self.cov_type,
            "long_run": pick(
                self._long_run, ("relative_covariance", "block_length", "draws")
            ),
            "outlier_index": index_state(outliers.index),
            "outliers": {name: column.to_numpy() for name, column in outliers.items()},
        }


class WaveletVarianceResultsWrapper(MomentResultsWrapper):
    pass


populate_wrapper(WaveletVarianceResultsWrapper, WaveletVarianceResults)
