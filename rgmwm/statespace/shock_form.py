"""A sum's state space form with one shock for each component, as a likelihood wants."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg
from statsmodels.tsa.statespace.initialization import Initialization

from rgmwm._typing import Array
from rgmwm.processes.specification import Specification
from rgmwm.processes.system import System
from rgmwm.statespace.matrices import StateSpace, joined, systems_of

# An unknown start varies this much more than a typical change, as statsmodels' does
# for data of unit scale.
_VAGUE = 1e7
MATRICES = "design", "obs_cov", "transition", "selection", "state_cov"


@dataclass(frozen=True, eq=False)
class ShockForm:
    """The form of a process less any drift, which is a regressor here."""

    spec: Specification

    @cached_property
    def _kept(self) -> list[int]:
        return [i for i, term in enumerate(self.spec.terms) if not term.is_drift]

    @cached_property
    def _systems(self) -> list[System]:
        """At unit scale, so that a shock keeps its way in when its variance is zero."""
        terms = tuple(self.spec.terms[i].at_unit_scale for i in self._kept)
        return systems_of(replace(self.spec, terms=terms))

    @cached_property
    def whole(self) -> StateSpace:
        return joined(self._systems, [self.spec.labels[i] for i in self._kept], 0.0)

    def matrices(self) -> list[Array]:
        """Return those named in `MATRICES`."""
        whole, loadings, variances, noise, start = self.whole, [], [], 0.0, 0
        for index, system in zip(self._kept, self._systems, strict=True):
            scale, stop = self.spec.terms[index].scale, start + len(system.design)
            noise += scale * system.obs_var
            if system.state_cov.any():
                first = np.argmax(np.diag(system.state_cov) > 0)
                row = system.state_cov[first]
                variances.append(scale * row[first])
                loadings.append(np.zeros(len(whole.diffuse)))
                loadings[-1][start:stop] = row / row[first]
            start = stop
        # statsmodels needs a shock, so a process without any gets an idle one.
        selection = np.transpose(loadings or [0.0 * whole.diffuse])
        shocks = np.diag(variances or [0.0])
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
