"""The wavelet covariance of simultaneous series."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from rgmwm import AR, AR1, RW, WN, RobustWaveletVariance, WaveletCovariance
from rgmwm.streaming import passes
from tests.multivariate.simulated import WALK, WHITE, correlations, draw, with_outliers
from tests.oracles import coefficients

X = draw([(WN(1.0), WHITE)], 40_000)


def direct(x, level):
    own = np.array([coefficients(y, level) for y in x.T])
    return own @ own.T / own.shape[1]


@given(st.integers(0, 2**32), st.integers(13, 300))
def test_the_classical_matrices_are_the_direct_ones(seed, nobs):
    x = draw([(RW(1.0), WALK), (WN(1.0), WHITE)], nobs, seed) * [1e-9, 1, 1e6] + [
        0,
        50,
        0,
    ]
    fit = WaveletCovariance(x, robust=False).fit()
    for level, matrix in enumerate(fit.matrices, 1):
        expected = direct(x, level)
        assert_allclose(matrix.diagonal(), expected.diagonal(), rtol=1e-8)
        assert_allclose(correlations(matrix), correlations(expected), atol=1e-8)


def test_so_are_those_of_many_blocks(monkeypatch):
    monkeypatch.setattr(passes, "BLOCK", 2**10)
    fit = WaveletCovariance(X[:9000], robust=False).fit()
    assert_allclose(
        fit.matrices, [direct(X[:9000], j + 1) for j in range(13)], atol=1e-12
    )


@pytest.mark.parametrize("screen", [True, False])
@pytest.mark.filterwarnings("ignore:The robust equation has no root")
def test_robust_correlations_withstand_outliers(screen):
    x = with_outliers(X)
    fit = WaveletCovariance(x, screen=screen).fit()
    assert_allclose(fit.correlations[:3], [correlations(WHITE)] * 3, atol=0.03)
    own = RobustWaveletVariance(x[:, 1], screen=screen).fit()
    assert_allclose(fit.matrices[:, 1, 1], own.params)
    assert abs(WaveletCovariance(x, robust=False).fit().correlations[0, 0, 1]) < 0.1


@pytest.mark.parametrize("rho", [-0.5, 0.9, 0.9999])
def test_the_robust_correlation_is_consistent(rho):
    x = draw([(WN(1.0), np.array([[1, rho], [rho, 1]]))], 200_000)
    found = WaveletCovariance(x, levels=1).fit().correlations[0, 0, 1]
    assert np.arctanh(found) == pytest.approx(np.arctanh(rho), abs=0.008)


@pytest.mark.parametrize("fault", [np.nan, 1e4])
def test_one_series_costs_the_others_no_row(fault):
    x = X[:5000].copy()
    x[::7, 2] = fault
    fit = WaveletCovariance(x, missing="mask", levels=4).fit()
    alone = WaveletCovariance(X[:5000, :2], levels=4).fit()
    assert_allclose(fit.matrices[:, :2, :2], alone.matrices, rtol=1e-12)
    assert_allclose(fit.conf_int()[:, :2, :2], alone.conf_int(), rtol=1e-9)


@pytest.mark.parametrize("shared", [True, False])
def test_gaps_leak_into_no_covariance(shared):
    x = draw([(WN(1.0), WHITE)], 400_000)
    lost = np.random.default_rng(2).random((len(x), 1 if shared else 3)) < 0.15
    fit = WaveletCovariance(
        np.where(lost, np.nan, x), robust=False, missing="mask"
    ).fit()
    assert_allclose(
        fit.matrices[:5] * fit.scales[:5, None, None], [WHITE] * 5, atol=0.035
    )


@given(st.integers(0, 2**32), st.booleans())
def test_matrices_are_semidefinite_whatever_the_gaps(seed, robust):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((150, 1)).cumsum(axis=0) + 0.1 * rng.standard_normal(
        (150, 5)
    )
    x[rng.random(x.shape) < 0.1] = np.nan
    fit = WaveletCovariance(x, robust=robust, missing="mask").fit()
    assert np.linalg.eigvalsh(fit.correlations).min() > -1e-12
    limits = fit.conf_int(kind="covariance")
    assert np.all((limits[..., 0] <= fit.matrices) & (fit.matrices <= limits[..., 1]))


def test_an_interval_is_fishers_at_bartletts_degrees_of_freedom():
    fit = WaveletCovariance(X, robust=False).fit()
    # Level 1 of white noise has an autocorrelation of -1/2 at lag 1.
    widths = np.diff(np.arctanh(fit.conf_int()[0, 0, 1:]))
    assert_allclose(widths, 2 * 1.96 * np.sqrt(1.5 / len(X)), rtol=0.03)
    assert np.ptp(fit.conf_int()[-1, 0, 1]) == 2


def test_common_volatility_widens_it():
    spells = np.exp(0.5 * np.random.default_rng(3).standard_normal(400)).repeat(100)
    calm, rough = (
        np.ptp(WaveletCovariance(x, robust=False).fit().conf_int()[0, 1, 2])
        for x in (X, X * spells[:, None])
    )
    expected = np.sqrt(np.mean(spells**4)) / np.mean(spells**2)
    assert rough / calm == pytest.approx(expected, rel=0.15)


def test_intervals_cover_at_every_level():
    parts, hits = [(AR1(0.9, 1.0), WHITE[:2, :2]), (WN(1.0), np.eye(2))], []
    truth = sum(u.wavelet_variance(8)[:, None, None] * c for u, c in parts)
    for seed in range(150):
        fit = WaveletCovariance(draw(parts, 400, seed)).fit()
        limits = np.array([fit.conf_int(), fit.conf_int(kind="covariance")])[:, :, 0, 1]
        targets = np.array([correlations(truth), truth])[:, :, 0, 1]
        hits.append((limits[..., 0] <= targets) & (targets <= limits[..., 1]))
    assert np.mean(hits) > 0.93 and np.mean(hits, axis=0).min() > 0.87


def test_independence_holds_its_level_on_cycles():
    parts = [(AR(ar=[1.5, -0.9], sigma2=1.0), np.eye(3))]
    pvalues = [
        WaveletCovariance(draw(parts, 300, seed)).fit().independence_test().pvalue
        for seed in range(100)
    ]
    assert stats.binomtest(int(np.sum(np.less(pvalues, 0.1))), 100, 0.1).pvalue > 0.01


def test_independence_sees_what_only_coarse_levels_share():
    x = draw([(AR1(0.999, 1.0), 1e-4 * np.ones((2, 2))), (WN(1.0), np.eye(2))], 50_000)
    fit = WaveletCovariance(x).fit()
    assert abs(fit.correlations[0, 0, 1]) < 0.02
    assert fit.independence_test().pvalue < 1e-6


def test_fusion_weights_minimise_the_fused_variance():
    x = draw([(RW(1.0), WALK), (WN(1.0), WHITE)], 4000)
    fit = WaveletCovariance(pd.DataFrame(x, columns=[*"abc"]), robust=False).fit()

    def fused(free):
        y = x @ np.append(free, 1 - free.sum())
        return sum(w * np.mean(coefficients(y, j) ** 2) for j, w in [(2, 1), (6, 3)])

    weights = fit.fusion_weights([2, 6], [1, 3])
    assert list(weights.index) == [*"abc"] and weights.sum() == pytest.approx(1)
    assert_allclose(weights[:2], optimize.minimize(fused, np.zeros(2)).x, atol=1e-4)
    # Of 11 levels, 7 have eight coefficients for each series.
    assert_allclose(fit.fusion_weights(), fit.fusion_weights(range(1, 8)))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([0],), "from 1 to 5"),
        (([1, 2], [1.0]), "must have 2 values"),
        ((1, [-1.0]), "at least 0"),
        (([],), "No level counts"),
        ((5,), "too few coefficients"),
    ],
)
def test_fusion_refuses(arguments, words):
    with pytest.raises(ValueError, match=words):
        WaveletCovariance(X[:33], robust=False).fit().fusion_weights(*arguments)


def test_labels_reach_tables_and_plots_as_text():
    names = ["<b>a", "$b$", "_c"]
    frame = pd.DataFrame(
        X[:500].copy(), pd.date_range("2020", periods=500, freq="10ms"), names
    )
    frame.iloc[7, 1] = 99
    fit = WaveletCovariance(frame).fit()
    assert fit.scales[0] == pytest.approx(0.02)
    assert ("$b$", frame.index[7]) in fit.outliers().index
    row = fit.summary_frame().loc[(2, "<b>a", "_c")]
    assert (row["covariance"], row["upper"]) == (
        fit.matrices[1, 0, 2],
        fit.conf_int()[1, 0, 2, 1],
    )
    assert "<b>" not in fit.summary().as_html()
    first, pair, second, _ = fit.plot(series=["$b$", "_c"]).axes
    assert (first.get_title(), second.get_title()) == (r"\$b\$", " _c")
    assert_allclose(pair.lines[0].get_ydata(), fit.correlations[:, 1, 2])


@pytest.mark.filterwarnings("ignore:The robust equation has no root")
@pytest.mark.parametrize("sparse", [lambda x: x > 2, lambda x: np.maximum(x - 1.5, 0)])
def test_sparse_events_keep_their_correlation(sparse):
    x = 1.0 * sparse(draw([(WN(1.0), np.array([[1, 0.9], [0.9, 1]]))], 8000))
    expected = np.corrcoef(x.T)[0, 1]
    x[100, 0] = -9999
    for screen in (True, False):
        found = WaveletCovariance(x, screen=screen).fit().correlations[:3, 0, 1]
        assert_allclose(found, expected, atol=0.04)


def test_a_drift_is_named_where_it_leaves_no_interval():
    noted = [
        "A drift"
        in WaveletCovariance(np.cumsum(X[:2000] + slope, axis=0))
        .fit()
        .summary()
        .as_text()
        for slope in (0, 1)
    ]
    assert noted == [False, True]
