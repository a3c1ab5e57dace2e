"""How each axis's bias follows the temperature."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from rgmwm._parallel import attempt
from rgmwm._typing import Array
from rgmwm.inference.solution import DEFAULT_ALPHA
from rgmwm.models.gmwm import GMWM
from rgmwm.outliers.screening import GROSS, robust_sd
from rgmwm.processes import IRW, RW, WN, Flicker
from rgmwm.streaming.survey import block_means

# The regression has at most so many means, and needs the second number of them.
_MEANS, _FEWEST = 2048, 64
# A temperature is like a drift if allowing for one multiplies the error by this.
_CONFOUNDED = 2.5
# In kelvins: no sensor's body changes by this much from one reading to the next.
_LEAP = 2.0
# The temperature is unknown where so many readings in a row, and two means, are absent.
_OUTAGE = 10
_Z = special.ndtri(1 - DEFAULT_ALPHA / 2)


class Course(NamedTuple):
    """The temperature's mean over each ``length`` samples, less the first.

    A mean is NaN where the thermometer gave nothing sound. ``doubt`` is the relative
    error that rounding leaves in the range, and ``dropped`` counts false readings.
    """

    means: Array
    length: int
    doubt: float
    dropped: int

    def at(self, start: int, stop: int, size: int = 1) -> Array:
        """Return it in the middle of some blocks of ``size`` samples."""
        middles = (np.arange(len(self.means)) + 0.5) * self.length
        return np.interp((np.arange(start, stop) + 0.5) * size, middles, self.means)


def _false_readings(values: Array) -> Array:
    """Mark what the thermometer leaps to, holds, and leaps from, such as 0 or 85."""
    is_false = np.zeros(len(values), bool)
    # Zeros come first, since a true reading between two of them leaps too.
    for is_suspect in (values == 0, np.ones(len(values), bool)):
        kept = np.flatnonzero(~is_false)
        starts = np.flatnonzero(np.diff(values[kept], prepend=np.nan))
        own = values[kept[starts]]
        changes = np.diff(own[own != 0])
        bound = max(_LEAP, GROSS * robust_sd(changes) if len(changes) else 0)
        leaps = np.pad(np.abs(np.diff(own)) > bound, 1, constant_values=True)
        marks = leaps[:-1] & leaps[1:] & is_suspect[kept[starts]] & (len(own) > 1)
        is_false[kept] = marks.repeat(np.diff(starts, append=len(kept)))
        if is_false.all():
            break
    return is_false


def _smoothed(means: Array) -> Array:
    fit = GMWM(means, WN() + RW() + IRW(), robust=False, missing="mask").fit()
    return means - fit.smoothed_components()["wn"].to_numpy()


def course_of(readings: Array, size: int) -> Course | None:
    """Return the temperature without its thermometer's errors, unless it is constant.

    A regressor's errors would draw its coefficient towards zero. Its expected value,
    given the readings, does not.

    References
    ----------
    Carroll, R. J., Ruppert, D., Stefanski, L. A. and Crainiceanu, C. M. (2006).
    Measurement Error in Nonlinear Models, 2nd edition, chapter 4.
    """
    seen = np.flatnonzero(~np.isnan(readings))
    is_false = _false_readings(readings[seen])
    values = readings[seen := seen[~is_false]]
    # A rounded or held reading is known where it changes: half way between the two.
    changes = np.flatnonzero(np.diff(values))
    length = size * -(-len(readings) // (size * _MEANS))
    if len(changes) < 2 or len(readings) < _FEWEST * length:
        return None
    middles = (values[changes] + values[changes + 1]) / 2
    course = np.interp(np.arange(len(readings)), seen[changes + 1], middles)
    means = block_means(course - course[0], length)[1]
    edges = np.concatenate([[0], seen, [len(readings)]])
    longest = max(_OUTAGE * np.median(np.diff(seen)), 2 * length)
    for at in np.flatnonzero(np.diff(edges) > longest):
        means[edges[at] // length : -(-edges[at + 1] // length)] = np.nan
    if (count := np.count_nonzero(~np.isnan(means))) < _FEWEST:
        return None
    smooth = attempt(_smoothed, means).value
    means = means if smooth is None else smooth
    if not (span := np.nanmax(means) - np.nanmin(means)) > 0:
        return None
    # Between changes, each end of the range has the error of rounding.
    still = max(1 - len(np.unique(seen[changes] // length)) / count, 0)
    step = still * np.median(np.abs(values[changes + 1] - values[changes]))
    return Course(means, length, step / np.sqrt(6) / span, int(is_false.sum()))


class Slope(NamedTuple):
    """A coefficient and its standard error, beside any drift that looks unlike it."""

    estimate: float
    error: float
    is_confounded: bool

    def numbers(self) -> Array:
        """Return the estimate and its limits."""
        return self.estimate + np.array([0, -_Z, _Z]) * self.error


def _regressed(means: Array, columns: Array) -> tuple[float, float]:
    noise = WN() + Flicker() + RW()
    fit = GMWM(means, noise, exog=columns, robust=False, missing="mask").fit()
    return fit.params[0], fit.bse[0]


def slope_of(levels: Array, size: int, course: Course, start: int = 0) -> Slope | None:
    """Regress the means of blocks of ``size`` on a temperature, from ``start`` on."""
    means = block_means(levels, course.length // size)[1]
    kept = slice(-(-start * size // course.length), len(means))
    means[np.isnan(course.means)] = np.nan
    columns = np.column_stack([np.nan_to_num(course.means), np.arange(len(means))])[
        kept
    ]
    alone = attempt(_regressed, means[kept], columns[:, :1]).value
    if alone is None or not alone[1] > 0:
        return None
    beside = attempt(_regressed, means[kept], columns).value or (np.nan, np.inf)
    is_confounded = not beside[1] < _CONFOUNDED * alone[1]
    estimate, error = alone if is_confounded else beside
    return Slope(estimate, np.hypot(error, course.doubt * estimate), is_confounded)


def pooled(slopes: Sequence[Slope]) -> Slope:
    """Return the weighted mean of some logs', whose error allows for a spread."""
    sure = [slope for slope in slopes if not slope.is_confounded]
    estimates, errors, _ = np.array(sure or slopes).T
    weights = errors**-2.0
    centre = weights @ estimates / weights.sum()
    spread = weights @ (estimates - centre) ** 2 / max(len(weights) - 1, 1)
    return Slope(centre, np.sqrt(max(spread, 1) / weights.sum()), not sure)
