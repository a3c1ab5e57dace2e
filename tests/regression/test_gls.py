"""The FFT least squares against the same with the whole covariance matrix."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, special
from statsmodels.tsa.arima_process import arma_acovf

from rgmwm import AR1, ARMA, FGN, IRW, QN, RW, WN, Flicker, Seasonal
from rgmwm.processes.base import specify
from rgmwm.regression import start
from rgmwm.regression.gls import Regression
from rgmwm.regression.start import robust_start

N = 150
TIMES, NONE = np.arange(N), np.empty(0, np.intp)
SUM, ONES = np.tri(N), np.ones((1, N))
ROWS = np.array(
    [
        TIMES**2 / N,
        np.sin(TIMES / 5),
        TIMES > 90,
        np.random.default_rng(0).normal(size=N),
    ]
)


def arma(ar, ma):
    return linalg.toeplitz(arma_acovf([1, *-np.array(ar)], [1, *ma], N))


def flicker():
    """The sum of fractional noise with d = -1/2."""
    changes = special.gamma(2) / (special.gamma(1.5) ** 2 * (1 - 4.0 * TIMES**2))
    return SUM @ linalg.toeplitz(changes) @ SUM.T


def seasonal():
    sums = np.linalg.inv(SUM - np.tri(N, k=-4))
    return sums @ sums.T


POWERS = np.abs(TIMES + np.array([[-1], [0], [1]])) ** 1.6
# Each process, its covariance, and what its unknown start can add.
CASES = {
    "white": (WN(2.0), 2 * np.eye(N), ONES[:0]),
    "ar": (AR1(0.95, 1.0) + WN(1.0), arma([0.95], []) + np.eye(N), ONES[:0]),
    "arma": (ARMA(ar=[1, -0.9], ma=[0.8], sigma2=1), arma([1, -0.9], [0.8]), ONES[:0]),
    "rounding": (QN(1.0) + WN(0.01), arma([], [-1]) + np.eye(N) / 100, ONES[:0]),
    "fgn": (FGN(0.8, 1.0), linalg.toeplitz([0.5, -1, 0.5] @ POWERS), ONES[:0]),
    "walk": (RW(0.1) + WN(1.0), SUM @ SUM.T / 10 + np.eye(N), ONES),
    "flicker": (Flicker(1.0) + WN(1.0), flicker() + np.eye(N), ONES),
    "smooth": (
        IRW(0.01) + WN(1.0),
        SUM @ SUM @ SUM.T @ SUM.T / 100 + np.eye(N),
        np.vstack([ONES, TIMES]),
    ),
    "season": (
        RW(0.1) + Seasonal(4, 0.2) + WN(1.0),
        SUM @ SUM.T / 10 + 0.2 * seasonal() + np.eye(N),
        np.arange(4)[:, None] == TIMES % 4,
    ),
}


def dense(name, y, gaps, steps):
    _, covariance, unknown = CASES[name]
    seen = np.setdiff1d(TIMES, gaps)
    x = np.vstack([ROWS, unknown, steps[:, None] > TIMES])[:, seen]
    weights = np.linalg.solve(covariance[np.ix_(seen, seen)], x.T).T
    inverse = np.linalg.inv(weights @ x.T)
    return (inverse @ weights @ y[seen])[:4], inverse[:4, :4]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(CASES)),
    st.sets(st.integers(0, N - 1), max_size=25),
    st.sampled_from([0, 0, 12]),
    st.sampled_from([NONE, np.array([70])]),
)
def test_the_estimate_and_its_covariance_are_exact(name, lost, outage, steps):
    spec, y = specify(CASES[name][0]), CASES[name][0].simulate(N, 1)
    gaps = np.array(sorted(lost | set(range(30, 30 + outage))), np.intp)
    y[gaps] = np.nan
    estimates, covariance = dense(name, y, gaps, steps)
    ours, sd = Regression.under(spec, ROWS, gaps, steps), np.sqrt(np.diag(covariance))
    assert_allclose((ours.coefficients(y) - estimates) / sd, 0, atol=0.02)
    assert_allclose(
        (ours.covariance(spec) - covariance) / np.outer(sd, sd), 0, atol=1e-3
    )
    assert_allclose(ours.variances(spec), sd**2, rtol=1e-3)


@pytest.mark.parametrize("name", ["white", "ar", "flicker"])
def test_the_errors_are_what_the_regressors_take_beyond_a_step(name):
    process, covariance, unknown = CASES[name]
    precision, given = np.linalg.inv(covariance), np.vstack([unknown, TIMES < 70])

    def taken(rows):
        return rows.T @ np.linalg.solve(rows @ precision @ rows.T, rows)

    expected = taken(np.vstack([ROWS, given])) - taken(given)
    errors = Regression.under(specify(process), ROWS, NONE, np.array([70])).errors()
    changes = np.diff(errors)
    assert_allclose(changes.T @ changes, np.diff(np.diff(expected), axis=0), atol=2e-3)


def test_the_covariance_holds_for_weights_that_are_not_the_best():
    process, covariance, _ = CASES["arma"]
    rough = Regression.under(specify(WN(1.0)), ROWS, TIMES[::7], NONE)
    weights = np.transpose([rough.coefficients(unit) for unit in np.eye(N)])
    assert_allclose(weights @ ROWS.T, np.eye(4), atol=1e-8)
    assert_allclose(
        rough.covariance(specify(process)), weights @ covariance @ weights.T
    )


def test_a_long_memory_is_followed_beyond_the_lags_that_are_summed():
    nobs = 50_000
    spec, ones = specify(FGN(0.9, 1.0)), np.ones((1, nobs))
    mean = Regression.under(specify(WN(1.0)), ones, NONE, NONE)
    assert mean.variances(spec) == pytest.approx(nobs**-0.2, rel=1e-6)


@pytest.mark.parametrize("phi", [1 - 1e-7, 1 - 1e-12])
def test_an_autoregression_at_its_unit_root_is_a_random_walk(phi):
    y, gaps = CASES["walk"][0].simulate(N, 1), TIMES[::7]
    estimates, covariance = dense("walk", y, gaps, NONE)
    spec = specify(AR1(phi, 0.1) + WN(1.0))
    ours = Regression.under(spec, np.vstack([ROWS, ONES]), gaps, NONE)
    assert_allclose(ours.coefficients(y)[:4], estimates, atol=0.01)
    assert_allclose(ours.variances(spec)[:4], np.diag(covariance), rtol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_start_is_not_held_at_zero_by_ties_in_rounded_data(seed):
    x, noise = np.random.default_rng(seed).normal(size=(2, 2000))
    y = np.round(0.3 * x + 0.6 * noise)
    assert robust_start(x[None], y) == pytest.approx(0.3, abs=0.05)


def test_the_start_resists_outliers_in_the_series_and_in_a_regressor(monkeypatch):
    rng = np.random.default_rng(0)
    rows = np.vstack([rng.normal(size=2000), np.arange(2000) > 700])
    y = [2, 5] @ rows + AR1(0.5, 1.0).simulate(2000, rng)
    y[::20], rows[0, 7::100] = -9999, 500
    assert_allclose(robust_start(rows, y), [2, 5], atol=0.3)
    monkeypatch.setattr(start, "_LEVERAGE", 1e9)
    assert robust_start(rows, y)[0] < 1


def test_the_start_finds_slow_regressors_under_loud_ones(monkeypatch):
    rng = np.random.default_rng(0)
    rows = np.vstack([1e3 * rng.normal(size=10**5), np.linspace(0, 1, 10**5)])
    y = rows.sum(axis=0) + rng.normal(size=10**5)
    assert_allclose(robust_start(rows, y), 1, atol=0.05)
    monkeypatch.setattr(start, "_PASSES", 1)
    assert abs(robust_start(rows, y)[1] - 1) > 0.05
