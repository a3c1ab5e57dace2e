import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.base.model import Model, Results
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.iolib.summary2 import summary_col

from rgmwm import (
    AR,
    AR1,
    ARMA,
    DR,
    GMWM,
    WN,
    RobustWaveletVariance,
    WaveletVariance,
)
from rgmwm.variance import analysis

Y = pd.Series(
    (AR1(0.8, 1) + WN(1)).simulate(2000, 0),
    pd.date_range("2000", periods=2000),
    name="rate",
)
PROCESS = AR1() + WN()


@pytest.fixture(scope="module")
def results():
    return GMWM(Y, PROCESS).fit()


def test_it_is_shaped_like_statsmodels(results):
    assert isinstance(results.model, Model)
    assert isinstance(results, ResultsWrapper)
    assert isinstance(results._results, Results)
    assert results.model.endog_names == "rate"
    plain = GMWM(Y.to_numpy(), PROCESS).fit()
    for get in (
        lambda r: r.params,
        lambda r: r.bse,
        lambda r: r.pvalues,
        lambda r: r.conf_int(),
        lambda r: r.cov_params(),
    ):
        assert get(results).index.tolist() == PROCESS.param_names
        assert type(get(plain)) is np.ndarray
        assert_array_equal(get(plain), get(results))
    assert_allclose(results.implied_wv, results.process.wavelet_variance(10))
    assert results.process == AR1(*results.params.iloc[:2]) + WN(results.params.iloc[2])
    assert results.simulate(rng=0).index.equals(Y.index)
    assert len(plain.simulate(7, rng=0)) == 7


@pytest.mark.parametrize("scale", [1, 1e-8])
def test_linear_hypotheses(scale):
    results = GMWM(Y * scale, PROCESS).fit()
    gap = results.params.to_numpy()[[0, 2]] - [0.8, scale**2]
    z = gap / results.bse.to_numpy()[[0, 2]]
    assert results.t_test("ar1.phi = 0.8").statistic.item() == pytest.approx(z[0])
    rho = results.cov_params().iloc[0, 2] / results.bse.iloc[0] / results.bse.iloc[2]
    expected = (z @ z - 2 * rho * z[0] * z[1]) / (1 - rho**2)
    joint = results.wald_test((np.eye(3)[[0, 2]], [0.8, scale**2]))
    assert joint.statistic == pytest.approx(expected)
    assert results.wald_test("ar1.phi = 0.8").statistic == pytest.approx(z[0] ** 2)


def test_what_is_inherited_works_or_says_why_not(results):
    assert len(results.wald_test_terms().table) == 3
    assert results.cov_params(column=[0, 1]).shape == (2, 2)
    assert not hasattr(results.wv, "llf")
    for call, message in [
        (lambda: results.wv.llf, "no likelihood"),
        (lambda: results.f_test("ar1.phi = 0"), "wald_test"),
        (lambda: results.t_test_pairwise("x"), "t_test"),
        (lambda: results.model.predict(results.params), "results"),
        (results.wv.predict, "no model"),
    ]:
        with pytest.raises(NotImplementedError, match=message):
            call()


def test_summary_col(results):
    table = summary_col([results, GMWM(Y, AR1(), robust=False).fit()]).tables[0]
    assert table.loc["ar1.phi"].iloc[0] == f"{results.params['ar1.phi']:.4f}"
    assert table.loc["wn.sigma2"].iloc[1] == ""


def test_step_one_is_reused_and_each_lag_is_computed_once(monkeypatch):
    wv, calls = RobustWaveletVariance(Y, screen=True).fit(), []
    direct, original = GMWM(Y, ARMA(1, 1)).fit(), analysis.estimate_moments
    monkeypatch.setattr(
        analysis, "estimate_moments", lambda *a: calls.append(a) or original(*a)
    )
    fits = [GMWM(wv, process).fit() for process in (ARMA(1, 1), AR(2), PROCESS)]
    assert [bank.levels for _, bank, psi, *_ in calls if psi.is_robust] == [0]
    assert fits[0].raw.wv is wv
    assert_array_equal(fits[0].params, direct.params)


@pytest.mark.parametrize(
    "option",
    [
        {"robust": False},
        {"psi": "huber"},
        {"efficiency": 0.9},
        {"c": 5},
        {"wavelet": "d4"},
        {"levels": 3},
        {"fs": 2},
        {"screen": True},
        {"missing": "mask"},
    ],
)
@pytest.mark.filterwarnings("ignore:Step one did not screen")
def test_an_option_must_agree_with_step_one(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))}=.* conflicts"):
        GMWM(RobustWaveletVariance(Y).fit(), PROCESS, **option)
    if "robust" in option:
        wv = WaveletVariance(Y).fit()
    else:
        wv = RobustWaveletVariance(Y, **option).fit()
    assert GMWM(wv, WN(), **option).fit().raw.wv is wv


@pytest.mark.parametrize("name", ["c", "efficiency"])
def test_a_tuning_beside_step_one_must_be_a_number(name):
    with pytest.raises(TypeError, match=f"{name} must be a number"):
        GMWM(RobustWaveletVariance(Y).fit(), PROCESS, **{name: "0.6"})


def test_a_fit_is_deterministic_and_leaves_global_state_alone():
    before = np.random.get_state()  # noqa: NPY002
    first, second = (
        GMWM(Y, WN()).fit(cov_type="bootstrap", n_boot=10) for _ in range(2)
    )
    assert_array_equal(first.draws, second.draws)
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: GMWM(Y, AR1), "AR1 is a class"),
        (lambda: GMWM(Y, "AR1"), "must be a process"),
        (lambda: GMWM(WaveletVariance(Y), WN()), r"\.fit\(\)"),
        (
            lambda: GMWM(Y[:20], 2 * AR1() + WN()).fit(),
            "needs at least 33 observations",
        ),
        (lambda: GMWM(Y, PROCESS, levels=2).fit(), "only 2 levels"),
        (lambda: GMWM(Y, PROCESS, robust=False, psi="huber"), "no effect"),
        (lambda: GMWM(Y, PROCESS, lags=3), "sequence"),
        (lambda: GMWM(Y, PROCESS, lags=[0]), "Each of lags"),
        (lambda: GMWM(Y, PROCESS, lags=[5000]).fit(), "too long"),
        (lambda: GMWM(Y, DR() + WN(), wavelet="d4"), "removes DR"),
        (lambda: GMWM([0, 1] * 50, WN()).fit(), "no noise"),
    ],
)
def test_bad_models(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"phi": 0.5}}, "parameters are ar1.phi"),
        ({"fixed": {"ar1.phi": 1.5}}, "between -1 and 1"),
        ({"fixed": [0.5]}, "map names"),
        ({"fixed": {"ar1.sigma2": 0, "wn.sigma2": 0}}, "no process"),
        ({"start_params": [0.5]}, "3 values"),
        ({"weighting": "best"}, "'optimal'"),
        ({"weighting": np.eye(3)}, "10 by 10"),
        ({"weighting": np.ones((10, 10))}, "positive definite"),
        ({"cov_type": "hac"}, "'long-run'"),
        ({"n_boot": 1}, "n_boot"),
        ({"n_boot": 50.5}, "n_boot"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"n_jobs": "all"}, "n_jobs"),
    ],
)
def test_bad_fit_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        GMWM(Y, PROCESS).fit(**options)


@pytest.mark.parametrize(
    "options", [{"alpha": 95}, {"method": "percentile"}, {"method": "x"}]
)
def test_bad_interval_options(results, options):
    with pytest.raises(ValueError, match="alpha|bootstrap|method"):
        results.conf_int(**options)
