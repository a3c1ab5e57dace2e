"""Formulas give statsmodels' columns, under either of its engines."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from rgmwm import AR1, GMWM, WN, MissingDataError

MONTHS = pd.date_range("2000", periods=132, freq="MS")
X = WN(1).simulate(132, 1)
WHOLE = pd.DataFrame({"x": X, "g": list("abcd") * 33, "m": np.arange(132) % 3}, MONTHS)
WHOLE["y"] = AR1(0.5, 1).simulate(132, 0) + 2 * np.roll(X, 1) + MONTHS.month / 3
DATA, LATER = WHOLE[:120], WHOLE[120:].drop(columns="y")


@pytest.fixture(autouse=True, params=["patsy", "formulaic"])
def engine(request, monkeypatch):
    if hasattr(statsmodels.formula, "options"):
        monkeypatch.setattr(
            statsmodels.formula.options, "formula_engine", request.param
        )
    elif request.param != "patsy":
        pytest.skip("statsmodels has had a choice of engines since 0.15")
    return request.param


def fit(formula, data=DATA, process=None, **options):
    return GMWM.from_formula(formula, data, process or AR1(), **options).fit()


def doubled(x):
    return 2 * x


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ C(y.index.month.values)",
        "y ~ x + g + C(m):x",
        "y ~ x.shift(1) + I(x.rolling(3).mean())",
        "y.diff() ~ doubled(x) - 1",
    ],
)
def test_white_noise_gives_statsmodels_least_squares(formula):
    got = GMWM.from_formula(formula, DATA, WN(), robust=False).fit()
    ols = smf.ols(
        formula, DATA, missing="raise" if "index" in formula else "drop"
    ).fit()
    assert got.nobs == ols.nobs
    assert list(got.params.index[:-1]) == list(ols.params.index)
    assert_allclose(got.params[:-1], ols.params, atol=1e-8)


def test_the_chosen_engine_s_own_language_is_understood(engine):
    term = {"patsy": "Q('x')", "formulaic": "scale(x, False, False)"}[engine]
    assert_allclose(fit(f"y ~ {term}").params, fit("y ~ x").params)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_nullable_and_arrow_columns_are_as_good_as_plain_ones(backend):
    data = DATA.assign(b=DATA.x > 0, when=DATA.index)
    holed = data.assign(g=data.g.mask(data.x > 2), x=data.x.mask(data.x < -2))
    formula = "y ~ x + g + C(m) + b + I(when.dt.year)"
    for own in (data, holed):
        typed = own.convert_dtypes(dtype_backend=backend)
        got, plain = (fit(formula, each, missing="mask") for each in (typed, own))
        assert got.nobs == len(own.dropna())
        pd.testing.assert_series_equal(got.params, plain.params)


def test_a_row_that_lacks_a_variable_is_refused_unless_masked():
    for row in (0, 50):
        with pytest.raises(MissingDataError, match=str(MONTHS[row].date())):
            fit("y ~ x", DATA.assign(x=DATA.x.mask(DATA.index == MONTHS[row])))


@pytest.mark.parametrize("term", ["x.shift(1)", "x.cumsum()", "x.diff(2)"])
@pytest.mark.parametrize("is_dated", [True, False])
def test_a_lag_reaches_back_into_the_sample(term, is_dated):
    whole = WHOLE if is_dated else WHOLE.reset_index(drop=True)
    whole = whole.assign(made=eval(term, {"x": whole.x}))
    data, later = whole[:120], whole[120:]
    got, plain = fit(f"y ~ {term}", data), fit("y ~ made", data.dropna())
    expected = plain.forecast(12, later[["made"]])
    for own in (got, pickle.loads(pickle.dumps(got))):
        assert_allclose(own.forecast(12, later[["x"]]), expected)
    assert_allclose(got.forecast(12, {"x": X[120:]}), expected)
    for rows in (later[:2], later[2:5]):
        got, plain = (own.append(rows.y, rows[["x", "made"]]) for own in (got, plain))
    expected = plain.forecast(7, later[5:][["made"]])
    for own in (got, pickle.loads(pickle.dumps(got))):
        assert_allclose(own.forecast(7, later[5:][["x"]]), expected)


def test_what_needs_only_the_dates_or_the_past_goes_on_by_itself():
    whole = WHOLE.assign(month=MONTHS.month, made=WHOLE.x.shift(2))
    got = fit("y ~ C(y.index.month.values) + x.shift(2)")
    plain = fit("y ~ C(month) + made", whole[2:120])
    for own in (got, pickle.loads(pickle.dumps(got))):
        assert_allclose(own.forecast(2), plain.forecast(2, whole[120:122]))
    assert_allclose(got.refine().forecast(2), got.forecast(2), atol=0.1)
    with pytest.raises(ValueError, match="needs the future values"):
        got.forecast(3)
    assert_allclose(got.forecast(12, LATER), plain.forecast(12, whole[120:]))


def test_a_new_level_is_refused():
    with pytest.raises(ValueError, match="does not fit the formula"):
        fit("y ~ g").forecast(1, {"g": ["e"]})


def test_the_series_cannot_explain_itself():
    with pytest.raises(ValueError, match="both sides"):
        fit("y ~ x + y")
    with pytest.raises(ValueError, match="both sides|cannot be evaluated"):
        fit("y ~ .")


def test_terms_are_tested_whole():
    data = DATA.assign(at=["10:30", "(0, 1]", "b"] * 40, z=DATA.x**2)
    formula = "y ~ g * x + at + np.log(z[:])"
    got, ols = fit(formula, data), smf.ols(formula, data).fit()
    expected = ols.wald_test_terms(scalar=True).table["df_constraint"]
    for own in (got, got.refine()):
        table = own.wald_test_terms().table
        assert (
            table["df_constraint"][:-2].to_dict()
            == expected.rename({"1": "Intercept"}).to_dict()
        )
    columns = np.eye(len(got.params))[got.params.index.str.match(r"g\[T..]$")]
    table = got.wald_test_terms(True, combine_terms=["x"]).table
    assert list(table.index) == ["g", "at", "g:x", "x"]
    assert table["statistic"]["g"] == pytest.approx(got.wald_test(columns).statistic)
    assert table["df_constraint"]["x"] == 4
