"""Generalised least squares under any process, with gaps, in O(T log T).

The estimate is a weighted sum of the observations. Conjugate gradients find the best
weights. The covariance is that of the weights found, so it holds if they stop early.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.processes.specification import Specification
from rgmwm.regression.noise import Noise, stationary_lags
from rgmwm.regression.span import PIECE, Span, norms, span_of
from rgmwm.regression.unknowns import Unknowns, bridged
from rgmwm.series.differences import differenced

_MAX_STEPS = 200
# The share of the information that may be left unused: next to none in a short series,
# where steps are cheap, and at most this in a long one.
_UNUSED, _UNUSED_PER_VALUE = 5e-2, 5e-8


def _inverse_root(gram: Array) -> Array:
    """Return the combinations (rows) that are orthonormal, of those not lost."""
    sizes = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    values, axes = np.linalg.eigh((gram + gram.T) / (2 * np.outer(sizes, sizes)))
    kept = values > 1e-14 * len(gram)
    return (axes[:, kept] / np.sqrt(values[kept])).T / sizes


def _best_weights(rows: Array, noise: Noise, unknowns: Unknowns) -> Array:
    """Return the precision matrix times each row, by block conjugate gradients."""
    tolerance = min(_UNUSED_PER_VALUE * noise.size, _UNUSED)
    weights, left = np.zeros_like(rows), rows
    information = np.zeros((len(rows), len(rows)))
    directions = images = rows[:0]
    for step in range(_MAX_STEPS):
        new = unknowns.blind(noise.roughly_solve(left))
        if step:
            root = _inverse_root(information)
            unused = np.linalg.norm(root @ (new @ left.T) @ root.T, 2)
            if len(root) == len(rows) and unused < tolerance:
                break
            new -= (new @ images.T) @ directions
        images = noise.times(new)
        root = _inverse_root(new @ images.T)
        directions, images = root @ new, root @ images
        lengths = left @ directions.T
        weights += lengths @ directions
        information += lengths @ lengths.T
        left = unknowns.removed(left - lengths @ images)
    return weights


@dataclass(frozen=True, eq=False)
class Regression:
    """The best linear estimator of some coefficients, under one process.

    Attributes
    ----------
    noise : Noise
    unknowns : Unknowns
    span : Span
        What the differencing and the unknowns leave of the regressors.
    weights : ndarray
        What takes the differenced series to its coefficients in its basis.
    absorbed : ndarray
        The combinations of regressors that are left out, in the sample.
    """

    noise: Noise
    unknowns: Unknowns
    span: Span
    weights: Array = field(repr=False)
    absorbed: Array = field(repr=False)
    _noises: dict[Specification, Noise] = field(default_factory=dict, repr=False)

    @classmethod
    def under(
        cls, spec: Specification, rows: Array, gaps: Array, steps: Array
    ) -> "Regression":
        """Set the estimator up for regressors (rows), which are ignored in ``gaps``."""
        nobs, rows = rows.shape[1], bridged(rows, gaps)
        noise = Noise(spec, nobs, stationary_lags(spec, nobs))
        unknowns = Unknowns(nobs, noise.lags, gaps, steps)
        seen = unknowns.removed(differenced(rows, noise.lags))
        span = span_of(seen, norms(rows))
        weights = basis = span.basis @ seen
        if len(basis):
            weights = _best_weights(basis, noise, unknowns)
            weights = np.linalg.inv(weights @ basis.T) @ weights
        absorbed = span.null @ rows
        absorbed[:, gaps] = 0.0
        return cls(noise, unknowns, span, weights, absorbed)

    def coefficients(self, values: Array) -> Array:
        """Return a series' coefficients, less the part that `conventional` gives."""
        values = bridged(values[None], self.unknowns.gaps)[0]
        return self.weights @ differenced(values, self.noise.lags) @ self.span.basis

    def conventional(self, residuals: Array) -> Array:
        """Return least squares' coefficients for the regressors that are absorbed."""
        residuals = residuals.copy()
        residuals[self.unknowns.gaps] = 0.0
        basis = span_of(self.absorbed, np.ones(len(self.absorbed))).basis
        return basis @ (self.absorbed @ residuals) @ basis @ self.span.null

    @cached_property
    def _transformed(self) -> Array:
        return self.noise.transformed(self.weights).view(float)

    def _pieces(self) -> Iterator[tuple[slice, Array]]:
        """Yield frequencies and the weights' transform there, to stay in the cache."""
        for start in range(0, self._transformed.shape[1] // 2, PIECE):
            piece = self._transformed[:, 2 * start : 2 * (start + PIECE)]
            yield slice(start, start + PIECE), piece

    def _in_basis(self, noise: Noise) -> Array:
        densities, total = noise.densities, np.zeros((len(self.weights),) * 2)
        for span, piece in self._pieces():
            total += piece * np.repeat(densities[span], 2) @ piece.T
        return total

    def noise_of(self, spec: Specification) -> Noise:
        if spec not in self._noises:
            self._noises.clear()
            self._noises[spec] = Noise(spec, self.noise.nobs, self.noise.lags)
        return self._noises[spec]

    def covariance(self, spec: Specification) -> Array:
        """Return the coefficients' covariance, if the noise is really ``spec``."""
        return self.span.basis.T @ self._in_basis(self.noise_of(spec)) @ self.span.basis

    @cached_property
    def _powers(self) -> Array:
        powers = np.empty((self.span.basis.shape[1], self._transformed.shape[1] // 2))
        for span, piece in self._pieces():
            squares = (self.span.basis.T @ piece) ** 2
            powers[:, span] = squares[:, ::2] + squares[:, 1::2]
        return powers

    def variances(self, spec: Specification) -> Array:
        """Return the diagonal of `covariance`, at a fraction of its cost."""
        return self._powers @ self.noise_of(spec).densities

    def errors(self) -> Array:
        """Return series whose variances add up to those of the fitted values' error.

        They are differenced as the process asks. The residuals lack just that much.
        """
        # The series' covariance with the estimates is the regressors, but with each
        # step and gap at its best prediction, as the residuals have them.
        root = _inverse_root(self._in_basis(self.noise))
        errors = self.noise.times(root @ self.weights)
        if self.noise.lags == self.noise.spec.differencing:
            return errors
        return np.pad(np.cumsum(errors, axis=1), [(0, 0), (1, 0)])
