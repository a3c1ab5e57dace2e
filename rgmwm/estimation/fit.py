"""A finished fit on arrays: its covariance, intervals, test and weak spots."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.estimation.allowance import Uncertainty
from rgmwm.estimation.criterion import Criterion
from rgmwm.estimation.estimator import Estimate, estimate
from rgmwm.estimation.j_test import JTest, j_test
from rgmwm.estimation.profile import Profile
from rgmwm.estimation.sensitivity import Sensitivity
from rgmwm.processes.base import Process

DEFAULT_ALPHA = 0.05
# An end this many times further out than Wald's marks a weak parameter.
_STRETCHED = 2.5
# With fewer observations than this, no large-sample interval can be vouched for.
_FEW_PER_PARAMETER = 10

UNIDENTIFIED, BOUNDARY, WEAK, FIXED = "unidentified", "boundary", "weak", "fixed"


@dataclass(frozen=True, eq=False)
class Fit:
    """Everything about a fit that does not need the data.

    Attributes
    ----------
    criterion : Criterion
    params : ndarray
    rivals : ndarray
        The parameters at the other local minima.
    converged : bool
    tie_broken : bool
        Whether the estimate is the smallest of several tied ones.
    moment_covariance : ndarray
        With the allowances for guarded levels and for misfit.
    data_covariance : ndarray or None
        The moments' relative covariance, if it is not to come from the model.
    guarded : ndarray of bool
    misfit : float
    is_approximate : bool
        Whether the model was so plainly wrong that the data set the weights.
    """

    criterion: Criterion
    params: Array
    rivals: Array
    converged: bool
    tie_broken: bool
    moment_covariance: Array
    data_covariance: Array | None
    guarded: Array
    misfit: float
    is_approximate: bool

    @cached_property
    def process(self) -> Process:
        return self.criterion.space.process._with_params(self.params)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        return Sensitivity(self.criterion, self.params)

    @cached_property
    def objective(self) -> float:
        return float(np.sum((self.criterion.weights @ self.sensitivity.residuals) ** 2))

    @cached_property
    def _profile(self) -> Profile:
        fit = self.sensitivity
        spread = np.sqrt(np.diag(self.moment_covariance)) / fit.expected
        return Profile(fit, fit.covariance(self.moment_covariance), spread, self.rivals)

    @cached_property
    def covariance(self) -> Array:
        """The sandwich, with NaN for parameters that have no standard error."""
        space, fit = self.criterion.space, self.sensitivity
        covariance = self._profile.covariance
        slopes = np.ones(len(self.params))
        slopes[space.scale_positions] = space.powers * self.params[
            space.scale_positions
        ] ** (space.powers - 1)
        unknown = ~space.is_free | fit.unidentified | (slopes == 0)
        unknown[space.shape_positions] |= fit.on_boundary[space.shape_positions]
        slopes[unknown] = np.nan
        return covariance / np.outer(slopes, slopes)

    @single_blas_thread()
    def _trace(self, alpha: float) -> tuple[Array, Array]:
        """Return the limits, and which parameters they show to be weak."""
        space, traced = self.criterion.space, self._profile.intervals(alpha)
        limits, nobs = traced.limits, self.criterion.moments.nobs
        weak: Array = (traced.at_domain_edge | (traced.stretch > _STRETCHED)).sum(1) > 0
        weak |= space.is_free & (nobs < _FEW_PER_PARAMETER * space.is_free.sum())
        for component, block, position in zip(
            space.components, space.blocks, space.scale_positions, strict=True
        ):
            shapes = [p for p in space.shape_positions[block] if space.is_free[p]]
            weak[shapes] |= self.tie_broken and component._can_cancel
            low, high = limits[position]
            if low == 0:
                # A component that may be absent may have any shape.
                weak[shapes] = True
                for p in shapes:
                    limits[p] = space.parameters[p].lower, space.parameters[p].upper
            if space.parameters[position].lower < 0 and space.is_free[position]:
                signed = (-high, -low) if self.params[position] < 0 else (low, high)
                limits[position] = (-high, high) if low == 0 else signed
        # Rounding in the transforms must not leave an estimate outside.
        limits[:, 0] = np.minimum(limits[:, 0], self.params)
        limits[:, 1] = np.maximum(limits[:, 1], self.params)
        return limits, weak

    @cached_property
    def default_trace(self) -> tuple[Array, Array]:
        return self._trace(DEFAULT_ALPHA)

    def limits(self, alpha: float) -> Array:
        trace = self.default_trace if alpha == DEFAULT_ALPHA else self._trace(alpha)
        return trace[0].copy()

    @cached_property
    def status(self) -> list[str]:
        """What is wrong with each parameter, or an empty string."""
        fit, space = self.sensitivity, self.criterion.space
        nobs, at_edge = self.criterion.moments.nobs, fit.on_boundary.copy()
        at_edge[space.shape_positions] |= np.concatenate(
            [component._unit_roots(nobs) for component in self.process.components]
        )
        faults = [~space.is_free, fit.unidentified, at_edge, self.default_trace[1]]
        return np.select(faults, [FIXED, UNIDENTIFIED, BOUNDARY, WEAK], "").tolist()

    @property
    def doubtful(self) -> list[str]:
        """The names of the free parameters that are not well determined."""
        pairs = zip(self.process.param_names, self.status, strict=True)
        return [name for name, status in pairs if status not in ("", FIXED)]

    @cached_property
    def test(self) -> JTest:
        """The J-test, from a refit unless `conclude` had an efficient estimate."""
        space, moments = self.criterion.space, self.criterion.moments
        with single_blas_thread():
            best = estimate(space, moments, None, self.sensitivity.coordinates[0][None])
            return efficient_test(best, self.data_covariance)


def efficient_test(best: Estimate, data_covariance: Array | None = None) -> JTest:
    """Return the J-test of an efficiently weighted estimate."""
    return j_test(
        best.sensitivity, Uncertainty.under(best.law, data_covariance).sampling
    )


def conclude(
    best: Estimate, params: Array, data_covariance: Array | None = None
) -> Fit:
    """Return the fit at an estimate, whose ``params`` have been given their signs."""
    uncertainty = best.uncertainty
    if uncertainty is None or data_covariance is not None:
        uncertainty = Uncertainty.under(best.law, data_covariance).admitting(
            best.sensitivity
        )
    fit = Fit(
        criterion=best.criterion,
        params=params,
        rivals=best.all_params[1:],
        converged=bool(best.minima.converged[0]),
        tie_broken=best.tie_broken,
        moment_covariance=uncertainty.covariance,
        data_covariance=data_covariance,
        guarded=uncertainty.guard > 0,
        misfit=uncertainty.misfit,
        is_approximate=best.is_approximate,
    )
    if best.uncertainty is not None:
        fit.__dict__["test"] = efficient_test(best, data_covariance)
    return fit
