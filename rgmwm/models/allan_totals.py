"""What is read off a fit's whole Allan curve, whichever components make it up."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.estimation.fit import Fit
from rgmwm.inference.chi_square import variance_limits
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
