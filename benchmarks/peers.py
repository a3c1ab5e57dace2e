"""The estimators that rgmwm is compared with."""

import numpy as np
from scipy import linalg
from statsmodels.robust.scale import qn_scale
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.sarimax import SARIMAX


class _TwoAR1AndNoise(MLEModel):
    def __init__(self, endog):
        super().__init__(endog, k_states=2, initialization="stationary")
        self["design"], self["selection"] = np.ones((1, 2)), np.eye(2)

    @property
    def start_params(self):
        spread = np.var(self.endog)
        return np.array([0.9, 0.05 * spread, 0.5, 0.2 * spread, 0.3 * spread])

    def transform_params(self, free):
        params = free**2
        params[[0, 2]] = free[[0, 2]] / np.sqrt(1 + free[[0, 2]] ** 2)
        return params

    def untransform_params(self, params):
        free = np.sqrt(np.abs(params))
        free[[0, 2]] = params[[0, 2]] / np.sqrt(1 - params[[0, 2]] ** 2)
        return free

    def update(self, params, **options):
        params = super().update(params, **options)
        self["transition"], self["state_cov"] = (
            np.diag(params[[0, 2]]),
            np.diag(params[[1, 3]]),
        )
        self["obs_cov", 0, 0] = params[4]


def ssm_likelihood(y):
    """Fit two AR(1)s plus white noise by statsmodels' Kalman filter."""
    params = _TwoAR1AndNoise(y).fit(disp=False, maxiter=200, return_params=True)
    return params if params[0] >= params[2] else params[[2, 3, 0, 1, 4]]


def arma_likelihood(y, p, q):
    return SARIMAX(y, order=(p, 0, q)).fit(disp=False, maxiter=200, return_params=True)


def robust_yule_walker(y, p):
    """Yule-Walker on Ma and Genton's autocovariances, which use the Qn scale."""
    acov = [qn_scale(y) ** 2] + [
        (qn_scale(y[k:] + y[:-k]) ** 2 - qn_scale(y[k:] - y[:-k]) ** 2) / 4
        for k in range(1, p + 1)
    ]
    ar = linalg.solve_toeplitz(acov[:-1], acov[1:])
    return np.append(ar, acov[0] - ar @ acov[1:])


def direct_haar_variance(y):
    """The classical wavelet variance in whole-array NumPy, with no fit."""
    sums = np.concatenate([[0], np.cumsum(y)])
    halves = 2 ** np.arange(int(np.log2(len(y) - 1)))
    return [
        np.mean(((sums[2 * m :] - 2 * sums[m:-m] + sums[: -2 * m]) / (2 * m)) ** 2)
        for m in halves
    ]
