"""The model class of step two."""

import sys
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from rgmwm._parallel import with_progress
from rgmwm._typing import Seed
from rgmwm._warnings import warn
from rgmwm.estimation.conditions import check_lags
from rgmwm.estimation.decomposition import source_for
from rgmwm.estimation.record import FitRecord, run_fit
from rgmwm.estimation.request import DEFAULT_N_BOOT, make_request
from rgmwm.estimation.step_one import Source
from rgmwm.models.base import SeriesModel, attach, lags_of, source_of
from rgmwm.models.gmwm_results import GMWMResults, GMWMResultsWrapper
from rgmwm.models.options import prepare
from rgmwm.models.report import problems
from rgmwm.processes.base import (
    Process,
    at_rate,
    check_dimensions,
    check_process,
    specify,
)
from rgmwm.regression.formulas import read_formula
from rgmwm.wavelets.bank import Difference, FilterBank

Lags = tuple[Difference, ...] | None


def check_fittable(process: Process, wavelet: str) -> None:
    """Refuse a process that no data could be fitted to with this wavelet."""
    check_dimensions(process, 1)
    spec = specify(process)
    for component, term in zip(process.components, spec.terms, strict=True):
        if term.is_random or spec.differencing:
            continue
        shape = term.kernel.start_shapes(4)[:1]
        if not term.kernel.variances(FilterBank(wavelet, 4), shape).any():
            raise ValueError(
                f"Wavelet {wavelet!r} removes {component} altogether. Leave it out of "
                "the process, or use wavelet='haar'."
            )


class GMWM(SeriesModel):
    r"""Fit a sum of latent processes by the generalized method of wavelet moments.

    Parameters
    ----------
    endog : array_like or WaveletVarianceResults
        One evenly sampled series, or step one's results. The options of such results
        hold, and giving a conflicting one here is an error.
    process : Process
        Such as ``AR1() + RW() + WN()``. Any values in it are one more start.
    exog : array_like, DataFrame or DeterministicProcess, optional
        Regressors, one column each, of which ``process`` is the error. pandas data
        are matched to ``endog`` by their index, and others row by row.
    trend : {"n", "c", "ct"}, optional
        Nothing, a constant, or a constant and a line that rises by one with each
        observation. With ``exog`` the default is ``"c"``, unless ``exog`` has a
        constant or the process is integrated. With no regressor at all, the mean is
        left out of the fit.
    robust : bool, optional
        Whether step one is the robust estimator. True by default.
    screen : bool, optional
        Whether to set gross outliers aside first. By default, when robust.
    reweight : bool, optional
        Whether the robust fit serves only to find the outliers, so that the classical
        estimator can fit the rest. By default, when step one is robust and screens,
        has its data, and was given no ``distribution``.
    lags : "auto" or sequence of int
        Lags k at which the variance of ``(x[t] - x[t-k]) / 2`` is matched as well.
        By default the process chooses: only `AR`, `MA`, `MA1`, `ARMA`, `SARIMA`,
        `Seasonal` and `SIN` want any.
    min_scale : float, optional
        Leave the finer scales out of the fit, as for a sensor that filters its output.
        It is in the units of ``wv.scales``: seconds with a rate, and else samples.
    interventions : collection of {"AO", "TC", "LS", "IO", "VC"}, optional
        The types of event to look for, of those in `GMWMResults.interventions`. All by
        default. Gross errors are set aside whatever the types.
    transform : {"log"}, optional
        Fit the logs of a positive series. Forecasts, fitted values, residuals and
        `GMWMResults.outliers` come back in the data's units, and the forecasts are
        then medians. The parameters, the sizes of events, the components, simulations
        and ``refine()`` are of the logs.
    holidays : str, optional
        A country's code in the ``holidays`` package, such as ``"US"`` or ``"DE-BY"``,
        for daily or finer data. Each holiday in the sample gets a coefficient, and
        goes on into forecasts by itself.
    psi, efficiency, c, wavelet, levels, fs, missing, distribution, data_type : optional
        As in `RobustWaveletVariance`, with the same defaults. ``psi``, ``efficiency``
        and ``c`` tune the robust fit.

    Attributes
    ----------
    process : Process

    Notes
    -----
    The estimate minimises

    .. math:: (\hat\nu - \nu(\theta))^\top \Omega\, (\hat\nu - \nu(\theta)),

    where :math:`\hat\nu` are the estimated moments and :math:`\nu(\theta)` the
    implied ones. By default that is done twice: on robust moments, to find the
    outliers, and on the classical moments of the rest. ``screen=False, lags=()`` with
    ``fit(weighting="diagonal")`` is the estimator of Guerrier and others.

    Regression coefficients come first among the parameters. They are generalised least
    squares estimates under the fitted process, and without the outliers.

    References
    ----------
    Guerrier, S., Molinari, R., Victoria-Feser, M.-P. and Xu, H. Robust two-step
    wavelet-based inference for time series models. arXiv:2001.04214.

    Examples
    --------
    >>> from rgmwm import AR1, WN
    >>> y = (AR1(0.9, 1.0) + WN(2.0)).simulate(200_000, rng=0)
    >>> y[::997] = -9999
    >>> GMWM(y, AR1() + WN()).fit().params.round(1)
    array([0.9, 1. , 2. ])
    """

    process: Process
    _lags: Lags

    def __init__(
        self,
        endog: Any,
        process: Process,
        *,
        exog: Any = None,
        trend: str | None = None,
        robust: bool | None = None,
        screen: bool | None = None,
        reweight: bool | None = None,
        lags: str | Sequence[int] = "auto",
        psi: str | None = None,
        efficiency: float | None = None,
        c: float | None = None,
        wavelet: str | None = None,
        levels: int | None = None,
        fs: float | None = None,
        missing: str | None = None,
        distribution: Any = None,
        data_type: str | None = None,
        min_scale: float | None = None,
        interventions: Collection[str] | None = None,
        transform: str | None = None,
        holidays: str | None = None,
    ) -> None:
        process, differences = check_process(process), check_lags(lags)
        options = {
            "exog": exog,
            "trend": trend,
            "robust": robust,
            "screen": screen,
            "reweight": reweight,
            "psi": psi,
            "efficiency": efficiency,
            "c": c,
            "wavelet": wavelet,
            "levels": levels,
            "fs": fs,
            "missing": missing,
            "distribution": distribution,
            "data_type": data_type,
            "min_scale": min_scale,
            "interventions": interventions,
            "transform": transform,
            "holidays": holidays,
        }
        set_up(self, prepare(endog, options, [process]), process, differences)

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, process: Process, **options: Any
    ) -> "GMWM":
        """Build a regression with latent errors from a formula.

        Parameters
        ----------
        formula : str
            As in statsmodels, and by its choice of engine: ``"y ~ x.shift(1) +
            C(y.index.month)"``. Its constant is named ``Intercept``.
        data : DataFrame or dict
            The variables, indexed by time. Only first rows that a lag leaves empty are
            dropped. For any other row that lacks a variable, see ``missing``.
        process : Process
            The errors.
        **options
            The other options of `GMWM`, but ``exog``.

        Returns
        -------
        GMWM
        """
        if "exog" in options:
            raise TypeError("The formula gives the regressors, so leave exog out.")
        caller = sys._getframe(1)  # noqa: SLF001
        namespace, masks = (
            {**caller.f_globals, **caller.f_locals},
            options.get("missing") in ("mask", "drop"),
        )
        endog, exog = read_formula(formula, data, namespace, masks)
        return cls(endog, process, exog=exog, **options)

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters, in the order of ``params``."""
        return [*_coefficient_names(source_of(self)), *self.process.param_names]

    def fit(
        self,
        start_params: Any = None,
        *,
        fixed: Mapping[str, float] | None = None,
        weighting: Any = "optimal",
        cov_type: str = "model",
        n_boot: int = DEFAULT_N_BOOT,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> GMWMResults:
        """Estimate the parameters.

        Parameters
        ----------
        start_params : array_like or dict, optional
            One more start for the global search: all values in order, or some by name.
        fixed : dict, optional
            Values to hold, by name.
        weighting : {"optimal", "diagonal", "identity"} or array_like
            The inverse of the model's covariance of the moments, the paper's
            data-based diagonal, the identity, or a matrix over the levels and then
            the lag moments.
        cov_type : {"model", "long-run", "progressive", "block-bootstrap", "bootstrap"}
            Analytic, batched means, progressive batched means, the moving block
            bootstrap, or the parametric bootstrap.
        n_boot : int, default 199
            The number of bootstrap draws.
        rng : int or numpy.random.Generator, optional
            For the bootstraps. The default is a fixed seed.
        n_jobs : int or None, default 1
            joblib's number of workers for the bootstraps: -1 for all, and None for
            that of an enclosing ``joblib.parallel_config``.
        progress : bool, optional
            Whether to show a bar. By default, for long work in a terminal or notebook.

        Returns
        -------
        GMWMResults

        Warns
        -----
        IdentificationWarning
            With the names of unidentified parameters, or those at a unit root.
        statsmodels.tools.sm_exceptions.SpecificationWarning
            If the model misses the data by enough to matter, with the scales.
        statsmodels.tools.sm_exceptions.ConvergenceWarning
            If the search did not converge.
        DataWarning
            If the series had to be treated in a way that may affect the estimates.
        """
        record = run_model(
            self,
            start_params=start_params,
            fixed=fixed,
            weighting=weighting,
            cov_type=cov_type,
            n_boot=n_boot,
            rng=rng,
            n_jobs=n_jobs,
            progress=progress,
        )
        for message, category in problems(record):
            warn(message, category)
        return fit_results(self, record)


def _coefficient_names(source: Source) -> tuple[str, ...]:
    return source.design.names if source.design else ()


def set_up(model: GMWM, source: Source, process: Process, lags: Lags) -> GMWM:
    """Fill in a new model from checked parts."""
    process = at_rate(process, source.fs)
    check_fittable(process, source.options.wavelet)
    model.process, model._lags = process, lags  # noqa: SLF001
    source = source_for(process, source)
    attach(model, source, [*_coefficient_names(source), *process.param_names])
    return model


def model_on(source: Source, process: Process, lags: Lags) -> GMWM:
    """Return a model that shares its source, and so its step one, with others."""
    return set_up(object.__new__(GMWM), source, process, lags)


def run_model(model: GMWM, **options: Any) -> FitRecord:
    """Check the options of `GMWM.fit`, and fit the model with them."""
    source = source_of(model)
    request = make_request(
        model.process,
        lags_of(model),
        coefficients=_coefficient_names(source),
        **options,
    )
    with with_progress(request.progress):
        return run_fit(request, source)


def fit_results(model: GMWM, record: FitRecord) -> Any:
    """Return the labelled results of a record."""
    return GMWMResultsWrapper(GMWMResults(model, record))
