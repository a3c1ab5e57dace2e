"""The mathematics of the covariances of a field, and its exact simulation.

The terms that die out within the grid are drawn together by circulant embedding. No
embedding of moderate size holds the others, but they are so smooth as to have low rank.
"""

import itertools
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import fft, special

from rgmwm._checks import check_memory
from rgmwm._typing import Array
from rgmwm.fields.mixture import WHITE, Mixture
from rgmwm.optimize.parameters import Domain, Parameter, variance
from rgmwm.processes.kernel import Kernel
from rgmwm.processes.specification import Specification

# A term has died out where its rate times the squared lag is this.
_DIED_OUT = 25.0
# The terms of the exponential's series that give the others to ten digits.
_RANK = 48
# The least that the transforms of twice the size each way hold for each cell.
_BYTES = 128


def _period(size: int) -> int:
    return 2 * fft.next_fast_len(size, real=True)


def _spectra(rates: Array, size: int) -> Array:
    lags = fft.fftfreq(_period(size), 1 / _period(size))
    return np.maximum(fft.fft(np.exp(-np.outer(rates, lags**2))).real, 0)


def _smooth_root(rate: float, size: int) -> Array:
    """Return R with R R' the correlations, from the series of exp(2 rate x y)."""
    x, orders = np.sqrt(2 * rate) * (np.arange(size) - size / 2), np.arange(_RANK)
    return (
        np.exp(-(x[:, None] ** 2 + special.gammaln(orders + 1)) / 2)
        * x[:, None] ** orders
    )


def _across(rate: float, size: int, rng: np.random.Generator) -> Array:
    """Return independent series (rows) that have this Gaussian correlation."""
    if rate * size**2 < _DIED_OUT:
        return rng.standard_normal((_RANK, _RANK)) @ _smooth_root(rate, size).T
    noise = fft.rfft(rng.standard_normal((_RANK, _period(size))))
    gains = np.sqrt(_spectra(np.array([rate]), size)[:, : noise.shape[1]])
    return fft.irfft(noise * gains)[:, :size]


def draw_field(
    mixture: Mixture, shape: tuple[int, int], rng: np.random.Generator
) -> Array:
    """Draw a Gaussian field of mean zero."""
    cells = shape[0] * shape[1]
    check_memory(_BYTES * cells, f"Simulating {cells:,} cells", "Simulate fewer.")
    is_smooth = mixture.rates * np.square(shape)[:, None] < _DIED_OUT
    short = ~is_smooth.any(axis=0)
    rows, columns = map(_spectra, mixture.rates[:, short], shape)
    noise = fft.rfft2(rng.standard_normal([_period(size) for size in shape]))
    noise *= np.sqrt((rows.T * mixture.weights[short]) @ columns[:, : noise.shape[1]])
    field = fft.irfft2(noise)[: shape[0], : shape[1]].copy()
    for term in np.flatnonzero(~short):
        axis, rates = int(np.argmax(is_smooth[:, term])), mixture.rates[:, term]
        root = np.sqrt(mixture.weights[term]) * _smooth_root(rates[axis], shape[axis])
        own = root @ _across(rates[1 - axis], shape[1 - axis], rng)
        field += own.T if axis else own
    return field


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
