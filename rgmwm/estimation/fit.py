"""A finished fit on arrays, and the stage of the pipeline that concludes one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Generic

import numpy as np

from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.estimation.coefficients import Coefficients
from rgmwm.estimation.drift import Drift
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.estimators.optimal import optimal
from rgmwm.estimation.problem import Problem
from rgmwm.estimation.variance_conditions import Variances
from rgmwm.inference.j_test import JTest
from rgmwm.inference.solution import DEFAULT_ALPHA, FIXED, Inference, Solution
from rgmwm.inference.spread import Spread
from rgmwm.processes.base import Process, with_params
from rgmwm.processes.specification import Specification


@dataclass(frozen=True, eq=False)
class Fit(Generic[Variances]):
    """Everything about a fit that does not need the data.

    Attributes
    ----------
    given : Process
        The process as it was given, without the estimates.
    solution : Solution
    inference : Inference
    known_test : JTest or None
        None if the weights were not the optimal ones, so that the test needs a refit.
    converged : bool
    data_covariance : ndarray or None
        The moments' relative covariance, if it is not to come from the model.
    discounted : ndarray of bool
        The moments that outliers have broken.
    misfit : float
        The model's relative error, which the intervals allow for.
    is_approximate : bool
        Whether the model was so plainly wrong that the data set the weights.
    drift : Drift or None
        The slope, if it came from a regression. The solution then holds it at zero.
    coefficients : Coefficients or None
        Those of any regressors. The members named ``all_`` have them first.
    """

    given: Process
    solution: Solution[Variances]
    inference: Inference
    known_test: JTest | None
    converged: bool
    data_covariance: Array | None
    discounted: Array
    misfit: float
    is_approximate: bool
    drift: Drift | None = None
    coefficients: Coefficients | None = None

    @property
    def params(self) -> Array:
        params = self.solution.params.copy()
        if self.drift:
            params[self.drift.position] = self.drift.estimate
        return params

    @property
    def fixed(self) -> dict[int, float]:
        """The values that the user held, by position."""
        pairs = enumerate(zip(self.params, self.inference.status, strict=True))
        return {i: float(value) for i, (value, status) in pairs if status == FIXED}

    @property
    def conditions(self) -> Variances:
        return self.solution.criterion.conditions

    @property
    def is_rejected(self) -> bool:
        """Whether the model is plainly wrong, however slightly."""
        return self.misfit > 0 or self.is_approximate

    @cached_property
    def process(self) -> Process:
        return with_params(self.given, self.params)

    @cached_property
    def spec(self) -> Specification:
        return self.conditions.spec.with_params(self.params)

    def limits(self, alpha: float) -> Array:
        if alpha == DEFAULT_ALPHA:
            return self.inference.limits.copy()
        limits = self.solution.intervals(alpha)[0]
        if self.drift:
            limits[self.drift.position] = self.drift.limits(alpha)
        return limits

    @property
    def all_names(self) -> list[str]:
        names = self.coefficients.names if self.coefficients else ()
        return [*names, *self.given.param_names]

    @property
    def all_params(self) -> Array:
        params = self.params
        return self.coefficients.before(params) if self.coefficients else params

    @property
    def all_status(self) -> list[str]:
        own = self.coefficients.status if self.coefficients else []
        return own + self.inference.status

    @property
    def all_covariance(self) -> Array:
        own = self.inference.covariance
        return self.coefficients.covariance_with(own) if self.coefficients else own

    @property
    def all_domains(self) -> Array:
        own = [(p.lower, p.upper) for p in self.conditions.parameter_map.parameters]
        return np.array([(-np.inf, np.inf)] * (len(self.all_params) - len(own)) + own)

    def all_limits(self, alpha: float) -> Array:
        own = [self.coefficients.limits(alpha)] if self.coefficients else []
        return np.vstack([*own, self.limits(alpha)])

    @property
    def matched_spec(self) -> Specification:
        """The process in the moments, from which a regression has taken any drift."""
        params = self.solution.params if self.coefficients else self.params
        return self.conditions.spec.with_params(params)

    @property
    def doubtful(self) -> list[str]:
        """The names of the free parameters that are not well determined."""
        pairs = zip(self.given.param_names, self.inference.status, strict=True)
        return [name for name, status in pairs if status not in ("", FIXED)]

    @cached_property
    @single_blas_thread()
    def test(self) -> JTest:
        if self.known_test is not None:
            return self.known_test
        conditions = self.conditions.uncorrected()
        start = self.solution.sensitivity.coordinates[0][None]
        return optimal(conditions, start).j_test(self.data_covariance)


@single_blas_thread()
def conclude(
    problem: Problem,
    best: Estimate,
    data_covariance: Array | None = None,
    drift: Drift | None = None,
    coefficients: Coefficients | None = None,
    spread: Spread | None = None,
) -> Fit:
    """Return the fit at an estimate, with its covariance, intervals and test.

    A ``spread`` is a part of ``data_covariance``, and as relative as that.
    """
    covariance = best.moment_covariance(data_covariance)
    params, nobs = problem.params(best), best.conditions.nobs
    if spread is not None:
        relative = best.conditions.matched(spread.covariance)
        spread = Spread(relative * np.outer(*[covariance.sizes] * 2), spread.dof)
    solution = Solution(
        best.criterion,
        params,
        best.all_params[1:],
        best.tie_broken,
        covariance.total,
        spread,
    )
    spec = problem.conditions.spec.with_params(params)
    unit_roots = [term.kernel.unit_roots(term.shape, nobs) for term in spec.terms]
    inference = solution.infer(best.conditions.total_nobs, np.concatenate(unit_roots))
    if coefficients:
        drift = coefficients.drift
    elif drift:
        drift = drift.given_noise(spec, inference, nobs)
    if drift:
        inference = drift.placed_in(inference)
    places = np.arange(len(best.conditions.rough_dof))
    broken = best.conditions.matched(places)[covariance.discount > 0]
    return Fit(
        given=problem.process,
        solution=solution,
        inference=inference,
        known_test=None if best.covariance is None else best.j_test(data_covariance),
        converged=bool(best.minima.converged[0]),
        data_covariance=data_covariance,
        discounted=np.isin(places, broken),
        misfit=covariance.misfit,
        is_approximate=best.is_approximate,
        drift=drift,
        coefficients=coefficients,
    )
