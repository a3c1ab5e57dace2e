"""A drift as a regression coefficient, beside the fit of the noise."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.inference.solution import DEFAULT_ALPHA, UNIDENTIFIED, Inference
from rgmwm.processes.specification import Specification
from rgmwm.whitening.regression import slope_variance

# With fewer degrees of freedom, Satterthwaite's rule gives absurdly wide intervals.
_FEWEST_DOF = 2.0


def satterthwaite(relative_variance: Array | float) -> Array:
    """Return the degrees of freedom of a variance that is known this well."""
    return np.maximum(2 / np.maximum(relative_variance, 1e-12), _FEWEST_DOF)


def student_limits(estimate: Any, variance: Any, dof: Any, alpha: float) -> Array:
    """Return intervals (last axis), which are endless where a variance is NaN."""
    reach = -special.stdtrit(dof, alpha / 2) * np.sqrt(variance)
    reach = np.where(np.isnan(reach), np.inf, reach)
    return np.stack([estimate - reach, estimate + reach], axis=-1)


@dataclass(frozen=True)
class Drift:
    """The slope, its place among the parameters, and its variance.

    That is 0 if it is fixed, and NaN if the differencing has removed it. ``dof`` says
    how well it is known, as Student's does.
    """

    position: int
    estimate: float
    variance: float
    dof: float = np.inf

    def limits(self, alpha: float) -> Array:
        return student_limits(self.estimate, self.variance, self.dof, alpha)

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        return self.estimate + np.sqrt(self.variance) * rng.standard_normal(count)

    def given_noise(
        self, spec: Specification, inference: Inference, nobs: int
    ) -> "Drift":
        """Return the drift with the degrees of freedom that the noise's fit leaves."""
        covariance, params = np.nan_to_num(inference.covariance), spec.params
        # Steps that are small beside the interval stay in the domain.
        ends = inference.limits - params[:, None]
        steps = 1e-4 * np.where(-ends[:, 0] > ends[:, 1], ends[:, 0], ends[:, 1])
        steps = np.clip(steps, *np.outer([-1e-3, 1e-3], np.sqrt(np.diag(covariance))))
        own, slopes = slope_variance(spec, nobs), np.zeros(len(params))
        for i in np.flatnonzero(steps):
            moved = spec.with_params(params + steps * (np.arange(len(params)) == i))
            slopes[i] = (slope_variance(moved, nobs) / own - 1) / steps[i]
        dof = float(satterthwaite(slopes @ covariance @ slopes))
        return replace(self, dof=min(dof, self.dof))

    def placed_in(self, inference: Inference) -> Inference:
        """Return the noise's inference, in which the slope was held, with this one."""
        covariance, limits = inference.covariance.copy(), inference.limits.copy()
        status = list(inference.status)
        limits[self.position] = self.limits(DEFAULT_ALPHA)
        if self.variance:
            # A linear estimate is uncorrelated with the variances of symmetric noise.
            covariance[self.position] = covariance[:, self.position] = 0 * np.diag(
                covariance
            )
            covariance[self.position, self.position] = self.variance
            status[self.position] = UNIDENTIFIED if np.isnan(self.variance) else ""
        return replace(inference, covariance=covariance, limits=limits, status=status)
