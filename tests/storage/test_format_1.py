"""What rgmwm 0.1.0 saved or pickled. Its files must never be written again."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rgmwm
from rgmwm import GMWM, GMWMResults, contamination
from tests.oracles import DATA
from tests.own_processes import Logged

FOLDER = DATA / "format_1"
VALUES = json.loads((FOLDER / "values.json").read_text())
MORE = json.loads((FOLDER / "more_values.json").read_text())

holds_pandas_3 = pytest.mark.skipif(
    int(pd.__version__.split(".")[0]) < 3,
    reason="pandas opens no pickle of a later pandas",
)


def opened(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", VALUES)
def test_results_give_their_numbers(name):
    results, expected = GMWMResults.load(FOLDER / f"{name}.pickle"), VALUES[name]
    assert_array_equal(results.params, expected["params"])
    assert_allclose(results.conf_int(), expected["conf_int"], rtol=1e-12)
    assert len(results.outliers()) == expected["n_outliers"]
    if "j_pvalue" in expected:
        assert results.j_test().pvalue == expected["j_pvalue"]
    if "forecast" in expected:
        assert_allclose(results.forecast(2), expected["forecast"], rtol=1e-9)
    assert np.isfinite(results.conf_int(0.5)).all(axis=None)
    assert results.plot().has_data()
    again = pickle.loads(pickle.dumps(results))
    assert str(again.summary()) == str(results.summary())


def test_a_bootstrap_keeps_its_draws_and_labels():
    results = opened("bootstrap")
    expected = pd.read_csv(FOLDER / "bootstrap.csv", index_col=0)
    assert_allclose(results.summary_frame()[expected.columns], expected)
    assert results.draws.shape == (10, len(expected))
    assert results.forecast().index[0] == pd.Timestamp("2015-05-01")
    assert pd.Timestamp("1975-05-01") in results.outliers().index
    assert "saving_rate" in str(results.summary()) + str(results.wv.summary())


@holds_pandas_3
def test_many_fits():
    many = opened("fit_many")
    assert type(many) is type(rgmwm.fit_many({"a": np.arange(9) % 4}, rgmwm.WN()))
    for name, rows in many.table.groupby("series"):
        assert_array_equal(rows["estimate"], many.results[name].params)
    assert list(many.results) == ["a", "b"]


@holds_pandas_3
def test_a_selection():
    selection = opened("select")
    assert list(selection.fits) == ["RW()", "RW() + WN()", "WN()"]
    assert selection.best.j_test().pvalue == selection.table["j_pvalue"].iloc[0]


def test_returned_objects():
    fit = opened("robust")
    assert opened("j_test") == fit.j_test()
    saved, built = opened("state_space"), fit.state_space()
    assert type(saved) is type(built)
    for name, matrix in vars(built).items():
        if name != "state_names":
            assert_allclose(getattr(saved, name), matrix, rtol=1e-12)
    dirty = opened("contaminated")
    assert isinstance(dirty, contamination.Contaminated)
    assert_array_equal(dirty.data != 0, dirty.mask)


def test_processes():
    processes = opened("processes")
    assert list(map(repr, processes)) == MORE["processes"]
    y = (rgmwm.AR1(0.5, 1) + rgmwm.WN(1)).simulate(300, 0)
    for process in processes:
        built = eval(repr(process), vars(rgmwm))
        assert process == built
        fits = [GMWM(y, p).fit() for p in (process, built)]
        assert_array_equal(fits[0].params, fits[1].params)


def test_users_own_processes():
    for saved, (text, variances) in zip(
        opened("own_processes"), MORE["own_processes"], strict=True
    ):
        process = getattr(saved, "process", saved)
        for kept in (process, pickle.loads(pickle.dumps(process))):
            assert repr(kept) == text
            assert_allclose(kept.wavelet_variance(3), variances, rtol=1e-12)


@pytest.mark.parametrize("name", MORE["models"])
def test_models_fit_as_they_did(name):
    model = opened("models")[name]
    for kept in (model, pickle.loads(pickle.dumps(model))):
        assert_allclose(kept.fit().params, MORE["models"][name], rtol=1e-4, atol=1e-9)


@holds_pandas_3
def test_a_model_keeps_its_dates():
    results = opened("dated_model").fit()
    assert_allclose(results.params, MORE["dated_model"], rtol=1e-4)
    assert results.forecast().index[0] == pd.Timestamp("1977-07-01")


@holds_pandas_3
def test_summaries():
    for summary, text in zip(opened("summaries"), MORE["summaries"], strict=True):
        assert summary.as_text() == text
        assert "<table" in summary.as_html()


def test_classes_and_functions():
    for name, item in opened("names").items():
        assert item is getattr(rgmwm, name)


def test_errors_and_warnings():
    missing, no_likelihood, *warnings = opened("errors")
    with pytest.raises(type(missing), match="missing"):
        GMWM([1, np.nan, 2, 3], rgmwm.WN())
    with pytest.raises(type(no_likelihood)):
        _ = opened("robust").wv.llf
    assert list(map(type, warnings)) == [rgmwm.DataWarning, rgmwm.IdentificationWarning]


def test_24_hours_across_a_change_of_clocks_saved_with_pandas_2():
    index = opened("zoned_24h").forecast(2).index
    stamps = pd.date_range("2021-03-01", periods=62, freq="24h", tz="Europe/Zurich")
    assert list(index) == list(stamps[-2:])


def test_a_users_model_with_its_own_pickling():
    model = opened("own_model")
    fresh = Logged(model.endog)
    for kept in (pickle.loads(pickle.dumps(model)), model):
        # Its step one was computed where it was pickled, with other rounding.
        assert_allclose(kept.callback().params, fresh.fit().raw.params, rtol=1e-6)
