"""The mathematics of the covariances of a field."""

import itertools
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.fields.mixture import WHITE, Mixture
from rgmwm.fields.simulation import draw_field
from rgmwm.optimize.domain import Domain
from rgmwm.optimize.parameter import Parameter, variance
from rgmwm.processes.kernel import Kernel
from rgmwm.processes.specification import Specification

# The terms that give a Matern covariance to eight digits, and to two.
FINE, COARSE = 96, 32
# Below this a gamma density is a power, whose tail sums as a geometric series.
_POWER_LAW = 1e-8


@dataclass(frozen=True)
class _Length(Parameter):
    """A length that is searched for in cells, whatever its own unit."""

    cell: float = 1.0

    def constrain(self, free: Array) -> Array:
        return self.cell * super().constrain(free)

    def unconstrain(self, value: Array) -> Array:
        return super().unconstrain(value / self.cell)


@dataclass(frozen=True)
class FieldKernel(Kernel):
    """A covariance of the distance in lengths, on a grid with cells of a given size."""

    is_anisotropic: bool = False
    cell: tuple[float, float] = (1.0, 1.0)

    dimensions = (2,)
    # Any shapes after the lengths, each with the values to search from.
    others: ClassVar[dict[Parameter, tuple[float, ...]]] = {}

    @cached_property
    def domain(self) -> Domain:
        names = ("length_0", "length_1") if self.is_anisotropic else ("length",)
        lengths = [
            _Length(n, 0.0, cell=c) for n, c in zip(names, self.cell, strict=False)
        ]
        return Domain((*lengths, *self.others, variance()), has_ridge=True)

    @abstractmethod
    def _terms(self, shape: Array, slowest: Array, count: int) -> tuple[Array, Array]:
        """Return the rates and weights at unit length, by candidate and term.

        ``slowest`` is the factor on the rates along the axis where it is least.
        """

    def mixture(self, shape: Array, count: int = FINE) -> Mixture:
        """Return each candidate's covariance at unit variance."""
        lengths = shape[:, [0, int(self.is_anisotropic)]]
        factors = (np.array(self.cell) / lengths).T[..., None] ** 2
        rates, weights = self._terms(shape, factors.min(axis=0), count)
        return Mixture(np.minimum(factors * rates, WHITE), weights)

    def covariance(self, lags: Array, shape: Array) -> Array:
        """Return the covariance down a column."""
        rates, weights = self.mixture(shape)
        return np.einsum(
            "bi,bih->bh", weights, np.exp(-rates[0, ..., None] * lags**2.0)
        )

    def start_shapes(self, levels: int) -> Array:
        lengths = min(self.cell) * 2.0 ** np.arange(-1, levels + 1)
        ratios = [[1, 1], [2, 1 / 2], [1 / 2, 2]] if self.is_anisotropic else [[1]]
        starts = itertools.product(lengths, np.array(ratios), *self.others.values())
        return np.array([[*(length * ratio), *rest] for length, ratio, *rest in starts])

    def draw(self, values: Array, nobs: Any, rng: np.random.Generator) -> Array:
        rates, weights = self.mixture(values[None, :-1])
        return draw_field(Mixture(rates[:, 0], values[-1] * weights[0]), nobs, rng)


def _matern_terms(smoothness: Array, slowest: Array, count: int) -> tuple[Array, Array]:
    """Matern's is the mean of exp(-x**2 / (4 u)) over a gamma u, summed in log u."""
    low = np.log(np.minimum(slowest / (4 * WHITE), _POWER_LAW))
    step = (np.log(WHITE + 4 * smoothness) - low) / (count - 1)
    logs = low + step * np.arange(count)
    weights = step * np.exp(
        smoothness * logs - np.exp(logs) - special.gammaln(smoothness)
    )
    # All the terms before the first are white noise, as it is.
    weights[:, :1] /= -np.expm1(-smoothness * step)
    return np.exp(-logs) / 4, weights


@dataclass(frozen=True)
class ExponentialKernel(FieldKernel):
    prefix = "exponential"

    def _terms(self, shape: Array, slowest: Array, count: int) -> tuple[Array, Array]:
        return _matern_terms(np.full_like(slowest, 0.5), slowest, count)


@dataclass(frozen=True)
class GaussianKernel(FieldKernel):
    prefix = "gaussian"

    def _terms(self, shape: Array, slowest: Array, count: int) -> tuple[Array, Array]:
        return np.ones_like(slowest), np.ones_like(slowest)


@dataclass(frozen=True)
class MaternKernel(FieldKernel):
    prefix = "matern"
    others = {Parameter("smoothness", 0.0, 10.0): (0.3, 0.8, 1.5, 3.0)}

    def _terms(self, shape: Array, slowest: Array, count: int) -> tuple[Array, Array]:
        return _matern_terms(shape[:, -1:], slowest, count)


def mixture_of(kernel: Kernel, shape: Array, count: int = FINE) -> Mixture:
    """Return the `FieldKernel.mixture` of any kernel of a field, the nugget's too."""
    if isinstance(kernel, FieldKernel):
        return kernel.mixture(shape, count)
    return Mixture(np.full((2, len(shape), 1), WHITE), np.ones((len(shape), 1)))


def mixtures(spec: Specification, count: int = FINE) -> list[Mixture]:
    """Return each component's covariance, at its values."""
    units = [mixture_of(term.kernel, term.shape, count) for term in spec.terms]
    return [
        Mixture(unit.rates[:, 0], term.scale * unit.weights[0])
        for term, unit in zip(spec.terms, units, strict=True)
    ]


def on_cells(spec: Specification, cell: tuple[float, float]) -> Specification:
    """Return a process whose lengths are in the units of this cell size."""
    return Specification(
        tuple(
            replace(term, kernel=replace(term.kernel, cell=cell))
            if isinstance(term.kernel, FieldKernel)
            else term
            for term in spec.terms
        )
    )
