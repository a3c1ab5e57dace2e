"""The moment conditions of a time series: its wavelet variances and lag moments."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.covariance.distribution import MomentDistribution
from rgmwm.covariance.pooled import distribution_of
from rgmwm.covariance.reference import plausible_sizes, reference_covariance
from rgmwm.estimation.discount import level_discount
from rgmwm.estimation.variance_conditions import VarianceConditions
from rgmwm.optimize.parameter_map import ParameterMap
from rgmwm.processes.specification import Specification
from rgmwm.variance.moments import LEAST_UNLEAKED, Moments
from rgmwm.wavelets.bank import FilterBank, independent

# A scale that was typed with three digits, or at a nominal rate, is that scale.
_ABOUT = 0.99


def matched_rows(bank: FilterBank, min_scale: float) -> Array:
    """Return the filters whose scale is at least ``min_scale`` samples."""
    return np.flatnonzero(bank.scales >= _ABOUT * min_scale)


@dataclass(frozen=True, eq=False)
class WaveletConditions(VarianceConditions):
    """Estimated moments and those that a process implies.

    Attributes
    ----------
    spec : Specification
    parameter_map : ParameterMap
    moments : Moments
    bias, gains : ndarray
        As in `MomentDistribution`, at a recent estimate.
    min_scale : float
        In samples. Finer moments are no conditions.
    """

    moments: Moments
    bias: Array
    gains: Array
    min_scale: float = 0.0
    # The variances of components with no shape, which never change.
    _shapeless: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def unbiased(
        cls,
        spec: Specification,
        mapping: ParameterMap,
        moments: Moments,
        min_scale: float = 0.0,
    ) -> "WaveletConditions":
        """Return conditions that take each estimate as unbiased, regression aside."""
        ones = np.ones((len(spec.terms), len(moments.bank)))
        return cls(spec, mapping, moments, moments.shares_left, ones, min_scale)

    def on(self, moments: Moments) -> "WaveletConditions":
        """Return the same conditions on other moments, taken as unbiased."""
        return self.unbiased(self.spec, self.parameter_map, moments, self.min_scale)

    @cached_property
    def rows(self) -> Array:
        """The places of the conditions among the moments."""
        return matched_rows(self.moments.bank, self.min_scale)

    @cached_property
    def left_out(self) -> Array:
        return np.delete(np.arange(len(self.moments.bank)), self.rows)

    @property
    def finest_scale(self) -> float:
        """The least scale that is matched, in samples."""
        return float(self.matched(self.moments.bank.scales).min())

    def observed_in(self, values: Array) -> Array:
        """Return the conditions' part of estimates (last axis) of all the moments.

        The model does not hold at the finer ones, so their leak is taken as measured.
        """
        moments, fine, own = self.moments, self.left_out, values[..., self.rows]
        leak = moments.leakage[np.ix_(self.rows, fine)] @ moments.variances[fine]
        return np.maximum(own - leak, LEAST_UNLEAKED * own)

    def matched(self, array: Array) -> Array:
        return array[np.ix_(*[self.rows] * array.ndim)] if self.min_scale else array

    @cached_property
    def observed(self) -> Array:
        return self.observed_in(self.moments.values)

    @cached_property
    def order(self) -> Array:
        return np.argsort(self.moments.bank.lengths[self.rows], kind="stable")

    @property
    def tested(self) -> Array:
        if self.moments.psi.is_robust:
            return np.ones(len(self.rows), bool)
        return independent(self.moments.bank)[self.rows]

    @property
    def nobs(self) -> int:
        return self.moments.nobs

    @property
    def total_nobs(self) -> int:
        return self.moments.total_nobs

    @property
    def rough_dof(self) -> Array:
        return self.moments.rough_dof

    def plausible_sizes(self) -> Array:
        return plausible_sizes(self.moments)

    def reference_covariance(self) -> Array:
        return reference_covariance(self.moments)

    def distribution(self, spec: Specification) -> MomentDistribution:
        return distribution_of(spec, self.moments)

    def discount(self, distribution: MomentDistribution) -> Array:
        return level_discount(distribution)

    def corrected(
        self, distribution: MomentDistribution, bias: bool
    ) -> "WaveletConditions":
        used = distribution.bias if bias else self.bias
        return replace(self, bias=used, gains=distribution.gains)

    def uncorrected(self) -> "WaveletConditions":
        return self.on(self.moments)

    def start_shapes(self) -> list[Array]:
        levels = self.moments.bank.levels
        return [kernel.start_shapes(levels) for kernel in self.spec.kernels]

    def _variances(self, free: Array) -> Array:
        mapping, bank = self.parameter_map, self.moments.bank
        variances = np.empty((len(free), len(self.spec.terms), len(bank)))
        for group in mapping.alike:
            kernel = self.spec.terms[group[0]].kernel
            if kernel.domain.shape_positions:
                # One call for all repeats: its cost is mostly overhead.
                shapes = np.concatenate([mapping.shape(i, free) for i in group], axis=1)
                rows = kernel.variances(
                    bank, shapes.reshape(len(free) * len(group), -1)
                )
                variances[:, group] = rows.reshape(len(free), len(group), -1)
                continue
            if group[0] not in self._shapeless:
                self._shapeless[group[0]] = kernel.variances(bank, np.empty((1, 0)))
            variances[:, group] = self._shapeless[group[0]]
        return variances

    def columns(self, free: Array) -> Array:
        # Shapes at the edge of the domain may overflow; the search rejects them.
        with np.errstate(all="ignore"):
            unit = self._variances(free)
            unit[..., self.left_out] = 0
            leaked = unit @ self.moments.leakage.T if self.moments.gap_share else 0
            columns = self.bias * (unit * self.gains + leaked)
        return columns[..., self.rows] if self.min_scale else columns
