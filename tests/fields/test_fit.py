"""Covariances fitted to a grid."""

import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.base.model import Model
from statsmodels.tools.sm_exceptions import SpecificationWarning

from rgmwm import WN, MissingDataError, fields
from rgmwm.fields import GMWM, Exponential, Gaussian, Matern
from rgmwm.processes.base import specify, without_params
from tests.fields.oracles import summed_variance

USUAL = Exponential(5.0, 1.0) + WN(0.3)
GRID = USUAL.simulate((64, 80), 0)


@pytest.mark.parametrize(
    "truth",
    [
        USUAL,
        Gaussian(5.0, 2.0) + WN(0.1),
        Matern(3.0, 1.5, 1.0) + WN(0.05),
        Exponential((2.0, 8.0), 1.0) + WN(0.3),
        Exponential(12.0, 1.0) + Gaussian(2.0, 0.5),
    ],
    ids=repr,
)
@pytest.mark.parametrize("is_dirty", [False, True])
def test_the_estimates_are_within_their_errors(truth, is_dirty):
    rng = np.random.default_rng(1)
    grid = truth.simulate((256, 256), rng)
    if is_dirty:
        grid += 15 * (rng.random(grid.shape) < 0.01)
        grid[50:90, 100:140] = np.nan
    fit = GMWM(grid, without_params(truth)).fit()
    assert np.all(np.abs(fit.params - specify(truth).params) < 3.5 * fit.bse)
    assert np.all(fit.bse < 0.25 * fit.params) and fit.j_test().pvalue > 0.001


def test_intervals_cover_and_the_test_holds_its_level():
    truth = Exponential(3.0, 1.0) + WN(0.3)
    fits = [
        GMWM(truth.simulate((48, 48), seed), Exponential() + WN()).fit()
        for seed in range(80)
    ]
    limits, target = np.array([fit.conf_int() for fit in fits]), specify(truth).params
    assert np.mean((limits[..., 0] <= target) & (target <= limits[..., 1])) > 0.9
    assert stats.kstest([fit.j_test().pvalue for fit in fits], "uniform").pvalue > 0.01


def test_lengths_are_in_the_cells_units():
    fit = GMWM(GRID, Exponential() + WN()).fit()
    for cell in (1e-10, 3e4):
        other = GMWM(1e-7 * GRID, Exponential() + WN(), cell_size=cell).fit()
        units = np.array([[cell], [1e-14], [1e-14]])
        assert_allclose(other.conf_int() / units, fit.conf_int(), rtol=1e-2)
    cells = GMWM(GRID, Exponential(anisotropic=True)).fit()
    metres = GMWM(GRID, Exponential(anisotropic=True), cell_size=(2, 30)).fit()
    assert_allclose(metres.params, cells.params * [2, 30, 1], rtol=1e-2)


def test_an_isotropic_field_on_oblong_cells():
    grid = Exponential((8.0, 2.0), 1.0).simulate((200, 200), 0)
    fit = GMWM(grid, Exponential(), cell_size=(1, 4)).fit()
    length, sill = fit.params
    assert length == pytest.approx(8, rel=0.15)
    expected = summed_variance(
        lambda a, b: sill * np.exp(-np.hypot(a, 4 * b) / length), 3, 2
    )
    assert fit.implied_wv[2, 1] == pytest.approx(expected)
    drawn = fields.WaveletVariance(fit.simulate((300, 200), rng=0)).fit().variances
    assert_allclose(drawn[:2, :2], fit.implied_wv[:2, :2], rtol=0.06)
    assert_allclose(fit.plot().axes[0].lines[1].get_ydata(), fit.implied_wv.diagonal())


def test_matern_at_a_half_is_the_exponential():
    held = GMWM(GRID, Matern() + WN()).fit(fixed={"matern.smoothness": 0.5})
    assert_allclose(
        held.params[[0, 2, 3]], GMWM(GRID, Exponential() + WN()).fit().params, rtol=1e-2
    )


def test_a_field_with_no_sill_in_sight_keeps_its_smoothness():
    grid = (Matern(500.0, 1.3, 1e6) + WN(0.1)).simulate((80, 60), 0)
    frame = GMWM(grid, Matern() + WN()).fit().summary_frame()
    assert (
        frame.loc["matern.length", "upper"] > 1e6
        and frame.loc["matern.sigma2", "lower"] > 0
    )
    assert 1.0 < frame.loc["matern.smoothness", "lower"] < 1.3
    assert 1.3 < frame.loc["matern.smoothness", "upper"] < 1.7


def test_a_component_that_is_absent():
    frame = GMWM(WN(1.0).simulate((64, 64), 0), Gaussian() + WN()).fit().summary_frame()
    assert list(frame.loc["gaussian.length", ["lower", "upper"]]) == [0, np.inf]


def test_a_wrong_model_is_rejected():
    grid = Exponential((2.0, 12.0), 1.0).simulate((128, 128), 0)
    with pytest.warns(SpecificationWarning, match="anisotropic=True"):
        assert GMWM(grid, Exponential() + WN()).fit().j_test().pvalue < 1e-6


def test_containers_agree_and_come_back():
    rows, columns = 500 - 2.5 * np.arange(64), 2.5 * np.arange(80)
    frame = pd.DataFrame(GRID, rows, columns)
    raster = xarray.DataArray(GRID, [("y", rows), ("x", columns)], name="<height>")
    expected = GMWM(GRID, Exponential() + WN(), cell_size=2.5).fit().params
    for given in (frame, raster):
        model = GMWM(given, Exponential() + WN())
        fit = model.fit()
        assert isinstance(model, Model) and fit.cell_size == (2.5, 2.5)
        assert_array_equal(fit.params[model.param_names], expected)
        assert type(fit.simulate(rng=0)) is type(fit.outlier_map()) is type(given)
    assert fit.simulate(rng=0).coords.equals(raster.coords)
    assert "&lt;height&gt;" in fit.summary().as_html()


def test_the_grid_is_neither_changed_nor_followed():
    grid = GRID.copy()
    grid[5, 5] = 99
    model = GMWM(grid, Exponential() + WN())
    before = model.fit().params
    assert grid[5, 5] == 99
    grid[:] = 0
    assert_array_equal(model.fit().params, before)


HOLED = np.where(np.eye(64, 80), np.nan, GRID)


@pytest.mark.parametrize(
    ("grid", "options", "error", "words"),
    [
        (GRID[0], {}, ValueError, "two-dimensional.* rgmwm.GMWM"),
        (GRID[None], {}, ValueError, "two-dimensional.*squeeze"),
        (GRID[:7], {}, ValueError, "7 by 80 is too small"),
        (GRID, {"levels": 1}, ValueError, "3 free parameters.* too low"),
        (GRID, {"levels": (2, 7)}, ValueError, "side of 80 cells.* from 1 to 6"),
        ([[1, 2], [3]], {}, ValueError, "unequal length"),
        (0 * GRID, {}, ValueError, "Grid is constant"),
        (np.add.outer(GRID[:, 0], GRID[0]), {}, ValueError, "no wavelet variance"),
        (
            np.where(np.eye(64, 80), np.inf, GRID),
            {},
            ValueError,
            "64 infinite.* row 0 and column 0",
        ),
        (GRID * 1j, {}, TypeError, "real numbers"),
        (HOLED, {"missing": "raise"}, MissingDataError, "64 missing cell"),
        (np.where(np.arange(80) % 2, np.nan, GRID), {}, ValueError, "no whole block"),
        (pd.DataFrame(GRID).drop(9), {}, ValueError, "row labels .* not evenly"),
        (GRID, {"cell_size": 0}, ValueError, "cell_size must be greater"),
        (GRID, {"cell_size": (1, 2, 3)}, ValueError, "cell_size must be a number"),
        (xarray.Dataset({"z": (("y", "x"), GRID)}), {}, TypeError, "one variable"),
    ],
)
def test_bad_input(grid, options, error, words):
    with pytest.raises(error, match=words):
        GMWM(grid, Exponential() + WN(), **options).fit()


def test_labels_that_a_file_gives_as_text():
    frame = pd.DataFrame(GRID, 30 * np.arange(64), (30 * np.arange(80)).astype(str))
    assert GMWM(frame, WN()).fit().cell_size == (30, 30)
    with pytest.raises(ValueError, match="Only one axis .* cell_size"):
        GMWM(frame.add_prefix("V"), WN())


@pytest.mark.filterwarnings("ignore:The model does not fit")
def test_a_model_that_is_far_too_rough_still_comes_close():
    rows, columns = np.indices((9, 9))
    fit = GMWM(np.sin(rows / 12) * np.sin(columns / 12), Exponential()).fit()
    assert fit.j_test().pvalue < 0.01
    assert 0.1 < np.median(fit.implied_wv / fit.wv.variances) < 10
