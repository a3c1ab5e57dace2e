"""No container, type or index loses what it knows in silence."""

import decimal
import pickle

import dask.array
import dask.dataframe
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal

from rgmwm import (
    AR1,
    GMWM,
    RW,
    SARIMA,
    WN,
    DataWarning,
    Seasonal,
    WaveletCovariance,
    WaveletVariance,
    auto,
    backtest,
    fields,
    fit_many,
)
from rgmwm.series import values

DAYS = pd.date_range("2020", periods=300, name="time")
Y = pd.Series(AR1(0.6, 1).simulate(300, 0), DAYS, name="y")
LABELLED = {
    "xarray": lambda y: y.to_xarray(),
    "lazy xarray": lambda y: y.to_xarray().chunk(70),
    "xarray with a spare axis": lambda y: y.to_xarray().expand_dims(site=["a"]),
    "Dask": lambda y: dask.dataframe.from_pandas(y, 3),
    "Dask's frame": lambda y: dask.dataframe.from_pandas(y.to_frame(), 3),
}


@pytest.mark.parametrize("kind", LABELLED)
@pytest.mark.parametrize("read", [64, 2**20])
def test_a_labelled_series_keeps_its_dates_and_their_gaps(kind, read, monkeypatch):
    monkeypatch.setattr(values, "_READ", read)
    y = Y.drop(DAYS[[50, 51, 200]])
    got, plain = (
        GMWM(own, AR1(), missing="mask").fit() for own in (LABELLED[kind](y), y)
    )
    assert_series_equal(got.forecast(2), plain.forecast(2))
    assert len(got.resid) == 300


@pytest.mark.parametrize("kind", ["xarray", "Dask"])
def test_labelled_regressors_are_matched_by_date(kind):
    x = pd.Series(WN(1).simulate(300, 1), DAYS, name="x")
    earlier = pd.Series(0.0, pd.date_range(end="2019-12-31", periods=5, name="time"))
    longer = LABELLED[kind](pd.concat([earlier, x]).rename("x"))
    fit = GMWM(Y + 3 * x, AR1(), exog=longer).fit()
    assert fit.params["x"] == pytest.approx(3, abs=0.15)


def test_a_lazy_table_gives_its_series_with_their_dates():
    frame = dask.dataframe.from_pandas(pd.DataFrame({"a": Y, "b": 2 * Y}), 2)
    assert fit_many(frame, AR1()).results["b"].forecast(1).index[0] > DAYS[-1]


def test_an_xarray_that_only_counts_its_rows_stays_an_array():
    y = xr.DataArray(Y.to_numpy(), {"row": np.arange(300)})
    assert isinstance(GMWM(y, AR1()).fit().params, np.ndarray)


@pytest.mark.parametrize("read", [64, 2**20])
def test_a_lazy_array_keeps_its_mask(read, monkeypatch):
    monkeypatch.setattr(values, "_READ", read)
    y = np.ma.masked_array(np.where(Y > 1, 0, Y), Y > 1)
    lazy = dask.array.from_array(y, 70, asarray=False)
    got, plain = (WaveletVariance(own, missing="mask").fit() for own in (lazy, y))
    assert got.nobs == y.count()
    assert_allclose(got.params, plain.params)


def test_a_lazy_grid_keeps_its_mask():
    grid = np.ma.masked_greater(np.random.default_rng(0).normal(size=(20, 20)), 1.5)
    lazy = dask.array.from_array(grid, 7, asarray=False)
    assert fields.WaveletVariance(lazy).fit().nobs == grid.count()


BIG = 17 * 10**17 + 12_345
SMALL = (40 * Y.to_numpy()).astype("int64")
HOLED = [None if i == 7 else int(own) + BIG for i, own in enumerate(SMALL)]
INTEGERS = {
    "int64": lambda: np.ma.masked_array(SMALL + BIG, np.arange(300) == 7),
    "uint64": lambda: pd.Series(HOLED, dtype="UInt64") + 10**19,
    "nullable": lambda: pd.Series(HOLED, dtype="Int64"),
    "negative": lambda: pd.Series(HOLED, dtype="Int64") - 2 * BIG,
    "Arrow in pandas": lambda: pd.Series(HOLED, dtype="int64[pyarrow]"),
    "Arrow": lambda: pa.array(HOLED),
    "polars": lambda: pl.Series(HOLED),
    "list": lambda: HOLED,
    "list with NaN": lambda: [own or np.nan for own in HOLED],
    "beyond 64 bits": lambda: [own and own + 10**24 for own in HOLED],
    "decimals": lambda: [own and decimal.Decimal(own) for own in HOLED],
}


@pytest.mark.parametrize("kind", INTEGERS)
def test_large_integers_keep_their_digits(kind):
    small = np.where(np.arange(300) == 7, np.nan, SMALL)
    got, plain = (
        WaveletVariance(y, missing="mask").fit() for y in (INTEGERS[kind](), small)
    )
    assert_allclose(got.params, plain.params, rtol=1e-6)


@given(st.integers(2**54, 2**63 - 2**20), st.booleans())
def test_their_differences_are_exact_beside_a_sentinel(base, is_negative):
    y = SMALL + (-base if is_negative else base)
    y[3] = np.iinfo(np.int64).max if is_negative else np.iinfo(np.int64).min
    got, *_, origin = values.read_exactly(y)
    assert [int(own) + origin for own in got[4:]] == y[4:].tolist()
    assert got[3] == pytest.approx(int(y[3]) - origin)


def test_what_is_in_the_data_s_units_has_them_whole():
    small = SMALL.copy()
    small[100] += 10**5
    fit, plain = (GMWM(small[:290] + base, AR1()).fit() for base in (BIG, 0))
    fit = pickle.loads(pickle.dumps(fit))
    assert "y, less 1,700," in str(fit.summary())
    tested = backtest(SMALL + BIG, AR1(), 1, 1).table
    pairs = [
        (fit.forecast(2), plain.forecast(2)),
        (fit.get_forecast(2).conf_int(), plain.get_forecast(2).conf_int()),
        (fit.fittedvalues, plain.fittedvalues),
        (fit.mean, plain.mean),
        (fit.outliers()["value"], small[100]),
        (fit.wv.outliers()["value"], small[100]),
        (tested[["actual", "mean"]], SMALL[-1]),
    ]
    for got, expected in pairs:
        assert_allclose(np.asarray(got) - BIG, expected, atol=512)
    longer = fit.append(small[290:] + BIG)
    assert_allclose(longer.resid, plain.append(small[290:]).resid, atol=1e-3)
    with pytest.warns(DataWarning, match="refined results are those of endog less"):
        fit.refine()
    with pytest.warns(DataWarning, match="coefficients are those of endog less"):
        GMWM(small + BIG, AR1(), trend="c").fit()


def test_several_series_and_a_phase_keep_their_digits():
    pair = np.column_stack([SMALL, SMALL + SMALL[::-1]])
    pair[100, 0] += 10**5
    got, plain = (WaveletCovariance(pair + base).fit() for base in (BIG, 0))
    assert_allclose(got.summary_frame(), plain.summary_frame(), rtol=1e-6)
    assert_allclose(got.outliers()["value"] - BIG, pair[100, 0], atol=512)
    ticks = SMALL + 10**9 * np.arange(300)
    got, plain = (WaveletVariance(ticks + b, data_type="phase").fit() for b in (BIG, 0))
    assert_allclose(got.params, plain.params)


def test_integers_whose_noise_floats_can_hold_are_left_as_they_are():
    fit = GMWM(SMALL * 10**9 + BIG + SMALL[::-1], AR1(), trend="c").fit()
    assert fit.params[0] == pytest.approx(BIG, rel=1e-6)


@pytest.mark.parametrize("share", [0.9, 0.5, 0.3, 0.1, 0.04])
@pytest.mark.parametrize(("step", "dtype"), [(1, int), (5, "Int64"), (1, float)])
def test_an_integer_index_keeps_its_holes(share, step, dtype):
    rng = np.random.default_rng(0)
    whole = RW(1).simulate(3000, rng)
    whole[1:-1][rng.random(2998) > share] = np.nan
    y = pd.Series(whole, pd.Index(1000 + step * np.arange(3000), dtype=dtype)).dropna()
    got, plain = (WaveletVariance(own, missing="mask").fit() for own in (y, whole))
    assert_allclose(got.params, plain.params)


def test_whole_stamps_that_only_jitter_have_no_holes():
    stamps = 10 * np.arange(300) + np.random.default_rng(0).integers(0, 3, 300)
    for index in (stamps, (2.5 * np.arange(300)).astype(int)):
        assert len(GMWM(Y.set_axis(index), AR1(), missing="mask").fit().resid) == 300


@pytest.mark.parametrize(
    ("index", "row", "stray"),
    [
        (DAYS, 150, pd.Timestamp("2022-05-30")),
        (DAYS, 0, pd.Timestamp("2002-01-01")),
        (DAYS, 20, pd.Timestamp("2920-01-21").as_unit("s")),
        (pd.period_range("2000", periods=300, freq="M"), 299, pd.Period("2042-12")),
        (pd.Index(range(1700, 2000)), 299, 2999),
    ],
)
@pytest.mark.filterwarnings("error")
def test_one_date_far_from_the_rest_is_named(index, row, stray):
    labels = [*index[:row], stray, *index[row + 1 :]]
    y = Y.set_axis(np.array(labels, "M8[s]") if index is DAYS else labels)
    for missing in ("mask", "raise"):
        with pytest.raises((DataWarning, ValueError), match=f"has {str(stray)[:7]}"):
            GMWM(y, AR1(), missing=missing)


def test_an_ordinary_outage_before_the_last_date_is_no_stray():
    for lost in (DAYS[280:299], DAYS[100:120].union(DAYS[240:299])):
        assert GMWM(Y.drop(lost), AR1(), missing="mask").fit().nobs == 300 - len(lost)


def load(start, end, zone="America/New_York", freq="h"):
    hours = pd.date_range(start, end, freq=freq, tz=zone)
    daily = 20 * np.sin(2 * np.pi * (hours.hour + hours.minute / 60) / 24)
    return pd.Series(daily + WN(1).simulate(len(hours), 0), hours)


AIRLINE = SARIMA((0, 0, 0), (0, 1, 1, 24))


@pytest.mark.parametrize(
    ("freq", "process"),
    [
        ("h", AIRLINE),
        ("h", Seasonal(168, harmonics=7) + WN()),
        ("30min", Seasonal(48, harmonics=1) + WN()),
        ("h", None),
    ],
)
def test_a_change_of_clocks_under_a_season_is_named(freq, process):
    y = load("2022-10-20", "2022-11-12", freq=freq)
    with pytest.warns(DataWarning) as said:
        GMWM(y, process).fit() if process else auto(y)
    assert any("change at 2022-11-06 01:00:00-05:00" in str(w.message) for w in said)


@pytest.mark.filterwarnings("ignore:.*much hangs on whether that lasts")
def test_the_advice_mends_it_and_a_forecast_across_one_warns():
    y = load("2022-10-20", "2022-11-12")
    wall = y.tz_localize(None).groupby(level=0).mean()
    forecast = GMWM(wall[:-48], AIRLINE, missing="mask").fit().forecast(48)
    assert (forecast - wall[-48:]).abs().mean() < 1
    before = GMWM(y[:"2022-11-04"], AIRLINE).fit()
    assert before.forecast(24).index[-1].day == 5
    with pytest.warns(DataWarning, match="clocks change at 2022-11-06"):
        before.forecast(48)
    with pytest.warns(DataWarning, match="clocks change at 2022-11-06"):
        before.append(y["2022-11-05":"2022-11-06 02:00"]).forecast(1)


def test_a_change_that_moves_no_season_is_passed_over():
    y = load("2022-10-20", "2022-11-12")
    assert GMWM(y, AR1()).fit().forecast(1).index.tz
    days = Y.set_axis(DAYS.tz_localize("Europe/Berlin"))
    assert GMWM(days, Seasonal(7) + AR1()).fit().forecast(200).index.tz
