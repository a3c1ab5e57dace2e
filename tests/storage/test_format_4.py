"""Regressions and refined fits in format 4. Its files must never be written again."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels

from tests.oracles import DATA

FOLDER = DATA / "format_4"
FUTURE = pd.DataFrame({"x": [0.5, 2.0], "kind": ["b", "a"]})


def saved(fit):
    table = fit.summary_frame(0.2)[["estimate", "std_err", "lower"]].fillna(0)
    outliers = fit.outliers()[["value", "expected"]]
    numbers = [*fit.raw.params, *fit.wv.params, fit.nobs, len(str(fit.summary())) > 0]
    return [
        *table.to_numpy().ravel(),
        *outliers.to_numpy().ravel(),
        *map(float, numbers),
    ]


def refined(res):
    longer = res.append([1.0], [[0.5]])
    return [*res.params, *res.bse, res.aic, *longer.forecast(2, exog=[0.5, 2.0])]


# For each file, numbers that need all of it.
NUMBERS = {
    "formula": lambda fit: [*saved(fit), *fit.forecast(2, FUTURE), fit.refine().llf],
    "structural": lambda fit: [*saved(fit), *fit.forecast(2), *fit.raw.forecast(2)],
    "without_data": saved,
    "model": lambda model: [*model.fit().params],
    "refined": refined,
}


@pytest.mark.parametrize("name", NUMBERS)
def test_each_file_gives_its_numbers(name):
    if name == "refined" and statsmodels.__version__.startswith("0.14"):
        pytest.skip("It holds objects of statsmodels 0.15.")
    item = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    expected = json.loads((FOLDER / "values.json").read_text())[name]
    # A model is fitted anew, and today's fit may differ by a little of its own error.
    slack = 0.02 * item.fit().bse if name == "model" else 0
    errors = np.abs(np.subtract(NUMBERS[name](item), expected))
    assert np.all(errors <= np.maximum(1e-4 * np.abs(expected), slack) + 1e-12)
