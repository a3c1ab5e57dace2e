import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

from rgmwm import AR1, ARMA, DR, GM, GMWM, QN, RW, SARIMA, SIN, WN, DataWarning
from rgmwm.streaming import passes


def monthly(values):
    return pd.Series(
        values, pd.date_range("1980-01-01", periods=len(values), freq="MS")
    )


def known(model, results):
    """The same with no error in the parameters, as statsmodels' forecasts assume."""
    return model.fit(
        fixed=dict(zip(results.summary_frame().index, results.params, strict=True))
    )


@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_matches_unobserved_components_with_outliers_missing(unit):
    y = monthly(100 + (AR1(0.7, 1) + RW(0.3) + WN(1)).simulate(400, 0))
    y.iloc[[50, 398]] = -9999
    model = GMWM(unit * y, AR1() + RW() + WN())
    results = known(model, model.fit(fixed={"wn.sigma2": unit**2}))
    phi, *variances = results.params
    ar, rw, wn = np.array(variances) / unit**2
    model = UnobservedComponents(
        y.mask(y < 0), "local level", autoregressive=1, use_exact_diffuse=True
    )
    theirs = model.smooth([wn, rw, ar, phi])
    ours, expected = results.get_forecast(6), theirs.get_forecast(6)
    pd.testing.assert_series_equal(ours.predicted_mean / unit, expected.predicted_mean)
    assert_allclose(ours.conf_int(alpha=0.1) / unit, expected.conf_int(alpha=0.1))
    for span in [(5, 20), (390, 410), (403, 405)]:
        pd.testing.assert_frame_equal(
            results.get_prediction(*span).conf_int() / unit,
            theirs.get_prediction(*span)
            .conf_int()
            .set_axis(["lower", "upper"], axis=1),
        )
    assert_allclose(results.fittedvalues[1:] / unit, theirs.fittedvalues[1:])
    assert np.isnan(results.fittedvalues.iloc[0])
    assert results.resid.iloc[50] / unit < -9999
    parts = results.smoothed_components() / unit
    assert_allclose(parts["rw"], theirs.level.smoothed)
    assert_allclose(parts["ar1"], theirs.autoregressive.smoothed, atol=1e-8)
    assert_allclose(parts.sum(axis=1)[y > 0], y[y > 0])


@pytest.mark.parametrize(
    ("truth", "orders"),
    [
        (ARMA(ar=[0.5, 0.2], ma=[0.4], sigma2=1), {"order": (2, 0, 1)}),
        (SARIMA((1, 1, 0), ar=[0.5], sigma2=1), {}),
        (SARIMA((0, 1, 1), (0, 1, 1, 12), ma=[-0.4], seasonal_ma=[-0.6], sigma2=1), {}),
    ],
)
def test_matches_sarimax(truth, orders):
    y = 50 + truth.simulate(400, 0)
    model = GMWM(y, truth, robust=False)
    results = known(model, model.fit())
    theirs = SARIMAX(
        y - results.mean, **(orders or truth._orders), use_exact_diffuse=True
    ).filter(results.params)
    ours, expected = results.get_forecast(15), theirs.get_forecast(15)
    assert_allclose(
        ours.predicted_mean - results.mean, expected.predicted_mean, atol=1e-6
    )
    # A stationary process has a mean, whose error the forecast takes on.
    added = np.zeros(15)
    if orders:
        ones = SARIMAX(np.ones(400), **orders).filter(results.params)
        added = (1 - ones.forecast(15)) ** 2 / (
            ones.standardized_forecasts_error**2
        ).sum()
    assert_allclose(ours.se_mean**2, expected.se_mean**2 + added, rtol=1e-6)
    assert_allclose(results.resid[14:], theirs.resid[14:], atol=1e-6)


def test_deterministic_parts_are_extrapolated():
    time = np.arange(4100)
    signal = 7 - 0.01 * time + 3 * np.sin(2 * np.pi * 0.0317 * time + 1)
    y = signal[:4000] + WN(1).simulate(4000, 0)
    y[::300] = 9999
    assert_allclose(
        GMWM(y, DR() + SIN() + WN()).fit().forecast(100), signal[4000:], atol=0.4
    )


def test_white_noise_forecasts_its_robust_mean():
    y = 5 + WN(1).simulate(2000, 0)
    y[::101] = 32767
    assert_allclose(GMWM(y, WN()).fit().forecast(2), 5, atol=0.08)


def test_the_matrices_drive_a_filter_of_ones_own():
    y = 3 + (GM(20, 2, fs=100) + QN(1) + DR(0.01)).simulate(600, 0)
    results = GMWM(y, GM() + QN() + DR(), fs=100, robust=False).fit()
    form, predictions = results.state_space(), []
    state, cov, z = form.initial_state, form.initial_state_cov, form.design[0]
    for value in y:
        predictions.append(z @ state + form.obs_intercept[0])
        gain = cov @ z / (z @ cov @ z + form.obs_cov[0, 0])
        state = (
            form.transition @ (state + gain * (value - predictions[-1]))
            + form.state_intercept
        )
        cov = (
            form.transition @ (cov - np.outer(gain, z @ cov)) @ form.transition.T
            + form.state_cov
        )
    assert_allclose(results.fittedvalues, predictions)
    assert form.state_names == ["gm", "qn.0", "qn.1", "dr"]
    assert form.transition[0, 0] == pytest.approx(np.exp(-results.params[0] / 100))


def test_predict_by_date_and_position():
    results = GMWM(monthly(AR1(0.7, 1).simulate(120, 0)), AR1()).fit()
    across = results.predict("1989-11", "1992-02")
    assert_allclose(across, [*results.fittedvalues[-2:], *results.forecast(26)])
    pd.testing.assert_series_equal(across, results.predict(118, 145))
    assert len(results.forecast("1990-06-01")) == 6
    assert len(results.predict()) == 120
    for call in (
        lambda: results.predict("1950"),
        lambda: results.forecast(0),
        lambda: results.predict(9, 3),
    ):
        with pytest.raises(ValueError, match="no label|steps|before"):
            call()


def test_filtering_in_pieces_changes_nothing(monkeypatch):
    y = (AR1(0.7, 1) + RW(0.1) + DR(0.1)).simulate(300, 0)
    y[:40] = np.nan
    model = GMWM(y, AR1() + RW() + DR(), missing="mask")
    fits = model.fit(), model.fit()
    whole = fits[0].predict(0, 350)
    monkeypatch.setattr(passes, "BLOCK", 64)
    assert_allclose(fits[1].predict(0, 350), whole)


def test_years_are_labels():
    y = pd.Series(AR1(0.7, 1).simulate(100, 0), range(1871, 1971))
    assert GMWM(y, AR1()).fit().predict(1970, 1972).index.tolist() == [1970, 1971, 1972]


def test_ignoring_the_last_value_warns():
    y = RW(1).simulate(300, 0)
    y[-1] += 50
    with pytest.warns(DataWarning, match="last observation"):
        assert GMWM(y, RW()).fit().forecast()[0] == pytest.approx(y[-2], abs=10)
