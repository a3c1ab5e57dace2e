"""The kernel of processes defined by products of lag polynomials."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.optimize.parameters import FREE_LIMIT, Domain, Parameter, variance
from rgmwm.optimize.search import low_discrepancy
from rgmwm.processes import arma_moments, polynomials
from rgmwm.processes.kernel import Kernel
from rgmwm.processes.system import System, arima_system, arma_system, integrate
from rgmwm.wavelets.bank import Difference

# The limit on the summed sizes of several AR, or several MA, free coordinates.
_JOINT_LIMIT = 10.0
_PARTIAL = Parameter("partial autocorrelation", -1, 1)


class Factor(NamedTuple):
    """One lag polynomial: its argument's name, kind, order and seasonal period."""

    argument: str
    kind: str
    order: int
    period: int = 1

    @property
    def sign(self) -> float:
        """What turns its coefficients into those of an autoregression."""
        return 1.0 if self.kind == "ar" else -1.0

    @property
    def parameters(self) -> list[Parameter]:
        stem = self.kind if self.period == 1 else f"{self.kind}.S"
        bounds = [math.comb(self.order, k + 1) for k in range(self.order)]
        return [
            Parameter(f"{stem}.L{(k + 1) * self.period}", -b, b, self.kind == "ma")
            for k, b in enumerate(bounds)
        ]


@dataclass(frozen=True)
class LinearDomain(Domain):
    """Searches each factor through its partial autocorrelations."""

    factors: tuple[Factor, ...] = ()

    @cached_property
    def columns(self) -> list[tuple[Factor, slice]]:
        """Each factor in use, and where its coefficients are in a shape."""
        columns, start = [], 0
        for factor in self.factors:
            if factor.order:
                columns.append((factor, slice(start, start + factor.order)))
            start += factor.order
        return columns

    @property
    def can_cancel(self) -> bool:
        periods = [factor.period for factor, _ in self.columns]
        is_long = any(factor.order > 2 for factor in self.factors)
        return is_long or len(set(periods)) < len(periods)

    def check_jointly(self, values: Array) -> None:
        for factor, columns in self.columns:
            given = values[None, columns]
            if np.isnan(given).any():
                continue
            # Unlike an AR root, an MA root may lie on the unit circle.
            shrink = 1.0 if factor.kind == "ar" else 1 - 1e-4
            scaled = factor.sign * given * shrink ** np.arange(1, factor.order + 1)
            if not np.all(np.abs(polynomials.to_partial(scaled)) < 1):
                fault = "stationary" if factor.kind == "ar" else "invertible"
                raise ValueError(
                    f"{factor.argument}={given[0].tolist()} is not {fault}: the "
                    "roots of its lag polynomial must lie outside the unit circle."
                )

    @cached_property
    def _shares(self) -> Array:
        """What each coordinate (rows) takes of the limit that each is held to."""
        kinds = np.array([f.kind for f in self.factors for _ in range(f.order)])
        alike = kinds[:, None] == kinds
        return alike / np.where(alike.sum(axis=0) > 1, _JOINT_LIMIT, FREE_LIMIT)

    def _excess(self, free: Array) -> Array:
        """The factor by which coordinates take several roots too near the unit circle.

        The coefficients would then no longer determine the partial autocorrelations.
        """
        return np.maximum(np.abs(free) @ self._shares, 1)

    def constrain(self, free: Array, fixed: Mapping[int, float]) -> Array:
        shape = free.copy()
        for i, value in fixed.items():
            shape[:, i] = value
        free = free / self._excess(free)
        for factor, columns in self.columns:
            if fixed.keys().isdisjoint(range(columns.start, columns.stop)):
                partial = np.tanh(free[:, columns])
                shape[:, columns] = factor.sign * polynomials.from_partial(partial)
            else:
                # A fixed coefficient is no fixed partial autocorrelation, so this
                # factor is searched in its own coefficients.
                partial = polynomials.to_partial(factor.sign * shape[:, columns])
                limit = 1.0 if factor.kind == "ar" else 1 + 1e-12
                shape[~np.all(np.abs(partial) < limit, axis=1)] = np.nan
        return shape

    def unconstrain(self, shape: Array, fixed: Mapping[int, float]) -> Array:
        free = shape.copy()
        for factor, columns in self.columns:
            if fixed.keys().isdisjoint(range(columns.start, columns.stop)):
                partial = polynomials.to_partial(factor.sign * shape[:, columns])
                free[:, columns] = _PARTIAL.unconstrain(np.nan_to_num(partial))
        return free


@dataclass(frozen=True)
class LinearKernel(Kernel):
    """A product of AR and MA factors, summed at ``integration``'s lags."""

    factors: tuple[Factor, ...]
    integration: tuple[int, ...] = ()
    prefix: str = "arma"

    @cached_property
    def domain(self) -> LinearDomain:
        parameters = [p for factor in self.factors for p in factor.parameters]
        return LinearDomain((*parameters, variance()), factors=self.factors)

    @property
    def periods(self) -> tuple[int, ...]:
        lags = [factor.period for factor, _ in self.domain.columns]
        return tuple({*lags, *self.integration} - {1})

    def _expand(self, shape: Array, unit_root: bool = False) -> tuple[Array, Array]:
        """Multiply the factors out into AR and MA coefficients."""
        none = shape[:, :0]
        product = {"ar": -np.ones((len(shape), 1)) if unit_root else none, "ma": none}
        for factor, columns in self.domain.columns:
            product[factor.kind] = polynomials.multiply(
                product[factor.kind], -factor.sign * shape[:, columns], factor.period
            )
        return -product["ar"], product["ma"]

    @property
    def differencing(self) -> tuple[int, ...]:
        # Every wavelet removes one ordinary unit root by itself.
        return () if self.integration == (1,) else self.integration

    def covariance(self, lags: Array, shape: Array) -> Array:
        ar, ma = self._expand(shape, self.integration == (1,))
        return arma_moments.covariance(ar, ma, lags)

    def stationary_variance(self, shape: Array) -> float:
        if self.integration == (1,):
            return np.inf
        return arma_moments.variance(*self._expand(shape)).item()

    def sum_covariance(self, spans: Array, shape: Array) -> Array:
        ar, ma = self._expand(shape, self.integration == (1,))
        return arma_moments.sum_covariance(ar, ma, spans)

    def oscillation_length(self, shape: Array) -> float:
        ar, ma = self._expand(shape[np.isfinite(shape).all(axis=1)])
        if ar.size == 0:
            return ma.shape[1] / 2
        roots = np.linalg.eigvals(polynomials.companion(ar))
        radius = np.max(np.abs(roots[np.abs(np.angle(roots)) > 1e-3]), initial=1e-9)
        return ma.shape[1] / 2 - 1 / math.log(min(max(radius, 1e-9), 1 - 1e-12))

    @property
    def lag_moments(self) -> tuple[Difference, ...]:
        short = sum(f.order for f in self.factors if f.period == 1)
        seasonal = sum(f.order for f in self.factors if f.period > 1)
        lags = set(range(2, max(6, short + 2) + 1)) if short + seasonal else set()
        period = max(factor.period for factor in self.factors)
        if seasonal:
            lags |= {period - 1, period + 1}
            lags |= {period * k for k in range(1, seasonal + 2)}
        # Second differences isolate the weak high frequencies of a smooth series,
        # which robust first differences blur with noise of their own.
        second = ((1, 1), (1, 2), (1, 3)) if short > 1 else ()
        return tuple((lag,) for lag in sorted(lags - {1})) + second

    def unit_roots(self, shape: Array, nobs: int) -> Array:
        found = super().unit_roots(shape, nobs)
        for factor, columns in self.domain.columns:
            terms = np.append(1, -factor.sign * shape[0, columns])
            radius = np.abs(np.roots(terms)).max()
            found[columns] = radius > 0.9 ** (factor.period / nobs)
        return found

    def start_shapes(self, levels: int) -> Array:
        count = len(self.domain.shape_positions)
        if count == 0:
            return np.empty((1, 0))
        free = 3 * low_discrepancy(min(32 * count, 192), count) - 1.5
        for factor, columns in self.domain.columns:
            free[:, columns] /= np.sqrt(np.arange(1, factor.order + 1))
            if factor.kind == "ar" and factor.period == 1:
                # Half the starts have time constants spread over the dyadic scales.
                first = free[::2, columns.start]
                first[:] = (first + 1.5) / 3 * (levels + 1) * math.log(2) / 2
        free[1] = 0.05
        return self.domain.constrain(free, {})

    def draw(self, values: Array, nobs: int, rng: np.random.Generator) -> Array:
        from scipy.signal import lfilter

        ar, ma = (row[0] for row in self._expand(values[None, :-1]))
        system = arma_system(ar, ma, 1.0)
        size = len(system.design)
        variances, axes = np.linalg.eigh(system.initial_cov())
        state = axes @ (np.sqrt(np.maximum(variances, 0)) * rng.standard_normal(size))
        series, _ = lfilter(
            np.pad(np.append(1.0, ma), (0, size - len(ma))),
            np.pad(np.append(1.0, -ar), (0, size - len(ar))),
            rng.standard_normal(nobs),
            zi=system.transition @ state,
        )
        if self.integration:
            series = lfilter([1.0], polynomials.differencing(self.integration), series)
        return np.sqrt(values[-1]) * series

    def system(self, values: Array, span: int) -> System:
        ar, ma = (row[0] for row in self._expand(values[None, :-1]))
        stationary = arma_system(ar, ma, values[-1])
        return integrate(stationary, polynomials.differencing(self.integration))

    def least_system(self, values: Array, span: int) -> System:
        if not self.integration:
            return self.system(values, span)
        ar, ma = (row[0] for row in self._expand(values[None, :-1]))
        roots = polynomials.differencing(self.integration)
        return arima_system(ar, ma, values[-1], roots)
