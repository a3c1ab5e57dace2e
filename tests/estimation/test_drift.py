"""A drift as a regression coefficient."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from rgmwm import (
    DR,
    GMWM,
    RW,
    SARIMA,
    WN,
    PowerLaw,
    WaveletVariance,
    fit_replicates,
    select,
)


@pytest.mark.parametrize("robust", [True, False])
@pytest.mark.parametrize("slope", [-0.3, 0.0, 50.0])
def test_a_random_walks_drift_is_its_mean_change(slope, robust):
    y = RW(2).simulate(100, 0) + slope * np.arange(100)
    fit, changes = GMWM(y, RW() + DR(), robust=robust).fit(), np.diff(y)
    assert fit.params[1] == pytest.approx(changes.mean(), abs=1e-8)
    assert fit.bse[1] == pytest.approx(np.sqrt(fit.params[0] / 99))
    assert_allclose(
        fit.conf_int()[1],
        stats.t.interval(0.95, 98, changes.mean(), stats.sem(changes)),
        atol=0.1 * fit.bse[1],
    )
    assert np.diff(fit.forecast(2))[0] == pytest.approx(changes.mean())


def test_in_white_noise_it_is_the_least_squares_slope():
    y, time = (DR(-0.01) + WN(1)).simulate(120, 0), np.arange(120)
    dirty = np.where(time == 3, 500, y)
    line = stats.linregress(time[time != 3], y[time != 3])
    for options in ({}, {"robust": False, "screen": True}):
        fit = GMWM(dirty, DR() + WN(), **options).fit()
        assert fit.params[0] == pytest.approx(line.slope)
        assert fit.bse[0] == pytest.approx(line.stderr, rel=0.05)
        assert fit.outliers().index.tolist() == [3]


def test_a_gross_step_is_no_drift():
    y = (DR(0.01) + WN(1)).simulate(1000, 0) + 30 * (np.arange(1000) >= 500)
    fit = GMWM(y, DR() + WN()).fit()
    assert fit.params[0] == pytest.approx(0.01, abs=3 * fit.bse[0])
    # A step in the middle leaves a quarter of the information.
    assert fit.bse[0] == pytest.approx(
        np.sqrt(4 * 12 * fit.params[1] / 1000**3), rel=0.03
    )


def test_the_noise_allows_for_what_the_line_took_out():
    series = [RW(1).simulate(12, seed) for seed in range(100)]
    fits = [GMWM(y, RW() + DR(), robust=False).fit() for y in series]
    unbiased = np.mean([np.diff(y).var(ddof=1) for y in series])
    assert np.mean([fit.params[0] for fit in fits]) == pytest.approx(unbiased, rel=0.04)
    # With so few values the interval is Student's.
    reach = np.median([np.ptp(fit.conf_int()[1]) / (2 * fit.bse[1]) for fit in fits])
    assert reach == pytest.approx(stats.t.ppf(0.975, 10), abs=0.12)


def test_a_variance_near_zero_does_not_blow_the_interval_up():
    fit = GMWM((DR(0.1) + WN(1)).simulate(2000, 2), DR() + RW() + WN()).fit()
    assert np.ptp(fit.conf_int()[0]) <= 2.001 * stats.t.ppf(0.975, 2) * fit.bse[0]


def test_a_trend_that_speeds_up_does_not_take_all_the_noise():
    y = np.cumsum(np.linspace(0, 450, 26) + WN(150**2).simulate(26, 0))
    fit = GMWM(y, SARIMA((0, 1, 1)) + DR()).fit()
    assert fit.get_forecast().se_mean[0] == pytest.approx(np.diff(y).std(), rel=0.25)


def test_the_drift_stays_in_the_curves_the_draws_and_the_ranking():
    y = (DR(-0.05) + WN(1)).simulate(1000, 0)
    fit = GMWM(y, DR() + WN()).fit(cov_type="block-bootstrap")
    assert_allclose(fit.wv.params[4:], fit.implied_wv[4:], rtol=0.1)
    assert_allclose(fit.implied_wv, fit.process.wavelet_variance(9))
    relative = 2 * np.sqrt(12 / 1000**3) / 0.05
    assert fit.wv.bse[-1] / fit.wv.params[-1] == pytest.approx(relative, rel=0.1)
    assert fit.draws[:, 0].mean() == pytest.approx(-0.05, abs=5e-4)
    assert fit.bse[0] == pytest.approx(np.sqrt(12 / 1000**3), rel=0.2)
    assert select(y, DR() + RW() + WN()).table.index[0] == "DR() + WN()"


@pytest.mark.parametrize("fixed", [None, {"dr.omega": 0.02}])
@pytest.mark.parametrize("robust", [True, False])
def test_the_wavelet_variance_is_the_datas_whatever_the_slope(robust, fixed):
    y = (WN(1) + RW(0.01) + DR(-0.02)).simulate(1000, 1)
    fit = GMWM(y, WN() + RW() + DR(), robust=robust).fit(fixed=fixed)
    assert_allclose(fit.wv.params, WaveletVariance(y).fit().params, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:The model does not fit")
@pytest.mark.parametrize("screen", [False, True], ids=["matched", "regressed"])
def test_unlike_recordings_that_fall_mirror_those_that_rise(screen):
    runs = [
        slope * np.arange(2000) + WN(1.0).simulate(2000, seed)
        for seed, slope in enumerate([0.01, 0.03, 0.1])
    ]
    rising, falling = (
        fit_replicates(
            [sign * y for y in runs], DR() + WN(), reweight=False, screen=screen
        ).conf_int()
        for sign in (1, -1)
    )
    # A regressed slope has Student's interval, and a matched one keeps its sign.
    student = stats.ttest_1samp([0.01, 0.03, 0.1], 0).confidence_interval()
    assert (
        rising[0] == pytest.approx(student, abs=0.002) if screen else rising[0, 0] > 0
    )
    assert_allclose(falling[0], -rising[0, ::-1])


@pytest.mark.parametrize(
    "noise", [SARIMA((1, 1, 1), ar=[0.9], ma=[-0.7], sigma2=0.3), PowerLaw(1.3, 0.5)]
)
def test_a_persistent_series_with_gaps_keeps_its_drift(noise):
    y = noise.simulate(360, 0) + 0.15 * np.arange(360)
    y[[102, 188, 224]] = np.nan
    fit = GMWM(y, noise + DR(), missing="mask").fit()
    assert abs(fit.params[-1] - (y[-1] - y[0]) / 359) < fit.bse[-1] / 3
    assert fit.bse[-1] < 0.5
