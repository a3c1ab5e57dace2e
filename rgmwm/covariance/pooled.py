"""The distribution of moments that are pooled over independent recordings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.covariance.distribution import MomentDistribution
from rgmwm.processes.specification import Specification
from rgmwm.variance.moments import Moments
from rgmwm.variance.pooled import PooledMoments


@dataclass(frozen=True, eq=False)
class PooledDistribution(MomentDistribution):
    """The limits are each recording's. The bias and the errors are their means."""

    moments: PooledMoments

    @cached_property
    def parts(self) -> list[MomentDistribution]:
        return [MomentDistribution(self.spec, part) for part in self.moments.parts]

    @cached_property
    def bias(self) -> Array:
        return self.moments.mean_of([part.bias for part in self.parts])

    @cached_property
    def common_error(self) -> Array:
        squares = [np.diag(part.common_error**2) for part in self.parts]
        return np.sqrt(np.diag(self.moments.covariance_of_mean(squares)))

    @cached_property
    def relative_covariance(self) -> Array:
        own = [part.relative_covariance for part in self.parts]
        return self.moments.covariance_of_mean(own)


def distribution_of(spec: Specification, moments: Moments) -> MomentDistribution:
    """Return how moments like these, pooled or not, are distributed under ``spec``."""
    if isinstance(moments, PooledMoments):
        return PooledDistribution(spec, moments)
    return MomentDistribution(spec, moments)
