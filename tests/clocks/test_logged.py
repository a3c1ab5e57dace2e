"""A logger's stamps as the index of a series."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from benchmarks.stamps import KINDS
from rgmwm import AR1, GMWM, WN, DataWarning, WaveletVariance
from rgmwm.clocks.clock import rate_advice
from rgmwm.series.observations import read_observations

N = 8000
ROWS = np.arange(N)
START = pd.Timestamp("2024-03-05 10:00", tz="Europe/Zurich")
pytestmark = pytest.mark.filterwarnings("error::rgmwm.DataWarning")


def log(seconds, unit="ns"):
    index = pd.to_timedelta(np.rint(1e9 * np.asarray(seconds)), "ns").as_unit(unit)
    return pd.Series(WN(1).simulate(len(index), 0), index)


def kind(name, fs=200):
    return log(KINDS[name](N, fs, np.random.default_rng(0))[0])


def read(series, fs=None, missing="raise"):
    return read_observations(series, fs, missing)


LOGS = {
    "batches": (kind("batches of 1 to 16"), 200),
    "bursts": (log(ROWS // 4 * 0.02 + ROWS % 4 * 1e-3), 200),
    "late": (kind("late arrivals"), 200),
    "jitter": (kind("jitter of 1 step"), 200),
    "stalls": (kind("stalls"), 200),
    "stalls, slow": (kind("jitter of 0.2 steps", 1 / 60).sort_index(), 1 / 60),
    "833 Hz in ms": (log(ROWS / 833, "ms"), 833),
    "2 kHz in ms": (log(ROWS / 2000, "ms"), 2000),
    "100 Hz in s": (log(ROWS / 100, "s"), 100),
    "1 Hz in s": (log(1 + ROWS + np.random.default_rng(0).normal(0, 0.05, N), "s"), 1),
}


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("name", LOGS)
def test_no_row_is_lost_or_moved(name, dated):
    series, fs = LOGS[name]
    if dated:
        series = series.set_axis(START.as_unit(series.index.unit) + series.index)
    data = read(series)
    assert data.fs == pytest.approx(fs, rel=3e-4)
    assert_array_equal(data.values, series)
    assert (data.index == series.index).all()
    steps = np.diff(data.future_labels(3)) / pd.Timedelta(seconds=1)
    assert steps == pytest.approx(1 / fs, rel=2e-3)


@pytest.mark.parametrize("name", ["batches", "late", "2 kHz in ms", "100 Hz in s"])
def test_results_follow_the_stamps(name):
    whole, fs = LOGS[name]
    series = pd.concat([whole.iloc[:3000], whole.iloc[3500:]])
    series = series.set_axis(START.as_unit(series.index.unit) + series.index)
    series.iloc[100] = 50
    with pytest.raises(ValueError, match="skips 500 row.*'mask'"):
        GMWM(series, WN())
    exog = pd.Series(np.cos(np.arange(len(series))), series.index, name="x")
    assert GMWM(series, WN(), exog=exog, missing="mask").fit().nobs == len(series)
    fitted = GMWM(series, AR1(), missing="mask").fit()
    for results in (fitted, pickle.loads(pickle.dumps(fitted))):
        assert results.fs == pytest.approx(fs, rel=3e-4)
        assert len(results.resid) == N
        assert (results.resid.dropna().index[-99:] == series.index[-99:]).all()
        assert series.index[100] in results.outliers().index
        assert results.smoothed_components().index.equals(results.resid.index)
        ahead = (results.forecast(10).index[-1] - series.index[-1]) / pd.Timedelta("1s")
        assert ahead == pytest.approx(10 / fs, rel=2e-3)


@pytest.mark.parametrize("name", ["batches", "late", "100 Hz in s"])
def test_a_log_may_be_newest_first(name):
    series, _ = LOGS[name]
    assert_array_equal(read(series[::-1]).values, series)


def test_misplaced_rows_of_a_quiet_clock_are_sorted():
    series = log((ROWS + np.random.default_rng(0).normal(0, 0.02, N)) / 100)
    swapped = series.iloc[np.r_[:50, 51, 50, 52:N]]
    halves = series.iloc[np.r_[N // 2 : N, : N // 2]]
    for mixed in (swapped, halves, series.sample(frac=1, random_state=0)):
        assert_array_equal(read(mixed).values, series)


def test_stamps_that_cross_through_jitter_are_not_sorted():
    seconds = ROWS / 100
    seconds[500:502] += [0.0055, -0.0055]
    series = log(seconds)
    assert_array_equal(read(series).values, series)


def test_a_coarse_sensor_may_repeat_its_value_at_one_stamp():
    series = log(ROWS * 0.9998 / 1000, "ms")
    series.iloc[:] = ROWS // 20 % 3
    assert read(series.iloc[1:]).fs == pytest.approx(1000, rel=1e-3)


EVEN = log(ROWS / 100)
MISTAKES = {
    "joined to itself": pd.concat([EVEN, EVEN]),
    "and sorted": pd.concat([EVEN, EVEN]).sort_index(),
    "at 1 kHz": pd.concat([log(ROWS / 1000)] * 2).sort_index(),
    "four times": pd.concat([EVEN] * 4).sort_index(),
    "an overlap": pd.concat([EVEN.iloc[:5000], EVEN.iloc[4998:]]),
    "a long overlap": pd.concat([EVEN.iloc[:5000], EVEN.iloc[4000:]]),
    "two sensors": log(ROWS // 2 / 100),
    "six axes": log(ROWS[:6000] // 6 / 100) + 9.8 * (ROWS[:6000] % 6 == 2),
    "one stamp twice": log(np.insert(ROWS, 70, 70) / 100),
    "a panel of minutes": log(ROWS // 5 * 60),
    "a panel of days": log(np.arange(100_000) // 50_000 * 86_400),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_duplicates_that_are_no_noise_are_refused(name):
    with pytest.raises(ValueError, match="duplicate time stamps") as caught:
        read(MISTAKES[name], missing="mask")
    assert "mask" not in str(caught.value)


def test_fs_settles_what_the_stamps_leave_open():
    assert len(read(MISTAKES["two sensors"], fs=200)) == N
    thinned = EVEN[ROWS % 20 != 5]
    assert read(thinned).fs == pytest.approx(95, rel=1e-3)
    assert read(thinned, 100, "mask").n_missing == N // 20


@pytest.mark.parametrize(("step", "on", "period"), [(60, 390, 1440), (0.1, 100, 150)])
def test_regular_pauses_are_gaps(step, on, period):
    data = read(log(step * (ROWS // on * period + ROWS % on)), missing="mask")
    assert data.fs == pytest.approx(1 / step)


def test_nights_are_not_delays_off_the_grid_either():
    seconds = 60.0 * (ROWS // 390 * 1440 + ROWS % 390)
    seconds[5] += 30
    with pytest.raises(ValueError, match="not regularly spaced"):
        read(log(seconds))


def test_a_short_record_on_a_grid_is_read():
    series = log(np.cumsum(np.random.default_rng(0).uniform(0.8, 1.2, 12)) / 100)
    assert read(series).fs == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        (
            log(np.maximum(ROWS, 2 * ROWS - 4000) / 100),
            "rate changes near row (3,9|4,0)",
        ),
        (log(np.cumsum(np.random.default_rng(0).exponential(0.01, N))), "at random"),
        (
            kind("jitter of 1 step").sample(frac=0.8, random_state=0).sort_index(),
            "told",
        ),
    ],
)
def test_a_refusal_gives_the_cause_and_advises_no_mask(series, cause):
    with pytest.raises(ValueError, match=f"not regularly spaced.*{cause}") as caught:
        WaveletVariance(series)
    assert caught.type is ValueError
    assert "mask" not in str(caught.value)


@pytest.mark.parametrize("fs", [0.01, 50, 90, 200])
@pytest.mark.parametrize("index", [EVEN.index, pd.date_range(START, None, N, "10ms")])
def test_a_rate_that_contradicts_the_index_warns(index, fs):
    with pytest.warns(DataWarning, match=f"fs={fs} contradicts.* 100 Hz"):
        assert read(EVEN.set_axis(index), fs).fs == fs


@pytest.mark.parametrize(
    ("freq", "fs"),
    [("10ms", 104), ("10ms", 1), ("MS", 12), ("D", 1), ("h", 24), ("min", 60)],
)
def test_nominal_rates_and_other_units_are_quiet(freq, fs):
    index = pd.date_range("2000", periods=200, freq=freq)
    assert read(EVEN.iloc[:200].set_axis(index), fs).fs == fs


@pytest.mark.parametrize(
    ("labels", "call"),
    [
        (1_700_000_000 + ROWS / 100, "pd.to_datetime(y.index, unit='s')"),
        (1_700_000_000_000 + 10 * ROWS, "pd.to_datetime(y.index, unit='ms')"),
        (17 * 10**17 + 10**7 * ROWS, "pd.to_datetime(y.index, unit='ns')"),
        (ROWS / 100, "pd.to_timedelta(y.index, unit='s')"),
        (10 * ROWS, "pd.to_timedelta(y.index, unit='ms')"),
        (2 * 10**9 + 10**4 * ROWS, "pd.to_timedelta(y.index, unit='us')"),
    ],
)
def test_the_advised_conversion_gives_the_rate(labels, call):
    y = EVEN.set_axis(labels)
    assert read(y).fs is None
    assert call in rate_advice(y.index)
    assert read(y.set_axis(eval(call))).fs == pytest.approx(100)


@pytest.mark.parametrize("labels", [pd.RangeIndex(9), pd.Index([3, 3]), [2.0, np.nan]])
def test_no_unit_is_guessed_for_other_numbers(labels):
    assert "unit=...)" in rate_advice(pd.Index(labels))


@pytest.mark.parametrize("index", [None, pd.date_range("2000", None, 9), pd.Index([])])
def test_other_data_are_told_to_pass_fs(index):
    advice = rate_advice(index)
    assert "fs=" in advice and "convert" not in advice
