import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from benchmarks.common import (
    MODELS,
    PAPER,
    SSM,
    blank,
    covers,
    geometric_mean,
    rmse_star,
    values,
)
from rgmwm import (
    AR,
    AR1,
    ARMA,
    DR,
    GMWM,
    MA1,
    QN,
    RW,
    WN,
    IdentificationWarning,
    contamination,
)


def fits(truth, nobs, count, spoil=None, **options):
    rng = np.random.default_rng(0)
    series = [truth.simulate(nobs, rng) for _ in range(count)]
    return [
        GMWM(spoil(y, rng=rng).data if spoil else y, blank(truth), **options).fit()
        for y in series
    ]


def plausible(hits, count, rate):
    return (
        stats.binom.ppf(0.001, count, rate)
        <= hits
        <= stats.binom.isf(0.001, count, rate)
    )


@pytest.mark.parametrize("robust", [True, False])
@pytest.mark.parametrize("name", ["AR(1)", "ARMA(1,2)", "SSM", "AR1+RW+WN", "DR+QN+WN"])
def test_intervals_and_the_j_test_hold_their_level(name, robust):
    truth = MODELS[name]
    results = fits(truth, 1000, 60, robust=robust)
    covered = np.array([covers(r.conf_int(), values(truth)) for r in results])
    assert all(plausible(hits, 60, 0.95) for hits in covered.sum(axis=0))
    pvalues = [r.j_test().pvalue for r in results]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    ("name", "target"), [("AR(1)", 0.034), ("AR(2)", 0.11), ("ARMA(1,2)", 0.125)]
)
def test_accuracy_under_the_papers_contamination(name, target):
    truth, spoil = PAPER[name]
    estimates = np.array([r.params for r in fits(truth, 1000, 60, spoil)])
    # A MAD of 60 draws has a relative standard error of 15 %.
    assert geometric_mean(rmse_star(estimates, values(truth))) < 1.35 * target


def test_sentinels_barely_move_the_estimates():
    y = SSM.simulate(20_000, 0)
    dirty, mask = contamination.replacement(y, 0.01, value=-9999, rng=0)
    clean, results = (GMWM(series, blank(SSM)).fit() for series in (y, dirty))
    assert np.all(np.abs(results.params - clean.params) < clean.bse)
    assert results.outliers().index.tolist() == np.flatnonzero(mask).tolist()


def test_gaps_and_an_outage():
    y = SSM.simulate(100_000, 0)
    y[np.random.default_rng(1).random(len(y)) < 0.05] = np.nan
    y[40_000:50_000] = np.nan
    results = GMWM(y, blank(SSM), missing="mask").fit()
    assert covers(results.conf_int(0.002), values(SSM)).all()
    assert np.all(results.bse < 0.08 * values(SSM))


def test_the_j_test_rejects_a_wrong_model():
    test = GMWM(SSM.simulate(10_000, 0), AR1()).fit().j_test()
    assert test.df == 13 - 2
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, test.df))
    assert test.pvalue < 1e-6


def test_the_j_test_is_the_same_under_any_weighting():
    model = GMWM((AR1(0.9, 1) + WN(1)).simulate(5000, 0), AR1() + WN())
    tests = [
        model.fit(weighting=w).j_test().statistic
        for w in ("optimal", "diagonal", "identity")
    ]
    assert_allclose(tests, tests[0], rtol=0.05)


def test_classical_moments_are_counted_by_rank():
    y = AR(ar=[0.5, -0.3], sigma2=1).simulate(1000, 0)
    # Level 1 is lag 1, and level 2 is a combination of lags 1 to 3.
    assert GMWM(y, AR(2), robust=False, lags=range(1, 7)).fit().j_test().df == 9 + 4 - 3
    assert np.isnan(GMWM(y, AR1(), levels=2).fit().j_test().pvalue)


def test_standard_errors_match_closed_forms():
    y = RW(2).simulate(50_000, 0)
    classical = GMWM(y, RW(), levels=1, robust=False).fit()
    robust = GMWM(y, RW(), levels=1, reweight=False).fit()
    assert classical.bse[0] / classical.params[0] == pytest.approx(
        np.sqrt(2 / 49_999), rel=1e-3
    )
    assert robust.bse[0] / robust.params[0] == pytest.approx(
        np.sqrt(2 / 0.6 / 49_999), rel=1e-3
    )


def test_the_profile_of_one_variance_is_the_chi_square_interval():
    results = GMWM(RW(2).simulate(41, 0), RW(), levels=1, robust=False).fit()
    exact = results.params[0] * 40 / stats.chi2.ppf([0.975, 0.025], 40)
    assert_allclose(results.conf_int()[0], exact, rtol=0.03)


@pytest.mark.parametrize("weighting", ["optimal", "diagonal"])
def test_the_profile_is_walds_interval_when_all_is_well(weighting):
    y = ARMA(ar=[0.7], ma=[0.3], sigma2=1).simulate(100_000, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = GMWM(y, ARMA(1, 1)).fit(weighting=weighting)
    gap = results.conf_int(0.1) - results.conf_int(0.1, "wald")
    assert np.all(np.abs(gap) < 0.15 * results.bse[:, None])


def test_what_is_not_identified_is_named():
    y = (WN(1) + QN(1) + RW(0.1)).simulate(20_000, 0)
    with pytest.warns(
        IdentificationWarning, match=r"Not identified: .*wn.sigma2.*qn.q2"
    ):
        results = GMWM(y, WN() + QN() + MA1() + RW(), robust=False).fit()
    table = results.summary_frame()
    assert table.loc[["wn.sigma2", "qn.q2"], "std_err"].isna().all()
    assert (table.loc[["wn.sigma2", "qn.q2"], "lower"] == 0).all()
    assert (table.loc[["wn.sigma2", "qn.q2"], "upper"] > 0.9).all()
    assert table.loc["rw.gamma2", "status"] == ""
    assert results.t_test([0, 0, 0, 0, 1]).sd.item() == pytest.approx(results.bse[4])


def test_a_boundary_is_named_and_the_interval_is_honest():
    results = GMWM(MA1(0.8, 1).simulate(2000, 0), AR1() + WN()).fit()
    low, high = results.conf_int()[2]
    assert results.params[2] == low == 0 < high
    assert "On the boundary: wn.sigma2" in str(results.summary())


def test_an_absent_drift_has_an_interval_around_zero():
    series = [WN(1).simulate(1000, seed) for seed in range(20)]
    low, high = np.transpose([GMWM(y, DR() + WN()).fit().conf_int()[0] for y in series])
    assert plausible(np.sum((low < 0) & (high > 0)), 20, 0.95)


def test_cancelling_roots_get_wide_intervals_and_a_note():
    results = GMWM(MODELS["ARMA(3,1)"].simulate(1000, 0), ARMA(3, 1)).fit()
    assert "Weakly identified: arma.ar.L1" in str(results.summary())
    assert np.ptp(results.conf_int()[3]) > 0.8


@pytest.mark.parametrize(
    "truth", [MODELS["AR1+RW+WN"], ARMA(ar=[0.5, -0.3], ma=[0.4], sigma2=1)]
)
def test_four_parameters_from_twenty_observations(truth):
    results = fits(truth, 20, 15)
    assert np.isfinite([r.params for r in results]).all()
    assert np.median([np.ptp(r.conf_int()[0]) for r in results]) > 1.5


@pytest.mark.parametrize(
    "cov_type", ["long-run", "progressive", "block-bootstrap", "bootstrap"]
)
def test_every_covariance_agrees_with_the_analytic_one(cov_type):
    model = GMWM((AR1(0.8, 1) + WN(1)).simulate(8000, 0), AR1() + WN())
    analytic, other = model.fit(), model.fit(cov_type=cov_type, n_boot=80)
    assert_array_equal(other.params, analytic.params)
    assert_allclose(other.bse, analytic.bse, rtol=0.3)
    if "bootstrap" in cov_type:
        assert other.draws.shape == (80, 3)
        assert_allclose(
            other.conf_int(0.2, "percentile"), analytic.conf_int(0.2), rtol=0.08
        )


def test_the_bootstrap_p_value():
    right = GMWM(WN(1).simulate(500, 2), WN()).fit(cov_type="bootstrap", n_boot=199)
    assert right.j_test("bootstrap").pvalue == pytest.approx(
        right.j_test().pvalue, abs=0.15
    )
    wrong = GMWM(AR1(0.7, 1).simulate(500, 0), WN()).fit()
    assert wrong.j_test("bootstrap", n_boot=19).pvalue == 1 / 20
