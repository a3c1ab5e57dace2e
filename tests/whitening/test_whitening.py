"""The algebra on windows and blocks, against statsmodels and dense matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.statespace.sarimax import SARIMAX

from rgmwm import AR1, ARMA, DR, RW, SARIMA, WN
from rgmwm.outliers.catalogue import SINGLE, Catalogue
from rgmwm.outliers.residuals import Residuals
from rgmwm.processes.base import specify
from rgmwm.wavelets.signal import Signal
from rgmwm.whitening import regression
from rgmwm.whitening.likelihood import Likelihood
from rgmwm.whitening.whitener import Whitener
from rgmwm.whitening.windows import MARGIN, Windows


@given(st.integers(3, 3000))
def test_each_position_has_one_window_and_a_margin_in_it(nobs):
    windows = Windows.over(Signal(np.zeros(nobs)), specify(WN(1)))
    positions = np.arange(nobs)
    starts = windows.starts(windows.owner(positions))
    assert windows.own(np.arange(len(windows))).sum() == nobs
    assert np.all(positions - starts >= np.minimum(positions, MARGIN))
    after = starts + windows.size - 1 - positions
    assert np.all(after >= np.minimum(nobs - 1 - positions, MARGIN))


@pytest.mark.parametrize("gaps", [[], [7, 8, 9, 50, 119]])
def test_likelihood_ratios_are_statsmodels(gaps):
    y = SARIMA((1, 1, 1), ar=[0.5], ma=[0.3], sigma2=2).simulate(120, 0)
    y[gaps] = np.nan
    theirs = SARIMAX(y, order=(1, 1, 1), use_exact_diffuse=True)
    points = [(0.5, 0.3, 2.0), (-0.2, 0.9, 3.0), (0.9, -0.6, 0.5)]
    specs = [specify(SARIMA((1, 1, 1), ar=[a], ma=[m], sigma2=s)) for a, m, s in points]
    ours = Likelihood.of(Signal(y, bool(gaps)), specs[0])
    expected = np.diff([theirs.loglike(point) for point in points])
    assert_allclose(np.diff([ours.at(spec) for spec in specs]), expected, rtol=1e-6)


@given(
    st.floats(-0.9, 0.9), st.floats(-0.9, 0.9), st.sets(st.integers(0, 39), max_size=9)
)
def test_a_score_is_that_of_a_dummy_in_a_dense_regression(ar, ma, missing):
    y, gaps = WN(1).simulate(40, 1), np.isin(np.arange(40), list(missing))
    catalogue = Catalogue(Whitener(specify(ARMA(ar=[ar], ma=[ma], sigma2=1)), 40))
    scores = Residuals(catalogue, y[None], gaps[None]).scores()[0]
    covariance = linalg.toeplitz(arma_acovf([1, -ar], [1, ma], 40))
    precision = np.linalg.inv(covariance[np.ix_(~gaps, ~gaps)])
    level = precision.sum(axis=0)
    precision -= np.outer(level, level) / level.sum()
    expected = precision @ y[~gaps] / np.sqrt(np.diag(precision))
    assert_allclose(
        scores[catalogue.layout.family == SINGLE][~gaps], expected, atol=1e-5
    )


def dense_gls(covariance, regressor, y):
    seen = ~np.isnan(y)
    design = np.column_stack([regressor, np.ones(len(y))])[seen]
    weighted = np.linalg.solve(covariance[np.ix_(seen, seen)], design)
    inverse = np.linalg.inv(design.T @ weighted)
    return (inverse @ weighted.T @ y[seen])[0], inverse[0, 0]


@pytest.mark.parametrize(("nobs", "tolerance"), [(100, 1e-7), (1500, 0.03)])
def test_a_slope_is_that_of_a_dense_regression(nobs, tolerance):
    process, time = AR1(0.8, 1) + RW(0.01) + DR(0.1), np.arange(nobs)
    y = process.simulate(nobs, 0)
    y[[3, 40, 41, 42, 77]] = np.nan
    covariance = linalg.toeplitz(0.8**time / 0.36) + 0.01 * np.minimum.outer(time, time)
    estimate, variance = dense_gls(covariance, time, y)
    blocks = regression.Blocks.of(y, regression.even_edges(nobs))
    ours = regression.slope(blocks, specify(process), np.empty(0, int))
    assert ours.variance == pytest.approx(variance, rel=tolerance)
    assert ours.estimate == pytest.approx(estimate, abs=6 * tolerance * variance**0.5)


def test_a_step_is_that_of_a_dense_regression():
    process, time = RW(1e-4) + WN(1), np.arange(1500)
    y = process.simulate(1500, 0) + 5.0 * (time >= 400)
    covariance = np.eye(1500) + 1e-4 * np.minimum.outer(time, time)
    estimate, variance = dense_gls(covariance, time >= 400, y)
    ours = regression.step(y, specify(process), 0, 400, 1500)
    assert ours.variance == pytest.approx(variance, rel=0.02)
    assert ours.estimate == pytest.approx(estimate, abs=0.2 * variance**0.5)
