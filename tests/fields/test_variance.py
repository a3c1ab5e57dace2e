"""A field's wavelet variance, with masks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from rgmwm import WN, fields
from tests.fields.oracles import direct_variance, taps
from tests.oracles import m_estimate

ROUGH = (fields.Exponential(5.0, 1.0) + WN(0.3)).simulate((300, 300), 0)
SMOOTH = (fields.Gaussian(8.0, 1.0) + WN(1e-4)).simulate((300, 300), 0)


def classical(grid, **options):
    return fields.WaveletVariance(grid, robust=False, **options).fit()


@given(st.integers(0, 2**32), st.integers(8, 40), st.integers(8, 40))
def test_the_classical_variance_is_the_direct_one(seed, rows, columns):
    grid = np.random.default_rng(seed).standard_normal((rows, columns)).cumsum(axis=0)
    found = classical(grid).variances
    expected = [direct_variance(grid, j + 1, k + 1) for j, k in np.ndindex(found.shape)]
    assert_allclose(found.ravel(), expected, rtol=1e-9)
    assert_allclose(classical(grid.T).variances, found.T, rtol=1e-9)


def test_the_robust_variance_is_the_m_estimate():
    fit = fields.WaveletVariance(ROUGH[:60, :50], screen=False).fit()
    own = signal.correlate2d(ROUGH[:60, :50], taps(2, 3), "valid").ravel()
    assert fit.variances[1, 2] == pytest.approx(m_estimate(own, "tukey", 4.4), rel=1e-3)


def test_a_large_grid_loses_nothing_by_skipping_coefficients():
    grid = WN(1.0).simulate((600, 500), 0)
    exact, thinned = classical(grid), fields.GMWM(grid, WN(), robust=False).fit().wv
    counts = [own.summary_frame()["n_coefficients"][7, 7] for own in (exact, thinned)]
    assert counts[0] / counts[1] == pytest.approx(16, rel=0.02)
    assert np.abs((thinned.params - exact.params) / exact.bse).max() < 0.3


@pytest.mark.parametrize("grid", [ROUGH, SMOOTH, WN(1.0).simulate((300, 300), 0)])
@pytest.mark.parametrize("share", [0.03, 0.3])
def test_scattered_masks_leak_nothing(grid, share):
    rng = np.random.default_rng(1)
    masked = [np.where(rng.random(grid.shape) < share, np.nan, grid) for _ in range(3)]
    found = np.mean([classical(own, levels=4).variances for own in masked], axis=0)
    ratios = found / classical(grid, levels=4).variances
    assert abs(np.median(ratios) - 1) < 0.03 and np.abs(np.log(ratios)).max() < 0.15


def test_planes_and_stripes_do_not_show_through_a_mask():
    rng = np.random.default_rng(2)
    grid = np.where(rng.random(ROUGH.shape) < 0.05, np.nan, ROUGH)
    tilted = grid + np.arange(300)[:, None] + 5 * rng.standard_normal(300)
    assert_allclose(
        *(classical(g, levels=5).variances for g in (tilted, grid)), rtol=0.03
    )


def test_a_large_hole_is_as_a_smaller_grid():
    grid = np.ma.masked_array(ROUGH, np.arange(300) + 0 * ROUGH >= 100)
    found, cropped = classical(grid), classical(ROUGH[:, :100])
    assert_allclose(found.variances[:5, :5], cropped.variances[:5, :5], rtol=0.02)
    assert_allclose(found.bse[0], cropped.bse[0], rtol=0.1)
    assert np.isnan(found.variances[:, 6:]).all() and len(found.params) == 48


def test_errors_of_white_noise_and_of_uneven_noise():
    grid = WN(1.0).simulate((256, 256), 0)
    # Along each axis, level 1 has an autocorrelation of -1/2 at lag 1.
    even = classical(grid)
    assert even.bse[0] / even.params[0] == pytest.approx(
        np.sqrt(2 * 1.5**2) / 255, rel=0.02
    )
    spells = (
        np.random.default_rng(0).choice([1.0, 2.0], (8, 8)).repeat(32, 0).repeat(32, 1)
    )
    uneven = classical(grid * spells)
    expected = np.std(spells**2) / np.mean(spells**2) / 8
    assert uneven.bse[0] / uneven.params[0] == pytest.approx(expected, rel=0.2)


def test_tables_and_plots():
    fit = fields.WaveletVariance(ROUGH[:40, :70], cell_size=(2, 5)).fit()
    row = fit.summary_frame().loc[(2, 3)]
    assert list(row.iloc[:3]) == [8, 40, fit.variances[1, 2]]
    assert row["lower"] < row["variance"] < row["upper"]
    assert "8 by 40" in fit.summary().as_text()
    equal, down, along = fit.plot().axes
    assert_allclose(equal.lines[0].get_ydata(), fit.variances.diagonal())
    assert_allclose(down.lines[0].get_xydata().T, [fit.scales[0], fit.variances[:, 0]])
    assert_allclose(along.lines[0].get_xydata().T, [fit.scales[1], fit.variances[0]])


def test_errors_allow_for_a_mask():
    truth, rng = fields.Exponential(4.0, 1.0) + WN(0.3), np.random.default_rng(0)
    mask = rng.random((48, 48)) < 0.15
    fits = [
        classical(np.where(mask, np.nan, truth.simulate((48, 48), rng)), levels=3)
        for _ in range(120)
    ]
    ratios = np.mean([f.bse for f in fits], axis=0) / np.std(
        [f.params for f in fits], axis=0
    )
    assert ratios.min() > 0.85 and ratios.max() < 1.3


def test_fine_windows_must_be_whole_and_coarse_ones_need_not():
    grid = np.where(
        np.random.default_rng(0).random(SMOOTH.shape) < 0.02, np.nan, SMOOTH
    )
    fit = classical(grid, levels=5)
    assert fit.variances[1, 1] == pytest.approx(direct_variance(grid, 2, 2), rel=1e-6)
    assert fit.summary_frame()["n_coefficients"][5, 5] == (300 - 31) ** 2


def test_no_window_holds_much_of_a_hole():
    grid = SMOOTH[:100, :100].copy()
    grid[43:57, 43:57] = np.nan
    assert np.isnan(classical(grid).variances[5, 5])


def test_a_large_grids_errors_allow_for_those_of_the_leak():
    rng = np.random.default_rng(0)
    grid = WN(1.0).simulate((1500, 1500), rng)
    fit = classical(np.where(rng.random(grid.shape) < 0.3, np.nan, grid), levels=3)
    truth = 1 / np.outer(*fit.scales).ravel()
    assert np.abs((fit.params - truth) / fit.bse).max() < 2.5


def test_tiles_are_small_enough_to_see_uneven_noise():
    board = 1.0 + np.indices((8, 8)).sum(axis=0) % 2
    grid = WN(1.0).simulate((256, 256), 0) * board.repeat(32, 0).repeat(32, 1)
    fit = classical(grid)
    assert fit.bse[0] / fit.params[0] == pytest.approx(1.5 / 2.5 / 8, rel=0.2)
