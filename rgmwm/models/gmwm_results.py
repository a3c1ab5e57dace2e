"""The results of step two."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.base.wrapper import populate_wrapper

from rgmwm._checks import check_alpha, check_choice, check_flag
from rgmwm._errors import NoLikelihoodError
from rgmwm._typing import Array, Seed
from rgmwm._warnings import DataWarning, warn
from rgmwm.clocks.clock import rate_advice
from rgmwm.display import scale_plots, series_plots, tables
from rgmwm.estimation.bootstrap import parametric_draws
from rgmwm.estimation.continuation import Continuation
from rgmwm.estimation.record import FitRecord
from rgmwm.estimation.request import DEFAULT_N_BOOT, Request
from rgmwm.inference.j_test import JTest
from rgmwm.models import interventions, report
from rgmwm.models.base import (
    MomentResultsWrapper,
    SeriesModel,
    lags_of,
    moved_to,
)
from rgmwm.models.curves import check_allan, draw_fit, estimate_curve, fit_curve
from rgmwm.models.diagnostics import Diagnostics
from rgmwm.models.estimates import FitResults
from rgmwm.models.misfit import is_noiseless
from rgmwm.models.refinement import refine
from rgmwm.models.sensor_table import sensor_table
from rgmwm.models.wavelet_variance import step_one_results
from rgmwm.outliers.screening import GROSS
from rgmwm.processes.base import without_params
from rgmwm.regression.formulas import by_terms
from rgmwm.regression.mean import Mean
from rgmwm.series.transform import restored_outliers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# What users of statsmodels' state space results look for, and only those have.
_OF_THE_LIKELIHOOD = {"extend", "apply", "impulse_responses", "states"}
_OF_THE_LIKELIHOOD |= {"llf_obs", "aicc", "hqic", "info_criteria"}


def _check_still_noiseless(series: Continuation) -> None:
    record = series.whole()
    if np.nanmax(np.abs(record.predictor.scores()), initial=0) > GROSS:
        warn(
            "The fitted values had no noise, and the new ones have, so the forecasts "
            "and their intervals are wrong. Call auto on the longer series.",
            DataWarning,
        )


class GMWMResults(Diagnostics, FitResults):
    """A fitted process, as `GMWM.fit` returns it.

    For pandas data, what has one entry per parameter, level or observation is a
    labelled Series or DataFrame. ``bse``, ``tvalues``, ``pvalues`` and ``t_test``
    are statsmodels' own, and are NaN for a fixed or unidentified parameter.

    Attributes
    ----------
    params : ndarray or Series
        Any regression coefficients, and then the process's parameters.
    process : Process
        The process with the estimates filled in.
    wv : WaveletVarianceResults
        The wavelet variance that was matched: if reweighted, the cleaned series', and
        with regressors, the residuals'.
    converged : bool
    objective : float
        The weighted distance between the estimated and the implied moments.
    weighting, cov_type : str
    nobs : int
    fs : float or None
    """

    _record: FitRecord
    _raw: Any = None
    # After `append`, a model and its sequel stand for all else until that is read.
    _pending: tuple[SeriesModel, Continuation] | None = None

    def __init__(self, model: SeriesModel, record: FitRecord) -> None:
        fit, step_one = record.fit, record.step_one
        super().__init__(model, fit.all_params, record)
        self.wv = step_one_results(step_one)
        self.weighting, self.cov_type = record.weighting, record.cov_type
        self.process, self.converged = fit.process, fit.converged
        self.objective = fit.inference.objective
        self.nobs, self.fs = record.sample.nobs, step_one.about.fs

    def __repr__(self) -> str:
        return f"<GMWM fit to {self._record.source.name}: {self.process}>"

    def __getattr__(self, name: str) -> Any:
        if pending := vars(self).get("_pending"):
            record = pending[1].whole()
            whole = GMWMResults(moved_to(pending[0], record.source), record)
            self.__dict__.update(vars(whole) | vars(self), _pending=None)
            return getattr(self, name)
        if name in _OF_THE_LIKELIHOOD:
            raise NoLikelihoodError(
                f"A method of moments has no {name}. Use refine().{name}: refine() "
                "maximises the likelihood from this fit."
            )
        # This raises the usual error, or again that of a property.
        return object.__getattribute__(self, name)

    def _covariance(self) -> Array:
        covariance, draws = self._record.fit.all_covariance, self._record.draws
        if draws is None:
            return covariance
        sampled = np.atleast_2d(np.cov(draws.params.T))
        return np.where(np.isnan(covariance), np.nan, sampled)

    def _component_variances(self) -> Array:
        return self._record.fit.matched_spec.variances(
            self._record.step_one.analysis.levels.bank
        )

    @property
    def raw(self) -> Any:
        """The robust fit that found the outliers; if none was reweighted, this fit.

        It is what ``reweight=False`` gives with the default ``cov_type``. After
        `append`, it is this fit.
        """
        record = self._record.raw
        if record is None:
            return GMWMResultsWrapper(self)
        if self._raw is None:
            model = moved_to(self.model, record.source)
            self._raw = GMWMResultsWrapper(GMWMResults(model, record))
        return self._raw

    @property
    def candidates(self) -> pd.DataFrame | None:
        """The models that `auto` compared, the chosen one first; else None.

        ``objective`` is each one's misfit, on the same observations or moments as all
        the others', and ``criterion`` adds the ``penalty`` for its freedom. Lower is
        better. A sum of latent processes must also pass its J-test, if any does.
        """
        choice = self._record.choice
        return None if choice is None else choice.table.copy()

    @property
    def default_model_infos(self) -> dict[str, Callable[[Any], str]]:
        """The rows that statsmodels' ``summary_col`` adds below the estimates."""
        return {
            "No. observations": lambda own: f"{own.nobs:,}",
            "J-test": lambda own: tables.number(own.j_test().statistic),
            "Prob (J)": lambda own: report.probability(own.j_test().pvalue),
            "No. events": lambda own: f"{len(own.interventions()):,}",
        }

    @property
    def draws(self) -> Any:
        """A bootstrap's parameters, one row per draw; None without a bootstrap."""
        draws = self._record.draws
        if draws is None:
            return None
        frame = pd.DataFrame(draws.params, columns=self._record.fit.all_names)
        return frame if self._record.source.is_pandas else frame.to_numpy(copy=True)

    @property
    def implied_wv(self) -> Any:
        """The wavelet variance of the fitted process, at step one's levels."""
        values = self._component_variances().sum(axis=0)
        return self.wv.model.data.wrap_output(values, "columns")

    def conf_int(self, alpha: float = 0.05, method: str = "profile") -> Any:
        """Return confidence intervals, within the parameter space.

        Parameters
        ----------
        alpha : float, default 0.05
        method : {"profile", "wald", "percentile"}
            A profile interval inverts the objective, and equals Wald's where the
            objective is quadratic. That of a drift or a regression coefficient is
            Student's. A percentile interval needs a bootstrap ``cov_type``.

        Returns
        -------
        ndarray or DataFrame
            The lower and upper limit of each parameter.
        """
        alpha = check_alpha(alpha)
        check_choice(method, "method", ("profile", "wald", "percentile"))
        if method != "percentile":
            return super().conf_int(alpha, method)
        if (draws := self._record.draws) is None:
            raise ValueError(
                "Percentile intervals need cov_type='bootstrap' or 'block-bootstrap'."
            )
        return np.quantile(draws.params, [alpha / 2, 1 - alpha / 2], axis=0).T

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
        count = DEFAULT_N_BOOT if n_boot is None else n_boot
        fit, draws = self._record.fit, self._record.draws
        held = fit.coefficients.fixed if fit.coefficients else {}
        request = Request(fit.given, None, fit.fixed, fixed_coefficients=held)
        request = request.resampling(count, rng, n_jobs, progress)
        if method == "asymptotic" or fit.test.df == 0:
            return fit.test
        if draws is None or draws.j_pvalues is None or (n_boot, rng) != (None, None):
            bank, source = fit.conditions.moments.bank, self._record.source
            draws = parametric_draws(request, source, fit.all_params, bank)
        # P-values compare where statistics do not, since df varies at a boundary.
        simulated = np.asarray(draws.j_pvalues)
        extreme = np.count_nonzero(simulated <= fit.test.pvalue)
        return replace(fit.test, pvalue=float((1 + extreme) / (1 + len(simulated))))

    def outliers(self) -> pd.DataFrame:
        """List the observations that the process does not explain.

        Returns
        -------
        DataFrame
            As in `WaveletVarianceResults.outliers`. A further ``kind``, ``"step"``,
            marks the first value after a level shift, whose size is ``value`` less
            ``expected``. Of any other `interventions` that fade, the first value is a
            ``"single"``. A fit that is not reweighted lists what step one found
            with no model: if the series was differenced, among the differences.
        """
        record = self._record
        origin = record.step_one.about.origin
        return restored_outliers(record.outliers, record.source.transform, origin)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> Any:
        """Test each term of a formula, and each other parameter, against zero.

        A fixed or unidentified parameter is left out.

        Parameters
        ----------
        skip_single, extra_constraints, combine_terms, scalar : optional
            As in statsmodels' ``LikelihoodModelResults.wald_test_terms``.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
        """
        design, names = self._record.source.design, self.model.data.param_names
        is_formula = design is not None and design.is_formula
        options = skip_single, extra_constraints, combine_terms, scalar
        return by_terms(super().wald_test_terms, names, self.bse, is_formula, *options)

    def interventions(self) -> pd.DataFrame:
        """List the events that were found, and are allowed for in the estimates.

        Returns
        -------
        DataFrame
            A row for each event, by its date: ``type``, ``size`` and ``std_err``.

            ``"AO"``
                An additive outlier: one value is displaced by ``size``, or a run by
                that on average. Two that cancel have the size of the first.
            ``"TC"``
                A temporary change: a jump that fades by 30 % a step, or by 15 or 50 %
                if that plainly fits better. The summary gives the rate.
            ``"LS"``
                A level shift: a jump that lasts.
            ``"IO"``
                An innovation outlier: a shock that goes on through the process.
            ``"VC"``
                A variance change: the standard deviation of the one-step errors is
                multiplied by ``size``.

        Notes
        -----
        A fit that is not reweighted has only the additive outliers of screening. With
        ``min_scale``, or for a phase, there are those and gross level shifts.

        References
        ----------
        Tsay, R. S. (1988). Outliers, level shifts, and variance changes in time series.
        Journal of Forecasting, 7(1), 1-20.

        Examples
        --------
        >>> from statsmodels.datasets import nile
        >>> from rgmwm import AR1, GMWM
        >>> flow = nile.load().data.astype(int).set_index("year")["volume"]
        >>> GMWM(flow, AR1()).fit().interventions().round(-1)
             type   size  std_err
        year
        1899   LS -250.0     30.0
        """
        return interventions.table(self._record)[["type", "size", "std_err"]]

    def append(self, new: Any, exog: Any = None, refit: bool = False) -> Any:
        """Return new results, for the series with further values.

        The estimates are kept, and the new values are searched for events under them.
        An event's type is revised for at least 64 values more: what is an outlier
        today may prove to be a level shift. The cost does not grow with the past.

        Parameters
        ----------
        new : float, array_like or Series
            In the data's units. A Series' dates must go on from the sample's. They may
            skip some, and values may be NaN, unless the fit had ``missing="raise"``.
        exog : array_like or DataFrame, optional
            The regressors' values, as in `get_forecast`.
        refit : bool, default False
            Whether to fit the same model to the longer series instead.

        Returns
        -------
        GMWMResults
            Without ``refit``, its ``wv`` and J-test are still of the fitted values.

        Examples
        --------
        >>> from rgmwm import AR1, GMWM
        >>> y = AR1(0.5, 1.0).simulate(300, rng=0)
        >>> res = GMWM(y, AR1()).fit().append(12.0)
        >>> res.interventions()["type"].to_dict()
        {300: 'AO'}
        >>> res.append([11.5, 12.5, 12.2, 11.0]).interventions()["type"].to_dict()
        {300: 'LS'}
        """
        check_flag(refit, "refit")
        model, before = self._pending or (self.model, Continuation.of(self._record))
        longer = before.extended(new, exog)
        if refit:
            record = longer.refitted(lags_of(model))
            for message, category in report.problems(record):
                warn(message, category)
            return GMWMResultsWrapper(
                GMWMResults(moved_to(model, record.source), record)
            )
        if longer.record.fit.prior and is_noiseless(longer.record.fit):
            _check_still_noiseless(longer)
        results = object.__new__(GMWMResults)
        results._pending = model, longer
        return GMWMResultsWrapper(results)

    def refine(self) -> Any:
        """Maximise the Gaussian likelihood from these estimates.

        The outliers are missing, and the other events stay as they are. What was fixed
        stays so, as do a `SIN`'s parameters and coefficients that are not identified.

        Returns
        -------
        statsmodels.tsa.statespace.mlemodel.MLEResults
            With the same parameters in the same order, and so with
            ``extend``, ``apply``, ``news`` and ``impulse_responses``. Without
            regressors, a mean is estimated too: it is ``model.mean``, and counts in
            ``aic``.

        Warns
        -----
        DataWarning
            Before it starts, if it will take minutes.

        Examples
        --------
        >>> from statsmodels.datasets import nile
        >>> from rgmwm import GMWM, RW, WN
        >>> y = nile.load().data["volume"].to_numpy()
        >>> GMWM(y, RW() + WN()).fit().refine().params.round(-1)
        array([ 1470., 15100.])
        """
        return refine(self._record)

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
        record = self._record
        fit, step_one, options = record.fit, record.step_one, record.source.options
        robust = "Robust " if options.psi.is_robust else ""
        process = ("Process", repr(without_params(self.process)))
        summary = tables.Report(
            f"{robust}GMWM Results",
            [process, *report.chosen(record), *record.sample.about.heading()],
            (
                report.step_one_facts(
                    step_one,
                    len(record.flagged),
                    (record.sample.about.n_missing, record.sample.nobs),
                ),
                report.fit_facts(fit, self.weighting, self.cov_type),
            ),
            self._body(alpha),
            report.notes(record) + step_one.notes,
        )
        if events := interventions.largest(record):
            summary.add_body(*events)
        return summary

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
            data = self._record.source.data
            advice = rate_advice(None if data is None else data.index)
            raise ValueError(f"Continuous-time units need the sampling rate. {advice}")
        fit = self._record.fit
        own = slice(-len(fit.params), None)
        return sensor_table(
            fit, self._covariance()[own, own], self.fs, check_alpha(alpha)
        )

    def simulate(self, nobs: int | None = None, rng: Seed = None) -> Any:
        """Draw a series from the fitted process, plus any fitted regression.

        The series' `mean` is not added.

        Parameters
        ----------
        nobs : int, optional
            By default the sample's length, and then with its index. With ``exog``, at
            most that length.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        ndarray or Series
        """
        fit, source = self._record.fit, self._record.source
        length = fit.conditions.moments.nobs + sum(fit.spec.differencing)
        length = len(source.data) if source.data else length
        values = self.process.simulate(length if nobs is None else nobs, rng)
        if source.design is not None:
            known = source.design.exog
            if known.names and len(values) > known.values.shape[1]:
                raise ValueError(
                    f"exog is known for {known.values.shape[1]:,} observations. For "
                    "more, use process.simulate(nobs), and add the regression to it."
                )
            count = len(source.design.names)
            held = np.append(fit.all_params[:count], 0.0)
            values += Mean.of(source.design, held, False).at(slice(0, len(values)))
        index = source.data.index if source.data is not None and nobs is None else None
        return (
            pd.Series(values, index, name=source.name) if source.is_pandas else values
        )

    def plot(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Axes:
        """Plot the estimated and the implied wavelet variance, and each component's.

        Scales that ``min_scale`` left out are shaded.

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
        check_allan(self._record.step_one)
        return self._draw(scale_plots.plot_allan, ax, alpha)

    def _draw(self, plot: Callable[..., Axes], ax: Axes | None, alpha: float) -> Axes:
        curves = [estimate_curve(self.wv, alpha), fit_curve(self)]
        return draw_fit(plot, ax, self._record, curves, self._component_variances())

    def plot_outliers(self, ax: Axes | None = None) -> Axes:
        """Plot the series, with its `outliers` marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        data, marked = self._record.data, self._record.outlier_positions
        return series_plots.plot_marked(ax, data.labels, data.values, marked, data.name)

    def plot_interventions(self, ax: Axes | None = None) -> Axes:
        """Plot the series, with the shape of each of its `interventions`.

        Each shape starts from the value that was expected without the event. Spells
        whose variance differs from the usual one are shaded.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        data, record = self._record.data, self._record
        return series_plots.plot_events(
            ax, data.labels, data.values, *interventions.shapes(record), data.name
        )

    def remove_data(self) -> None:
        """Drop the series, keeping the estimates, intervals, tests and summary."""
        self._record = record = self._record.without_data()
        self.wv, self._raw = step_one_results(record.step_one), None
        self.model = moved_to(self.model, record.source)


class GMWMResultsWrapper(MomentResultsWrapper):
    # The wrapper reads the model for any name that it lacks, which would cost a pass.
    def append(self, new: Any, exog: Any = None, refit: bool = False) -> Any:
        return self._results.append(new, exog, refit)

    append.__doc__ = GMWMResults.append.__doc__


populate_wrapper(GMWMResultsWrapper, GMWMResults)
