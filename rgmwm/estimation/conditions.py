"""The moment conditions of a time series: its wavelet variances and lag moments."""

from dataclasses import dataclass, field

import numpy as np

from rgmwm._typing import Array
from rgmwm.optimize.parameter_map import ParameterMap
from rgmwm.processes.specification import Specification
from rgmwm.variance.moments import Moments
from rgmwm.wavelets.bank import independent


@dataclass(frozen=True, eq=False)
class WaveletConditions:
    """Estimated moments and those that a process implies, as `MomentConditions`.

    Attributes
    ----------
    spec : Specification
    parameter_map : ParameterMap
    moments : Moments
    bias, gains : ndarray
        As in `MomentDistribution`, at a recent estimate.
    """

    spec: Specification
    parameter_map: ParameterMap
    moments: Moments
    bias: Array
    gains: Array
    # The variances of components with no shape, which never change.
    _shapeless: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def unbiased(
        cls, spec: Specification, mapping: ParameterMap, moments: Moments
    ) -> "WaveletConditions":
        """Return conditions that take each estimate as unbiased, regression aside."""
        ones = np.ones((len(spec.terms), len(moments.bank)))
        return cls(spec, mapping, moments, moments.shares_left, ones)

    @property
    def observed(self) -> Array:
        return self.moments.values

    @property
    def order(self) -> Array:
        return self.moments.bank.fine_to_coarse

    @property
    def tested(self) -> Array:
        bank = self.moments.bank
        return (
            np.ones(len(bank), bool)
            if self.moments.psi.is_robust
            else independent(bank)
        )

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
                shapes = np.stack([mapping.shape(i, free) for i in group], axis=1)
                rows = kernel.variances(bank, shapes.reshape(-1, shapes.shape[2]))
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
            leaked = unit @ self.moments.leakage.T if self.moments.gap_share else 0
            return self.bias * (unit * self.gains + leaked)
