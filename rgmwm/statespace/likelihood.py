"""A sum of latent processes as one of statsmodels' state space models.

It is pickled by its attributes, whose names are therefore a saved format.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from statsmodels.tsa.statespace.kalman_filter import SOLVE_CHOLESKY
from statsmodels.tsa.statespace.mlemodel import MLEModel, MLEResultsWrapper

from rgmwm import _storage
from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm._warnings import warn
from rgmwm.processes.base import Process, specify
from rgmwm.processes.specification import drift_position
from rgmwm.regression.design import Design
from rgmwm.statespace.coordinates import Coordinates
from rgmwm.statespace.likelihood_results import LatentResults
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
_KEYS += ["mean", "steps", "trend_offset"]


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
    """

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
        **kwargs: Any,
    ) -> None:
        self.process, self.design, self.spread = process, design, spread
        self.centre, self.units, self.correlations = centre, units, correlations
        self.mean, self.steps, self.trend_offset = mean, steps, trend_offset
        # statsmodels moves `trend_offset` on in a forecast only if `k_trend` is set.
        self.k_exog, self.k_trend = len(design.exog.names), 1
        self.seasonal_periods = max(specify(process).periods, default=0)
        form = self._form(centre)
        unknown, shocks = form.whole.diffuse, form.matrices()[-1]
        # statsmodels' defaults take a variance below 1e-12 as zero.
        kwargs |= {"inversion_method": SOLVE_CHOLESKY, "tolerance": 1e-19 * spread**4}
        super().__init__(endog, len(unknown), exog, k_posdef=len(shocks), **kwargs)
        self._init_keys = list(_KEYS)
        values = self.endog[:, 0] - self._intercept(centre)
        seen = np.flatnonzero(~np.isnan(values))
        if kwargs.get("initialization") is None:
            self.ssm.initialize(form.first_state(values[seen[:1]].sum(), spread))
        burn = int(seen[: np.count_nonzero(unknown)].max(initial=-1)) + 1
        self.loglikelihood_burn = kwargs.get("loglikelihood_burn", burn)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _storage.by_attributes(self, {"kind": "likelihood", "of": "model"})

    @property
    def _res_classes(self) -> dict[str, Any]:
        return {"fit": (LatentResults, MLEResultsWrapper)}

    @property
    def param_names(self) -> list[str]:
        return [*self.design.names, *self.process.param_names]

    @property
    def state_names(self) -> list[str]:
        return self._form(self.centre).whole.state_names

    @property
    def start_params(self) -> Array:
        return self.centre.copy()

    def clone(self, endog: Any, exog: Any = None, **kwargs: Any) -> "LatentModel":
        return self._clone_from_init_kwds(endog, exog=exog, **kwargs)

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
        spec = specify(self.process)
        return ShockForm(spec.with_params(params[len(self.design.names) :]))

    def _regressors(self) -> Array:
        return np.reshape(self.exog if self.k_exog else [], (self.nobs, self.k_exog)).T

    def _intercept(self, params: Array) -> Array:
        """Return what the regression, a drift, the mean and the steps add."""
        times, (places, sizes) = self.trend_offset + np.arange(self.nobs), self.steps
        total, drifts = np.array([self.mean or 0.0]), self._drifts()
        if self.design.names:
            total = total + self.design.effect(params, times, self._regressors())
        if drifts:
            total = total + params[drifts].sum() * (times + 1)
        if len(places):
            heights = np.append(0.0, np.cumsum(sizes)) - np.sum(sizes)
            total = total + heights[np.searchsorted(places, times, "right")]
        return total

    def update(self, params: Any, *args: Any, **kwargs: Any) -> Array:
        params = super().update(params, *args, **kwargs)
        matrices = _complex_step(
            lambda at: self._form(at).matrices(), params, self.units
        )
        for name, matrix in zip(MATRICES, matrices, strict=True):
            self[name] = matrix
        self["obs_intercept"] = self._intercept(params).astype(params.dtype)[None]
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

    def loglike(self, params: Array, *args: Any, **kwargs: Any) -> Any:
        """Return the log likelihood, which is very low outside the domain."""
        try:
            value = super().loglike(params, *args, **kwargs)
        except np.linalg.LinAlgError:
            value = np.nan
        # With no variance at all statsmodels skips each observation, which gives 0.
        is_skipped = value == 0 and self.nobs > self.loglikelihood_burn
        return _IMPOSSIBLE * self.nobs if is_skipped or np.isnan(value) else value

    def score(self, params: Array, *args: Any, **kwargs: Any) -> Array:
        if (
            not args
            or not isinstance(args[0], dict)
            or args[0].get("transformed", True)
        ):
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
        return self.clone(
            self.endog,
            np.column_stack([*self._regressors(), np.ones(self.nobs)]),
            design=replace(self.design, exog=replace(exog, names=(*exog.names, ""))),
            centre=np.insert(start, at, mean),
            units=np.insert(self.units, at, np.nanstd(errors) + self.spread),
            correlations=correlations,
            mean=None,
        )

    def _search(self, start: Array, options: dict[str, Any]) -> Array:
        """Return parameters that are no less likely than these, and set the mean."""
        if self.mean is not None:
            twin, at = self._with_mean_free(start), len(self.design.names)
            with twin.fix_params(self._fixed_params or {}):
                found = LatentModel._search(twin, twin.centre, options)
            self.mean = float(found[at])
            return np.delete(found, at)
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
        results = super().fit(self._search(start, options), **options)
        if outcome := getattr(results, "mle_retvals", None):
            outcome["converged"] |= np.abs(outcome.get("gopt", np.inf)).max() < _FLAT
            if not outcome["converged"]:
                warn(
                    "The likelihood's search has not converged. Go on with "
                    "res.model.fit(res.params), or use a process with fewer terms.",
                    ConvergenceWarning,
                )
        return results
