"""The model class of step two."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rgmwm import _storage
from rgmwm._checks import check_choice, check_n_boot, check_rng
from rgmwm._parallel import check_execution, single_blas_thread
from rgmwm._statsmodels import SeriesModel, no_data
from rgmwm._typing import Seed
from rgmwm._warnings import warn
from rgmwm.estimation import lags as lag_moments
from rgmwm.estimation.bootstrap import Draws
from rgmwm.estimation.fit import Fit
from rgmwm.estimation.inference import Request, run_fit
from rgmwm.estimation.report import problems
from rgmwm.estimation.results import DEFAULT_N_BOOT, GMWMResults, GMWMResultsWrapper
from rgmwm.estimation.space import Space
from rgmwm.estimation.starts import by_position, start_values
from rgmwm.estimation.state import read_fit
from rgmwm.estimation.step_one import StepOne, prepare
from rgmwm.estimation.weighting import check_weighting
from rgmwm.processes.base import Process, check_process
from rgmwm.series.state import read_observations_state
from rgmwm.variance import model as step_one_model
from rgmwm.variance.long_run import MODEL_FREE
from rgmwm.wavelets.bank import Difference, FilterBank


def check_fittable(process: Process, wavelet: str) -> None:
    """Refuse a process that no data could be fitted to with this wavelet."""
    if process._differencing and len(process.components) > 1:
        raise ValueError(
            f"{process} needs the data differenced, which would change its other "
            "components too. Fit the integrated process alone, or difference the data "
            "yourself and set d and D to 0."
        )
    for component in process.components:
        shape = component._spread_shapes(4)[:1]
        if (
            not component._is_random
            and not component._unit_variances(FilterBank(wavelet, 4), shape).any()
        ):
            raise ValueError(
                f"Wavelet {wavelet!r} removes {component} altogether. Leave it out of "
                "the process, or use wavelet='haar'."
            )


def make_request(
    process: Process,
    start_params: Any = None,
    *,
    fixed: Any = None,
    weighting: Any = "optimal",
    cov_type: str = "model",
    n_boot: int = DEFAULT_N_BOOT,
    rng: Seed = None,
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> Request:
    """Check the arguments of `GMWM.fit`."""
    check_execution(n_jobs, progress)
    space = Space(process, by_position(fixed, process, "fixed"))
    if not (space.free_scales | (space.fixed_scales > 0)).any():
        raise ValueError("fixed sets every variance to zero, which leaves no process.")
    return Request(
        space,
        start_values(start_params, process),
        check_weighting(weighting),
        check_choice(cov_type, "cov_type", ("model", *MODEL_FREE, "bootstrap")),
        check_n_boot(n_boot),
        check_rng(rng, default=0),
        n_jobs,
        progress,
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
    robust : bool, optional
        Whether step one is the robust estimator. True by default.
    screen : bool, optional
        Whether to set gross outliers aside first. By default, when robust.
    lags : "auto" or sequence of int
        Lags k at which the variance of ``(x[t] - x[t-k]) / 2`` is matched as well.
        By default the process chooses: only ARMA-type processes and `SIN` want any.
    psi, efficiency, c, wavelet, levels, fs, missing, distribution : optional
        As in `RobustWaveletVariance`, with the same defaults.

    Attributes
    ----------
    process : Process

    Notes
    -----
    The estimate minimises

    .. math:: (\hat\nu - \nu(\theta))^\top \Omega\, (\hat\nu - \nu(\theta)),

    where :math:`\hat\nu` are the estimated moments and :math:`\nu(\theta)` the
    implied ones. ``screen=False, lags=()`` with ``fit(weighting="diagonal")`` is the
    estimator of Guerrier, Molinari, Victoria-Feser and Xu (arXiv:2001.04214).

    Examples
    --------
    >>> from rgmwm import AR1, WN
    >>> y = (AR1(0.9, 1.0) + WN(2.0)).simulate(200_000, rng=0)
    >>> y[::997] = -9999
    >>> GMWM(y, AR1() + WN()).fit().params.round(1)
    array([0.9, 1. , 2. ])
    """

    def __init__(
        self,
        endog: Any,
        process: Process,
        *,
        robust: bool | None = None,
        screen: bool | None = None,
        lags: str | Sequence[int] = "auto",
        psi: str | None = None,
        efficiency: float | None = None,
        c: float | None = None,
        wavelet: str | None = None,
        levels: int | None = None,
        fs: float | None = None,
        missing: str | None = None,
        distribution: Any = None,
    ) -> None:
        process, differences = check_process(process), lag_moments.check_lags(lags)
        options = {
            "robust": robust,
            "screen": screen,
            "psi": psi,
            "efficiency": efficiency,
            "c": c,
            "wavelet": wavelet,
            "levels": levels,
            "fs": fs,
            "missing": missing,
            "distribution": distribution,
        }
        step_one = prepare(endog, options, [process])
        self._set_up(step_one, process, differences)

    def _set_up(
        self, step_one: StepOne, process: Process, lags: tuple[Difference, ...] | None
    ) -> None:
        self.process = process._at_rate(step_one.fs)
        check_fittable(self.process, step_one.options.wavelet)
        self._step_one, self._lags, self._observations = step_one, lags, step_one.data
        if step_one.data is not None:
            series, name = step_one.data.as_given(), step_one.data.name
        else:
            about = next(iter(step_one.done.values()))._about
            series, name = no_data(about.is_pandas), about.name
        self._attach(series, name, process.param_names)

    @classmethod
    def _from_parts(
        cls, step_one: StepOne, process: Process, lags: tuple[Difference, ...] | None
    ) -> "GMWM":
        model = object.__new__(cls)
        model._set_up(step_one, process, lags)
        return model

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters, in the order of ``params``."""
        return self.process.param_names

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
            With the names of weak or unidentified parameters, or those on a boundary.
        statsmodels.tools.sm_exceptions.SpecificationWarning
            If the J-test rejects the model at 0.1 %.
        statsmodels.tools.sm_exceptions.ConvergenceWarning
        """
        request = make_request(
            self.process,
            start_params,
            fixed=fixed,
            weighting=weighting,
            cov_type=cov_type,
            n_boot=n_boot,
            rng=rng,
            n_jobs=n_jobs,
            progress=progress,
        )
        results = self._fit_quietly(request)
        for message, category in problems(results._fit, self._step_one.options):
            warn(message, category)
        return results

    @single_blas_thread()
    def _fit_quietly(self, request: Request) -> Any:
        step_one, process = self._step_one, self.process
        n_free = int(np.sum(request.space.is_free))
        lag_moments.check_length(
            process, n_free, self._lags, step_one.options, step_one.nobs
        )
        wv = step_one.results(process._differencing)
        analysis = wv._analysis
        moments = analysis.moments(
            lag_moments.choose_differences(
                [process], self._lags, analysis.options, analysis.known.nobs
            )
        )
        lag_moments.check_enough(process, n_free, moments.bank)
        lag_moments.check_noisy(moments)
        fit, draws = run_fit(request, analysis, moments)
        name = request.weighting if isinstance(request.weighting, str) else "matrix"
        return self._wrap(wv, fit, name, request.cov_type, draws)

    def _wrap(
        self,
        wv: Any,
        fit: Fit,
        weighting: str,
        cov_type: str,
        draws: Draws | None = None,
    ) -> Any:
        return GMWMResultsWrapper(
            GMWMResults(self, wv, fit, weighting, cov_type, draws)
        )

    def _without_data(self) -> "GMWM":
        clone: Any = super()._without_data()
        clone._step_one = copy.copy(self._step_one)
        clone._step_one.data = None
        clone._step_one.done = {
            lags: wv._without_data() for lags, wv in self._step_one.done.items()
        }
        return clone


def _read_results(state: _storage.State) -> Any:
    wv = step_one_model.read_results(state["wv"])
    analysis = wv._analysis
    fit = read_fit(state["fit"], analysis)
    process = fit.criterion.space.process
    data = (
        analysis.data
        if state["data"] is None
        else read_observations_state(state["data"])
    )
    nobs = wv.nobs + sum(process._differencing)
    step_one = StepOne(data, analysis.options, wv.fs, nobs, {process._differencing: wv})
    model = GMWM._from_parts(step_one, process, fit.criterion.moments.bank.differences)
    draws = state["draws"] and Draws(**state["draws"])
    return model._wrap(wv, fit, state["weighting"], state["cov_type"], draws)


_storage.READERS["gmwm"] = _read_results
