"""A sum of latent processes as one of statsmodels' state space models.

It is pickled by its attributes, whose names are therefore a saved format.
"""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from statsmodels.tsa.statespace import kalman_filter
from statsmodels.tsa.statespace.kalman_filter import SOLVE_CHOLESKY
from statsmodels.tsa.statespace.mlemodel import MLEModel

from rgmwm import _storage
from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm._warnings import warn
from rgmwm.outliers.cleaning import Discounts
from rgmwm.processes.base import Process, specify
from rgmwm.processes.specification import Specification, drift_position
from rgmwm.regression.design import Design
from rgmwm.regression.mean import Mean
from rgmwm.series.shifts import Shifts
from rgmwm.solver.kalman import Solver
from rgmwm.statespace.coordinates import Coordinates
from rgmwm.statespace.likelihood_results import (
    LatentResults,
    LatentResultsWrapper,
    whole_bytes,
)
from rgmwm.statespace.shock_form import MATRICES, ShockForm

# The step of a central difference, as a share of a large change in a parameter.
_NUDGE = 1e-5
# statsmodels' own leave a variance wrong in its third digit; tighter chases rounding.
_PRECISE = {"pgtol": 1e-6, "factr": 1e6, "optim_score": "approx", "maxiter": 500}
# A search that rounding has stopped is done, if no slope per observation is steeper.
_FLAT = 1e-3
# Below any log likelihood per observation, and finite so that a line search recovers.
_IMPOSSIBLE = -1e3
_KEYS = ["process", "design", "centre", "units", "correlations", "spread"]
_KEYS += ["mean", "steps", "trend_offset", "outliers", "span", "has_level"]
_KEYS += ["rates", "discounts"]
_SETTINGS = "inversion_method", "tolerance", "conserve_memory", "loglikelihood_burn"
# Results whose covariances would take more bytes than this get them only on demand.
_LAZY_FROM = 2**31
# What is left out until then. statsmodels' own choice would lose the predictions too.
_LAZY = (
    kalman_filter.MEMORY_NO_PREDICTED_COV
    | kalman_filter.MEMORY_NO_FILTERED_COV
    | kalman_filter.MEMORY_NO_GAIN
    | kalman_filter.MEMORY_NO_SMOOTHING
)


def _complex_step(
    function: Callable[[Array], list[Array]], at: Array, units: Array
) -> list[Array]:
    """Extend a real function to the imaginary steps of statsmodels' derivatives."""
    values = function(at.real)
    reach = np.max(np.abs(at.imag) / units) / _NUDGE
    if not reach:
        return [value.astype(at.dtype) for value in values]
    ahead, behind = (function(at.real + way * at.imag / reach) for way in (1, -1))
    rows = zip(values, ahead, behind, strict=True)
    return [value + 0.5j * reach * (up - down) for value, up, down in rows]


class LatentModel(MLEModel):
    """Regression with a sum of latent processes as its error.

    Parameters
    ----------
    endog, exog : array_like
    process : Process
    design : Design
        Its trend and its names are used, and not its values.
    centre, units, correlations : ndarray
        Values for the parameters, a large change in each, and their correlations.
    spread : float
        The size of a typical change in the series.
    mean : float or None
        A mean that is estimated, but is not among the parameters.
    steps : pair of ndarray
        The positions and sizes of known steps, which leave the last level as it is.
    trend_offset : int
        The number of observations that came before these.
    outliers : pair of ndarray
        The positions and values of those that the fit has set aside.
    span, has_level : optional
        As in `ShockForm`.
    rates : ndarray, optional
        The share of each step that is left one observation later. By default, all.
    discounts : tuple of ndarray, optional
        The fields of the fit's `Discounts`.
    """

    # Models of formats 4 to 7 lack these, and keep statsmodels' likelihood.
    outliers: tuple[Any, Any] = ((), ())
    span, has_level = 1, False
    # Up to format 8, all steps lasted and all errors had the same weight.
    rates: Any = None
    discounts: tuple[Any, Any, Any] | None = None
    _own_start: Any = None
    _laid_out_at: Array | None = None

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        process: Process,
        design: Design,
        centre: Array,
        units: Array,
        correlations: Array,
        spread: float,
        mean: float | None = None,
        steps: tuple[Any, Any] = ((), ()),
        trend_offset: int = 0,
        outliers: tuple[Any, Any] = ((), ()),
        span: int = 1,
        has_level: bool = False,
        rates: Any = None,
        discounts: tuple[Any, Any, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        self.process, self.design, self.spread = process, design, spread
        self.centre, self.units, self.correlations = centre, units, correlations
        self.mean, self.steps, self.trend_offset = mean, steps, trend_offset
        # statsmodels moves `trend_offset` on in a forecast only if `k_trend` is set.
        self.k_exog, self.k_trend = len(design.exog.names), 1
        self.seasonal_periods = max(specify(process).periods, default=0)
        self.outliers, self.span, self.has_level = outliers, span, has_level
        self.rates, self.discounts = rates, discounts
        selection = self._form(centre).matrices()[3]
        # statsmodels' defaults take a variance below 1e-12 as zero.
        kwargs |= {"inversion_method": SOLVE_CHOLESKY, "tolerance": 1e-19 * spread**4}
        is_large = whole_bytes(len(endog), len(selection)) > _LAZY_FROM
        kwargs.setdefault("conserve_memory", _LAZY * is_large)
        super().__init__(
            endog, len(selection), exog, k_posdef=selection.shape[1], **kwargs
        )
        self._init_keys = list(_KEYS)
        if kwargs.get("initialization") is None:
            self._initialize(centre)
        if "loglikelihood_burn" not in kwargs:
            self.loglikelihood_burn = int(self.settling.max(initial=-1)) + 1

    def _initialize(self, params: Array) -> None:
        values = self.endog[:, 0] - self._intercept(params)
        level = values[~np.isnan(values)][:1].sum()
        self.ssm.initialize(self._form(params).first_state(level, self.spread))
        self._own_start, self._laid_out_at = self.ssm.initialization, params.copy()

    @property
    def is_exact(self) -> bool:
        """Whether it starts afresh, so that the solver's exact start can stand in."""
        return (
            self._own_start is not None and self.ssm.initialization is self._own_start
        )

    def noise(self, params: Array) -> Specification:
        return specify(self.process).with_params(params[len(self.design.names) :])

    def _solver(self, params: Array) -> Solver:
        return Solver(self.noise(params), self.span, self.has_level)

    @property
    def settling(self) -> Array:
        """The positions of the values that settle the unknown start."""
        solver = self._solver(self.centre)
        missing = np.isnan(self.endog[:, 0])
        found = [np.empty(0, int)]
        state = solver.start()
        for block in solver.blocks(self.nobs):
            if len(state.unknown):
                gains, state = solver.gains(missing[block], state)
                settles = np.isinf(gains.variances) & ~missing[block]
                found.append(block.start + np.flatnonzero(settles))
        return np.concatenate(found)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _storage.by_attributes(self, {"kind": "likelihood", "of": "model"})

    @property
    def _res_classes(self) -> dict[str, Any]:
        return {"fit": (LatentResults, LatentResultsWrapper)}

    @property
    def param_names(self) -> list[str]:
        return [*self.design.names, *self.process.param_names]

    @property
    def state_names(self) -> list[str]:
        at = self.centre if self._laid_out_at is None else self._laid_out_at
        return self._form(at).whole.state_names

    @property
    def start_params(self) -> Array:
        return self.centre.copy()

    def clone(self, endog: Any, exog: Any = None, **kwargs: Any) -> "LatentModel":
        return self._clone_from_init_kwds(endog, exog=exog, **kwargs)

    def twin(self, **changes: Any) -> "LatentModel":
        """Return a model of the same data, with the same start."""
        if not self.is_exact:
            start = {"initialization": self.ssm.initialization}
            changes = start | {"loglikelihood_burn": self.loglikelihood_burn} | changes
        return self.clone(
            self.data.orig_endog, **{"exog": self.data.orig_exog} | changes
        )

    def _validate_out_of_sample_exog(self, exog: Any, out_of_sample: int) -> Any:
        """Read the regressors of a forecast or a simulation as the fit's own do."""
        self.design.check_wanted(exog)
        if not (out_of_sample and self.k_exog):
            return None
        labels = self._get_prediction_index(self.nobs, self.nobs + out_of_sample - 1)[3]
        labels = pd.RangeIndex(out_of_sample) if labels is None else labels
        first = self.trend_offset + self.nobs
        return self.design.future(exog, labels, self._index_dates, first).T

    def unit_powers(self) -> Array:
        """Return the power of the data's unit that each parameter has."""
        mapping, first = specify(self.process).parameter_map({}), len(self.design.names)
        powers = np.where(np.arange(len(self.centre)) < first, 1.0, 0.0)
        powers[first + mapping.scale_positions] = 2 / mapping.powers
        return powers

    def _drifts(self) -> list[int]:
        """Return where a drift is among the parameters. It is no state here."""
        position = drift_position(specify(self.process))
        return [] if position is None else [len(self.design.names) + position]

    def _form(self, params: Array) -> ShockForm:
        return ShockForm(self.noise(params), self.span, self.has_level)

    def _regressors(self) -> Array:
        return np.reshape(self.exog if self.k_exog else [], (self.nobs, self.k_exog)).T

    def fitted_mean(self, params: Array) -> Mean:
        """Return the mean, whose positions count from before ``trend_offset``."""
        own = [*params[: len(self.design.names)], params[self._drifts()].sum()]
        own.append(self.mean or 0.0)
        mean = Mean(self.design, np.array(own), np.zeros(len(own), bool))
        dates, sizes = np.asarray(self.steps[0], np.intp), np.asarray(self.steps[1])
        rates = np.ones(len(dates)) if self.rates is None else self.rates
        return mean.with_shifts(Shifts(dates, rates, sizes))

    def _intercept(self, params: Array) -> Array:
        """Return what the regression, a drift, the mean and the steps add."""
        if not (self.design.names or self._drifts() or len(self.steps[0])):
            return np.array([self.mean or 0.0])
        times = slice(self.trend_offset, self.trend_offset + self.nobs)
        return self.fitted_mean(params).at(times, self._regressors())

    def update(self, params: Any, *args: Any, **kwargs: Any) -> Array:
        params = super().update(params, *args, **kwargs)
        *matrices, intercept = _complex_step(
            lambda at: [*self._form(at).matrices(), self._intercept(at)],
            params,
            self.units,
        )
        if matrices[3].shape != (self.ssm.k_states, self.ssm.k_posdef):
            # The form of a process that has no finite one depends on its values.
            own = {name: getattr(self.ssm, name) for name in _SETTINGS}
            self.k_states, shocks = matrices[3].shape
            self.initialize_statespace(k_posdef=shocks, **own)
            self._initialize(params.real)
        for name, matrix in zip(MATRICES, matrices, strict=True):
            self[name] = matrix
        self["obs_intercept"] = intercept[None]
        return params

    def _coordinates(self) -> Coordinates:
        names, first = self.param_names, len(self.design.names)
        held = {names.index(n): v for n, v in (self._fixed_params or {}).items()}
        own = {i - first: value for i, value in held.items() if i >= first}
        linear = np.array(
            [i for i in [*range(first), *self._drifts()] if i not in held], int
        )
        correlations = self.correlations[np.ix_(linear, linear)]
        mapping = specify(self.process).parameter_map(own)
        return Coordinates(mapping, self.centre, self.units, linear, correlations)

    def transform_params(self, unconstrained: Array) -> Array:
        return self._coordinates().params(unconstrained)

    def untransform_params(self, constrained: Array) -> Array:
        return self._coordinates().point(constrained)

    def _log_densities(self, params: Array) -> list[Array]:
        solver = self._solver(params)
        if solver.absorbs_level > self.has_level and self.span > 1:
            # A memory that long has no mean, and so a likelihood of another kind.
            return [np.full(self.nobs, -np.inf)]
        values = self.endog[:, 0] - self._intercept(params)
        if self.has_level:
            values -= values[np.argmin(np.isnan(values))]
        weights = None
        if self.discounts is not None:
            changes, own, shocks = self.discounts
            weights = Discounts(
                changes - self.trend_offset, own, shocks - self.trend_offset
            )
        terms = np.concatenate(list(solver.log_densities(values, weights)))
        return [np.where(np.isnan(terms), 0.0, terms)]

    def loglikeobs(
        self,
        params: Any,
        transformed: bool = True,
        includes_fixed: bool = False,
        *args: Any,
        **kwargs: Any,
    ) -> Array:
        """Return each value's log likelihood, or zero if it settles the start."""
        if not self.is_exact:
            return super().loglikeobs(
                params, transformed, includes_fixed, *args, **kwargs
            )
        params = self.handle_params(params, transformed, includes_fixed)
        return _complex_step(self._log_densities, params, self.units)[0]

    def loglike(self, params: Array, *args: Any, **kwargs: Any) -> Any:
        """Return the log likelihood, which is very low outside the domain."""
        names = "transformed", "includes_fixed"
        flags = dict(zip(names, args, strict=False))
        # statsmodels' optimiser passes them as one dictionary.
        given = (args[0] if args and isinstance(args[0], dict) else flags) | kwargs
        flags = {name: given[name] for name in names if name in given}
        try:
            with np.errstate(all="ignore"):
                value = self.loglikeobs(params, **flags).sum()
        except np.linalg.LinAlgError:
            value = np.nan
        # With no variance at all statsmodels skips each observation, which gives 0.
        is_skipped = value == 0 and self.nobs > self.loglikelihood_burn
        is_possible = np.isfinite(value) and not is_skipped
        return value if is_possible else _IMPOSSIBLE * self.nobs

    def score(self, params: Array, *args: Any, **kwargs: Any) -> Array:
        flags = args[0] if args and isinstance(args[0], dict) else {}
        if flags.get("transformed", True):
            return super().score(params, *args, **kwargs)
        # In the optimiser's coordinates one step suits all, which statsmodels' do not.
        return approx_fprime(params, self.loglike, _NUDGE, args, centered=True).ravel()

    def _with_mean_free(self, start: Array) -> "LatentModel":
        """Return the same model, with its mean as one more coefficient."""
        exog, at = self.design.exog, len(self.design.names)
        correlations = np.insert(np.insert(self.correlations, at, 0, 0), at, 0, 1)
        correlations[at, at] = 1.0
        errors = self.endog[:, 0] - self._intercept(start)
        mean = (self.mean or 0.0) + np.nanmean(errors)
        return self.twin(
            exog=np.column_stack([*self._regressors(), np.ones(self.nobs)]),
            design=replace(self.design, exog=replace(exog, names=(*exog.names, ""))),
            centre=np.insert(start, at, mean),
            units=np.insert(self.units, at, np.nanstd(errors) + self.spread),
            correlations=correlations,
            mean=None,
        )

    def _search(self, start: Array, options: dict[str, Any]) -> Array:
        """Return parameters that are no less likely than these."""
        coordinates, tried = self._coordinates(), [start]
        # A peak at a bound may be a lesser one, so the search tries again from afar.
        for nobs in (self.nobs, 1):
            inside = coordinates.inside(start, nobs)
            tried.append(super().fit(inside, **options | {"return_params": True}))
            if not coordinates.is_near_a_bound(tried[-1], self.nobs):
                break
        return max(tried, key=lambda at: self.loglike(at, includes_fixed=True))

    @single_blas_thread()
    def fit(
        self,
        start_params: Any = None,
        transformed: bool = True,
        includes_fixed: bool = False,
        **kwargs: Any,
    ) -> Any:
        """Maximise the likelihood, with the options of ``MLEModel.fit``."""
        start = self.centre.copy()
        if start_params is not None:
            start = self.handle_params(start_params, transformed, includes_fixed)
        for name, value in (self._fixed_params or {}).items():
            start[self.param_names.index(name)] = value
        options: dict[str, Any] = {
            "disp": False,
            "includes_fixed": True,
            "warn_convergence": False,
        }
        options |= _PRECISE if kwargs.get("method", "lbfgs") == "lbfgs" else {}
        options |= kwargs
        held, at, mean = self._fixed_params or {}, len(self.design.names), None
        twin = self if self.mean is None else self._with_mean_free(start)
        with twin.fix_params(held) if held else contextlib.nullcontext():
            found = LatentModel._search(
                twin, start if twin is self else twin.centre, options
            )
        if twin is not self:
            found, mean = np.delete(found, at), float(found[at])
        # The results get a model of their own, which no later fit changes.
        own = self.twin(mean=mean)
        with own.fix_params(held) if held else contextlib.nullcontext():
            results = MLEModel.fit(own, found, **options)
        if outcome := getattr(results, "mle_retvals", None):
            outcome["converged"] |= np.abs(outcome.get("gopt", np.inf)).max() < _FLAT
            if not outcome["converged"]:
                warn(
                    "The likelihood's search has not converged. Go on with "
                    "res.model.fit(res.params), or use a process with fewer terms.",
                    ConvergenceWarning,
                )
        return results
