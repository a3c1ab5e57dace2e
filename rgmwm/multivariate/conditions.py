"""The moment conditions of simultaneous series, whitened under a recent estimate.

Each random component adds its covariance matrix, times its variance through the filter.

A common random walk leaves a contrast of the series with a millionth of their variance.
So each filter's matrix is first turned to the axes in which the model makes it the
identity, and no later step meets such a ratio.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rgmwm._typing import Array
from rgmwm.covariance.correlations import dense_lags, product_sums
from rgmwm.covariance.distribution import least_eigenvalue, make_definite
from rgmwm.estimation.conditions import WaveletConditions
from rgmwm.optimize.descent import Linearisation, difference_points, jacobian
from rgmwm.optimize.semidefinite import (
    Minimum,
    least_squares,
    packed,
    sandwiching,
    solve_definite,
    transposed,
)
from rgmwm.processes.specification import Specification

# In the shapes' free coordinates: about the cube root of the rounding error, which
# suits a central difference.
_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class MatrixConditions:
    """The estimated matrices, of the filters that are matched, from fine to coarse.

    Attributes
    ----------
    single : WaveletConditions
        Those of one series with no gaps, which give the components' variances.
    observed : ndarray
    noise : ndarray
        By filter and series, the share of a variance that gaps and fills blur.
    unshared : ndarray
        Likewise, the share of its coefficients that some other series lacks.
    kept : ndarray
        By filter, the least share of coefficients that a pair of series has.
    scores : sequence of ndarray
        For the finest filters, the part of each batch of time in the matrix's error.
    """

    single: WaveletConditions
    observed: Array
    noise: Array
    unshared: Array
    kept: Array
    scores: Sequence[Array] = ()

    @cached_property
    def rows(self) -> Array:
        """The places of the filters in the bank."""
        return self.single.rows[self.single.order]

    @cached_property
    def components(self) -> Array:
        """The places of the random components in the sum."""
        return np.flatnonzero([not term.is_drift for term in self.single.spec.terms])

    @property
    def size(self) -> int:
        """The number of series."""
        return int(self.observed.shape[-1])

    @property
    def n_entries(self) -> int:
        """The number of distinct entries in one matrix."""
        return self.size * (self.size + 1) // 2

    @property
    def rough_dof(self) -> Array:
        """Each filter's degrees of freedom, without a model."""
        return self.single.moments.rough_dof[self.rows]

    def variances(self, free: Array) -> Array:
        """Return the variances at unit scale, by candidate, component and filter."""
        return self.single.columns(free)[:, self.components][..., self.single.order]

    def derivatives(self, function: Callable[[Array], Array], free: Array) -> Array:
        """Differentiate a function of candidates by each free shape (first axis)."""
        nudges = _STEP * np.eye(len(free))[self.single.parameter_map.free_shapes]
        # The point itself goes along, so that there is a candidate if no shape is free.
        ends = function(free + np.vstack([0 * free, nudges, -nudges]))
        ahead, behind = np.split(ends[1:], 2)
        return np.nan_to_num((ahead - behind) / (2 * _STEP), posinf=0, neginf=0)

    def unit_process(self, free: Array) -> Specification:
        """Return the random components at one candidate's shapes, and unit scale."""
        mapping, spec = self.single.parameter_map, self.single.spec
        params = np.ones(len(mapping.parameters))
        params[mapping.shape_positions] = mapping.shapes(free[None])[0]
        terms = spec.with_params(params).terms
        return replace(spec, terms=tuple(terms[i] for i in self.components))

    def products(self, free: Array) -> Array:
        """Return the components' `product_sums`, widened for the lost coefficients."""
        spec, moments = self.unit_process(free), self.single.moments

        def sum_covariances(spans: Array) -> Array:
            return np.vstack(
                [t.kernel.sum_covariance(spans, t.shape) for t in spec.terms]
            )

        sums = product_sums(
            sum_covariances, moments.bank, moments.nobs, dense_lags(spec)
        )
        kept = np.sqrt(np.outer(self.kept, self.kept))
        return sums[np.ix_(self.rows, self.rows)] / kept[..., None, None]


# No contrast of the series is taken to have less than this share of their variance.
_LEAST_SHARE = 1e-12


class Point(NamedTuple):
    """The shapes' free coordinates, and each random component's covariance matrix."""

    free: Array
    covariances: Array


def _diagonals(values: Array) -> Array:
    return values[..., None] * np.eye(values.shape[-1])


@dataclass(frozen=True, eq=False)
class Sampling:
    """How the estimated matrices vary if the process is that at ``point``."""

    conditions: MatrixConditions
    point: Point

    @cached_property
    def variances(self) -> Array:
        return self.conditions.variances(self.point.free[None])[0]

    @cached_property
    def implied(self) -> Array:
        return np.tensordot(self.variances.T, self.point.covariances, 1)

    @cached_property
    def turns(self) -> Array:
        """For each filter, what makes the identity of its matrix with the noise."""
        own = np.einsum("jaa->ja", self.implied)
        own = np.maximum(
            own, _LEAST_SHARE * np.einsum("jaa->ja", self.conditions.observed)
        )
        noise = own * (self.conditions.noise + _LEAST_SHARE) + 1e-300
        turns = np.linalg.inv(np.linalg.cholesky(self.implied + _diagonals(noise)))
        # Variances from rows that the correlations lack hide any smaller contrast.
        blur = turns @ _diagonals(own * self.conditions.unshared) @ transposed(turns)
        sizes, axes = np.linalg.eigh(blur)
        return transposed(axes / np.sqrt(np.maximum(sizes, 1))[:, None]) @ turns

    def turned(self, matrices: Array) -> Array:
        """Return a matrix for each filter (from the first on), turned and packed."""
        turns = self.turns[: matrices.shape[-3]]
        return packed(turns @ matrices @ transposed(turns))

    @cached_property
    def products(self) -> Array:
        return self.conditions.products(self.point.free)

    @cached_property
    def covariance(self) -> Array:
        """That of the turned matrices, for a Gaussian process."""
        turns, count = self.turns, self.conditions.n_entries
        blocks = np.empty((len(turns), count, len(turns), count))
        nobs, dof = self.conditions.single.moments.nobs, self.conditions.rough_dof
        for j, turn in enumerate(turns):
            left = turn @ self.point.covariances @ transposed(turns[j:, None])
            right = np.einsum("kcd,kdab->kcab", self.products[j, j:], left)
            own = 2 * sandwiching(left, right).sum(axis=1)
            # The noise is taken as white, and as the rest of the identity.
            signal = turn @ self.implied[j] @ turn.T
            own[0] += 2 / dof[j] * (np.eye(count) - sandwiching(signal, signal))
            blocks[j, :, j:], blocks[j:, :, j] = own.swapaxes(0, 1), transposed(own)
        covariance = blocks.reshape(len(turns) * count, -1)
        covariance += np.diag(least_eigenvalue(nobs) * covariance.diagonal())
        if linalg.lapack.dpotrf(covariance)[1]:
            return make_definite(covariance, nobs)
        return covariance

    def factor(self, misfit: float, rows: Array | slice = slice(None)) -> Array:
        """Return the Cholesky factor of some rows, with the model's relative error."""
        own = self.covariance[rows][:, rows]
        widened = own + misfit**2 * np.eye(len(own))
        return linalg.cholesky(
            widened, lower=True, overwrite_a=True, check_finite=False
        )

    @cached_property
    def bases(self) -> Array:
        """For each component, a B that makes all of X in B X B' about as well known."""
        weights = np.sqrt(self.variances * np.sqrt(self.conditions.rough_dof / 2))
        stacked = weights[..., None, None] * self.turns
        roots = np.linalg.qr(stacked.reshape(len(weights), -1, self.conditions.size))[1]
        return np.linalg.inv(roots)

    @cached_property
    def responses(self) -> Array:
        """How each filter's turned matrix moves with each X, at unit variance."""
        both = self.turns @ self.bases[:, None]
        return sandwiching(both, both)

    def slopes(self, changes: Array, covariances: Array) -> Array:
        """Return how the turned matrices (rows) move with changes in the variances."""
        moved = self.turned(np.einsum("scj,cab->sjab", changes, covariances))
        return moved.reshape(len(changes), len(self.covariance)).T

    def design(self, variances: Array) -> Array:
        """Return the turned matrices' derivatives by all the packed X."""
        design = (self.responses * variances[..., None, None]).transpose(1, 2, 0, 3)
        return design.reshape(len(self.covariance), -1)


@dataclass(frozen=True, eq=False)
class Weighted:
    """The efficient criterion, with the components' covariances solved out."""

    sampling: Sampling
    misfit: float

    @cached_property
    def _factor(self) -> Array:
        return self.sampling.factor(self.misfit)

    def whitened(self, turned: Array) -> Array:
        """Return the turned matrices, or their first rows, in independent parts."""
        factor = self._factor[: len(turned), : len(turned)]
        return linalg.solve_triangular(factor, turned, lower=True, check_finite=False)

    @cached_property
    def target(self) -> Array:
        sampling = self.sampling
        return self.whitened(sampling.turned(sampling.conditions.observed).ravel())

    def _solved(self, variances: Array) -> tuple[Array, Array, Minimum]:
        """Return the best covariances, and the design and the minimum behind them."""
        design = self.whitened(self.sampling.design(variances))
        design = design.reshape(len(design), len(variances), -1)
        norms = np.sqrt((design**2).sum(axis=0).mean(axis=1)) + 1e-300
        design = (design / norms[:, None]).reshape(len(design), -1)
        best = least_squares(design, self.target, len(variances))
        bases = self.sampling.bases
        covariances = bases @ best.matrices @ transposed(bases) / norms[:, None, None]
        return covariances, design, best

    def best_at(self, free: Array) -> Point:
        variances = self.sampling.conditions.variances(free[None])[0]
        return Point(free, self._solved(variances)[0])

    def linearise(self, points: Array, _: Array) -> Linearisation:
        """Return the residuals at one point, and Kaufman's Jacobian."""
        conditions = self.sampling.conditions
        nudged = difference_points(points, conditions.single.parameter_map.free_shapes)
        variances = conditions.variances(nudged[0])
        if not (np.abs(variances[0]) < 1e150).all():
            lost = np.full((1, len(self.target)), np.inf)
            return lost, np.zeros((1, len(variances) - 1, len(self.target)))
        covariances, design, best = self._solved(variances[0])
        changes = jacobian(variances.reshape(1, len(variances), -1))
        slopes = self.sampling.slopes(
            changes.reshape(-1, *variances.shape[1:]), covariances
        )
        slopes = self.whitened(slopes)
        slopes -= design @ solve_definite(best.curvature, design.T @ slopes)
        residuals = design @ packed(best.matrices).ravel() - self.target
        return residuals[None], slopes.T[None]
