"""A fit in logs, against the same fit to logs that were taken by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

from rgmwm import AR1, GMWM, RW, WN, RobustWaveletVariance, fit_many, select

LOGS = pd.Series(
    3 + AR1(0.7, 0.04).simulate(200, 0), pd.period_range("2000", periods=200, freq="M")
)
LOGS.iloc[50] += 3
Y = np.exp(LOGS).rename("sales")


@pytest.fixture(scope="module")
def fits():
    return GMWM(Y, AR1(), transform="log").fit(), GMWM(LOGS, AR1()).fit()


@pytest.mark.parametrize("is_saved", [False, True])
def test_predictions_are_medians_in_the_datas_units(fits, is_saved):
    ours, by_hand = pickle.loads(pickle.dumps(fits)) if is_saved else fits
    assert_allclose(ours.params, by_hand.params)
    found, logs = (own.get_prediction(190, 205) for own in (ours, by_hand))
    found = pickle.loads(pickle.dumps(found)) if is_saved else found
    frame, expected = found.summary_frame(0.2), np.exp(logs.summary_frame(0.2))
    pd.testing.assert_frame_equal(
        *(f.drop(columns="mean_se") for f in (frame, expected))
    )
    assert_allclose(frame["mean_se"], frame["mean"] * logs.se_mean)
    assert_allclose(found.t_test(20)[1], logs.t_test(np.log(20))[1])
    assert_allclose(ours.fittedvalues, np.exp(by_hand.fittedvalues))
    assert_allclose(ours.fittedvalues + ours.resid, Y)
    assert ours.outliers()["value"].tolist() == pytest.approx([Y.iloc[50]])
    assert ours.interventions()["size"].tolist() == pytest.approx([3], abs=0.5)
    assert "log(sales)" in str(ours.summary()) and "medians" in str(ours.summary())


def test_the_likelihood_is_the_lognormal_one():
    y = np.exp(2 + WN(0.25).simulate(100, 0))
    fit = GMWM(y, WN(), transform="log").fit()
    density = stats.lognorm(np.sqrt(fit.params[0]), scale=np.exp(fit.mean))
    assert fit.llf == pytest.approx(density.logpdf(y).sum())


def test_values_that_settle_the_start_have_no_jacobian():
    y = np.exp(5 + RW(0.01).simulate(100, 0))
    fit = GMWM(y, RW(), transform="log").fit()
    density = stats.lognorm(np.sqrt(fit.params[0]), scale=y[:-1])
    assert fit.llf == pytest.approx(density.logpdf(y[1:]).sum())


@pytest.mark.parametrize("value", [0, -2])
def test_a_value_with_no_log_is_named(value):
    y = Y.copy()
    y.iloc[14] = value
    with pytest.raises(ValueError, match=f"positive.*{value} at 2001-03.*NaN"):
        GMWM(y, AR1(), transform="log")


def test_other_transforms_and_inputs_are_refused():
    with pytest.raises(ValueError, match="transform.*'log'"):
        GMWM(Y, AR1(), transform="sqrt")
    with pytest.raises(ValueError, match="series itself"):
        GMWM(RobustWaveletVariance(Y).fit(), AR1(), transform="log")


def test_select_and_fit_many_pass_it_on(fits):
    best = select(Y, [AR1(), WN()], transform="log").best
    one = fit_many({"a": Y}, AR1(), transform="log").results["a"]
    for other in (best, one):
        assert_allclose(other.forecast(2), fits[0].forecast(2), rtol=1e-3)


def test_summary_col_gives_the_size_the_test_and_the_events(fits):
    short = GMWM(LOGS[60:], AR1()).fit()
    table = summary_col([fits[0], short]).tables[0]
    assert table.loc["No. observations"].tolist() == ["200", "140"]
    assert table.loc["No. events"].tolist() == ["1", "0"]
    test = short.j_test()
    assert float(table.loc["J-test"].iloc[1]) == pytest.approx(test.statistic, 1e-3)
    assert float(table.loc["Prob (J)"].iloc[1]) == pytest.approx(test.pvalue, abs=1e-3)
