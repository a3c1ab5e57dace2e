"""A fit's parameters and its whole Allan curve in continuous-time units."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from rgmwm._typing import Array
from rgmwm.estimation.fit import Fit
from rgmwm.inference.chi_square import variance_limits
from rgmwm.inference.solution import FIXED
from rgmwm.processes.base import without_params
from rgmwm.processes.specification import Specification, Term
from rgmwm.variance.plateau import WHITE, find_plateau, whiteness
from rgmwm.wavelets.bank import FilterBank

# The Allan deviation of flicker noise, over its bias instability.
FLICKER_FLOOR = np.sqrt(2 * np.log(2) / np.pi)
# A filter's trace is gone by this many times the averaging time at which it is white.
_FAR = 2**10
# The step of a central difference, in the search's free coordinates.
_NUDGE = 1e-5


class Total(NamedTuple):
    """A quantity whose square is a sum over components: ``shares`` at unit scale."""

    name: str
    unit: str
    shares: Callable[[Specification], Array]


def allan_variance(term: Term, windows: Array) -> Array:
    """Return the Allan variance at unit scale, for means of any numbers of samples."""
    sums = term.kernel.sum_covariance(np.append(windows, 2 * windows), term.shape)[0]
    single, double = np.split(sums, 2)
    return (double - 4 * single) / windows**2.0


def _noise_density(spec: Specification, window: int, fs: float) -> Iterator[Total]:
    """Yield the sum of the components that are white at an averaging ``window``."""
    windows, trial = np.zeros(len(spec.terms), np.int64), window * np.array([1, 2])
    for index, term in enumerate(spec.terms):
        if term.is_random and abs(whiteness(allan_variance(term, trial))[0]) < WHITE:
            # Long memory never levels off, so it counts as it is at the window.
            far = abs(whiteness(allan_variance(term, _FAR * trial))[0]) < 1 / _FAR
            windows[index] = window * (_FAR if far else 1)

    def shares(spec: Specification) -> Array:
        pairs = zip(spec.terms, windows[:, None], strict=True)
        return np.array([n[0] and (n * allan_variance(t, n))[0] / fs for t, n in pairs])

    if windows.any():
        yield Total("noise_density", "u/sqrt(Hz)", shares)


def _bias_instability(spec: Specification, first: int, last: int) -> Iterator[Total]:
    """Yield the curve's lowest point between two levels, if it has levelled off."""
    windows = np.unique(np.geomspace(2**first, 2**last, 16 * last + 1).astype(np.int64))
    curve = sum(term.scale * allan_variance(term, windows) for term in spec.terms)
    lowest = windows[[np.argmin(curve)]]

    def shares(spec: Specification) -> Array:
        return (
            np.hstack([allan_variance(t, lowest) for t in spec.terms])
            / FLICKER_FLOOR**2
        )

    # Flicker noise alone nears its floor without turning.
    ends = [np.interp(2**level, windows, curve) for level in (last - 1, last)]
    is_flat = whiteness(np.array(ends))[0] > 1 - WHITE / 2
    if lowest[0] > windows[0] and (lowest[0] < windows[-1] or is_flat):
        yield Total("bias_instability", "u", shares)


def totals(fit: Fit, fs: float) -> Iterator[Total]:
    """Yield those of the bias instability and the noise density that the curve has."""
    spec, moments = fit.spec, fit.conditions.moments
    bank = FilterBank("haar", int(np.log2(moments.nobs - 1)))
    finest = int(np.log2(fit.conditions.finest_scale)) - 1
    if spec.differencing or finest + 1 >= bank.levels:
        return
    curve = spec.variances(bank).sum(axis=0)
    curve[:finest] = np.nan
    if plateau := find_plateau(curve, fs):
        level = int(np.clip(round(np.log2(fs)), plateau[0], plateau[-2]))
    else:
        level = finest + int(np.argmin(np.abs(whiteness(curve[finest:]))))
    # A filter's dip before the plateau is no floor.
    yield from _bias_instability(
        spec, plateau[0] if plateau else finest, bank.levels - 1
    )
    yield from _noise_density(spec, 2**level, fs)


def with_limits(total: Total, fit: Fit, alpha: float) -> Array:
    """Return the estimate and its limits, which are NaN if the data leave it open.

    The curve is well determined even where its parts are not, so this takes the
    covariance along every direction that the moments see.
    """
    solution, mapping = fit.solution.at_level(alpha), fit.conditions.parameter_map
    square = total.shares(fit.spec) @ [term.scale for term in fit.spec.terms]
    free, scales = solution.sensitivity.coordinates

    def at(point: Array) -> Array:
        params = mapping.params(point[None], scales[None])[0]
        return total.shares(fit.spec.with_params(params))

    slopes = np.zeros(len(fit.params))
    slopes[mapping.scale_positions] = at(free)
    for position, step in zip(
        mapping.shape_positions, _NUDGE * np.eye(len(free)), strict=True
    ):
        slopes[position] = scales @ (at(free + step) - at(free - step)) / (2 * _NUDGE)
    variance = solution.sensitivity.variance_along(
        np.nan_to_num(slopes), solution.moment_covariance
    )
    if variance == 0:
        limits = np.full(2, square)
    elif fit.solution.spread is not None and square > 0:
        # Recordings that differ may leave a chi-square under one degree of freedom,
        # so their interval is normal in the log.
        reach = special.ndtri(alpha / 2) * np.sqrt(variance) / square
        limits = square * np.exp([reach, -reach])
    elif (dof := 2 * square**2 / variance) > 1:
        limits = variance_limits(square, dof, alpha)
    else:
        limits = np.full(2, np.nan)
    return np.sqrt([square, *limits])


Formula = Callable[[Array], float]


def _formulas(fit: Fit, fs: float) -> Iterator[tuple[str, str, Formula]]:
    """Yield each quantity's name, its unit, and its function of all the parameters."""
    spec, start = fit.spec, 0
    for label, term in zip(spec.labels, spec.terms, strict=True):
        own = slice(start, start + len(term.values))
        start = own.stop
        for name, unit, formula in term.kernel.quantities(fs):

            def of_all(
                params: Array, own: slice = own, formula: Callable[..., float] = formula
            ) -> float:
                return formula(*params[own])

            yield f"{label}.{name}", unit, of_all


def _interval(
    formula: Formula, fit: Fit, covariance: Array, limits: Array, alpha: float
) -> Array:
    """Map one parameter's limits, or use the delta method on the log for several."""
    params, estimate = fit.params, formula(fit.params)
    # Steps that are small beside the interval stay in the domain, even at a unit root.
    inward = np.where(params - limits[:, 0] > limits[:, 1] - params, -1, 1)
    steps = 1e-6 * inward * np.minimum(np.diff(limits)[:, 0], np.abs(params) + 1)
    changes = np.array([formula(params + step) - estimate for step in np.diag(steps)])
    used = np.flatnonzero(changes)
    if not 0 < abs(estimate) < np.inf and len(used) == 0 and np.any(steps):
        return np.full(2, np.nan)
    if len(used) == 1:
        ends = np.tile(params, (2, 1))
        ends[:, used[0]] = limits[used[0]]
        return np.sort([formula(end) for end in ends])
    slopes = changes[used] / steps[used] / estimate
    sd = np.sqrt(slopes @ covariance[np.ix_(used, used)] @ slopes)
    # The delta method would be falsely tight if a weak parameter matters much.
    weak = np.array([fit.inference.status[p] not in ("", FIXED) for p in used], bool)
    if sd > 2 or np.any(np.abs(slopes * np.diff(limits)[used, 0])[weak] > 8 * sd):
        return np.full(2, np.nan)
    return estimate * np.exp(special.ndtri([alpha / 2, 1 - alpha / 2]) * sd)


def sensor_table(fit: Fit, covariance: Array, fs: float, alpha: float) -> pd.DataFrame:
    """Return each quantity's estimate, limits and unit."""
    limits, rows = fit.limits(alpha), {}
    with np.errstate(all="ignore"):
        for name, unit, formula in _formulas(fit, fs):
            interval = _interval(formula, fit, covariance, limits, alpha)
            estimate = formula(fit.params)
            rows[name] = [
                estimate if np.isfinite(estimate) else np.nan,
                *interval,
                unit,
            ]
        for total in totals(fit, fs):
            rows[f"total.{total.name}"] = [*with_limits(total, fit, alpha), total.unit]
    if not rows:
        raise ValueError(
            f"{without_params(fit.process)} has no continuous-time parameters. "
            "Model a sensor with WN, QN, RW, DR, GM, AR1, Flicker, PowerLaw, Matern "
            "and SIN."
        )
    return pd.DataFrame.from_dict(
        rows, "index", columns=["estimate", "lower", "upper", "unit"]
    )
