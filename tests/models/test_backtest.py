"""Backtests and long frames, against the loop that a user would write."""

import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from rgmwm import (
    AR1,
    GMWM,
    RW,
    WN,
    DataWarning,
    Seasonal,
    auto,
    backtest,
    forecast_many,
)

DATES = pd.date_range("2000", periods=60, freq="QS")
Y = pd.Series((RW(0.3) + WN(1)).simulate(60, 0) + np.tile([9, 3, 0, 4], 15), DATES)
PROCESS = RW() + Seasonal(4) + WN()
NUMBERS = ["mean", "lower", "upper"]


def frame_of(results, steps, **options):
    return (
        results.get_forecast(steps, **options).summary_frame().drop(columns="mean_se")
    )


@pytest.fixture(scope="module")
def past():
    return backtest(Y.rename("<b>$y$"), PROCESS, steps=5, origins=4)


def test_each_origin_is_a_fit_to_the_values_up_to_it(past):
    table = past.table
    assert list(table) == ["origin", "step", "date", "actual", *NUMBERS]
    assert table["origin"].unique().tolist() == DATES[51:55].tolist()
    assert_allclose(table["actual"], Y[table["date"]])
    for origin, rows in table.groupby("origin"):
        expected = frame_of(GMWM(Y[:origin], PROCESS).fit(), 5)
        assert rows["date"].tolist() == expected.index.tolist()
        assert_allclose(rows[NUMBERS], expected)


def test_nothing_after_an_origin_reaches_the_choice_or_the_forecast():
    other = Y.where(Y.index <= DATES[49], 1e4 * Y**2)
    first, second = (backtest(y, origins=[DATES[49]]).table for y in (Y, other))
    assert_allclose(first[NUMBERS], second[NUMBERS])
    assert_allclose(first[NUMBERS], frame_of(auto(Y[:50]), 3))


def test_the_scores_follow_their_definitions(past):
    for step, rows in past.table.groupby("step"):
        y, mean, lower, upper = rows[["actual", *NUMBERS]].to_numpy().T
        turns = (step + 3) // 4
        naive = Y.shift(4 * turns)[rows["date"]].to_numpy()
        sd = [np.sqrt(turns * (Y[:t].diff(4) ** 2).mean()) for t in rows["origin"]]
        expected = []
        reach = 1.959964 * np.array(sd)
        for centre, low, high in [
            (mean, lower, upper),
            (naive, naive - reach, naive + reach),
        ]:
            missed = (low - y) * (y < low) + (y - high) * (y > high)
            expected += [
                abs(y - centre),
                (low <= y) & (y <= high),
                high - low + 40 * missed,
            ]
        assert_allclose(past.scores.loc[step], np.mean(expected, axis=1), rtol=1e-6)
    assert f"{past.scores.loc['all', 'naive_error']:.3f}" in str(past.summary())


def test_a_miss_costs_and_a_gap_is_not_scored():
    y = AR1(0.5, 1).simulate(100, 0)
    y[-2:] = 30, np.nan
    found = backtest(y, AR1(), steps=2, origins=1, alpha=0.2)
    (_, lower, upper), scores = found.table[NUMBERS].iloc[0], found.scores
    assert found.table["date"].tolist() == [98, 99]
    assert scores.loc["all", "interval_score"] == pytest.approx(
        upper - lower + 10 * (30 - upper)
    )
    assert scores.loc["all", "coverage"] == 0 and scores.loc[2].isna().all()


def test_regressors_and_options_are_passed_on():
    x = pd.Series(WN(1).simulate(60, 1), DATES, name="x")
    y = np.exp(0.5 * x + AR1(0.5, 0.01).simulate(60, 2))
    options = {"exog": x, "transform": "log"}
    table = backtest(y, AR1(), 2, 1, fixed={"ar1.phi": 0.4}, **options).table
    fit = GMWM(y[:-2], AR1(), **options).fit(fixed={"ar1.phi": 0.4})
    assert_allclose(table[NUMBERS], frame_of(fit, 2, exog=x))


def test_it_is_drawn_shown_and_saved_with_text_as_text(past):
    again = pickle.loads(pickle.dumps(past))
    pd.testing.assert_frame_equal(again.table, past.table, check_freq=False)
    assert repr(again) == repr(past) and "<b>" not in again._repr_html_()
    ax = again.plot(Figure().add_subplot(), step=2)
    ax.figure.canvas.draw()
    rows = past.table.query("step == 2")
    limits = [segment[:, 1] for segment in ax.collections[0].get_segments()]
    assert_allclose(limits, rows[["lower", "upper"]])
    assert r"\$y\$" in ax.get_title()


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"origins": 56}, ValueError, "at most 55"),
        ({"origins": [DATES[-2]]}, ValueError, "3 after it"),
        ({"origins": "2010"}, TypeError, "list of dates"),
        ({"transform": "log"}, TypeError, "auto.*'transform'"),
        ({"process": PROCESS, "origins": 50}, ValueError, "up to 2001-10-01 failed"),
        ({"process": PROCESS, "missing": "drop"}, ValueError, "at their dates"),
    ],
)
def test_what_cannot_be_tested_is_refused(options, error, words):
    with pytest.raises(error, match=words):
        backtest(Y, **options)


SERIES = {"a": Y.drop(DATES[[20, 21]]), "b": Y[10:40] + 50, "c": Y[1:4]}
LONG = pd.concat(SERIES, names=["unique_id", "ds"]).rename("y").reset_index()
LONG = LONG.sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def many():
    return forecast_many(LONG, 2)


def test_each_series_of_a_shuffled_frame_goes_on_from_its_own_end(many):
    assert list(many) == ["unique_id", "ds", *NUMBERS, "process", "error"]
    assert many["unique_id"].tolist() == list("aabbcc") and (many["error"] == "").all()
    for name, rows in many.groupby("unique_id"):
        results = auto(SERIES[name])
        assert rows["ds"].tolist() == results.forecast(2).index.tolist()
        assert_allclose(rows[NUMBERS], frame_of(results, 2))
        assert set(rows["process"]) == {results.candidates.index[0]}


def test_a_series_that_fails_has_a_row_with_the_reason(many):
    bad = pd.DataFrame(
        {
            "unique_id": ["short"] * 2 + ["twice"] * 4 + ["text"] * 3,
            "ds": DATES[[0, 1, 0, 1, 2, 2, 0, 1, 2]],
            "y": [1, 2, 1, 2, 3, 4, "x", "y", "z"],
        }
    )
    with pytest.warns(DataWarning, match="3 of 6 series"):
        table = forecast_many(pd.concat([bad, LONG]), 2)
    pd.testing.assert_frame_equal(table[:6], many)
    failed = table[6:].set_index("unique_id")
    assert failed[["ds", *NUMBERS]].isna().all(axis=None)
    assert "needs 3" in failed.loc["short", "error"]
    assert "more than once" in failed.loc["twice", "error"]
    with pytest.warns(DataWarning, match="3 of 3 series"):
        assert len(forecast_many(bad, 2)) == 3


@pytest.mark.parametrize(
    "kind", [pl.Date, pl.Datetime("ms"), pl.Datetime("us", "Asia/Tokyo")]
)
def test_polars_comes_back_as_polars(many, kind):
    def dates(column):
        stamps = pl.Series(column.to_numpy())
        zone = getattr(kind, "time_zone", None)
        return stamps.dt.replace_time_zone(zone).cast(kind)

    frame = pl.DataFrame(
        {
            "k": LONG["unique_id"].tolist(),
            "t": dates(LONG["ds"]),
            "v": LONG["y"].to_numpy(),
        }
    )
    frame = pl.concat([frame, frame[:1].with_columns(k=pl.lit("z"))])
    with pytest.warns(DataWarning, match="1 of 4"):
        table = forecast_many(frame.lazy(), 2, id_col="k", time_col="t", target_col="v")
    assert table["t"].dtype == kind and table["k"].to_list() == list("aabbccz")
    assert table["t"].to_list() == [*dates(many["ds"]).to_list(), None]
    assert_allclose(table[:6].select(NUMBERS).to_numpy(), many[NUMBERS])


def test_a_process_text_dates_workers_and_progress(capsys):
    frame = LONG.query("unique_id != 'c'").astype({"ds": str})
    before = frame.copy()
    with joblib.parallel_config("threading"):
        table = forecast_many(frame, 1, PROCESS, n_jobs=2, progress=True)
    assert "2/2" in capsys.readouterr().err and frame.equals(before)
    assert table["ds"].tolist() == [pd.Timestamp("2015"), DATES[40]]
    expected = frame_of(GMWM(SERIES["a"], PROCESS, missing="mask").fit(), 1)
    assert_allclose(table[NUMBERS][:1], expected)


def test_text_dates_across_a_change_of_clocks_are_read_in_utc():
    hours = pd.date_range("2021-03-27", periods=62, freq="h", tz="Europe/Berlin")
    text, y = [hour.isoformat() for hour in hours[:60]], AR1(0.5, 1.0).simulate(60, 0)
    assert {stamp[-6:] for stamp in text} == {"+01:00", "+02:00"}
    frame = pd.DataFrame({"unique_id": "a", "ds": text, "y": y})
    table = forecast_many(frame, 2, AR1())
    assert table["ds"].tolist() == hours[60:].tz_convert("UTC").tolist()
    assert_allclose(table[NUMBERS], frame_of(GMWM(y, AR1()).fit(), 2))


@pytest.mark.parametrize(
    ("frame", "options", "error", "words"),
    [
        (LONG.rename(columns={"ds": "date"}), {}, ValueError, "'ds'.*time_col"),
        (LONG[:0], {}, ValueError, "no rows"),
        (SERIES, {}, TypeError, "DataFrame"),
        (LONG, {"exog": Y}, TypeError, "no exog"),
        (LONG, {"holidays": "Atlantis"}, ValueError, "Atlantis"),
        (LONG, {"process": RW}, TypeError, "parentheses"),
    ],
)
def test_a_bad_call_is_no_failure_of_each_series(frame, options, error, words):
    with pytest.raises(error, match=words):
        forecast_many(frame, 2, **options)


def test_a_regressor_is_left_out_until_it_has_moved():
    step = pd.Series(1.0 * (np.arange(60) >= 55), DATES, name="law")
    table = backtest(Y + 20 * step, PROCESS, 1, 6, exog=step).table
    missed = (table["actual"] - table["mean"]).abs() > 10
    assert missed.tolist() == [False, True, False, False, False, False]


def test_numbers_that_are_no_times_fail_and_large_ids_stay_apart():
    months = [100 * year + month for year in (2020, 2021) for month in range(1, 13)]
    frame = pl.DataFrame(
        {
            "unique_id": [2**60 + 1] * 24 + [2**60 + 2] * 3 + [None] * 3,
            "ds": [*months, 1, 2, 3, 1, 2, 3],
            "y": 1.0,
        }
    )
    with pytest.warns(DataWarning, match="1 of 3.*no regular step"):
        table = forecast_many(frame, 1)
    assert table["unique_id"].to_list() == [2**60 + 1, 2**60 + 2, None]
    assert table["ds"].to_list() == [None, 4, 4]
