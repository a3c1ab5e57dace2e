"""Iterated GMM for simultaneous series, and its J-test."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from rgmwm._typing import Array
from rgmwm.estimation.estimate import MAX_UPDATES, Estimate, least_misfit
from rgmwm.estimation.estimators import SAME_WEIGHTS
from rgmwm.inference.j_test import JTest, residual_test
from rgmwm.multivariate.conditions import MatrixConditions, Point, Sampling, Weighted
from rgmwm.optimize.criterion import Summed
from rgmwm.optimize.descent import descend
from rgmwm.optimize.parameters import FREE_LIMIT
from rgmwm.optimize.search import search

# The shapes have settled when a step promises less than this fall in the objective.
_SETTLED, _MAX_STEPS = 1e-2, 25
# The weights change by orders of magnitude in so many updates, as contrasts show.
_FULL_UPDATES = 3
# The relative precision to which a misfit is found, since each trial is costly.
_MISFIT_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class MatrixEstimate:
    """An estimate, with all that follows from the moments' distribution there."""

    sampling: Sampling
    converged: bool = True

    @cached_property
    def residuals(self) -> Array:
        sampling = self.sampling
        return sampling.turned(sampling.conditions.observed - sampling.implied).ravel()

    @cached_property
    def jacobian(self) -> Array:
        """The turned matrices' derivatives: by the free shapes, and then by each X.

        X is a component's covariance matrix in its `Sampling.bases`.
        """
        sampling, (free, covariances) = self.sampling, self.sampling.point
        changes = sampling.conditions.derivatives(sampling.conditions.variances, free)
        slopes = sampling.slopes(changes, covariances)
        return np.hstack([slopes, sampling.design(sampling.variances)])

    @cached_property
    def _tested(self) -> tuple[Array, Array]:
        """The rows that the test counts, and their share of its excess variance.

        A matrix with fewer degrees of freedom than series is far from Gaussian. The
        rest vary as Wishart's do, by a formula of Ledoit and Wolf.
        """
        conditions = self.sampling.conditions
        size, count, dof = conditions.size, conditions.n_entries, conditions.rough_dof
        rows = np.flatnonzero(np.repeat(dof >= min(size, dof[0]), count))
        relative = np.minimum(self.sampling.covariance.diagonal()[rows], 2)
        return rows, relative / 2 * size * (2 * size**2 + 5 * size + 5) / count

    def j_test(self, misfit: float = 0.0) -> JTest:
        """Return the test of the model, allowing it a relative error.

        One step on from the fit, the matrices need not be semi-definite. So a model
        that only such matrices would fit is caught by its distance as it stands.
        """
        rows, kurtosis = self._tested
        both = np.column_stack([self.residuals, self.jacobian])[rows]
        both = linalg.solve_triangular(
            self.sampling.factor(misfit, rows), both, lower=True
        )
        test = residual_test(both[:, 0], both[:, 1:], kurtosis)
        distance = residual_test(both[:, 0], both[:, :0], kurtosis)
        return distance if distance.pvalue < test.pvalue else test

    @cached_property
    def misfit(self) -> float:
        finest = np.sqrt(self.sampling.covariance.diagonal().min())
        return least_misfit(functools.cache(self.j_test), finest, _MISFIT_TOLERANCE)

    @cached_property
    def weighted(self) -> Weighted:
        return Weighted(self.sampling, self.misfit)


def pilot(conditions: MatrixConditions, singles: Sequence[Estimate]) -> Point:
    """Return the best fit to the series' own variances, as if they were independent."""
    first, *others = (single.criterion for single in singles)
    summed = Summed(first.conditions, first.weights, tuple(others))
    starts = np.vstack([single.minima.points[:1] for single in singles])
    free = search(summed, starts, thorough=False).points[:1]
    scales = summed.concentrate(free)[0].reshape(len(singles), -1)
    variances = scales[:, conditions.components].T
    return Point(free[0], variances[..., None] * np.eye(len(singles)))


def _minimum(weighted: Weighted) -> tuple[Point, bool]:
    free, converged = weighted.sampling.point.free, True
    active = weighted.sampling.conditions.single.parameter_map.free_shapes
    if active.any():
        found = descend(
            weighted.linearise,
            free[None],
            active,
            bounds=(-FREE_LIMIT, FREE_LIMIT),
            tolerance=0.0,
            max_steps=_MAX_STEPS,
            floor=_SETTLED,
            damping=1e-3,
        )
        free, converged = found.points[0], bool(found.converged[0])
    return weighted.best_at(free), converged


def _change(used: Sampling, implied: Sampling) -> float:
    """Return the log of the largest factor by which a moment's variance has moved."""
    sizes = np.linalg.svd(used.turns @ np.linalg.inv(implied.turns), compute_uv=False)
    return float(4 * np.abs(np.log(np.maximum(sizes, 1e-300))).max())


def iterated(conditions: MatrixConditions, start: Point) -> MatrixEstimate:
    """Weight by the model's covariance, until it is that of the estimate it gives."""
    used = MatrixEstimate(Sampling(conditions, start))
    for done in range(_FULL_UPDATES + MAX_UPDATES):
        point, converged = _minimum(used.weighted)
        current = MatrixEstimate(Sampling(conditions, point), converged)
        is_same = abs(current.misfit - used.misfit) <= used.misfit / 2
        if is_same and _change(used.sampling, current.sampling) < SAME_WEIGHTS:
            break
        if done < _FULL_UPDATES:
            used = current
            continue
        # Going only half way stops the weights from swinging between two minima.
        halfway = ((a + b) / 2 for a, b in zip(used.sampling.point, point, strict=True))
        used = replace(current, sampling=Sampling(conditions, Point(*halfway)))
    return current
