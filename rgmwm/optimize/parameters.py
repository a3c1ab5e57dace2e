"""Parameters, their domains, and the free coordinates in which they are searched."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgmwm._checks import check_real
from rgmwm._compiled import compiled
from rgmwm._typing import Array

# Free coordinates stay within this, which keeps 1 - |phi| above 1e-11.
FREE_LIMIT = 13.0


@compiled
def _map(values: Array, bounds: Array, is_inverse: bool) -> None:
    for i in range(len(values)):
        x = values[i]
        lower = bounds[i % len(bounds), 0]
        upper = bounds[i % len(bounds), 1]
        has_lower, has_upper = lower > -np.inf, upper < np.inf
        if is_inverse:
            above = x - lower if has_lower else 1.0
            below = upper - x if has_upper else 1.0
            above = 1e-300 if above <= 0 else above
            below = 1e-300 if below <= 0 else below
            x = (
                (np.log(above) - np.log(below)) / 2
                if has_lower or has_upper
                else np.arcsinh(x)
            )
            values[i] = FREE_LIMIT * np.sign(x) if abs(x) > FREE_LIMIT else x
        elif has_lower and has_upper:
            values[i] = lower + (upper - lower) / (1 + np.exp(-2 * x))
        elif has_lower or has_upper:
            values[i] = lower + np.exp(2 * x) if has_lower else upper - np.exp(-2 * x)
        else:
            values[i] = np.sinh(x)


def constrain(free: Array, bounds: Array) -> Array:
    """Map the real line into each (last axis) of some lower and upper ``bounds``."""
    values = np.array(free, float, order="C")
    _map(values.ravel(), bounds, False)
    return values


def unconstrain(values: Array, bounds: Array) -> Array:
    """Invert `constrain`, within the limit on free coordinates."""
    free = np.array(values, float, order="C")
    _map(free.ravel(), bounds, True)
    return free


def bounds_of(parameters: Sequence["Parameter"]) -> Array:
    return np.array([(p.lower, p.upper) for p in parameters], float).reshape(-1, 2)


@dataclass(frozen=True)
class Parameter:
    """A named number between two limits.

    Attributes
    ----------
    name : str
    lower, upper : float
    closed : bool
        Whether the limits themselves are valid values.
    """

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    closed: bool = False

    def check(self, value: object, owner: str) -> float:
        """Return ``value`` as a float in the domain."""
        label = f"{self.name} of {owner}"
        return check_real(value, label, self.lower, self.upper, closed=self.closed)

    def constrain(self, free: Array) -> Array:
        return constrain(free, bounds_of([self]))

    def unconstrain(self, value: Array) -> Array:
        return unconstrain(value, bounds_of([self]))


def variance(name: str = "sigma2") -> Parameter:
    """Return a parameter that may be zero but not negative."""
    return Parameter(name, 0.0, closed=True)


@dataclass(frozen=True)
class Domain:
    """One parameter sets a component's *scale*, in which every moment is linear.

    The others are its *shape*. Shapes come in batches, one row per candidate, which
    lets a search try many at once. A subclass gives constraints that bind them jointly.

    Attributes
    ----------
    parameters : tuple of Parameter
    scale_index : int
        Which of them sets the scale.
    scale_power : int
        The scale is that parameter to this power: 2 for an amplitude or a slope.
    ascending : bool
        Whether repeats of the component are numbered by their first shape upwards.
    has_ridge : bool
        Whether the scale can trade off against the shape over many decades.
    """

    parameters: tuple[Parameter, ...]
    scale_index: int = -1
    scale_power: int = 1
    ascending: bool = False
    has_ridge: bool = False

    @cached_property
    def shape_positions(self) -> list[int]:
        count = len(self.parameters)
        return [i for i in range(count) if i != self.scale_index % count]

    @cached_property
    def _shape_places(self) -> Array:
        return np.array([self.shape_positions], np.intp)

    @cached_property
    def _shape_bounds(self) -> Array:
        return bounds_of([self.parameters[i] for i in self.shape_positions])

    @property
    def can_cancel(self) -> bool:
        """Whether the shape is of coefficients whose effects may offset each other."""
        return False

    def split(self, values: Array) -> tuple[Array, float]:
        """Return the shape, as a batch of one, and the scale."""
        scale = float(values[self.scale_index]) ** self.scale_power
        return values.take(self._shape_places), scale

    def check_jointly(self, values: Array) -> None:
        """Refuse values that are each valid, but not together. NaN is not yet set."""

    def constrain(self, free: Array, fixed: Mapping[int, float]) -> Array:
        """Map free coordinates to shapes, with NaN in a row outside the domain."""
        shape = constrain(free, self._shape_bounds)
        for i, value in fixed.items():
            shape[:, i] = value
        return shape

    def unconstrain(self, shape: Array, fixed: Mapping[int, float]) -> Array:
        """Invert `constrain`."""
        return unconstrain(shape, self._shape_bounds)


class ParameterMap:
    """Maps between parameters and (free shape coordinates, scales), in batches.

    Parameters
    ----------
    domains : sequence of Domain
        One for each component of the sum.
    kinds : sequence
        Equal for components that differ only in their values.
    fixed : mapping of int to float
        The values of the parameters that are held, by position.
    """

    def __init__(
        self,
        domains: Sequence[Domain],
        kinds: Sequence[Hashable],
        fixed: Mapping[int, float],
    ) -> None:
        self.domains, self.fixed = domains, dict(fixed)
        self.parameters = [p for domain in domains for p in domain.parameters]
        self.is_free = np.array([i not in fixed for i in range(len(self.parameters))])

        groups = defaultdict(list)
        for index, kind in enumerate(kinds):
            groups[kind].append(index)
        self.alike: list[list[int]] = list(groups.values())

        self.blocks: list[slice] = []
        self.ranges: list[slice] = []
        self._fixed_shapes: list[dict[int, float]] = []
        shape_positions: list[int] = []
        scale_positions, start = [], 0
        for domain in domains:
            own = [start + i for i in domain.shape_positions]
            span = range(start, start + len(domain.parameters))
            self.blocks.append(slice(len(shape_positions), len(shape_positions + own)))
            self.ranges.append(slice(span.start, span.stop))
            self._fixed_shapes.append(
                {i: fixed[p] for i, p in enumerate(own) if p in fixed}
            )
            shape_positions += own
            scale_positions.append(span[domain.scale_index])
            start = span.stop
        self.shape_positions = np.array(shape_positions, int)
        self.scale_positions = np.array(scale_positions)
        self.powers = np.array([domain.scale_power for domain in domains])
        self.free_shapes = self.is_free[self.shape_positions]
        self.free_scales = self.is_free[self.scale_positions]
        held = [fixed.get(position, 0.0) for position in scale_positions]
        self.fixed_scales = np.array(held) ** self.powers

    @property
    def bounds(self) -> Array:
        """The lower and the upper limit (columns) of each parameter."""
        return bounds_of(self.parameters)

    @cached_property
    def repeats(self) -> list[list[int]]:
        """Groups of components that could swap their values unnoticed."""
        groups = [
            [i for i in group if self.is_free[self.ranges[i]].all()]
            for group in self.alike
        ]
        return [group for group in groups if len(group) > 1]

    def shape(self, index: int, free: Array) -> Array:
        """Return one component's shapes."""
        block = free[:, self.blocks[index]]
        return self.domains[index].constrain(block, self._fixed_shapes[index])

    def shapes(self, free: Array) -> Array:
        """Return all the components' shapes, side by side."""
        shapes = [self.shape(index, free) for index in range(len(self.domains))]
        return np.concatenate(shapes, axis=1)

    def unconstrain(self, index: int, shape: Array) -> Array:
        """Return one component's free coordinates."""
        return self.domains[index].unconstrain(shape, self._fixed_shapes[index])

    def params(self, free: Array, scales: Array) -> Array:
        """Return the parameters, with repeats in order and no sign on a scale."""
        params = np.empty((len(free), len(self.parameters)))
        shapes = [self.shape(index, free) for index in range(len(self.domains))]
        params[:, self.shape_positions] = np.concatenate(shapes, axis=1)
        params[:, self.scale_positions] = scales ** (1 / self.powers)
        for group in self.repeats:
            rows = np.arange(len(free))[:, None, None]
            sign = 1 if self.domains[group[0]].ascending else -1
            keys = [sign * shapes[i][:, 0] for i in group]
            # An absent component has no shape to speak of, and comes last.
            ranks = np.where(scales[:, group] > 0, np.transpose(keys), np.inf)
            order = np.argsort(ranks, axis=1, kind="stable")
            columns = np.array([np.r_[self.ranges[i]] for i in group])
            params[:, columns] = params[rows, columns[order]]
        return params

    def coordinates(self, params: Array) -> tuple[Array, Array]:
        """Invert `params`."""
        shapes = params[:, self.shape_positions]
        free = [self.unconstrain(i, shapes[:, b]) for i, b in enumerate(self.blocks)]
        scales = params[:, self.scale_positions] ** self.powers
        return np.concatenate(free, axis=1), scales
