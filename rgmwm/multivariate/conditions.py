"""The moment conditions of simultaneous series: a matrix for each filter.

Each random component adds its covariance matrix, times its variance through the filter.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.covariance.correlations import dense_lags, product_sums
from rgmwm.estimation.conditions import WaveletConditions
from rgmwm.processes.specification import Specification

# In the shapes' free coordinates: about the cube root of the rounding error, which
# suits a central difference.
_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class MatrixConditions:
    """The estimated matrices, of the filters that are matched, from fine to coarse.

    Attributes
    ----------
    single : WaveletConditions
        Those of one series with no gaps, which give the components' variances.
    observed : ndarray
    noise : ndarray
        By filter and series, the share of a variance that gaps and fills blur.
    unshared : ndarray
        Likewise, the share of its coefficients that some other series lacks.
    kept : ndarray
        By filter, the least share of coefficients that a pair of series has.
    scores : sequence of ndarray
        For the finest filters, the part of each batch of time in the matrix's error.
    """

    single: WaveletConditions
    observed: Array
    noise: Array
    unshared: Array
    kept: Array
    scores: Sequence[Array] = ()

    @cached_property
    def rows(self) -> Array:
        """The places of the filters in the bank."""
        return self.single.rows[self.single.order]

    @cached_property
    def components(self) -> Array:
        """The places of the random components in the sum."""
        return np.flatnonzero([not term.is_drift for term in self.single.spec.terms])

    @property
    def size(self) -> int:
        """The number of series."""
        return int(self.observed.shape[-1])

    @property
    def n_entries(self) -> int:
        """The number of distinct entries in one matrix."""
        return self.size * (self.size + 1) // 2

    @property
    def rough_dof(self) -> Array:
        """Each filter's degrees of freedom, without a model."""
        return self.single.moments.rough_dof[self.rows]

    def variances(self, free: Array) -> Array:
        """Return the variances at unit scale, by candidate, component and filter."""
        return self.single.columns(free)[:, self.components][..., self.single.order]

    def derivatives(self, function: Callable[[Array], Array], free: Array) -> Array:
        """Differentiate a function of candidates by each free shape (first axis)."""
        nudges = _STEP * np.eye(len(free))[self.single.parameter_map.free_shapes]
        # The point itself goes along, so that there is a candidate if no shape is free.
        ends = function(free + np.vstack([0 * free, nudges, -nudges]))
        ahead, behind = np.split(ends[1:], 2)
        return np.nan_to_num((ahead - behind) / (2 * _STEP), posinf=0, neginf=0)

    def unit_process(self, free: Array) -> Specification:
        """Return the random components at one candidate's shapes, and unit scale."""
        mapping, spec = self.single.parameter_map, self.single.spec
        params = np.ones(len(mapping.parameters))
        params[mapping.shape_positions] = mapping.shapes(free[None])[0]
        terms = spec.with_params(params).terms
        return replace(spec, terms=tuple(terms[i] for i in self.components))

    def products(self, free: Array) -> Array:
        """Return the components' `product_sums`, widened for the lost coefficients."""
        spec, moments = self.unit_process(free), self.single.moments

        def sum_covariances(spans: Array) -> Array:
            return np.vstack(
                [t.kernel.sum_covariance(spans, t.shape) for t in spec.terms]
            )

        sums = product_sums(
            sum_covariances, moments.bank, moments.nobs, dense_lags(spec)
        )
        kept = np.sqrt(np.outer(self.kept, self.kept))
        return sums[np.ix_(self.rows, self.rows)] / kept[..., None, None]
