"""Where the likelihood says far more than the moments, it gives the interval."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.statespace.sarimax import SARIMAX

from rgmwm import AR1, ARMA, GMWM, SARIMA, WN

AIRLINE = SARIMA((0, 1, 1), (0, 1, 1, 12), ma=[-0.4], seasonal_ma=[-0.6], sigma2=1)
CANCELLING = ARMA(ar=[0.7, 0.3, -0.2], ma=[0.5], sigma2=2)
CASES = {
    "airline": (AIRLINE, 144, {"order": (0, 1, 1), "seasonal_order": (0, 1, 1, 12)}),
    "arma": (
        ARMA(ar=[0.9], ma=[-0.6], sigma2=1),
        200,
        {"order": (1, 0, 1), "trend": "c"},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_no_interval_is_several_times_the_likelihoods(name):
    (truth, nobs, orders), ratios, covered = CASES[name], [], []
    for seed in range(25):
        y = truth.simulate(nobs, seed)
        limits = GMWM(y, truth).fit().conf_int()[:2]
        theirs = SARIMAX(y, **orders, simple_differencing=True)
        theirs = theirs.fit(disp=False, cov_type="oim").conf_int()[-3:-1]
        ratios.append(np.ptp(limits, axis=1) / np.ptp(theirs, axis=1))
        true = [-0.4, -0.6] if name == "airline" else [0.9, -0.6]
        covered.append((limits[:, 0] < true) & (true < limits[:, 1]))
    assert np.quantile(ratios, 0.9) < 2
    assert_allclose(np.median(ratios, axis=0), 1.1, atol=0.25)
    assert np.mean(covered) > 0.85


@pytest.mark.parametrize("seed", [3, 4, 5, 7])
def test_a_wrong_model_is_not_left_on_the_lesser_side_of_its_ridge(seed):
    shocks = WN(1).simulate(540, seed) * np.exp(
        AR1(0.99, 0.005).simulate(540, seed + 100)
    )
    y = lfilter([1, 0.35], [1, -0.9, 0.1, -0.16], shocks)
    fit = GMWM(y, SARIMA((1, 1, 1)), interventions=["AO"]).fit()
    y[fit.outliers().index] = np.nan
    theirs = SARIMAX(y, order=(1, 1, 1)).fit(disp=False)
    assert theirs.model.loglike(fit.params) > theirs.llf - 3


def test_a_sample_of_a_long_series_does_not_overrule_its_moments():
    for seed in range(6):
        fit = GMWM(CANCELLING.simulate(100_000, seed), ARMA(3, 1)).fit()
        assert fit.params[3] == pytest.approx(0.5, abs=0.25)
        assert np.ptp(fit.conf_int()[3]) < 0.6


def test_an_interval_takes_in_a_rival_peak_across_the_ridge():
    lower, upper = GMWM(CANCELLING.simulate(1000, 34), ARMA(3, 1)).fit().conf_int()[3]
    assert -1 <= lower < 0 and 0.5 < upper <= 1
