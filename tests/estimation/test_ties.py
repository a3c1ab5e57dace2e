"""Fits that the moments cannot tell apart, against statsmodels' likelihood."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from benchmarks.common import blank
from rgmwm import AR, ARMA, GMWM, SARIMA

SUNSPOTS = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"].to_numpy()
UNEMPLOYMENT = sm.datasets.macrodata.load_pandas().data["unemp"].to_numpy()


def shortfall(y, fit, order, seasonal_order=(0, 0, 0, 0)):
    """Return how far the log likelihood is below its peak, outliers missing."""
    y = np.where(np.isin(np.arange(len(y)), fit.outliers().index), np.nan, y - fit.mean)
    model = sm.tsa.SARIMAX(y, order=order, seasonal_order=seasonal_order)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.fit(disp=False).llf - model.loglike(fit.params)


@pytest.mark.parametrize(
    ("y", "order"),
    [
        (SUNSPOTS, (2, 0, 0)),
        (SUNSPOTS, (6, 0, 0)),
        (SUNSPOTS, (2, 0, 2)),
        (SUNSPOTS, (2, 1, 2)),
        (UNEMPLOYMENT, (6, 0, 0)),
    ],
)
def test_real_series_are_fitted_near_the_peak_of_the_likelihood(y, order):
    assert shortfall(y, GMWM(y, SARIMA(order), interventions=["AO"]).fit(), order) < 4


def test_short_airline_series_are_fitted_near_the_peak():
    truth = SARIMA((0, 1, 1), (0, 1, 1, 4), ma=[-0.7], seasonal_ma=[-0.8], sigma2=1)
    series = [truth.simulate(60, seed) for seed in range(8)]
    gaps = [
        shortfall(y, GMWM(y, blank(truth)).fit(), (0, 1, 1), (0, 1, 1, 4))
        for y in series
    ]
    assert np.mean(gaps) < 0.5


def test_a_tie_does_not_lose_a_slow_part_that_the_j_test_sees():
    # The fit of Box and Jenkins' series A. Small coefficients fit its fine levels.
    truth = ARMA(ar=[0.91], ma=[-0.58], sigma2=0.098)
    fits = [GMWM(truth.simulate(197, seed), blank(truth)).fit() for seed in range(20)]
    for kind in (fits, [fit.raw for fit in fits]):
        passing = [fit for fit in kind if not fit._record.fit.is_approximate]
        assert len(passing) >= 18
        assert min(fit.j_test().pvalue for fit in passing) > 1e-3
        assert np.median([fit.params[0] for fit in kind]) > 0.83


@pytest.mark.parametrize("seed", range(6))
def test_a_smooth_series_keeps_its_small_variance(seed):
    # The fit of their series C, with two coefficients to spare.
    y = AR(ar=[1.81, -0.82], sigma2=0.018).simulate(226, seed).round(1)
    fit = GMWM(y, AR(4)).fit()
    assert fit.params[-1] == pytest.approx(0.022, rel=0.3)
    assert 0.004 < fit.raw.params[-1] < 0.06


@pytest.mark.parametrize("process", [SARIMA((2, 1, 2)), AR(9)], ids=str)
def test_the_units_do_not_matter(process):
    def forecasts(unit):
        fit = GMWM(unit * SUNSPOTS, process).fit()
        return np.array([fit.forecast(3), fit.raw.forecast(3)]) / unit

    plain = forecasts(1)
    assert np.all((plain > -20) & (plain < 130))
    for unit in (10, 1e6):
        assert_allclose(forecasts(unit), plain, rtol=1e-5)


def test_a_wrong_autoregression_of_a_long_series_is_the_one_that_predicts_best():
    y = ARMA(ar=[1.6, -0.9], ma=[-0.9, 0.8], sigma2=1).simulate(5000, 0)
    least_squares = sm.tsa.AutoReg(y, 2).fit().params[1:]
    assert_allclose(GMWM(y, AR(2)).fit().params[:2], least_squares, atol=0.03)
