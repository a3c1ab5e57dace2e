"""The kinds of outliers in the paper's simulation study.

Each function takes a series and returns a contaminated copy of the same kind, with a
boolean array that marks the observations it changed.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rgmwm._checks import check_integer, check_real, check_rng
from rgmwm._typing import Array, Seed
from rgmwm.series.values import read_values

__all__ = [
    "Contaminated",
    "isolated",
    "level_shifts",
    "patchy",
    "replacement",
    "scale_based",
]


class Contaminated(NamedTuple):
    """A contaminated series.

    Attributes
    ----------
    data : ndarray or Series
    mask : ndarray of bool
        True where an observation was changed.
    """

    data: Any
    mask: Array


class _Copy:
    """A copy of a series that is being contaminated."""

    def __init__(self, endog: Any, share: float, rng: Seed) -> None:
        values, self._index, self._name = read_values(endog)
        self.values, self.rng = np.array(values, dtype=float), check_rng(rng)
        self.count = round(check_real(share, "share", 0, 1, closed=True) * len(values))

    def runs(self, count: int, length: int) -> Array:
        """Return the positions of runs (rows) placed at random, with no overlap."""
        slots = len(self.values) - count * (length - 1)
        if slots < count:
            raise ValueError(
                f"{count} runs of {length} do not fit in {len(self.values)} "
                "observations. Lower the share."
            )
        starts = np.sort(self.rng.choice(slots, count, replace=False))
        starts = self.rng.permutation(starts + (length - 1) * np.arange(count))
        return starts[:, None] + np.arange(length)

    def noise(self, variance: float, shape: tuple[int, ...]) -> Array:
        return self.rng.normal(0, np.sqrt(check_real(variance, "variance", 0)), shape)

    def added(self, positions: Array, errors: Array) -> Contaminated:
        return self.replaced(positions, self.values[positions] + errors)

    def replaced(self, positions: Array, values: Any) -> Contaminated:
        mask = np.zeros(len(self.values), bool)
        self.values[positions], mask[positions] = values, True
        if self._index is None:
            return Contaminated(self.values, mask)
        return Contaminated(pd.Series(self.values, self._index, name=self._name), mask)


def isolated(
    endog: Any, share: float, variance: float, rng: Seed = None
) -> Contaminated:
    """Add Gaussian errors to observations chosen at random.

    Parameters
    ----------
    endog : array_like
    share : float
        The share of the observations to change.
    variance : float
        The variance of the errors.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    Contaminated

    Examples
    --------
    >>> dirty, mask = isolated(np.zeros(1000), share=0.05, variance=9, rng=0)
    >>> int(mask.sum())
    50
    """
    return patchy(endog, share, variance, rng, length=1)


def patchy(
    endog: Any, share: float, variance: float, rng: Seed = None, *, length: int = 10
) -> Contaminated:
    """Add independent Gaussian errors to runs of observations.

    Parameters
    ----------
    endog, share, variance, rng
        As in `isolated`.
    length : int, default 10
        The length of a run, which is shortened if the share is too small for one.

    Returns
    -------
    Contaminated
    """
    series = _Copy(endog, share, rng)
    length = max(min(check_integer(length, "length", 1), series.count), 1)
    positions = series.runs(round(series.count / length), length)
    return series.added(positions, series.noise(variance, positions.shape))


def replacement(
    endog: Any,
    share: float,
    variance: float | None = None,
    rng: Seed = None,
    *,
    value: float | None = None,
) -> Contaminated:
    """Replace observations chosen at random, by Gaussian noise or by a sentinel.

    Parameters
    ----------
    endog, share, rng
        As in `isolated`.
    variance : float, optional
        The variance of zero-mean replacements.
    value : float, optional
        A sentinel such as -9999, in place of ``variance``.

    Returns
    -------
    Contaminated
    """
    series = _Copy(endog, share, rng)
    positions = series.runs(series.count, 1)
    if value is not None and variance is None:
        return series.replaced(positions, check_real(value, "value"))
    if variance is not None and value is None:
        return series.replaced(positions, series.noise(variance, positions.shape))
    raise ValueError("Give either variance or value, to say what the replacements are.")


def level_shifts(
    endog: Any, share: float, shifts: Sequence[float], rng: Seed = None
) -> Contaminated:
    """Shift the level of some equally long runs of observations.

    Parameters
    ----------
    endog, share, rng
        As in `isolated`. The share is of all the runs together.
    shifts : sequence of float
        What is added to each run.

    Returns
    -------
    Contaminated
    """
    sizes = np.array([check_real(s, "Each shift") for s in np.ravel(shifts).tolist()])
    if len(sizes) == 0:
        raise ValueError("shifts is empty: give one size for each run, as in (5, -3).")
    series = _Copy(endog, share, rng)
    length = round(series.count / len(sizes))
    positions = series.runs(len(sizes) * (length > 0), length)
    return series.added(positions, sizes[: len(positions), None])


def scale_based(
    endog: Any, share: float, variance: float, rng: Seed = None, *, level: int = 3
) -> Contaminated:
    """Add Gaussian errors to some Haar wavelet coefficients of one level.

    Parameters
    ----------
    endog, variance, rng
        As in `isolated`.
    share : float
        The number of coefficients to change, as a share of the observations. Each
        adds a Haar shape of unit norm to ``2**level`` observations.
    level : int, default 3

    Returns
    -------
    Contaminated
    """
    length = 2 ** check_integer(level, "level", 1, 24)
    series = _Copy(endog, share, rng)
    positions = series.runs(series.count, length)
    shape = np.repeat([1.0, -1.0], length // 2) / np.sqrt(length)
    return series.added(positions, series.noise(variance, (series.count, 1)) * shape)
