"""The sum of several criteria that share their shapes, and have their own scales."""

from dataclasses import dataclass

import numpy as np

from rgmwm._typing import Array
from rgmwm.optimize.criterion import Criterion
from rgmwm.optimize.descent import Linearisation


@dataclass(frozen=True, eq=False)
class Summed(Criterion):
    """A first criterion and some ``others``. Their scales come side by side."""

    others: tuple[Criterion, ...] = ()

    def concentrate(
        self, free: Array, targets: Array | None = None
    ) -> tuple[Array, Array]:
        parts = [super().concentrate(free, targets)]
        scales, costs = zip(
            *parts, *(o.concentrate(free) for o in self.others), strict=True
        )
        return np.hstack(scales), np.sum(costs, axis=0)

    def linearise(self, free: Array, targets: Array | None = None) -> Linearisation:
        parts = [super().linearise(free, targets)]
        residuals, slopes = zip(
            *parts, *(o.linearise(free) for o in self.others), strict=True
        )
        return np.hstack(residuals), np.dstack(slopes)
