"""Generalised least squares and the scores of outliers, against whole matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from rgmwm import AR1, ARMA, DR, FGN, GMWM, IRW, QN, RW, WN, Flicker, Seasonal
from rgmwm.outliers.scoring import Scorer
from rgmwm.outliers.search import RATES
from rgmwm.processes.base import specify
from rgmwm.regression.design import no_design
from rgmwm.regression.mean import Mean, Regression
from rgmwm.series.shifts import Shifts
from rgmwm.solver import aggregated
from rgmwm.solver.kalman import Solver
from rgmwm.solver.windows import MARGIN, Windows
from rgmwm.wavelets.signal import Signal
from tests import dense
from tests.dense import arma, integrated

N = 150
TIMES, WHITE = np.arange(N), arma(N)
ROWS = np.array([TIMES**2 / N, np.sin(TIMES / 5), TIMES > 90, WN(1).simulate(N, 0)])
WALK = integrated(arma(N, sigma2=0.1))
CASES = {
    "white": (WN(1), WHITE),
    "ar": (AR1(0.95, 1) + WN(1), arma(N, [0.95]) + WHITE),
    "arma": (ARMA(ar=[1, -0.9], ma=[0.8], sigma2=1), arma(N, [1, -0.9], [0.8])),
    "rounding": (QN(1) + WN(0.01), arma(N, [], [-1]) + arma(N, sigma2=0.01)),
    "fgn": (FGN(0.8, 1), dense.fgn(N, 0.8, 1)),
    "walk": (RW(0.1) + WN(1), WALK + WHITE),
    "flicker": (Flicker(1) + WN(1), dense.power_law(N, 0.5, 1) + WHITE),
    "smooth": (IRW(1) + WN(1), integrated(WHITE, [1, -2, 1]) + WHITE),
    "season": (RW(0.1) + Seasonal(4, 1), WALK + integrated(WHITE, [1] * 4)),
}


def solved(process, y, rows, restarts=TIMES[:0], weights=None):
    solver = Solver(specify(process), N, len(restarts) > 0)
    series, start = np.vstack([rows, y]), solver.start(len(rows) + 1)
    root, _ = solver.least_squares(
        lambda block: series[:, block].copy(), slice(0, N), start, restarts, weights
    )
    inverse = np.linalg.inv(root[:-1, :-1])
    return inverse @ root[:-1, -1], inverse @ inverse.T


def assert_alike(ours, expected, slack):
    count = len(ours[0])
    covariance = expected[1][:count, :count]
    sd = np.sqrt(np.diag(covariance))
    assert_allclose((ours[0] - expected[0][:count]) / sd, 0, atol=slack)
    assert_allclose((ours[1] - covariance) / np.outer(sd, sd), 0, atol=slack)


@settings(max_examples=60)
@given(
    st.sampled_from(list(CASES)),
    st.sets(st.integers(0, N - 1), max_size=25),
    st.sampled_from([0, 0, 12]),
    st.sampled_from([[], [70], [20, 70, 120]]),
)
def test_the_estimate_and_its_covariance(name, lost, outage, steps):
    (process, noise), steps = CASES[name], np.array(steps, np.intp)
    y = process.simulate(N, 1)
    y[[*lost, *range(30, 30 + outage)]] = np.nan
    expected = dense.gls(noise, y, np.vstack([ROWS, steps[:, None] > TIMES]))
    slack = 0.01 if name in ("fgn", "flicker") else 1e-6
    assert_alike(solved(process, y, ROWS, steps), expected, slack)


def test_the_variance_may_change_in_time():
    process, scales = RW(1), np.where(np.arange(N) // 40 == 1, 25.0, 1)
    y, sums = process.simulate(N, 1), np.tri(N)
    expected = dense.gls(WALK._replace(cov=sums * scales @ sums.T), y, ROWS)
    weights = (1 / scales).__getitem__
    assert_alike(solved(process, y, ROWS, weights=weights), expected, 1e-6)


@pytest.mark.parametrize("phi", [1 - 1e-7, 1 - 1e-12])
def test_an_autoregression_at_its_unit_root_is_a_random_walk(phi):
    y = CASES["walk"][0].simulate(N, 1)
    y[::7] = np.nan
    ours = solved(AR1(phi, 0.1) + WN(1), y, np.vstack([ROWS, np.ones(N)]))
    expected = dense.gls(CASES["walk"][1], y, ROWS)
    assert_alike((ours[0][:4], ours[1][:4, :4]), expected, 1e-3)


def line_and_steps(steps):
    mean = Mean.of(no_design(), np.array([np.nan]), has_constant=True)
    return mean.with_shifts(
        Shifts(np.array(steps), np.ones(len(steps)), np.zeros(len(steps)))
    )


@pytest.mark.parametrize("name", ["white", "ar", "walk"])
def test_any_number_of_steps_leaves_the_slope_exact(name):
    (process, noise), steps = CASES[name], np.arange(7, N, 7)
    y = process.simulate(N, 1) + 30 * np.cos(TIMES // 7)
    ours = Regression(y, line_and_steps(steps), specify(process), N)
    rows = [
        TIMES + 1,
        *(-1.0 * (steps[:, None] > TIMES)),
        *np.ones((int(name != "walk"), N)),
    ]
    estimates, covariance = dense.gls(noise, y, np.array(rows))
    assert ours.mean.slope == pytest.approx(estimates[0], abs=1e-8)
    assert ours.covariance[0, 0] == pytest.approx(covariance[0, 0], rel=1e-6)
    errors = (ours.mean.shifts.sizes - estimates[1:22]) / np.sqrt(np.diag(covariance))[
        1:22
    ]
    assert np.abs(errors).max() < 0.2


@pytest.mark.parametrize("outage", [slice(0), slice(9000, 21_000), slice(45_000, None)])
@pytest.mark.parametrize(
    "process",
    [WN(1), AR1(0.99, 0.1) + WN(3), RW(1e-4) + WN(1), RW(1), Flicker(1) + WN(1)],
    ids=str,
)
def test_block_means_lose_next_to_nothing(process, outage, monkeypatch):
    y = process.simulate(50_000, 0)
    y[outage] = y[::37] = np.nan
    given = y, line_and_steps([30_000]), specify(process), len(y)
    exact = Regression(*given)
    expected = exact.changes, exact.covariance
    monkeypatch.setattr(aggregated, "LONG", 1000)
    ours, known = Regression(*given), ~exact.identified.undetermined
    sd = np.sqrt(np.diag(expected[1]))[known]
    assert_allclose((ours.changes - expected[0])[known] / sd, 0, atol=0.3)
    assert_allclose(np.sqrt(np.diag(ours.covariance))[known], sd, rtol=0.03)


@pytest.mark.parametrize("nobs", [300, 300_000])
@pytest.mark.parametrize("noise", [RW(0.1) + WN(1), AR1(0.8, 1)], ids=str)
def test_a_drift_and_a_trend_are_one_slope(noise, nobs):
    y = 7 + (noise + DR(0.01)).simulate(nobs, 0)
    y[[40, 41, 200]], y[100] = np.nan, 1e4
    drift, trend = (
        GMWM(y, process, missing="mask", **options).fit().summary_frame()
        for process, options in [(noise + DR(), {}), (noise, {"trend": "ct"})]
    )
    drift, trend = drift.loc["dr.omega"], trend.loc["trend"]
    assert abs(drift["estimate"] - trend["estimate"]) < 0.02 * trend["std_err"]
    assert drift["std_err"] == pytest.approx(trend["std_err"], rel=0.02)
    assert abs(drift["estimate"] - 0.01) < 3 * drift["std_err"]


@given(st.integers(3, 3000))
def test_each_position_has_one_window_and_a_margin_in_it(nobs):
    windows = Windows.over(Signal(np.zeros(nobs)), specify(WN(1)))
    positions = np.arange(nobs)
    starts = windows.starts(windows.owner(positions))
    assert windows.own(np.arange(len(windows))).sum() == nobs
    assert np.all(positions - starts >= np.minimum(positions, MARGIN))
    after = starts + windows.size - 1 - positions
    assert np.all(after >= np.minimum(nobs - 1 - positions, MARGIN))


@given(
    st.floats(-0.9, 0.9), st.floats(-0.9, 0.9), st.sets(st.integers(0, 39), max_size=9)
)
def test_a_score_is_that_of_a_dummy_in_a_dense_regression(ar, ma, missing):
    y, gaps = WN(1).simulate(40, 1), np.isin(np.arange(40), list(missing))
    scorer = Scorer(Signal(y), specify(ARMA(ar=[ar], ma=[ma], sigma2=1)), False)
    *_, products, table = scorer.scored(0, y * ~gaps, gaps)
    precision = np.zeros((40, 40))
    seen = np.ix_(~gaps, ~gaps)
    precision[seen] = np.linalg.inv(arma(40, [ar], [ma]).cov[seen])
    steps, ages = np.tri(40).T, np.abs(np.subtract.outer(*[np.arange(40)] * 2))
    shifts = [(-k, steps * rate**ages) for k, rate in enumerate(RATES)]
    for k, rows in shifts:
        assert_allclose(products[-k, :-1], rows @ precision @ y, atol=1e-6)
    for length, runs in [*shifts, (1, np.eye(40)), (5, steps[:-5] - steps[5:])]:
        expected = np.diag(runs @ precision @ runs.T)
        assert_allclose(table[: len(runs), length], expected, atol=1e-6)
