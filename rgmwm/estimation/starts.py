"""What the series itself adds to its moments: starts for the search, and signs."""

from collections.abc import Mapping

import numpy as np

from rgmwm._typing import Array
from rgmwm.estimation.conditions import VarianceConditions
from rgmwm.optimize.parameters import ParameterMap
from rgmwm.processes.specification import Term
from rgmwm.variance.analysis import Analysis
from rgmwm.wavelets.signal import Signal


def _hints(term: Term, analysis: Analysis | None) -> Array:
    if term.is_random or term.shape.size == 0 or not (analysis and analysis.data):
        return term.shape[:0]
    return term.kernel.shapes_from_data(analysis.signal)


def extra_starts(
    conditions: VarianceConditions,
    given: Mapping[int, float],
    analysis: Analysis | None = None,
) -> Array:
    """Return starts from the process's own values, the user's, and the data."""
    spec, mapping = conditions.spec, conditions.parameter_map
    merged = spec.params
    merged[list(given)] = list(given.values())
    hints = [_hints(term, analysis) for term in spec.terms]
    points = []
    for params in (spec.params, merged) if given else (merged,):
        shapes = [term.shape for term in spec.with_params(params).terms]
        if np.isnan(np.hstack(shapes)).all() and not any(map(len, hints)):
            continue
        usual = conditions.start_shapes()
        for turn in range(1 + max(3, *map(len, hints))):
            blocks = []
            for index, (shape, hint) in enumerate(zip(shapes, hints, strict=True)):
                # What is not given comes from the data, or from the usual spread.
                others = hint if len(hint) else usual[index]
                stride = 1 if len(hint) else max(len(others) // 4, 1)
                filler = others[[(turn + index) * stride % len(others)]]
                keep = ~np.isnan(shape) & (turn == 0 or not len(hint))
                blocks.append(mapping.unconstrain(index, np.where(keep, shape, filler)))
            points.append(np.hstack(blocks)[0])
    if not points:
        return np.empty((0, len(mapping.shape_positions)))
    return np.unique(points, axis=0)


def _direction(signal: Signal) -> float:
    """Return whether a series rises (1) or falls (-1) over most of its length."""
    lag = 2 * len(signal) // 3
    while lag > 1 and len(signal.sample_changes(lag)) < 5:
        lag //= 2
    return -1.0 if np.median(signal.sample_changes(lag)) < 0 else 1.0


def signs_from_data(mapping: ParameterMap, analysis: Analysis) -> Array:
    """Return each parameter's factor: no variance shows the sign of a drift."""
    signs = np.ones(len(mapping.parameters))
    for position in mapping.scale_positions[mapping.free_scales]:
        if mapping.parameters[position].lower < 0:
            signs[position] = _direction(analysis.signal)
    return signs
