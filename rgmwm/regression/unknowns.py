"""Take out of a differenced series all that its gaps and its steps could have added."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from rgmwm._typing import Array
from rgmwm.processes.polynomials import differencing

# Gaps may hide a whole season, or a step, whose size is then left open.
_NUGGET = 2e-15


def bridged(rows: Array, gaps: Array) -> Array:
    """Return the rows with a straight line across each gap."""
    if len(gaps) == 0:
        return rows
    rows, edges = rows.copy(), np.setdiff1d(np.append(gaps - 1, gaps + 1), gaps)
    edges = edges[(edges >= 0) & (edges < rows.shape[1])]
    for row in rows:
        row[gaps] = np.interp(gaps, edges, row[edges])
    return rows


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The values at ``gaps`` and the sizes of ``steps``, in a differenced series.

    Each is a regressor with a few entries. They are set so as to leave the smallest
    differences, which costs O(T) and comes near their best linear prediction.
    """

    nobs: int
    lags: tuple[int, ...]
    gaps: Array
    steps: Array

    def __len__(self) -> int:
        return len(self.gaps) + len(self.steps)

    @cached_property
    def _patterns(self) -> sparse.csc_array:
        taps = differencing(self.lags or (1,))
        order, parts = len(taps) - 1, []
        for places, heights in [(self.gaps, taps), (self.steps, np.cumsum(taps))]:
            used = np.flatnonzero(heights)
            rows = places[:, None] + used - order
            which, tap = np.nonzero((rows >= 0) & (rows < self.nobs - order))
            entries = heights[used[tap]], (rows[which, tap], which)
            parts.append(sparse.csc_array(entries, (self.nobs - order, len(places))))
        return sparse.hstack(parts, "csc")

    @cached_property
    def _factor(self) -> Any:
        from scipy.sparse.linalg import splu

        gram = self._patterns.T @ self._patterns
        nugget = _NUGGET * max(gram.diagonal().max(), 1)
        return splu(sparse.csc_array(gram + nugget * sparse.eye_array(len(self))))

    def _explained(self, row: Array) -> Array:
        return self._patterns @ self._factor.solve(self._patterns.T @ row)

    @cached_property
    def _anchor(self) -> int:
        """The last observed value, whose level the steps leave as it is."""
        last = np.arange(max(self.nobs - len(self.gaps) - 1, 0), self.nobs)
        return int(np.setdiff1d(last, self.gaps)[-1])

    def removed(self, rows: Array) -> Array:
        """Return the rows less the unknowns, so that nothing depends on those."""
        if len(self) == 0:
            return rows
        rows = rows.copy()
        for row in rows:
            if self.lags:
                row -= self._explained(row)
            else:
                added = np.append(0, np.cumsum(self._explained(np.diff(row))))
                row -= added - added[self._anchor]
        return rows

    def blind(self, weights: Array) -> Array:
        """Return weights that do as these do after `removed`: its transpose."""
        if self.lags or len(self) == 0:
            return self.removed(weights)
        weights = weights.copy()
        for row in weights:
            sums = np.cumsum(row)
            sums[self._anchor :] -= sums[-1]
            row -= np.diff(self._explained(sums[:-1]), prepend=0, append=0)
        return weights
