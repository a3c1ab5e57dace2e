"""The Gaussian likelihood of a series' changes, as evidence between fits."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rgmwm._typing import Array
from rgmwm.processes.specification import Specification
from rgmwm.wavelets.signal import Signal
from rgmwm.whitening.whitener import Whitener
from rgmwm.whitening.windows import Windows


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Some windows of each series and their gaps: exact for one, and small for any."""

    samples: tuple[tuple[Array, Array], ...]

    @classmethod
    def of(cls, signal: Signal, spec: Specification) -> "Likelihood":
        windows = Windows.over(signal, spec)
        values, gaps = windows.read(windows.sample)
        return cls(((values, gaps),))

    @classmethod
    def joint(cls, parts: Iterable["Likelihood | None"]) -> "Likelihood | None":
        """Return that of independent series, if any has one."""
        samples = tuple(sample for part in parts if part for sample in part.samples)
        return cls(samples) if samples else None

    @property
    def size(self) -> int:
        return sum(values.size for values, _ in self.samples)

    def _whitened(self, spec: Specification) -> tuple[Array, float, int]:
        """Return the shocks, the log determinant, and how many shocks are free."""
        shocks, spread, count = [], 0.0, 0
        for given, gaps in self.samples:
            values, whitener = given.copy(), Whitener(spec, given.shape[1])
            spread += len(values) * whitener.log_determinant
            spread -= whitener.fill(values, gaps)
            count += len(values) * whitener.rank - int(gaps.sum())
            shocks.append(whitener.shocks(values).ravel())
        return np.concatenate(shocks), spread, max(count, 1)

    def at(self, spec: Specification) -> float:
        """Return its logarithm, up to a constant."""
        if not spec.has_noise:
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
