"""The moment conditions of a field: its wavelet variance at each pair of levels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.estimation.conditions import VarianceConditions
from rgmwm.fields.kernels import COARSE, mixture_of, mixtures
from rgmwm.fields.mixture import Mixture, variances
from rgmwm.fields.moments import GridMoments
from rgmwm.processes.specification import Specification


def implied_tables(spec: Specification, moments: GridMoments) -> Array:
    """Return each component's variances, by row level and column level."""
    return np.array([variances(own, moments.banks) for own in mixtures(spec)])


@dataclass(frozen=True, eq=False)
class GridDistribution:
    """The `Distribution` of classical estimates like ``moments``, under ``spec``."""

    spec: Specification
    moments: GridMoments
    is_linear = True

    @cached_property
    def mean(self) -> Array:
        implied = self.moments.picked(
            implied_tables(self.spec, self.moments).sum(axis=0)
        )
        return np.maximum(implied, 1e-30 * self.moments.values.max())

    @cached_property
    def relative_covariance(self) -> Array:
        field = Mixture.joined(mixtures(self.spec, COARSE))
        used = field.weights > 0
        return self.moments.relative_covariance(
            Mixture(field.rates[:, used], field.weights[used])
        )

    @property
    def common_error(self) -> Array:
        return np.zeros(len(self.mean))


@dataclass(frozen=True, eq=False)
class GridConditions(VarianceConditions):
    """Estimated moments, and those that a sum of covariances implies."""

    moments: GridMoments

    @property
    def observed(self) -> Array:
        return self.moments.values

    @cached_property
    def order(self) -> Array:
        return np.argsort(self.moments.levels.sum(axis=0), kind="stable")

    def columns(self, free: Array) -> Array:
        shapes = [
            self.parameter_map.shape(i, free) for i in range(len(self.spec.terms))
        ]
        # Shapes at the edge of the domain may overflow; the search rejects them.
        with np.errstate(all="ignore"):
            tables = [
                variances(mixture_of(kernel, shape), self.moments.banks)
                for kernel, shape in zip(self.spec.kernels, shapes, strict=True)
            ]
        return self.moments.picked(np.stack(tables, axis=1))

    def start_shapes(self) -> list[Array]:
        levels = max(self.moments.table_shape)
        return [kernel.start_shapes(levels) for kernel in self.spec.kernels]

    @property
    def nobs(self) -> int:
        return int(self.moments.counts[0])

    @property
    def rough_dof(self) -> Array:
        return self.moments.rough_dof

    def plausible_sizes(self) -> Array:
        return self.moments.plausible_sizes

    def reference_covariance(self) -> Array:
        return self.moments.reference_covariance

    def distribution(self, spec: Specification) -> GridDistribution:
        return GridDistribution(spec, self.moments)
