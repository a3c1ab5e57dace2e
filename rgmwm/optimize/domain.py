"""The parameters of one component of a sum, and the map onto their valid values."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.optimize.parameter import Parameter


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

    @property
    def can_cancel(self) -> bool:
        """Whether the shape is of coefficients whose effects may offset each other."""
        return False

    def split(self, values: Array) -> tuple[Array, float]:
        """Return the shape, as a batch of one, and the scale."""
        scale = float(values[self.scale_index]) ** self.scale_power
        return values[None, self.shape_positions], scale

    def check_jointly(self, values: Array) -> None:
        """Refuse values that are each valid, but not together. NaN is not yet set."""

    def constrain(self, free: Array, fixed: Mapping[int, float]) -> Array:
        """Map free coordinates to shapes, with NaN in a row outside the domain."""
        shape = np.empty_like(free)
        for i, position in enumerate(self.shape_positions):
            parameter = self.parameters[position]
            shape[:, i] = fixed[i] if i in fixed else parameter.constrain(free[:, i])
        return shape

    def unconstrain(self, shape: Array, fixed: Mapping[int, float]) -> Array:
        """Invert `constrain`."""
        free = np.empty_like(shape)
        for i, position in enumerate(self.shape_positions):
            free[:, i] = self.parameters[position].unconstrain(shape[:, i])
        return free
