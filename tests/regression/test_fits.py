"""Regressions as users run them, against statsmodels and simulations."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.api import OLS, add_constant
from statsmodels.datasets import macrodata, nile
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.sm_exceptions import SpecificationWarning
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.deterministic import CalendarFourier, DeterministicProcess

from rgmwm import (
    AR1,
    ARMA,
    DR,
    FGN,
    GM,
    GMWM,
    IRW,
    QN,
    RW,
    SARIMA,
    SIN,
    WN,
    Flicker,
    IdentificationWarning,
    Matern,
    PowerLaw,
    Seasonal,
    fit_many,
    select,
)
from rgmwm.estimation import decomposition
from rgmwm.processes.base import without_params

N = 400
DATES = pd.date_range("1990-01-01", periods=N + 6, freq="MS")
ALL = pd.DataFrame(np.random.default_rng(5).normal(size=(N + 6, 2)), DATES, ["a", "b"])
X, FUTURE = ALL[:N], ALL[N:]
Y = (10 + 2 * X["a"] - X["b"] + AR1(0.7, 1.0).simulate(N, 1)).rename("y")


@pytest.fixture(scope="module")
def fit():
    return GMWM(Y, AR1(), exog=X).fit()


def agree(ours, theirs, names, within=0.25):
    assert_allclose(((ours.params - theirs.params) / theirs.bse)[names], 0, atol=within)
    assert_allclose(ours.bse[names], theirs.bse[names], rtol=0.15)


def test_a_clean_fit_and_its_forecast_are_the_likelihoods(fit):
    theirs = ARIMA(Y, X, order=(1, 0, 0)).fit(cov_type="oim")
    assert list(fit.params.index) == ["const", "a", "b", "ar1.phi", "ar1.sigma2"]
    agree(fit, theirs, ["const", "a", "b"])
    forecasts = [r.get_forecast(6, exog=FUTURE).conf_int() for r in (fit, theirs)]
    assert_allclose(*forecasts, atol=0.15)
    assert_allclose(fit.resid[1:], theirs.resid[1:], atol=0.2)


def test_real_regressions_are_the_likelihoods():
    macro = macrodata.load_pandas().data
    growth = 100 * np.log(macro[["realcons", "realdpi"]]).diff()[1:]
    y, x = growth["realcons"], growth["realdpi"]
    theirs = ARIMA(y, x, order=(1, 0, 1)).fit(cov_type="oim")
    agree(GMWM(y, ARMA(1, 1), exog=x).fit(), theirs, ["const", "realdpi"])
    flow = nile.load().data
    dam = (flow["year"] > 1898).astype(float).rename("dam")
    ours = GMWM(flow["volume"], WN(), exog=dam, robust=False).fit()
    theirs = OLS(flow["volume"], add_constant(dam)).fit()
    agree(ours, theirs, ["const", "dam"], 1e-6)


@pytest.mark.parametrize("options", [{}, {"reweight": False}])
def test_gross_outliers_hardly_move_a_robust_fit(fit, options):
    dirty = Y.copy()
    dirty.iloc[5::33] = -9999.0
    ours = GMWM(dirty, AR1(), exog=X, **options).fit()
    agree(ours, fit, ["const", "a", "b"], 0.6)
    assert_allclose(ours.outliers().loc[dirty.index[5::33], "value"], -9999)
    expected = ours.outliers().loc[dirty.index[5::33], "expected"]
    assert_allclose(expected, Y.iloc[5::33], atol=4)


def test_an_outlier_in_a_regressor_is_set_aside(fit):
    wrong = X.copy()
    wrong.iloc[[50, 200], 0] = 999.0
    ours = GMWM(Y, AR1(), exog=wrong).fit()
    agree(ours, fit, ["const", "a", "b"], 0.5)
    assert set(X.index[[50, 200]]) <= set(ours.outliers().index)
    assert abs(GMWM(Y, AR1(), exog=wrong, robust=False).fit().params["a"]) < 0.1


def test_a_gross_step_that_no_regressor_has_does_not_bias_the_rest(fit):
    ours = GMWM(Y + 100 * (np.arange(N) < 150), AR1(), exog=X).fit()
    assert ours.outliers()["kind"].tolist() == ["step"]
    agree(ours, fit, ["a", "b"])
    assert ours.params["const"] == pytest.approx(10, abs=0.6)


@pytest.mark.parametrize(
    "truth",
    [
        GM(0.1, 2.0) + QN(1.0),
        RW(0.1) + WN(1.0) + DR(0.05),
        SIN(3.0, 0.11) + WN(1.0),
        FGN(0.8, 1.0),
        PowerLaw(0.7, 1.0) + WN(1.0),
        Matern(5.0, 1.0, 1.0) + WN(0.5),
        IRW(0.001) + Seasonal(4, 0.1) + WN(1.0),
        SARIMA((0, 1, 1), (0, 1, 1, 12), ma=[-0.4], seasonal_ma=[-0.6], sigma2=1.0),
    ],
    ids=repr,
)
@pytest.mark.parametrize("robust", [True, False])
def test_every_process_takes_regressors_and_gaps(truth, robust):
    y = 2 * X["a"] - X["b"] + truth.simulate(N, 2)
    y.iloc[11::17] = np.nan
    ours = GMWM(y, without_params(truth), exog=X, robust=robust, missing="mask").fit()
    assert np.abs((ours.params[["a", "b"]] - [2, -1]) / ours.bse[["a", "b"]]).max() < 3
    assert ours.bse["a"] < 0.12
    assert "a " in str(ours.summary())


def test_the_noise_allows_for_what_the_regression_takes():
    """Twelve slow regressors take most of the coarse levels of 120 values."""
    x = np.cos(np.outer(np.arange(120) + 0.5, np.arange(1, 13)) * np.pi / 120)
    series = [AR1(0.5, 1.0).simulate(120, seed) for seed in range(20)]
    fits = [GMWM(y, AR1(), exog=x, robust=False).fit() for y in series]
    naive = [ARIMA(y, x, order=(1, 0, 0)).fit().params[-2] for y in series[:3]]
    assert np.mean([fit.params[-2] for fit in fits]) == pytest.approx(0.5, abs=0.08)
    assert np.mean(naive) < 0.35


def test_a_trend_under_flicker_noise_has_an_honest_error():
    truth, scores = Flicker(1.0) + WN(1.0), []
    for seed in range(60):
        y = truth.simulate(500, seed)
        y[seed % 10 :: 10] = np.nan
        model = GMWM(y, Flicker() + WN(), trend="ct", robust=False, missing="mask")
        scores.append(model.fit().tvalues[1])
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.25)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(-9, 9), st.floats(-9, 9), st.floats(-100, 100))
def test_units_and_an_added_effect_change_nothing_else(fit, outer, inner, extra):
    y, x = (Y + extra * X["a"]) * 10**outer, X * [10**inner, 1]
    params = GMWM(y, AR1(), exog=x).fit().params
    params /= 10 ** np.array([outer, outer - inner, outer, 0, 2 * outer])
    assert_allclose(params - [0, extra, 0, 0, 0], fit.params, rtol=1e-3)


def test_a_trend_in_time_stamps_is_the_same_trend():
    stamps = pd.Series(1.7e9 + np.arange(N), Y.index, name="t")
    ours, own = GMWM(Y, AR1(), exog=stamps).fit(), GMWM(Y, AR1(), trend="ct").fit()
    assert ours.params["t"] == pytest.approx(own.params["trend"], abs=1e-6)
    assert ours.bse["t"] == pytest.approx(own.bse["trend"], rel=1e-3)


def test_exog_follows_endog_through_sorting_and_gaps():
    kept = np.arange(N) % 13 != 4
    whole = GMWM(Y.where(kept), AR1(), exog=X, missing="mask").fit().params
    shuffled = Y[kept].sample(frac=1, random_state=0)
    for exog in (
        X.where(pd.Series(kept, X.index), axis=0),
        ALL[::-1],
        X.loc[shuffled.index].to_numpy(),
    ):
        ours = GMWM(shuffled, AR1(), exog=exog, missing="mask").fit()
        assert_allclose(ours.params, whole, rtol=1e-4)
    with pytest.warns(UserWarning, match="closes the gaps"):
        dropped = GMWM(
            Y.where(kept).to_numpy(), AR1(), exog=X.to_numpy(), missing="drop"
        )
    closed = GMWM(Y[kept].to_numpy(), AR1(), exog=X[kept].to_numpy())
    assert_allclose(dropped.fit().params, closed.fit().params)


def test_the_callers_data_are_left_alone_and_may_change():
    y, x = Y.to_numpy(copy=True), X.to_numpy(copy=True)
    model = GMWM(y, AR1(), exog=x)
    before = model.fit().params
    assert_allclose(x, X, rtol=0)
    x[:] = 0
    assert_allclose(model.fit().params, before)


def test_a_formula_fits_and_forecasts_from_its_variables():
    data = ALL.assign(quarter=ALL.index.quarter, y=Y)
    ours = GMWM.from_formula("y ~ a + np.exp(b) + C(quarter)", data[:N], AR1()).fit()
    x = pd.get_dummies(data["quarter"], drop_first=True).assign(
        a=data["a"], e=np.exp(data["b"])
    )
    plain = GMWM(Y, AR1(), exog=x[:N]).fit()
    assert ours.params.index[[0, 1]].tolist() == ["Intercept", "C(quarter)[T.2]"]
    assert_allclose(ours.params, plain.params)
    assert_allclose(ours.forecast(2, data[N : N + 2]), plain.forecast(2, x[N : N + 2]))
    assert (
        "Intercept" not in GMWM.from_formula("y ~ a - 1", data[:N], AR1()).param_names
    )


def test_a_deterministic_process_goes_on_by_itself():
    terms = DeterministicProcess(Y.index, constant=True, order=1, period=12, fourier=2)
    ours = GMWM(Y, AR1(), exog=terms).fit()
    plain = GMWM(Y, AR1(), exog=terms.in_sample()).fit()
    assert list(ours.params.index[:-2]) == list(terms.in_sample())
    assert_allclose(ours.forecast(5), plain.forecast(5, terms.out_of_sample(5)))


def test_the_coefficients_can_be_tested_and_tabulated(fit):
    covariance = fit.cov_params().loc[["a", "b"], ["a", "b"]].to_numpy()
    gaps = fit.params[["a", "b"]].to_numpy() - [2, -1]
    test = fit.wald_test("a = 2, b = -1", scalar=True)
    assert test.statistic == pytest.approx(gaps @ np.linalg.solve(covariance, gaps))
    assert fit.t_test("a + b = 1").sd.item() == pytest.approx(covariance.sum() ** 0.5)
    assert f"{fit.params['a']:.4f}" in str(summary_col([fit, GMWM(Y, AR1()).fit()]))
    parts = fit.smoothed_components()
    assert_allclose(parts.sum(axis=1) + fit.mean, Y)
    assert (fit.simulate(rng=0) - parts["regression"]).std() < 2


def test_a_coefficient_can_be_fixed():
    held = GMWM(Y, AR1(), exog=X).fit(fixed={"a": 2.0})
    rest = GMWM(Y - 2 * X["a"], AR1(), exog=X["b"]).fit()
    assert_allclose(held.params.drop("a"), rest.params, rtol=1e-6)
    assert held.summary_frame().loc["a", "status"] == "fixed"


@pytest.mark.parametrize("cov_type", ["bootstrap", "block-bootstrap", "long-run"])
def test_each_covariance_has_the_coefficients(fit, cov_type):
    draws = {"n_boot": 30, "rng": 0} if "bootstrap" in cov_type else {}
    ours = GMWM(Y, AR1(), exog=X).fit(cov_type=cov_type, **draws)
    assert_allclose(ours.bse, fit.bse, rtol=0.45)
    if draws:
        assert_allclose((ours.draws.mean() - fit.params) / fit.bse, 0, atol=0.8)


def test_select_and_fit_many_take_regressors(fit):
    chosen = select(Y, [WN(), AR1(), RW() + WN()], exog=X)
    assert_allclose(chosen.best.params, fit.params, rtol=1e-3)
    table = fit_many(pd.DataFrame({"y": Y, "z": Y + X["a"]}), AR1(), exog=X, n_jobs=2)
    slopes = [each.params["a"] for each in table.results.values()]
    assert len(table.table) == 10
    assert_allclose(slopes, fit.params["a"] + np.arange(2), rtol=1e-4)


def test_an_absorbed_constant_is_said_to_be_so():
    y = X["a"] + RW(1.0).simulate(N, 0)
    with pytest.warns(IdentificationWarning, match="const.*absorbs a constant"):
        ours = GMWM(y, RW(), exog=X, trend="c").fit()
    assert np.isnan(ours.bse["const"])
    plain = GMWM(y, RW(), exog=X).fit()
    assert_allclose(ours.params.drop("const"), plain.params, rtol=1e-6)
    assert_allclose(ours.forecast(6, FUTURE), plain.forecast(6, FUTURE), rtol=1e-6)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        text = str(GMWM.from_formula("y ~ a", X.assign(y=y), RW()).fit().summary())
    assert "(Intercept) is absorbed" in text


def test_a_missing_constant_is_pointed_out():
    with pytest.warns(SpecificationWarning, match="trend='c'"):
        GMWM(Y, AR1(), exog=X, trend="n").fit()


def test_to_seek_outliers_again_after_a_small_change_would_change_nothing(monkeypatch):
    y = Y + 8 * (np.arange(N) % 50 == 7)
    kept = GMWM(y, AR1(), exog=X).fit()
    monkeypatch.setattr(decomposition, "_CHANGED", 0.0)
    again = GMWM(y, AR1(), exog=X).fit()
    assert_allclose(kept.params, again.params, rtol=2e-3)
    assert_allclose(kept.outliers()["expected"], again.outliers()["expected"], atol=0.1)


def test_a_step_on_the_day_that_a_regressor_peaks():
    """It misleads the first coefficients, so the outliers must be sought again."""
    step, peak = 1.0 * (np.arange(N) < 150), 15.0 * (np.arange(N) == 150)
    y, x = Y + 100 * step + 2 * peak, X.assign(a=X["a"] + peak)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ours = GMWM(y, AR1(), exog=x).fit()
    assert ours.outliers()["kind"].tolist() == ["step"]
    theirs = ARIMA(y, x.assign(step=step), order=(1, 0, 0)).fit(cov_type="oim")
    agree(ours, theirs, ["const", "a", "b"])
    assert_allclose(ours.params[-2:], theirs.params[-2:], atol=0.01)


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (X.assign(c=X["a"] - X["b"], d=X["a"] ** 2), "'a', 'b', 'c' are collinear"),
        (X.assign(c=0.0), "'c' are zero"),
        (
            X.assign(b=X["b"].mask(X.index == "1991-02-01")),
            "'b' has 1 missing.*1991-02",
        ),
        (X.shift(3, "MS"), "does not align"),
        (X.reset_index(drop=True), "does not align"),
        (X.to_numpy()[1:], "399 rows, but endog has 400"),
        (X.to_numpy().T, "2 rows, but endog has 400"),
        (X.assign(c="text"), "real numbers.*'c'"),
        (X.rename(columns={"a": "ar1.phi"}), "named 'ar1.phi'"),
        (np.zeros((N, 2, 2)), "shape"),
        (np.eye(N), "Use fewer regressors"),
        (X.assign(c=Y), "explain endog exactly"),
    ],
)
def test_bad_regressors(exog, message):
    with pytest.raises((ValueError, TypeError), match=message):
        GMWM(Y, AR1(), exog=exog).fit()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.forecast(3), "future values of 'a', 'b'.*3 row"),
        (lambda fit: fit.forecast(3, FUTURE.to_numpy()), "6 row.*3 step"),
        (lambda fit: fit.forecast(6, X[:6]), "does not align"),
        (lambda fit: fit.forecast(6, FUTURE[["a"]]), "columns 'a', 'b'"),
        (lambda fit: fit.forecast(6, FUTURE * np.nan), "missing"),
        (lambda _: GMWM(Y, AR1()).fit().forecast(6, FUTURE), "no exog"),
        (lambda _: GMWM(Y, DR(), exog=X), "no noise"),
        (lambda _: GMWM(Y, AR1(), trend="t"), "trend must be"),
        (lambda _: GMWM(Y, AR1() + DR(), trend="ct"), "'trend', 'dr.omega'"),
        (lambda _: GMWM.from_formula("y ~ z", X.assign(y=Y), AR1()), "evaluated"),
        (lambda _: GMWM.from_formula("a", X, AR1()), "formula must be like"),
    ],
)
def test_bad_requests(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)


def test_a_deterministic_process_may_reach_beyond_the_series():
    terms = DeterministicProcess(DATES, constant=True, order=1, period=12, fourier=1)
    fit, table = GMWM(Y[20:], AR1(), exog=terms).fit(), terms.in_sample()
    future = pd.concat([table[N:], terms.out_of_sample(3)])
    for res in (fit, fit.refine(), pickle.loads(pickle.dumps(fit))):
        assert_allclose(res.forecast(9), res.forecast(9, exog=future))


def test_a_deterministic_process_counts_the_rows_that_are_absent():
    y = (Y + 0.1 * np.arange(N))[np.arange(N) % 7 != 3]
    own, whole = (
        GMWM(y, AR1(), exog=DeterministicProcess(index, order=1), missing="mask").fit()
        for index in (y.index, Y.index)
    )
    assert_allclose(own.params, whole.params)
    assert_allclose(own.forecast(2), whole.forecast(2))


def test_calendar_terms_go_on_from_dates_without_a_freq():
    def forecast(index):
        terms = DeterministicProcess(index, additional_terms=[CalendarFourier("YE", 1)])
        return GMWM(Y.set_axis(index), AR1(), exog=terms).fit().forecast(5)

    assert_allclose(forecast(pd.DatetimeIndex(Y.index.values)), forecast(Y.index))


def test_each_series_of_a_panel_has_its_own_regressors():
    parts = {"p": X.assign(y=Y), "q": (2 * X).assign(y=Y)}
    groups = pd.concat(parts, names=["unit"]).reset_index("unit").groupby("unit")
    for exog in (groups[["a", "b"]], {"q": 2 * X, "p": X}):
        fits = fit_many(groups["y"], AR1(), exog=exog, robust=False).results
        assert fits["p"].params["a"] == pytest.approx(2 * fits["q"].params["a"])
    with pytest.raises(ValueError, match="no table for the series 'q'"):
        fit_many(groups["y"], AR1(), exog={"p": X})


@pytest.mark.parametrize("offset", [1e8, 1e9, 1e11])
def test_a_regressor_may_be_far_from_zero(offset):
    x = WN(1).simulate(400, 1)
    y = AR1(0.6, 1).simulate(400, 0) + 2 * x
    near, far = (GMWM(y, AR1(), exog=x + shift).fit() for shift in (0, offset))
    assert_allclose(far.params[1:], near.params[1:], rtol=1e-3)
    assert_allclose(far.bse[1:], near.bse[1:], rtol=1e-2)
