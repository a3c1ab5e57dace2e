"""A process as the fitting code sees it: a sum of kernels, each with its values."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rgmwm._typing import Array
from rgmwm.optimize.parameters import ParameterMap
from rgmwm.processes.kernel import Kernel, check_finite
from rgmwm.processes.system import System, autoregression, every
from rgmwm.wavelets.bank import FilterBank

# A rate that was measured from stamps makes a whole number of steps this inexact.
_WHOLE = 1e-4


@dataclass(frozen=True, eq=False)
class Term:
    """One component: its class's name, its kernel, and its values, NaN where unset."""

    name: str
    kernel: Kernel
    values: Array

    @cached_property
    def shape(self) -> Array:
        return self.kernel.domain.split(self.values)[0]

    @cached_property
    def scale(self) -> float:
        return self.kernel.domain.split(self.values)[1]

    @cached_property
    def cycles(self) -> float | None:
        return self.kernel.cycles(self.shape)

    @property
    def is_random(self) -> bool:
        return self.cycles is None

    @property
    def is_drift(self) -> bool:
        return self.shape.size == 0 and self.cycles == 0

    @property
    def at_unit_scale(self) -> "Term":
        values = self.values.copy()
        values[self.kernel.domain.scale_index] = 1.0
        return replace(self, values=values)

    def autocovariance(self, lags: Array) -> Array:
        """Return that of a stationary term at unit scale, before any differencing."""
        values = self.kernel.undifferenced.covariance(lags, self.shape)[0]
        return check_finite(values, self.name)

    def as_long_ar(self, span: int) -> System:
        return autoregression(self.autocovariance, self.scale, span)

    def system(self, span: int, step: float = 1.0) -> System:
        """Return its form at ``step`` times the time step, over ``span`` old steps."""
        if step == 1:
            return self.kernel.system(self.values, span) or self.as_long_ar(span)
        if (values := self.kernel.at_step(self.values, step)) is not None:
            return replace(self, values=values).system(max(round(span / step), 2))
        if not math.isclose(step, round(step), rel_tol=_WHOLE):
            raise ValueError(
                f"{self.name} has no form in continuous time here, so dt must be a "
                f"whole number of the data's steps, and not {step:.6g} of them."
            )
        own = every(self.system(span), round(step))
        return replace(own, obs_var=own.obs_var / step)

    def least_systems(self, values: Array, span: int) -> list[System]:
        """Return its state space form at each row of values, in the fewest states."""
        forms = zip(self.kernel.least_systems(values, span), values, strict=True)
        return [
            form or replace(self, values=own).as_long_ar(span) for form, own in forms
        ]


@dataclass(frozen=True, eq=False)
class Specification:
    """The terms of a sum, in the order written, all for the same differenced data."""

    terms: tuple[Term, ...]

    @property
    def has_noise(self) -> bool:
        """Whether some random term has a variance above zero."""
        return any(term.is_random and term.scale > 0 for term in self.terms)

    @property
    def kernels(self) -> list[Kernel]:
        return [term.kernel for term in self.terms]

    @property
    def labels(self) -> list[str]:
        """Each component's prefix, numbered where it repeats."""
        prefixes = [kernel.prefix for kernel in self.kernels]
        counts = Counter(prefixes)
        return [
            f"{prefix}_{prefixes[: i + 1].count(prefix)}"
            if counts[prefix] > 1
            else prefix
            for i, prefix in enumerate(prefixes)
        ]

    @property
    def params(self) -> Array:
        return np.concatenate([term.values for term in self.terms])

    @property
    def differencing(self) -> tuple[int, ...]:
        """The lags at which data must be differenced before they are filtered."""
        return self.kernels[0].differencing

    @property
    def periods(self) -> tuple[int, ...]:
        return tuple(period for kernel in self.kernels for period in kernel.periods)

    def parameter_map(self, fixed: Mapping[int, float]) -> ParameterMap:
        kernels = self.kernels
        return ParameterMap([kernel.domain for kernel in kernels], kernels, fixed)

    def with_params(self, params: Array) -> "Specification":
        terms, start = [], 0
        for term in self.terms:
            stop = start + len(term.values)
            terms.append(
                Term(term.name, term.kernel, np.array(params[start:stop], float))
            )
            start = stop
        return Specification(tuple(terms))

    def draw(self, size: Any, rng: np.random.Generator) -> Array:
        """Simulate the sum: a series of some length, or a field of some shape."""
        total = np.zeros(size)
        for term in self.terms:
            total += term.kernel.draw(term.values, size, rng)
        return total

    def systems(self, span: int, is_least: bool = False) -> list[System]:
        """Return each term's state space form, which holds over ``span`` values."""
        if is_least:
            return [t.least_systems(t.values[None], span)[0] for t in self.terms]
        return [term.system(span) for term in self.terms]

    def variances(self, bank: FilterBank) -> Array:
        """Return each component's (rows) variance through each filter (columns)."""
        return np.array(
            [t.scale * t.kernel.variances(bank, t.shape)[0] for t in self.terms]
        )


def drift_position(spec: Specification) -> int | None:
    """Return where a drift's slope is among the parameters, if there is one."""
    start = 0
    for term in spec.terms:
        if term.is_drift:
            return start
        start += len(term.values)
    return None
