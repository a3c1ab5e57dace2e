"""Several series and fields in format 7. Never rewrite its files."""

import copy
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray

from rgmwm import (
    AR1,
    DR,
    IRW,
    RW,
    WN,
    MultivariateGMWM,
    WaveletCovariance,
    fields,
    fit_replicates,
)
from tests.oracles import DATA
from tests.storage.test_pickles import through_a_pickle

FOLDER = DATA / "format_7"
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    RNG.standard_normal((150, 2)) + RNG.normal(0.1, 0.3, (150, 1)).cumsum(axis=0),
    pd.date_range("2020", periods=150, freq="MS"),
    ["a", "b"],
)
FRAME.iloc[40, 0], FRAME.iloc[90, 1] = 50, np.nan
FIELD = fields.Exponential((2.0, 3.0), 1.0) + WN(0.2)
GRID = FIELD.simulate((20, 24), RNG)
GRID[3, 4], GRID[9, 9] = 50, np.nan
RASTER = xarray.DataArray(
    GRID, [("y", 2.0 * np.arange(20)), ("x", 2.0 * np.arange(24))]
)
RECORDINGS = {"a": FRAME["a"], "b": 3 * FRAME["b"][:100]}

RESULTS = {
    "replicates": lambda: fit_replicates(
        RECORDINGS, DR() + RW() + WN(), missing="mask"
    ),
    "differenced": lambda: fit_replicates(RECORDINGS, IRW() + AR1(), missing="mask"),
    "covariance": lambda: WaveletCovariance(FRAME, missing="mask").fit(),
    "multivariate": lambda: MultivariateGMWM(
        FRAME, DR() + AR1() + WN(), missing="mask"
    ).fit(),
    "field_variance": lambda: fields.WaveletVariance(pd.DataFrame(GRID)).fit(),
    "field": lambda: fields.GMWM(RASTER, FIELD).fit(fixed={"wn.sigma2": 0.2}),
}
MODELS = {
    "covariance_model": lambda: WaveletCovariance(FRAME, levels=4, missing="mask"),
    "multivariate_model": lambda: MultivariateGMWM(FRAME, RW() + WN(), missing="mask"),
    "field_variance_model": lambda: fields.WaveletVariance(GRID, robust=False),
    "field_model": lambda: fields.GMWM(GRID, FIELD, cell_size=3),
}


def numbers(item):
    """Return numbers that need all of a model or of results."""
    results = item.fit() if hasattr(item, "fit") else item
    frame = (
        results.summary_frame(0.2)
        .select_dtypes("number")
        .drop(columns=["z", "pvalue"], errors="ignore")
    )
    return [*frame.to_numpy(float).ravel(), *results.outliers()["value"]]


def drawn(results):
    axes = results.plot().figure.axes
    return [str(line.get_ydata()) for ax in axes for line in ax.lines]


@pytest.mark.parametrize("name", RESULTS | MODELS)
def test_each_file_gives_its_numbers(name):
    item = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    expected = json.loads((FOLDER / "values.json").read_text())[name]
    assert numbers(item) == pytest.approx(expected, rel=1e-2, nan_ok=True)


@pytest.mark.parametrize("name", RESULTS)
def test_results_come_back_whole(name, tmp_path):
    results = RESULTS[name]()
    text, path = results.summary(0.1).as_text(), tmp_path / "saved"
    results.save(path, remove_data=True)
    bare, emptied = type(results).load(path), copy.copy(results)
    emptied.remove_data()
    for other in (through_a_pickle(results), through_a_pickle(bare), emptied):
        assert other.summary(0.1).as_text() == text
        pd.testing.assert_frame_equal(other.outliers(), results.outliers())
        assert drawn(other) == drawn(results)
    assert path.stat().st_size < len(pickle.dumps(results)) - 8 * 240
    if name not in ("replicates", "differenced"):
        again = [
            own.model.fit().summary() for own in (through_a_pickle(results), results)
        ]
        assert again[0].as_text() == again[1].as_text()
        with pytest.raises(ValueError, match="remove_data has dropped"):
            bare.model.fit()


@pytest.mark.parametrize("name", MODELS)
def test_models_come_back_whole(name):
    model = MODELS[name]()
    model.note = "mine"
    opened = through_a_pickle(model)
    assert opened.note == "mine"
    assert opened.fit().summary().as_text() == model.fit().summary().as_text()


def test_so_do_processes_and_tests():
    process = fields.Matern((2, 3), 1.5) + fields.Gaussian(anisotropic=True) + WN(1)
    assert through_a_pickle(process) == process
    test = RESULTS["covariance"]().independence_test()
    assert through_a_pickle(test) == test
