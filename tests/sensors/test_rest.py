"""Poses, dead stretches, held outputs, and a sensor's own jumps."""

import numpy as np
import pandas as pd
import pytest

from rgmwm import DataWarning, calibrate
from tests.sensors.simulated import DENSITY, FS, WALK, gyroscope, noise, words

pytestmark = pytest.mark.filterwarnings("error::rgmwm.DataWarning")
ROWS, SD = 60_000, DENSITY * FS**0.5
AT = np.arange(ROWS)


def densities(result):
    return result.table.xs("noise_density", level=2)["estimate"].to_numpy() / DENSITY


def quiet(seed):
    return noise(seed, WALK / 10, ROWS)


def accelerometer(values):
    frame = pd.DataFrame(values, columns=["ax", "ay", "az"])
    return calibrate(frame, fs=FS)


@pytest.mark.parametrize(
    ("length", "handling"), [(3000, 400), (10_000, 100), (20_000, 0)]
)
def test_several_poses(length, handling):
    rng = np.random.default_rng(0)
    down = rng.normal(size=(20, 3))
    down *= 9.81 / np.linalg.norm(down, axis=1)[:, None]
    force = down[(AT + 17) // length % 20] + np.column_stack([*map(quiet, range(3))])
    force += rng.normal(size=(ROWS, 3)) * ((AT + 17) % length < handling)[:, None]
    result = accelerometer(force)
    assert densities(result) == pytest.approx([1] * 3, abs=0.03)
    # The joins must neither invent a walk nor rule out the true one.
    walks = result.table.xs("random_walk", level=2)[["lower", "upper"]] / (WALK / 10)
    assert walks["lower"].median() < 1 < walks["upper"].min() < 12
    assert result.fits["accelerometer", "x"].wv.scales[-1] * FS < length


def test_a_slight_tilt_shows_in_two_axes():
    force = np.column_stack([*map(quiet, range(3))]) + np.array([0, 0, 9.81])
    force[30_020:, 0] += 4 * SD
    assert "moved" not in words(accelerometer(force))
    force[30_020:, 1] += 4 * SD
    result = accelerometer(force)
    assert "moved" in words(result)
    assert (result.table.xs("random_walk", level=2)["estimate"] < WALK / 2).all()


@pytest.mark.parametrize("size", [1.5, 4, 20])
def test_a_sensors_own_jumps_stay_in(size):
    flips = np.random.default_rng(0).random((3, ROWS)) < 1 / 3000
    jumps = size * SD * (flips.cumsum(axis=1) % 2)
    result = calibrate(gyroscope(*(quiet(i) + own for i, own in enumerate(jumps))))
    wv = result.fits["gyroscope", "x"].wv.allan_variance()["variance"]
    assert wv.iloc[10] > (size * SD) ** 2 / 40
    assert "moved" not in words(result) or size > 7


def test_a_rare_gross_jump_is_taken_out_of_its_axis_alone():
    result = calibrate(gyroscope(quiet(0) + 30 * SD * (AT > 20_010), quiet(1)))
    assert "gyroscope x jumps by" in words(result) and "moved" not in words(result)
    assert result.table.loc[("gyroscope", "x", "random_walk"), "estimate"] < WALK / 2
    assert result.fits["gyroscope", "y"].nobs == ROWS


@pytest.mark.parametrize(
    "move", [3 * SD * (abs(AT - 30_000) < 200), np.clip(AT - 30_000, 0, 300) * SD / 20]
)
def test_a_gentle_move_passes_or_takes_time(move):
    result = calibrate(gyroscope(quiet(0) + move))
    assert "moved" in words(result)
    assert result.table.loc[("gyroscope", "x", "random_walk"), "estimate"] < WALK / 2


@pytest.mark.parametrize("sd", [0, SD / 30])
@pytest.mark.parametrize("where", [slice(6000), slice(30_000, 31_000)])
def test_a_dead_stretch_is_cut_from_its_axis(where, sd):
    y = quiet(0) + 0.01
    y[where] = np.random.default_rng(0).normal(0, sd, len(y[where]))
    result = calibrate(gyroscope(y, quiet(1)))
    assert densities(result) == pytest.approx([1, 1], abs=0.02)
    assert "gyroscope x was upset, as when dead" in words(result)
    assert result.fits["gyroscope", "y"].nobs == ROWS


@pytest.mark.parametrize(
    ("share", "factor"), [(0.3, 1 / 30), (0.45, 1 / 8), (0.3, 10), (0.7, 0)]
)
def test_two_kinds_of_noise_give_the_commoner_and_a_warning(share, factor):
    y = quiet(0) * np.where(share * ROWS > AT, factor, 1)
    with pytest.warns(DataWarning, match="at two levels"):
        assert densities(calibrate(gyroscope(y))) == pytest.approx([1], abs=0.03)


def held(kind):
    y, rng = quiet(0), np.random.default_rng(0)
    if kind == "blips":
        return rng.choice([-3, -2, 2, 3], ROWS) * (rng.random(ROWS) < 1e-4) * 1e-3
    if kind == "until it moves":
        return 0.3 * np.sin(AT / 40) * (AT % 10_000 < 1500)
    y = np.round(y / (SD / 2)) * SD / 2 if kind == "a rounded dead band" else y
    return y * (np.abs(y) > (2 if kind == "a wide dead band" else 0.8) * SD)


@pytest.mark.parametrize(
    "kind",
    [
        "blips",
        "until it moves",
        "a dead band",
        "a wide dead band",
        "a rounded dead band",
    ],
)
def test_an_output_held_at_zero_gets_no_figure(kind):
    with pytest.warns(DataWarning, match="no fit of gyroscope x.*firmware"):
        result = calibrate(gyroscope(held(kind), quiet(1)))
    assert densities(result) == pytest.approx([1], abs=0.02)
    with pytest.raises(ValueError, match="firmware"):
        calibrate(gyroscope(held(kind)))


def test_cutting_can_be_turned_off():
    y = (
        quiet(0)
        + 0.004 * np.exp(-AT / 2000)
        + 9 * SD * np.sin(AT) * (abs(AT - 40_000) < 500)
    )
    cut, whole = calibrate(gyroscope(y)), calibrate(gyroscope(y), cut=False)
    np.testing.assert_array_equal(whole.fits["gyroscope", "x"].model.endog, y)
    assert cut.fits["gyroscope", "x"].nobs < 0.95 * ROWS
    assert words(whole).count("left in, as asked") == 2


def test_raw_counts_with_a_scale():
    counts = gyroscope(np.round(np.degrees(quiet(0)) * 131)).set_axis(
        ["t (s)", "gx (LSB)"], axis=1
    )
    with pytest.raises(ValueError, match="'131 LSB/dps'"):
        calibrate(counts)
    for unit in ("131 LSB/(°/s)", "1/131 deg/s", "7.634 mdps/LSB", "1.3323e-4rad/s"):
        result = calibrate(counts[:20_000], gyroscope_unit=unit)
        assert densities(result) == pytest.approx([1], abs=0.02)


@pytest.mark.parametrize("bias", [0, 4 * SD, 1.0])
@pytest.mark.parametrize(
    "where", [np.random.default_rng(0).random(ROWS) < 0.3, AT % 1500 < 100]
)
def test_failed_reads_are_gaps(bias, where):
    result = calibrate(gyroscope(np.where(where, 0, quiet(0) + bias)))
    assert densities(result) == pytest.approx([1], abs=0.03)
    assert f"exactly zero in up to {where.sum():,} rows" in words(result)


def test_rounding_and_a_narrow_dead_band_are_neither():
    y = quiet(0)
    for own in (
        np.round(y / SD) * SD,
        np.round(y * 20 / SD) * SD / 20,
        y * (abs(y) > SD / 5),
    ):
        result = calibrate(gyroscope(own))
        assert result.fits["gyroscope", "x"].nobs == ROWS
