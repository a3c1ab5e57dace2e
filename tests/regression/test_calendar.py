"""Harmonic seasons and holidays, against regressors that were made by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.deterministic import Fourier

from rgmwm import (
    AR1,
    GMWM,
    RW,
    WN,
    DataWarning,
    MultivariateGMWM,
    Seasonal,
    fit_replicates,
    select,
)
from rgmwm.wavelets.families import level_taps

TIMES = np.arange(660)
PATTERN = 3 * np.cos(2 * np.pi * TIMES / 52.18) + np.sin(4 * np.pi * TIMES / 52.18)
WEEKLY = PATTERN + AR1(0.5, 0.25).simulate(660, 0)
YEAR = Seasonal(52.18, harmonics=2)
DAYS = pd.date_range("2015", "2019-12-31")
IS_CHRISTMAS = (DAYS.month == 12) & (DAYS.day == 25)
IS_THANKSGIVING = (DAYS.month == 11) & (DAYS.weekday == 3) & ((DAYS.day - 1) // 7 == 3)
DAILY = pd.Series(AR1(0.3, 0.04).simulate(len(DAYS), 0), DAYS)
DAILY += 10 - 5 * IS_CHRISTMAS - 3 * IS_THANKSGIVING


@pytest.mark.parametrize("wavelet", ["haar", "db2"])
def test_the_wavelet_variance_is_the_sum_over_the_covariance(wavelet):
    process, decay = Seasonal(7.5, 2.0, harmonics=3), np.exp(-1 / 60)
    for level, value in enumerate(process.wavelet_variance(7, wavelet), 1):
        taps = level_taps(wavelet, level)
        lags = np.abs(np.subtract.outer(*[np.arange(len(taps))] * 2))
        waves = sum(np.cos(2 * np.pi * k * lags / 7.5) for k in (1, 2, 3))
        covariance = 2 * decay**lags * waves / (1 - decay**2)
        assert value == pytest.approx(taps @ covariance @ taps, rel=1e-5)


def test_a_simulation_and_the_state_space_have_that_covariance():
    truth = Seasonal(7.5, 0.1, harmonics=2) + WN(1.0)
    fit = GMWM(truth.simulate(30_000, 0), truth).fit()
    assert_allclose(fit.params[-2:], [0.1, 1], rtol=0.08)
    assert fit.j_test().pvalue > 0.01
    assert fit.test_serial_correlation(lags=20)[0, 1, -1] > 0.01


def test_a_fixed_pattern_is_a_regression_on_fourier_terms():
    terms = Fourier(52.18, 2).in_sample(pd.RangeIndex(660)).to_numpy()[:, [1, 0, 3, 2]]
    theirs = GMWM(WEEKLY[:600], AR1(), exog=terms[:600]).fit()
    ours = GMWM(WEEKLY[:600], AR1() + YEAR).fit(fixed={"seasonal.sigma2": 0})
    assert ours.model.param_names[1:3] == ["seasonal.cos1", "seasonal.sin1"]
    assert_allclose(ours.params[:-1], theirs.params, atol=2e-3)
    assert_allclose(ours.forecast(60), theirs.forecast(60, terms[600:]), atol=5e-3)


def test_the_pattern_goes_on_after_saving_and_refining_and_is_its_component():
    fit = GMWM(WEEKLY[:600], AR1() + YEAR).fit()
    refined = fit.refine()
    for own in (fit, pickle.loads(pickle.dumps(fit)), refined):
        assert_allclose(own.forecast(60)[10:], PATTERN[610:], atol=0.35)
    assert_allclose(
        refined.append(WEEKLY[600:620]).forecast(40)[9:], PATTERN[629:], 0, 0.35
    )
    parts = fit.smoothed_components()
    assert_allclose(parts["seasonal"], PATTERN[:600], atol=0.5)
    assert_allclose(parts.sum(axis=1), WEEKLY[:600], atol=1e-6)
    assert 0.02 < fit.smoothed_components("std_err")["seasonal"].mean() < 0.3


def test_a_week_leaves_to_the_day_the_harmonics_that_they_share():
    hours = np.arange(24 * 7 * 9)
    pattern = 2 * (hours % 24 > 8) + np.cos(2 * np.pi * hours / 168)
    y = pattern + (RW(1e-4) + WN(0.04)).simulate(len(hours), 0)
    fit = GMWM(y[:-168], RW() + WN() + Seasonal(24) + Seasonal(168, harmonics=7)).fit()
    assert "seasonal_2.cos6" in fit.model.param_names
    assert "seasonal_2.cos7" not in fit.model.param_names
    assert np.std(fit.forecast(168) - pattern[-168:]) < 0.1


def test_select_finds_the_number_of_harmonics():
    candidates = {k: AR1() + Seasonal(52.18, harmonics=k) for k in (1, 2, 4)}
    assert select(WEEKLY, candidates | {0: AR1()}).table.index[0] == 2


def test_seasons_are_checked():
    assert repr(Seasonal(12.0)) == "Seasonal(12)"
    assert pickle.loads(pickle.dumps(YEAR)) == YEAR != Seasonal(52.18)
    with pytest.raises(ValueError, match="harmonics must be an integer from 1 to 3"):
        Seasonal(7, harmonics=4)
    with pytest.raises(ValueError, match="harmonics=6"):
        Seasonal(8766)
    with pytest.raises(ValueError, match="each series with GMWM"):
        fit_replicates([WEEKLY], AR1() + YEAR)
    with pytest.raises(ValueError, match="each series with GMWM"):
        MultivariateGMWM(WEEKLY.reshape(-1, 2), AR1() + YEAR)


@pytest.mark.parametrize(
    "index", [DAYS, DAYS.to_period(), DAYS.tz_localize("Pacific/Auckland")]
)
def test_holidays_get_their_effects_and_go_on_by_themselves(index):
    fit = GMWM(DAILY.set_axis(index)[:-60], AR1(), holidays="US").fit()
    assert fit.params["Christmas Day"] == pytest.approx(-5, abs=0.3)
    assert fit.params["Thanksgiving Day"] == pytest.approx(-3, abs=0.3)
    expected = (10 - 5 * IS_CHRISTMAS - 3 * IS_THANKSGIVING)[-55:]
    for own in (fit, pickle.loads(pickle.dumps(fit))):
        assert_allclose(own.forecast(60)[5:], expected, atol=0.35)


def test_a_saved_fit_names_a_holiday_that_its_package_has_since_renamed():
    saved = pickle.dumps(GMWM(DAILY[:-60], AR1(), holidays="US").fit())
    older = pickle.loads(saved.replace(b"Christmas Day", b"Yuletide Noel"))
    # 2019 has no "Independence Day (observed)" either. A warning of that would fail.
    assert "Independence Day (observed)" in older.params
    with pytest.warns(DataWarning, match="no 'Yuletide Noel"):
        older.forecast(60)


def test_years_before_a_holiday_began_get_neither_its_effect_nor_a_warning():
    recent = DAILY[:1000].set_axis(pd.date_range("2021", periods=1000))
    fit = GMWM(recent, AR1(), holidays="US").fit().refine()
    column = fit.model.exog_names.index("Juneteenth National Independence Day")
    assert fit.model.exog[:, column].sum() == 3
    assert not fit.apply(DAILY[:730]).model.exog[:, column].any()


def test_a_holiday_that_was_never_observed_has_no_coefficient():
    fit = GMWM(DAILY.mask(IS_CHRISTMAS), AR1(), holidays="US", missing="mask").fit()
    assert "Christmas Day" not in fit.params and "Labor Day" in fit.params
    spring = GMWM(DAILY["2015-03":"2015-04"], RW(), holidays="US").fit()
    assert spring.params.size == 1 and spring.forecast(90).notna().all()


@pytest.mark.parametrize(
    ("y", "region", "error", "words"),
    [
        (DAILY, "Atlantis", ValueError, "does not know 'Atlantis'"),
        (DAILY, ["2015-12-25"], TypeError, "columns of exog"),
        (DAILY.to_numpy(), "US", ValueError, "needs dates"),
        (DAILY.resample("W").mean(), "US", ValueError, "each day"),
    ],
)
def test_holidays_that_cannot_be_placed_are_refused(y, region, error, words):
    with pytest.raises(error, match=words):
        GMWM(y, AR1(), holidays=region)


def test_a_holiday_whose_days_are_all_outliers_keeps_a_modest_coefficient():
    y = DAILY[-800:-20].copy()
    y[(y.index.month == 12) & (y.index.day > 21) & (y.index.day < 29)] -= 8
    process = AR1() + Seasonal(7) + Seasonal(365.25, harmonics=2)
    fit = GMWM(y, process, holidays="US").fit()
    assert pd.Timestamp("2018-12-25") in fit.outliers().index
    assert -15 < fit.params["Christmas Day"] < 0
