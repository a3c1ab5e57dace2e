"""Wrong models, above all of real series, for which every model is wrong."""

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.tools.sm_exceptions import SpecificationWarning

from rgmwm import (
    AR,
    AR1,
    ARMA,
    GMWM,
    RW,
    SARIMA,
    WN,
    DataWarning,
    RobustWaveletVariance,
    fields,
)

SUNSPOTS = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"].to_numpy()
INFLATION = sm.datasets.macrodata.load_pandas().data["infl"].to_numpy()


@pytest.mark.parametrize(
    ("y", "order", "robust"),
    [(SUNSPOTS, (3, 0), False), (SUNSPOTS, (5, 0), False), (INFLATION, (1, 1), True)],
)
def test_a_rejected_model_warns_and_predicts_nearly_as_well_as_the_likelihood(
    y, order, robust
):
    with pytest.warns(SpecificationWarning, match="does not fit"):
        results = GMWM(y, ARMA(*order), robust=robust, reweight=False).fit()
    theirs = sm.tsa.ARIMA(y, order=(order[0], 0, order[1])).fit()
    assert np.abs(results.resid[9:]).mean() < 1.3 * np.abs(theirs.resid[9:]).mean()


def test_a_unit_root_inside_a_polynomial_is_named():
    trend = np.cumsum(1 + WN(1).simulate(300, 0))
    results = GMWM(trend, AR(2)).fit()
    assert results.params[:2].sum() == pytest.approx(1, abs=1e-4)
    assert results.summary_frame()["status"].tolist()[:2] == ["boundary"] * 2


def test_a_forecast_warns_when_its_intervals_miss_the_sample():
    y = AR1(0.5, 1).simulate(500, 0)
    results = GMWM(y, AR1()).fit(fixed={"ar1.phi": 0.5, "ar1.sigma2": 0.3})
    # A standard normal exceeds 1.96 * sqrt(0.3) in size 28 % of the time.
    with pytest.warns(SpecificationWarning, match="intervals miss (2[4-9]|3[0-2]) %"):
        results.forecast()


@pytest.mark.filterwarnings("error::statsmodels.tools.sm_exceptions.ModelWarning")
def test_a_right_model_forecasts_in_silence():
    assert np.isfinite(GMWM(AR1(0.5, 1).simulate(500, 0), AR1()).fit().forecast())


@pytest.mark.filterwarnings("ignore:The robust equation has no root")
def test_unscreened_sentinels_bring_the_advice_to_screen():
    y = (AR1(0.9, 1) + WN(2)).simulate(5000, 0)
    y[::501] = -9999
    with pytest.warns(DataWarning, match="screen=True") as caught:
        GMWM(RobustWaveletVariance(y).fit(), AR1() + WN()).fit()
    assert any("did not screen" in str(warning.message) for warning in caught)


def test_a_spare_repeat_is_explained():
    y = (AR1(0.9, 1) + WN(2)).simulate(5000, 0)
    assert "try one fewer" in " ".join(
        str(GMWM(y, 2 * AR1() + WN()).fit().summary()).split()
    )


def test_weights_that_come_to_favour_no_process_do_not_leave_a_variance_of_zero():
    wave = np.sin(np.arange(24) / 12)
    with pytest.warns(SpecificationWarning, match="does not fit"):
        fit = fields.GMWM(np.outer(wave, wave), fields.Exponential()).fit()
    assert 0.1 < np.median(fit.implied_wv / fit.wv.variances) < 10


@pytest.mark.parametrize("seed", range(6))
def test_an_absent_component_cannot_be_far_larger_than_the_series(seed):
    y = SARIMA((2, 1, 0), ar=[0.2, 0.25], sigma2=1).simulate(500, seed)
    upper = GMWM(y, RW() + AR1()).fit().conf_int()[2, 1]
    assert 0.5 < upper / np.var(np.diff(y)) < 4
