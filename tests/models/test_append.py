"""New values in a fit: against statsmodels' filter, and as a user meets them."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.sarimax import SARIMAX

from rgmwm import (
    AR1,
    DR,
    GMWM,
    RW,
    SARIMA,
    WN,
    DataWarning,
    GMWMResults,
    MissingDataError,
    Seasonal,
    auto,
)
from tests.memory import peak

N = 300
MONTHS = pd.date_range("1950", periods=600, freq="MS")
Y = pd.Series(10 + AR1(0.6, 1.0).simulate(600, 3), MONTHS, name="y")
pytestmark = pytest.mark.filterwarnings("ignore:.*much hangs on whether that lasts")


@pytest.fixture(scope="module")
def fit():
    return GMWM(Y[:N], AR1()).fit()


def types(results):
    return results.interventions()["type"].tolist()


def test_forecasts_are_those_of_the_kalman_filter_at_the_old_estimates(fit):
    longer = fit.append(Y[N : N + 40])
    theirs = SARIMAX(Y[: N + 40] - fit.mean, order=(1, 0, 0)).filter(fit.params)
    assert types(longer) == []
    assert_allclose(longer.forecast(5), theirs.forecast(5) + fit.mean)
    assert longer.forecast(5).index.equals(MONTHS[N + 40 : N + 45])
    assert longer.llf == pytest.approx(theirs.llf)
    assert (longer.nobs, fit.nobs) == (N + 40, N)
    assert_allclose(longer.params, fit.params)
    assert_allclose(longer.fittedvalues[:N], fit.fittedvalues)
    assert "first 300 values" in str(longer.summary())
    assert longer.simulate(rng=0).index.equals(MONTHS[: N + 40])


def test_an_outlier_becomes_a_level_shift_as_later_values_arrive(fit):
    results = fit.append(Y[N : N + 1] + 12)
    assert results.interventions()["type"].to_dict() == {MONTHS[N]: "AO"}
    assert results.outliers()["value"].tolist() == [Y.iloc[N] + 12]
    back = results.append(Y[N + 1 : N + 9])
    assert types(back) == ["AO"]
    assert back.forecast(30).iloc[-1] == pytest.approx(10, abs=0.5)
    for t in range(N + 1, N + 200):
        results = results.append(Y.iloc[t] + 12)
    assert results.interventions()["type"].to_dict() == {MONTHS[N]: "LS"}
    assert results.forecast(30).iloc[-1] == pytest.approx(22, abs=0.7)
    assert_allclose(results.fittedvalues[: N + 1], fit.predict(0, N))


@pytest.mark.parametrize("options", [{}, {"trend": "c"}, {"trend": "ct"}])
def test_the_last_event_of_the_fit_is_revised_too(options):
    shifted = Y + 12 * (np.arange(600) >= N - 1)
    first = GMWM(shifted[:N], AR1(), **options).fit()
    later = first.append(shifted[N : N + 20])
    assert (types(first), types(later)) == (["AO"], ["LS"])
    assert later.forecast(30).iloc[-1] == pytest.approx(22, abs=1.5)
    assert_allclose(later.fittedvalues[:N], first.fittedvalues)


@pytest.mark.parametrize("options", [{}, {"reweight": False}, {"min_scale": 4}])
@pytest.mark.parametrize("process", [RW() + WN(), SARIMA((0, 1, 1), (0, 1, 1, 4))])
def test_a_sentinel_does_not_reach_the_forecast(process, options):
    y = (RW(0.1) + WN(1.0)).simulate(404, 0)
    y[100] = 50
    first = GMWM(y[:400], process, **options).fit()
    clean = first.append(y[400:]).forecast(4)
    y[401] = -9999
    dirty = first.append(y[400:])
    assert dirty.outliers().index[[0, -1]].tolist() == [100, 401]
    assert_allclose(dirty.forecast(4), clean, atol=0.7)


def test_a_classical_fit_takes_values_as_they_come():
    first = GMWM(Y[:N], AR1(), robust=False).fit()
    expected = first.mean + first.params.iloc[0] * (50 - first.mean)
    assert first.append(50.0).forecast().item() == pytest.approx(expected)


def test_a_rough_spell_is_one_event_and_widens_the_intervals(fit):
    rough = fit.append(10 + 6 * (Y[N : N + 60] - 10))
    assert "VC" in types(rough) and len(types(rough)) <= 3
    ratio = rough.get_forecast().se_mean.item() / fit.get_forecast().se_mean.item()
    assert 3 < ratio < 10


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 249), min_size=1, max_size=3, unique=True))
def test_neither_batches_nor_saving_change_the_answer(fit, cuts):
    new = Y[N : N + 250] + 9 * (np.arange(250) >= 60) + 15 * (np.arange(250) % 90 == 20)
    whole, pieces = fit.append(new), fit
    for start, stop in zip([0, *sorted(cuts)], [*sorted(cuts), 250], strict=True):
        file = io.BytesIO()
        pieces.append(new[start:stop]).save(file)
        pieces = GMWMResults.load(io.BytesIO(file.getvalue()))
    assert types(whole) == ["AO", "LS", "AO", "AO"]
    pd.testing.assert_frame_equal(pieces.interventions(), whole.interventions())
    assert_allclose(pieces.get_forecast(3).conf_int(), whole.get_forecast(3).conf_int())


def test_a_large_batch_is_searched_all_along():
    y = AR1(0.6, 1.0).simulate(6000, 0)
    y[[1000, 3000, 5990]] += 15
    found = GMWM(y[:500], AR1()).fit().append(y[500:]).outliers()
    assert found.index.tolist() == [1000, 3000, 5990]


def test_appending_takes_no_memory_in_proportion_to_the_past():
    y = pd.Series(AR1(0.5, 1).simulate(400_001, 0))
    first = GMWM(y[:-1], AR1()).fit()
    first.append(y[-1:])
    assert peak(lambda: first.append(y[-1:]).append(0.0)) < y.nbytes / 3


@pytest.mark.parametrize(
    ("new", "error", "words"),
    [
        (Y[N - 1 : N + 1], ValueError, "ends at 1974-12-01"),
        (Y[N + 1 : N + 3], MissingDataError, "no value for 1975-01-01"),
        (Y[N : N + 1].shift(3, freq="D"), ValueError, "not among its next dates"),
        (Y[N : N + 1].to_period(), ValueError, "same kind of index"),
        (Y[N : N + 1].tz_localize("UTC"), ValueError, "same kind of index"),
        (pd.Series([1.0]), ValueError, "same kind of index"),
        (pd.concat([Y[N : N + 1]] * 2), ValueError, "repeats a date"),
        ([np.nan], MissingDataError, "missing='mask'"),
        ([np.inf], ValueError, "infinite"),
        ([], ValueError, "no values|empty"),
    ],
)
def test_values_that_do_not_go_on_are_refused(fit, new, error, words):
    with pytest.raises(error, match=words):
        fit.append(new)


def test_skipped_dates_are_gaps_if_the_fit_masks():
    first = GMWM(Y[:N], AR1(), missing="mask").fit()
    longer = first.append(Y.iloc[[N + 3, N + 2]])
    same = first.append([np.nan, np.nan, *Y[N + 2 : N + 4]])
    pd.testing.assert_series_equal(longer.forecast(2), same.forecast(2))
    assert (longer.nobs, longer.forecast().index[0]) == (N + 2, MONTHS[N + 4])
    assert_allclose(first.append(np.nan).forecast(), first.forecast(2)[1:])


def test_a_fit_that_drops_gaps_goes_on_dropping():
    y = Y[:N].to_numpy(copy=True)
    y[5] = np.nan
    with pytest.warns(DataWarning, match="Dropping"):
        first = GMWM(y, AR1(), missing="drop").fit()
    longer = first.append([np.nan, 10.5, 40])
    assert (longer.nobs, longer.outliers().index.tolist()) == (N + 1, [N + 2])


def test_regressors_seasons_and_logs_go_on():
    days, times = pd.date_range("2020", periods=430), np.arange(430)
    x = pd.DataFrame({"price": WN(1).simulate(430, 1)}, days)
    logs = 0.002 * times + 0.3 * np.cos(2 * np.pi * times / 30.4) + 0.2 * x["price"]
    logs -= 0.5 * ((days.month == 1) & (days.day == 1))
    y = np.exp(logs + WN(1e-4).simulate(430, 0))
    process = DR() + WN() + Seasonal(30.4, harmonics=1)
    first = GMWM(y[:350], process, exog=x, transform="log", holidays="DE").fit()
    with pytest.raises(ValueError, match="future values of 'price'"):
        first.append(y[350:360])
    with pytest.raises(ValueError, match="positive values, but new"):
        first.append(0.0, x[350:351])
    longer = pickle.loads(pickle.dumps(first)).append(y[350:400], x)
    assert types(longer) == []
    assert_allclose(longer.forecast(30, x), np.exp(logs[400:]), rtol=0.02)


@pytest.mark.parametrize("is_saved", [False, True])
def test_refit_is_the_fit_of_the_longer_series(is_saved):
    options = {"fixed": {"ar1.phi": 0.5}, "weighting": "diagonal"}
    first = GMWM(Y[:N], AR1(), trend="c").fit(**options).append(Y[N:400])
    first = pickle.loads(pickle.dumps(first)) if is_saved else first
    expected = GMWM(Y, AR1(), trend="c").fit(**options)
    assert_allclose(first.append(Y[400:], refit=True).params, expected.params)
    assert_allclose(first.append(Y[400:]).model.fit(**options).params, expected.params)


def test_what_auto_chose_stays_chosen():
    first = auto(Y[:100])
    for refit in (False, True):
        longer = first.append(Y[100:], refit=refit)
        assert longer.candidates.equals(first.candidates)
        assert list(longer.params.index) == list(first.params.index)
    assert longer.bse.iloc[0] < 0.6 * first.bse.iloc[0]


def test_what_cannot_go_on_says_why(fit):
    emptied = pickle.loads(pickle.dumps(fit.append(30.0)))
    emptied.remove_data()
    assert types(emptied) == ["AO"] and "1975-01-01" in str(emptied.summary())
    with pytest.raises(ValueError, match="remove_data"):
        emptied.append(1.0)
    with pytest.raises(ValueError, match="phase"):
        GMWM(RW(1).simulate(300, 0), WN(), data_type="phase").fit().append(1.0)
    with pytest.raises(ValueError, match="no exog"):
        fit.append(1.0, exog=[1.0])


def test_values_that_auto_did_not_choose_for_are_reported():
    constant = auto([4.0] * 30).append(4).append(None)
    with pytest.warns(DataWarning, match="had no noise"):
        constant.append([6.0, 7])
    logged = auto(np.exp(0.1 * np.arange(40) + WN(0.01).simulate(40, 0)))
    with pytest.warns(DataWarning, match="taken as missing"):
        assert_allclose(logged.append(0).forecast(), logged.forecast(2)[1:])
