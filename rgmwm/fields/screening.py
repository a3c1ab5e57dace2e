"""Find a grid's outliers with no model: patches that jumps enclose, and then spikes."""

import numpy as np
from scipy import ndimage

from rgmwm._typing import Array
from rgmwm.fields.filling import Mask, nearest
from rgmwm.outliers.screening import MAD_TO_SD, Flagged, least_score, robust_sd
from rgmwm.outliers.tails import GROSS
from rgmwm.variance.psi import Psi
from rgmwm.wavelets.sampling import row_medians, spread_positions
from rgmwm.wavelets.signal import Signal

# A patch of a larger share of the grid is a region of the field, unless it is flat.
_LARGEST_PATCH = 0.02
# A cell is predicted from these neighbours, and those opposite them.
_NEIGHBOURS = np.array([(0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0)])
_REACH = 2
# The cells, beyond a spike's effect on its neighbours, that show how rough it is there.
_RING = np.array(
    [(i, j) for i in range(-4, 5) for j in range(-4, 5) if abs(i) + abs(j) in (3, 4)]
)
_SAMPLE, _FEWEST = 2**14, 30
# Each round finds the worst of neighbouring spikes.
_ROUNDS = 6
# The sums of squared weights on filled cells by which predictions are classed.
_EXPOSURES = (1e-9, 0.02, 0.1)


def _sample(values: Array) -> Array:
    return values.reshape(-1)[spread_positions(values.size, _SAMPLE)]


def _patches(values: Array, floor: float) -> Array:
    """Mark the small or flat regions that gross jumps cut off from the rest."""
    missing = np.isnan(values)
    whole = values[nearest(missing)[1]] if missing.any() else values
    # Cells sit at the even places, and between two of them whether they are joined.
    joined, jump = np.zeros([2 * size - 1 for size in values.shape], bool), 0.0
    joined[::2, ::2] = True
    for axis, between in enumerate((joined[1::2, ::2], joined[::2, 1::2])):
        usual = _sample(np.diff(values, axis=axis))
        # The exact zeros of a flat region say nothing of the noise.
        usual = usual[np.abs(usual) > 0]
        slope = np.median(usual) if len(usual) else 0.0
        bound = GROSS * max(robust_sd(usual - slope), floor) + abs(slope)
        between[:], jump = np.abs(np.diff(whole, axis=axis)) <= bound, max(jump, bound)
    regions, count = ndimage.label(joined)
    if count == 1:
        return np.zeros(values.shape, bool)

    regions = regions[::2, ::2] - 1
    areas = np.bincount(regions.ravel())
    is_sound = areas > max(_LARGEST_PATCH * values.size, 4)
    for region in np.flatnonzero(is_sound):
        is_sound[region] = np.ptp(whole[regions == region]) > 0
    is_sound[np.argmax(areas)] |= not is_sound.any()
    suspect = ~is_sound[regions]
    # A sound strip that a patch cuts off agrees with what lies beyond the patch.
    distances, places = nearest(suspect)
    apart = np.full(count, np.inf)
    np.minimum.at(apart, regions[suspect], distances[suspect])
    gaps = np.bincount(regions[suspect], np.abs(whole - whole[places])[suspect], count)
    return (gaps > areas * np.sqrt(apart) * jump / 2)[regions] & ~missing


def _around(values: Array, places: Array, offsets: Array) -> Array:
    """Return the values at offsets (columns) from flat places, or NaN off the grid."""
    at = (
        np.array(np.unravel_index(places, values.shape))[..., None] + offsets.T[:, None]
    )
    inside = np.clip(at, 0, np.reshape(values.shape, (2, 1, 1)) - 1)
    return np.where((at == inside).all(axis=0), values[tuple(inside)], np.nan)


def _predictor(values: Array, psi: Psi, floor: float) -> Array:
    """Return the neighbours' weights, summing to one, that best predict a cell."""
    places = spread_positions(values.size, _SAMPLE)
    means = sum(_around(values, places, sign * _NEIGHBOURS) for sign in (1, -1)) / 2
    rows = np.column_stack([values.reshape(-1)[places], means])
    rows = rows[~np.isnan(rows).any(axis=1)]
    rows -= rows[:, 1:3].mean(axis=1, keepdims=True)
    target, design = rows[:, 0], rows[:, 2:]
    slopes = np.zeros(design.shape[1])
    for _ in range(_ROUNDS * (len(rows) >= _FEWEST * len(slopes))):
        errors = target - design @ slopes
        weights = psi.weight((errors / max(robust_sd(errors), floor)) ** 2)
        slopes = np.linalg.lstsq(
            design * weights[:, None], target * weights, rcond=1e-9
        )[0]
    shares = np.append(0, slopes)
    shares[:2] += (1 - slopes.sum()) / 2
    stencil = np.zeros((2 * _REACH + 1,) * 2)
    for sign in (1, -1):
        stencil[tuple(_REACH + sign * _NEIGHBOURS.T)] = shares / 2
    return stencil


def _usual_sd(errors: Array, mask: Mask, stencil: Array, floor: float) -> Array:
    """Return each error's spread, which is wider by an edge or beside filled cells."""
    classes = np.zeros(errors.shape, np.int8)
    if mask.cells.any():
        exposure = ndimage.correlate(1.0 * mask.cells, stencil**2, mode="mirror")
        classes[:] = np.searchsorted(_EXPOSURES, exposure)
    for depth in (1, 0):
        for edges in (classes, classes.T):
            edges[[depth, -1 - depth]] = len(_EXPOSURES) + 1 + depth
    sd = np.zeros(len(_EXPOSURES) + 1 + _REACH)
    for kind in range(len(sd)):
        own = errors[(classes == kind) & ~mask.cells]
        sd[kind] = robust_sd(_sample(own)) if len(own) >= _FEWEST else np.nan
    least = max(robust_sd(_sample(errors)), floor)
    # What is too rare to be measured is given the benefit of the doubt.
    return np.maximum(np.nan_to_num(sd, nan=2 * least), least)[classes]


def _scores(values: Array, psi: Psi, floor: float) -> tuple[Array, Array]:
    """Return each cell's error of prediction, or NaN, and its usual spread."""
    mask, stencil = Mask(np.isnan(values)), _predictor(values, psi, floor)
    padded = np.pad(mask.filled(values), _REACH, "reflect", reflect_type="odd")
    inner = slice(_REACH, -_REACH)
    errors = values - ndimage.correlate(padded, stencil)[inner, inner]
    return errors, _usual_sd(errors, mask, stencil, floor)


def _spikes(errors: Array, sd: Array, least: float) -> Array:
    """Return the places of the errors that stand out, and are the worst around."""
    sizes = np.abs(errors)
    places = np.flatnonzero(sizes > least * sd)
    both_ways = np.vstack([_NEIGHBOURS, -_NEIGHBOURS])
    own = sizes.reshape(-1)[places]
    is_worst = ~(_around(sizes, places, both_ways) > own[:, None]).any(axis=1)
    places, own = places[is_worst], own[is_worst]
    # A texture is rough in places, where a large error is no surprise.
    return places[
        ~(own <= least * MAD_TO_SD * row_medians(_around(sizes, places, _RING)))
    ]


def find_outliers(values: Array, psi: Psi) -> Flagged:
    """Return the cells that stand far out from their surroundings, by flat position."""
    floor = Signal(values.reshape(-1), True).noise_floor
    rest = np.where(_patches(values, floor), np.nan, values)
    least = least_score(values.size)
    for _ in range(_ROUNDS):
        errors, sd = _scores(rest, psi, floor)
        if len(found := _spikes(errors, sd, least)) == 0:
            break
        rest.reshape(-1)[found] = np.nan
    lacking = np.isnan(rest)
    places = np.flatnonzero(lacking & ~np.isnan(values))
    expected = Mask(lacking).filled(rest).reshape(-1)[places]
    return Flagged(places, expected, (values.reshape(-1)[places] - expected) / sd.min())
