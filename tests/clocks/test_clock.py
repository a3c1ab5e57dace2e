import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from rgmwm import GMWM, WN, DataWarning, WaveletVariance

N = 200
Y = WN(1).simulate(N, 0)
pytestmark = pytest.mark.filterwarnings("error::rgmwm.DataWarning")


def dates(freq, start="2021-03-20", **options):
    return pd.date_range(start, periods=N + 1, freq=freq, **options)


# Each has one label more than the data, to check the forecast's against.
REGULAR = {
    "monthly": (dates("MS"), None),
    "month ends": (dates("ME"), None),
    "mid-month": (dates(pd.DateOffset(months=1)), None),
    "business month ends": (dates("BME"), None),
    "quarterly": (dates("QS"), None),
    "yearly": (dates("YS", "1900"), None),
    "four-weekly": (dates("28D"), None),
    "semi-monthly": (dates("SMS"), None),
    "business days": (dates("B"), None),
    "36 hours": (dates("36h"), None),
    "weekly": (dates("W"), None),
    "days, changing clocks": (dates("D", tz="Europe/Zurich"), None),
    "hours, changing clocks": (dates("h", "2021-10-28", tz="Europe/Zurich"), 1 / 3600),
    "100 Hz": (dates("10ms"), 100),
    "periods": (pd.period_range("2000Q1", periods=N + 1, freq="Q"), None),
    "minute periods": (pd.period_range("2000", periods=N + 1, freq="5min"), 1 / 300),
    "timedeltas": (pd.timedelta_range(0, periods=N + 1, freq="250ms"), 4),
    "years as integers": (pd.Index(np.arange(1800, 1801 + N)), None),
    "range": (pd.RangeIndex(10, 12 + 2 * N, 2), None),
}


def without_freq(index):
    return index[np.r_[1, 0, 2 : len(index)]][np.r_[1, 0, 2 : len(index)]]


@pytest.mark.parametrize("strip", [False, True])
@pytest.mark.parametrize("kind", REGULAR)
def test_regular_indexes(kind, strip):
    index, fs = REGULAR[kind]
    sample = without_freq(index[:-1]) if strip else index[:-1]
    results = GMWM(pd.Series(Y, sample), WN()).fit()
    assert_array_equal(results.params, GMWM(Y, WN()).fit().params)
    assert results.fs == pytest.approx(fs)
    assert results.wv.scales[0] == pytest.approx(2 / (fs or 1))
    restored = pickle.loads(pickle.dumps(results))
    pd.testing.assert_index_equal(restored.resid.index, sample)
    assert results.forecast().index[0] == restored.forecast().index[0] == index[-1]


@pytest.mark.parametrize("kind", REGULAR)
def test_absent_rows_are_gaps(kind):
    index, holes = REGULAR[kind][0][:-1], [30, 31, 32, 90]
    series = pd.Series(Y, index).drop(index[holes])
    results = GMWM(series, WN(), missing="mask").fit()
    gappy = np.where(np.isin(np.arange(N), holes), np.nan, Y)
    assert_array_equal(results.params, GMWM(gappy, WN(), missing="mask").fit().params)
    assert results.resid.index.tolist() == index.tolist()
    expected = (
        pytest.warns(DataWarning, match="skips 4")
        if index.dtype.kind == "i"
        else pytest.raises(ValueError, match="skips 4 row.*'mask'")
    )
    with expected:
        WaveletVariance(series)


def test_a_jittery_clock_is_regular():
    jitter = pd.to_timedelta(np.random.default_rng(0).uniform(-1, 1, N), "ms")
    series = pd.Series(Y, dates("10ms")[:-1] + jitter)
    assert WaveletVariance(series).fit().fs == pytest.approx(100, rel=2e-3)
    assert (
        WaveletVariance(series.drop(series.index[50:70]), missing="mask").fit().nobs
        == N - 20
    )
    with pytest.warns(DataWarning, match="contradicts"):
        assert WaveletVariance(series, fs=7).fit().fs == 7


@pytest.mark.parametrize(
    "relabel",
    [lambda i: i, lambda i: i.strftime("%Y-%m-%d"), lambda i: pd.Index(i.date)],
)
def test_dated_rows_are_put_in_order(relabel):
    series = pd.Series(Y, relabel(dates("D")[:-1]))
    for mixed in (series[::-1], series.sample(frac=1, random_state=0)):
        assert_array_equal(
            WaveletVariance(mixed).fit().params, WaveletVariance(Y).fit().params
        )


def test_heavy_jitter_and_coarse_stamps_are_regular():
    size, rng = 100_000, np.random.default_rng(0)
    y, count = WN(1).simulate(size, 0), np.arange(size)
    for fs, milliseconds in [
        (100, 10 * count + rng.normal(0, 0.8, size)),
        (512, np.floor(count * 1000 / 512)),
    ]:
        series = pd.Series(y, pd.to_timedelta(milliseconds, "ms"))
        assert WaveletVariance(series).fit().fs == pytest.approx(fs, rel=1e-4)


def test_codes_for_months_are_not_taken_for_gaps():
    codes = dates("MS")[:-1].strftime("%Y%m").astype(int)
    assert (
        WaveletVariance(pd.Series(Y, codes), missing="mask").fit().weights.shape[0] == N
    )


def test_weekday_periods_are_regular():
    assert WaveletVariance(pd.Series(Y, dates("B")[:-1].to_period("D"))).fit().nobs == N


@pytest.mark.parametrize(
    "index",
    [
        dates("D")[:-1].strftime("%m/%d/%Y"),
        pd.MultiIndex.from_product([range(50), range(4)]),
    ],
)
def test_times_that_cannot_be_read_warn(index):
    with pytest.warns(DataWarning, match="order given"):
        WaveletVariance(pd.Series(Y, index)[::-1])


def test_shuffled_row_numbers_warn():
    with pytest.warns(DataWarning, match="order given"):
        WaveletVariance(pd.Series(Y)[::-1])


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (
            dates("h", "2021-10-28", tz="Europe/Zurich")[1:].tz_localize(None),
            "duplicate.*tz_localize",
        ),
        (dates("D")[2:].insert(5, pd.NaT), "no time stamp at row 5"),
        (pd.to_datetime(np.cumsum(np.exp(Y)), unit="s"), "not regularly spaced"),
        (dates("s")[2:].insert(N - 1, pd.Timestamp("2030-01-01")), "wrong time stamp"),
        (pd.MultiIndex.from_product([["a", "b"], dates("D")[:100]]), "several series"),
    ],
)
def test_bad_indexes(index, message):
    with pytest.raises(ValueError, match=message):
        WaveletVariance(pd.Series(Y, index), missing="mask")


def test_a_numeric_index_that_is_half_holes_keeps_its_gaps():
    kept = np.flatnonzero(np.random.default_rng(0).random(3 * N) < 0.55)[:N]
    series = pd.Series(Y, kept)
    filled = series.reindex(range(kept[0], kept[-1] + 1))
    assert_array_equal(
        *(WaveletVariance(y, missing="mask").fit().params for y in (series, filled))
    )
    with pytest.warns(DataWarning, match="skips"):
        WaveletVariance(series)


@pytest.mark.parametrize(
    "labels",
    [
        np.cumsum(np.random.default_rng(0).exponential(size=N)),
        np.delete(dates("MS").strftime("%Y%m").astype(int), 50),
    ],
)
def test_uneven_numbers_are_not_read_in_silence(labels):
    with pytest.warns(DataWarning, match="unevenly spaced"):
        WaveletVariance(pd.Series(Y, labels), missing="mask")


def test_hourly_scales_are_whole_seconds():
    wv = WaveletVariance(pd.Series(Y, dates("h")[:-1])).fit()
    assert wv.scales[:2].tolist() == [7200, 14400]
