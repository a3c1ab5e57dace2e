"""A field's outliers, with no model."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import cbook
from numpy.testing import assert_array_equal

from rgmwm import WN, fields

ROUGH = (fields.Exponential(5.0, 1.0) + WN(0.3)).simulate((120, 150), 0)
SMOOTH = (fields.Gaussian(10.0, 1.0) + WN(1e-5)).simulate((120, 150), 0)
SCATTERED = np.random.default_rng(1).random(ROUGH.shape)


def marked(grid):
    return fields.WaveletVariance(grid, levels=1).fit().outlier_map()


@pytest.mark.parametrize(
    "grid",
    [
        ROUGH,
        SMOOTH,
        np.where(SCATTERED < 0.1, np.nan, SMOOTH),
        np.round(SMOOTH * 3),
        ROUGH + 50 * np.arange(150),
        ROUGH + 100 * (np.arange(150) > 70),
        np.maximum(ROUGH, 0.5),
        np.exp(ROUGH / 2),
        ROUGH * np.where(np.arange(150) < 30, 5, 1),
    ],
    ids=[
        "rough",
        "smooth",
        "masked",
        "rounded",
        "slope",
        "fault",
        "censored",
        "skewed",
        "uneven",
    ],
)
def test_sound_fields_keep_nearly_every_cell(grid):
    assert marked(grid).mean() < 0.004


def test_clean_gaussian_fields_keep_them_all():
    assert marked(ROUGH).sum() + marked(SMOOTH).sum() <= 1


def test_a_real_terrain_keeps_its_peaks_and_loses_its_voids():
    heights = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"][:120, :150]
    assert marked(heights).sum() < 10
    voids = SCATTERED < 0.02
    assert marked(np.where(voids, -32768, heights))[voids].all()


@pytest.mark.parametrize(("grid", "size"), [(ROUGH, 8.0), (SMOOTH, 0.08)])
def test_spikes_are_found_however_small_beside_the_field(grid, size):
    spikes = SCATTERED < 0.01
    found = marked(grid + size * spikes)
    assert found[spikes].mean() > 0.95 and found[~spikes].sum() <= 8


@pytest.mark.parametrize(
    ("place", "change"),
    [
        (np.s_[30:42, 50:60], lambda x: x + 30),
        (np.s_[0, 0], lambda x: 1e9),
        (np.s_[2, :], lambda x: -9999),
        (np.s_[:, :100], lambda x: -9999),
    ],
    ids=["patch", "corner", "line by the edge", "most of the grid"],
)
def test_patches_and_sentinels_are_found_whole(place, change):
    grid, expected = ROUGH.copy(), np.zeros(ROUGH.shape, bool)
    grid[place], expected[place] = change(grid[place]), True
    assert_array_equal(marked(grid), expected)


def test_outliers_keep_their_labels():
    frame = pd.DataFrame(ROUGH.copy(), 10.0 * np.arange(120), 500 + np.arange(150))
    frame.loc[70.0, 520] = 99
    fit = fields.WaveletVariance(frame.rename_axis(index="$y$", columns="x")).fit()
    row = fit.outliers().loc[(70.0, 520)]
    assert row["value"] == 99 and abs(row["expected"] - ROUGH[7, 20]) < 2 < row["score"]
    assert fit.outlier_map().loc[70.0, 520]
    ax = fit.plot_outliers()
    assert [20, 7] in ax.collections[0].get_offsets().tolist()
    assert ax.get_ylabel() == r"\$y\$" and ax.images[0].get_clim()[1] < 10


def test_a_masked_cell_condemns_no_neighbour_in_a_smooth_field():
    grid = fields.Matern(8.0, 2.5, 1.0).simulate((128, 128), 0)
    grid[::37, ::23] = grid[60:62, 60:63] = np.nan
    assert marked(grid).sum() <= 1


def test_a_spike_is_found_beside_a_larger_one():
    grid = SMOOTH.copy()
    grid[20::20, 20::20] += 0.3
    grid[20::20, 21::20] -= 0.1
    assert marked(grid)[grid != SMOOTH].all()
