"""A user's fixed and starting values, and the starts that the data suggest."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.estimation.space import Space
from rgmwm.processes.base import Process
from rgmwm.variance.analysis import Analysis


def by_position(values: Any, process: Process, argument: str) -> dict[int, float]:
    """Return checked parameter values, given by name, keyed by their position."""
    if values is None:
        return {}
    names = process.param_names
    if not isinstance(values, Mapping | pd.Series):
        raise TypeError(
            f"{argument} must map names to values, as in {{{names[-1]!r}: 1.0}}."
        )
    parameters = [p for c in process.components for p in c._parameters]
    checked = {}
    for name, value in values.items():
        if name not in names:
            raise ValueError(
                f"{argument} names {name!r}, but the parameters are {', '.join(names)}."
            )
        position = names.index(name)
        checked[position] = parameters[position].check(value, f"{argument} ({name})")
    for component in process._with_params(
        map(checked.get, range(len(names)))
    ).components:
        component._check_jointly()
    return checked


def start_values(start_params: Any, process: Process) -> dict[int, float]:
    """Return ``start_params``, given by name or in order, keyed by position."""
    names = process.param_names
    if isinstance(start_params, pd.Series) and start_params.index.dtype.kind == "i":
        start_params = start_params.to_numpy()
    if start_params is not None and not isinstance(start_params, Mapping | pd.Series):
        if np.ndim(start_params) != 1 or len(start_params) != len(names):
            raise ValueError(
                f"start_params must have {len(names)} values, for {', '.join(names)}, "
                "or be a dict of some of them."
            )
        start_params = dict(zip(names, start_params, strict=True))
    return by_position(start_params, process, "start_params")


def extra_starts(
    space: Space, given: Mapping[int, float], analysis: Analysis, levels: int
) -> Array:
    """Return starts from the process's own values, the user's, and the data."""
    own = np.array(space.process._params, float)
    merged = own.copy()
    merged[list(given)] = list(given.values())
    points = []
    for params in (own, merged) if given else (own,):
        shapes = [params[None, space.shape_positions[block]] for block in space.blocks]
        hints = [
            shape[:0]
            if analysis.data is None
            else component._shapes_from_data(analysis.signal)
            for component, shape in zip(space.components, shapes, strict=True)
        ]
        if np.isnan(np.hstack(shapes)).all() and not any(map(len, hints)):
            continue
        for turn in range(1 + max(3, *map(len, hints))):
            blocks = []
            for index, (shape, hint) in enumerate(zip(shapes, hints, strict=True)):
                # What is not given comes from the data, or from the usual spread.
                others = (
                    hint
                    if len(hint)
                    else space.components[index]._spread_shapes(levels)
                )
                stride = 1 if len(hint) else max(len(others) // 4, 1)
                filler = others[[(turn + index) * stride % len(others)]]
                keep = ~np.isnan(shape) & (turn == 0 or not len(hint))
                blocks.append(space.unconstrain(index, np.where(keep, shape, filler)))
            points.append(np.hstack(blocks)[0])
    if not points:
        return np.empty((0, len(space.shape_positions)))
    return np.unique(points, axis=0)


def with_signs(space: Space, params: Array, analysis: Analysis) -> Array:
    """Give the parameters the signs, such as a drift's, that no variance shows."""
    signed = params.copy()
    for component, position in zip(
        space.components, space.scale_positions, strict=True
    ):
        if space.parameters[position].lower < 0 and space.is_free[position]:
            signed[position] *= component._sign_from_data(analysis.signal)
    signed[list(space.fixed)] = list(space.fixed.values())
    return signed
