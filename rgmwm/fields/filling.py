"""Fill a grid's masked cells, and say what the fills leak into the filters.

A coarse window always meets some masked cell. The fill is a local mean, so each window
still has a linear filter on the observed cells, whose variance any covariance gives.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from rgmwm._typing import Array
from rgmwm.fields.mixture import Mixture
from rgmwm.outliers.screening import robust_sd

REACH = 2
_OFFSETS = np.arange(-REACH, REACH + 1) ** 2.0
# The nearest observed cells all but decide a fill.
_WEIGHTS = np.maximum(_OFFSETS[:, None] + _OFFSETS, 1) ** -3


def nearest(is_lacking: Array) -> tuple[Array, tuple[Array, ...]]:
    """Return each cell's distance from the nearest one not lacking, and its place."""
    distances, places = ndimage.distance_transform_edt(is_lacking, return_indices=True)
    return distances, tuple(places)


def _spread(values: Array) -> Array:
    weights = _WEIGHTS.reshape((1,) * (values.ndim - 2) + _WEIGHTS.shape)
    return ndimage.correlate(values, weights, mode="constant")


@dataclass(frozen=True, eq=False)
class Mask:
    """Which cells are missing or set aside."""

    cells: Array

    @cached_property
    def _support(self) -> Array:
        return _spread(1.0 - self.cells)

    @cached_property
    def deep(self) -> Array:
        """The cells with no observed one in reach, whose fill is only a placeholder."""
        return self._support == 0

    @cached_property
    def _placeholders(self) -> tuple[Array, ...]:
        return tuple(places[self.deep] for places in nearest(self.deep)[1])

    @cached_property
    def usual_share(self) -> float:
        """The share of cells that is masked, outside the large holes."""
        if not self.cells.any():
            return 0.0
        holes = ndimage.maximum_filter(self.deep, 2 * REACH + 1)
        return float(self.cells[~holes if not holes.all() else ~self.deep].mean())

    @cached_property
    def near_share(self) -> float:
        """The same with the holes' rims, which says how often a window meets a mask."""
        return float(self.cells[~self.deep].mean())

    def fill_errors(self, values: Array) -> Array:
        """Return about what standard deviation each fill's error has, and 0 elsewhere.

        A fill from all sides misses the curvature, and one from one side the slope too.
        """
        some = (
            values[:: max(len(values) // 128, 1)],
            values[:, :: max(values.shape[1] // 128, 1)].T,
        )
        slope, curve = (
            max(robust_sd(np.diff(own, order).ravel()) for own in some)
            for order in (1, 2)
        )
        lacking = 1 - self._support / (_WEIGHTS.sum() - _WEIGHTS[REACH, REACH])
        sd = np.zeros(values.shape)
        sd[self.cells] = np.hypot(curve / 2, 2 * slope * lacking[self.cells])
        return sd

    def filled(self, values: Array) -> Array:
        """Return the values with a local mean in each masked cell."""
        if not self.cells.any():
            return values
        filled, shallow = np.where(self.cells, 0.0, values), self.cells & ~self.deep
        filled[shallow] = _spread(filled)[shallow] / self._support[shallow]
        if self.deep.any():
            filled[self.deep] = filled[self._placeholders]
        return filled

    def without_margins(self, values: Array) -> Array:
        """Return the filled values, less the rows' and the columns' means.

        No filter sees those, but a fill across a slope or a stripe would.
        """
        filled = self.filled(values)
        filled = filled - filled.mean(axis=0)
        return self.filled(filled - filled.mean(axis=1)[:, None])

    def leak_weights(self, spans: tuple[int, int], corners: Array) -> Array:
        """Return by lag the mean change in some windows' autocorrelation of taps."""
        haar = np.outer(*(np.repeat([-1.0, 1.0], span // 2) / span for span in spans))
        haar = np.pad(haar, REACH)
        rows, columns = (
            corner[:, None] + np.arange(-REACH, span + REACH)
            for corner, span in zip(corners, spans, strict=True)
        )
        inside = [
            own.clip(0, size - 1)
            for own, size in zip((rows, columns), self.cells.shape, strict=True)
        ]
        at = inside[0][:, :, None], inside[1][:, None]
        exists = (rows == inside[0])[:, :, None] & (columns == inside[1])[:, None]
        is_filled = self.cells[at] & ~self.deep[at]
        passed_on = _spread(haar * is_filled / np.maximum(self._support[at], 1e-300))
        taps = haar * ~is_filled + passed_on * (exists & ~self.cells[at])
        size = [2 * own for own in haar.shape]
        power = (np.abs(fft.rfft2(taps, size)) ** 2).mean(axis=0)
        return fft.irfft2(power - np.abs(fft.rfft2(haar, size)) ** 2)


def leaks(weights: Array, terms: Mixture) -> Array:
    """Return what fills with these `Mask.leak_weights` add, for each term by itself."""
    rows, columns = terms.profiles([fft.fftfreq(n, 1 / n) for n in weights.shape])
    # The weights sum to zero, so the product's constant is left out.
    across = rows @ weights.sum(axis=1) + columns @ weights.sum(axis=0)
    return across + ((rows @ weights) * columns).sum(axis=1)
