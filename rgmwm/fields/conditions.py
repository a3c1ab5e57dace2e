"""The moment conditions of a field, at each pair of levels, and the fit to them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.estimation.conditions import VarianceConditions
from rgmwm.estimation.estimators import optimal
from rgmwm.estimation.fit import Fit, infer
from rgmwm.estimation.request import Request
from rgmwm.estimation.starts import extra_starts
from rgmwm.fields.analysis import GridRecord, Setup, analyse, banks_for
from rgmwm.fields.kernels import COARSE, mixture_of, mixtures, on_cells
from rgmwm.fields.mixture import Mixture, variances
from rgmwm.fields.moments import GridMoments
from rgmwm.processes.base import Process, specify
from rgmwm.processes.specification import Specification
from rgmwm.variance.psi import Classical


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


@dataclass(frozen=True, eq=False)
class FieldRecord:
    """A fit with its step one."""

    step_one: GridRecord
    fit: Fit[GridConditions]


def conditions_of(
    process: Process, fixed: dict[int, float], wv: GridRecord
) -> GridConditions:
    spec = on_cells(specify(process), wv.grid.cell)
    return GridConditions(spec, spec.parameter_map(fixed), wv.moments)


@single_blas_thread()
def run_field_fit(setup: Setup, request: Request) -> FieldRecord:
    """Fit a process to the grid of a setup."""
    banks = banks_for(setup.levels, setup.grid, may_thin=True)
    wv = analyse(setup.grid, banks, Classical(), setup.screening)
    conditions = conditions_of(request.process, dict(request.fixed), wv)
    is_free = conditions.parameter_map.is_free
    if len(wv.moments.values) < is_free.sum():
        raise ValueError(
            f"{request.process} has {is_free.sum()} free parameters, but only "
            f"{len(wv.moments.values)} pair(s) of levels to fit: levels is too low, or "
            "the grid is too small. Raise it, fix some parameters, or fit a smaller "
            "model."
        )
    starts = extra_starts(conditions, request.start)
    best = optimal(conditions, starts)
    if best.is_approximate:
        gaussian = wv.moments.reference_covariance
    else:
        gaussian = best.distribution.relative_covariance
    params = best.params.copy()
    params[list(request.fixed)] = list(request.fixed.values())
    return FieldRecord(
        wv, infer(request.process, best, params, wv.moments.widened(gaussian))
    )
