"""A calibration with its temperature, in format 11. Never rewrite its files."""

import json
import pickle

import numpy as np
import pytest

from rgmwm import CalibrationResults, calibrate
from tests.oracles import DATA
from tests.sensors.simulated import gyroscope, noise, words

FOLDER = DATA / "format_11"


def calibration():
    """Return what the file holds, before its data were removed."""
    at = np.arange(20_000)
    heat = 30 + 3 * np.sin(at / 1000)
    y = noise(0, rows=20_000) + 4e-4 * heat + np.sin(at) * (abs(at - 9000) < 200)
    return calibrate(gyroscope(y).assign(temp=heat), horizon=60, compensate=True)


def test_the_file_gives_its_numbers(tmp_path):
    item = pickle.loads((FOLDER / "calibration.pickle").read_bytes())
    expected = json.loads((FOLDER / "values.json").read_text())
    found = np.nan_to_num(item.table.iloc[:, :3].to_numpy(float)).ravel()
    assert found.tolist() == pytest.approx(expected["table"], rel=1e-6)
    assert item.summary().tables[-1].data[1] == expected["check"]
    assert "horizon of 60 s" in words(item) and "temperature, as asked" in words(item)
    item.to_html(tmp_path / "imu.html")
    assert (tmp_path / "imu.html").read_text("utf-8").count("<img") == 2


@pytest.mark.parametrize("name", ["calibration", "calibration_without_data"])
def test_an_older_calibration_has_the_new_exports(name, tmp_path):
    item = CalibrationResults.load(DATA / "format_5" / f"{name}.pickle")
    item.to_json(tmp_path / "imu.json")
    item.to_html(tmp_path / "imu.html")
    model = json.loads((tmp_path / "imu.json").read_text())["gyroscope"]["x"]
    row = item.table.loc[("gyroscope", "x", "noise_density")]
    assert model["noise_density"] == row["estimate"] and model["mean"] is None
