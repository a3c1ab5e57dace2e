"""Coarse fits, phases and calibrations in format 5. Never write its files again."""

import json
import pickle

import pytest

from tests.oracles import DATA

FOLDER = DATA / "format_5"


def fitted(fit):
    table = fit.sensor_params(0.2).iloc[:, :3].fillna(0)
    numbers = [*fit.conf_int(0.2).ravel(), *fit.raw.params, *fit.wv.bse]
    return [*table.to_numpy().ravel(), *numbers, fit.j_test().df, len(fit.outliers())]


def refitted(fit):
    return [*fitted(fit), *fit.model.fit().params]


def calibrated(result):
    assert "gyroscope_noise_density" in str(result.summary())
    table, fit = result.table.iloc[:, :3].fillna(0), result.fits["gyroscope", "x"]
    return [*table.to_numpy().ravel(), result.fs, *fitted(fit)]


# For each file, numbers that need all of it.
NUMBERS = {
    "min_scale": refitted,
    "phase": refitted,
    "model": lambda model: [*model.fit().params],
    "calibration": calibrated,
    "calibration_without_data": calibrated,
}


@pytest.mark.parametrize("name", NUMBERS)
def test_each_file_gives_its_numbers(name):
    item = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    expected = json.loads((FOLDER / "values.json").read_text())[name]
    assert NUMBERS[name](item) == pytest.approx(expected, rel=1e-3, abs=0)
