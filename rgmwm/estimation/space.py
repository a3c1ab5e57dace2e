"""The free parameters of a process, and the coordinates in which they are searched."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.processes.base import Process
from rgmwm.wavelets.bank import FilterBank


class Space:
    """Maps between parameters and (free shape coordinates, scales), in batches.

    Parameters
    ----------
    process : Process
    fixed : mapping of int to float
        The values of the parameters that are held, by position.
    """

    def __init__(self, process: Process, fixed: Mapping[int, float]) -> None:
        self.process, self.fixed = process, dict(fixed)
        self.components = process.components
        self.parameters = [p for c in self.components for p in c._parameters]
        self.is_free = np.array([i not in fixed for i in range(len(self.parameters))])

        # The variances of components with no shape, which never change.
        self._rigid: dict[tuple[int, FilterBank], Array] = {}
        self.blocks: list[slice] = []
        self._param_ranges: list[range] = []
        self._fixed_shapes: list[dict[int, float]] = []
        shape_positions: list[int] = []
        scale_positions, start = [], 0
        for component in self.components:
            own = [start + i for i in component._shape_positions]
            span = range(start, start + len(component._parameters))
            self.blocks.append(slice(len(shape_positions), len(shape_positions + own)))
            self._param_ranges.append(span)
            self._fixed_shapes.append(
                {i: fixed[p] for i, p in enumerate(own) if p in fixed}
            )
            shape_positions += own
            scale_positions.append(span[component._scale_index])
            start = span.stop
        self.shape_positions = np.array(shape_positions, int)
        self.scale_positions = np.array(scale_positions)
        self.powers = np.array([c._scale_power for c in self.components])
        self.free_shapes = self.is_free[self.shape_positions]
        self.free_scales = self.is_free[self.scale_positions]
        held = [fixed.get(position, 0.0) for position in scale_positions]
        self.fixed_scales = np.array(held) ** self.powers

    @cached_property
    def _alike(self) -> list[list[int]]:
        groups = defaultdict(list)
        for index, component in enumerate(self.components):
            groups[component._without_params()].append(index)
        return list(groups.values())

    @cached_property
    def repeats(self) -> list[list[int]]:
        """Groups of components that could swap their values unnoticed."""
        groups = [
            [i for i in group if self.is_free[self._param_ranges[i]].all()]
            for group in self._alike
        ]
        return [group for group in groups if len(group) > 1]

    def shape(self, index: int, free: Array) -> Array:
        """Return one component's shapes."""
        block = free[:, self.blocks[index]]
        return self.components[index]._constrain(block, self._fixed_shapes[index])

    def unconstrain(self, index: int, shape: Array) -> Array:
        """Return one component's free coordinates."""
        return self.components[index]._unconstrain(shape, self._fixed_shapes[index])

    def unit_variances(self, bank: FilterBank, free: Array) -> Array:
        """Return variances at unit scale, by candidate, component and filter."""
        variances = np.empty((len(free), len(self.components), len(bank)))
        # Shapes at the edge of the domain may overflow; the search rejects them.
        with np.errstate(all="ignore"):
            for group in self._alike:
                component = self.components[group[0]]
                if len(component._parameters) > 1:
                    # One call for all repeats: its cost is mostly overhead.
                    shapes = np.stack([self.shape(i, free) for i in group], axis=1)
                    rows = component._unit_variances(
                        bank, shapes.reshape(-1, shapes.shape[2])
                    )
                    variances[:, group] = rows.reshape(len(free), len(group), -1)
                    continue
                if (group[0], bank) not in self._rigid:
                    rows = component._unit_variances(bank, np.empty((1, 0)))
                    self._rigid[group[0], bank] = rows
                variances[:, group] = self._rigid[group[0], bank]
        return variances

    def params(self, free: Array, scales: Array) -> Array:
        """Return the parameters, with repeats in order and no sign on a scale."""
        params = np.empty((len(free), len(self.parameters)))
        shapes = [self.shape(index, free) for index in range(len(self.components))]
        params[:, self.shape_positions] = np.hstack(shapes)
        params[:, self.scale_positions] = scales ** (1 / self.powers)
        rows = np.arange(len(free))[:, None, None]
        for group in self.repeats:
            keys = [self.components[i]._persistence(shapes[i]) for i in group]
            # An absent component has no persistence to speak of, and comes last.
            ranks = np.where(scales[:, group] > 0, -np.transpose(keys), np.inf)
            order = np.argsort(ranks, axis=1, kind="stable")
            columns = np.array([self._param_ranges[i] for i in group])
            params[:, columns] = params[rows, columns[order]]
        return params

    def coordinates(self, params: Array) -> tuple[Array, Array]:
        """Invert `params`."""
        shapes = params[:, self.shape_positions]
        free = [self.unconstrain(i, shapes[:, b]) for i, b in enumerate(self.blocks)]
        return np.hstack(free), params[:, self.scale_positions] ** self.powers
