from functools import partial

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.statespace.tools import constrain_stationary_univariate

import rgmwm
from rgmwm import (
    AR,
    AR1,
    ARMA,
    DR,
    FGN,
    GM,
    MA1,
    QN,
    RW,
    SARIMA,
    SIN,
    WN,
    CustomProcess,
    Flicker,
    Matern,
    PowerLaw,
)
from rgmwm.processes.base import specify
from rgmwm.processes.kernel import Kernel
from rgmwm.wavelets.bank import FilterBank
from tests.oracles import (
    R_VALUES,
    coefficients,
    variance_from_acov,
    variance_from_spectrum,
)

LAGS = np.arange(30_000)


@pytest.mark.parametrize("call", [k for k in R_VALUES["haar_model_wv"] if k != "tau"])
def test_matches_r(call):
    got = eval(call, vars(rgmwm)).wavelet_variance(10)
    assert_allclose(got, R_VALUES["haar_model_wv"][call], rtol=1e-9)


def exact_ar1(phi, levels):
    with mpmath.workdps(80):
        p = mpmath.mpf(phi)
        return [
            float(
                (m * (1 - p**2) - 3 * p + 4 * p ** (m + 1) - p ** (2 * m + 1))
                / (2 * m**2 * (1 - p) ** 2 * (1 - p**2))
            )
            for m in (2**j for j in range(levels))
        ]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("gap", [1e-9, 1e-6, 1e-4, 1e-2, 0.11, 1.0])
def test_ar1_is_exact_up_to_the_unit_root(sign, gap):
    phi = sign * (1 - gap)
    for levels in (3, 12, 27):
        assert_allclose(
            AR1(phi, 1).wavelet_variance(levels), exact_ar1(phi, levels), rtol=1e-10
        )


@pytest.mark.parametrize(("phi", "rtol"), [(1 - 1e-9, 1e-10), (-1 + 1e-9, 1e-5)])
def test_arma_does_not_cancel_at_the_unit_root(phi, rtol):
    assert_allclose(
        AR(ar=[phi], sigma2=1).wavelet_variance(20), exact_ar1(phi, 20), rtol=rtol
    )


def test_ma1_at_its_unit_root_is_quantisation_noise():
    assert_allclose(MA1(-1, 2).wavelet_variance(30), 12 / 4.0 ** np.arange(1, 31))


free = st.lists(st.floats(-2, 2), min_size=1, max_size=3).map(np.array)


@given(free, free, st.sampled_from(["haar", "db2", "sym4"]))
def test_arma_matches_statsmodels_autocovariance(ar, ma, wavelet):
    ar, ma = constrain_stationary_univariate(ar), -constrain_stationary_univariate(ma)
    acov = arma_acovf(np.r_[1, -ar], np.r_[1, ma], 1000, 1.5)
    expected = [variance_from_acov(acov, j, wavelet) for j in range(1, 8)]
    got = ARMA(ar=ar, ma=ma, sigma2=1.5).wavelet_variance(7, wavelet)
    assert_allclose(got, expected, rtol=1e-6)


@pytest.mark.parametrize("wavelet", ["haar", "db2"])
@pytest.mark.parametrize("phi", [0.5, 0.999])
def test_a_long_season_matches_statsmodels(phi, wavelet):
    poles = np.convolve([1, -phi], np.r_[1, np.zeros(167), -0.7])
    acov = arma_acovf(poles, [1, 0.4], 2000)
    expected = [variance_from_acov(acov, j, wavelet) for j in range(1, 10)]
    given = {"ar": [phi], "ma": [0.4], "seasonal_ar": [0.7], "sigma2": 1}
    process = SARIMA((1, 0, 1), (1, 0, 0, 168), **given)
    assert_allclose(process.wavelet_variance(9, wavelet), expected, rtol=1e-6)


@pytest.mark.parametrize("wavelet", ["haar", "db2"])
@given(free, free, st.integers(2, 12))
def test_a_pure_season_matches_statsmodels(wavelet, ar, ma, season):
    ar, ma = constrain_stationary_univariate(ar), -constrain_stationary_univariate(ma)
    poles, zeros = (np.kron(np.r_[1, own], np.eye(1, season)[0]) for own in (-ar, ma))
    acov = arma_acovf(np.trim_zeros(poles), np.trim_zeros(zeros), 1000)
    expected = [variance_from_acov(acov, j, wavelet) for j in range(1, 8)]
    given = {"seasonal_ar": ar, "seasonal_ma": ma, "sigma2": 1}
    process = SARIMA((0, 0, 0), (len(ar), 0, len(ma), season), **given)
    assert_allclose(process.wavelet_variance(7, wavelet), expected, rtol=1e-6)


@pytest.mark.parametrize("ar", [[0.5, 0.499], [1.2, -0.9, 0.3, 0.1, 0.1, 0.1]])
def test_fine_levels_are_the_same_however_far_the_coarsest_reach(ar):
    process = ARMA(ar=ar, ma=[0.3], sigma2=1)
    assert_allclose(process.wavelet_variance(30)[:9], process.wavelet_variance(9), 1e-8)


class Cauchy(CustomProcess):
    bounds = {"length": (0, np.inf)}

    def autocovariance(self, lags, length):
        return 1 / (1 + (lags / length) ** 2)


class Lorentz(CustomProcess):
    bounds = {"phi": (-1, 1)}

    def spectrum(self, frequencies, phi):
        return 1 / (1 + phi**2 - 2 * phi * np.cos(2 * np.pi * frequencies))


SEASONAL = SARIMA(
    (1, 0, 0), (1, 0, 1, 12), ar=[0.5], seasonal_ar=[0.7], seasonal_ma=[0.2], sigma2=1
)
SEASONAL_AR = np.convolve([1, -0.5], np.r_[1, np.zeros(11), -0.7])
AUTOCOVARIANCES = [
    (GM(5.0, 2.0, fs=100), 2 * np.exp(-0.05 * LAGS)),
    (FGN(0.8, 2), (LAGS + 1.0) ** 1.6 - 2 * LAGS**1.6 + np.abs(LAGS - 1.0) ** 1.6),
    (Matern(20, 1.5, 3), 3 * (1 + LAGS / 20) * np.exp(-LAGS / 20)),
    (SIN(2, 0.031), 2 * np.cos(2 * np.pi * 0.031 * LAGS)),
    (SEASONAL, arma_acovf(SEASONAL_AR, np.r_[1, np.zeros(11), 0.2], len(LAGS))),
    (Cauchy(40, 2), 2 / (1 + (LAGS / 40) ** 2)),
    (Lorentz(0.9, 1), 0.9**LAGS / 0.19),
    (RW(2), -1.0 * LAGS),
    (QN(1) + WN(1), 3.0 * (LAGS == 0) - (LAGS == 1)),
    (
        PowerLaw(0.3, 1),
        special.gamma(0.4)
        / special.gamma(0.7) ** 2
        * np.r_[1, np.cumprod((LAGS[1:] - 0.7) / (LAGS[1:] - 0.3))],
    ),
]


@pytest.mark.parametrize(
    ("wavelet", "levels"), [("haar", 13), ("db2", 11), ("sym4", 10)]
)
@pytest.mark.parametrize(
    ("process", "acov"), AUTOCOVARIANCES, ids=lambda v: repr(v)[:12]
)
def test_matches_a_brute_force_sum(process, acov, wavelet, levels):
    expected = [variance_from_acov(acov, j, wavelet) for j in range(1, levels + 1)]
    assert_allclose(
        process.wavelet_variance(levels, wavelet), expected, rtol=1e-5, atol=1e-11
    )


@pytest.mark.parametrize(
    ("process", "d"),
    [(Flicker(1), 0.5)] + [(PowerLaw(d, 1), d) for d in (-0.6, 0, 0.5 + 1e-7, 1, 1.3)],
)
def test_power_laws_match_their_spectrum(process, d):
    def spectrum(f):
        return (2 * np.sin(np.pi * f)) ** (-2 * d)

    expected = [variance_from_spectrum(spectrum, j) for j in (1, 3, 9)]
    assert_allclose(process.wavelet_variance(9)[[0, 2, 8]], expected, rtol=1e-5)


SIMULATED = [process for process, _ in AUTOCOVARIANCES] + [
    AR1(-0.7, 1) + DR(0.1),
    ARMA(ar=[0.7, 0.3, -0.2], ma=[0.5], sigma2=2),
    SARIMA((1, 1, 1), ar=[0.5], ma=[0.3], sigma2=1),
    Flicker(1),
    PowerLaw(1.2, 1),
]


@pytest.mark.parametrize("process", SIMULATED, ids=repr)
def test_matches_a_long_simulation(process):
    y = process.simulate(200_000, rng=0)
    sampled = [np.mean(coefficients(y, j) ** 2) for j in range(1, 5)]
    assert_allclose(sampled, process.wavelet_variance(4), rtol=0.06)


@pytest.mark.parametrize(
    ("process", "variance"),
    [
        (AR1(0.99, 1), 1 / (1 - 0.99**2)),
        (
            ARMA(ar=[1.8, -0.85], ma=[0.5], sigma2=2),
            arma_acovf([1, -1.8, 0.85], [1, 0.5], 1, 2)[0],
        ),
    ],
)
def test_simulation_starts_in_the_stationary_distribution(process, variance):
    rng = np.random.default_rng(0)
    starts = np.array([process.simulate(3, rng) for _ in range(1500)])
    assert_allclose(starts.var(axis=0), variance, rtol=0.13)


def test_a_spectrum_too_sharp_to_integrate_is_refused():
    with pytest.raises(ValueError, match="define autocovariance directly"):
        Lorentz(0.99999, 1).wavelet_variance(5)


@pytest.mark.parametrize("process", [DR(0.3), SIN(2.0, 0.031), SIN(1.0, 4.1, fs=10)])
def test_a_deterministic_kernels_forms_agree(process):
    (term,) = specify(process).terms
    kernel, bank = term.kernel, FilterBank("haar", 6)
    spans, weights = bank.step_quadrature
    for sums in (kernel.sum_covariance, partial(Kernel.sum_covariance, kernel)):
        variances = term.scale * sums(spans, term.shape) @ weights
        assert_allclose(variances[0], process.wavelet_variance(6), rtol=1e-8)
