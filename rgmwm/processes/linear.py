"""The kernel of processes defined by products of lag polynomials."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rgmwm._compiled import plain
from rgmwm._typing import Array
from rgmwm.optimize.parameters import FREE_LIMIT, Domain, Parameter, variance
from rgmwm.optimize.search import low_discrepancy
from rgmwm.processes import arma_moments, polynomials
from rgmwm.processes.kernel import Kernel
from rgmwm.processes.system import System, arima_systems, arma_system, integrate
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

    @cached_property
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
    def table(self) -> Array:
        """The factors in use, as `polynomials` takes them."""
        rows = [(f.sign, own.start, f.order, f.period) for f, own in self.columns]
        return np.array(rows, np.int64).reshape(-1, 4)

    @cached_property
    def _shares(self) -> Array:
        """What each coordinate takes of the limit that each (rows) is held to.

        With several roots too near the unit circle, the coefficients would no longer
        determine the partial autocorrelations.
        """
        kinds = np.array([f.kind for f in self.factors for _ in range(f.order)])
        alike = kinds[:, None] == kinds
        return alike / np.where(alike.sum(axis=0) > 1, _JOINT_LIMIT, FREE_LIMIT)

    def constrain(self, free: Array, fixed: Mapping[int, float]) -> Array:
        shape = np.empty(free.shape)
        polynomials.from_free(plain(free), self.table, self._shares, shape)
        for factor, columns in self.columns if fixed else ():
            if held := fixed.keys() & range(columns.start, columns.stop):
                # A fixed coefficient is no fixed partial autocorrelation, so this
                # factor is searched in its own coefficients.
                own = free.copy()
                own[:, list(held)] = [fixed[i] for i in held]
                shape[:, columns] = own[:, columns] + 0 * shape[:, columns]
                partial = polynomials.to_partial(factor.sign * own[:, columns])
                limit = 1.0 if factor.kind == "ar" else 1 + 1e-12
                shape[~np.all(np.abs(partial) < limit, axis=1)] = np.nan
        return shape

    def unconstrain(self, shape: Array, fixed: Mapping[int, float]) -> Array:
        partial, held = np.zeros(shape.shape), list[int]()
        for factor, columns in self.columns:
            if fixed.keys().isdisjoint(own := range(columns.start, columns.stop)):
                partial[:, columns] = polynomials.to_partial(
                    factor.sign * shape[:, columns]
                )
            else:
                held += own
        partial[partial != partial] = 0.0
        free = _PARTIAL.unconstrain(partial)
        if held:
            free[:, held] = shape[:, held]
        return free


@functools.lru_cache(maxsize=64)
def _domain(factors: tuple[Factor, ...]) -> LinearDomain:
    parameters = [p for factor in factors for p in factor.parameters]
    return LinearDomain((*parameters, variance()), factors=factors)


@functools.lru_cache(maxsize=64)
def _starts(domain: LinearDomain, levels: int) -> Array:
    count = len(domain.shape_positions)
    if count == 0:
        return np.empty((1, 0))
    free = 3 * low_discrepancy(min(32 * count, 192), count) - 1.5
    for factor, columns in domain.columns:
        free[:, columns] /= np.sqrt(np.arange(1, factor.order + 1))
        if factor.kind == "ar" and factor.period == 1:
            # Half the starts have time constants spread over the dyadic scales.
            first = free[::2, columns.start]
            first[:] = (first + 1.5) / 3 * (levels + 1) * math.log(2) / 2
    free[1] = 0.05
    return domain.constrain(free, {})


@dataclass(frozen=True)
class LinearKernel(Kernel):
    """A product of AR and MA factors, summed at ``integration``'s lags."""

    factors: tuple[Factor, ...]
    integration: tuple[int, ...] = ()
    prefix: str = "arma"

    @cached_property
    def domain(self) -> LinearDomain:
        return _domain(self.factors)

    @property
    def periods(self) -> tuple[int, ...]:
        lags = [factor.period for factor, _ in self.domain.columns]
        return tuple({*lags, *self.integration} - {1})

    @cached_property
    def _products(self) -> list[tuple[Array, int, int]]:
        """The factors and their products' orders, without and with a unit root."""
        table = self.domain.table
        p, q = (
            sum(f.order * f.period for f in self.factors if f.kind == kind)
            for kind in ("ar", "ma")
        )
        return [(table, p, q), (np.vstack([table, [1, -1, 1, 1]]), p + 1, q)]

    def _expand(self, shape: Array, unit_root: bool = False) -> tuple[Array, Array]:
        """Multiply the factors out into AR and MA coefficients."""
        table, p, q = self._products[unit_root]
        ar, ma = np.zeros((len(shape), p)), np.zeros((len(shape), q))
        polynomials.multiply_out(plain(shape), table, ar, ma)
        return ar, ma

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
        ar, ma = self._expand(shape)
        radius = 1e-9
        for matrix in polynomials.companion(ar) if ar.size else ():
            if np.isfinite(matrix[-1].sum()):
                roots = zip(*lapack.dgeev(matrix, 0, 0)[:2], strict=True)
                turning = [math.hypot(x, y) for x, y in roots if abs(y) > 1e-3 * x]
                radius = max([radius, *turning])
        return ma.shape[1] / 2 - bool(ar.size) / math.log(min(radius, 1 - 1e-12))

    @cached_property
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
        return _starts(self.domain, levels).copy()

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

    def least_systems(self, values: Array, span: int) -> Sequence[System]:
        roots = polynomials.differencing(self.integration)
        return arima_systems(*self._expand(values[:, :-1]), values[:, -1], roots)


@functools.lru_cache(maxsize=64)
def linear_kernel(
    factors: tuple[tuple[str, str, int, int], ...],
    integration: tuple[int, ...] = (),
    prefix: str = "arma",
) -> LinearKernel:
    """Return a kernel that equal processes share, with all that it has worked out."""
    return LinearKernel(tuple(Factor(*own) for own in factors), integration, prefix)
