"""A sum of latent processes as one of statsmodels' state space models.

It is pickled by its attributes, whose names are therefore a saved format.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_filter import SOLVE_CHOLESKY
from statsmodels.tsa.statespace.mlemodel import MLEModel, MLEResultsWrapper

from rgmwm import _storage
from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.processes.base import Process, specify
from rgmwm.processes.specification import drift_position
from rgmwm.processes.system import System
from rgmwm.regression.design import Design
from rgmwm.statespace.coordinates import Coordinates
from rgmwm.statespace.likelihood_results import LatentResults
from rgmwm.statespace.matrices import StateSpace, joined, systems_of

# An unknown start varies this much more than a typical change, as statsmodels' does
# for data of unit scale.
_VAGUE = 1e7
_NUDGE = 1e-5
# statsmodels' own leave a variance wrong in its third digit.
_PRECISE = {"pgtol": 1e-6, "factr": 1e3, "optim_score": "approx", "maxiter": 500}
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


def _shock(system: System) -> tuple[Array, float]:
    """Return how a component's one shock enters its states, and its variance."""
    first = np.argmax(np.diag(system.state_cov) > 0)
    variance = system.state_cov[first, first]
    return system.state_cov[first] / variance, variance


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
        self.k_exog, self.k_trend = len(design.exog.names), 1
        self.seasonal_periods = max(specify(process).periods, default=0)
        form, *_ = self._form(centre)
        shocks = self._matrices(centre)[-1]
        # statsmodels' defaults take a variance below 1e-12 as zero.
        kwargs |= {"inversion_method": SOLVE_CHOLESKY, "tolerance": 1e-19 * spread**4}
        super().__init__(endog, len(form.diffuse), exog, k_posdef=len(shocks), **kwargs)
        self._init_keys = list(_KEYS)
        if kwargs.get("initialization") is None:
            self.ssm.initialize(self._first_state())
        spent = np.flatnonzero(~np.isnan(self.endog))[: np.count_nonzero(form.diffuse)]
        burn = int(spent.max(initial=-1)) + 1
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
        return self._form(self.centre)[0].state_names

    @property
    def start_params(self) -> Array:
        return self.centre.copy()

    def clone(self, endog: Any, exog: Any = None, **kwargs: Any) -> "LatentModel":
        return self._clone_from_init_kwds(endog, exog=exog, **kwargs)

    def _drifts(self) -> list[int]:
        """Return where a drift is among the parameters. It is no state here."""
        position = drift_position(specify(self.process))
        return [] if position is None else [len(self.design.names) + position]

    def _form(self, params: Array) -> tuple[StateSpace, list[System], list[float]]:
        """Return the sum and its components, all at unit scale, and their scales."""
        spec = specify(self.process).with_params(params[len(self.design.names) :])
        kept = [i for i, term in enumerate(spec.terms) if not term.is_drift]
        terms = [spec.terms[i] for i in kept]
        systems = systems_of(replace(spec, terms=tuple(t.at_unit_scale for t in terms)))
        form = joined(systems, [spec.labels[i] for i in kept], 0.0)
        return form, systems, [term.scale for term in terms]

    def _matrices(self, params: Array) -> list[Array]:
        form, systems, scales = self._form(params)
        selection, variances, noise, start = [], [], 0.0, 0
        for system, scale in zip(systems, scales, strict=True):
            noise, stop = noise + scale * system.obs_var, start + len(system.design)
            if system.state_cov.any():
                loading, variance = _shock(system)
                selection.append(np.pad(loading, (start, len(form.diffuse) - stop)))
                variances.append(scale * variance)
            start = stop
        # statsmodels needs a shock, so a process without any gets an idle one.
        loadings = np.transpose(selection or [0.0 * form.diffuse])
        shocks = np.diag(variances or [0.0])
        return [form.design, np.array([[noise]]), form.transition, loadings, shocks]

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

    def _first_state(self) -> Any:
        """Start the unknown states vaguely, about the level of the first value."""
        form, systems, _ = self._form(self.centre)
        values = self.endog[:, 0] - self._intercept(self.centre)
        seen, unknown = np.flatnonzero(~np.isnan(values)), form.diffuse
        means = np.zeros(self.k_states)
        if len(seen) and any(system.absorbs_level for system in systems):
            steady = np.vstack([form.design, form.transition - np.eye(self.k_states)])
            means[unknown] = linalg.pinv(steady[:, unknown])[:, 0] * values[seen[0]]
        variances = unknown * _VAGUE * self.spread**2
        first, start = Initialization(self.k_states), 0
        for system in systems if any(len(s.design) for s in systems) else []:
            middle, stop = start + system.n_diffuse, start + len(system.design)
            if middle > start:
                known = {"constant": means[start:middle]}
                known["stationary_cov"] = np.diag(variances[start:middle])
                first.set((start, middle), "known", **known)
            if stop > middle:
                first.set((middle, stop), "stationary")
            start = stop
        return first if start else "stationary"

    def update(self, params: Any, *args: Any, **kwargs: Any) -> Array:
        params = super().update(params, *args, **kwargs)
        names = "design", "obs_cov", "transition", "selection", "state_cov"
        matrices = _complex_step(self._matrices, params, self.units)
        for name, matrix in zip(names, matrices, strict=True):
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

    def score(self, params: Array, *args: Any, **kwargs: Any) -> Array:
        if (
            not args
            or not isinstance(args[0], dict)
            or args[0].get("transformed", True)
        ):
            return super().score(params, *args, **kwargs)
        # In the optimiser's coordinates one step suits all, which statsmodels' do not.
        return approx_fprime(params, self.loglike, _NUDGE, args, centered=True).ravel()

    def _fit_mean(self, start: Array, options: dict[str, Any]) -> Array:
        """Set the mean, as one more coefficient, and return the rest."""
        exog, at = self.design.exog, len(self.design.names)
        correlations = np.insert(np.insert(self.correlations, at, 0, 0), at, 0, 1)
        correlations[at, at] = 1.0
        twin = self.clone(
            self.endog,
            np.column_stack([*self._regressors(), np.ones(self.nobs)]),
            design=replace(self.design, exog=replace(exog, names=(*exog.names, ""))),
            centre=np.insert(start, at, self.mean or 0.0),
            units=np.insert(
                self.units, at, np.nanstd(self.endog - self._intercept(start)[:, None])
            ),
            correlations=correlations,
            mean=None,
        )
        with twin.fix_params(self._fixed_params or {}):
            found = twin.fit(**options | {"return_params": True})
        self.mean = float(found[at])
        return np.delete(found, at)

    @single_blas_thread()
    def fit(self, start_params: Any = None, **kwargs: Any) -> Any:
        """Maximise the likelihood, with the options of ``MLEModel.fit``."""
        start = self.centre
        given = {"transformed": True, "includes_fixed": False}
        given = {name: kwargs.pop(name, default) for name, default in given.items()}
        if start_params is not None:
            start = self.handle_params(start_params, **given)
        start = self._coordinates().inside(start)
        options = _PRECISE if kwargs.get("method", "lbfgs") == "lbfgs" else {}
        options = {"disp": False} | options | kwargs
        if self.mean is not None:
            start = self._fit_mean(start, options)
        return super().fit(start, includes_fixed=True, **options)
