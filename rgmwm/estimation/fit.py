"""A finished fit on arrays, and the inference that gives one."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic

import numpy as np
from scipy import linalg, special

from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.estimation.coefficients import Coefficients, Drift, coefficients_of
from rgmwm.estimation.conditions import Variances, WaveletConditions
from rgmwm.estimation.decomposition import regresses_drift
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.estimators import optimal
from rgmwm.estimation.likelihood import Likelihood
from rgmwm.estimation.loop import Estimation
from rgmwm.estimation.peak import Peak
from rgmwm.estimation.request import Prior
from rgmwm.inference.chi_square import Spread
from rgmwm.inference.j_test import JTest
from rgmwm.inference.solution import DEFAULT_ALPHA, FIXED, Inference, Solution
from rgmwm.processes.base import Process, with_params
from rgmwm.processes.specification import Specification

# The share of a standard error, or of the way to a limit, that gives a derivative.
_NUDGE = 1e-4
# A variance is weak if its standard error is over this share of it.
_WEAK = 0.5
# A variance that falls along with its move keeps this share, and so stays valid.
_KEPT = 0.25
# An error in the parameters that changes no level by this share leaves over 2,000
# degrees of freedom, and is not worth a pass over the data.
_NEGLIGIBLE = 0.03


def _is_valid(spec: Specification, params: Array) -> bool:
    """Whether any lag polynomials would be stationary and invertible."""
    try:
        for term in spec.with_params(params).terms:
            term.kernel.domain.check_jointly(term.values)
    except ValueError:
        return False
    return True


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
    by_likelihood : bool
        Whether the likelihood gave the covariance and the intervals.
    coefficients : Coefficients or None
        Those of any regressors, which the members named ``all_`` have first, and of a
        drift that was regressed. The solution holds that at zero.
    prior : Prior or None
        If there is one, the estimates and intervals are the posterior's.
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
    by_likelihood: bool = False
    coefficients: Coefficients | None = None
    prior: Prior | None = None

    @property
    def drift(self) -> Drift | None:
        return self.coefficients.drift if self.coefficients else None

    def with_coefficients(self, coefficients: Coefficients | None) -> "Fit[Variances]":
        inference = self.inference
        if coefficients:
            inference = coefficients.placed_in(inference)
        return replace(self, inference=inference, coefficients=coefficients)

    def nudges(self: "Fit[WaveletConditions]") -> list[tuple[Array, float]]:
        """Return moves of the noise's parameters, each with its length in errors.

        The moves are independent, so by the delta method a function's variance is the
        sum of its squared slopes along those. But a forecast is very steep in a
        variance near zero, and soon levels off. So a weak one moves by a whole error.
        """
        spec, mapping = self.spec, self.conditions.parameter_map
        covariance, params = np.nan_to_num(self.inference.covariance), spec.params
        if not spec.has_noise:
            return []
        is_random = [term.is_random for term in spec.terms for _ in term.values]
        sd = np.sqrt(np.abs(np.diag(covariance))) * is_random
        is_scale = np.isin(np.arange(len(sd)), mapping.scale_positions) & is_random
        is_weak = is_scale & (sd > _WEAK * params)
        room = np.abs(mapping.bounds - params[:, None]).min(axis=1)
        room = np.where((room > 0) & ~is_scale, room, np.inf)
        # In this triangular root, only the first rows move the weak variances.
        order, unit = np.argsort(~is_weak, kind="stable"), np.where(sd > 0, sd, np.inf)
        values, axes = np.linalg.eigh(covariance / np.outer(unit, unit))
        root = linalg.qr((axes * np.sqrt(np.maximum(values, 0)))[order].T, mode="r")[0]
        root *= np.where(np.diag(root) < 0, -1, 1)[:, None]
        bank, found = self.conditions.moments.bank, []
        noise = np.array([term.is_random for term in spec.terms])
        levels = noise @ spec.variances(bank)
        moves = root[:, order.argsort()] * sd
        for move, is_far in zip(moves, is_weak[order], strict=True):
            step = (1 if is_far else _NUDGE) / max(2 * np.max(np.abs(move) / room), 1)
            while step > _NUDGE and not _is_valid(spec, params + step * move):
                step /= 2
            moved = params + step * move
            moved[is_scale] = np.maximum(moved[is_scale], _KEPT * params[is_scale])
            with np.errstate(all="ignore"):
                own = noise @ spec.with_params(moved).variances(bank)
                if np.max(np.abs(own / levels - 1)) > _NEGLIGIBLE * step:
                    found.append((moved - params, step))
        return found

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

    def _rescaled(self, alpha: float) -> Array:
        """Return the likelihood's limits at another level, without the data.

        They move in proportion to the quantile: outwards in free coordinates, which
        keeps them in the domain.
        """
        ratio = special.ndtri(alpha / 2) / special.ndtri(DEFAULT_ALPHA / 2)
        centres, limits = self.params[:, None], self.inference.limits.copy()
        if ratio < 1:
            return centres + ratio * (limits - centres)
        parameters = self.conditions.parameter_map.parameters
        for own, centre, parameter in zip(limits, centres, parameters, strict=True):
            # A variance's coordinate is limited, so it is taken over the estimate.
            unit = abs(centre) if parameter.upper == np.inf and centre else 1.0
            middle, ends = (
                parameter.unconstrain(value / unit) for value in (centre, own)
            )
            wider = unit * parameter.constrain(middle + ratio * (ends - middle))
            own[:] = min(wider[0], own[0]), max(wider[1], own[1])
        return limits

    def limits(self, alpha: float) -> Array:
        if alpha == DEFAULT_ALPHA:
            return self.inference.limits.copy()
        if self.by_likelihood:
            limits = self._rescaled(alpha)
        else:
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
        own = self.conditions.parameter_map.bounds.tolist()
        return np.array([(-np.inf, np.inf)] * (len(self.all_params) - len(own)) + own)

    def all_limits(self, alpha: float) -> Array:
        own = [self.coefficients.limits(alpha)] if self.coefficients else []
        return np.vstack([*own, self.limits(alpha)])

    @property
    def matched_spec(self) -> Specification:
        """The process in the moments, from which a regression has taken any drift."""
        is_out = self.coefficients and self.coefficients.names
        params = self.solution.params if is_out else self.params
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
def infer(
    process: Process,
    best: Estimate,
    params: Array,
    data_covariance: Array | None = None,
    spread: Spread | None = None,
    likelihood: Likelihood | None = None,
) -> Fit:
    """Return the fit at an estimate, with its covariance, intervals and test.

    A ``spread`` is a part of ``data_covariance``, and as relative as that.
    """
    covariance, nobs = best.moment_covariance(data_covariance), best.conditions.nobs
    if spread is not None:
        relative = best.conditions.matched(spread.covariance)
        spread = Spread(relative * np.outer(*[covariance.sizes] * 2), spread.dof)
    is_peak, given = best.peak is not None, None
    if likelihood and is_peak and data_covariance is None:
        given = Peak(likelihood, best, params).inference()
    others = best.all_params[int(not is_peak) :]
    is_tied = best.tie_broken or is_peak
    solution = Solution(
        best.criterion,
        params,
        others,
        is_tied,
        covariance.total,
        spread,
        best.sensitivity_at(params),
    )
    terms = best.spec.with_params(params).terms
    unit_roots = np.concatenate(
        [term.kernel.unit_roots(term.shape, nobs) for term in terms]
    )
    discounted = np.zeros(len(best.conditions.rough_dof), bool)
    discounted[best.conditions.matched(np.arange(len(discounted)))] = (
        covariance.discount > 0
    )
    return Fit(
        given=process,
        solution=solution,
        inference=solution.infer(best.conditions.total_nobs, unit_roots, given),
        known_test=None if best.covariance is None else best.j_test(data_covariance),
        converged=bool(best.minima.converged[0]),
        data_covariance=data_covariance,
        discounted=discounted,
        misfit=covariance.misfit,
        is_approximate=best.is_approximate,
        by_likelihood=given is not None,
    )


def infer_noise(
    done: Estimation, data_covariance: Array | None = None, spread: Spread | None = None
) -> Fit:
    process, best = done.request.process, done.noise
    fit = infer(process, best, done.params, data_covariance, spread, done.likelihood)
    if done.posterior is None:
        return fit
    covariance, limits = done.posterior.inference()
    status = [FIXED * bool(np.isnan(own)) for own in np.diag(covariance)]
    test = best.j_test()
    return replace(
        fit,
        inference=Inference(test.statistic, covariance, limits, status),
        known_test=test,
        by_likelihood=True,
        prior=done.request.prior,
    )


def with_mean(done: Estimation, fit: Fit) -> Fit:
    """Return the fit of one series' noise with its coefficients."""
    series = done.regressed[0]
    if series.source.design or regresses_drift(done.request, series.source):
        return fit.with_coefficients(coefficients_of(series, fit.nudges()))
    return fit


@single_blas_thread()
def finish(done: Estimation) -> tuple[Estimation, Fit]:
    """Return the fit of the noise: the likelihood's, if the moments say far less."""
    fit = infer_noise(done)
    if done.ascent and done.noise.peak is None:
        noise = done.ascent.if_sharper(fit.inference.limits)
        if noise is not done.noise:
            regressed = [own.regress(noise.fitted) for own in done.regressed]
            done = replace(done, noise=noise, regressed=regressed)
            fit = infer_noise(done)
    return done, with_mean(done, fit) if len(done.series) == 1 else fit
