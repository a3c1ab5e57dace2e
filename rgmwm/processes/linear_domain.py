"""The coefficients of stationary, invertible lag polynomials."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.optimize.domain import Domain
from rgmwm.optimize.parameter import FREE_LIMIT, Parameter
from rgmwm.processes import polynomials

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
