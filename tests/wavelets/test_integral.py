"""Setting values of differenced data aside must leave no step in their integral."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rgmwm import AR1, RobustWaveletVariance, WaveletVariance
from rgmwm.variance.moments import estimate_moments
from rgmwm.variance.psi import Classical
from rgmwm.wavelets.bank import FilterBank
from rgmwm.wavelets.signal import Signal

NOBS = 20_000
NOISES = {
    "Gaussian": lambda rng: rng.normal(size=NOBS),
    "uniform": lambda rng: rng.uniform(-1.7, 1.7, NOBS),
    "t(4)": lambda rng: rng.standard_t(4, NOBS),
    "with a walk": lambda rng: (
        rng.normal(size=NOBS) + AR1(0.9999, 0.01).simulate(NOBS, rng)
    ),
}


def over_clean(dirty, clean, **options):
    screened = RobustWaveletVariance(dirty, screen=True, levels=11, **options).fit()
    return (
        screened.params
        / RobustWaveletVariance(clean, levels=11, **options).fit().params
    )


def rates(seed=0):
    return 5 + np.diff(np.random.default_rng(seed).normal(size=NOBS))


@pytest.mark.parametrize("wavelet", ["haar", "d4"])
@pytest.mark.parametrize("count", [0, 20, 400])
@pytest.mark.parametrize("noise", NOISES)
def test_glitches_in_the_phase_invent_no_floor(noise, count, wavelet):
    rng = np.random.default_rng(0)
    phase = NOISES[noise](rng)
    clean = 5 + np.diff(phase)
    # The smallest have only one of their two differences flagged.
    sizes = rng.choice([-1, 1], count) * rng.uniform(4, 60, count)
    phase[rng.choice(NOBS, count, replace=False)] += sizes
    ratios = over_clean(5 + np.diff(phase), clean, wavelet=wavelet)
    assert_allclose(ratios, 1, atol=0.04 if wavelet == "haar" else 0.15)


def test_false_alarms_change_nothing_at_coarse_levels():
    y, bank = rates(), FilterBank("haar", 12, ((2,), (1, 2)))
    aside = np.flatnonzero(np.abs(y - 5) > 4.5)
    got = estimate_moments(Signal(y, set_aside=aside), bank, Classical())
    expected = estimate_moments(Signal(y), bank, Classical())
    assert_allclose(got.variances, expected.variances, rtol=0.03)


def test_no_coefficient_sees_inside_a_glitch():
    y, bank = rates(), FilterBank("haar", 6, ((2,), (1, 2)))

    def variances(size):
        dirty = y.copy()
        dirty[1000:1003] += size * np.array([1, -3, 2])
        signal = Signal(dirty, set_aside=np.arange(1000, 1003))
        return estimate_moments(signal, bank, Classical())

    assert_allclose(variances(50).values, variances(0).values, rtol=1e-9)
    assert (variances(50).counts < len(y) - bank.lengths + 1).all()


@pytest.mark.parametrize("error", [30, -9999])
@pytest.mark.parametrize("length", [1, 3, 60])
def test_a_lost_sum_is_read_off_the_integral(length, error):
    for seed in range(3):
        clean = rates(seed)
        y = clean.copy()
        for start in (3000, 3070, 9000, 15_000):
            y[start : start + length] += error
        assert_allclose(over_clean(y, clean, wavelet="d4")[:10], 1, atol=0.3)
        assert_allclose(over_clean(y, clean), 1, atol=0.05)


def test_levelling_keeps_a_real_walk():
    rng = np.random.default_rng(0)
    clean = np.diff(rng.normal(size=400_001)) + rng.normal(0, 0.05, 400_000)
    y = clean.copy()
    y[rng.choice(len(y), 400, replace=False)] = -9999
    assert_allclose(over_clean(y, clean), 1, atol=0.2)


def test_missing_values_stay_gaps_beside_fills():
    clean = rates()
    clean[5000:5100] = np.nan
    y = clean.copy()
    y[[0, 4999, 5100, -1]] = -9999
    y[12_000:12_002] += 40, -40
    got = over_clean(y, clean, missing="mask")
    assert_allclose(got[:6], 1, atol=0.02)
    assert np.isfinite(got).all()


@pytest.mark.parametrize(("nobs", "phi"), [(64, 0), (300, 0), (300, 0.9), (5000, -0.3)])
def test_in_other_series_what_is_set_aside_is_missing(nobs, phi):
    for seed in range(50):
        y = AR1(phi, 1).simulate(nobs, seed)
        signal = Signal(y, set_aside=np.array([20, 21, 40]))
        assert_array_equal(np.flatnonzero(np.isnan(signal.filled[:])), [20, 21, 40])


def test_the_classical_estimate_is_mended_too():
    clean = rates()
    y = clean.copy()
    y[7000:7002] += 1000, -1000
    got = RobustWaveletVariance(y, screen=True, psi="huber", c=100).fit().params
    assert_allclose(got, WaveletVariance(clean).fit().params, rtol=0.01)


def test_thousands_of_lost_sums_stay_gaps():
    y = np.diff(np.random.default_rng(0).normal(size=2_100_001))
    aside = np.arange(500, len(y), 1000)
    y[aside] = -9999
    assert Signal(y, set_aside=aside).has_gaps
    assert not Signal(y[:1_000_000], set_aside=aside[:1000]).has_gaps


def test_displaced_runs_of_the_phase_invent_no_floor():
    rng = np.random.default_rng(0)
    phase = rng.normal(size=NOBS)
    clean = np.diff(phase)
    for start in range(100, NOBS - 100, 400):
        phase[start : start + rng.integers(5, 20)] += 50
    assert_allclose(over_clean(np.diff(phase), clean), 1, atol=0.15)


def test_crowded_lost_sums_stay_gaps():
    y = rates()
    aside = np.sort(np.random.default_rng(1).choice(len(y), 250, replace=False))
    y[aside] = -9999
    assert np.isnan(Signal(y, set_aside=aside).filled[:][aside]).all()
