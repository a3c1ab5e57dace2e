"""Find a grid's outliers with no model: patches that jumps enclose, and then spikes."""

import numpy as np
from scipy import ndimage

from rgmwm._typing import Array
from rgmwm.fields.filling import Mask, nearest
from rgmwm.outliers.screening import GROSS, MAD_TO_SD, Flagged, least_score, robust_sd
from rgmwm.streaming.sampling import row_medians, spread_positions
from rgmwm.variance.psi import Psi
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
# The cells from which a spread or the neighbours' weights are estimated.
_SAMPLE = 2**14
# The weights are fitted if there are so many cells for each, in so many robust steps.
_FEWEST, _REWEIGHTINGS = 30, 6
# Each round finds the worst of neighbouring spikes.
_ROUNDS = 6
# An edge's error goes on to both sides at over this share. A spike's echo is smaller.
_ALONG_AN_EDGE = 0.6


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
    for _ in range(_REWEIGHTINGS if len(rows) >= _FEWEST * len(slopes) else 0):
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


def _usual_sd(errors: Array, floor: float) -> Array:
    """Return each error's spread, which is wider by an edge."""
    least = max(robust_sd(_sample(errors)), floor)
    sd = np.full(errors.shape, least)
    for depth in reversed(range(_REACH)):
        for own, out in ((errors, sd), (errors.T, sd.T)):
            lines = [depth, -1 - depth]
            out[lines] = max(robust_sd(own[lines].ravel()), least)
    return sd


def _scores(values: Array, psi: Psi, floor: float) -> tuple[Array, Array]:
    """Return each cell's error of prediction, or NaN, and its usual spread."""
    mask, stencil = Mask(np.isnan(values)), _predictor(values, psi, floor)
    padded = np.pad(mask.filled(values), _REACH, "reflect", reflect_type="odd")
    inner = slice(_REACH, -_REACH)
    errors = values - ndimage.correlate(padded, stencil)[inner, inner]
    sd = _usual_sd(errors, floor)
    if mask.cells.any():
        of_fills = ndimage.correlate(
            mask.fill_errors(values), abs(stencil), mode="mirror"
        )
        sd = np.hypot(sd, of_fills)
    return errors, sd


def _spikes(errors: Array, sd: Array, least: float) -> Array:
    """Return the places of the errors that stand out, and are the worst around."""
    sizes = np.abs(errors)
    places = np.flatnonzero(sizes > least * sd)
    own = errors.reshape(-1)[places]
    ahead, behind = (
        _around(errors, places, sign * _NEIGHBOURS) / own[:, None] for sign in (1, -1)
    )
    is_worst = ~(np.fmax(np.abs(ahead), np.abs(behind)) > 1).any(axis=1)
    on_edge = (np.fmin(ahead, behind) > _ALONG_AN_EDGE)[:, :4].any(axis=1)
    places, own = places[is_worst & ~on_edge], np.abs(own[is_worst & ~on_edge])
    # A texture is rough in places, where a large error is no surprise.
    nearby = row_medians(_around(sizes, places, _RING))
    return places[~(own <= least * MAD_TO_SD * nearby)]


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
