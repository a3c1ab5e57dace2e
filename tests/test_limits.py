"""What is inside a limit works, and the rest is refused. See benchmarks/limits.py."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tools.sm_exceptions import SpecificationWarning
from statsmodels.tsa.stattools import acf

from rgmwm import AR, AR1, ARMA, FGN, GMWM, RW, SARIMA, WN, Seasonal, _checks, select
from rgmwm.clocks import future
from rgmwm.models import diagnostics, selection
from rgmwm.processes import kernel
from rgmwm.processes.arma_moments import covariance
from rgmwm.processes.base import special_cases
from tests.memory import peak

Y = AR1(0.7, 1).simulate(200, 0)


def dated(freq, **options):
    index = pd.date_range("1990-01-01", periods=len(Y), freq=freq, **options)
    return GMWM(pd.Series(Y, index), AR1(), robust=False).fit()


def test_a_monthly_forecast_beyond_microseconds_has_its_dates(monkeypatch):
    fit, made = dated("MS"), pd.date_range

    def few_dates(*args, periods, **options):
        assert periods < 10**5
        return made(*args, periods=periods, **options)

    monkeypatch.setattr(pd, "date_range", few_dates)
    forecast = fit.forecast(36 * 10**5)
    steps = np.arange(len(forecast))[::-9973]
    expected = np.datetime64("2006-09") + steps
    assert_array_equal(forecast.index.to_numpy()[steps], expected.astype("M8[s]"))
    assert forecast.index.freq == "MS"
    assert_allclose(forecast[:5], fit.forecast(5))
    assert forecast.iloc[-1] == pytest.approx(fit.mean)
    with pytest.raises(ValueError, match="10,000,000"):
        fit.forecast(10**7 + 1)


@pytest.mark.parametrize("freq", ["BME", "SMS", "2W-TUE", "3B", "bh", "WOM-3FRI", "C"])
def test_dates_that_are_repeated_are_those_of_pandas(freq, monkeypatch):
    monkeypatch.setattr(future, "_NEAR", 0)
    count, tz = future.CYCLE + 500, "Europe/Zurich" if freq == "3B" else None
    whole = pd.date_range("1990-01-01", periods=count, freq=freq, tz=tz, unit="us")
    labels = future.labels_after(whole[:50], whole.freq, count - 50)
    assert labels.dtype == whole.dtype and labels.equals(whole[50:])


def test_dates_beyond_their_unit_take_a_coarser_one():
    across = dated("MS", unit="ns").predict(0, 4000)
    expected = np.datetime64("1990-01") + np.arange(4001)
    assert_array_equal(across.index.to_numpy(), expected.astype("M8[us]"))


def test_dates_that_pandas_cannot_hold_are_refused():
    with pytest.raises(ValueError, match="cannot hold the date 200,000 steps after"):
        dated("MS", tz="Europe/Zurich").forecast(200_000)


def test_what_cannot_fit_in_memory_is_refused(monkeypatch):
    y = AR1(0.7, 1).simulate(50_000, 0)
    fit = GMWM(y, AR1() + WN(), robust=False).fit()
    exog = WN(1).simulate(2000, 0).reshape(-1, 10)
    monkeypatch.setattr(_checks, "_memory", lambda: 6e5)
    assert len(fit.forecast(3)) == 3
    for cause, call in {
        "refine.*1 state.*shorter stretch": fit.refine,
        "Smoothing 2 component": fit.smoothed_components,
        "Predicting 50,000 values.*get_prediction": lambda: fit.resid,
        "Simulating 20,000": lambda: FGN(0.7, 1).simulate(20_000),
        "Simulating 50,000 values": fit.simulate,
        "on 40 column": lambda: GMWM(y[:2000], WN(), exog=np.tile(exog, (10, 4))),
    }.items():
        with pytest.raises(MemoryError, match=cause):
            call()
    assert len(GMWM(Y, WN(), exog=exog).param_names) == 12


def test_a_machine_has_less_than_a_petabyte():
    pytest.importorskip("resource")
    _checks.check_memory(1e6, "This", "")
    with pytest.raises(MemoryError, match="This needs at least 1,000,000.0 GB"):
        _checks.check_memory(1e15, "This", "")


def test_far_more_regressors_than_values_are_refused_before_any_algebra(monkeypatch):
    monkeypatch.delattr(np.linalg, "svd")
    with pytest.raises(ValueError, match="Use fewer regressors"):
        GMWM(Y[:20], AR1(), exog=WN(1).simulate(20_000, 0).reshape(20, -1))


def test_correlations_in_pieces_are_those_of_the_whole(monkeypatch):
    monkeypatch.setattr(diagnostics, "_PIECE", 16)
    fit = GMWM(Y, WN(), robust=False).fit()
    for lags in (5, 199):
        expected = acorr_ljungbox(Y, lags)["lb_stat"]
        assert_allclose(fit.test_serial_correlation(lags=lags)[0, 0], expected)
    drawn = fit.plot_diagnostics(lags=10_000).axes[3].lines[0].get_ydata()
    assert_allclose(drawn, acf(Y, nlags=199)[1:], atol=1e-12)


def test_a_long_series_is_judged_by_its_last_values():
    y = WN(1).simulate(200_000, 0)
    y[-40_000:] *= 3
    with pytest.warns(SpecificationWarning, match="of the last 32,768 observations"):
        GMWM(y, WN(), robust=False).fit().forecast()


def test_sub_models_count_once_against_the_limit():
    assert [len(p.components) for p in selection._sub_models(20 * AR1())] == [
        *range(1, 21)
    ]
    process, expected = AR1() + ARMA(2, 1) + AR1() + RW(), set()
    choices = [["", *map(repr, special_cases(c))] for c in process.components]
    for picked in itertools.product(*choices):
        expected.add(tuple(sorted(filter(None, picked))))
    found = [
        tuple(sorted(map(repr, p.components))) for p in selection._sub_models(process)
    ]
    assert sorted(found) == sorted(expected - {()})


@pytest.mark.parametrize(
    ("call", "edge"),
    [
        (lambda n: ARMA(n, n), 30),
        (lambda n: n * AR1(), 20),
        (Seasonal, 400),
        (lambda n: SARIMA((0, 1, 1), (0, 1, 1, n)), 399),
        (lambda n: WN(1).wavelet_variance(n), 40),
        (lambda n: WN(1).wavelet_variance(3, f"db{n}"), 20),
        (lambda n: GMWM(Y, WN(), lags=range(2, n + 2)), 64),
        (lambda n: selection._named(dict.fromkeys(range(n), WN())), 256),
    ],
)
def test_each_limit_is_where_the_manual_says(call, edge):
    assert call(edge) is not None
    with pytest.raises(ValueError, match=r"\b(30|20|400|40|db20|64|256)\b"):
        call(edge + 1)


def test_too_many_sub_models_are_refused():
    with pytest.raises(ValueError, match="too many sub-models"):
        select(Y, 20 * ARMA(30, 30))


def test_scattered_lags_need_no_table_of_those_between():
    lags, phi = 256 * np.arange(2**15), 1 - 1e-7
    arguments = np.array([[phi]]), np.empty((1, 0)), lags
    assert_allclose(covariance(*arguments)[0], (phi**lags - 1) / (1 - phi**2), 1e-6)
    assert peak(covariance, *arguments) < 4 * lags.nbytes


def test_a_lasting_oscillation_at_many_levels_has_bounded_weights(monkeypatch):
    monkeypatch.setattr(kernel, "_MOST_WEIGHTS", 2**20)
    process = AR(ar=[1.9, -0.9999], sigma2=1)
    assert peak(process.wavelet_variance, 24, "db2") < 50e6
