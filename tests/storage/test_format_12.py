"""Formulas that see the index, and large integers, in format 12. Never rewrite."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels

from rgmwm import AR1, GMWM, WN
from tests.oracles import DATA

FOLDER, BIG = DATA / "format_12", 17 * 10**17
ROWS = pd.DataFrame({"x": WN(1).simulate(60, 1)}, pd.date_range("2020", periods=60))
ROWS["y"] = AR1(0.5, 1).simulate(60, 0) + np.roll(ROWS.x, 1)
INTEGERS = (30 * ROWS.y).astype("int64") + BIG


def lagged():
    formula = "y ~ x.shift(1) + C(y.index.day_of_week > 4)"
    return GMWM.from_formula(formula, ROWS[:55], AR1()).fit()


RESULTS = {
    "appended": lambda: lagged().append(ROWS.y[55:], ROWS[55:]),
    "refined": lambda: lagged().refine(),
    "integers": lambda: GMWM(INTEGERS[:55], AR1()).fit(),
}


def numbers(name, item):
    """Return numbers that need all that the format has added."""
    if name == "integers":
        return [item.forecast(1).iloc[0] - BIG, *item.append(INTEGERS[55:]).resid[55:]]
    return [*item.forecast(1), *item.wald_test_terms().table["statistic"]]


@pytest.mark.parametrize("name", RESULTS)
def test_each_file_gives_its_numbers(name):
    if name == "refined" and statsmodels.__version__.startswith("0.14"):
        pytest.skip("It holds objects of statsmodels 0.15.")
    item = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    expected = json.loads((FOLDER / "values.json").read_text())[name]
    assert numbers(name, item) == pytest.approx(expected, rel=1e-4)
