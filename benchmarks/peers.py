"""The estimators that rgmwm is compared with."""

import numpy as np
from scipy import linalg, optimize, signal, stats
from statsmodels.robust.scale import qn_scale
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.sarimax import SARIMAX

TUKEY_C = 2.2
N_SIMULATED = 20
BURN_IN = 1000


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
        self["transition"] = np.diag(params[[0, 2]])
        self["state_cov"] = np.diag(params[[1, 3]])
        self["obs_cov", 0, 0] = params[4]


def ssm_likelihood(y):
    """Fit two AR(1)s plus white noise by statsmodels' Kalman filter."""
    params = _TwoAR1AndNoise(y).fit(disp=False, maxiter=200, return_params=True)
    return params if params[0] >= params[2] else params[[2, 3, 0, 1, 4]]


def arma_likelihood(y, p, q):
    return SARIMAX(y, order=(p, 0, q)).fit(disp=False, maxiter=200, return_params=True)


def _yule_walker(acov):
    ar = linalg.solve_toeplitz(acov[:-1], acov[1:])
    return np.append(ar, acov[0] - ar @ acov[1:])


def robust_yule_walker(y, p):
    """Yule-Walker on Ma and Genton's autocovariances, which use the Qn scale."""
    acov = [qn_scale(y) ** 2] + [
        (qn_scale(y[k:] + y[:-k]) ** 2 - qn_scale(y[k:] - y[:-k]) ** 2) / 4
        for k in range(1, p + 1)
    ]
    return _yule_walker(acov)


def _tukey_rho(squares):
    inside = np.maximum(1 - squares / TUKEY_C**2, 0)
    return 1 - inside * inside * inside


_MEAN_RHO = stats.norm.expect(lambda x: _tukey_rho(x**2))


def _tukey_variance(rows):
    """Each row's squared biweight M-scale about zero, consistent at the Gaussian."""
    squares = rows**2
    variance = np.median(squares, axis=1) / stats.chi2.median(1)
    for _ in range(15):
        variance *= _tukey_rho(squares / variance[:, None]).mean(axis=1) / _MEAN_RHO
    return variance


def _robust_ar(rows, order):
    """`robust_yule_walker` with the biweight scale in place of Qn; the rows' mean."""
    pairs = [(rows[:, k:], rows[:, :-k]) for k in range(1, order + 1)]
    acovs = [_tukey_variance(rows)] + [
        (_tukey_variance(a + b) - _tukey_variance(a - b)) / 4 for a, b in pairs
    ]
    return np.mean([_yule_walker(acov) for acov in np.transpose(acovs)], axis=0)


def _indirect(y, acov, simulate, starts, limits):
    """Match a robust AR fit of y to those of simulations, under identity weights.

    ``acov(shape)`` and ``simulate(shape)`` are at unit scale. A free scale matches the
    auxiliary variance exactly, so the search is over the shape. Return both.
    """
    order = starts.shape[1] + 1
    observed = _robust_ar(np.asarray(y, float)[None], order)

    def limit(shape):
        return _yule_walker(acov(shape, order + 1))[:-1]

    def match(target, start):
        return optimize.least_squares(
            lambda shape: limit(shape) - target,
            start,
            bounds=limits,
            ftol=1e-4,
            max_nfev=25,
        )

    # Simulating at each step is too slow. The search follows the auxiliary fit's known
    # limit, and the simulations supply its departure from that, which varies slowly.
    fits = [match(observed[:-1], start) for start in starts]
    shape, tried = min(fits, key=lambda fit: fit.cost).x, []
    for remaining in (2, 1, 0):
        simulated = _robust_ar(simulate(shape)[:, BURN_IN:], order)
        gap = (observed - simulated)[:-1]
        tried.append((gap @ gap, shape, observed[-1] / simulated[-1]))
        if remaining:
            shape = match(limit(shape) + gap, shape).x
    return min(tried, key=lambda attempt: attempt[0])[1:]


def _lag_polynomial(partials):
    """The stable polynomial with these partial autocorrelations."""
    polynomial = np.ones(1)
    for value in partials:
        polynomial = np.append(polynomial, 0)
        polynomial = polynomial - value * polynomial[::-1]
    return polynomial


def arma_indirect(y, p, q, rng):
    """The paper's indirect inference for a zero-mean ARMA, through AR(p + q + 1)."""
    noise = rng.standard_normal((N_SIMULATED, BURN_IN + len(y)))

    def polynomials(shape):
        return _lag_polynomial(shape[:p]), _lag_polynomial(shape[p:])

    shape, sigma2 = _indirect(
        y,
        lambda shape, count: arma_acovf(*polynomials(shape), count),
        lambda shape: signal.lfilter(*polynomials(shape)[::-1], noise),
        # The sign of the MA part separates the usual local minima.
        np.array([[0.1] * p + [ma] * q for ma in (-0.7, 0.7)]),
        (-0.995, 0.995),
    )
    ar, ma = polynomials(shape)
    return np.concatenate([-ar[1:], ma[1:], [sigma2]])


def ssm_indirect(y, rng):
    """The same for two AR(1)s plus white noise, through AR(5)."""
    noise = rng.standard_normal((3, N_SIMULATED, BURN_IN + len(y)))

    def parts(shape):
        """Each component's coefficient and share of the variance."""
        first, second = shape[2:]
        shares = first, (1 - first) * second, (1 - first) * (1 - second)
        return np.append(shape[:2], 0), np.array(shares)

    def acov(shape, count):
        phi, shares = parts(shape)
        return phi ** np.arange(count)[:, None] @ shares

    def simulate(shape):
        return sum(
            signal.lfilter([np.sqrt(share * (1 - phi**2))], [1, -phi], draws)
            for phi, share, draws in zip(*parts(shape), noise, strict=True)
        )

    starts = np.array([[0.9, 0.5, 0.33, 0.5], [0.8, -0.3, 0.5, 0.3]])
    limits = [-0.998, -0.998, 0, 0], [0.998, 0.998, 1, 1]
    shape, variance = _indirect(y, acov, simulate, starts, limits)
    phi, shares = parts(shape)
    params = np.column_stack([phi, variance * shares * (1 - phi**2)]).ravel()
    return params[[0, 1, 2, 3, 5] if phi[0] >= phi[1] else [2, 3, 0, 1, 5]]


def direct_haar_variance(y):
    """The classical wavelet variance in whole-array NumPy, with no fit."""
    sums = np.concatenate([[0], np.cumsum(y)])
    halves = 2 ** np.arange(int(np.log2(len(y) - 1)))
    return [
        np.mean(((sums[2 * m :] - 2 * sums[m:-m] + sums[: -2 * m]) / (2 * m)) ** 2)
        for m in halves
    ]
