"""A drift as a regression coefficient, beside the fit of the noise."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.inference.solution import DEFAULT_ALPHA, Inference
from rgmwm.processes.specification import Specification
from rgmwm.whitening.regression import slope_variance

# With fewer degrees of freedom, Satterthwaite's rule gives absurdly wide intervals.
_FEWEST_DOF = 2.0


def drift_position(spec: Specification) -> int | None:
    """Return where a drift's slope is among the parameters, if there is one."""
    start = 0
    for term in spec.terms:
        if term.shape.size == 0 and term.cycles == 0:
            return start
        start += len(term.values)
    return None


@dataclass(frozen=True)
class Drift:
    """The slope, its place among the parameters, and its variance: 0 if it is fixed.

    ``dof`` says how well that variance is known, as Student's does.
    """

    position: int
    estimate: float
    variance: float
    dof: float = np.inf

    def limits(self, alpha: float) -> Array:
        reach = -special.stdtrit(self.dof, alpha / 2) * np.sqrt(self.variance)
        return self.estimate + np.array([-reach, reach])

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
        dof = 2 / max(slopes @ covariance @ slopes, 1e-12)
        return replace(self, dof=max(dof, _FEWEST_DOF))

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
            status[self.position] = ""
        return replace(inference, covariance=covariance, limits=limits, status=status)
