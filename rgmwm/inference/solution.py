"""What follows from a minimum: covariance, intervals, and each parameter's status."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic

import numpy as np
from scipy import special

from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.inference.chi_square import Spread
from rgmwm.inference.profile import Profile
from rgmwm.inference.sandwich import Sensitivity
from rgmwm.optimize.criterion import Conditions, Criterion
from rgmwm.optimize.ridge import offsetting

DEFAULT_ALPHA = 0.05
# An end this many times further out than Wald's marks a weak parameter.
STRETCHED = 2.5
# With fewer observations than this, no large-sample interval can be vouched for.
_FEW_PER_PARAMETER = 10

UNIDENTIFIED, BOUNDARY, WEAK, FIXED = "unidentified", "boundary", "weak", "fixed"


@dataclass(frozen=True, eq=False)
class Inference:
    """What a fit reports. It is saved as it is, whatever a later release would compute.

    Attributes
    ----------
    objective : float
    covariance : ndarray
        With NaN for parameters that have no standard error.
    limits : ndarray
        The intervals at `DEFAULT_ALPHA`.
    status : list of str
        What is wrong with each parameter, or an empty string.
    """

    objective: float
    covariance: Array
    limits: Array
    status: list[str]


@dataclass(frozen=True, eq=False)
class Solution(Generic[Conditions]):
    """The chosen minimum of a criterion.

    Attributes
    ----------
    criterion : Criterion
    params : ndarray
    other_minima : ndarray
        The parameters at the other local minima, one row each.
    tie_broken : bool
        Whether a penalty or the likelihood has chosen the estimate over the minimum.
    moment_covariance : ndarray
    spread : Spread or None
        A part of that which is itself only roughly known.
    known : Sensitivity or None
        The `sensitivity`, if it has been worked out.
    """

    criterion: Criterion[Conditions]
    params: Array
    other_minima: Array
    tie_broken: bool
    moment_covariance: Array
    spread: Spread | None = None
    known: Sensitivity | None = None

    def at_level(self, alpha: float) -> "Solution[Conditions]":
        """Return the solution whose normal intervals at ``alpha`` are Student's."""
        if self.spread is None:
            return self
        widened = self.moment_covariance + self.spread.widening(alpha)
        return replace(self, moment_covariance=widened, spread=None)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        return self.known or Sensitivity(self.criterion, self.params)

    @cached_property
    def _profile(self) -> Profile:
        fit = self.sensitivity
        spread = np.sqrt(np.diag(self.moment_covariance)) / fit.expected
        covariance = fit.covariance(self.moment_covariance)
        return Profile(fit, covariance, spread, self.other_minima)

    def covariance(self) -> Array:
        """Return the parameters' covariance, with NaN for those that have none."""
        mapping, fit = self.criterion.parameter_map, self.sensitivity
        scales, shapes = mapping.scale_positions, mapping.shape_positions
        slopes = np.ones(len(self.params))
        slopes[scales] = mapping.powers * self.params[scales] ** (mapping.powers - 1)
        unknown = ~mapping.is_free | fit.unidentified | (slopes == 0)
        unknown[shapes] |= fit.on_boundary[shapes]
        slopes[unknown] = np.nan
        return self._profile.covariance / np.outer(slopes, slopes)

    def traced(self, alpha: float) -> tuple[Array, Array, Array]:
        """Return the limits, which parameters they show to be weak, and wider limits.

        A free scale's limits are of its size, whatever its sign. Roots that nearly
        cancel can sit anywhere, so the minimum has been chosen over their place as well
        as over their effect. Their wider limits are at the quantile of two degrees of
        freedom.
        """
        mapping = self.criterion.parameter_map
        can_cancel = np.zeros(len(self.params), bool)
        for index in offsetting(mapping):
            can_cancel[mapping.shape_positions[mapping.blocks[index]]] = True
        weak = mapping.is_free & can_cancel & self.tie_broken
        # Both kinds are traced as one batch, whose cost is mostly overhead.
        kinds, positions = np.nonzero(mapping.is_free & [~weak, can_cancel])
        alphas = np.array([alpha, special.chdtrc(1, special.chdtri(2, alpha))])
        ends, stretch, at_edge = self._profile.intervals(positions, alphas[kinds])
        limits = np.tile(self.params[:, None], (2, 1, 2))
        limits[kinds, positions] = ends
        is_far = at_edge | (stretch > STRETCHED)
        weak[positions[(kinds == 0) & is_far.any(axis=1)]] = True
        return limits[0], weak, limits[1]

    def _keep_present(self, limits: Array, alpha: float) -> None:
        """Mirror in the log the upper limit of a scale that only the spread takes to 0.

        However much samples differ, a component that they plainly hold is not absent.
        """
        scales = self.criterion.parameter_map.scale_positions
        if self.spread is None or limits[scales, 0].all():
            return
        within = self.moment_covariance - self.spread.covariance
        alike = replace(self, moment_covariance=within, spread=None).traced(alpha)[0]
        lost = scales[(limits[scales, 0] == 0) & (alike[scales, 0] > 0)]
        limits[lost, 0] = self.params[lost] ** 2 / limits[lost, 1]

    @single_blas_thread()
    def intervals(self, alpha: float) -> tuple[Array, Array]:
        """Return the profile limits, and which parameters they show to be weak."""
        mapping = self.criterion.parameter_map
        limits, weak, wider = self.at_level(alpha).traced(alpha)
        self._keep_present(limits, alpha)
        for domain, block, position in zip(
            mapping.domains, mapping.blocks, mapping.scale_positions, strict=True
        ):
            shapes = [p for p in mapping.shape_positions[block] if mapping.is_free[p]]
            if domain.can_cancel and weak[shapes].any():
                limits[shapes] = wider[shapes]
            low, high = limits[position]
            if low == 0:
                # A component that may be absent may have any shape.
                weak[shapes] = True
                for p in shapes:
                    limits[p] = mapping.parameters[p].lower, mapping.parameters[p].upper
            if mapping.parameters[position].lower < 0 and mapping.is_free[position]:
                signed = (-high, -low) if self.params[position] < 0 else (low, high)
                limits[position] = (-high, high) if low == 0 else signed
        # Rounding in the transforms must not leave an estimate outside.
        limits[:, 0] = np.minimum(limits[:, 0], self.params)
        limits[:, 1] = np.maximum(limits[:, 1], self.params)
        return limits, weak

    def infer(
        self,
        nobs: int,
        near_boundary: Array,
        given: tuple[Array, Array, Array] | None = None,
    ) -> Inference:
        """Return the inference from a sample of ``nobs``.

        ``near_boundary`` marks the shapes that so many cannot tell from the boundary.
        A covariance and `intervals` may be ``given``, in place of the moments'.
        """
        mapping, fit = self.criterion.parameter_map, self.sensitivity
        covariance, limits, weak = given or (
            self.covariance(),
            *self.intervals(DEFAULT_ALPHA),
        )
        weak |= nobs < _FEW_PER_PARAMETER * mapping.is_free.sum()
        at_edge = fit.on_boundary.copy()
        at_edge[mapping.shape_positions] |= near_boundary
        lost = np.zeros(len(weak), bool) if given else fit.unidentified
        faults = [~mapping.is_free, lost, at_edge, weak]
        return Inference(
            objective=float(np.sum((self.criterion.weights @ fit.residuals) ** 2)),
            covariance=covariance,
            limits=limits,
            status=np.select(
                faults, [FIXED, UNIDENTIFIED, BOUNDARY, WEAK], ""
            ).tolist(),
        )
