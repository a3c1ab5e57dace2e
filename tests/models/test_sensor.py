import numpy as np
import pytest
from numpy.testing import assert_allclose

from rgmwm import AR1, DR, GM, GMWM, QN, RW, WN, Flicker


def gyroscope(fs):
    return (
        GM(0.5, 0.02**2, fs=fs)
        + WN(0.01**2 * fs)
        + RW(0.002**2 / fs)
        + QN((0.0005 * fs) ** 2)
    )


TRUTH = {
    "gm.correlation_time": 2.0,
    "gm.bias_sd": 0.02,
    "gm.driving_noise": 0.02,
    "wn.noise_density": 0.01,
    "rw.random_walk": 0.002,
    "qn.quantisation": 0.0005,
}


def test_the_same_sensor_at_two_rates_gives_the_same_values():
    floors = []
    for fs in (100, 400):
        y = gyroscope(fs).simulate(8000 * fs, 0)
        table = GMWM(y, GM() + WN() + RW() + QN(), fs=fs).fit().sensor_params(0.001)
        rows = table.loc[list(TRUTH)]
        assert_allclose(rows["estimate"], list(TRUTH.values()), rtol=0.2)
        assert (rows["lower"] < list(TRUTH.values())).all()
        assert (rows["upper"] > list(TRUTH.values())).all()
        floors.append(table.loc["total.bias_instability", "estimate"])
    assert floors[0] == pytest.approx(floors[1], rel=0.1)


def test_ar1_and_gm_describe_the_same_sensor():
    y = (GM(2.0, 1.0, fs=50) + WN(1) + DR(1e-4)).simulate(50_000, 0)
    gm, ar1 = (
        GMWM(y, p + WN() + DR(), fs=50).fit().sensor_params() for p in (GM(), AR1())
    )
    assert_allclose(gm.iloc[:, :3], ar1.iloc[:, :3], rtol=0.01)
    assert gm.loc["dr.drift", "lower"] < 5e-3 < gm.loc["dr.drift", "upper"]


def test_bias_instability_is_the_floor_of_the_allan_deviation():
    y = (Flicker(4.0) + WN(9.0) + RW(1e-4)).simulate(200_000, 0)
    results = GMWM(y, Flicker() + WN() + RW(), fs=10).fit(fixed={"rw.gamma2": 1e-4})
    table = results.sensor_params()["estimate"]
    assert table["flicker.bias_instability"] == pytest.approx(2, rel=0.03)
    floor = np.sqrt(2 * results.implied_wv.min()) / 0.664
    assert table["total.bias_instability"] == pytest.approx(floor, rel=0.002)


def test_units_need_a_rate():
    with pytest.raises(ValueError, match="fs="):
        GMWM(WN(1).simulate(100, 0), WN()).fit().sensor_params()
