"""The results of step one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.wrapper import populate_wrapper

from rgmwm._checks import check_alpha, check_choice
from rgmwm._typing import Array
from rgmwm.covariance.long_run import coefficient_weights
from rgmwm.display import scale_plots, series_plots, tables
from rgmwm.estimation.step_one import Source, StepOneRecord
from rgmwm.inference.chi_square import variance_limits
from rgmwm.models.base import (
    MomentResults,
    MomentResultsWrapper,
    SeriesModel,
    moved_to,
)
from rgmwm.models.curves import check_allan, estimate_curve
from rgmwm.models.report import step_one_facts
from rgmwm.series.transform import restored_outliers

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def level_names(count: int) -> list[str]:
    return [f"level_{j + 1}" for j in range(count)]


class WaveletVarianceResults(MomentResults):
    """Estimated wavelet variances, as ``fit`` returns them.

    For pandas data, what has one entry per level is a labelled Series or DataFrame.
    The covariance and the outliers are computed when they are first used.

    The ``wv`` of a reweighted fit holds the classical estimates of the cleaned series,
    and that fit's outliers. Its ``weights`` and ``tuning_constant`` are those of the
    robust step one, from which any further fit to it starts.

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

    _record: StepOneRecord

    def __init__(self, model: SeriesModel, record: StepOneRecord) -> None:
        variances = record.analysis.levels.variances + record.drift_share
        super().__init__(model, variances, record)
        self.cov_type, self.nobs = record.cov_type, record.nobs
        self.fs = record.about.fs

    def __repr__(self) -> str:
        return f"<{self._record.kind} wavelet variance of {self._record.about.name}>"

    @property
    def scales(self) -> Array:
        """The scale 2**j of each level: in seconds with ``fs``, else in samples."""
        return self._record.analysis.levels.bank.scales / (self.fs or 1.0)

    @property
    def tuning_constant(self) -> float:
        """The constant c of the score function; infinite for the classical one."""
        psi = self._record.options.psi
        return psi.c if psi.is_robust else np.inf

    @property
    def fallback_levels(self) -> list[int]:
        """The levels with no root, where a trimmed mean square is used instead."""
        return self._record.fallback_levels

    @property
    def block_length(self) -> int:
        """The number of observations in a batch or block of the covariance."""
        return self._record.long_run.block_length

    @property
    def draws(self) -> Any:
        """The block bootstrap's wavelet variances, one row per draw, or None."""
        if self.cov_type != "block-bootstrap":
            return None
        resampled = np.asarray(self._record.long_run.draws)
        draws = np.linalg.solve(self._record.analysis.levels.mixing, resampled.T).T
        errors = np.random.default_rng(0).standard_normal((len(draws), 1))
        draws += self._record.drift_share + errors * self._record.drift_error
        names = self.model.data.param_names
        return (
            pd.DataFrame(draws, columns=names)
            if self._record.about.is_pandas
            else draws
        )

    @property
    def weights(self) -> Any:
        """The weight of each coefficient, by observation (rows) and level (columns).

        A coefficient stands at the last observation that it covers, and NaN marks
        where there is none. The table is computed anew on each use, and not kept.
        """
        analysis = (self._record.origin or self._record).analysis
        weights = coefficient_weights(analysis.signal, analysis.levels)
        if not self._record.about.is_pandas:
            return weights
        names = level_names(weights.shape[1])
        return pd.DataFrame(weights, analysis.observations.labels, names, copy=False)

    def _covariance(self) -> Array:
        moments = self._record.analysis.levels
        own = moments.unmixed_covariance(self._record.long_run.relative_covariance)
        return own + np.outer(self._record.drift_error, self._record.drift_error)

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
        alpha = check_alpha(alpha)
        if check_choice(method, "method", ("chi-square", "percentile")) == "percentile":
            if (draws := self.draws) is None:
                raise ValueError(
                    "Percentile intervals need cov_type='block-bootstrap'."
                )
            limits = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
            return np.maximum(limits.T, 0)
        ratio = np.divide(self.params, self.bse, out=0 * self.bse, where=self.bse > 0)
        return variance_limits(self.params, np.maximum(2 * ratio**2, 1), alpha)

    def outliers(self) -> pd.DataFrame:
        """List the observations that stand far out from their surroundings.

        Returns
        -------
        DataFrame
            One row per observation, indexed by its label or position: its ``value``,
            the ``expected`` one, their gap in robust standard deviations
            (``score``), the ``level`` that matches the length of its run, the
            ``weight`` that the estimator gives a coefficient of that size there, and
            its ``kind``: ``"single"``, one of a ``"pair"`` that cancels, or in a
            ``"run"``. A reweighted fit's may also be a ``"step"``.

        Notes
        -----
        A clean Gaussian series has about a 5 % chance of any false alarm at all.
        """
        return restored_outliers(self._record.outliers, None, self._record.about.origin)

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
        columns["n_coefficients"] = self._record.analysis.levels.counts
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
        record = self._record
        facts = step_one_facts(record, len(record.analysis.flagged))
        facts.append(("Covariance", self.cov_type))
        half = (len(facts) + 1) // 2
        return tables.Report(
            "Wavelet Variance Results",
            record.about.heading(),
            (facts[:half], facts[half:]),
            tables.Body.of(cells),
            record.notes,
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
        check_allan(self._record)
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
        curves = [estimate_curve(self, alpha)]
        return scale_plots.plot_curves(
            ax, curves, self._record.about.name, bool(self.fs)
        )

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
        check_allan(self._record)
        curves, name = [estimate_curve(self, alpha)], self._record.about.name
        return scale_plots.plot_allan(ax, curves, name, bool(self.fs))

    def plot_outliers(self, ax: Axes | None = None) -> Axes:
        """Plot the series, with its `outliers` marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        analysis = self._record.analysis
        data, marked = analysis.observations, analysis.flagged.positions
        return series_plots.plot_marked(ax, data.labels, data.values, marked, data.name)

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: step one has no model to predict from."""
        raise NotImplementedError("Step one has no model: use GMWM(wv, process).fit().")

    def remove_data(self) -> None:
        """Drop the series, keeping the estimates, intervals, outliers and summary."""
        self._record = self._record.without_data()
        self.model = moved_to(self.model, Source.behind(self._record, None))


class WaveletVarianceResultsWrapper(MomentResultsWrapper):
    pass


populate_wrapper(WaveletVarianceResultsWrapper, WaveletVarianceResults)
