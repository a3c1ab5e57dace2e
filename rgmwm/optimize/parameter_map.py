"""The free parameters of a sum, and the coordinates in which they are searched."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.optimize.domain import Domain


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
        self._param_ranges: list[range] = []
        self._fixed_shapes: list[dict[int, float]] = []
        shape_positions: list[int] = []
        scale_positions, start = [], 0
        for domain in domains:
            own = [start + i for i in domain.shape_positions]
            span = range(start, start + len(domain.parameters))
            self.blocks.append(slice(len(shape_positions), len(shape_positions + own)))
            self._param_ranges.append(span)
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

    @cached_property
    def repeats(self) -> list[list[int]]:
        """Groups of components that could swap their values unnoticed."""
        groups = [
            [i for i in group if self.is_free[self._param_ranges[i]].all()]
            for group in self.alike
        ]
        return [group for group in groups if len(group) > 1]

    def shape(self, index: int, free: Array) -> Array:
        """Return one component's shapes."""
        block = free[:, self.blocks[index]]
        return self.domains[index].constrain(block, self._fixed_shapes[index])

    def shapes(self, free: Array) -> Array:
        """Return all the components' shapes, side by side."""
        return np.hstack([self.shape(i, free) for i in range(len(self.domains))])

    def unconstrain(self, index: int, shape: Array) -> Array:
        """Return one component's free coordinates."""
        return self.domains[index].unconstrain(shape, self._fixed_shapes[index])

    def params(self, free: Array, scales: Array) -> Array:
        """Return the parameters, with repeats in order and no sign on a scale."""
        params = np.empty((len(free), len(self.parameters)))
        shapes = [self.shape(index, free) for index in range(len(self.domains))]
        params[:, self.shape_positions] = np.hstack(shapes)
        params[:, self.scale_positions] = scales ** (1 / self.powers)
        rows = np.arange(len(free))[:, None, None]
        for group in self.repeats:
            sign = 1 if self.domains[group[0]].ascending else -1
            keys = [sign * shapes[i][:, 0] for i in group]
            # An absent component has no shape to speak of, and comes last.
            ranks = np.where(scales[:, group] > 0, np.transpose(keys), np.inf)
            order = np.argsort(ranks, axis=1, kind="stable")
            columns = np.array([self._param_ranges[i] for i in group])
            params[:, columns] = params[rows, columns[order]]
        return params

    def coordinates(self, params: Array) -> tuple[Array, Array]:
        """Invert `params`."""
        shapes = params[:, self.shape_positions]
        free = [self.unconstrain(i, shapes[:, b]) for i, b in enumerate(self.blocks)]
        return np.hstack(free), params[:, self.scale_positions] ** self.powers
