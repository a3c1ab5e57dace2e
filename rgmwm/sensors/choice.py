"""Choose the scales and the process for one axis, from its wavelet variance alone.

The fit starts where the curve is that of white noise. The process starts as white noise
and a random walk, and takes on whichever component explains most, while that is plain.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.estimation.conditions import WaveletConditions
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.estimators.optimal import optimal
from rgmwm.optimize.criterion import Criterion, whitener
from rgmwm.optimize.search import search
from rgmwm.processes import GM, QN, RW, SIN, WN, Flicker
from rgmwm.processes.base import Component, Process, combine, specify, with_params
from rgmwm.variance.moments import Moments
from rgmwm.variance.plateau import measured_plateau, whiteness

# The fall in the objective that each component must bring. One with a shape is searched
# for over all the scales, and so gains more by chance.
_PLAIN, _PLAIN_WITH_SHAPE = 4.0, 12.0
# No component is added for less than this share of a variance.
_NEGLIGIBLE = 0.005
# In bits per octave: a curve this white from its first level shows no filter.
_UNFILTERED = 0.05
# A level with so many degrees of freedom knows its variance to about 1 %.
_PRECISE = 2**14
# A sinusoid stands for vibration. A slower one would only trace the chance dips of the
# last levels, and hide the random walk.
_FEWEST_CYCLES = 256
# The levels that stay beyond one for each parameter, so that the fit can be tested.
_SPARE = 2


class Choice(NamedTuple):
    """A process with starting values, and the finest scale to fit, in samples."""

    process: Process
    min_scale: float
    has_plateau: bool


def _start(changes: Array, dof: Array, plateau: range | None) -> tuple[int, bool]:
    """Return the finest level to fit, and whether a filter's trace reaches it."""
    if plateau is None or (plateau[0] == 0 and abs(changes[0]) < _UNFILTERED):
        return 0, False
    first = plateau[0]
    if not (changes[max(first - 1, 0) : first + 1] > 0).all():
        return min(first + 1, plateau[-2]), False
    # A sharp filter's trace takes one more level to reach a Gauss-Markov process's
    # shape, and biases the density by 1 % before. That is worth only a precise level.
    return first + int(dof[first + 1] >= _PRECISE), True


def _conditions(
    parts: list[Component], moments: Moments, min_scale: float
) -> WaveletConditions:
    spec = specify(combine(parts))
    return WaveletConditions.unbiased(spec, spec.parameter_map({}), moments, min_scale)


def _no_starts(conditions: WaveletConditions) -> Array:
    return np.empty((0, len(conditions.parameter_map.shape_positions)))


def _addition(
    parts: list[Component], best: Estimate, offered: list[Component]
) -> Component | None:
    """Return the component that gains most over its price, under a fit's weights."""
    own, covariance = best.conditions, best.moment_covariance()
    covariance = replace(covariance, misfit=max(covariance.misfit, _NEGLIGIBLE))
    weights = whitener(covariance.for_weights, own.order)

    def cost(trial: list[Component]) -> float:
        conditions = _conditions(trial, own.moments, own.min_scale)
        criterion = Criterion(conditions, weights)
        found = Estimate(criterion, search(criterion, _no_starts(conditions), False))
        cycles = [term.cycles or 0 for term in found.spec.terms if not term.is_random]
        is_slow = min(cycles, default=1) * own.moments.nobs < _FEWEST_CYCLES
        return np.inf if is_slow else found.minima.costs[0]

    room = len(own.rows) - len(best.params) - _SPARE
    before = np.sum((weights @ best.sensitivity.residuals) ** 2)
    before = min(before, cost(parts))
    gains: list[tuple[float, Component | None]] = [(0.0, None)]
    for part in offered:
        count = len(part.param_names)
        price = _PLAIN if count == 1 else _PLAIN_WITH_SHAPE
        is_new = isinstance(part, GM) or not any(type(p) is type(part) for p in parts)
        if is_new and count <= room and before > price:
            gains.append((before - cost([*parts, part]) - price, part))
    return max(gains, key=lambda pair: pair[0])[1]


@single_blas_thread()
def choose(moments: Moments, fs: float) -> Choice:
    """Return how to fit an axis, given its classical moments without the outliers."""
    plateau = measured_plateau(moments, fs)
    changes = whiteness(moments.variances)
    level, is_filtered = _start(changes, moments.rough_dof, plateau)
    min_scale = 2.0 ** (level + 1) * (level > 0)
    # A trace too faint to pass a test would still bias the density.
    parts: list[Component] = [GM(fs=fs) if is_filtered else WN(), RW()]
    offered: list[Component] = [Flicker(), GM(fs=fs), SIN(fs=fs)]
    # Unless the finest levels show it, this would only take from the white noise.
    if (changes[: level + 1] < 0).all():
        offered.append(QN())
    while True:
        conditions = _conditions(parts, moments, min_scale)
        best = optimal(conditions, _no_starts(conditions))
        part = _addition(parts, best, offered)
        if part is None:
            break
        parts.insert(-1, part)
    fitted = with_params(combine(parts), best.params).components
    # The walk stays even at zero, since its upper limit is wanted.
    kept = [
        p
        for p, t in zip(fitted, best.spec.terms, strict=True)
        if t.scale > 0 or isinstance(p, RW)
    ]
    return Choice(combine(kept), min_scale, plateau is not None)
