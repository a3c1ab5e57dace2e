"""Chosen, logged and appended fits, in format 10. Never rewrite its files."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

from rgmwm import AR1, GMWM, RW, WN, Seasonal, auto, backtest
from tests.oracles import DATA

FOLDER = DATA / "format_10"
DAYS = pd.date_range("2020-10", periods=200)
LOGS = 0.3 * np.cos(np.arange(200) * 2 * np.pi / 30.4) + AR1(0.5, 4e-4).simulate(200, 0)
Y = pd.Series(np.exp(3 + LOGS - 0.5 * (DAYS == "2020-12-25")), DAYS, name="y")


def calendar():
    process = AR1() + Seasonal(30.4, harmonics=1)
    return GMWM(Y[:180], process, transform="log", holidays="US")


RESULTS = {
    "model": calendar,
    "appended": lambda: calendar().fit().append(1.5 * Y[180:]),
    "chosen": lambda: auto(Y[:60].to_numpy()),
    "medians": lambda: calendar().fit().get_forecast(3),
    "backtest": lambda: backtest(Y, RW() + WN(), 2, 3),
}


def numbers(name, item):
    """Return numbers that need all that the format has added."""
    if name == "backtest":
        parts = [item.scores, item.table[["actual", "mean", "lower", "upper"]]]
    elif name == "medians":
        parts = [item.summary_frame(0.1)]
    elif name == "model":
        parts = [item.fit().forecast(2)]
    else:
        longer = item.append([28.0, 29.0])
        parts = [item.bse, item.get_forecast(3).conf_int(), longer.forecast(2)]
        parts += [item.interventions()["size"]]
        parts += [item.candidates] if name == "chosen" else []
    return np.nan_to_num(np.concatenate([np.ravel(part) for part in parts])).tolist()


@pytest.mark.parametrize("name", RESULTS)
@pytest.mark.filterwarnings("ignore:.*much hangs on whether that lasts")
def test_each_file_gives_its_numbers(name):
    item = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    expected = json.loads((FOLDER / "values.json").read_text())[name]
    assert numbers(name, item) == pytest.approx(expected, rel=1e-4)
    if name == "appended":
        assert item.interventions()["type"].to_dict() == {DAYS[180]: "LS"}
        assert item.params["Christmas Day"] == pytest.approx(-0.5, abs=0.06)
