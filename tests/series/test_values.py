from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import MissingDataError

from rgmwm import AR1, GMWM, WN, DataWarning, RobustWaveletVariance

# Differences of these overflow int16.
COUNTS = np.random.default_rng(0).integers(-32_000, 32_000, 300)
FORMS = {
    "list": list,
    "int16": lambda y: y.astype(np.int16),
    "float32": lambda y: y.astype(np.float32),
    "big-endian": lambda y: y.astype(">f8"),
    "column": lambda y: y[:, None],
    "masked": np.ma.masked_array,
    "frame": pd.DataFrame,
    "nullable": lambda y: pd.Series(y, dtype="Int32"),
    "arrow": lambda y: pd.Series(y, dtype="int64[pyarrow]"),
    "object": lambda y: pd.Series(y, dtype=object),
    "decimal": lambda y: [Decimal(int(v)) for v in y],
    "digits": lambda y: pd.Series(y).astype(str),
    "polars": pl.Series,
}


def variances(y, **options):
    return np.asarray(RobustWaveletVariance(y, **options).fit().params)


@pytest.mark.parametrize("form", FORMS)
def test_every_container_gives_the_result_of_float64(form):
    assert_array_equal(variances(FORMS[form](COUNTS)), variances(COUNTS.astype(float)))


@pytest.mark.parametrize(
    "gappy",
    [
        np.ma.masked_array(COUNTS, np.arange(300) == 7),
        pd.Series(COUNTS, dtype="Int64").mask(np.arange(300) == 7),
        pl.Series([None if i == 7 else int(v) for i, v in enumerate(COUNTS)]),
        [None if i == 7 else v for i, v in enumerate(COUNTS)],
    ],
)
def test_every_kind_of_missing_value_is_a_nan(gappy):
    plain = np.where(np.arange(300) == 7, np.nan, COUNTS)
    assert_array_equal(
        variances(gappy, missing="mask"), variances(plain, missing="mask")
    )
    with pytest.raises(MissingDataError, match=r"1 missing value.*first at 7.*'mask'"):
        variances(gappy)


def test_a_read_only_memory_map(tmp_path):
    y = WN(1).simulate(5_000_000, 0).astype(np.float32)
    y.tofile(tmp_path / "y")
    mapped = np.memmap(tmp_path / "y", np.float32, "r")
    assert_array_equal(
        variances(mapped, levels=2, screen=True),
        variances(y.astype(float), levels=2, screen=True),
    )


def test_the_data_are_not_changed_and_may_be_reused():
    y = np.random.default_rng(0).uniform(-1, 1, 500)
    y[[5, 99]] = 50, np.nan
    before = y.copy()
    results = GMWM(y, WN(), missing="mask").fit()
    assert_array_equal(y, before)
    y[:] = 0
    assert results.outliers()["value"].tolist() == [50]


def test_dropping_warns_and_keeps_the_positions():
    y = np.random.default_rng(0).uniform(-1, 1, 500)
    y[[3, 200]] = np.nan, 50
    with pytest.warns(DataWarning, match="closes the gaps"):
        results = RobustWaveletVariance(y, missing="drop").fit()
    assert_array_equal(results.params, variances(np.delete(y, 3)))
    assert results.outliers().index.tolist() == [200]


@given(st.floats(-12, 9), st.sampled_from([0.0, 1e5]), st.booleans())
def test_units_and_origin_change_only_what_they_should(power, offset, robust):
    y = (AR1(0.9, 1) + WN(2)).simulate(2000, 1)
    base = GMWM(y, AR1() + WN(), robust=robust).fit()
    moved = GMWM((y + offset * y.std()) * 10**power, AR1() + WN(), robust=robust).fit()
    units = np.array([1, 100**power, 100**power])
    assert_allclose(moved.params / units, base.params, rtol=1e-4)
    assert_allclose(moved.conf_int() / units[:, None], base.conf_int(), rtol=1e-3)


DATES = pd.date_range("2020-01-01", periods=4)


@pytest.mark.parametrize(
    ("endog", "error", "message"),
    [
        (
            pd.Series(["1", ".", "2", "x"], DATES),
            TypeError,
            r"'\.' at 2020-01-02.*na_values",
        ),
        (["1", "1,5", "2"], TypeError, "'1,5' at 1"),
        (np.array([1, 2, 3j]), TypeError, "3j at 2"),
        (pd.Series(DATES), TypeError, "2020-01-01.* at 0.*index"),
        (pd.Series(DATES.tz_localize("UTC")), TypeError, "2020-01-01.* at 0"),
        (
            pd.Series([1, np.inf, -np.inf, 2], DATES),
            ValueError,
            "2 infinite.*2020-01-02",
        ),
        (np.ones(50), ValueError, "constant"),
        (np.ones((50, 2)), ValueError, "several columns.*fit_many"),
        (pd.DataFrame({"a": [1], "b": [2]}), ValueError, r"2 columns \(a, b\)"),
        ([[1, 2], [3]], ValueError, "unequal"),
        ([], ValueError, "0 observations"),
        ("data.csv", TypeError, "not str"),
        ([1, 2, 1e300], ValueError, "Rescale"),
    ],
)
def test_bad_values(endog, error, message):
    with pytest.raises(error, match=message):
        RobustWaveletVariance(endog)
