"""The system matrices at a filter's own time step."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from rgmwm import (
    AR1,
    ARMA,
    DR,
    FGN,
    GM,
    GMWM,
    IRW,
    QN,
    RW,
    SIN,
    WN,
    DataWarning,
    Flicker,
    Matern,
    PowerLaw,
    WaveletVariance,
)

FS = 100


def fitted(process, **options):
    return GMWM(process.simulate(4000, 0), process, robust=False, **options).fit()


@pytest.fixture(scope="module")
def sensor():
    return fitted(WN(1) + GM(5, 2, fs=FS) + RW(0.05), fs=FS)


@given(dt=st.floats(1e-5, 10))
def test_a_sensor_has_the_textbooks_matrices(sensor, dt):
    form, own = sensor.state_space(dt=dt), sensor.sensor_params()["estimate"]
    decay = -dt / own["gm.correlation_time"]
    shocks = (
        -(own["gm.bias_sd"] ** 2) * np.expm1(2 * decay),
        own["rw.random_walk"] ** 2 * dt,
    )
    assert_allclose(form.transition, np.diag([np.exp(decay), 1]))
    assert_allclose(form.state_cov, np.diag(shocks))
    assert_allclose(form.obs_cov, own["wn.noise_density"] ** 2 / dt)


def test_the_datas_own_step_is_the_default(sensor):
    assert_allclose(
        sensor.state_space(1 / FS).state_cov, sensor.state_space().state_cov
    )
    with pytest.raises(ValueError, match="dt must be greater than 0"):
        sensor.state_space(0)


@pytest.mark.parametrize(
    "process",
    [
        AR1(0.9, 1),
        AR1(-0.6, 1),
        ARMA(ar=[0.5, -0.3], ma=[0.4], sigma2=1),
        RW(1) + DR(0.3),
        RW(1) + SIN(9, 0.07),
    ],
    ids=str,
)
def test_five_steps_are_one_long_one(process):
    results = fitted(process)
    one, five = results.state_space(), results.state_space(dt=5)
    powers = [np.linalg.matrix_power(one.transition, n) for n in range(6)]
    shocks = sum(power @ one.state_cov @ power.T for power in powers[:5])
    assert_allclose(five.transition, powers[5], atol=1e-12)
    assert_allclose(five.state_cov, shocks, atol=1e-12)
    assert_allclose(five.state_intercept, sum(powers[:5]) @ one.state_intercept)
    assert_allclose(five.initial_state_cov, one.initial_state_cov)


def test_a_discrete_process_refuses_a_part_of_a_step():
    with pytest.raises(ValueError, match="AR1 has no form in continuous time"):
        fitted(AR1(-0.6, 1)).state_space(dt=2.5)


def allan_variance(form, window):
    """The variance of a Haar coefficient, from the response to each shock."""
    taps, total = np.repeat([-1.0, 1.0], window) / window, 0.0
    effect = np.zeros(len(form.transition))
    for tap in taps[::-1]:
        total += effect @ form.state_cov @ effect + tap**2 * form.obs_cov.item()
        effect = effect @ form.transition + tap * form.design[0]
    return (total + effect @ form.initial_state_cov @ effect) / 2


@pytest.mark.parametrize(
    "process",
    [QN(1), Flicker(1), PowerLaw(0.3, 1), FGN(0.8, 1), Matern(40, 1.5, 1), IRW(1)],
    ids=str,
)
@pytest.mark.parametrize("dt", [0.25, 4])
def test_the_allan_variance_is_that_of_the_data(process, dt):
    results = fitted(process)
    forms = results.state_space(), results.state_space(dt=dt)
    expected = allan_variance(forms[0], 128)
    assert allan_variance(forms[1], int(128 / dt)) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("kind", ["D", "W", "MS", "periods"])
def test_a_dated_phase_is_per_second(kind):
    index = pd.date_range("1950", periods=2000, freq="D" if kind == "periods" else kind)
    seconds = (index[-1] - index[0]).total_seconds() / 1999
    phase = pd.Series(seconds * WN(1e-28).simulate(2000, 0).cumsum(), index)
    phase = phase.to_period() if kind == "periods" else phase
    deviation = WaveletVariance(phase, data_type="phase").fit().allan_deviation()
    assert deviation.iloc[0, 0] == pytest.approx(1e-14, rel=0.05, abs=0)


def test_a_phase_on_uneven_dates_warns():
    phase = pd.Series(RW(1).simulate(200, 0), pd.bdate_range("2020", periods=200))
    with pytest.warns(DataWarning, match="per row.*fs="):
        WaveletVariance(phase, data_type="phase")
