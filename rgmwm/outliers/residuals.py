"""Windows from which patterns are projected out one by one, and the scores left.

With K the precision matrix, v'Ky / sqrt(v'Kv) is the z-score of any pattern v. To
project one out is to fit it, and a value that is fitted is as good as missing.
"""

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers.catalogue import Catalogue
from rgmwm.whitening import whitener as shapes
from rgmwm.whitening.whitener import Patterns

# What is left of a pattern's information, as a share, once it has been projected out.
_SPENT = 1e-7


class Residuals:
    """A batch of windows (rows), whose gaps are projected out first."""

    def __init__(self, catalogue: Catalogue, values: Array, gaps: Array) -> None:
        self.catalogue = catalogue
        shocks = catalogue.whitener.shocks(values)
        self._products = np.hstack([shocks @ catalogue.whitener.steps, shocks])
        self._information = np.tile(catalogue.information, (len(values), 1))
        # What has been projected out, made orthonormal, as its products with the steps.
        self._basis = np.zeros((len(values), 8, len(catalogue.gram)))
        self.depth = np.zeros(len(values), np.intp)
        rows, positions = np.nonzero(gaps)
        ranks = np.arange(len(rows)) - np.searchsorted(rows, rows)
        for rank in range(ranks.max(initial=-1) + 1):
            now = ranks == rank
            self.project(rows[now], Patterns.at(positions[now], shapes.SINGLE))

    def scores(self, rows: Array | slice = slice(None), least: float = _SPENT) -> Array:
        """Return each pattern's z-score, or NaN if under ``least`` of it is left."""
        information = self._information[rows]
        is_left = information > least * self.catalogue.information + 1e-300
        products = (self.catalogue.layout.matrix @ self._products[rows].T).T
        return products / np.sqrt(np.where(is_left, information, np.nan))

    def project(self, rows: Array, patterns: Patterns) -> tuple[Array, Array]:
        """Project one pattern out of each row, and return its score and its size."""
        (places, heights), each = patterns, np.arange(len(rows))[:, None]
        depth = self.depth[rows].max()
        if depth == self._basis.shape[1]:
            self._basis = np.pad(self._basis, [(0, 0), (0, depth), (0, 0)])
        basis = self._basis[rows, :depth]
        new = np.einsum("bi,bin->bn", heights, self.catalogue.gram[places])
        whole = (new[each, places] * heights).sum(axis=1)
        overlap = np.einsum("bi,bim->bm", heights, basis[each, :, places])
        new -= (overlap[:, None] @ basis)[:, 0]
        left = (new[each, places] * heights).sum(axis=1)
        root = np.sqrt(np.where(left > _SPENT * whole / 2 + 1e-300, left, np.inf))
        new /= root[:, None]
        scores = (self._products[rows[:, None], places] * heights).sum(axis=1) / root
        self._products[rows] -= scores[:, None] * new
        self._information[rows] -= (self.catalogue.layout.matrix @ new.T).T ** 2
        self._basis[rows, self.depth[rows]] = new
        self.depth[rows] += 1
        return scores, scores / root

    def other_end(self, rows: Array, ends: Array) -> tuple[Array, Array]:
        """Return the far end of the best run from each end, and its squared score."""
        gram, longest = self.catalogue.gram, max(self.catalogue.layout.longest_run, 2)
        offsets = np.append(np.arange(-longest, -1), np.arange(2, longest + 1))
        others = np.clip(ends[:, None] + offsets, 0, self.catalogue.whitener.size)
        row, end = rows[:, None], ends[:, None]
        basis = self._basis[:, : self.depth[rows].max()]
        whole = gram[end, end] + gram[others, others] - 2 * gram[end, others]
        left = whole - ((basis[row, :, end] - basis[row, :, others]) ** 2).sum(axis=2)
        is_left = (left > _SPENT * whole + 1e-300) & (np.abs(others - end) > 1)
        products = self._products[row, end] - self._products[row, others]
        squares = products**2 / np.where(is_left, left, np.inf)
        best = np.arange(len(rows)), np.argmax(squares, axis=1)
        return others[best], squares[best]
