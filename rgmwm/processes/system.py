"""A component's state space form."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from rgmwm._typing import Array

# These cover 2e13 lags, within which a root 1e-11 from the unit circle has died out.
_DOUBLINGS = 44


@dataclass(frozen=True)
class System:
    """y[t] = design @ a[t] + e[t], a[t+1] = transition @ a[t] + intercept + u[t].

    Attributes
    ----------
    design, transition : ndarray
    state_cov : ndarray
        The covariance of u.
    n_diffuse : int
        How many leading states have an unknown start. The rest are stationary,
        unless ``start`` gives their known values.
    obs_var : float
        The variance of e.
    intercept, start : ndarray, optional
    absorbs_level : bool
        Whether the unknown start includes a constant, leaving no mean to estimate.
    """

    design: Array
    transition: Array
    state_cov: Array
    n_diffuse: int = 0
    obs_var: float = 0.0
    intercept: Array | None = None
    start: Array | None = None
    absorbs_level: bool = False

    def initial_cov(self) -> Array:
        """Return the covariance of the stationary states, and zero for the others.

        Doubling adds only positive terms, so unlike SciPy's Lyapunov solvers it
        holds up beside a unit root.
        """
        rest = slice(self.n_diffuse, None)
        total, power = self.state_cov[rest, rest], self.transition[rest, rest]
        for _ in range(_DOUBLINGS):
            if not total.any() or not 1e-12 < np.abs(power).max() < 1e12:
                break
            total, power = total + power @ total @ power.T, power @ power
        return np.pad(total, (self.n_diffuse, 0))


def arma_system(ar: Array, ma: Array, sigma2: float) -> System:
    """Return Harvey's form of a stationary ARMA process."""
    size = max(len(ar), len(ma) + 1)
    transition = np.eye(size, k=1)
    transition[: len(ar), 0] = ar
    loading = np.pad(np.append(1.0, ma), (0, size - len(ma) - 1))
    return System(np.eye(size)[0], transition, sigma2 * np.outer(loading, loading))


def integrate(system: System, polynomial: Array) -> System:
    """Return the form of y, where ``polynomial`` in the lag of y follows ``system``."""
    order = len(polynomial) - 1
    if order == 0:
        return system
    design = np.concatenate([-polynomial[1:], system.design])
    transition = linalg.block_diag(np.eye(order, k=-1), system.transition)
    transition[0] = design
    state_cov = linalg.block_diag(np.zeros((order, order)), system.state_cov)
    return System(design, transition, state_cov, order, absorbs_level=True)
