"""`refine` against statsmodels' own models of the same likelihoods."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.datasets import macrodata, nile
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.deterministic import DeterministicProcess
from statsmodels.tsa.statespace.mlemodel import MLEModel, MLEResultsWrapper
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

from benchmarks.common import blank
from benchmarks.family import SEASONAL
from rgmwm import (
    AR,
    AR1,
    ARMA,
    DR,
    GM,
    GMWM,
    IRW,
    QN,
    RW,
    SARIMA,
    SIN,
    WN,
    DataWarning,
    Seasonal,
)
from rgmwm.statespace.coordinates import Coordinates

N = 160
DATES = pd.date_range("2000-01-01", periods=N + 12, freq="MS")
X = pd.DataFrame(np.random.default_rng(3).normal(size=(N + 12, 2)), DATES, ["a", "b"])
Y = (5 + X["a"] + 0.02 * np.arange(N + 12) + AR1(0.6, 1.0).simulate(N + 12, 0)).rename(
    "y"
)
NILE = nile.load().data["volume"].to_numpy()


@pytest.fixture(scope="module")
def refined():
    return GMWM(Y[:N], AR1(), exog=X[:N], trend="ct").fit().refine()


def test_the_nile_gives_durbin_and_koopmans_values():
    res = GMWM(NILE, RW() + WN()).fit().refine()
    assert isinstance(res, MLEResultsWrapper)
    assert isinstance(res.model, MLEModel)
    assert_allclose(res.params, [1469.1, 15099], rtol=1e-4)
    assert res.smoothed_state[0, -1] == pytest.approx(798.4, abs=0.1)


@pytest.mark.parametrize(("unit", "shift"), [(1e-12, 0), (1e9, 0), (1, 1e9)])
def test_units_change_nothing(unit, shift):
    for process, powers in [(RW() + WN(), [2, 2]), (AR1(), [0, 2])]:
        own, other = (
            GMWM(y, process).fit().refine() for y in (NILE, NILE * unit + shift)
        )
        units = np.float64(unit) ** powers
        assert_allclose(other.params / units, own.params, rtol=1e-3)
        assert_allclose(other.bse / units, own.bse, rtol=1e-2)
        assert_allclose((other.forecast(3) - shift) / unit, own.forecast(3), rtol=1e-4)


def same(ours, theirs, order=slice(None), **future):
    assert ours.llf == pytest.approx(theirs.llf, abs=2e-3)
    assert ours.aic == pytest.approx(theirs.aic, abs=4e-3)
    gaps = (ours.params - np.asarray(theirs.params)[order]) / ours.bse
    assert_allclose(gaps, 0, atol=0.05)
    limits = [res.get_forecast(12, **future).conf_int() for res in (ours, theirs)]
    assert_allclose(*limits, atol=0.01 * np.ptp(np.asarray(limits[1])[0]))


def test_a_regression_is_arimas(refined):
    theirs = ARIMA(Y[:N], X[:N], order=(1, 0, 0), trend="ct").fit()
    same(refined, theirs, exog=X[N:])
    assert list(refined.params.index) == [
        "const",
        "trend",
        "a",
        "b",
        *AR1().param_names,
    ]
    assert_allclose(refined.bse, theirs.bse, rtol=0.01)
    assert_allclose(refined.cov_params_oim, theirs.cov_params_oim, rtol=0.05, atol=1e-5)
    assert_allclose(
        refined.test_serial_correlation(None),
        theirs.test_serial_correlation(None),
        rtol=0.02,
    )
    assert_allclose(
        refined.impulse_responses(4), refined.params["ar1.phi"] ** np.arange(5)
    )


def test_a_mean_is_estimated_and_counted():
    y = 50 + ARMA(ar=[0.8], ma=[0.3], sigma2=1.0).simulate(N, 0)
    ours, theirs = GMWM(y, ARMA(1, 1)).fit().refine(), ARIMA(y, order=(1, 0, 1)).fit()
    same(ours, theirs, slice(1, None))
    assert ours.model.mean == pytest.approx(theirs.params[0], abs=0.01)


def test_the_airline_model_has_its_outliers_missing():
    y = SEASONAL["airline"].simulate(N, 0)
    y[[40, 100]] += 30
    ours = GMWM(y, blank(SEASONAL["airline"])).fit().refine()
    y[[40, 100]] = np.nan
    model = SARIMAX(y, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12))
    same(ours, model.fit(disp=False))


def test_a_drift_is_sarimaxs_constant():
    y = (SARIMA((0, 1, 1), ma=[0.4], sigma2=1.0) + DR(0.3)).simulate(N, 0)
    ours = GMWM(y, SARIMA((0, 1, 1)) + DR()).fit().refine()
    same(ours, SARIMAX(y, order=(0, 1, 1), trend="c").fit(disp=False), [1, 2, 0])


def test_a_structural_model_is_unobserved_components():
    truth = RW(0.3) + IRW(0.01) + Seasonal(4, 0.1) + WN(1.0)
    y = truth.simulate(N, 0)
    theirs = UnobservedComponents(y, "lltrend", seasonal=4).fit(disp=False)
    same(GMWM(y, blank(truth)).fit().refine(), theirs, [1, 2, 3, 0])


@pytest.mark.parametrize(
    "truth",
    [
        WN(1.0),
        DR(0.1) + WN(1.0),
        GM(0.2, 2.0) + QN(0.5),
        AR1(0.95, 0.2) + AR1(0.3, 1.0),
        SIN(3.0, 0.11) + WN(1.0),
        Seasonal(4, 0.1) + WN(1.0),
        IRW(0.01) + DR(0.1) + WN(1.0),
    ],
    ids=repr,
)
def test_each_process_climbs_and_forecasts_as_its_fit_does(truth):
    fit = GMWM(100 + truth.simulate(400, 1), blank(truth)).fit()
    res = fit.refine()
    assert res.mle_retvals["converged"]
    assert res.llf >= res.model.loglike(res.model.start_params)
    theirs = fit.get_forecast(8)
    assert_allclose(
        (res.forecast(8) - theirs.predicted_mean) / theirs.se_mean, 0, atol=0.3
    )
    assert_allclose(res.get_forecast(8).se_mean, theirs.se_mean, rtol=0.2)


def test_a_search_leaves_a_bound_that_it_starts_on(monkeypatch):
    model = GMWM(NILE, RW() + WN()).fit().refine().model
    assert_allclose(model.fit([0, 3e4]).params, [1469.1, 15099], rtol=1e-3)
    monkeypatch.setattr(Coordinates, "inside", lambda _, params, nobs: params)
    assert model.fit([0, 3e4]).params[0] < 1


def test_what_was_fixed_stays_so():
    y = AR(ar=[0.5, 0, 0.2], sigma2=1.0).simulate(N, 0)
    ours = GMWM(y, AR(3)).fit(fixed={"arma.ar.L2": 0.0}).refine()
    theirs = ARIMA(y, order=([1, 3], 0, 0)).fit()
    assert ours.fixed_params == ["arma.ar.L2"]
    assert_allclose(ours.params, np.insert(theirs.params[1:], 1, 0), atol=2e-3)
    assert ours.aic == pytest.approx(theirs.aic, abs=2e-3)


@pytest.mark.parametrize("count", [1, 5])
def test_append_and_extend_carry_the_trend_on(refined, count):
    new, rest = slice(N, N + count), slice(N + count, None)
    whole = refined.apply(Y[: N + count], X[: N + count])
    appended = refined.append(Y[new], X[new][["b", "a"]])
    extended = refined.extend(Y[new], X[new])
    theirs = ARIMA(Y[: N + count], X[: N + count], (1, 0, 0), trend="ct")
    expected = theirs.filter(refined.params.to_numpy()).forecast(
        12 - count, exog=X[rest]
    )
    for res in (whole, appended, extended):
        pd.testing.assert_series_equal(res.forecast(12 - count, exog=X[rest]), expected)
    assert refined.llf + extended.llf == pytest.approx(appended.llf)
    assert refined.append(Y[new], X[new], refit=True).llf > appended.llf


def test_a_step_keeps_its_size_and_stays_in_its_own_series():
    y = (RW(0.1) + WN(1.0)).simulate(N, 0)
    stepped = y - 200 * (np.arange(N) < 60)
    ours, plain = (GMWM(v, RW() + WN()).fit().refine() for v in (stepped, y))
    assert_allclose(ours.params, plain.params, rtol=0.1)
    assert_allclose(ours.forecast(3), plain.forecast(3), atol=0.05)
    assert ours.apply(y).llf == pytest.approx(plain.llf, abs=0.1)
    assert ours.extend(y[-3:]).llf + ours.llf == pytest.approx(ours.append(y[-3:]).llf)


def test_a_formula_and_an_absorbed_constant_survive_a_pickle():
    data = X.assign(
        y=Y.mask(np.arange(N + 12) == 30), a=X["a"].mask(np.arange(N + 12) == 30)
    )
    fit = GMWM.from_formula(
        "y ~ a + I(b**2)", data[:N], RW() + WN(), missing="mask"
    ).fit()
    res = pickle.loads(pickle.dumps(fit.refine()))
    assert res.fixed_params == ["Intercept"]
    assert_allclose(res.forecast(12, exog=X[N:]), fit.forecast(12, X[N:]), atol=0.4)
    assert res.append(Y[N:], X[N:]).nobs == N + 12


@pytest.mark.parametrize(
    ("index", "after"),
    [
        (pd.Index(np.arange(1871, 1971)), 1971),
        (pd.period_range("1871", periods=100, freq="Y"), pd.Period("1971")),
        (pd.to_datetime(np.arange(1871, 1971).astype(str)), pd.Timestamp("1971")),
        (pd.Index([f"row {i}" for i in range(100)]), 100),
    ],
)
def test_the_index_goes_on(index, after):
    fit = GMWM(pd.Series(NILE, index), RW() + WN()).fit()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fit.refine().forecast().index[0] == after


def test_what_cannot_be_refined_says_why():
    fit = GMWM(
        (RW(0.01) + AR1(0.9, 1.0) + WN(1.0)).simulate(2 * 10**6, 0),
        RW() + AR1() + WN(),
        robust=False,
    ).fit()
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        with pytest.raises(DataWarning, match="minutes"):
            fit.refine()
    fit.remove_data()
    with pytest.raises(ValueError, match="remove_data"):
        fit.refine()


def test_future_regressors_are_read_as_the_fit_reads_them():
    data = X.assign(y=Y + 10 * np.exp(X["b"]))
    res = GMWM.from_formula("y ~ a + np.exp(b)", data[:N], RW() + WN()).fit().refine()
    forecast = res.get_forecast(12, exog=X[N:])
    assert_allclose(res.forecast(12, exog=X[::-1]), forecast.predicted_mean)
    drawn = res.simulate(12, anchor="end", exog=X[N:][["b", "a"]], repetitions=50)
    assert_allclose(
        drawn.mean(axis=1), forecast.predicted_mean, atol=2 * forecast.se_mean.max()
    )
    with pytest.raises(ValueError, match="does not align"):
        res.forecast(12, exog=X[:12])
    assert res.t_test("a = 0").pvalue == pytest.approx(res.pvalues["a"])
    assert res.wald_test("a = 0", scalar=True).pvalue == pytest.approx(res.pvalues["a"])


def test_new_data_need_neither_a_name_nor_their_deterministic_terms():
    y, terms = Y.rename(None), DeterministicProcess(DATES[:N], constant=True, order=2)
    res = GMWM(y[:N], AR1(), exog=terms).fit().refine()
    whole = res.apply(y[:-2], terms.apply(DATES[:-2]).in_sample())
    expected = whole.forecast(2, exog=terms.out_of_sample(12)[-2:])
    assert_allclose(res.append(y[N:-2]).forecast(2), expected)
    assert_allclose(res.extend(y[N:-2]).forecast(2), expected)


def test_a_refit_to_other_units_finds_the_same_shape():
    res = GMWM(NILE, ARMA(1, 1), interventions=[]).fit().refine()
    other = res.apply(1e4 * NILE + 1e9, refit=True)
    assert_allclose(other.params / [1, 1, 1e8], res.params, rtol=1e-3)


def test_a_lesser_peak_at_a_bound_is_left():
    gdp = 100 * np.log(macrodata.load_pandas().data["realgdp"].to_numpy())
    ours = GMWM(gdp, IRW() + AR(2), robust=False).fit().refine()
    assert_allclose(ours.params[1:3], [1.27, -0.30], atol=0.03)


def test_dropped_rows_leave_positions_and_not_wrong_dates():
    y = pd.Series(NILE, pd.period_range("1871", periods=100, freq="Y"))
    with pytest.warns(DataWarning, match="skips 10 row"):
        fit = GMWM(y.drop(y.index[40:50]), AR1(), missing="drop").fit()
    assert fit.refine().forecast().index[0] == 90


@pytest.mark.parametrize("dtype", ["Int64", "UInt16", "int64[pyarrow]", "int32"])
def test_any_integer_index_goes_on(dtype):
    y, x = (own.set_axis(pd.Index(range(1800, 2144, 2), dtype)) for own in (Y, X))
    refined = GMWM(y[:N], AR1(), exog=x[:N]).fit().refine()
    assert refined.forecast(2, exog=x[N : N + 2]).index.tolist() == [2120, 2122]
    assert refined.append(y[N:], x[N:]).resid.index.tolist() == y.index.tolist()


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    refined = GMWM(Y, AR1()).fit().refine()
    for own in (refined, pickle.loads(pickle.dumps(refined)).apply(Y[:99])):
        own.save("~/fit.pickle")
        own.model.note = lambda: None
        with pytest.raises((pickle.PicklingError, AttributeError)):
            own.save("~/fit.pickle")
        del own.model.note
        assert type(own).load("~/fit.pickle").llf == own.llf
    assert [path.name for path in tmp_path.iterdir()] == ["fit.pickle"]


def test_names_stay_text_in_its_summary():
    y = (Y + 30 * (np.arange(len(Y)) > 90)).rename("<b>y</b>")
    y = y.set_axis([f"<u>{i}" for i in range(len(y))])
    exog = X.set_axis(["=<i>a", r"\input{b}"], axis=1).set_axis(y.index)
    summary = GMWM(y, AR1(), exog=exog).fit().refine().summary()
    summary = pickle.loads(pickle.dumps(summary))
    assert all(name in summary.as_text() for name in ["<b>y</b>", *exog])
    for html in (summary.as_html(), summary._repr_html_()):
        assert "&lt;b&gt;y" in html and not any(f"<{t}>" in html for t in "biu")
    assert r"\input" not in summary.as_latex() and "input" in summary.as_latex()
    assert "\n'=<i>a" in summary.as_csv()
