"""The system matrices of a sum of components."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from rgmwm._storage import Storable
from rgmwm._typing import Array
from rgmwm.processes.system import System
from rgmwm.solver.kalman import distinct_starts


@dataclass(frozen=True)
class StateSpace(Storable):
    r"""The system matrices of a fit, per time step and under statsmodels' names.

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
