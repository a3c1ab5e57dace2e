"""Fits with events of every type, in format 9. Never rewrite its files."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels
from scipy import signal

from rgmwm import AR1, GMWM, SARIMA, WN
from tests.oracles import DATA

FOLDER = DATA / "format_9"
TIMES = np.arange(240)
MONTHS = pd.date_range("2000", periods=240, freq="MS")
PROMOTION = 1.0 * (TIMES % 9 == 6)


def fitted(process, **options):
    """Return a fit to a series with a run, a decay, a step, a shock and a spell."""
    shocks = WN(1).simulate(240, 0) * np.where(TIMES // 20 == 10, 6, 1)
    shocks[150] = 9
    y = signal.lfilter([1], [1, 0.6], shocks) + 5 * (TIMES >= 100)
    y[60:] += 15 * 0.7 ** TIMES[:180]
    y[20:24] += 15
    return GMWM(pd.Series(y, MONTHS, name="y"), process, **options).fit()


def uneven(process, spread, **options):
    return GMWM(spread * WN(1).simulate(240, 1), process, **options).fit()


RESULTS = {
    "events": lambda: fitted(AR1(), interventions=["AO", "TC", "LS", "IO", "VC"]),
    "regressor": lambda: uneven(AR1(), 1 + 5 * PROMOTION, exog=PROMOTION),
    "season": lambda: uneven(SARIMA((0, 0, 0), (1, 0, 0, 4)), 1 + 4 * (TIMES % 4 == 0)),
    "refined": lambda: fitted(AR1()).refine(),
}


def numbers(results):
    """Return numbers that need the events and the variance's moves."""
    exog = [1, 0, 0] if len(results.params) == 4 else None
    parts = [results.bse, results.get_forecast(3, exog=exog).conf_int()]
    parts += [results.resid[60:62], [results.llf]]
    if hasattr(results, "raw"):
        parts += [results.interventions()[["size", "std_err"]]]
    return np.concatenate([np.ravel(part) for part in parts]).tolist()


@pytest.mark.parametrize("name", RESULTS)
def test_each_file_gives_its_numbers(name):
    if name == "refined" and statsmodels.__version__.startswith("0.14"):
        pytest.skip("It holds objects of statsmodels 0.15.")
    results = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    expected = json.loads((FOLDER / "values.json").read_text())[name]
    assert numbers(results) == pytest.approx(expected, rel=1e-4)
    if name in ("events", "refined"):
        assert np.asarray(results.resid)[60] == pytest.approx(15, abs=3)
    else:
        exog = [1, 0] if name == "regressor" else None
        first, second = results.get_forecast(2, exog=exog).se_mean
        assert first > 3 * second


def test_an_older_fit_lists_its_outliers_and_steps_as_events():
    results = pickle.loads((DATA / "format_8" / "drift.pickle").read_bytes())
    table = results.interventions()
    assert list(table["type"]) == ["AO", "LS"]
    assert table["size"].iloc[1] == pytest.approx(40, abs=3 * table["std_err"].iloc[1])
