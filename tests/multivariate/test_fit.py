"""A process fitted to simultaneous series."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.datasets import macrodata
from statsmodels.tools.sm_exceptions import SpecificationWarning

from rgmwm import AR, AR1, DR, IRW, RW, WN, IdentificationWarning, MultivariateGMWM
from tests.multivariate.simulated import WALK, WHITE, correlations, draw, with_outliers

PAIRS = np.triu_indices(3, 1)
PARTS = [(AR1(0.9, 1.0), WHITE[::-1, ::-1]), (WN(1.0), WHITE)]


def entries(covariance):
    return [*covariance.diagonal(), *correlations(covariance)[PAIRS]]


TRUTH = np.array([0.9, *entries(PARTS[0][1]), *entries(WHITE)])


def test_white_noise_gets_the_sample_covariance_and_wisharts_errors():
    x = draw([(WN(1.0), WHITE)], 20_000)
    fit = MultivariateGMWM(x, WN(), robust=False).fit()
    assert_allclose(fit.covariances["wn"], np.cov(x.T), atol=0.01)
    r = correlations(WHITE)[PAIRS]
    expected = np.append(2**0.5 * WHITE.diagonal(), 1 - r * r) / np.sqrt(len(x))
    assert_allclose(fit.bse, expected, rtol=0.06)
    fishers = np.tanh(
        np.arctanh(fit.params[3]) + np.array([-1.96, 1.96]) / len(x) ** 0.5
    )
    assert_allclose(fit.conf_int()[3], fishers, atol=1e-3)


def test_heavy_tails_widen_the_errors():
    x = draw([(WN(1.0), WHITE)], 40_000)
    sizes = np.random.default_rng(1).choice([0.5, 1.5], (len(x), 1))
    fit = MultivariateGMWM(x * sizes, WN(), robust=False).fit()
    kurtosis = 3 * np.mean(sizes**4) / np.mean(sizes**2) ** 2
    assert_allclose(
        fit.bse[:3] / fit.params[:3], np.sqrt((kurtosis - 1) / len(x)), rtol=0.15
    )


def test_a_common_random_walk_has_a_correlation_of_one():
    x = pd.DataFrame(
        draw([(RW(1.0), WALK), (WN(1.0), WHITE)], 30_000), columns=[*"abc"]
    )
    fit = MultivariateGMWM(x, RW() + WN()).fit()
    assert_allclose(fit.correlations["rw"], np.sign(WALK), atol=1e-3)
    assert_allclose(fit.covariances["rw"], WALK, rtol=0.15)
    assert_allclose(fit.covariances["wn"], WHITE, atol=0.04)
    assert fit.conf_int().loc["rw.corr.a.b", 1] < -0.99
    assert fit.j_test().pvalue > 0.01
    assert fit.t_test("wn.sigma2.b = 2").pvalue > 0.01


def gaps(x):
    x = np.where(np.random.default_rng(2).random(x.shape) < 0.05, np.nan, x)
    x[5000:9000, 0] = np.nan
    return x


@pytest.mark.parametrize("spoil", [np.copy, with_outliers, gaps])
def test_the_estimates_are_within_their_errors(spoil):
    x = spoil(draw(PARTS, 40_000))
    before = x.copy()
    fit = MultivariateGMWM(x, AR1() + WN(), missing="mask").fit()
    assert np.all(np.abs(fit.params - TRUTH) < 3.5 * fit.bse) and fit.bse.max() < 0.05
    assert fit.j_test().pvalue > 0.01 and not any(fit.summary_frame()["status"])
    assert np.array_equal(x, before, equal_nan=True)


def test_filled_outliers_take_nothing_from_a_correlation():
    x = draw([(WN(1.0), np.array([[1, 0.9], [0.9, 1]]))], 50_000)
    fit = MultivariateGMWM(with_outliers(x, share=0.03), WN()).fit()
    assert fit.params[2] == pytest.approx(0.9, abs=0.005)


def test_intervals_cover_and_the_test_holds_its_level():
    parts = [(RW(1.0), 0.02 * WHITE[:2, :2]), (WN(1.0), np.eye(2))]
    truth, hits, pvalues = [0.02, 0.04, 0.6 / 2**0.5, 1, 1, 0], [], []
    for seed in range(100):
        fit = MultivariateGMWM(draw(parts, 500, seed), RW() + WN(), robust=False).fit()
        lower, upper = fit.conf_int().T
        hits.append((lower <= truth) & (truth <= upper))
        pvalues.append(fit.j_test().pvalue)
    assert 0.92 < np.mean(hits) < 0.985 and np.mean(hits, axis=0).min() >= 0.88
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_a_component_that_a_series_lacks():
    parts = [(RW(1.0), np.diag([0.1, 0.0])), (WN(1.0), np.eye(2))]
    frame = MultivariateGMWM(draw(parts, 5000), RW() + WN()).fit().summary_frame()
    assert (
        frame.loc["rw.gamma2.1", "lower"]
        == 0
        < frame.loc["rw.gamma2.1", "upper"]
        < 1e-3
    )
    assert list(frame.loc["rw.corr.0.1", ["lower", "upper"]]) == [-1, 1]
    assert frame.loc["rw.corr.0.1", "status"]


def test_units_and_order_change_nothing():
    x, units = draw(PARTS, 3000), np.array([1e-8, 1.0, 1e7])
    fit = MultivariateGMWM(x, AR1() + WN()).fit()
    other = MultivariateGMWM((x * units)[:, ::-1], AR1() + WN()).fit()
    for name, own in fit.covariances.items():
        back = other.covariances[name][::-1, ::-1] / np.outer(units, units)
        assert_allclose(back, own, atol=2e-3)


def test_repeats_are_ordered_and_a_shape_can_be_held():
    parts = [(AR1(0.3, 1.0), WHITE), (AR1(0.98, 1.0), 0.1 * np.eye(3))]
    x = draw(parts, 20_000)
    frame = MultivariateGMWM(x, 2 * AR1()).fit().summary_frame()
    assert_allclose(
        frame.loc[["ar1_1.phi", "ar1_2.phi"], "estimate"], [0.98, 0.3], atol=0.02
    )
    lower, upper = frame.loc["ar1_2.phi", ["lower", "upper"]]
    assert upper - lower == pytest.approx(
        3.92 * frame.loc["ar1_2.phi", "std_err"], rel=0.01
    )
    held = MultivariateGMWM(x, 2 * AR1()).fit(fixed={"ar1_1.phi": 0.3}).summary_frame()
    assert list(held.loc["ar1_1.phi", ["estimate", "upper", "status"]]) == [
        0.3,
        0.3,
        "fixed",
    ]
    assert held.loc["ar1_1.sigma2.1", "estimate"] == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(
    "parts",
    [
        [(AR(ar=[0.5, -0.3], sigma2=1.0), WHITE)],
        [(IRW(1.0), 0.01 * WHITE), (WN(1.0), WHITE[::-1, ::-1])],
    ],
)
def test_lag_moments_and_differencing(parts):
    fit = MultivariateGMWM(draw(parts, 30_000), sum(unit for unit, _ in parts)).fit()
    for own, (_, truth) in zip(fit.covariances.values(), parts, strict=True):
        assert_allclose(own / truth.max(), truth / truth.max(), atol=0.1)
    assert fit.j_test().pvalue > 0.001


def test_series_that_overlap_too_little_for_the_coarsest_levels():
    x = draw([(AR(ar=[0.5, -0.3], sigma2=1.0), np.eye(2))], 20_000)
    x[12_000:, 0] = x[:9000, 1] = np.nan
    cut, asked = (
        MultivariateGMWM(x, AR(2), robust=False, missing="mask", levels=levels).fit()
        for levels in (None, 11)
    )
    assert len(cut.wv.scales) == 11
    assert_allclose(cut.params, asked.params, atol=0.005)
    assert_allclose(cut.bse, asked.bse, rtol=0.01)


def test_drifts_of_real_series_are_their_mean_growth():
    logs = 100 * np.log(macrodata.load_pandas().data[["realgdp", "realcons"]])
    fit, growth = MultivariateGMWM(logs, DR() + RW(), robust=False).fit(), logs.diff()
    assert_allclose(fit.params.iloc[:2], growth.mean(), atol=0.02)
    own = fit.correlations["rw"].iloc[0, 1]
    assert own == pytest.approx(growth.corr().iloc[0, 1], abs=0.15)
    assert correlations(fit.cov_params().to_numpy()[:2, :2])[0, 1] == pytest.approx(own)


def test_simulation_follows_the_fit():
    fit = MultivariateGMWM(draw(PARTS, 2000), AR1() + WN()).fit()
    changes = np.diff(fit.simulate(200_000, rng=0), axis=0) / 2
    assert_allclose(np.cov(changes.T), fit.implied_wv[0], atol=0.02)
    lines = fit.plot().axes[0].lines
    assert_allclose(lines[1].get_ydata(), fit.implied_wv[:, 0, 0])


@pytest.mark.parametrize("truth", [AR1(0.9, 1.0), AR(ar=[1.2, -0.4], sigma2=1.0)])
def test_a_wrong_model_is_rejected(truth):
    with pytest.warns(SpecificationWarning, match="does not fit"):
        fit = MultivariateGMWM(draw([(truth, WHITE)], 5000), RW() + WN()).fit()
    assert (
        fit.j_test().pvalue < 1e-6 and "allow for an error" in fit.summary().as_text()
    )


def test_a_unit_root_is_named_and_keeps_an_interval():
    rates = macrodata.load_pandas().data[["cpi", "m1"]]
    with pytest.warns(IdentificationWarning, match="ar1.phi.* suggests RW"):
        row = MultivariateGMWM(rates, AR1()).fit().summary_frame().iloc[0]
    assert row["status"] == "boundary" and 0.8 < row["lower"] < row["upper"]


def test_a_warning_names_what_is_missed():
    x = draw([(WN(1.0), np.eye(2)), (AR1(0.9, 1.0), np.diag([0, 0.1]))], 5000)
    with pytest.warns(
        SpecificationWarning, match="variance of 1 is .* too .* at scale"
    ):
        MultivariateGMWM(x, WN()).fit()
    y = WN(1.0).simulate(5001, 0)
    with pytest.warns(SpecificationWarning, match="correlation of 0 and 1 is"):
        MultivariateGMWM(np.c_[y[1:], y[:-1]], WN()).fit()


@pytest.mark.parametrize("step", [8, 10, 12])
def test_sentinels_at_a_calendars_period(step):
    x = draw([(WN(1.0), WHITE)], 2000)
    x[::step] = -9999
    assert_allclose(MultivariateGMWM(x, WN()).fit().covariances["wn"], WHITE, atol=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_the_weights_find_a_contrast_that_is_ever_so_small(seed):
    x = draw([(RW(1.0), 100 * WALK), (WN(1.0), WHITE)], 30_000, seed)
    fit = MultivariateGMWM(x, RW() + WN()).fit()
    assert fit.conf_int()[3, 1] < -1 + 1e-5 and fit.j_test().pvalue > 0.01
