"""The pipeline's first two stages: pose a problem from the data, and solve it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic

from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.estimation import lags
from rgmwm.estimation.conditions import WaveletConditions
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.estimators.fixed_weights import fixed_weights
from rgmwm.estimation.estimators.optimal import optimal
from rgmwm.estimation.own_units import in_own_units
from rgmwm.estimation.request import Request
from rgmwm.estimation.source import Source
from rgmwm.estimation.starts import extra_starts, signs_from_data
from rgmwm.estimation.ties import polynomial_terms
from rgmwm.estimation.variance_conditions import Variances
from rgmwm.estimation.weighting import root_of_weighting
from rgmwm.optimize.criterion import Criterion
from rgmwm.processes.base import Process, specify
from rgmwm.variance.pooled import pool
from rgmwm.whitening.likelihood import Likelihood


@dataclass(frozen=True, eq=False)
class Problem(Generic[Variances]):
    """All that an estimator needs. It is small, however long the series.

    Attributes
    ----------
    process : Process
    conditions : VarianceConditions
    weights : ndarray or None
        The root of the weighting matrix, or None for the optimal one.
    starts : ndarray
        Free coordinates to try besides the search's own.
    signs : ndarray
        The factors that give the estimates their signs.
    likelihood : Likelihood or None
        The evidence between tied fits, if the data are at hand and there may be any.
    """

    process: Process
    conditions: Variances
    weights: Array | None
    starts: Array
    signs: Array
    likelihood: Likelihood | None = None

    def leaving(self: "Problem[WaveletConditions]", left: Array | None) -> "Problem":
        """Return the problem for residuals that keep these shares of the moments."""
        moments = replace(self.conditions.moments, left=left)
        return replace(self, conditions=self.conditions.on(moments))

    def params(self, estimate: Estimate) -> Array:
        """Return the estimates with their signs, and the fixed values as given."""
        params = estimate.params * self.signs
        fixed = self.conditions.parameter_map.fixed
        params[list(fixed)] = list(fixed.values())
        return params


def check_length(request: Request, sources: Sequence[Source]) -> None:
    """Refuse series that together are too short for the process."""
    n_free = len(request.process.param_names) - len(request.fixed)
    nobs = sum(source.nobs for source in sources)
    lags.check_length(request.process, n_free, request.lags, sources[0].options, nobs)


@single_blas_thread()
def pose_part(request: Request, source: Source, starts: Array | None = None) -> Problem:
    """Run step one and choose the moments, of a series that is yet to be `pooled`.

    Without ``starts``, they come from the request and from the data.
    """
    process, spec = request.process, specify(request.process)
    mapping = spec.parameter_map(request.fixed)
    analysis = source.step_one(spec.differencing).analysis
    moments = lags.moments_for([process], request.lags, analysis)
    conditions = WaveletConditions.unbiased(spec, mapping, moments, source.min_scale)
    wants_evidence = analysis.data is not None and polynomial_terms(spec)
    return Problem(
        process,
        conditions,
        None,
        extra_starts(conditions, request.start, analysis) if starts is None else starts,
        signs_from_data(mapping, analysis),
        Likelihood.of(analysis.signal, spec) if wants_evidence else None,
    )


def pooled(request: Request, parts: Sequence[Problem]) -> Problem:
    """Return the problem of one or more series, if their moments can carry it."""
    longest = max(parts, key=lambda part: part.conditions.nobs)
    conditions = longest.conditions.on(pool([p.conditions.moments for p in parts]))
    lags.check_enough(request.process, conditions)
    return replace(
        longest,
        conditions=conditions,
        weights=root_of_weighting(request.weighting, conditions),
        likelihood=Likelihood.joint(part.likelihood for part in parts),
    )


@single_blas_thread()
def pose(request: Request, source: Source, starts: Array | None = None) -> Problem:
    """Return the checked problem of one series."""
    check_length(request, [source])
    return pooled(request, [pose_part(request, source, starts)])


@single_blas_thread()
def solve(problem: Problem) -> Estimate:
    """Run the estimator that the weighting calls for."""
    if problem.weights is None:
        return in_own_units(
            optimal, problem.conditions, problem.starts, problem.likelihood
        )
    return fixed_weights(Criterion(problem.conditions, problem.weights), problem.starts)
