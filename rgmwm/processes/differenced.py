"""Take the differencing that one component of a sum needs into all the others."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.optimize.parameters import Domain
from rgmwm.processes import polynomials
from rgmwm.processes.kernel import Kernel, Quantity
from rgmwm.processes.system import System
from rgmwm.wavelets.bank import Difference, FilterBank
from rgmwm.wavelets.signal import Signal


def common_differencing(wanted: Iterable[tuple[int, ...]]) -> tuple[int, ...]:
    """Return lags that do all that each set does. A lag does for its divisors."""
    common: list[int] = []
    for lags in sorted(wanted, key=lambda lags: -max(lags, default=0)):
        spare = sorted(common)
        for lag in sorted(lags, reverse=True):
            multiples = [other for other in spare if other % lag == 0]
            if multiples:
                spare.remove(multiples[0])
            else:
                common.append(lag)
    return tuple(sorted(common))


def _smeared(
    function: Callable[[Array, Array], Array], taps: Array, lags: Array, shape: Array
) -> Array:
    """Return an even function of the lag, once its process has passed a filter."""
    weights = np.correlate(taps, taps, "full")
    used = np.flatnonzero(weights)
    shifted = np.abs(lags[:, None] + used - (len(taps) - 1))
    distinct, where = np.unique(shifted, return_inverse=True)
    return function(distinct, shape)[:, where.reshape(shifted.shape)] @ weights[used]


@dataclass(frozen=True)
class Differenced(Kernel):
    """A kernel whose moments are for data differenced at ``lags``, beyond its needs."""

    base: Kernel
    lags: tuple[int, ...]

    @cached_property
    def _taps(self) -> Array:
        """The part of the differencing that the base has not allowed for."""
        whole, own = map(polynomials.differencing, (self.lags, self.base.differencing))
        return np.polydiv(whole, own)[0]

    @property
    def _removes_level(self) -> bool:
        return len(self.lags) > len(self.base.differencing)

    def covariance(self, lags: Array, shape: Array) -> Array:
        return _smeared(self.base.covariance, self._taps, lags, shape)

    def stationary_variance(self, shape: Array) -> float:
        level = super().stationary_variance(shape)
        if self._removes_level:
            return level
        constant = self.base.stationary_variance(shape)
        constant -= self.base.covariance(np.zeros(1, int), shape).item()
        return level + self._taps.sum() ** 2 * constant

    def sum_covariance(self, spans: Array, shape: Array) -> Array:
        function: Callable[[Array, Array], Array] = self.base.sum_covariance
        taps = self._taps
        if self._removes_level:
            # A sum of differences telescopes, which spares two orders of cancellation.
            function, taps = self.base.covariance, np.cumsum(taps)[:-1]
        values = _smeared(function, taps, np.append(0, spans), shape)
        return values[:, 1:] - values[:, :1]

    def variances(self, bank: FilterBank, shape: Array) -> Array:
        cycles = [self.base.cycles(row[None]) for row in shape]
        if None in cycles:
            return super().variances(bank, shape)
        angles = np.pi * np.outer(np.array(cycles), self.lags)
        gains = np.prod(4 * np.sin(angles) ** 2, axis=1, keepdims=True)
        return gains * self.base.variances(bank, shape)

    def oscillation_length(self, shape: Array) -> float:
        return max(self.base.oscillation_length(shape), len(self._taps) / 2)

    @property
    def differencing(self) -> tuple[int, ...]:
        return self.lags

    # The rest is the base's own, but the shocks count as Gaussian.

    @property
    def prefix(self) -> str:
        return self.base.prefix

    @property
    def domain(self) -> Domain:
        return self.base.domain

    @property
    def periods(self) -> tuple[int, ...]:
        return self.base.periods

    @property
    def lag_moments(self) -> tuple[Difference, ...]:
        return self.base.lag_moments

    def cycles(self, shape: Array) -> float | None:
        return self.base.cycles(shape)

    def start_shapes(self, levels: int) -> Array:
        return self.base.start_shapes(levels)

    def shapes_from_data(self, signal: Signal) -> Array:
        return self.base.shapes_from_data(signal)

    def unit_roots(self, shape: Array, nobs: int) -> Array:
        return self.base.unit_roots(shape, nobs)

    def draw(self, values: Array, nobs: int, rng: np.random.Generator) -> Array:
        return self.base.draw(values, nobs, rng)

    def at_step(self, values: Array, step: float) -> Array | None:
        return self.base.at_step(values, step)

    def system(self, values: Array, span: int) -> System | None:
        return self.base.system(values, span)

    def least_systems(self, values: Array, span: int) -> Sequence[System | None]:
        return self.base.least_systems(values, span)

    @property
    def undifferenced(self) -> Kernel:
        return self.base

    def quantities(self, fs: float) -> list[Quantity]:
        return self.base.quantities(fs)


def in_common(kernels: list[Kernel]) -> list[Kernel]:
    """Return the kernels of a sum, all for the same differenced data."""
    if len(kernels) == 1:
        return kernels
    lags = common_differencing(kernel.differencing for kernel in kernels)
    return [k if k.differencing == lags else Differenced(k, lags) for k in kernels]
