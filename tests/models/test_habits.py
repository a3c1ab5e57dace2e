"""What users of statsmodels' results reach for, on ours."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from statsmodels.graphics.tsaplots import plot_predict
from statsmodels.tsa.statespace.sarimax import SARIMAX

from rgmwm import GMWM, SARIMA, auto

DATES = pd.date_range("2000-01-01", periods=200, freq="MS")
Y = pd.Series(SARIMA((1, 1, 0), ar=[0.5], sigma2=1.0).simulate(200, 0), DATES, name="y")


@pytest.fixture(scope="module")
def both():
    ours = GMWM(Y, SARIMA((1, 1, 0)), robust=False).fit()
    return ours, SARIMAX(Y, order=(1, 1, 0)).filter(ours.params.to_numpy())


@pytest.mark.parametrize("dynamic", [True, False, 10, "2014-06-01"])
@pytest.mark.parametrize("end", [190, 210])
def test_dynamic_predictions(both, dynamic, end):
    ours, theirs = (res.get_prediction(150, end, dynamic=dynamic) for res in both)
    # Ours are wider for a true forecast, which allows for the estimates' errors.
    known = 50 if dynamic is False else None
    assert_allclose(ours.conf_int()[:known], theirs.conf_int()[:known], atol=1e-6)
    assert_allclose(ours.se_mean, theirs.se_mean, rtol=0.03)
    assert_allclose(both[0].predict(150, end, dynamic), theirs.predicted_mean)


@pytest.mark.parametrize(
    ("test", "arguments"),
    [
        ("test_serial_correlation", ("ljungbox",)),
        ("test_serial_correlation", ("boxpierce", True, 6)),
        ("test_normality", ("jarquebera",)),
        ("test_heteroskedasticity", ("breakvar",)),
        ("test_heteroskedasticity", (None, "increasing", False)),
    ],
)
def test_the_residual_tests(both, test, arguments):
    assert_allclose(*(getattr(res, test)(*arguments) for res in both), rtol=1e-4)


def test_the_residual_tests_pass_over_outliers_and_gaps():
    y = Y.mask(np.arange(200) % 20 == 3) + 100 * (np.arange(200) == 90)
    fit = GMWM(y, SARIMA((1, 1, 0)), missing="mask").fit()
    assert fit.test_normality()[0, 3] < 4
    assert fit.test_serial_correlation()[0, 1, -1] > 0.01
    assert 0.5 < fit.test_heteroskedasticity()[0, 0] < 2


def test_the_residual_tests_of_a_constant_are_nan_without_a_warning():
    fit = auto(np.full(40, 7.0))
    assert np.isnan(fit.test_serial_correlation()).all()
    assert np.isnan(fit.test_normality()).all()
    assert np.isnan(fit.test_heteroskedasticity()).all()
    assert len(fit.plot_diagnostics(Figure()).axes) == 4


def test_plot_predict_draws_the_prediction(both):
    ax = Figure().subplots()
    plot_predict(both[0], "2015-01-01", "2018-01-01", ax=ax)
    assert_allclose(
        ax.lines[0].get_ydata(), both[1].predict("2015-01-01", "2018-01-01")
    )
    assert plot_predict(both[0], ax=Figure().subplots()).axes[0].collections


@pytest.mark.parametrize("plot", ["plot_diagnostics", "plot_components"])
def test_figsize(both, plot):
    assert list(getattr(both[0], plot)(figsize=(7, 3)).get_size_inches()) == [7, 3]


@pytest.mark.parametrize("name", ["hqic", "extend", "impulse_responses"])
def test_what_needs_a_likelihood_points_to_refine(both, name):
    with pytest.raises(AttributeError, match=rf"refine\(\)\.{name}"):
        getattr(both[0], name)
    assert hasattr(both[0].refine(), name)


def test_a_differenced_models_summary_has_the_users_sample(both):
    assert both[0].nobs == 200
    assert "2000-01-01 to 2016-08-01" in str(both[0].summary())
