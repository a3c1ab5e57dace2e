"""The pipeline's first two stages: pose a problem from the data, and solve it."""

from dataclasses import dataclass, replace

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
from rgmwm.estimation.weighting import root_of_weighting
from rgmwm.optimize.criterion import Criterion
from rgmwm.processes.base import Process, specify
from rgmwm.whitening.likelihood import Likelihood


@dataclass(frozen=True, eq=False)
class Problem:
    """All that an estimator needs. It is small, however long the series.

    Attributes
    ----------
    process : Process
    conditions : WaveletConditions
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
    conditions: WaveletConditions
    weights: Array | None
    starts: Array
    signs: Array
    likelihood: Likelihood | None = None

    def leaving(self, left: Array | None) -> "Problem":
        """Return the problem for residuals that keep these shares of the moments."""
        moments = replace(self.conditions.moments, left=left)
        return replace(self, conditions=self.conditions.on(moments))

    def params(self, estimate: Estimate) -> Array:
        """Return the estimates with their signs, and the fixed values as given."""
        params, fixed = (
            estimate.params * self.signs,
            self.conditions.parameter_map.fixed,
        )
        params[list(fixed)] = list(fixed.values())
        return params


@single_blas_thread()
def pose(request: Request, source: Source, starts: Array | None = None) -> Problem:
    """Run step one, choose the moments, and check that they can carry the process.

    Without ``starts``, they come from the request and from the data.
    """
    process, spec = request.process, specify(request.process)
    mapping = spec.parameter_map(request.fixed)
    n_free = int(mapping.is_free.sum())
    lags.check_length(process, n_free, request.lags, source.options, source.nobs)
    analysis = source.step_one(spec.differencing).analysis
    moments = lags.moments_for([process], request.lags, analysis)
    conditions = WaveletConditions.unbiased(spec, mapping, moments, source.min_scale)
    lags.check_enough(process, conditions)
    wants_evidence = analysis.data is not None and polynomial_terms(spec)
    return Problem(
        process,
        conditions,
        root_of_weighting(request.weighting, conditions),
        extra_starts(conditions, request.start, analysis) if starts is None else starts,
        signs_from_data(mapping, analysis),
        Likelihood.of(analysis.signal, spec) if wants_evidence else None,
    )


@single_blas_thread()
def solve(problem: Problem) -> Estimate:
    """Run the estimator that the weighting calls for."""
    if problem.weights is None:
        return in_own_units(
            optimal, problem.conditions, problem.starts, problem.likelihood
        )
    return fixed_weights(Criterion(problem.conditions, problem.weights), problem.starts)
