"""The sandwich covariance of a fit to simultaneous series."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.covariance.batches import excess_covariance
from rgmwm.inference.sandwich import column_space
from rgmwm.multivariate.estimator import MatrixEstimate
from rgmwm.multivariate.intervals import Variances
from rgmwm.optimize.semidefinite import packed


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
        extra = excess_covariance(self.best.weighted.whitened(turned.T).T)
        values, axes = np.linalg.eigh(extra)
        roots = (axes * np.sqrt(np.maximum(values, 0)))[:, values > 1e-6]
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

    def _along(self, index: int, first: Array, second: Array, values: Array) -> Array:
        """Return what ``values`` for the coordinates mean for ``first' S second``."""
        bases = self.best.sampling.bases
        outer = (first @ bases[index])[..., None] * (second @ bases[index])[
            ..., None, :
        ]
        own = np.split(values[self._n_shapes :], len(bases))[index]
        return packed(outer + outer.swapaxes(-1, -2)) / 2 @ own

    def of_entries(self, index: int, first: Array, second: Array) -> Array:
        """Return the influence of a component's covariances between combinations."""
        return self._along(index, first, second, self._influence)

    def _growth(self, index: int, scales: Array) -> Array:
        """Return a lone series' relative error, were one component to dominate it.

        The series has the components' ``scales`` (last axis), which set its weights.
        """
        sampling, misfit = self.best.sampling, self.best.misfit
        variances, eye = sampling.variances, np.eye(sampling.variances.shape[1])
        sizes = np.maximum(scales @ variances, 1e-300)
        covariance = 2 * np.einsum(
            "...c,jkcd,...d->...jk", scales, sampling.products, scales, optimize=True
        )
        covariance /= np.maximum(sizes[..., None] * sizes[..., None, :], 1e-300)
        covariance += eye * (misfit**2 + 1e-3 * covariance + 1e-12)
        design = variances.T / sizes[..., None]
        design /= np.linalg.norm(design, axis=-2, keepdims=True) + 1e-300
        weighted = np.linalg.solve(covariance, design)
        gram = design.swapaxes(-1, -2) @ weighted
        gram += (
            1e-10
            * np.eye(len(variances))
            * np.abs(gram).max(axis=(-1, -2), keepdims=True)
        )
        weights = (weighted @ np.linalg.pinv(gram))[..., index] / sizes
        weights /= (weights @ variances[index])[..., None]
        own = (
            2 * sampling.products[:, :, index, index]
            + np.diag(misfit * variances[index]) ** 2
        )
        return np.sqrt(np.abs(np.einsum("...j,jk,...k->...", weights, own, weights)))

    def variances(self, index: int, directions: Array) -> tuple[Variances, Array]:
        """Return a component's variances along directions, and their influence."""
        covariances = self.best.sampling.point.covariances
        scales = np.einsum("...a,cab,...b->...c", directions, covariances, directions)
        scales = np.maximum(scales, 0) + 1e-12 * np.einsum(
            "...a,caa->...c", directions**2, covariances
        )
        influence, held = (
            self.of_entries(index, directions, directions),
            scales[..., index],
        )
        centres = held + self._along(index, directions, directions, self._step)
        sd = np.linalg.norm(influence, axis=-1)
        return Variances.at(held, centres, sd, self._growth(index, scales)), influence
