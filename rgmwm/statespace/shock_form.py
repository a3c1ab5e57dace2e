"""A sum's state space form by its shocks, as statsmodels takes it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from statsmodels.tsa.statespace.initialization import Initialization

from rgmwm._typing import Array
from rgmwm.processes.specification import Specification
from rgmwm.processes.system import System
from rgmwm.solver.kalman import polynomial
from rgmwm.statespace.matrices import StateSpace, joined

# An unknown start varies this much more than a typical change, as statsmodels' does
# for data of unit scale.
_VAGUE = 1e7
MATRICES = "design", "obs_cov", "transition", "selection", "state_cov"


@dataclass(frozen=True, eq=False)
class ShockForm:
    """The form of a process less any drift, which is a regressor here.

    With ``has_level`` it has an unknown level, even at values that give it a mean.
    """

    spec: Specification
    span: int
    has_level: bool = False

    @cached_property
    def _kept(self) -> list[int]:
        return [i for i, term in enumerate(self.spec.terms) if not term.is_drift]

    @cached_property
    def _systems(self) -> list[System]:
        """At unit scale, so that a shock keeps its way in when its variance is zero."""
        terms = tuple(self.spec.terms[i].at_unit_scale for i in self._kept)
        systems = Specification(terms).systems(self.span)
        lacks_level = self.has_level and not any(s.absorbs_level for s in systems)
        return systems + [polynomial(1)] * lacks_level

    @cached_property
    def whole(self) -> StateSpace:
        labels = [*(self.spec.labels[i] for i in self._kept), "level"]
        return joined(self._systems, labels[: len(self._systems)], 0.0)

    def matrices(self) -> list[Array]:
        """Return those named in `MATRICES`."""
        whole, loadings, variances, noise, start = self.whole, [], [], 0.0, 0
        for index, system in zip(self._kept, self._systems, strict=False):
            scale, stop = self.spec.terms[index].scale, start + len(system.design)
            noise += scale * system.obs_var
            own, cov = np.eye(len(whole.diffuse))[:, start:stop], system.state_cov
            if cov.any():
                row = cov[first := np.argmax(np.diag(cov) > 0)]
                # A sum of AR(1)s has a shock for each.
                is_one = np.allclose(np.outer(row, row) / row[first], cov, 1e-9, 0)
                loadings.append(own @ row[:, None] / row[first] if is_one else own)
                variances.append(scale * (row[first] if is_one else cov))
            start = stop
        # statsmodels needs a shock, so a process without any gets an idle one.
        selection = np.hstack(loadings or [0.0 * whole.diffuse[:, None]])
        shocks = linalg.block_diag(*variances or [0.0])
        return [whole.design, np.array([[noise]]), whole.transition, selection, shocks]

    def first_state(self, level: float, spread: float) -> Initialization:
        """Start the unknown states vaguely, about a level, and the rest as stationary.

        statsmodels' exact diffuse filter has absolute tolerances, which this avoids.
        """
        whole, unknown = self.whole, self.whole.diffuse
        means, variances = np.zeros(len(unknown)), unknown * _VAGUE * spread**2
        if any(system.absorbs_level for system in self._systems):
            steady = np.vstack([whole.design, whole.transition - np.eye(len(unknown))])
            means[unknown] = linalg.pinv(steady[:, unknown])[:, 0] * level
        first, start = Initialization(len(unknown)), 0
        for system in self._systems:
            middle, stop = start + system.n_diffuse, start + len(system.design)
            if middle > start:
                known = {"constant": means[start:middle]}
                known["stationary_cov"] = np.diag(variances[start:middle])
                first.set((start, middle), "known", **known)
            if stop > middle:
                first.set((middle, stop), "stationary")
            start = stop
        return first if start else Initialization(len(unknown), "stationary")
