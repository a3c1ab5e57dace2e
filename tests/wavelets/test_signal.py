import numpy as np
import pytest

from rgmwm.wavelets.signal import Signal

GROSS = 7


def test_the_noise_floor_of_continuous_data_is_negligible():
    y = np.random.default_rng(0).normal(size=1000)
    assert 0 < Signal(y).noise_floor < 1e-5
    y[::4] = -9999
    assert Signal(y).noise_floor < 1e-4


@pytest.mark.parametrize("centre", [0, 0.3])
@pytest.mark.parametrize("step", [1, 1.2, 2, 4])
def test_the_noise_floor_of_rounded_noise_is_under_a_step(step, centre):
    y = step * np.round(np.random.default_rng(0).normal(centre, 1 / step, 5000))
    assert step / 2 < Signal(y).noise_floor < step


@pytest.mark.parametrize("share", [0.02, 0.2, 0.5])
def test_the_noise_floor_parts_sales_from_errors(share):
    rng = np.random.default_rng(0)
    y = (rng.random(2000) < share) * rng.lognormal(size=2000)
    assert y.max() < GROSS * Signal(y).noise_floor < 100


def test_a_stuck_stretch_is_not_intermittent():
    y = np.random.default_rng(0).normal(50, 1, 1000)
    y[200:800] = 0
    assert not Signal(y).is_intermittent
    assert Signal(y).noise_floor < 0.5
