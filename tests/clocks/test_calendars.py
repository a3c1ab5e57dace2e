"""Dates without a freq, as from a CSV, against pandas' own date_range."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas import offsets

from rgmwm import AR1, GMWM, WN, DataWarning, WaveletVariance

pytestmark = pytest.mark.filterwarnings(
    "error::rgmwm.DataWarning", "error::DeprecationWarning", "error::FutureWarning"
)
ZONE, AHEAD = "Europe/Zurich", 8
CALENDARS = [
    *["MS", "ME", "2ME", "QS", "QE-JAN", "YS", "YE-JUN", "BMS", "BME", "BQE", "BYS"],
    *["W", "2W", "D", "B", "2B", "4B"],
    *["WOM-3FRI", "3WOM-1MON", "SMS", "SME", "SME-10", "SMS-20", "3SME"],
    *["bh", "2bh", "3bh", "9bh", "25h", "36h"],
    offsets.LastWeekOfMonth(weekday=3),
    offsets.BusinessHour(start="08:30", end="15:30"),
    offsets.BusinessHour(start=["08:00", "13:00"], end=["12:00", "18:00"]),
    offsets.FY5253(weekday=5, startingMonth=1, variation="nearest"),
    offsets.FY5253(weekday=4, startingMonth=9, variation="last"),
    offsets.FY5253Quarter(weekday=5, startingMonth=1, qtr_with_extra_week=4),
    offsets.FY5253Quarter(weekday=6, startingMonth=9, variation="last"),
    *(pd.DateOffset(months=1, day=day) for day in (10, 29, 30, 31)),
    pd.DateOffset(months=3, day=30),
]


def dates(freq, count, start="1975-01-06 10:30", tz=None):
    first = pd.Timestamp(start) + pd.tseries.frequencies.to_offset(freq)
    return pd.date_range(first, periods=count, freq=freq, tz=tz)


def noise(index):
    return pd.Series(WN(1).simulate(len(index), 0), index)


def bare(index):
    return pd.DatetimeIndex(list(index))


def fit(series, missing="mask"):
    return GMWM(series, WN(), missing=missing, robust=False).fit()


def check_against_freq(index, holes):
    known = noise(index[:-AHEAD])
    known.iloc[holes] = np.nan
    present = known.dropna()
    expected, results = fit(known), fit(present.set_axis(bare(present.index)))
    assert_array_equal(results.params, expected.params)
    assert results.fs == expected.fs
    for each in (results, pickle.loads(pickle.dumps(results))):
        assert list(each.resid.index) == list(index[:-AHEAD])
        assert list(each.forecast(AHEAD).index) == list(index[-AHEAD:])


@pytest.mark.parametrize(("holes", "tz"), [([], None), ([1, 20, 21, 35], ZONE)])
@pytest.mark.parametrize("freq", CALENDARS, ids=str)
def test_an_index_without_freq_is_read_as_with_it(freq, holes, tz):
    check_against_freq(dates(freq, 52 + AHEAD, tz=tz), holes)


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(["MS", "ME", "BMS", "BME", "WOM-2TUE", "SME", "W", "D", "B", "bh"]),
    st.integers(1, 3),
    st.dates(pd.Timestamp("1985").date(), pd.Timestamp("2010").date()),
    st.sampled_from([None, ZONE, "America/New_York"]),
    st.lists(st.integers(1, 68), max_size=8),
)
def test_any_multiple_start_zone_and_holes(name, multiple, day, tz, holes):
    index = dates(f"{multiple}{name}", 70 + AHEAD, f"{day} 11:00", tz)
    check_against_freq(index, holes)


@pytest.mark.parametrize("freq", ["D", "24h", "48h", "168h"])
@pytest.mark.parametrize("holes", [[], [5, 6]])
def test_days_and_24_hours_differ_where_clocks_change(freq, holes):
    check_against_freq(dates(freq, 220 + AHEAD, "2021-03-20", ZONE), holes)


@pytest.mark.parametrize("freq", ["24h", "D"])
def test_a_freq_survives_a_change_of_clocks_and_saving(freq):
    index = pd.date_range("2021-03-01", periods=60, freq=freq, tz=ZONE)
    restored = pickle.loads(pickle.dumps(fit(noise(index))))
    assert restored.resid.index.equals(index)
    assert restored.resid.index.freqstr == freq
    converted = index.tz_convert("America/New_York")
    restored = pickle.loads(pickle.dumps(fit(noise(converted))))
    assert restored.resid.index.equals(converted)


def test_a_forecast_passes_an_hour_that_the_clocks_skip():
    index = pd.date_range(end="2021-03-26 02:30", periods=50, tz=ZONE)
    future = fit(noise(bare(index))).forecast(3).index
    assert list(future.strftime("%d %H:%M")) == ["27 02:30", "28 03:00", "29 02:30"]


def test_business_hours_have_their_rate_wherever_they_begin_and_end():
    index = pd.date_range("2021-03-01 16:00", periods=42, freq="bh")
    assert fit(noise(index)).fs == pytest.approx(1 / 3600)


def test_a_guess_of_pandas_is_checked():
    # pandas takes the last Mondays for the fourth, and overlooks the multiple.
    for freq in (offsets.LastWeekOfMonth(), "2WOM-1MON"):
        check_against_freq(dates(freq, 40), [])


def test_calendars_that_fit_alike_warn_only_where_they_part():
    # Every quarter ends on a weekday until December 2022.
    index = pd.date_range("2019-09-30", "2022-12-31", freq="BQE")
    results = fit(noise(bare(index[:-3])))
    assert list(results.forecast(2).index) == list(index[-3:-1])
    assert len(results.predict(end="2022-09-30")) == len(index) - 1
    for each in (results, pickle.loads(pickle.dumps(results))):
        with pytest.warns(DataWarning, match="several calendars.*2022-12-30.*asfreq"):
            each.forecast(3)
    assert fit(noise(index[:-3])).forecast(3).index[-1] == index[-1]


def test_dates_made_for_gaps_do_not_settle_the_calendar():
    index = pd.date_range("2019-09-30", "2023-06-30", freq="BQE")
    results = fit(noise(index.drop("2022-12-30")))
    with pytest.warns(DataWarning, match="several calendars"):
        results.forecast(1)


@pytest.mark.parametrize(
    ("freq", "days", "every"), [("W-FRI", -1, 10), ("MS", 1, 3), ("BME", -1, 10)]
)
def test_stamps_that_holidays_move_warn_at_the_forecast(freq, days, every):
    index = dates(freq, 61 + AHEAD)
    moved = index[:61] + pd.to_timedelta(days * (np.arange(61) % every == 0), "D")
    results = fit(noise(moved), "raise")
    results.predict()
    with pytest.warns(DataWarning, match="no known calendar.*asfreq"):
        future = results.forecast(AHEAD).index
    assert abs(future - index[61:]).max() <= pd.Timedelta(days=int(freq != "BME"))


@pytest.mark.parametrize("freq", ["10ms", "h", "D", "25h", "B", "W", "MS"])
def test_jitter_raises_no_doubt(freq):
    index = dates(freq, 101)
    width = min(index[1] - index[0], pd.Timedelta(days=1)) / 20
    jitter = pd.to_timedelta(width * np.random.default_rng(0).uniform(-1, 1, 100))
    future = fit(noise(index[:-1] + jitter), "raise").forecast(1).index[0]
    assert abs(future - index[-1]) < 2 * width


@pytest.mark.parametrize(
    ("hours", "holes"),
    [(96, [10, 34, 58, 82]), (96, [0, 24, 48, 72]), (40, np.r_[0:8, 18:32])],
)
def test_absent_hours_are_not_taken_for_nights(hours, holes):
    index = pd.date_range("2021-03-01", periods=hours, freq="h").delete(holes)
    filled = pd.date_range(index[0], index[-1], freq="h")
    assert fit(noise(index)).resid.index.equals(filled)


@pytest.mark.parametrize(("freq", "share"), [("ME", 0.25), ("B", 0.07)])
def test_a_calendar_with_few_rows_present(freq, share):
    index = dates(freq, 600)
    kept = np.flatnonzero(np.random.default_rng(0).random(600) < share)
    wv = WaveletVariance(noise(index[kept]), missing="mask", levels=1)
    assert len(wv.endog) == kept[-1] - kept[0] + 1


def test_a_stray_stamp_makes_no_finer_calendar():
    index = dates("QS", 40, "1975").union([pd.Timestamp("1980-02-01")])
    with pytest.raises(ValueError, match="not regularly spaced: 1980-02-01"):
        fit(noise(index))


def test_sensor_stamps_skip_the_search(monkeypatch):
    monkeypatch.delattr("rgmwm.clocks.calendars.wall_clock")
    fit(noise(dates("30min", 100).delete(50))).forecast(3)


def test_a_calendar_counts_absent_months_better_than_their_spacing():
    # These pass for a jittery step of a month and a half.
    gaps = "2132361311145541517124123212612256221962151343111327312233332641232"
    kept = np.cumsum([1, *map(int, gaps)])
    index = dates("ME", kept[-1] + 1)
    assert fit(noise(index[kept])).resid.index.equals(index[1:])


def test_three_days_a_week_are_evenly_spaced_with_dates_in_doubt():
    days = pd.date_range(
        "2020-01-06", periods=200, freq=offsets.CDay(weekmask="1010100")
    )
    y = AR1(0.5, 1).simulate(200, 0)
    fit = GMWM(pd.Series(y, list(days)), AR1()).fit()
    assert fit.params.tolist() == GMWM(y, AR1()).fit().params.tolist()
    with pytest.warns(DataWarning, match="no known calendar"):
        fit.forecast(3)


def test_short_nights_stay_gaps():
    hours = pd.date_range("2020-01-06 06:00", "2020-01-09 21:00", freq="h")
    y = pd.Series(AR1(0.5, 1).simulate(len(hours), 0), hours)
    model = GMWM(y.between_time("6:00", "21:00"), AR1(), missing="mask")
    assert len(model.endog) == len(hours)


@pytest.mark.parametrize(
    ("days", "hours"),
    [([0, 1], range(18, 23)), ([0, 7, 14, 21], range(1, 24))],
    ids=["two evenings", "all day but an hour"],
)
def test_a_few_sittings_show_no_opening_hours(days, hours):
    present = np.add.outer(24 * np.array(days), hours).ravel()
    index = pd.Timestamp("2021-03-01") + pd.to_timedelta(present, "h")
    wv = WaveletVariance(noise(index), missing="mask", levels=1)
    assert len(wv.endog) == present[-1] - present[0] + 1


def test_steps_that_restart_each_year_keep_their_time_of_day():
    years = [
        pd.date_range(str(year), periods=23, freq="16D") for year in range(2010, 2014)
    ]
    y = pd.Series(AR1(0.5, 1).simulate(92, 0), np.concatenate(years))
    with pytest.warns(DataWarning, match="dates may be wrong"):
        index = GMWM(y, AR1()).fit().forecast().index
    assert index[0] == y.index[-1] + pd.Timedelta(days=16)
