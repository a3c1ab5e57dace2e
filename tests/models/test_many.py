import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from rgmwm import AR1, GMWM, SIN, WN, DataWarning, fit_many

FRAME = pd.DataFrame(
    {name: AR1(phi, 1).simulate(300, 0) for name, phi in [("a", 0.3), ("b", 0.8)]},
    pd.date_range("2020", periods=300),
)
LONG = FRAME.melt(ignore_index=False).sort_index(kind="stable")


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        dict(FRAME),
        LONG.groupby("variable")["value"],
        LONG.groupby(["variable"])[["value"]],
        pl.DataFrame(FRAME.to_dict("list")),
    ],
)
def test_each_series_gets_its_own_fit(frame):
    table, results = fit_many(frame, AR1(), robust=False, weighting="diagonal")
    alone = [
        GMWM(FRAME[name], AR1(), robust=False).fit(weighting="diagonal")
        for name in "ab"
    ]
    assert table["series"].tolist() == list("aabb")
    assert_array_equal(table["estimate"], np.concatenate([fit.params for fit in alone]))
    assert_array_equal(results["b"].conf_int(), alone[1].conf_int())


@pytest.mark.parametrize("fs", [100, None])
def test_a_frequency_is_fixed_in_hertz(fs):
    y = (SIN(2.0, 10.0, fs=100) + WN(1)).simulate(2000, 0)
    if fs is None:
        y = pd.Series(y, pd.date_range("2020", periods=len(y), freq="10ms"))
    table = fit_many({"a": y}, SIN() + WN(), fs=fs, fixed={"sin.frequency": 10}).table
    assert table["estimate"].tolist() == pytest.approx([2, 10, 1], rel=0.1)


def test_a_failure_is_reported_and_the_rest_are_kept():
    with pytest.warns(DataWarning, match="2 of 4 series.*'flat'"):
        table, results = fit_many(FRAME.assign(flat=1.0, text="x"), AR1())
    assert list(results) == ["a", "b"]
    errors = table.groupby("series")["error"].first()
    assert "constant" in errors["flat"]
    assert "'x'" in errors["text"]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME["a"], {}, "use GMWM"),
        ({}, {}, "no series"),
        (FRAME[["a", "a"]], {}, "duplicate"),
        (LONG.groupby("variable"), {}, "one column"),
        (FRAME, {"psi": "x"}, "psi"),
        (FRAME, {"fixed": {"x": 1}}, "fixed"),
        (FRAME, {"typo": 1}, "'typo'"),
        (FRAME, {"n_jobs": 1.5}, "n_jobs"),
    ],
)
def test_bad_input(frame, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit_many(frame, AR1(), **options)
