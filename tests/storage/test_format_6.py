"""Skipped coefficients and ranges of labels in format 6. Never rewrite its files."""

import json
import pickle

import pytest

from rgmwm import AR1, GMWM, WN
from tests.oracles import DATA

FOLDER = DATA / "format_6"


def long_step_one(wv):
    fit = GMWM(wv, AR1() + WN()).fit()
    return [*wv.summary_frame()["n_coefficients"], *wv.bse, *fit.params, *fit.bse]


# For each file, numbers that need all of it.
NUMBERS = {
    "long_step_one": long_step_one,
    "long_fit": lambda fit: [*fit.conf_int(0.2).ravel(), *fit.raw.bse, *fit.wv.bse],
    "phase": lambda fit: [*fit.outliers().index, *fit.model.fit().outliers().index],
}


@pytest.mark.parametrize("name", NUMBERS)
def test_each_file_gives_its_numbers(name):
    item = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    expected = json.loads((FOLDER / "values.json").read_text())[name]
    assert NUMBERS[name](item) == pytest.approx(expected, rel=1e-3, abs=0)
