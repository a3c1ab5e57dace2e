import json
import re

import numpy as np
import pytest

from rgmwm import DataWarning, calibrate
from tests.sensors.simulated import FS, ROWS, WALK, gyroscope, noise, words

pytestmark = pytest.mark.filterwarnings("error::rgmwm.DataWarning")
SLOPE, SECONDS = 4e-4, np.arange(ROWS) / FS
CYCLE = 30 + 3 * np.sin(SECONDS / 150)


def log(heat, readings=None, name="Temp (°C)", seed=0):
    y = noise(seed, WALK / 5) + SLOPE * (heat - 30)
    return gyroscope(y).assign(**{name: heat if readings is None else readings})


def rows(result):
    return result.table.loc["gyroscope", "x"].iloc[:, :3].astype(float)


def assert_slope(result, tolerance=0.1):
    estimate, lower, upper = rows(result).loc["temperature_coefficient"] / SLOPE
    assert abs(estimate - 1) < min(tolerance, upper - lower) and upper - lower < 0.4


@pytest.fixture(scope="module")
def wandering():
    return log(30 + np.random.default_rng(1).normal(0, 0.008, ROWS).cumsum())


def test_the_coefficient_and_the_noise_without_it(wandering):
    result = calibrate(wandering)
    assert_slope(result)
    walks = rows(result)["estimate"] / (WALK / 5)
    assert walks["random_walk_at_constant_temperature"] == pytest.approx(1, abs=0.4)
    assert walks["random_walk"] > 4 and "from a drift" not in words(result)
    unit = result.table.loc[("gyroscope", "x", "temperature_coefficient"), "unit"]
    assert unit == "rad/s/K"
    assert len(calibrate(wandering, temperature=[]).table) == 3


@pytest.mark.parametrize("compensate", [False, True])
def test_the_export_is_compensated_only_if_asked(wandering, compensate, tmp_path):
    result = calibrate(wandering, compensate=compensate)
    result.to_json(tmp_path / "imu.json")
    model = json.loads((tmp_path / "imu.json").read_text())["gyroscope"]["x"]
    name = "random_walk" + "_at_constant_temperature" * compensate
    assert model["random_walk"] == rows(result).loc[name, "estimate"]
    assert model["temperature_compensated"] is compensate
    kalibr = float(re.search(r"gyroscope_random_walk: (\S+)", words(result))[1])
    assert 1 <= round(kalibr / model["random_walk"], 3) < 2


@pytest.mark.parametrize(
    "readings",
    [
        CYCLE + np.random.default_rng(0).normal(0, 1, ROWS // FS).repeat(FS),
        np.round(2 * CYCLE) / 2,
        np.where(np.arange(ROWS) % 100, np.nan, CYCLE),
    ],
    ids=["noisy", "rounded", "sparse"],
)
def test_a_poor_thermometer_does_not_shrink_it(readings):
    assert_slope(calibrate(log(CYCLE, readings)), 0.07)


@pytest.mark.parametrize(
    ("name", "readings"),
    [
        ("T", CYCLE),
        ("TempF", 32 + 1.8 * CYCLE),
        ("imu_temp_K", CYCLE + 273.15),
        ("Temp [deg F]", 32 + 1.8 * CYCLE),
    ],
)
def test_it_is_per_kelvin(name, readings):
    frame = log(CYCLE, readings, name).assign(baro_temp=20 + np.cos(SECONDS))
    assert_slope(calibrate(frame[frame.columns[::-1]].iloc[:60_000]))


def test_counts_and_a_constant_give_none():
    frame = log(CYCLE).iloc[:10_000]
    result = calibrate(frame.assign(**{"Temp (°C)": 25.0}))
    assert rows(result).loc["temperature_coefficient"].isna().all()
    assert "changes too little" in words(result)
    result = calibrate(frame.iloc[:, :2].assign(temp=340 * CYCLE[:10_000]))
    assert len(result.table) == 3 and "no temperature in a known unit" in words(result)
    frame = frame.iloc[:, :2].assign(**{"temp (0.01 degC)": 100 * CYCLE[:10_000]})
    with pytest.raises(
        ValueError, match=r"needs a temperature.*--temperature.*reads 3"
    ):
        calibrate(frame, compensate=True)


def test_a_ramp_cannot_be_told_from_a_drift():
    frame = log(25 + SECONDS / 200)
    with pytest.warns(DataWarning, match="drifts one way"):
        assert_slope(calibrate(frame))
    assert "cannot be told from a drift" in words(calibrate(frame, compensate=True))


def test_a_drift_or_a_warm_up_beside_it_is_not_its_doing():
    frame = log(CYCLE + SECONDS / 1000)
    frame.iloc[:, 1] += 0.01 * np.exp(-SECONDS / 60)
    assert_slope(calibrate(frame))
    frame = log(CYCLE + SECONDS / 300)
    frame.iloc[:, 1] += 4e-6 * SECONDS
    with pytest.warns(DataWarning, match="drifts one way"):
        assert_slope(calibrate(frame))


def test_several_logs_share_it():
    logs = [log(CYCLE + 5 * seed, seed=seed).iloc[:50_000] for seed in range(2)]
    assert_slope(calibrate([*logs, gyroscope(noise(5, WALK / 5, 50_000))]))


@pytest.mark.parametrize(
    ("where", "value"),
    [
        (abs(SECONDS - 700) < 250, np.nan),
        (SECONDS > 1400, np.nan),
        (SECONDS < 5, 0),
        (np.arange(ROWS) % 2 > 0, 0),
        (np.random.default_rng(0).random(ROWS) < 0.002, -127),
        (abs(SECONDS - 1000) < 30, 85),
    ],
    ids=["an outage", "it stops", "not ready", "zero between", "a sentinel", "stuck"],
)
def test_false_and_absent_readings_are_left_out(where, value):
    result = calibrate(log(CYCLE, np.where(where, value, CYCLE)))
    assert_slope(result)
    assert (
        rows(result).loc["random_walk_at_constant_temperature", "estimate"] < WALK / 3
    )
    assert ("is unknown for" if np.isnan(value) else "false value") in words(result)
