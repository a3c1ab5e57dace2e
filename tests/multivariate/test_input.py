"""What both models of simultaneous series take, and what they refuse."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from statsmodels.base.model import Model

from rgmwm import (
    AR1,
    DR,
    IRW,
    SIN,
    WN,
    MissingDataError,
    MultivariateGMWM,
    WaveletCovariance,
    _checks,
    fields,
)

X = np.random.default_rng(0).standard_normal((300, 3))
FRAME = pd.DataFrame(X, pd.date_range("2020", periods=300, freq="D"), [*"abc"])
A, B = FRAME["a"], FRAME["b"]
EARLY = np.arange(300) < 150


@pytest.mark.parametrize(
    "model", [WaveletCovariance, partial(MultivariateGMWM, process=WN())]
)
@pytest.mark.parametrize(
    ("given", "options", "error", "words"),
    [
        (
            [X[:, 0], X[1:, 1]],
            {},
            ValueError,
            "do not align: they have 300 and 299 rows",
        ),
        ({"a": A, "b": B.shift(1, "D")}, {}, ValueError, "do not align: their indexes"),
        (
            [A.where(EARLY), B.mask(EARLY)],
            {"missing": "mask"},
            ValueError,
            "never observed",
        ),
        (FRAME.assign(b=4.0), {}, ValueError, "Column 'b' is constant"),
        (FRAME.assign(d=A), {}, ValueError, "'d' duplicates 'a'"),
        (
            FRAME.assign(d=(3 - 2 * B).astype("f4")),
            {},
            ValueError,
            "'d' duplicates 'b'",
        ),
        (FRAME.assign(d=A + B), {}, ValueError, "linear combination of 'a', 'b'"),
        (FRAME[["a", "a"]], {}, ValueError, "duplicate column names"),
        (X.T, {}, ValueError, "too many series .* transpose"),
        (X[:12], {}, ValueError, "too many series"),
        (FRAME[["a"]], {}, ValueError, "a covariance needs two"),
        (A, {}, TypeError, "For one series use GMWM"),
        (FRAME.assign(c="x"), {}, TypeError, "Column 'c' must hold real numbers"),
        (
            FRAME.assign(c=np.where(EARLY, A, np.nan)),
            {},
            MissingDataError,
            "Column 'c'",
        ),
        (FRAME.assign(c=A.shift()), {}, MissingDataError, r"'mask' [\w ]+\.$"),
        (
            FRAME.drop(FRAME.index[5]).rename(columns={"a": "endog"}),
            {},
            MissingDataError,
            r"^The index of column 'endog' skips 1 row.*'mask' [\w ]+\.$",
        ),
        (FRAME, {"missing": "drop"}, ValueError, "'raise', 'mask'"),
        (FRAME, {"levels": 12}, ValueError, "levels=8 or fewer"),
    ],
)
def test_bad_series(model, given, options, error, words):
    with pytest.raises(error, match=words):
        model(given, **options).fit()


@pytest.mark.parametrize(
    ("process", "error", "words"),
    [
        (fields.Gaussian() + WN(), ValueError, "describes a field"),
        (SIN() + WN(), ValueError, "not random"),
        (DR(), ValueError, "no noise"),
        (DR() + IRW(), ValueError, "cannot estimate DR"),
        (WN, TypeError, "parentheses"),
    ],
)
def test_a_process_of_the_wrong_kind(process, error, words):
    with pytest.raises(error, match=words):
        MultivariateGMWM(X, process)


def test_only_shapes_can_be_fixed():
    with pytest.raises(ValueError, match="only a shape can be held.* has ar1.phi"):
        MultivariateGMWM(X, AR1()).fit(fixed={"ar1.sigma2.0": 1.0})


def test_more_moments_than_memory(monkeypatch):
    monkeypatch.setattr(_checks, "_memory", lambda: 1e5)
    with pytest.raises(MemoryError, match="too many series"):
        MultivariateGMWM(X, WN()).fit()


def test_a_sentinel_in_every_column_is_no_duplicate():
    x = X.copy()
    x[::50] = -1e12
    assert abs(WaveletCovariance(x).fit().correlations[0, 0, 1]) < 0.15


def test_containers_agree():
    expected = WaveletCovariance(X).fit().matrices
    for given in (
        FRAME,
        FRAME[::-1],
        dict(FRAME.items()),
        list(X.T),
        [X[:, 0], B, X[:, 2]],
    ):
        model = WaveletCovariance(given)
        assert isinstance(model, Model)
        assert_array_equal(model.fit().matrices, expected)


def test_absent_rows_are_gaps_in_every_series():
    masked = FRAME.copy()
    masked.iloc[[20, 90, 91]] = np.nan
    absent, blank = (
        WaveletCovariance(frame, missing="mask").fit()
        for frame in (masked.dropna(), masked)
    )
    assert_array_equal(absent.matrices, blank.matrices)
