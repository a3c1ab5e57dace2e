"""Inputs on which a fit would mislead, or waste work, without a rule against it."""

import numpy as np
import pytest

import rgmwm

SEEDS = range(4)


@pytest.mark.parametrize("seed", SEEDS)
def test_preferring_small_coefficients_does_not_lose_a_trend(seed):
    # The trend shows at the coarse levels, whose estimates are the least certain.
    y = np.arange(50) + rgmwm.WN(1).simulate(50, seed)
    results = rgmwm.GMWM(y, rgmwm.AR(4)).fit()
    assert np.max(results.wv.params / results.implied_wv) < 30
    assert np.abs(results.resid[5:]).mean() < 4


class Flattening(rgmwm.CustomProcess):
    """An AR(1) on which the parameter has less effect the further it is from zero."""

    bounds = {"a": (-1000, 1000)}

    def autocovariance(self, lags, a):
        return np.tanh(np.arcsinh(a) / 40) ** lags


@pytest.mark.parametrize("seed", SEEDS)
def test_a_parameter_is_weak_if_its_interval_far_outruns_its_standard_error(seed):
    def reach_and_status(nobs):
        y = rgmwm.WN(1).simulate(nobs, seed)
        row = rgmwm.GMWM(y, Flattening()).fit().raw.summary_frame().iloc[0]
        reach = max(row["upper"] - row["estimate"], row["estimate"] - row["lower"])
        # An interval that ran to the end of the domain would be weak anyway.
        assert -1000 < row["lower"] < row["upper"] < 1000
        return reach / (1.96 * row["std_err"]), row["status"]

    reach, status = reach_and_status(1000)
    assert reach > 3
    assert status == "weak"
    reach, status = reach_and_status(50_000)
    assert reach < 1.5
    assert status == ""


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("process", "nobs"),
    [(rgmwm.WN(), 9), (rgmwm.AR1(), 18), (rgmwm.AR(2), 27)],
    ids=str,
)
def test_nothing_is_vouched_for_with_nine_observations_a_parameter(process, nobs, seed):
    y = rgmwm.WN(1).simulate(10 * nobs, seed)
    short = rgmwm.GMWM(y[:nobs], process).fit()
    assert "Weakly identified" in str(short.summary())
    assert short.summary_frame()["status"].ne("").all()
    assert rgmwm.GMWM(y, process).fit().summary_frame()["status"].eq("").all()


def test_a_hopeless_model_is_given_up_early():
    calls = []

    class Counted(rgmwm.CustomProcess):
        bounds = {"phi": (-1, 1)}

        def autocovariance(self, lags, phi):
            calls.append(phi)
            return phi**lags / (1 - phi**2)

    def work(process):
        calls.clear()
        for seed in SEEDS:
            y = (rgmwm.AR1(0.9, 1) + rgmwm.WN(2)).simulate(20_000, seed)
            rgmwm.GMWM(y, process, reweight=False).fit()
        return len(calls)

    # A wrong model is fitted twice: under its own weights, then under the data's.
    assert work(Counted()) < 2.9 * work(Counted() + rgmwm.WN())
