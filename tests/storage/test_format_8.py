"""Fits on the one solver, in format 8. Never rewrite its files."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels

from rgmwm import AR1, ARMA, DR, GMWM, RW, SARIMA, WN, Flicker, PowerLaw
from tests.oracles import DATA

FOLDER = DATA / "format_8"
MONTHS = pd.date_range("2000", periods=160, freq="MS")
AIRLINE = SARIMA((0, 1, 1), (0, 1, 1, 12), ma=[-0.4], seasonal_ma=[-0.6], sigma2=1)


def fitted(truth, process, **options):
    """Return a fit to a series with a gap, a spike and a step."""
    y = pd.Series(truth.simulate(len(MONTHS), 0), MONTHS, name="y")
    y.iloc[30], y.iloc[70] = np.nan, 60
    y.iloc[100:] += 40
    return GMWM(y, process, missing="mask", **options).fit()


RESULTS = {
    "drift": lambda: fitted(DR(0.1) + RW(0.3) + WN(1), DR() + RW() + WN()),
    "trend": lambda: fitted(Flicker(1) + WN(1), Flicker() + WN(), trend="ct"),
    "airline": lambda: fitted(AIRLINE, SARIMA((0, 1, 1), (0, 1, 1, 12))),
    "peak": lambda: fitted(ARMA(ar=[0.5], ma=[-0.3], sigma2=1), ARMA(1, 1)),
    "refined": lambda: fitted(DR(0.1) + AR1(0.5, 1), DR() + AR1()).refine(),
}
# Its covariances would make a file of 5 MB.
UNSAVED = {"refined_memory": lambda: fitted(PowerLaw(0.3, 1), PowerLaw()).refine()}


def numbers(results):
    """Return numbers that need the estimates, the events and the data."""
    ahead = results.get_forecast(3).conf_int()
    parts = results.params, results.conf_int(0.2), ahead, results.resid[99:102]
    return [results.llf, results.aic, *np.concatenate([np.ravel(p) for p in parts])]


@pytest.mark.parametrize("name", RESULTS)
def test_each_file_gives_its_numbers(name):
    if "refined" in name and statsmodels.__version__.startswith("0.14"):
        pytest.skip("It holds objects of statsmodels 0.15.")
    results = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    expected = json.loads((FOLDER / "values.json").read_text())[name]
    assert numbers(results) == pytest.approx(expected, rel=1e-4, nan_ok=True)
    assert np.asarray(results.resid)[100] == pytest.approx(40, abs=6)


@pytest.mark.parametrize("name", RESULTS | UNSAVED)
def test_results_come_back_whole(name):
    results = (RESULTS | UNSAVED)[name]()
    opened = pickle.loads(pickle.dumps(results))
    assert numbers(opened) == pytest.approx(numbers(results))
