"""Step one for a field: the variance of its coefficients at each pair of levels."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, special

from rgmwm._typing import Array
from rgmwm.covariance.distribution import make_definite
from rgmwm.covariance.long_run import excess_root
from rgmwm.covariance.reference import FEW_DOF, closest_scales
from rgmwm.fields.mixture import (
    WHITE,
    Banks,
    Mixture,
    covariance_of_variances,
    variances,
)
from rgmwm.variance.moments import VANISHING
from rgmwm.variance.psi import Psi

# The error of what is taken out for the fills, as a share of it.
_DOUBT = 0.1
# Around a hole each pair loses other windows: about this share of all that it loses.
_RIM = 0.1


@dataclass(frozen=True, eq=False)
class GridMoments:
    """Estimated variances, for the pairs of levels that have coefficients.

    Attributes
    ----------
    banks : pair of FilterBank
    shape : pair of int
    psi : Psi
    places : ndarray of int
        Those pairs' places among all, in C order.
    values, counts : ndarray
    fallback : ndarray of bool
        Where the equation had no root.
    allowed : ndarray of int
        The masked cells that a window may have.
    masked_share : float
        The usual share of cells that is filled.
    leaks : ndarray
        The share that fills had added to each estimate, and that has been taken out.
    scores : ndarray
        Each tile's (rows) part in the relative errors of the ``tiled`` estimates.
    tiled : ndarray of int
    """

    banks: Banks
    shape: tuple[int, int]
    psi: Psi
    places: Array
    values: Array
    counts: Array
    fallback: Array
    allowed: Array
    masked_share: float
    leaks: Array
    scores: Array
    tiled: Array

    @property
    def table_shape(self) -> tuple[int, int]:
        return self.banks[0].levels, self.banks[1].levels

    @cached_property
    def levels(self) -> Array:
        """The row levels and the column levels (rows), counted from 0."""
        return np.array(np.unravel_index(self.places, self.table_shape))

    def picked(self, tables: Array) -> Array:
        """Return the estimated pairs' part of tables (last axes) over all pairs."""
        return tables.reshape(*tables.shape[:-2], -1)[..., self.places]

    def tabled(self, values: Array) -> Array:
        """Invert `picked`, with NaN for the other pairs."""
        table = np.full(self.table_shape, np.nan)
        table.reshape(-1)[self.places] = values
        return table

    @cached_property
    def _kept(self) -> Array:
        counts = [b.counts(n) for b, n in zip(self.banks, self.shape, strict=True)]
        return self.counts / self.picked(np.outer(*counts))

    @cached_property
    def _beside_holes(self) -> Array:
        """The share of windows that would be kept if there were no large hole."""
        areas = 2 ** (self.levels.sum(axis=0) + 2)
        return special.bdtr(self.allowed, areas, self.masked_share)

    @cached_property
    def rough_dof(self) -> Array:
        """Percival's model-free degrees of freedom, along each axis in turn."""
        own = [
            np.maximum(bank.counts(size) * bank.strides / bank.scales, 1)
            for bank, size in zip(self.banks, self.shape, strict=True)
        ]
        return np.maximum(self.picked(np.outer(*own)) * self._kept, 1)

    @cached_property
    def plausible_sizes(self) -> Array:
        """The estimates, raised where one is low by what may be chance."""
        sizes = np.pad(
            self.tabled(np.maximum(self.values, VANISHING * self.values.max())), 1
        )
        for j, k in 1 + self.levels.T[self.rough_dof < FEW_DOF]:
            sizes[j, k] = np.nanmax(
                [sizes[j, k], sizes[j - 1, k] / 2, sizes[j, k - 1] / 2]
            )
        return self.picked(sizes[1:-1, 1:-1])

    @cached_property
    def atoms(self) -> Mixture:
        """Gaussian terms with every pair of lengths, to make any covariance of."""
        rates = [np.append(WHITE, 4.0 ** -np.arange(b.levels + 2)) for b in self.banks]
        pairs = np.reshape(np.meshgrid(*rates, indexing="ij"), (2, -1))
        return Mixture(pairs, np.ones(pairs.shape[1]))

    @cached_property
    def _atom_variances(self) -> Array:
        rates, weights = self.atoms
        return self.picked(
            variances(Mixture(rates[..., None], weights[:, None]), self.banks)
        )

    def _closest(self, columns: Array) -> Array:
        weights = np.sqrt(self.rough_dof) / self.plausible_sizes
        return closest_scales(columns, self.values, weights)

    def without_leaks(self, leaks: Array) -> "GridMoments":
        """Return the estimates less what fills add, given that for each of `atoms`."""
        scales = self._closest(self._atom_variances + leaks)
        shares = np.maximum(scales @ leaks / (scales @ self._atom_variances), -0.9)
        return replace(self, values=self.values / (1 + shares), leaks=shares)

    def relative_covariance(self, field: Mixture) -> Array:
        """Return the estimates' relative covariance, for a Gaussian field."""
        field = Mixture(field.rates, field.weights / field.weights.sum())
        sizes = self.picked(variances(field, self.banks))
        covariance = covariance_of_variances(field, self.banks, self.shape)
        # A hole takes the same cells from every estimate. What scattered cells cost
        # differs from one to the next, and so is half their own.
        scattered = np.maximum(self._beside_holes, self._kept)
        sizes = sizes * np.sqrt(self._kept / np.sqrt(scattered))
        covariance = covariance[np.ix_(self.places, self.places)] / np.outer(
            sizes, sizes
        )
        own = 1 / np.sqrt(scattered) - 1 + 2 * np.abs(self.leaks)
        own += _RIM * (1 - self._kept / scattered) + 1 / self.psi.efficiency - 1
        covariance += np.diag(own * covariance.diagonal() + (_DOUBT * self.leaks) ** 2)
        return make_definite(covariance, self.shape[0] * self.shape[1])

    @cached_property
    def reference_covariance(self) -> Array:
        """The relative covariance for a flexible Gaussian field that fits them."""
        scales = self._closest(self._atom_variances)
        return self.relative_covariance(
            Mixture(self.atoms.rates[:, scales > 0], scales[scales > 0])
        )

    def widened(self, covariance: Array) -> Array:
        """Add to a relative covariance what the tiles show beyond it."""
        order = np.append(
            self.tiled, np.delete(np.arange(len(self.values)), self.tiled)
        )
        count = len(self.tiled)
        factor = np.linalg.cholesky(covariance[np.ix_(order, order)])[:, :count]
        white = linalg.solve_triangular(factor[:count], self.scores.T, lower=True)
        root = factor[np.argsort(order)] @ excess_root(white.T)
        return covariance + root @ root.T
