"""Events as a user meets them: their table, the estimates, the summary and the plot."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats
from statsmodels.datasets import nile
from statsmodels.regression.linear_model import GLS
from statsmodels.tools.sm_exceptions import SpecificationWarning

from rgmwm import (
    AR,
    AR1,
    DR,
    GMWM,
    RW,
    SARIMA,
    WN,
    DataWarning,
    Flicker,
    IdentificationWarning,
)

TIMES = np.arange(600)


def ar1(shocks, phi=0.5):
    return signal.lfilter([1], [1, -phi], shocks)


def shape(date, rate, times=TIMES):
    return (times >= date) * rate ** np.abs(times - date)


def rows(results):
    table = results.interventions()
    return list(zip(table.index, table["type"], strict=True))


@pytest.fixture(scope="module")
def eventful():
    """An AR(2) with one event of each type, and a gap."""
    shocks = WN(1).simulate(600, 0) * np.where((TIMES >= 500) & (TIMES < 550), 4, 1)
    shocks[400] = 15
    y = signal.lfilter([1], [1, -0.5, 0.6], shocks)
    y += 12 * shape(50, 0) - 10 * shape(200, 0.7) + 6 * shape(300, 1)
    y[120:130] += 8
    y[20:25] = np.nan
    index = pd.date_range("1970", periods=600, freq="MS")
    return GMWM(pd.Series(y, index, name="$y$"), AR(2), missing="mask").fit()


def test_each_type_is_one_row_with_its_date_and_size(eventful):
    table = eventful.interventions()
    assert list(table) == ["type", "size", "std_err"]
    assert list(table["type"]) == ["AO", "AO", "TC", "LS", "IO", "VC", "VC"]
    dates = eventful.resid.index.get_indexer(table.index)
    assert_allclose(dates, [50, 120, 200, 300, 400, 500, 550], atol=3)
    errors = (table["size"] - [12, 8, -10, 6, 15, 4, 1 / 4]) / table["std_err"]
    assert errors.abs().max() < 3
    assert (table["std_err"] < table["size"].abs() / 6).all()
    assert eventful.outliers().index.is_unique
    assert set(eventful.outliers()["kind"]) == {"single", "run", "step"}


def test_the_estimates_are_those_of_the_process_without_them(eventful):
    assert_allclose(eventful.params, [0.5, -0.6, 1], atol=0.12)
    assert eventful.j_test().pvalue > 0.01


def test_they_are_kept_with_or_without_the_data(eventful):
    opened = pickle.loads(pickle.dumps(eventful))
    assert_allclose(opened.get_forecast(3).se_mean, eventful.get_forecast(3).se_mean)
    opened.remove_data()
    opened = pickle.loads(pickle.dumps(opened))
    pd.testing.assert_frame_equal(opened.interventions(), eventful.interventions())
    assert str(opened.summary()) == str(eventful.summary())


def test_the_summary_and_the_plot_show_them(eventful):
    lines = str(eventful.summary()).splitlines()
    assert any("1980-01-01" in line and "10 values" in line for line in lines)
    assert any("1986-09-01" in line and "rate 0.7" in line for line in lines)
    ax = eventful.plot_interventions()
    drawn = {line.get_label(): line.get_ydata() for line in ax.lines}
    fading, driven = drawn["temporary change (TC)"], drawn["innovation outlier (IO)"]
    assert (fading[2] - fading[0]) / (fading[1] - fading[0]) == pytest.approx(0.7)
    response = (driven[1:4] - driven[0]) / (driven[1] - driven[0])
    assert_allclose(response, [1, 0.5, -0.35], atol=0.12)
    assert len(ax.patches) == 1 and r"\$y\$" in ax.get_title()


def test_none_is_foreseen(eventful):
    assert_allclose(eventful.resid.iloc[[200, 300, 400]], [-10, 6, 15], atol=3)
    assert eventful.resid.iloc[[201, 301, 401]].abs().max() < 3
    spreads = np.asarray(eventful.get_prediction(499, 520).se_mean)
    assert spreads[0] < 1.2 and 3 < spreads[-1] < 5


def test_refine_keeps_them(eventful):
    refined = eventful.refine()
    assert_allclose(refined.params, eventful.params, atol=0.05)
    assert 0 <= refined.llf - eventful.llf < 1


def test_the_likelihood_is_given_the_events():
    shocks = WN(1).simulate(600, 1)
    shocks[300] = 30
    y = ar1(shocks, -0.7)
    res = GMWM(y, AR1()).fit()
    (phi, sigma2), y = res.params, y - res.mean
    errors = np.append(y[0] * np.sqrt(1 - phi**2), np.delete(y[1:] - phi * y[:-1], 299))
    expected = stats.norm.logpdf(errors, 0, sigma2**0.5).sum() + np.log(1 - phi**2) / 2
    assert rows(res) == [(300, "IO")]
    assert res.llf == pytest.approx(expected)


def test_the_nile_fell_in_1899():
    flow = nile.load().data.astype(int).set_index("year")["volume"]
    res = GMWM(flow, AR1()).fit()
    assert rows(res) == [(1899, "LS")]
    # Cobb (1978) has the two means as 1097.75 and 849.97.
    assert res.interventions()["size"].item() == pytest.approx(-247.8, abs=5)


@settings(max_examples=8)
@given(
    st.integers(30, 570), st.sampled_from([0, 0.7, 1]), st.sampled_from([-1e6, 1e-6])
)
def test_type_and_size_hold_at_any_date_and_unit(date, rate, unit):
    y = unit * (ar1(WN(1).simulate(600, 2)) + 15 * shape(date, rate))
    res = GMWM(y, AR1()).fit()
    assert rows(res) == [(date, {0: "AO", 0.7: "TC", 1: "LS"}[rate])]
    assert res.interventions()["size"].item() / unit == pytest.approx(15, abs=3.5)


def test_a_spike_at_either_end_is_an_outlier():
    y = WN(1).simulate(200, 0)
    y[[0, -1]] += 6
    assert rows(GMWM(y, AR1()).fit()) == [(0, "AO"), (199, "AO")]


def test_a_slower_decay_is_still_one_event():
    y = ar1(WN(1).simulate(600, 3), 0.3) + 20 * shape(200, 0.85)
    assert rows(GMWM(y, AR1()).fit()) == [(200, "TC")]


def test_shifts_are_sized_with_the_regressors():
    y = ar1(WN(1).simulate(600, 4)) + 0.01 * TIMES + 5 * shape(250, 1)
    y += 9 * shape(400, 0.7)
    res = GMWM(y, AR1(), trend="ct").fit()
    assert rows(res) == [(250, "LS"), (400, "TC")]
    phi, sigma2 = res.params[2:]
    columns = [TIMES**0, TIMES + 1, shape(250, 1), shape(400, 0.7)]
    sigma = sigma2 / (1 - phi**2) * phi ** np.abs(TIMES - TIMES[:, None])
    dense, table = GLS(y, np.transpose(columns), sigma).fit(), res.interventions()
    errors = np.sqrt(np.diag(dense.normalized_cov_params))
    assert_allclose([res.params[1], *table["size"]], dense.params[1:], rtol=1e-6)
    assert_allclose([res.bse[1], *table["std_err"]], errors[1:], rtol=1e-6)


def test_an_offset_under_long_memory_leaves_the_velocity():
    days = np.arange(2000)
    y = (Flicker(0.5) + WN(1)).simulate(2000, 0) + 0.01 * days + 5 * (days >= 1200)
    res = GMWM(y, Flicker() + WN(), trend="ct").fit()
    assert rows(res) == [(1200, "LS")]
    assert abs(res.params[1] - 0.01) < 2.5 * res.bse[1] < 0.002


def test_the_types_can_be_limited():
    y = ar1(WN(1).simulate(600, 5)) + 6 * shape(100, 0) + 6 * shape(300, 1)
    y += 12 * shape(450, 0.7)
    for types in (["AO"], ["LS", "TC"], "VC", []):
        table = GMWM(y, AR1() + RW(), interventions=types).fit().interventions()
        assert set(table["type"]) == ({*types} if types != "VC" else set())
    with pytest.raises(ValueError, match="'AO', 'TC', 'LS', 'IO'"):
        GMWM(y, AR1(), interventions=["spike"])
    with pytest.raises(ValueError, match="not reweighted"):
        GMWM(y, AR1(), interventions=["AO"], robust=False)


def test_many_shifts_are_a_random_walk_and_do_not_patch_a_wrong_model():
    rng = np.random.default_rng(0)
    y = rng.normal(size=3000) + np.cumsum(
        (np.arange(3000) % 120 == 0) * rng.choice([-4, 4], 3000)
    )
    assert rows(GMWM(y, RW() + WN()).fit()) == []
    with pytest.warns(SpecificationWarning, match="does not fit"):
        res = GMWM((RW(0.02) + WN(1)).simulate(400, 1), WN()).fit()
    assert len(res.interventions()) <= 1


def test_many_shocks_belong_in_the_mean_and_the_variance():
    rng = np.random.default_rng(1)
    rain = (rng.random(1500) < 0.05) * rng.exponential(10, 1500)
    y = ar1(rain, 0.75) + rng.normal(0, 0.1, 1500)
    res = GMWM(y, AR1()).fit()
    assert_allclose([*res.params, res.mean], [0.75, rain.var(), y.mean()], rtol=0.1)
    changes = rng.lognormal(0, 1.3, (4, 600))
    drifts = [GMWM(own.cumsum(), RW() + DR()).fit().params[1] for own in changes]
    assert np.mean(drifts) == pytest.approx(changes.mean(), rel=0.08)


@pytest.mark.parametrize(("nobs", "spread"), [(600, 3), (600, 100), (40_000, 4)])
def test_a_rough_spell_is_no_row_of_outliers(nobs, spread):
    start, stop = nobs // 2, nobs // 2 + nobs // 12
    shocks = WN(1).simulate(nobs, 6)
    shocks[start:stop] *= spread
    res = GMWM(ar1(shocks), AR1()).fit()
    changes = res.interventions().query("type == 'VC'")
    assert_allclose(changes.index, [start, stop], atol=10)
    assert_allclose(changes["size"], [spread, 1 / spread], rtol=0.25)
    assert len(res.outliers()) <= 2
    assert_allclose(res.params, [0.5, 1], atol=0.15)


def test_a_calm_spell_condemns_nothing_and_hides_nothing():
    y = WN(1).simulate(600, 7) * np.where(TIMES < 400, 0.02, 1)
    y[100] += 0.3
    res = GMWM(y, WN()).fit()
    assert rows(res)[0] == (100, "AO") and len(res.outliers()) <= 6
    assert res.params[0] == pytest.approx(y.var(), rel=0.15)


def test_intervals_hold_when_the_variance_depends_on_a_regressor():
    rng, found = np.random.default_rng(2), []
    for _ in range(4):
        promotion = 1.0 * (rng.random(600) < 0.08)
        y = ar1(rng.normal(size=600)) + promotion * rng.normal(12, 6, 600)
        res = GMWM(y, AR1(), exog=promotion, trend="c").fit()
        exact = np.sqrt(37 / promotion.sum())
        found.append([res.bse[1] / exact, abs(res.params[1] - 12) / exact])
    ratios, errors = np.transpose(found)
    assert 0.8 < ratios.mean() < 1.2 and errors.max() < 3


def test_a_users_step_keeps_its_evidence_or_says_that_it_has_lost_it():
    y, step = RW(1).simulate(600, 8) + 10 * shape(300, 1), shape(300, 1)
    y[301:] += 20
    res = GMWM(y, RW(), exog=step).fit()
    assert rows(res) == [(301, "LS")] and res.params[0] == pytest.approx(
        y[300] - y[299]
    )
    y[298:302] = np.nan
    with pytest.warns(IdentificationWarning, match="values that identify x1"):
        GMWM(y, RW(), exog=step, missing="mask").fit()


@pytest.mark.parametrize("value", [-9999, 1e30])
def test_a_series_that_is_largely_a_sentinel_is_refused(value):
    y = 10 + ar1(WN(1).simulate(600, 9))
    for is_bad in (TIMES >= 250, np.random.default_rng(0).random(600) < 0.45):
        with pytest.raises(
            ValueError, match=f"% of endog is {value:g}".replace("+", ".")
        ):
            GMWM(np.where(is_bad, value, y), AR1()).fit()


def test_a_flat_stretch_is_named_and_condemns_nothing():
    y = np.where(TIMES < 350, 5.0, 5 + WN(1).simulate(600, 10))
    with pytest.warns(DataWarning, match="constant from 0 to 349"):
        res = GMWM(y, WN()).fit()
    assert res.params[0] == pytest.approx(y.var(), rel=0.1) and rows(res) == []
    assert res.get_forecast().se_mean[0] == pytest.approx(1, abs=0.25)


def test_an_impossible_value_is_found_in_the_shortest_series():
    y = np.resize([20.0, 35, 28, 12], 10) + WN(1).simulate(10, 0)
    y[7] *= 1000
    res = GMWM(y, SARIMA((0, 0, 0), (0, 1, 0, 4))).fit()
    assert rows(res) == [(7, "AO")]
    assert_allclose(res.forecast(4), [28, 12, 20, 35], atol=3)


def test_the_echoes_of_gross_events_in_a_long_series_are_no_spells():
    process = SARIMA((0, 1, 1), (0, 1, 1, 7), ma=[-0.4], seasonal_ma=[-0.6], sigma2=1)
    y = process.simulate(12_000, 0)
    y[3000] += 100
    y[7000:] += 100
    assert rows(GMWM(y, process).fit()) == [(3000, "AO"), (7000, "LS")]


def test_the_few_steps_that_show_in_a_long_log_stay_in_its_walk():
    times = np.arange(40_000)
    y = WN(1).simulate(len(times), 0) + 3 * (times // 9000 % 2) + 20 * (times >= 20_000)
    assert rows(GMWM(y, RW() + WN()).fit()) == [(20_000, "LS")]
