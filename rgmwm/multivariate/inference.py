"""From an estimate for simultaneous series to its parameters and their covariance."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rgmwm._typing import Array
from rgmwm.covariance.long_run import excess_root
from rgmwm.estimation.coefficients import Drift
from rgmwm.inference.sandwich import EDGE, column_space
from rgmwm.multivariate.conditions import Point, Sampling
from rgmwm.multivariate.correlation import as_correlations, square_root
from rgmwm.multivariate.estimator import MatrixEstimate
from rgmwm.multivariate.fit import MatrixFit
from rgmwm.multivariate.part import Part, Variances
from rgmwm.optimize.semidefinite import packed, transposed
from rgmwm.processes.base import Process
from rgmwm.processes.specification import Specification
from rgmwm.regression.design import no_design
from rgmwm.regression.mean import Mean, Regression

# A lone series' weights need only be rough, and these keep their equations solvable.
_RIDGE, _FLOOR = 1e-3, 1e-12


@dataclass(frozen=True, eq=False)
class Errors:
    """How the estimates move with independent errors of unit variance (last axis)."""

    best: MatrixEstimate

    @cached_property
    def _solution(self) -> tuple[Array, Array, Array]:
        return column_space(self.best.weighted.whitened(self.best.jacobian))

    @cached_property
    def _influence(self) -> Array:
        """That of the free shapes and the packed X, with heavy tails allowed for."""
        bread, sampling = self._solution[1], self.best.sampling
        if not (scores := sampling.conditions.scores):
            return bread
        turned = sampling.turned(np.stack(scores, axis=1)).reshape(len(scores[0]), -1)
        roots = excess_root(self.best.weighted.whitened(turned.T).T)
        return np.hstack([bread, bread[:, : len(roots)] @ roots])

    @cached_property
    def _step(self) -> Array:
        """From the fit to where it would be if the matrices could be indefinite."""
        return self._solution[1] @ self.best.weighted.whitened(self.best.residuals)

    @cached_property
    def _n_shapes(self) -> int:
        return int(self.best.sampling.conditions.single.parameter_map.free_shapes.sum())

    @property
    def of_shapes(self) -> Array:
        """The influence of the free shapes' coordinates."""
        return self._influence[: self._n_shapes]

    @property
    def unidentified(self) -> tuple[Array, Array]:
        """The free shapes, and the components, that others can make up for entirely."""
        shapes, rest = np.split(self._solution[2], [self._n_shapes])
        return shapes, rest.reshape(len(self.best.sampling.bases), -1).max(axis=1)

    def _along(self, index: int, directions: Array, values: Array) -> Array:
        """Return what ``values`` for the coordinates mean for a component's u' S u."""
        bases = self.best.sampling.bases
        turned = directions @ bases[index]
        own = np.split(values[self._n_shapes :], len(bases))[index]
        return packed(turned[..., None] * turned[..., None, :]) @ own

    def _lone_weights(self, index: int, scales: Array) -> Array:
        """Return the weights on its moments that estimate a lone series' component.

        The series has the components' ``scales`` (last axis).
        """
        sampling = self.best.sampling
        variances, eye = sampling.variances, np.eye(sampling.variances.shape[1])
        sizes = np.maximum(scales @ variances, 1e-300)
        pairs = scales[..., None] * scales[..., None, :]
        covariance = 2 * np.tensordot(pairs, sampling.products, ((-2, -1), (2, 3)))
        covariance /= np.maximum(sizes[..., None] * sizes[..., None, :], 1e-300)
        covariance += eye * (self.best.misfit**2 + _RIDGE * covariance + _FLOOR)
        design = variances.T / sizes[..., None]
        design /= np.linalg.norm(design, axis=-2, keepdims=True) + 1e-300
        weighted = np.linalg.solve(covariance, design)
        weights = (weighted @ np.linalg.pinv(transposed(design) @ weighted))[..., index]
        weights /= sizes
        return weights / (weights @ variances[index])[..., None]

    def _growth(self, index: int, scales: Array) -> Array:
        """Return that estimate's relative error, were the component to dominate."""
        sampling, weights = self.best.sampling, self._lone_weights(index, scales)
        misfit = np.diag(self.best.misfit * sampling.variances[index]) ** 2
        covariance = 2 * sampling.products[:, :, index, index] + misfit
        return np.sqrt(np.abs((weights @ covariance * weights).sum(axis=-1)))

    def variances(self, index: int, directions: Array) -> tuple[Variances, Array]:
        """Return a component's variances along directions, and their influence."""
        covariances = self.best.sampling.point.covariances
        scales = np.einsum("...a,cab,...b->...c", directions, covariances, directions)
        apart = np.einsum("...a,caa->...c", directions**2, covariances)
        scales = np.maximum(scales, _FLOOR * apart)
        influence = self._along(index, directions, self._influence)
        held, sd = scales[..., index], np.linalg.norm(influence, axis=-1)
        free = held + self._along(index, directions, self._step)
        return Variances.at(held, free, sd, self._growth(index, scales)), influence


# A variance that is so small beside its standard error is rounding error.
_NEGLIGIBLE = 1e-6


def _shapes(errors: Errors, place: int) -> tuple[Array, Array]:
    """Return a component's shape and its influence: zero if fixed, NaN if unknown."""
    conditions, free = errors.best.sampling.conditions, errors.best.sampling.point.free
    shape_at = functools.partial(conditions.single.parameter_map.shape, place)
    chain = conditions.derivatives(shape_at, free).T
    influence = chain @ errors.of_shapes
    influence[(chain[:, errors.unidentified[0]] != 0).any(axis=1)] = np.nan
    return shape_at(free[None])[0], influence


def _part(errors: Errors, index: int) -> tuple[Part, Array]:
    """Return a random component, and the influence of its parameters (rows)."""
    sampling = errors.best.sampling
    covariance = sampling.point.covariances[index]
    eye, (first, second) = np.eye(len(covariance)), np.triu_indices(len(covariance), 1)
    own, of_own = errors.variances(index, eye)
    is_there = covariance.diagonal() > _NEGLIGIBLE * own.sd
    covariance = covariance * np.outer(is_there, is_there)
    units = eye / np.sqrt(np.where(is_there, covariance.diagonal(), own.sd + 1e-150))
    both = np.array([units[first] + units[second], units[first] - units[second]]) / 2
    halves, (plus, minus) = errors.variances(index, both)
    between = (plus * minus).sum(axis=1) / np.maximum(halves.sd.prod(axis=0), 1e-300)
    r = as_correlations(covariance)[first, second, None]

    place = int(sampling.conditions.components[index])
    shape, of_shape = _shapes(errors, place)
    is_identified = not errors.unidentified[1][index]
    of_matrix = np.vstack([of_own, (1 - r) * plus - (1 + r) * minus])
    shape_sd = np.linalg.norm(of_shape, axis=1)
    of_shape[shape_sd == 0] = np.nan
    single = sampling.conditions.single
    at_edge = single.spec.kernels[place].unit_roots(shape[None], single.nobs)
    at_edge |= np.abs(sampling.point.free[single.parameter_map.blocks[place]]) > EDGE
    at_edge &= is_there.any() & (shape_sd != 0)
    part = Part(
        shape, shape_sd, at_edge, covariance, own, halves, between, is_identified
    )
    return part, np.vstack([of_shape, of_matrix * (1 if is_identified else np.nan)])


def _of_slopes(best: MatrixEstimate, drifts: Sequence[Drift]) -> Array:
    """Return the slopes' influence: they are as correlated as the noise they meet."""
    conditions, (free, covariances) = best.sampling.conditions, best.sampling.point
    line, nobs = Mean.of(no_design(), np.full(1, np.nan), True), conditions.single.nobs
    shares = [
        Regression(
            np.broadcast_to(0.0, nobs), line, Specification((term,)), nobs
        ).covariance[0, 0]
        for term in conditions.unit_process(free).terms
    ]
    root = square_root(as_correlations(np.tensordot(shares, covariances, 1)))
    sd = np.sqrt([drift.variance for drift in drifts])
    return sd[:, None] * root


def _in_order(best: MatrixEstimate) -> MatrixEstimate:
    """Return the estimate with repeated components numbered as `ParameterMap` does."""
    conditions, (free, covariances) = best.sampling.conditions, best.sampling.point
    mapping = conditions.single.parameter_map
    free, covariances = free.copy(), covariances.copy()
    for group in mapping.repeats:
        sign = 1 if mapping.domains[group[0]].ascending else -1
        order = np.argsort([sign * mapping.shape(i, free[None])[0, 0] for i in group])
        columns = np.array([np.arange(len(free))[mapping.blocks[i]] for i in group])
        places = np.searchsorted(conditions.components, group)
        free[columns] = free[columns[order]]
        covariances[places] = covariances[places[order]]
    if np.array_equal(free, best.sampling.point.free):
        return best
    return MatrixEstimate(
        Sampling(conditions, Point(free, covariances)), best.converged
    )


def infer(
    process: Process,
    series: tuple[Any, ...],
    best: MatrixEstimate,
    drifts: Sequence[Drift],
) -> MatrixFit:
    """Return the fit at an estimate, with any series' slopes in their place."""
    best = _in_order(best)
    errors = Errors(best)
    found = [_part(errors, index) for index in range(len(best.sampling.bases))]
    parts: list[Part | tuple[Drift, ...]] = [part for part, _ in found]
    influences = [influence for _, influence in found]
    if drifts:
        # A linear estimate is uncorrelated with the variances of symmetric noise.
        terms = best.sampling.conditions.single.spec.terms
        place = [term.is_drift for term in terms].index(True)
        padding = np.zeros((len(drifts), influences[0].shape[1]))
        influences = [np.pad(own, ((0, 0), (0, len(drifts)))) for own in influences]
        influences.insert(place, np.hstack([padding, _of_slopes(best, drifts)]))
        parts.insert(place, tuple(drifts))
    influence = np.vstack(influences)
    return MatrixFit(
        process,
        series,
        tuple(parts),
        influence @ influence.T,
        best.j_test(),
        best.converged,
        best.misfit,
    )
