"""Screen a grid if asked, and estimate its wavelet variance."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rgmwm._checks import check_flag, check_integer
from rgmwm._parallel import single_blas_thread
from rgmwm._storage import Storable
from rgmwm._typing import Array
from rgmwm.covariance.long_run import FILTERS_PER_BATCH
from rgmwm.fields.filling import Mask, leaks
from rgmwm.fields.grid import ARRAY, Grid, per_axis, read_grid
from rgmwm.fields.mixture import Banks
from rgmwm.fields.moments import GridMoments
from rgmwm.fields.screening import find_outliers
from rgmwm.outliers.screening import Flagged
from rgmwm.processes.base import Process
from rgmwm.streaming.passes import blocks
from rgmwm.streaming.sampling import spread_positions
from rgmwm.variance.m_estimator import solve
from rgmwm.variance.moments import sampler_for
from rgmwm.variance.options import make_options
from rgmwm.variance.psi import Psi
from rgmwm.wavelets.bank import FilterBank
from rgmwm.wavelets.families import max_level
from rgmwm.wavelets.signal import Signal

# A window may have so much more of its cells masked than is usual.
_SPARE_SHARE = 0.05
# A cell deep in a hole has no real fill, and counts as so many.
_DEEP = 5
# Windows with any masked cell are dropped, if at least this share is likely to remain.
_WHOLE_SHARE = 0.7


class Pair(NamedTuple):
    """Levels from 0, their sums with NaN where dropped, and the fills allowed."""

    levels: tuple[int, int]
    sums: Array
    allowed: int


def _halves(values: Array, bank: FilterBank) -> Iterator[tuple[Array, Array]]:
    """Yield the sums of the earlier and of the later half of each level's windows."""
    strides = bank.strides.tolist()
    for level, stride in enumerate(strides):
        apart = 2**level // stride
        early, late = values[:-apart], values[apart:]
        yield early, late
        if level + 1 < len(strides):
            skip = strides[level + 1] // stride
            values = early[::skip] + late[::skip]


def _filtered(values: Array, banks: Banks, combine: np.ufunc) -> Iterator[Array]:
    for above, below in _halves(values, banks[0]):
        for left, right in _halves(combine(below, above).T, banks[1]):
            yield combine(right, left).T


def _allowed(area: int, mask: Mask) -> int:
    """Return how many masked cells a window may have."""
    # A fill's error can dwarf the finest coefficients of a smooth field.
    if area == 4 or (1 - mask.near_share) ** area >= _WHOLE_SHARE:
        return 0
    return int((mask.usual_share + _SPARE_SHARE) * area)


def pairs(filled: Array, mask: Mask, banks: Banks) -> Iterator[Pair]:
    """Yield the signed sums of the windows, in the C order of their levels."""
    levels = itertools.product(range(banks[0].levels), range(banks[1].levels))
    sums = _filtered(filled, banks, np.subtract)
    if not mask.cells.any():
        yield from map(Pair, levels, sums, itertools.repeat(0))
        return
    faults = mask.cells + (_DEEP - 1) * mask.deep.astype(np.int32)
    for own, values, counts in zip(
        levels, sums, _filtered(faults, banks, np.add), strict=True
    ):
        allowed = _allowed(2 ** (sum(own) + 2), mask)
        values[counts > allowed] = np.nan
        yield Pair(own, values, allowed)


# The implied variances are tabled over all the lags of the longest filter.
MOST_LEVELS = 12
# From this level on a large grid keeps 16 coefficients to half a window, each way.
_THINNED_FROM, _LARGE = 6, 2**18
# Beyond this level a fill's error is as white noise, and its leak falls with the area.
_LEAK_LEVEL = 5
# The cells in the windows from which a leak is computed.
_LEAK_SAMPLE = 2**16
# Along each axis.
_MOST_TILES = 32
# The tiles that each tiled estimate is to have, if there is more than one.
_TILES_PER_ESTIMATE = 6


def level_counts(levels: Any, shape: tuple[int, int]) -> tuple[int, int]:
    """Return the number of levels along each axis: those asked for, or all."""
    most = [min(max_level("haar", size), MOST_LEVELS) for size in shape]
    if levels is None:
        return most[0], most[1]
    rows, columns = per_axis(levels, "levels")
    name = "levels, for a side of {:,} cells,"
    return (
        check_integer(rows, name.format(shape[0]), 1, most[0]),
        check_integer(columns, name.format(shape[1]), 1, most[1]),
    )


def banks_for(levels: tuple[int, int], grid: Grid, may_thin: bool) -> Banks:
    is_thinned = may_thin and grid.shape[0] * grid.shape[1] > _LARGE
    rows, columns = (
        FilterBank(
            "haar", count, (), tuple(range(_THINNED_FROM, count + 1)) * is_thinned
        )
        for count in levels
    )
    return rows, columns


def _tiling(shape: tuple[int, int]) -> tuple[int, Array]:
    """Return how many of the finest levels are tiled, and the tiles along each axis."""

    def tiles(levels: int) -> Array:
        return np.clip(np.array(shape) // (FILTERS_PER_BATCH << levels), 1, _MOST_TILES)

    levels = 1
    while (
        tiles(levels + 1).prod() >= _TILES_PER_ESTIMATE * (levels + 1) ** 2
        and levels + 1 < _THINNED_FROM
    ):
        levels += 1
    return levels, tiles(levels)


def _tile_scores(squares: Array, psi: Psi, tiles: Array) -> Array:
    """Return each tile's part in an estimate's relative error."""
    seen = ~np.isnan(squares)
    chi = psi.chi(squares)
    influence = np.where(seen, chi - chi[seen].mean(), 0) / (psi.slope * seen.sum())
    for axis, count in enumerate(tiles):
        edges = np.arange(count) * influence.shape[axis] // count
        influence = np.add.reduceat(influence, edges, axis)
    return influence.reshape(-1)


def _estimate(sums: Array, psi: Psi, zero: float) -> tuple[float, int, bool]:
    """Return the variance of a pair's sums, their number, and if it had no root."""
    flat, sampler = sums.ravel("K"), sampler_for(psi, sums.size)
    for block in blocks(len(flat)):
        sampler.add(sampler.reduce(block.start, flat[block].copy()))
    sample = sampler.sample()
    if not (count := int(sample.counts.sum())):
        return np.nan, 0, False
    value, fallback = solve(sample, psi, zero**2)
    return value, count, fallback


def _leak_weights(pair: Pair, mask: Mask) -> Array:
    spans = 2 ** (pair.levels[0] + 1), 2 ** (pair.levels[1] + 1)
    kept = np.flatnonzero(~np.isnan(pair.sums))
    some = kept[
        spread_positions(len(kept), _LEAK_SAMPLE // ((spans[0] + 4) * (spans[1] + 4)))
    ]
    return mask.leak_weights(spans, np.array(np.unravel_index(some, pair.sums.shape)))


def _unleaked(
    moments: GridMoments, weights: dict[tuple[int, ...], Array]
) -> GridMoments:
    known = {levels: leaks(own, moments.atoms) for levels, own in weights.items()}
    added = np.zeros((len(moments.atoms.weights), len(moments.values)))
    for column, levels in zip(added.T, moments.levels.T, strict=True):
        capped = np.minimum(levels, _LEAK_LEVEL - 1)
        column[:] = (
            known.get(tuple(capped.tolist()), 0) * 0.5 ** (levels - capped).sum()
        )
    return moments.without_leaks(added)


def estimate_moments(values: Array, banks: Banks, psi: Psi) -> GridMoments:
    """Return the M-estimate of each pair's variance. NaN marks a masked cell."""
    signal, mask = Signal(values.reshape(-1), True), Mask(np.isnan(values))
    filled = mask.without_margins((values - signal.centre) / signal.scale)
    zero = (signal.resolution / 4 + signal.tolerance) / signal.scale
    shape = values.shape[0], values.shape[1]
    fine, tiles = _tiling(shape)
    found: list[tuple[int, float, int, bool, int]] = []
    scores: dict[int, Array] = {}
    weights: dict[tuple[int, ...], Array] = {}
    for place, pair in enumerate(pairs(filled, mask, banks)):
        value, count, fallback = _estimate(pair.sums, psi, zero)
        if not count:
            continue
        if not value > zero**2 * 1e-12 and sum(pair.levels) == 0:
            raise ValueError(
                "grid has no wavelet variance: apart from its masked cells and "
                "outliers it is constant, or a sum of a row's and a column's effect."
            )
        if max(pair.levels) < fine and value > 0:
            scores[len(found)] = _tile_scores(pair.sums**2 / value, psi, tiles)
        if pair.allowed and max(pair.levels) < _LEAK_LEVEL:
            weights[pair.levels] = _leak_weights(pair, mask)
        unit = signal.scale / 2 ** (sum(pair.levels) + 2)
        found.append((place, value * unit**2, count, fallback, pair.allowed))
    if not scores:
        raise ValueError(
            "The mask leaves no whole block of 2 by 2 cells. Average the grid to "
            "larger cells, or crop it to the part that is observed."
        )
    places, estimates, counts, fallbacks, allowed = map(
        np.array, zip(*found, strict=True)
    )
    moments = GridMoments(
        banks,
        shape,
        psi,
        places,
        estimates,
        counts,
        fallbacks,
        allowed,
        mask.usual_share,
        np.zeros(len(found)),
        np.transpose(list(scores.values())),
        np.array(list(scores)),
    )
    return _unleaked(moments, weights) if weights else moments


@dataclass(frozen=True, eq=False)
class GridRecord:
    """All that is behind the results of a field's step one.

    Attributes
    ----------
    grid : Grid
    moments : GridMoments
    found : Flagged or None
        The outliers, if the grid was screened.
    found_values : ndarray
        What the grid holds at the outliers, which outlives its data.
    known_covariance : ndarray or None
        The `relative_covariance` as it was saved, if the record was loaded.
    """

    grid: Grid
    moments: GridMoments
    found: Flagged | None
    found_values: Array
    known_covariance: Array | None = None

    @cached_property
    @single_blas_thread()
    def relative_covariance(self) -> Array:
        if self.known_covariance is not None:
            return self.known_covariance
        return self.moments.widened(self.moments.reference_covariance)

    def without_data(self) -> "GridRecord":
        return replace(self, grid=replace(self.grid, values=None))


@single_blas_thread()
def analyse(grid: Grid, banks: Banks, psi: Psi, screen: Psi | None) -> GridRecord:
    """Estimate with ``psi``, without the outliers that the score ``screen`` finds."""
    values = grid.at_hand
    if screen is None:
        return GridRecord(grid, estimate_moments(values, banks, psi), None, np.empty(0))
    found, rest = find_outliers(values, screen), values.copy()
    rest.reshape(-1)[found.positions] = np.nan
    moments = estimate_moments(rest, banks, psi)
    return GridRecord(grid, moments, found, values.reshape(-1)[found.positions])


@dataclass(frozen=True, eq=False)
class Setup(Storable):
    """The grid, the estimator's options, and for a fit its process."""

    grid: Grid
    levels: tuple[int, int]
    robust: bool
    screen: bool
    process: Process | None = None

    @classmethod
    def checked(
        cls,
        grid: Any,
        robust: bool,
        screen: bool | None,
        levels: Any,
        cell_size: Any,
        missing: str,
    ) -> "Setup":
        robust, own = check_flag(robust, "robust"), read_grid(grid, cell_size, missing)
        screen = robust if screen is None else check_flag(screen, "screen")
        return cls(own, level_counts(levels, own.shape), robust, screen)

    @property
    def screening(self) -> Psi | None:
        """The score function with which to look for outliers, if any."""
        return make_options(True).psi if self.screen else None

    @property
    def is_pandas(self) -> bool:
        return self.grid.kind != ARRAY

    @property
    def endog(self) -> Array | None:
        return self.grid.values

    def without_data(self) -> "Setup":
        return replace(self, grid=replace(self.grid, values=None))
