"""Second moments of ARMA processes at any lag, in O(log lag), up to a unit root.

With n = high * 2**bits + low, it is a row of the high power times the low power's
column. Each of those is one product away from that for n without its top bit.

The steps of the semivariogram obey the AR recursion and stay bounded as a root
approaches 1. Three accumulators added to that recursion give the semivariogram and
its two running sums, so any of them is an entry of a matrix power. A short memory
runs the autocovariance itself through the recursion, which then cancels less.
"""

import functools
from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array

# The bits of the low part, for a filter bank's few powers and for a grid's many.
_FEW, _BITS_OF_FEW, _BITS_OF_MANY = 128, 3, 8
# Each high part gets all the columns, which wastes memory on many scattered powers.
_SCATTERED = 2**14
# A search asks for the same powers hundreds of times. Longer lists are not kept.
_REMEMBERED = 4096


class _Route(NamedTuple):
    """The way to some powers.

    Attributes
    ----------
    bits : int
        Those of the low part.
    parents : list of ndarray
        For each high bit, the rows to multiply, besides that of the power zero.
    n_rows : int
    places : ndarray
        Where each power ends up, in the rows times the columns.
    """

    bits: int
    parents: list[Array]
    n_rows: int
    places: Array


def _route(powers: Array) -> _Route:
    length = int(powers.max()).bit_length()
    is_grid = (
        len(powers) > _FEW and len(np.unique(powers >> _BITS_OF_MANY)) <= _SCATTERED
    )
    bits = min(_BITS_OF_MANY if is_grid else _BITS_OF_FEW, length)
    wanted, known, parents = np.unique(powers >> bits), np.zeros(1, int), []
    for bit in range(length - bits):
        rests = np.union1d(0, wanted[wanted >> bit & 1 == 1] % 2**bit)
        parents.append(np.searchsorted(known, rests[1:]))
        known = np.append(known, rests + 2**bit)
    places = (np.searchsorted(known, powers >> bits) << bits) + powers % 2**bits
    return _Route(bits, parents, len(known), places)


@functools.lru_cache(maxsize=32)
def _known_route(powers: bytes) -> _Route:
    return _route(np.frombuffer(powers, np.int64))


def entry_of_powers(matrix: Array, start: Array, entry: int, powers: Array) -> Array:
    """Return that entry for each of the batch (rows) and each of ``powers``."""
    powers = powers.astype(np.int64, copy=False)
    is_brief = len(powers) <= _REMEMBERED
    route = _known_route(powers.tobytes()) if is_brief else _route(powers)
    columns = np.empty((*start.shape, 2**route.bits))
    columns[..., 0] = start
    for bit in range(route.bits):
        matrix, known = matrix @ matrix if bit else matrix, 2**bit
        np.matmul(matrix, columns[..., :known], out=columns[..., known : 2 * known])
    rows, known = np.zeros((len(start), route.n_rows, start.shape[1])), 1
    rows[:, 0, entry] = 1.0
    for parents in route.parents:
        matrix = matrix @ matrix
        rows[:, known], known = matrix[:, entry], known + 1 + len(parents)
        if len(parents):
            rows[:, known - len(parents) : known] = rows.take(parents, 1) @ matrix
    return (rows @ columns).reshape(len(rows), -1).take(route.places, axis=1)


# From this size, a step for each lag up to size**2 / 2 costs less than matrix powers.
_LARGE = 48


class _Layout(NamedTuple):
    """What all recursions of one size share.

    ``behind`` and ``ahead`` are the lags h - k and h + k, by h (rows) and k, with
    ``size + 1`` for one that is out of range. ``advance`` lacks the coefficients.
    """

    behind: Array
    ahead: Array
    advance: Array


@functools.lru_cache(maxsize=16)
def _layout(size: int) -> _Layout:
    lags = np.arange(size + 1)
    behind, ahead = lags[:, None] - lags, lags[:, None] + lags
    advance = np.zeros((size + 3, size + 3))
    advance[:size, :size] = np.eye(size, k=1)
    advance[size:, size:] = np.tri(3)
    return _Layout(
        np.where(behind < 0, size + 1, behind), np.minimum(ahead, size + 1), advance
    )


def _polynomial(first: float, rest: Array, size: int) -> Array:
    """Return the coefficients at lags 0 to ``size + 1``."""
    padded = np.zeros((len(rest), size + 2))
    padded[:, 0], padded[:, 1 : rest.shape[1] + 1] = first, rest
    return padded


def _forcing(ar: Array, ma: Array, size: int) -> Array:
    """Return the covariance of a value with the MA part, 0 to ``size`` steps later."""
    theta, p, q = _polynomial(1.0, ma, size), ar.shape[1], ma.shape[1]
    impulse = theta[:, : q + 1, None].copy()
    for k in range(q if p else 0):
        impulse[:, k + 1 : k + 1 + p, 0] += ar[:, : q - k] * impulse[:, k]
    return theta.take(_layout(size).ahead[:, : q + 1], axis=1) @ impulse


def _variogram(ar: Array, ma: Array, size: int) -> tuple[Array, Array]:
    """Return the semivariogram at lags 0 to ``size``, and the variance."""
    # Yule-Walker with c(h) = c(0) - g(h). The first unknown is c(0) (1 - sum(ar)),
    # which is finite at a unit root.
    phi, layout = _polynomial(-1.0, ar, size), _layout(size)
    equations = phi.take(layout.behind, axis=1) + phi.take(layout.ahead, axis=1)
    equations[:, :, 0] = 1.0
    forcing = _forcing(ar, ma, size)
    try:
        variogram = np.linalg.solve(equations, forcing)[:, :, 0]
    except np.linalg.LinAlgError:
        singular = np.linalg.slogdet(equations)[0] == 0
        equations[singular], forcing[singular] = np.eye(size + 1), np.nan
        variogram = np.linalg.solve(equations, forcing)[:, :, 0]
    with np.errstate(all="ignore"):
        variance = np.abs(variogram[:, 0] / (1 - ar.sum(axis=1)))
    variogram[:, 0] = 0.0
    return variogram, variance


def _recursion(ar: Array, ma: Array, longest: float = 0) -> tuple[Array, Array]:
    """Return the matrix that advances (steps, g, slope, K) one lag, and the start.

    Rows whose memory is short beside the ``longest`` span advance (c, -, slope, K).
    """
    size = max(ar.shape[1], ma.shape[1] + 1)
    variogram, variance = _variogram(ar, ma, size)
    short = variance < variogram[:, 1] * (longest**0.5 / 2)
    matrix = _layout(size).advance[None].repeat(len(ar), axis=0)
    matrix[:, size - 1, size - ar.shape[1] : size] = ar[:, ::-1]
    matrix[:, size:, 0] = np.where(short[:, None], (0.0, -1.0, -1.0), (1.0, 0.0, 0.0))
    start = np.zeros((len(ar), size + 3))
    upper = np.where(short[:, None], variance[:, None], variogram[:, 1:])
    start[:, :size] = upper - variogram[:, :-1]
    start[:, -2] = np.where(short, variance / 2, 0.0)
    return matrix, start


def _stepwise(matrix: Array, start: Array, last: int) -> Array:
    """Return the three accumulators (first axis) at each lag from 0 to ``last``."""
    from scipy.signal import lfilter, unit_impulse

    size = start.shape[1] - 3
    steps, pulse = np.empty((len(start), last)), unit_impulse(last + 1)
    for own, weights, first in zip(steps, matrix[:, size - 1], start, strict=True):
        poles = np.append(1.0, -weights[size - 1 :: -1])
        zeros = np.convolve(poles, first[:size])[:size]
        own[:] = lfilter(zeros, poles, pulse)[:last]
    sums = np.empty((3, len(start), last + 1))
    for k, own in enumerate(sums):
        own[:, 0] = start[:, size + k]
        own[:, 1:] = matrix[:, size + k, :1] * steps + sums[:k, :, :-1].sum(axis=0)
        np.cumsum(own, axis=1, out=own)
    return sums


def _accumulated(matrix: Array, start: Array, entry: int, lags: Array) -> Array:
    """Return one accumulator of the recursion at each of the ``lags``."""
    size = start.shape[1] - 3
    if size < _LARGE or lags.max() > size**2 / 2:
        return entry_of_powers(matrix, start, entry, lags)
    return _stepwise(matrix, start, int(lags.max()))[entry][:, lags.astype(np.intp)]


def variance(ar: Array, ma: Array) -> Array:
    return _variogram(ar, ma, max(ar.shape[1], ma.shape[1] + 1))[1]


def covariance(ar: Array, ma: Array, lags: Array) -> Array:
    """Return minus the semivariogram."""
    return -_accumulated(*_recursion(ar, ma), -3, lags)


def sum_covariance(ar: Array, ma: Array, spans: Array) -> Array:
    """Return minus half the variance of a sum of n, up to a multiple of n**2."""
    if ar.shape[1] > 0:
        return _accumulated(*_recursion(ar, ma, spans.max()), -1, spans)
    # A finite sum stays exact where the spectrum vanishes at frequency zero.
    lags = np.arange(ma.shape[1] + 1)
    near = _forcing(ar, ma, ma.shape[1])[:, :, 0] @ np.minimum.outer(lags, lags)
    at_zero = (1 + ma.sum(axis=1, keepdims=True)) ** 2
    return near.take(spans, axis=1, mode="clip") - at_zero * spans / 2
