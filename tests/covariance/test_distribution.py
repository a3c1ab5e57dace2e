import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from statsmodels.tsa.arima_process import arma_acovf

from rgmwm import AR1, ARMA, DR, QN, RW, SIN, WN
from rgmwm.covariance.distribution import MomentDistribution
from rgmwm.processes.base import specify
from rgmwm.variance.moments import estimate_moments
from rgmwm.variance.psi import Classical, make_psi
from rgmwm.wavelets.bank import FilterBank
from rgmwm.wavelets.signal import Signal
from tests.oracles import filter_of

NOBS = 300
TUKEY = make_psi("tukey", 0.6, None, None)
CYCLIC = ARMA(ar=[1.2, -0.8], ma=[0.3], sigma2=1)
TIME = np.arange(1, NOBS + 1)


def quadratic_form(taps):
    rows = linalg.convolution_matrix(taps, NOBS, "valid")
    return rows.T @ rows / len(rows)


@pytest.mark.parametrize(("wavelet", "levels"), [("haar", 8), ("db2", 6)])
@pytest.mark.parametrize(
    ("process", "covariance", "slope"),
    [
        (CYCLIC, linalg.toeplitz(arma_acovf([1, -1.2, 0.8], [1, 0.3], NOBS)), 0),
        (RW(1) + WN(2), np.minimum.outer(TIME, TIME) + 2 * np.eye(NOBS), 0),
        (DR(0.05) + WN(1), np.eye(NOBS), 0.05),
    ],
)
def test_classical_covariance_is_that_of_quadratic_forms(
    process, covariance, slope, wavelet, levels
):
    bank = FilterBank(wavelet, levels, ((5,),))
    filters = [filter_of(j + 1, wavelet) for j in range(levels)] + [
        np.r_[0.5, 0, 0, 0, 0, -0.5]
    ]
    forms = [quadratic_form(taps) for taps in filters]
    mean = slope * TIME * (wavelet == "haar")
    products = [form @ covariance for form in forms]
    exact = np.array(
        [
            [
                2 * np.sum(a * b.T) + 4 * mean @ a @ form @ mean
                for b, form in zip(products, forms, strict=True)
            ]
            for a in products
        ]
    )
    if slope and wavelet != "haar":
        process = WN(1)
    moments = estimate_moments(Signal(process.simulate(NOBS, 0)), bank, Classical())
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    assert_allclose(
        MomentDistribution(specify(process), moments).covariance / scale,
        exact / scale,
        atol=0.03,
    )


@pytest.mark.parametrize(
    ("process", "psi"),
    [
        (AR1(0.9, 1) + WN(1), TUKEY),
        (RW(1), make_psi("huber", 0.6, None, None)),
        (WN(1), make_psi("median", 0.6, None, None)),
        (DR(0.1) + QN(1) + WN(1), TUKEY),
        (SIN(2, 0.031) + WN(1), TUKEY),
    ],
)
def test_robust_mean_and_spread_match_a_simulation(process, psi):
    rng, bank = np.random.default_rng(0), FilterBank("haar", 6)
    runs = [
        estimate_moments(Signal(process.simulate(1000, rng)), bank, psi)
        for _ in range(400)
    ]
    values = np.array([run.values for run in runs])
    expected = MomentDistribution(specify(process), runs[0])
    sd = np.sqrt(np.diag(expected.covariance))
    assert np.all(
        np.abs(values.mean(axis=0) - expected.mean) < 4 * sd / np.sqrt(len(runs))
    )
    assert_allclose(values.std(axis=0), sd, rtol=0.2)


def test_a_pure_drift_is_overestimated_by_a_known_factor():
    moments = estimate_moments(
        Signal(DR(1).simulate(100)), FilterBank("haar", 4), TUKEY
    )
    assert_allclose(moments.values / DR(1).wavelet_variance(4), 1.53, atol=0.005)
    assert_allclose(
        MomentDistribution(specify(DR(1)), moments).limit, moments.values, rtol=1e-5
    )
