"""The finest matrices of simultaneous series, batch by batch of time."""

import numpy as np

from rgmwm._typing import Array
from rgmwm.covariance.batches import FILTERS_PER_BATCH
from rgmwm.wavelets.bank import FilterBank

# So many batches show a kurtosis of a half, for the matrices of a dozen series.
_MOST_BATCHES = 4096
# The batches that each entry is to have, if more than one filter is batched.
_BATCHES_PER_ENTRY = 16


class Batches:
    """Keeps the part of each batch of time in the finest filters' matrices."""

    def __init__(self, rows: Array, bank: FilterBank, nobs: int, size: int) -> None:
        counts = np.minimum(
            nobs // (FILTERS_PER_BATCH * bank.lengths[rows]), _MOST_BATCHES
        )
        needed = (
            _BATCHES_PER_ENTRY * size * (size + 1) / 2 * np.arange(1, len(rows) + 1)
        )
        self._rows = rows[: max(np.count_nonzero(counts >= needed), 1)].tolist()
        self._count = max(int(counts[len(self._rows) - 1]), 1)
        self._scores: dict[int, Array] = {}

    def __call__(self, index: int, coefficients: Array) -> None:
        if index not in self._rows:
            return
        whole: Array = np.asarray(~np.isnan(coefficients).any(axis=0))
        edges = np.linspace(0, len(whole), self._count + 1).astype(np.intp)
        sums = np.empty((self._count, len(coefficients), len(coefficients)))
        for own, start, stop in zip(sums, edges, edges[1:], strict=False):
            some = coefficients[:, start:stop][:, whole[start:stop]]
            own[:] = some @ some.T
        shares = np.diff(np.append(0, np.cumsum(whole))[edges]) / max(whole.sum(), 1)
        scores = sums - shares[:, None, None] * sums.sum(axis=0)
        self._scores[index] = scores / max(whole.sum(), 1)

    @property
    def scores(self) -> list[Array]:
        return [self._scores[row] for row in self._rows if row in self._scores]
