"""Reweighted fits in format 3. Its files must never be written again."""

import json
import pickle

import pytest

from tests.oracles import DATA

FOLDER = DATA / "format_3"


def saved(fit):
    steps = fit.outliers()["kind"].eq("step").sum()
    limits = fit.summary_frame(0.2)["lower"]
    return [*fit.params, *limits, *fit.raw.params, *fit.wv.params, steps]


def whole(fit):
    return [*saved(fit), *fit.forecast(2), *fit.raw.forecast(2)]


# For each file, numbers that need all of it.
NUMBERS = {
    "drift": whole,
    "differenced": whole,
    "classical_drift": whole,
    "without_data": saved,
    "wavelet_variance": lambda wv: [*wv.params, *wv.bse, wv.tuning_constant],
    "model": lambda model: [*model.fit().outliers()["value"]],
}


@pytest.mark.parametrize("name", NUMBERS)
def test_each_file_gives_its_numbers(name):
    item = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    expected = json.loads((FOLDER / "values.json").read_text())[name]
    assert NUMBERS[name](item) == pytest.approx(expected, rel=1e-6)


def test_an_older_table_of_outliers_gains_its_kinds():
    fit = pickle.loads((DATA / "format_1" / "bootstrap.pickle").read_bytes())
    assert fit.outliers().loc["1975-05-01", "kind"] in ("single", "run")
    assert fit.raw.params.equals(fit.params)
