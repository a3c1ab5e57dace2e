"""The system matrices of a sum of components, for a filter and for statsmodels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from statsmodels.tsa.statespace.initialization import Initialization

from rgmwm._storage import Storable
from rgmwm._typing import Array
from rgmwm.processes.specification import Specification
from rgmwm.processes.system import System
from rgmwm.solver.kalman import distinct_starts, polynomial


@dataclass(frozen=True)
class StateSpace(Storable):
    r"""The system matrices of a fit, per sample and under statsmodels' names.

    Attributes
    ----------
    design, obs_intercept, obs_cov : ndarray
        Z, d and H.
    transition, state_intercept, selection, state_cov : ndarray
        T, c, R and Q. R is the identity, so Q may be singular.
    initial_state, initial_state_cov : ndarray
        The distribution of the first state, where it is not diffuse.
    diffuse : ndarray of bool
        The states whose start is unknown.
    state_names : list of str

    Notes
    -----
    .. math:: y_t = Z a_t + d + \varepsilon_t, \qquad a_{t+1} = T a_t + c + R \eta_t,

    where :math:`\varepsilon` has covariance H and :math:`\eta` has Q.
    """

    design: Array
    obs_intercept: Array
    obs_cov: Array
    transition: Array
    state_intercept: Array
    selection: Array
    state_cov: Array
    initial_state: Array
    initial_state_cov: Array
    diffuse: Array
    state_names: list[str]


def joined(systems: list[System], labels: list[str], mean: float) -> StateSpace:
    """Return the matrices of the sum of independent components."""
    if not any(len(system.design) for system in systems):
        # statsmodels needs a state, so white noise alone gets an idle one.
        idle = System(np.zeros(1), np.zeros((1, 1)), np.zeros((1, 1)))
        systems, labels = [*systems, idle], [*labels, "unused"]
    sizes = [len(system.design) for system in systems]

    def stacked(name: str) -> Array:
        parts = [getattr(system, name) for system in systems]
        pairs = zip(parts, sizes, strict=True)
        return np.concatenate([np.zeros(n) if p is None else p for p, n in pairs])

    return StateSpace(
        design=stacked("design")[None],
        obs_intercept=np.array([mean]),
        obs_cov=np.array([[sum(system.obs_var for system in systems)]], float),
        transition=linalg.block_diag(*(system.transition for system in systems)),
        state_intercept=stacked("intercept"),
        selection=np.eye(sum(sizes)),
        state_cov=linalg.block_diag(*(system.state_cov for system in systems)),
        initial_state=stacked("start"),
        initial_state_cov=linalg.block_diag(*map(System.initial_cov, systems)),
        diffuse=np.concatenate(
            [
                np.pad(own, (0, size - len(own)))
                for own, size in zip(distinct_starts(systems), sizes, strict=True)
            ]
        ),
        state_names=[
            label if size == 1 else f"{label}.{i}"
            for label, size in zip(labels, sizes, strict=True)
            for i in range(size)
        ],
    )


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
