"""The base class of processes defined by products of lag polynomials."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.processes import arma_moments, polynomials
from rgmwm.processes.component import Component, low_discrepancy
from rgmwm.processes.parameter import FREE_LIMIT, Parameter, variance
from rgmwm.processes.system import System, arma_system, integrate
from rgmwm.wavelets.bank import Difference

MAX_ORDER = 30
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


def coefficient_list(values: object, name: str) -> list[object]:
    """Return a polynomial's coefficients, given as a sequence or one number."""
    array = np.atleast_1d(np.asarray(values, dtype=object))
    if array.ndim != 1 or len(array) > MAX_ORDER:
        raise ValueError(
            f"{name} must be a flat list of at most {MAX_ORDER} coefficients."
        )
    return list(array)


class LinearComponent(Component):
    """A product of AR and MA factors, summed at ``_integration``'s lags."""

    _factors: tuple[Factor, ...]
    _integration: tuple[int, ...] = ()

    def _define(
        self, factors: Sequence[Factor], coefficients: Sequence[object], sigma2: object
    ) -> None:
        parameters = [p for factor in factors for p in factor.parameters]
        self.__dict__.update(
            _factors=tuple(factors), _parameters=(*parameters, variance())
        )
        values: list[object] = []
        for factor, given in zip(factors, coefficients, strict=True):
            if given is None:
                values += [None] * factor.order
                continue
            listed = coefficient_list(given, factor.argument)
            if len(listed) != factor.order:
                raise ValueError(
                    f"{factor.argument} has {len(listed)} coefficients, but the order "
                    f"is {factor.order}. Make them agree."
                )
            values += listed
        Component.__init__(self, *values, sigma2)
        self._check_jointly()

    def _check_jointly(self) -> None:
        for factor, columns in self._columns():
            values = self._shape[:, columns]
            if np.isnan(values).any():
                continue
            # Unlike an AR root, an MA root may lie on the unit circle.
            shrink = 1.0 if factor.kind == "ar" else 1 - 1e-4
            scaled = factor.sign * values * shrink ** np.arange(1, factor.order + 1)
            if not np.all(np.abs(polynomials.to_partial(scaled)) < 1):
                fault = "stationary" if factor.kind == "ar" else "invertible"
                raise ValueError(
                    f"{factor.argument}={values[0].tolist()} is not {fault}: the "
                    "roots of its lag polynomial must lie outside the unit circle."
                )

    def _columns(self) -> list[tuple[Factor, slice]]:
        """Each factor in use, and where its coefficients are in a shape."""
        columns, start = [], 0
        for factor in self._factors:
            if factor.order:
                columns.append((factor, slice(start, start + factor.order)))
            start += factor.order
        return columns

    def _coefficient_arguments(self) -> dict[str, object]:
        given: dict[str, object] = {
            factor.argument: list(self._values[columns])
            for factor, columns in self._columns()
            if any(value is not None for value in self._values[columns])
        }
        sigma2 = self._values[-1]
        return given if sigma2 is None else given | {"sigma2": sigma2}

    def _expand(self, shape: Array, unit_root: bool = False) -> tuple[Array, Array]:
        """Multiply the factors out into AR and MA coefficients."""
        one = np.ones((len(shape), 1))
        product = {"ar": np.hstack([one, -one]) if unit_root else one, "ma": one}
        for factor, columns in self._columns():
            terms = np.hstack([one, -factor.sign * shape[:, columns]])
            product[factor.kind] = polynomials.multiply(
                product[factor.kind], terms, factor.period
            )
        return -product["ar"][:, 1:], product["ma"][:, 1:]

    @property
    def _difference_lags(self) -> tuple[int, ...]:
        # Every wavelet removes one ordinary unit root by itself.
        return () if self._integration == (1,) else self._integration

    def _covariance(self, lags: Array, shape: Array) -> Array:
        ar, ma = self._expand(shape, self._integration == (1,))
        return arma_moments.covariance(ar, ma, lags)

    def _sum_covariance(self, spans: Array, shape: Array) -> Array:
        ar, ma = self._expand(shape, self._integration == (1,))
        return arma_moments.sum_covariance(ar, ma, spans)

    def _ringing(self, shape: Array) -> float:
        ar, ma = self._expand(shape[np.isfinite(shape).all(axis=1)])
        if ar.size == 0:
            return ma.shape[1] / 2
        roots = np.linalg.eigvals(polynomials.companion(ar, ar.shape[1]))
        radius = np.max(np.abs(roots[np.abs(np.angle(roots)) > 1e-3]), initial=1e-9)
        return ma.shape[1] / 2 - 1 / math.log(min(max(radius, 1e-9), 1 - 1e-12))

    @property
    def _extra_filters(self) -> tuple[Difference, ...]:
        short = sum(f.order for f in self._factors if f.period == 1)
        seasonal = sum(f.order for f in self._factors if f.period > 1)
        lags = set(range(2, max(6, short + 2) + 1)) if short + seasonal else set()
        period = max(factor.period for factor in self._factors)
        if seasonal:
            lags |= {period - 1, period + 1}
            lags |= {period * k for k in range(1, seasonal + 2)}
        # Second differences isolate the weak high frequencies of a smooth series,
        # which robust first differences blur with noise of their own.
        second = ((1, 1), (1, 2), (1, 3)) if short > 1 else ()
        return tuple((lag,) for lag in sorted(lags - {1})) + second

    @property
    def _can_cancel(self) -> bool:
        kinds = [factor.period for factor, _ in self._columns()]
        is_long = any(factor.order > 2 for factor in self._factors)
        return is_long or len(set(kinds)) < len(kinds)

    def _unit_roots(self, nobs: int) -> Array:
        found = super()._unit_roots(nobs)
        for factor, columns in self._columns():
            terms = np.append(1, -factor.sign * self._shape[0, columns])
            radius = np.abs(np.roots(terms)).max()
            found[columns] = radius > 0.9 ** (factor.period / nobs)
        return found

    def _excess(self, free: Array) -> Array:
        """The factor by which coordinates take several roots too near the unit circle.

        The coefficients would then no longer determine the partial autocorrelations.
        """
        kinds = np.array([f.kind for f in self._factors for _ in range(f.order)])
        alike = kinds[:, None] == kinds
        limit = np.where(alike.sum(axis=0) > 1, _JOINT_LIMIT, FREE_LIMIT)
        return np.maximum(np.abs(free) @ alike / limit, 1)

    def _constrain(self, free: Array, fixed: Mapping[int, float]) -> Array:
        shape = free.copy()
        for i, value in fixed.items():
            shape[:, i] = value
        free = free / self._excess(free)
        for factor, columns in self._columns():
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

    def _unconstrain(self, shape: Array, fixed: Mapping[int, float]) -> Array:
        free = shape.copy()
        for factor, columns in self._columns():
            if fixed.keys().isdisjoint(range(columns.start, columns.stop)):
                partial = polynomials.to_partial(factor.sign * shape[:, columns])
                free[:, columns] = _PARTIAL.unconstrain(np.nan_to_num(partial))
        return free

    def _spread_shapes(self, levels: int) -> Array:
        count = len(self._shape_positions)
        if count == 0:
            return np.empty((1, 0))
        free = 3 * low_discrepancy(min(32 * count, 192), count) - 1.5
        for factor, columns in self._columns():
            free[:, columns] /= np.sqrt(np.arange(1, factor.order + 1))
            if factor.kind == "ar" and factor.period == 1:
                # Half the starts have time constants spread over the dyadic scales.
                first = free[::2, columns.start]
                first[:] = (first + 1.5) / 3 * (levels + 1) * math.log(2) / 2
        free[1] = 0.05
        return self._constrain(free, {})

    def _draw(self, nobs: int, rng: np.random.Generator) -> Array:
        from scipy.signal import lfilter

        ar, ma = (row[0] for row in self._expand(self._shape))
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
        if self._integration:
            series = lfilter([1.0], polynomials.differencing(self._integration), series)
        return np.sqrt(self._scale) * series

    def _system(self) -> System:
        ar, ma = (row[0] for row in self._expand(self._shape))
        stationary = arma_system(ar, ma, self._scale)
        return integrate(stationary, polynomials.differencing(self._integration))
