"""The system matrices of a sum of components."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from rgmwm._storage import Storable
from rgmwm._typing import Array
from rgmwm.processes.specification import Specification
from rgmwm.processes.system import System

# The share of its effect on the series that a start must have to itself.
_DISTINCT = 1e-9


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


def systems_of(spec: Specification) -> list[System]:
    """Return each component's state space form, if all have one."""
    systems = []
    for term in spec.terms:
        system = term.kernel.system(term.values)
        if system is None:
            raise NotImplementedError(
                f"{term.name} has no finite state space form, which filtering, "
                "forecasts and refine() need. Approximate it by a sum of AR1() terms."
            )
        systems.append(system)
    return systems


def unknown_starts(systems: list[System]) -> Array:
    """Mark the diffuse states, less those whose start earlier ones can stand in for.

    The series shows only the sum of two levels, so the second starts from zero.
    """
    count = sum(system.n_diffuse for system in systems)
    known, marks = np.empty((0, count)), []
    for system in systems:
        effects = [system.design]
        for _ in range(count - 1):
            effects.append(effects[-1] @ system.transition)
        for state, effect in enumerate(np.transpose(effects)):
            is_new = state < system.n_diffuse
            if is_new:
                own = effect - known @ effect @ known
                is_new = own @ own > _DISTINCT * (effect @ effect)
            if is_new:
                known = np.vstack([known, own / np.linalg.norm(own)])
            marks.append(is_new)
    return np.array(marks, bool)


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
        diffuse=unknown_starts(systems),
        state_names=[
            label if size == 1 else f"{label}.{i}"
            for label, size in zip(labels, sizes, strict=True)
            for i in range(size)
        ],
    )
