import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from rgmwm import AR1, RW, WN, DataWarning, RobustWaveletVariance, WaveletVariance
from rgmwm.datasets import load_saving_rate
from tests.oracles import R_VALUES, coefficients, m_estimate

SERIES = {"sunspots": "SUNACTIVITY", "nile": "volume"}


@pytest.mark.parametrize("wavelet", ["haar", "d4", "d8", "la8"])
@pytest.mark.parametrize("name", SERIES)
def test_classical_matches_r(name, wavelet):
    y = getattr(sm.datasets, name).load_pandas().data[SERIES[name]]
    got = WaveletVariance(y, wavelet=wavelet).fit().params
    assert_allclose(got, R_VALUES["classical_wv"][name][wavelet], rtol=1e-9)


@pytest.mark.parametrize("psi", ["tukey", "huber"])
@pytest.mark.parametrize("step", [None, 0.1, 1.3])
@pytest.mark.parametrize("nobs", [3000, 40_000])
def test_the_fast_path_solves_the_papers_equation(psi, step, nobs):
    y = (AR1(0.9, 0.2) + WN(1)).simulate(nobs, 0)
    y[::501] += 40
    y = np.round(y / step) * step if step else y
    results = RobustWaveletVariance(y, psi=psi, levels=6).fit()
    plain = [
        m_estimate(coefficients(y, j), psi, results.tuning_constant)
        for j in range(1, 7)
    ]
    assert_allclose(results.params, plain, rtol=1e-6)


def test_the_saving_rate_takes_the_larger_root():
    y = load_saving_rate().to_numpy()
    results = RobustWaveletVariance(y).fit()
    plain = [m_estimate(coefficients(y, j), "tukey", 4.400278056) for j in range(1, 10)]
    assert_allclose(results.params, plain, rtol=1e-6)


@pytest.mark.parametrize("nobs", [1000, 20_001])
def test_the_median_is_exact(nobs):
    y = RW(1).simulate(nobs, 0)
    plain = [
        np.median(coefficients(y, j) ** 2) / stats.chi2.median(1) for j in (1, 2, 3)
    ]
    assert_allclose(
        RobustWaveletVariance(y, psi="median", levels=3).fit().params, plain, rtol=1e-9
    )


@pytest.mark.parametrize("psi", ["tukey", "huber", "median"])
def test_coarse_rounding_falls_back_and_says_so(psi):
    clean = np.round(WN(1).simulate(20_000, 0) / 4)
    dirty = clean.copy()
    dirty[::1000] = 500
    with pytest.warns(DataWarning, match="no root at level 1"):
        results = RobustWaveletVariance(dirty, psi=psi, levels=2).fit()
    assert 1 in results.fallback_levels
    assert "no root" in str(results.summary())
    assert results.params[0] == pytest.approx(
        np.mean(coefficients(clean, 1) ** 2), rel=0.02
    )


@given(
    st.floats(2, 55),
    st.integers(0, 9999),
    st.sampled_from(["tukey", "huber", "median"]),
)
def test_one_outlier_of_any_size_has_bounded_influence(power, position, psi):
    y = WN(1).simulate(10_000, 0)
    before = RobustWaveletVariance(y, psi=psi, levels=3).fit().params
    y[position] = 10**power
    assert_allclose(
        RobustWaveletVariance(y, psi=psi, levels=3).fit().params, before, rtol=0.01
    )


@pytest.mark.parametrize("wavelet", ["haar", "db2"])
def test_gaps_leave_no_bias(wavelet):
    truth = AR1(0.8, 1) + WN(1)
    y = truth.simulate(400_000, 0)
    y[
        np.random.default_rng(1).random(len(y)) < (0.2 if wavelet == "haar" else 0.03)
    ] = np.nan
    y[1000:30_000] = np.nan
    got = WaveletVariance(y, wavelet=wavelet, missing="mask", levels=4).fit().params
    assert_allclose(got, truth.wavelet_variance(4, wavelet), rtol=0.025)


def test_gaps_that_leave_nothing_are_refused():
    y = WN(1).simulate(100, 0)
    y[::2] = np.nan
    with pytest.raises(ValueError, match="no coefficient at level 1"):
        WaveletVariance(y, missing="mask").fit()
