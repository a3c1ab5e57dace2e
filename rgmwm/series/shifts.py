"""Level shifts and temporary changes, as columns of a mean."""

from dataclasses import dataclass, field

import numpy as np

from rgmwm._typing import Array
from rgmwm.streaming.views import Where, positions_in, stepwise

# A temporary change has died out once this share of it is left.
_GONE = 1e-17


def _fading(rate: float, ages: Array) -> Array:
    shape = np.zeros(ages.shape)
    is_on = (ages >= 0) & (ages < np.log(_GONE) / np.log(rate))
    shape[is_on] = rate ** ages[is_on]
    return shape


@dataclass(frozen=True, eq=False)
class Shifts:
    """Jumps at sorted dates, of which each step keeps the share ``rates``.

    One that lasts is counted as -1 before its date, so that the rest of a mean
    describes the series' last level.

    References
    ----------
    Box, G. E. P. and Tiao, G. C. (1975). Intervention analysis with applications to
    economic and environmental problems. Journal of the American Statistical
    Association, 70(349), 70-79.
    """

    dates: Array = field(default_factory=lambda: np.empty(0, np.intp))
    rates: Array = field(default_factory=lambda: np.empty(0))
    sizes: Array = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.dates)

    def __getitem__(self, which: Array) -> "Shifts":
        return Shifts(self.dates[which], self.rates[which], self.sizes[which])

    def column(self, index: int, positions: Array) -> Array:
        ages, rate = positions - self.dates[index], self.rates[index]
        return -1.0 * (ages < 0) if rate == 1 else _fading(rate, ages)

    def _levels(self, where: Where) -> Array:
        later = np.cumsum((self.sizes * (self.rates == 1))[::-1])[::-1]
        return stepwise(self.dates, np.append(-later, 0.0), where)

    def at(self, where: Where) -> Array:
        """Return their sum."""
        total = self._levels(where)
        for index in np.flatnonzero(self.rates < 1).tolist():
            total += self.sizes[index] * self.column(index, positions_in(where))
        return total

    def unforeseen(self, positions: Array, known: Array | int) -> Array:
        """Return what those add to `at` that had not been seen before ``known``."""
        known = np.minimum(positions, known)
        total = self._levels(positions) - self._levels(known - 1)
        for index in np.flatnonzero(self.rates < 1).tolist():
            is_new = self.dates[index] >= known
            total += self.sizes[index] * self.column(index, positions) * is_new
        return total


def own_events(rows: Array) -> Array:
    """Return the regressors that are one step or pulse, which few values identify."""
    return np.flatnonzero(
        [np.count_nonzero(np.diff(row[~np.isnan(row)])) <= 2 for row in rows]
    )
