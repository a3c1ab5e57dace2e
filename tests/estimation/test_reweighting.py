"""The default fit: outliers under the robust fit, then the classical estimator."""

import contextlib

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from benchmarks.common import blank, covers, values
from benchmarks.non_gaussian import SHOCKS, garch
from rgmwm import (
    AR,
    AR1,
    ARMA,
    GMWM,
    QN,
    RW,
    SARIMA,
    WN,
    DataWarning,
    Flicker,
    RobustWaveletVariance,
    contamination,
    fit_many,
    select,
)

AIRLINE = SARIMA((0, 1, 1), (0, 1, 1, 12), ma=[-0.4], seasonal_ma=[-0.6], sigma2=1.0)
TRUTH = AR1(0.8, 1) + WN(1)
CLEAN = TRUTH.simulate(2000, 0)
DIRTY = contamination.isolated(CLEAN, 0.03, 400, 0).data


def text(results):
    return " ".join(str(results.summary()).split())


def test_a_clean_series_gets_the_classical_fit():
    default, classical = (
        GMWM(CLEAN, blank(TRUTH), robust=r).fit() for r in (True, False)
    )
    assert_array_equal(default.wv.params, classical.wv.params)
    assert_allclose(default.params, classical.params, rtol=2e-3)
    assert "shows no outlier" in text(default)
    assert_array_equal(classical.raw.params, classical.params)


def test_raw_is_the_fit_without_reweighting():
    default, robust = (
        GMWM(DIRTY, blank(TRUTH), reweight=r).fit() for r in (True, False)
    )
    assert str(default.raw.summary()) == str(robust.summary())
    assert_array_equal(default.raw.model.fit().params, robust.params)
    assert_array_equal(default.raw.forecast(2), robust.forecast(2))
    assert f"{len(default.outliers())} set aside" in text(default)


def test_every_door_gives_the_same_fit():
    process = blank(TRUTH)
    fit = GMWM(DIRTY, process).fit()
    for other in (
        GMWM(RobustWaveletVariance(DIRTY, screen=True).fit(), process).fit(),
        GMWM(GMWM(DIRTY, WN()).fit().wv, process).fit(),
        select(DIRTY, [WN(), AR1(), process]).best,
        fit_many({"y": DIRTY}, process).results["y"],
    ):
        assert_array_equal(other.params, fit.params)
        assert other.outliers().equals(fit.outliers())


@pytest.mark.parametrize(
    "options", [{"screen": False}, {"distribution": stats.t(5)}, {"robust": False}]
)
@pytest.mark.filterwarnings("ignore:Step one did not screen")
def test_what_does_not_reweight_by_default(options):
    assert "eweighted" not in text(GMWM(CLEAN, AR1(), **options).fit())


def test_reweighting_is_refused_where_it_cannot_be_done():
    with pytest.raises(ValueError, match="needs a robust fit"):
        GMWM(CLEAN, WN(), robust=False, reweight=True)
    wv = RobustWaveletVariance(CLEAN, screen=True).fit()
    wv.remove_data()
    with pytest.raises(ValueError, match="needs the data"):
        GMWM(wv, WN(), reweight=True)
    assert_array_equal(GMWM(wv, WN()).fit().wv.params, wv.params)


def test_a_matrix_keeps_the_size_that_the_robust_moments_give_it():
    assert GMWM(CLEAN, AR(2)).fit(weighting=np.eye(10 + 8)).weighting == "matrix"


def test_step_one_still_offers_all_that_it_did():
    fit = GMWM(DIRTY, blank(TRUTH)).fit()
    assert covers(fit.wv.conf_int(0.001), TRUTH.wavelet_variance(10)).all()
    assert_array_equal(fit.wv.weights, fit.raw.wv.weights)
    assert fit.wv.tuning_constant == pytest.approx(4.40028, abs=1e-5)
    assert fit.wv.outliers().equals(fit.outliers())
    assert fit.wv.plot_outliers().has_data()


@pytest.mark.parametrize("name", SHOCKS)
def test_independent_noise_gets_no_dynamics_whatever_its_tails(name):
    rng = np.random.default_rng(0)
    fits = [GMWM(SHOCKS[name](rng, 5000), AR1()).fit() for _ in range(12)]
    assert sum(covers(fit.conf_int(), [0, 1])[0] for fit in fits) >= 9
    assert np.median([fit.j_test().pvalue for fit in fits]) > 0.1
    assert np.mean([fit.params[1] for fit in fits]) == pytest.approx(1, abs=0.12)


def test_the_robust_fit_says_when_the_bulk_is_not_gaussian():
    y = np.random.default_rng(0).laplace(size=5000)
    assert "not Gaussian" in text(GMWM(y, AR1(), reweight=False).fit())
    stepped = DIRTY[:300] + 25 * (np.arange(300) > 200)
    for y in (DIRTY, stepped):
        assert "not Gaussian" not in text(GMWM(y, RW() + blank(TRUTH)).fit().raw)


@pytest.mark.parametrize(("name", "kurtosis"), [("Laplace", 6.0), ("uniform", 1.8)])
def test_a_variances_standard_error_follows_the_kurtosis(name, kurtosis):
    fit = GMWM(SHOCKS[name](np.random.default_rng(0), 8000), WN()).fit()
    assert fit.bse[0] / fit.params[0] == pytest.approx(
        np.sqrt((kurtosis - 1) / 8000), rel=0.12
    )


def test_a_coefficients_standard_error_is_whites_under_changing_volatility():
    y = garch(np.random.default_rng(1), 8000, alpha=0.12, beta=0.85)
    white = sm.OLS(y[1:], y[:-1]).fit(cov_type="HC0").bse[0]
    assert white > 1.25 / np.sqrt(8000)
    assert GMWM(y, AR1()).fit().bse[0] == pytest.approx(white, rel=0.12)


def test_gaussian_phase_noise_with_glitches():
    phase = WN(1).simulate(50_001, 0)
    phase[100::250] += 40
    fit = GMWM(np.diff(phase), QN() + WN()).fit()
    assert fit.params[0] == pytest.approx(1, abs=0.02)
    assert len(fit.outliers()) == 400
    assert (fit.outliers()["kind"] == "pair").mean() > 0.98
    assert fit.wv.params[11] == pytest.approx(QN(1).wavelet_variance(12)[-1], rel=0.1)


@pytest.mark.parametrize("size", [0.15, 1.5])
def test_a_bias_that_steps_is_a_random_walk_whatever_the_spikes(size):
    rng = np.random.default_rng(0)
    y = rng.normal(size=200_000) + np.cumsum(
        (rng.random(200_000) < 1e-4) * rng.normal(0, size, 200_000)
    )
    clean = GMWM(y, WN() + RW(), robust=False).fit()
    y[rng.integers(len(y), size=200)] += rng.normal(0, 30, 200)
    assert_allclose(GMWM(y, WN() + RW()).fit().params, clean.params, rtol=0.05)


def test_a_gross_step_leaves_no_random_walk_in_a_long_series():
    y = (WN(1) + RW(1e-9)).simulate(200_000, 0)
    clean, fit = (
        GMWM(y + s * (np.arange(len(y)) >= 70_000), WN() + RW()).fit() for s in (0, 50)
    )
    step = fit.outliers().loc[70_000]
    assert step["kind"] == "step"
    assert step["value"] - step["expected"] == pytest.approx(50, abs=0.02)
    assert fit.params[1] < clean.conf_int()[1, 1]


@pytest.mark.parametrize("process", [AR1(0.7, 1), RW(0.1) + WN(1), AIRLINE], ids=str)
def test_predictions_follow_a_step(process):
    y, step = process.simulate(400, 0), 40.0 * (np.arange(400) >= 250)
    clean, fit = (GMWM(series, blank(process)).fit() for series in (y, y + step))
    assert_allclose(fit.forecast(5), clean.forecast(5) + 40, atol=1.5)
    assert_allclose(fit.resid[20:], np.diff(step)[19:], atol=5)
    parts = fit.smoothed_components()
    assert_allclose(parts.sum(axis=1) + fit.mean, y + step, atol=1e-6)
    assert_allclose(parts["steps"], step - 40, atol=2.5)


@pytest.mark.parametrize(
    ("truth", "wavelet"),
    [
        (AIRLINE, "haar"),
        (TRUTH, "la8"),
        (Flicker(1) + WN(2), "d4"),
        (ARMA(ar=[0.6], ma=[0.4], sigma2=1), "haar"),
    ],
    ids=str,
)
def test_outliers_and_gaps_cost_little_precision(truth, wavelet):
    y = truth.simulate(5000, 0)
    clean = GMWM(y, blank(truth), wavelet=wavelet).fit()
    y = contamination.replacement(y, 0.1, value=-9999, rng=0).data
    y[np.random.default_rng(1).random(5000) < 0.05] = np.nan
    fit = GMWM(y, blank(truth), wavelet=wavelet, missing="mask").fit()
    assert np.all(np.abs(fit.params - clean.params) < 2 * clean.bse)
    assert np.all(fit.bse < 1.4 * clean.bse)
    assert covers(fit.conf_int(0.002), values(truth)).all()


@pytest.mark.parametrize("garbage", [-9999.0, 1e30 * WN(1).simulate(150, 0)])
def test_a_long_outage_becomes_a_gap(garbage):
    y = CLEAN.copy()
    y[700:850] = garbage
    fit, clean = (GMWM(series, blank(TRUTH)).fit() for series in (y, CLEAN))
    assert fit.outliers().index.tolist() == list(range(700, 850))
    assert np.all(np.abs(fit.params - clean.params) < clean.bse)


@pytest.mark.parametrize("seed", range(4))
def test_a_third_of_gross_errors_does_not_hide_the_scale(seed):
    y = contamination.isolated(AR1(0.9, 1).simulate(1000, seed), 0.3, 400, seed).data
    assert_allclose(GMWM(y, AR1()).fit().params, [0.9, 1], rtol=0.25)


def test_a_sharp_season_stays_and_an_outlier_in_it_goes():
    y = 10.0 * (np.arange(600) % 12 == 11) + WN(1).simulate(600, 1)
    y[301] += 15
    fit = GMWM(y, SARIMA((0, 0, 0), (1, 0, 0, 12))).fit()
    assert fit.outliers().index.tolist() == [301]
    assert fit.params[0] > 0.8


@pytest.mark.parametrize("reweight", [True, False])
def test_sparse_sales_are_no_outliers(reweight):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        y = (rng.random(200) < 0.3) * (1.0 + rng.poisson(6, 200))
        with contextlib.nullcontext() if reweight else pytest.warns(match="no root"):
            fit = GMWM(y, WN(), reweight=reweight).fit()
        assert fit.forecast()[0] == pytest.approx(y.mean())


def test_changing_volatility_does_not_hide_the_dynamics_of_a_real_series():
    growth = np.diff(np.log(sm.datasets.macrodata.load_pandas().data["realgdp"]))
    table, fits = select(growth, [WN(), AR1()])
    assert table.index[0] == "AR1()"
    white = sm.OLS(growth[1:], sm.add_constant(growth[:-1])).fit(cov_type="HC0")
    assert fits["AR1()"].bse[0] == pytest.approx(white.bse[1], rel=0.2)
    assert fits["AR1()"].conf_int()[0, 0] > 0


@pytest.mark.parametrize("length", [20, 100, 400])
def test_a_step_across_a_gap_is_found_and_a_gap_alone_is_none(length):
    y = (WN(1) + RW(1e-4)).simulate(5000, 3)
    y[2500 - length : 2500] = np.nan
    same, moved = (
        GMWM(y + size * (np.arange(5000) >= 2500), WN() + RW(), missing="mask").fit()
        for size in (0, 30)
    )
    assert moved.outliers()["kind"].to_dict() == {2500: "step"}
    assert len(same.outliers()) == 0
    assert np.all(np.abs(moved.params - same.params) < same.bse)


def test_a_forecast_from_a_step_just_made_warns():
    y = AR1(0.5, 1).simulate(1000, 3)
    y[-4:] += 30
    with pytest.warns(DataWarning, match="goes on from a step"):
        assert GMWM(y, AR1()).fit().forecast()[0] > 25


def test_step_one_keeps_its_bootstrap():
    wv = RobustWaveletVariance(DIRTY, screen=True).fit("block-bootstrap", n_boot=50)
    fit = GMWM(wv, blank(TRUTH)).fit()
    assert fit.wv.draws.shape == (50, 10)
    assert_allclose(fit.wv.draws.mean(axis=0)[:4], fit.wv.params[:4], rtol=0.05)


def test_the_wavelet_variance_of_a_differenced_fit_is_not_differenced_again():
    fit = GMWM(AIRLINE.simulate(200, 0), blank(AIRLINE)).fit()
    assert_array_equal(GMWM(fit.wv, blank(AIRLINE)).fit().params, fit.params)


def test_a_model_without_its_data_says_that_it_cannot_reweight():
    fit = GMWM(DIRTY, blank(TRUTH)).fit()
    fit.remove_data()
    with pytest.warns(DataWarning, match="robust fit alone"):
        assert_array_equal(fit.model.fit().params, fit.raw.params)
