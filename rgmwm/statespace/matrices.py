"""The system matrices that users take to a filter of their own."""

from dataclasses import dataclass

from rgmwm._storage import Storable
from rgmwm._typing import Array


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
