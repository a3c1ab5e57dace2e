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

    def at(self, spec: Specification) -> float:
        """Return its logarithm, up to a constant."""
        if not any(term.is_random and term.scale > 0 for term in spec.terms):
            return -np.inf
        values = self.values.copy()
        whitener = Whitener(spec, values.shape[1])
        spread = len(values) * whitener.log_determinant - whitener.fill(
            values, self.gaps
        )
        return -float(spread + np.sum(whitener.shocks(values) ** 2)) / 2
