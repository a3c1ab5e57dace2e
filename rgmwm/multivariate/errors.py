"""The sandwich covariance of a fit to simultaneous series."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.covariance.batches import excess_root
from rgmwm.inference.sandwich import column_space
from rgmwm.multivariate.estimator import MatrixEstimate
from rgmwm.multivariate.intervals import Variances
from rgmwm.optimize.semidefinite import packed, transposed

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
