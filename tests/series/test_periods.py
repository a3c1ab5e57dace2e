"""Periods as the index, and as the keys of forecasts."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from rgmwm import GMWM, WN, RobustWaveletVariance

pytestmark = pytest.mark.filterwarnings(
    "error::rgmwm.DataWarning", "error::DeprecationWarning", "error::FutureWarning"
)
Y = WN(1).simulate(120, 0)
MONTHS = {
    "periods": pd.period_range("1980-01", periods=120, freq="M"),
    "starts": pd.date_range("1980", periods=120, freq="MS"),
    "ends": pd.date_range("1980", periods=120, freq="ME", unit="s"),
    "zoned": pd.date_range("1980-01-01 23:00", periods=120, freq="MS", tz="US/Eastern"),
}


def fit(index):
    return GMWM(pd.Series(Y, index), WN()).fit()


@pytest.mark.parametrize("kind", MONTHS)
def test_a_period_names_the_rows_within_it(kind):
    results = fit(MONTHS[kind])
    assert len(results.forecast(pd.Period("1990-06"))) == 6
    assert len(results.get_forecast(pd.Period("2000")).predicted_mean) == 132
    assert len(results.forecast("1990Q2")) == 6
    pd.testing.assert_series_equal(
        results.predict(pd.Period("1989Q4"), pd.Period("1990Q1")),
        results.predict(117, 122),
    )
    with pytest.raises(ValueError, match="no label"):
        results.get_prediction(pd.Period("1979-12"))


@pytest.mark.parametrize(
    "key",
    [
        pd.Timestamp("1990-06-15"),
        pd.Timestamp("1990-06-30 23:00", tz="US/Eastern"),
        datetime.date(1990, 6, 1),
        datetime.datetime(1990, 6, 1),
        np.datetime64("1990-06-30"),
        pd.Period("1990-06-15"),
    ],
)
def test_a_date_names_the_period_around_it(key):
    assert len(fit(MONTHS["periods"]).forecast(key)) == 6


def test_keys_to_days_and_to_periods_of_several_minutes():
    weekdays = fit(pd.bdate_range(end="2021-03-05", periods=120).to_period("D"))
    assert len(weekdays.forecast(pd.Period("2021-03-09"))) == 2
    assert len(weekdays.forecast(datetime.date(2021, 3, 9))) == 2
    minutes = fit(pd.period_range("2021-03-05", periods=120, freq="5min"))
    assert len(minutes.forecast(pd.Timestamp("2021-03-05 10:07"))) == 2
    assert len(minutes.forecast(pd.Period("2021-03-05 10:05", "5min"))) == 2


@pytest.mark.parametrize(("start", "freq"), [(1500, "Y"), (1500, "D"), (1, "Y")])
def test_periods_beyond_the_reach_of_nanoseconds(start, freq):
    first = pd.Period(year=start, month=1, day=1, freq=freq)
    index = pd.period_range(first, periods=123)
    results = pickle.loads(pickle.dumps(fit(index[:120])))
    assert results.fs is None
    assert results.forecast(index[-1]).index.equals(index[120:])
    results.summary()
    for figure in (
        results.plot_components(Figure()),
        results.plot_diagnostics(Figure()),
    ):
        figure.draw_without_rendering()
    wv = RobustWaveletVariance(pd.Series(Y, index[:120])).fit()
    wv.plot_outliers(Figure().subplots()).figure.draw_without_rendering()


def test_dates_beyond_the_reach_of_nanoseconds():
    years = np.arange("1500", "1623", dtype="datetime64[Y]").astype("datetime64[s]")
    results = fit(pd.DatetimeIndex(years[:120]))
    assert list(results.forecast(pd.Period("1622")).index) == list(years[120:])
