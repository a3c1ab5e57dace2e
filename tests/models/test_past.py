"""A prediction knows only the past, and its interval what was estimated."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.deterministic import DeterministicProcess
from statsmodels.tsa.statespace.sarimax import SARIMAX

from rgmwm import AR1, DR, GMWM, RW, SARIMA, SIN, WN, Flicker, Seasonal
from rgmwm.statespace import likelihood
from tests.memory import peak

pytestmark = pytest.mark.filterwarnings("ignore:The forecast goes on from a step")
SEED = {"random_state" if statsmodels.__version__ < "0.15" else "rng": 0}
DATES = pd.date_range("2000", periods=200, freq="MS")
STEP = 25.0 * (np.arange(200) >= 150)
TRUTHS = [AR1(0.6, 1), RW(0.05) + DR(0.05) + WN(1), Flicker(0.3) + WN(1)]


@pytest.fixture(scope="module", params=TRUTHS, ids=str)
def stepped(request):
    y = pd.Series(request.param.simulate(200, 0) + STEP, DATES)
    y.iloc[60] += 30
    fit = GMWM(y, request.param).fit()
    assert fit.outliers()["kind"].tolist() == ["single", "step"]
    return y, fit, fit.refine()


@pytest.mark.parametrize("which", [1, 2], ids=["fit", "refined"])
def test_no_step_is_foreseen(stepped, which):
    y, results = stepped[0], stepped[which]
    before = y.iloc[140:150].mean()
    assert results.fittedvalues.iloc[150] == pytest.approx(before, abs=3)
    assert results.resid.iloc[150] == pytest.approx(25, abs=4)
    assert np.abs(results.resid.iloc[151:]).max() < 5
    assert_allclose(results.predict(5), results.fittedvalues[5:])
    for start in (145, 150):
        assert_allclose(results.predict(start, 205, dynamic=True), before, atol=5)
    assert_allclose(results.predict(151, 205, dynamic=True), before + 25, atol=5)


def test_the_residual_tests_leave_a_step_out(stepped):
    assert stepped[1].test_normality().ravel()[1] > 0.01
    assert stepped[2].test_normality("jarquebera").ravel()[1] > 0.01


def test_a_refined_summary_lists_the_steps(stepped):
    assert " at 2012-07" in str(stepped[2].summary()).split("Steps")[1]


def test_other_data_keep_the_steps_and_outliers_that_they_have(stepped):
    y, _, refined = stepped
    assert_allclose(refined.apply(y).forecast(3), refined.forecast(3))
    assert refined.apply(y).llf == pytest.approx(refined.llf)
    for stop in (140, 170):
        known = refined.apply(y[:stop]).forecast().iloc[0]
        assert known == pytest.approx(refined.fittedvalues.iloc[stop], abs=1e-3)
    assert_allclose(refined.apply(y[100:]).forecast(3), refined.forecast(3), atol=0.2)
    flat = y - STEP + 25
    assert np.abs(refined.apply(flat).resid[145:155]).max() < 5


@pytest.mark.parametrize("unit", [1, 1e-4])
def test_a_refit_sizes_the_steps_that_other_data_have(unit):
    x = pd.DataFrame({"x": WN(1).simulate(200, 1)}, DATES)
    y = 5 * x["x"] + AR1(0.5, 1).simulate(200, 0) + STEP
    refined = GMWM(y, AR1(), exog=x).fit().refine()
    same = refined.apply(unit * y, exog=x, refit=True)
    assert_allclose(same.params / unit ** np.array([1, 1, 0, 2]), refined.params, 0.01)
    for other, size in [(y[90:], 25), (y + STEP, 50), (y - STEP, 0), (y[:140], 0)]:
        found = refined.apply(unit * other, exog=x.loc[other.index], refit=True)
        assert found.model.steps[1].sum() / unit == pytest.approx(size, abs=1.5)
        assert found.params.iloc[-1] / unit**2 == pytest.approx(1, abs=0.3)


def test_apply_makes_deterministic_terms_and_takes_a_series_with_no_name():
    y = pd.Series(AR1(0.5, 1).simulate(200, 0) + 3 * np.sin(np.arange(200) * np.pi / 6))
    terms = DeterministicProcess(y.index, order=1, period=12, fourier=1)
    refined = GMWM(y, AR1(), exog=terms).fit().refine()
    others = [refined.apply(y), refined.apply(y, terms), refined.apply(y[50:])]
    for other in (*others, refined.apply(y[:50]).append(y[50:])):
        assert_allclose(other.forecast(3), refined.forecast(3))
    with pytest.raises(ValueError, match="apply needs the values of"):
        GMWM(y, AR1(), exog=terms.in_sample()).fit().refine().apply(y)


def test_news_and_simulations_go_on_from_the_step(stepped):
    y, _, refined = stepped
    new = refined.forecast(1) + 1.5
    news = refined.news(pd.concat([y, new]), start=202, end=202)
    assert news.news.iloc[0] == pytest.approx(1.5, abs=1e-6)
    expected = refined.append(new).forecast(2).iloc[-1]
    assert news.post_impacted_forecasts.to_numpy().item() == pytest.approx(expected)
    paths = refined.simulate(5, anchor="end", repetitions=400, **SEED)
    assert_allclose(paths.mean(axis=1), refined.forecast(5), atol=0.3)


def test_a_trend_keeps_its_time_through_extend_and_apply():
    y = pd.Series(0.3 * np.arange(200) + AR1(0.5, 1).simulate(200, 0))
    later = GMWM(y[:150], AR1(), trend="ct").fit().refine().extend(y[150:151])
    paths = later.simulate(30, anchor="end", repetitions=100, **SEED)
    assert paths.iloc[-1].mean() == pytest.approx(54, abs=1)
    assert later.apply(y).forecast(1).iloc[0] == pytest.approx(60, abs=2)


def test_results_stay_as_they_are_when_their_model_is_fitted_again():
    first = GMWM(10 + AR1(0.9, 1).simulate(200, 0), AR1()).fit().refine()

    def numbers():
        return [*first.forecast(20), *first.predict(), *first.bse, first.llf]

    before = numbers()
    with pytest.warns(UserWarning, match="not converged"):
        first.model.fit(start_params=[0.1, 1.0], maxiter=0)
    assert numbers() == before


def airline(season):
    orders = (0, 1, 1), (0, 1, 1, season)
    return SARIMA(*orders, ma=[-0.4], seasonal_ma=[-0.6], sigma2=1)


@pytest.mark.parametrize("unit", [1, 1e4])
def test_gaps_in_the_first_season_do_not_reach_the_likelihood(unit):
    y = 100 + airline(12).simulate(120, 0)
    y[[2, 7, 14]] = np.nan
    refined = GMWM(unit * y, airline(12), missing="mask").fit().refine()
    orders = {"order": (0, 1, 1), "seasonal_order": (0, 1, 1, 12)}
    theirs = SARIMAX(y, **orders, use_exact_diffuse=True).fit(disp=False)
    assert_allclose(refined.params / [1, 1, unit**2], theirs.params, atol=2e-3)
    assert refined.nobs_effective == 120 - 13


def test_a_drifts_forecast_has_the_textbooks_interval():
    y = RW(1).simulate(20, 0) + 0.5 * np.arange(20)
    changes, steps = np.diff(y), np.arange(1, 11)
    fit = GMWM(y, RW() + DR()).fit()
    sd = np.sqrt(fit.params[0] * steps * (1 + steps / 19))
    forecast = fit.get_forecast(10)
    assert_allclose(forecast.predicted_mean, y[-1] + steps * changes.mean())
    assert_allclose(forecast.se_mean, sd, 1e-4)
    reach = np.ptp(forecast.conf_int(), axis=1) / 2
    assert_allclose(reach / sd, stats.t.ppf(0.975, 18), 0.03)


@pytest.mark.parametrize("truth", [RW(1) + DR(0.5), AR1(0.7, 1)], ids=str)
def test_forecasts_from_short_series_hold_their_level(truth):
    covered, widths = [], []
    for seed in range(200):
        y = truth.simulate(35, seed)
        low, high = (
            GMWM(y[:25], truth, robust=False).fit().get_forecast(10).conf_int()[-1]
        )
        covered.append(low < y[-1] < high)
        widths.append(high - low)
    known = 2 * 1.96 * (10**0.5 if "DR" in str(truth) else 0.51**-0.5)
    assert np.mean(covered) > 0.9
    assert known < np.median(widths) < 1.5 * known


@pytest.mark.parametrize("truth", [airline(366), RW(0.1) + Seasonal(366, 0.01) + WN(1)])
def test_a_season_of_a_leap_year(truth):
    y = truth.simulate(4 * 366, 0) + 20 * np.sin(np.arange(4 * 366) * 2 * np.pi / 366)
    forecast = GMWM(y[:-30], truth).fit().get_forecast(30)
    scores = (forecast.predicted_mean - y[-30:]) / forecast.se_mean
    assert np.abs(scores).max() < 3.5
    assert forecast.se_mean[0] < 2.5


def test_a_large_model_is_refined_without_its_covariances(monkeypatch):
    y = airline(24).simulate(400, 0)
    fit, found = GMWM(y, airline(24)).fit(), []
    whole = fit.refine()
    monkeypatch.setattr(likelihood, "_LAZY_FROM", 10**6)
    assert peak(lambda: found.append(fit.refine())) < whole.smoothed_state_cov.nbytes

    def numbers(res):
        return [
            *res.get_forecast(30).conf_int().ravel(),
            *res.bse,
            *res.extend(y[-2:]).forecast(2),
            *res.append(y[-2:]).forecast(2),
            *res.simulate(3, anchor="end", **SEED),
            *res.predict(390, dynamic=True),
            *res.smoothed_state[0, -3:],
            *np.ravel(res.news(res.append(y[-2:]), start=401, end=403).total_impacts),
            *res.test_serial_correlation("ljungbox")[0, 0],
        ]

    for lazy in (pickle.loads(pickle.dumps(found[0])), found[0]):
        assert_allclose(numbers(lazy), numbers(whole), 1e-6)
        assert "SARIMA" in str(lazy.summary()).upper()


def test_a_variance_at_zero_does_not_blow_up_the_interval():
    truth, ratios = Seasonal(4, 0.001) + RW(0.3) + WN(1), []
    for seed in range(30):
        model = GMWM(truth.simulate(60, seed), truth)
        fit = model.fit()
        known = model.fit(fixed=dict(zip(truth.param_names, fit.params, strict=True)))
        ratios.append(fit.get_forecast(4).se_mean / known.get_forecast(4).se_mean)
    assert np.median(ratios) > 1.005 and np.max(ratios) < 1.3


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_process_with_no_noise_forecasts_by_least_squares():
    times, noise = np.arange(62.0), WN(1).simulate(60, 0)
    y = 2 * times[:60] + noise
    fit = GMWM(y, DR()).fit()
    line = y.mean() + fit.params[0] * (times[60:] - times[:60].mean())
    assert_allclose(fit.forecast(2), line)
    wave = 3 + 5 * np.sin(times)
    assert_allclose(GMWM(wave[:60], SIN()).fit().forecast(2), wave[60:], atol=0.05)
