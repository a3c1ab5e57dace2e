"""The Gaussian likelihood of a series' changes, as evidence between fits."""

from dataclasses import dataclass

import numpy as np

from rgmwm._typing import Array
from rgmwm.processes.specification import Specification
from rgmwm.wavelets.signal import Signal
from rgmwm.whitening.whitener import Whitener
from rgmwm.whitening.windows import Windows


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Some windows of a series and their gaps: exact for one, and small for any."""

    values: Array
    gaps: Array

    @classmethod
    def of(cls, signal: Signal, spec: Specification) -> "Likelihood":
        windows = Windows.over(signal, spec)
        return cls(*windows.read(windows.sample))

    def _whitened(self, spec: Specification) -> tuple[Array, float, int]:
        """Return the shocks, the log determinant, and how many shocks are free."""
        values = self.values.copy()
        whitener = Whitener(spec, values.shape[1])
        spread = len(values) * whitener.log_determinant - whitener.fill(
            values, self.gaps
        )
        count = len(values) * whitener.rank - int(self.gaps.sum())
        return whitener.shocks(values).ravel(), spread, max(count, 1)

    def at(self, spec: Specification) -> float:
        """Return its logarithm, up to a constant."""
        if not any(term.is_random and term.scale > 0 for term in spec.terms):
            return -np.inf
        shocks, spread, _ = self._whitened(spec)
        return -float(spread + shocks @ shocks) / 2

    def factor(self, spec: Specification) -> float:
        """Return the likeliest factor on the covariance: near 1 for a good fit."""
        shocks, _, count = self._whitened(spec)
        return float(shocks @ shocks) / count

    def residuals(self, spec: Specification) -> Array:
        """Return what has the least sum of squares at the peak, at any scale."""
        shocks, spread, count = self._whitened(spec)
        return shocks * np.exp(spread / count / 2)
