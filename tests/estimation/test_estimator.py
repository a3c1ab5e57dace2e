import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from benchmarks.accuracy import recover_from_exact_variances
from benchmarks.common import SSM, blank, values
from benchmarks.family import FAMILY, SEASONAL, add_gross_outliers
from rgmwm import AR, AR1, ARMA, DR, GMWM, MA1, QN, RW, SIN, WN, DataWarning
from rgmwm.datasets import load_saving_rate
from rgmwm.optimize import search

PAPERS = {"screen": False, "lags": ()}


@given(st.integers(0, 10**6))
def test_the_search_recovers_a_model_from_its_exact_variances(seed):
    assert recover_from_exact_variances(np.random.default_rng(seed))[0] < 1e-3


def papers_objective(wv, process):
    table = wv.summary_frame()
    dof = np.maximum(table["n_coefficients"] / table["scale"], 1)
    return np.sum(
        dof / 2 * (1 - process.wavelet_variance(len(table)) / table["variance"]) ** 2
    )


def test_the_papers_estimator_matches_a_plain_minimisation():
    y = (AR1(0.8, 1) + WN(1)).simulate(3000, 0)
    results = GMWM(y, AR1() + WN(), **PAPERS).fit(weighting="diagonal")
    plain = optimize.minimize(
        lambda p: papers_objective(results.wv, AR1(*p[:2]) + WN(p[2])),
        [0.8, 1, 1],
        method="Nelder-Mead",
        bounds=[(0, 0.99), (0, 9), (0, 9)],
        options={"xatol": 1e-7, "fatol": 1e-10},
    )
    assert_allclose(results.params, plain.x, rtol=1e-3)
    assert results.objective == pytest.approx(plain.fun, rel=1e-6)


@pytest.mark.parametrize(
    ("robust", "published"),
    [
        (False, ARMA(ar=[0.164, 0.00306], ma=[0.243], sigma2=0.314) + RW(0.0795)),
        (True, ARMA(ar=[0.6, 0.184], ma=[0.292], sigma2=0.132) + RW(0.0585)),
    ],
)
def test_the_saving_rate_is_fitted_at_least_as_well_as_in_the_paper(robust, published):
    results = GMWM(load_saving_rate(), ARMA(2, 1) + RW(), robust=robust, **PAPERS).fit(
        weighting="diagonal"
    )
    assert results.objective == pytest.approx(
        papers_objective(results.wv, results.process)
    )
    assert results.objective <= papers_objective(results.wv, published)


def test_a_matrix_or_the_identity_gives_generalised_least_squares():
    y = (RW(0.1) + WN(1)).simulate(500, 0)
    model = GMWM(y, RW() + WN(), robust=False, levels=5)
    design = np.column_stack([p.wavelet_variance(5) for p in (RW(1), WN(1))])
    for weighting, matrix in [("identity", np.eye(5)), (np.eye(5) + 0.5,) * 2]:
        results = model.fit(weighting=weighting)
        expected = np.linalg.solve(
            design.T @ matrix @ design, design.T @ matrix @ results.wv.params
        )
        assert_allclose(results.params, expected, rtol=1e-8)


def test_repeats_are_numbered_by_persistence():
    results = GMWM(SSM.simulate(300_000, 0), AR1(0.5, 1) + WN() + AR1(0.999, 1)).fit()
    assert_allclose(results.params, [0.99, 0.1, 3, 0.6, 2], rtol=0.1)


@pytest.mark.parametrize("robust", [True, False])
@pytest.mark.parametrize("omega", [-0.01, 0.5])
def test_a_drift_has_its_sign_and_no_bias(omega, robust):
    results = GMWM(
        (DR(omega) + WN(1)).simulate(20_000, 0), DR() + WN(), robust=robust
    ).fit()
    assert results.params[0] == pytest.approx(omega, rel=1e-3)
    assert results.params[1] == pytest.approx(1, rel=0.05)
    assert np.all(np.sign(results.conf_int()[0]) == np.sign(omega))


def test_uniform_rounding_errors_do_not_bias_a_robust_fit():
    results = GMWM((QN(1) + WN(0.2)).simulate(300_000, 0), QN() + WN()).fit()
    assert_allclose(results.params, [1, 0.2], rtol=0.025)


def test_two_sinusoids():
    truth = SIN(3, 1.0, fs=100) + SIN(1, 20.0, fs=100) + WN(1)
    results = GMWM(truth.simulate(20_000, 0), 2 * SIN() + WN(), fs=100).fit()
    assert_allclose(results.params, values(truth), rtol=0.05)


@pytest.mark.parametrize("dirty", [False, True])
@pytest.mark.parametrize("name", FAMILY)
def test_every_process_is_recovered(name, dirty):
    (truth, wavelet), rng = FAMILY[name], np.random.default_rng(0)
    y = truth.simulate(20_000, rng)
    results = GMWM(
        add_gross_outliers(y, rng) if dirty else y, blank(truth), wavelet=wavelet
    ).fit()
    assert results.converged
    assert np.all(np.abs(results.params - values(truth)) < 4 * results.bse)
    assert np.all(results.bse < 0.2 * np.abs(values(truth)))


@pytest.mark.parametrize("truth", SEASONAL.values(), ids=SEASONAL)
def test_seasonal_models_agree_with_sarimax(truth):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    y = truth.simulate(1500, 0)
    theirs = SARIMAX(y, **truth._orders, simple_differencing=True).fit(
        disp=False, return_params=True
    )
    ours = GMWM(y, blank(truth)).fit()
    assert np.all(np.abs(ours.params - theirs) < 3 * ours.bse)


def test_differencing_does_not_multiply_an_outlier():
    y = SEASONAL["airline"].simulate(600, 0)
    y[300] += 50
    assert GMWM(y, blank(SEASONAL["airline"])).fit().outliers().index.tolist() == [300]


def test_the_discount_holds_without_screening():
    y = AR1(0.9, 1).simulate(2000, 0)
    y[[300, 1100, 1500]] = -9999
    with pytest.warns(DataWarning, match="did not screen"):
        results = GMWM(y, AR1(), screen=False).fit()
    assert_allclose(results.params, [0.9, 1], rtol=0.12)
    assert "discounted" in str(results.summary())


def test_a_wrong_model_of_a_long_series_still_follows_the_curve():
    y = (AR1(0.3, 1) + MA1(0.9, 1) + RW(1e-4)).simulate(400_000, 0)
    results = GMWM(y, WN() + RW()).fit()
    # The process has no part for the first two levels, which must not drag the rest.
    assert_allclose(results.implied_wv[2:12], results.wv.params[2:12], rtol=0.3)
    assert results.j_test().pvalue < 1e-9
    assert "does not fit" in str(results.summary())


def test_a_model_fits_no_worse_than_its_limit_at_a_unit_root():
    y = load_saving_rate()
    assert GMWM(y, RW() + WN()).fit().j_test().pvalue > 0.1
    assert GMWM(y, AR1() + WN()).fit().j_test().pvalue > 0.1


@pytest.mark.parametrize("lags", ["auto", (), range(2, 7)])
@pytest.mark.parametrize("robust", [True, False])
def test_a_wrong_model_of_a_real_series_gives_a_sensible_fit(robust, lags):
    # Maximum likelihood gives (1.39, -0.69) and (1.65, -0.69).
    sunspots = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"]
    unemployment = sm.datasets.macrodata.load_pandas().data["unemp"]
    for y in (sunspots, unemployment):
        first, second, _ = GMWM(y, AR(2), robust=robust, lags=lags).fit().params
        assert 1.2 < first < 1.95
        assert -0.96 < second < -0.4


@pytest.mark.parametrize(
    ("truth", "fixed"),
    [
        (AR1(0.9, 1) + WN(2), {"ar1.phi": 0.9}),
        (AR1(0.9, 1) + WN(2), {"wn.sigma2": 2.0, "ar1.sigma2": 1.0}),
        (AR(ar=[0.5, 0, -0.3], sigma2=1), {"arma.ar.L2": 0.0}),
        (DR(-0.01) + WN(1), {"dr.omega": -0.01}),
        (WN(1), {"wn.sigma2": 1.0}),
    ],
)
def test_fixed_parameters(truth, fixed):
    results = GMWM(truth.simulate(20_000, 0), blank(truth)).fit(fixed=fixed)
    table = results.summary_frame()
    assert_allclose(results.params, values(truth), rtol=0.1)
    for name, value in fixed.items():
        assert table.loc[name, ["estimate", "lower", "upper"]].tolist() == [value] * 3
    assert table["std_err"].isna().tolist() == [name in fixed for name in table.index]
    assert results.j_test().df == sum(results._record.fit.conditions.tested) - len(
        table
    ) + len(fixed)


def test_start_params_are_tried(monkeypatch):
    monkeypatch.setattr(search, "_pool", lambda *_: np.array([[-12.0]]))
    monkeypatch.setattr(search, "_swaps", lambda criterion, point, _: point[None])
    model = GMWM((AR1(0.9, 1) + WN(1)).simulate(5000, 0), AR1() + WN())
    assert abs(model.fit().params[0] - 0.9) > 0.5
    for start in ([0.8, 1, 1], {"ar1.phi": 0.8}):
        assert model.fit(start).params[0] == pytest.approx(0.9, abs=0.03)


def test_a_search_that_is_cut_short_warns(monkeypatch):
    for limit in ("_ROUGH", "_FINE"):
        monkeypatch.setattr(search, limit, (0.0, 1))
    with pytest.warns(ConvergenceWarning):
        assert not GMWM(SSM.simulate(5000, 0), blank(SSM)).fit().converged
