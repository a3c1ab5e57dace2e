"""What `auto` chooses, on series whose truth is known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.sarimax import SARIMAX

from rgmwm import AR, AR1, DR, GMWM, QN, RW, SARIMA, WN, DataWarning, Flicker, auto
from rgmwm.processes.base import without_params

TIMES = np.arange(144)
MONTHS = pd.date_range("2000", periods=144, freq="MS")
SEASON = np.tile([0, -1, 2, 1, 0, 3, 5, 4, 1, -2, -7, -6], 12)
GROWTH = 100 * np.exp(0.015 * TIMES + 0.04 * SEASON)
SALES = pd.Series(GROWTH * np.exp(WN(4e-4).simulate(144, 0)), MONTHS, name="sales")


def chosen(results):
    return results.candidates.index[0]


@pytest.fixture(scope="module")
def sales():
    return auto(SALES[:-12])


def test_growing_sales_get_logs_a_season_and_a_drift(sales):
    assert "DR() + Seasonal(12) in logs" in chosen(sales)
    assert_allclose(sales.forecast(12), GROWTH[-12:], rtol=0.03)
    limits = sales.get_forecast(12).conf_int()
    assert (limits["lower"] < GROWTH[-12:]).all() and (
        GROWTH[-12:] < limits["upper"]
    ).all()
    assert (limits["upper"] / limits["lower"]).max() < 1.2
    assert "logs, season 12" in str(sales.summary())
    table = sales.candidates
    assert table["criterion"].is_monotonic_increasing and table.index.is_unique
    assert_allclose(table["objective"] + table["penalty"], table["criterion"])
    assert GMWM(SALES, RW()).fit().candidates is None


def test_all_of_it_is_saved(sales):
    again = pickle.loads(pickle.dumps(sales))
    assert str(again.summary()) == str(sales.summary())
    pd.testing.assert_frame_equal(again.candidates, sales.candidates)
    assert_allclose(again.get_forecast(3).conf_int(), sales.get_forecast(3).conf_int())
    assert_allclose(again.conf_int(0.01), sales.conf_int(0.01))


@pytest.mark.parametrize("value", [-9999, 0, 5000])
def test_outliers_change_neither_the_choice_nor_the_forecast(sales, value):
    dirty = SALES[:-12].copy()
    dirty.iloc[[30, 80, 110]] = value
    results = auto(dirty)
    assert chosen(results).endswith("Seasonal(12) in logs")
    assert_allclose(results.forecast(12), sales.forecast(12), rtol=0.02)
    assert ("3 value(s) are taken as missing" in str(results.summary())) == (value <= 0)


@pytest.mark.parametrize("noise", [0, 0.001, 0.01])
def test_a_straight_line_is_not_logged(noise):
    line = 3 + 0.1 * np.arange(60)
    y = line[:40] + noise * np.random.default_rng(0).normal(size=40)
    assert_allclose(auto(y).forecast(20), line[40:], atol=1e-6 + 3 * noise)


def test_an_additive_series_is_not_logged():
    y = 30 + TIMES + 3 * SEASON + WN(1).simulate(144, 0)
    assert chosen(auto(y, 12)).endswith("Seasonal(12)")
    assert "Seasonal" not in chosen(auto(y))
    assert "Seasonal" not in chosen(auto(pd.Series(y, MONTHS), period=1))


@pytest.mark.parametrize(
    ("truth", "name"),
    [
        (WN(1), "WN()"),
        (AR1(0.6, 1), "AR1()"),
        (AR(ar=[1.4, -0.8], sigma2=1), "AR(2)"),
        (RW(1) + WN(1), "SARIMA((0, 1, 1))"),
        (RW(1) + DR(1), "SARIMA((0, 1, 1)) + DR()"),
        (AR1(0.5, 1) + DR(0.1), "AR1() + DR()"),
        (SARIMA((1, 1, 0), ar=[0.9], sigma2=1) + RW(1), "SARIMA((1, 1, 0))"),
        (
            SARIMA((0, 1, 1), (0, 1, 1, 12), ma=[-0.4], seasonal_ma=[-0.4], sigma2=1),
            "(0, 1, 1, 12))",
        ),
    ],
)
def test_the_differencing_and_the_drift_are_found_and_no_false_season(truth, name):
    found = [chosen(auto(truth.simulate(300, seed) - 1e3, 12)) for seed in range(3)]
    assert sum(own.endswith(name) for own in found) >= 2, found


def test_with_enough_values_the_estimates_are_the_likelihoods():
    y = AR(ar=[1.4, -0.8], sigma2=1).simulate(900, 0)
    ours, theirs = auto(y), SARIMAX(y - y.mean(), order=(2, 0, 0)).fit(disp=False)
    assert_allclose(ours.params, theirs.params, atol=0.01)
    assert_allclose(ours.bse, theirs.bse, rtol=0.1)
    assert_allclose(ours.conf_int(), theirs.conf_int(), atol=0.02)


@pytest.mark.filterwarnings("ignore:.*much hangs on whether that lasts")
def test_in_short_series_the_prior_beats_free_estimates_and_the_intervals_hold():
    truth = RW(1) + WN(0.5) + SARIMA((1, 1, 0), ar=[0.9], sigma2=0.02)
    errors, widths, names = [], [], []
    for seed in range(40):
        y = truth.simulate(24, seed) - 100
        results = auto(y[:16])
        found = results.get_forecast(8)
        names.append(chosen(results))
        free = SARIMAX(y[:16], order=(0, 1, 0), trend="c").smooth(
            [np.diff(y[:16]).mean(), 1]
        )
        errors.append([found.predicted_mean - y[16:], free.forecast(8) - y[16:]])
        widths.append(np.diff(found.conf_int())[:, 0] / 2)
    ours, theirs = np.abs(errors).transpose(1, 0, 2)
    assert ours.mean() < theirs.mean()
    assert names.count("SARIMA((0, 1, 1)) + SARIMA((1, 1, 0))") >= 30
    assert 0.88 < np.mean(ours < widths) < 0.995
    assert np.mean(widths) < 3.5 * ours.mean()


@pytest.mark.parametrize(
    "truth",
    [
        AR1(0.9, 1) + WN(2),
        AR1(0.99, 0.1) + AR1(0.6, 2) + WN(3),
        DR(0.005) + QN(1) + WN(1),
        Flicker(0.05) + WN(1),
    ],
)
def test_a_long_dirty_series_gets_its_latent_sum(truth):
    y = 100 + truth.simulate(50_000, 0)
    y[::499] += 40
    results = auto(y)
    assert chosen(results) == repr(without_params(truth))
    assert_allclose(results.params, GMWM(y, without_params(truth)).fit().params)


@pytest.mark.parametrize(
    ("y", "period", "expected"),
    [
        ([7, 7, 7], None, [7, 7]),
        ([0.0] * 30, 12, [0, 0]),
        (np.arange(20), None, [20, 21]),
        ([1, 5, 2, 3] * 6, 4, [1, 5]),
    ],
)
def test_a_series_with_no_noise_goes_on_exactly(y, period, expected):
    results = pickle.loads(pickle.dumps(auto(y, period)))
    assert_allclose(results.get_forecast(2).conf_int().T, [expected] * 2, atol=1e-3)
    assert "Chosen" in str(results.summary())


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.integers(-3, 30), min_size=3, max_size=14), st.sampled_from([1, 4]))
@pytest.mark.filterwarnings("ignore::rgmwm.DataWarning")
def test_any_few_values_get_a_forecast_near_them(y, period):
    found = auto(y, period).get_forecast(1)
    (mean,), ((lower, upper),) = found.predicted_mean, found.conf_int()
    reach = np.ptp(y) + 1e-6
    assert min(y) - reach <= mean <= max(y) + reach
    assert np.isfinite([lower, upper]).all() and lower <= mean <= upper


def test_three_values_get_an_interval_that_is_wide_but_not_absurd():
    (lower, upper), *_ = auto([10, 12, 13]).get_forecast().conf_int()
    assert 0 < lower < 10 and 15 < upper < 26


def test_a_sentinel_among_six_values_is_set_aside():
    assert_allclose(auto([10, 12, -9999, 15, 16, 15]).forecast(2), 15.5, atol=1)


def test_intermittent_sales_are_forecast_at_their_rate():
    rng = np.random.default_rng(0)
    y = (rng.random(200) < 0.15) * rng.integers(1, 12, 200)
    results = auto(y)
    assert_allclose(results.forecast(5), y.mean(), rtol=0.25)
    assert results.interventions()["size"].abs().sum() == 0


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.sampled_from([1e-9, 0.37, 1e12]))
def test_the_units_do_not_matter(unit):
    y = (RW(1) + WN(1) + DR(0.3)).simulate(60, 1) - 5
    assert_allclose(auto(unit * y).forecast(4) / unit, auto(y).forecast(4), rtol=1e-3)


@pytest.mark.parametrize(
    ("freq", "count", "periods"),
    [
        ("QS", 40, [4]),
        ("W", 200, [52.18]),
        ("B", 600, [5, 260.89]),
        ("D", 800, [7, 365.25]),
        ("h", 700, [24, 168]),
        ("s", 200, []),
        ("YS", 40, []),
    ],
)
def test_the_seasons_are_read_from_the_index(freq, count, periods):
    times = np.arange(count + 20)
    pattern = sum((np.cos(2 * np.pi * times / own) for own in periods), 0.0 * times)
    y = pattern + WN(0.04).simulate(len(times), 0)
    results = auto(
        pd.Series(y[:count], pd.date_range("1980", periods=count, freq=freq))
    )
    assert chosen(results).count("Seasonal") == len(periods)
    assert all(f"Seasonal({own}" in chosen(results) for own in periods)
    assert_allclose(results.forecast(20), pattern[count:], atol=0.3)


def test_regressors_holidays_and_gaps_are_kept():
    days = pd.date_range("2021-06", periods=560)
    x = pd.Series(WN(1).simulate(560, 1), days, name="price")
    truth = 3 * x + 2 * (days.weekday > 4) - 6 * ((days.month == 11) & (days.day == 11))
    y = (truth + WN(0.04).simulate(560, 0))[:520].drop(days[100:110])
    results = auto(y, exog=x, holidays="US")
    assert_allclose(results.forecast(40, x), truth[520:], atol=0.7)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        (([1, 2],), ValueError, "at least 3"),
        ((SALES, 0), ValueError, "period"),
        ((SALES, 1.5), ValueError, "at least 2"),
        ((SALES, "monthly"), TypeError, "period"),
        ((SALES, None, np.ones((144, 2))), ValueError, "collinear"),
    ],
)
def test_bad_input_is_refused(arguments, error, words):
    with pytest.raises(error, match=words):
        auto(*arguments)


def test_zeros_before_a_launch_are_gaps_and_those_at_the_end_are_real():
    launched = auto(SALES[:-12].where(TIMES[:-12] >= 50, 0))
    assert_allclose(launched.forecast(12), GROWTH[-12:], rtol=0.04)
    ended = auto((100 + WN(1).simulate(72, 0)) * (TIMES[:72] < 66))
    assert_allclose(ended.forecast(3), 0, atol=1)


def test_a_gross_error_among_sparse_or_constant_values_is_left_out():
    sparse = np.random.default_rng(0).poisson(0.5, 70)
    sparse[-4:] = 0
    assert auto(np.insert(sparse, 50, 9999)).forecast() == pytest.approx(sparse.mean())
    assert auto([5] * 30 + [-999] + [5] * 30).forecast() == pytest.approx(5)
    assert auto([10, 11, 10, -999, 11, 12]).forecast() == pytest.approx(11.5, abs=1)


def test_six_days_a_week_keep_their_dates_and_their_week():
    days = pd.date_range("2021-01-04", periods=210)
    y = pd.Series(100 + 30 * (days.weekday == 5) + WN(1).simulate(210, 0), days)
    y = y[days.weekday < 6]
    found = auto(y[:-3]).forecast(3)
    assert found.index.tolist() == y.index[-3:].tolist()
    assert_allclose(found, [100, 100, 130], atol=1)


def test_the_day_beside_a_holiday_gets_an_effect_only_if_it_has_one():
    days = pd.date_range("2020-06", "2022-12-31")
    truth = -6.0 * ((days.month == 12) & days.day.isin([24, 25]))
    y = pd.Series(truth + WN(0.04).simulate(len(days), 0), days)
    results = auto(y[:-20], holidays="US")
    sides = [name for name in results.params.index if ", day" in name]
    assert sides == ["Christmas Day, day before"]
    assert_allclose(results.forecast(20), truth[-20:], atol=0.6)


def test_a_tie_goes_to_logs_only_in_a_short_series_that_has_a_range():
    def is_logged(y):
        return chosen(auto(y)).endswith("in logs")

    walks = [RW(1).simulate(20, seed) for seed in range(8)]
    assert sum(is_logged(20 + 8 * y / np.ptp(y)) for y in walks) >= 7
    assert not any(is_logged(200 + y) for y in walks[:2])
    assert not any(is_logged(30 + WN(1).simulate(1000, seed)) for seed in range(4))
    assert is_logged(np.exp(AR1(0.8, 0.1).simulate(1000, 0)))


def test_a_few_values_are_offered_few_models_and_many_a_layered_one():
    assert "AR(2)" not in "".join(auto([3, 1, 4, 1, 5, 9, 2, 6]).candidates.index)
    y = (AR1(0.7, 1) + RW(0.05) + WN(1)).simulate(990, 0)
    assert chosen(auto(y)) == "AR1() + RW() + WN()"
    assert not auto(y[:300]).candidates.index.str.contains("RW").any()


@pytest.mark.parametrize(("period", "enough"), [(12, 16), (52.18, 79)])
def test_a_season_is_tried_once_enough_of_it_has_been_seen(period, enough):
    y = np.cos(2 * np.pi * np.arange(enough) / period) + WN(0.01).simulate(enough, 0)
    tried = [
        auto(own, period).candidates.index.str.contains("Seas") for own in (y[1:], y)
    ]
    assert [own.any() for own in tried] == [False, True]


def test_a_walk_whose_last_levels_dip_by_chance_is_still_a_walk():
    truth = RW(0.01) + WN(1)
    draws = [truth.simulate(20_000, seed) for seed in range(60)]
    flattest = sorted(draws, key=np.std)[:2]
    assert [chosen(auto(y)) for y in flattest] == ["RW() + WN()"] * 2


def test_a_short_series_gets_few_harmonics():
    for seed in range(4):
        y = np.cos(2 * np.pi * np.arange(80) / 52.18) + WN(0.1).simulate(80, seed)
        assert len(auto(y, 52.18).params) <= 16


def test_once_a_shift_is_known_the_model_is_chosen_again():
    results = auto(WN(1).simulate(100, 0) - 10 * (np.arange(100) >= 60))
    assert chosen(results) == "WN()"
    assert results.interventions()["type"].to_dict() == {60: "LS"}


def test_a_slope_that_fades_is_seldom_taken_for_a_drift():
    truth = RW(1) + SARIMA((1, 1, 0), ar=[0.95], sigma2=0.02)
    names = [chosen(auto(truth.simulate(40, seed) - 100)) for seed in range(12)]
    assert sum("DR" in name for name in names) <= 1


def test_what_a_fit_says_of_the_data_is_passed_on_once():
    y = 5 + WN(1).simulate(200, 0)
    y[60:120] = 5
    with pytest.warns(DataWarning, match="constant from") as caught:
        auto(y)
    assert len(caught) == 1
