import io
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rgmwm import (
    GM,
    GMWM,
    QN,
    SIN,
    CalibrationResults,
    DataWarning,
    Flicker,
    calibrate,
)
from rgmwm.processes.base import without_params
from tests.sensors.simulated import (
    DENSITY,
    FS,
    ROWS,
    WALK,
    gyroscope,
    held,
    imu,
    low_pass,
    noise,
    words,
)

pytestmark = pytest.mark.filterwarnings("error::rgmwm.DataWarning")
X = "gyroscope", "x"
SECONDS = np.arange(ROWS) / FS


def ratios(result):
    """The density and the walk of gyroscope x, with their limits, over the truth."""
    table = result.table.loc[X].loc[["noise_density", "random_walk"]]
    return table.iloc[:, :3].to_numpy() / [[DENSITY], [WALK]]


def assert_right(result, tolerance=0.04):
    density, walk = ratios(result)
    assert density[0] == pytest.approx(1, abs=tolerance)
    # Twice a 95 % interval, so that no seed decides.
    assert abs(walk[0] - 1) < walk[2] - walk[1] < 0.8


def kinds(result):
    return [type(part).__name__ for part in result.fits[X].process.components]


@pytest.mark.parametrize(
    "output",
    [
        np.asarray,
        low_pass,
        lambda y: low_pass(y, 2, 6),
        lambda y: low_pass(y, 20, 1),
        held,
        lambda y: held(y, 10),
        lambda y: np.round(low_pass(y) / 6e-4) * 6e-4,
    ],
)
def test_filters_holds_rounding_and_spikes_leave_the_parameters(output):
    y = output(noise(0)).copy()
    y[500::1000] += 0.1
    result = calibrate(gyroscope(y))
    assert_right(result)
    assert len(result.fits[X].outliers()) == pytest.approx(ROWS / 1000, abs=10)
    assert "moved" not in words(result) and "warming" not in words(result)


def test_intervals_hold_the_truth_of_most_filtered_axes():
    found = np.array(
        [ratios(calibrate(gyroscope(low_pass(noise(seed))))) for seed in range(20)]
    )
    assert (((found[..., 1] < 1) & (found[..., 2] > 1)).sum(axis=0) >= 17).all()
    assert found[..., 0].mean(axis=0) == pytest.approx([1, 1], abs=0.06)
    assert found[:, 0, 0].mean() == pytest.approx(1, abs=0.007)


def test_a_filter_beside_an_early_floor_is_still_seen():
    found = [
        ratios(calibrate(gyroscope(low_pass(noise(seed, 5 * WALK), 5, 1))))[0]
        for seed in range(6)
    ]
    assert np.mean(found, axis=0)[0] == pytest.approx(1, abs=0.015)


def test_a_plain_axis_gets_a_plain_model_and_the_fit_that_a_user_would():
    y = noise(1)
    result = calibrate(gyroscope(y))
    assert kinds(result) == ["WN", "RW"]
    process = without_params(result.fits[X].process)
    own = GMWM(y, process, fs=FS, robust=False, screen=True).fit()
    assert_allclose(result.fits[X].params, own.params, rtol=1e-3)


def test_the_walks_interval_allows_for_flicker_that_was_not_chosen():
    result = calibrate(gyroscope(noise(1, WALK / 5)))
    own = result.fits[X].sensor_params().loc["rw.random_walk"]
    row = result.table.loc[(*X, "random_walk")]
    assert "Flicker" not in kinds(result)
    assert row["estimate"] == own["estimate"] and row["lower"] < 0.95 * own["lower"]


@pytest.mark.parametrize(
    "part",
    [Flicker(1.5e-4**2), GM(0.1, 3e-4**2, fs=FS), SIN(4e-4, 0.57, fs=FS), QN(2e-3**2)],
)
def test_another_component_is_found_and_kept_out_of_the_density(part):
    result = calibrate(gyroscope(noise(2, WALK / 5) + part.simulate(ROWS, 3)))
    assert type(part).__name__ in kinds(result)
    assert ratios(result)[0, 0] == pytest.approx(1, abs=0.03)


def test_a_slow_cycle_is_not_taken_for_vibration():
    y = noise(2, WALK / 5) + SIN(2e-4, 1 / 300, fs=FS).simulate(ROWS, 3)
    assert "SIN" not in kinds(calibrate(gyroscope(y)))


def test_bias_instability_is_the_floor_of_the_true_curve():
    row = calibrate(gyroscope(low_pass(noise(4), 1))).table.loc[
        (*X, "bias_instability")
    ]
    truth = np.sqrt(2 * DENSITY * WALK / np.sqrt(3)) / 0.6643
    assert row["estimate"] == pytest.approx(truth, rel=0.1)
    assert row["lower"] < row["estimate"] < row["upper"] < 1.3 * row["lower"]


def test_a_short_record_gives_upper_limits_and_says_so():
    result = calibrate(gyroscope(noise(0, WALK / 100, 6000)))
    table = result.table.loc[X]
    assert table.loc["random_walk", "lower"] == 0
    assert WALK / 100 < table.loc["random_walk", "upper"] < 2 * WALK
    assert table.loc["bias_instability", "lower"] == 0
    assert 0 < table.loc["bias_instability", "upper"] < 2 * DENSITY
    assert "too short to show a random walk in gyroscope x" in words(result)


def test_noisy_stamps_and_lost_rows():
    rng, frame = np.random.default_rng(0), gyroscope(low_pass(noise(5)))
    frame["Time (s)"] += rng.normal(0, 0.05 / FS, ROWS)
    kept = frame[rng.random(ROWS) > 0.1]
    result = calibrate(kept)
    assert result.fs == pytest.approx(FS, rel=1e-4)
    assert f"{kept.index[-1] - kept.index[0] + 1 - len(kept):,}" in words(result)
    assert_right(result)


def test_rows_logged_twice_are_dropped_but_held_ones_are_samples():
    frame = gyroscope(noise(5, rows=20_000))
    twice = pd.concat([frame, frame.sample(300, random_state=0)]).sort_index()
    result = calibrate(twice)
    pd.testing.assert_frame_equal(result.table, calibrate(frame).table)
    assert "left out: 300" in words(result)
    frame = gyroscope(held(noise(5, rows=20_000)))
    frame["Time (s)"] = np.arange(20_000) // 3 * 3 / FS
    assert calibrate(frame).fits[X].nobs == 20_000


def test_a_chance_repeat_does_not_hide_the_rows_logged_twice():
    frame = gyroscope(noise(5, rows=20_000))
    frame.iloc[77, 1] = frame.iloc[76, 1]
    twice = pd.concat([frame, frame.sample(1000, random_state=0)]).sort_index()
    assert calibrate(twice).fits[X].nobs == 20_000
    frame = gyroscope(held(noise(5, rows=20_000)))
    frame["Time (s)"] = np.arange(20_000) // 4 * 4 / FS
    assert calibrate(frame).fs == pytest.approx(FS, rel=1e-3)


@pytest.mark.parametrize("has_stamps", [True, False])
def test_sensors_on_rows_of_their_own_have_their_own_rates(has_stamps):
    frame = imu(40_000)
    frame.iloc[np.arange(40_000) % 4 > 0, 4:] = np.nan
    result = calibrate(frame) if has_stamps else calibrate(frame.iloc[:, 1:], fs=FS)
    rates = [result.fs, result.fits[X].fs, result.fits["accelerometer", "z"].fs]
    assert rates == pytest.approx([FS, FS, FS / 4])
    # One sample in four has the same variance, at a quarter of the rate.
    density = result.table.loc[("accelerometer", "z", "noise_density"), "estimate"]
    assert density == pytest.approx(20 * DENSITY, rel=0.03)
    assert calibrate(frame, gyroscope=[]).fs == pytest.approx(FS / 4)


def test_sensors_that_take_turns_need_stamps():
    frame = imu(20_000)
    frame.iloc[::2, 4:], frame.iloc[1::2, 1:4] = np.nan, np.nan
    rates = [fit.fs for fit in calibrate(frame).fits.values()]
    assert rates == pytest.approx([FS / 2] * 6)
    with pytest.raises(ValueError, match="different rows.*no time stamps"):
        calibrate(frame.iloc[:, 1:], fs=FS)


def test_a_unit_that_gravity_belies_is_a_warning(tmp_path):
    frame = imu(5000).iloc[:, [0, 4, 5, 6]] * [1, 1 / 9.8, 1 / 9.8, 1 / 9.8]
    with pytest.warns(DataWarning, match="unit looks like g"):
        calibrate(frame).to_kalibr(tmp_path / "imu.yaml")
    assert "Warning: The accelerometer reads" in (tmp_path / "imu.yaml").read_text()


@pytest.mark.parametrize(
    "name",
    [
        "Gyro X (1e-3 rad/s)",
        "Gyro X (10^-3 rad/s)",
        "Gyro X [0.01 deg/s]",
        "Gyro X (1/16 deg/s)",
        "Gyro X (LSB/dps)",
        "Gyro X (urad/s)",
        "gyro_x_0.01_dps",
        "gyro_x_centi_deg_s",
        "Accel X (0.001 g)",
    ],
)
def test_a_factor_in_a_unit_is_asked_about(name):
    with pytest.raises(ValueError, match="is not known: the header says"):
        calibrate(pd.DataFrame({name: noise(0, rows=1000)}), fs=FS)


@pytest.mark.parametrize("offset", [0, 0.25, 0.5])
def test_rounding_that_hides_the_noise_warns(offset):
    step = 5 * DENSITY * FS**0.5
    with pytest.warns(DataWarning, match="rounded to steps"):
        calibrate(gyroscope(np.round(noise(0, rows=20_000) / step + offset) * step))


def test_a_rounded_angle_is_no_such_rounding():
    increments = np.diff(np.round((noise(0, WALK / 10) + 0.01).cumsum() / 0.03)) * 0.03
    result = calibrate(gyroscope(increments))
    assert "QN" in kinds(result)


def test_white_noise_between_a_filter_and_an_early_floor():
    y = low_pass(noise(0) + Flicker((1.5 * DENSITY) ** 2).simulate(ROWS, 1))
    assert ratios(calibrate(gyroscope(y)))[0, 0] == pytest.approx(1, abs=0.06)


def test_noise_that_is_nowhere_white_warns_and_has_an_upper_limit():
    y = low_pass(noise(0, 1000 * WALK, 20_000) / 10)
    with pytest.warns(DataWarning, match="hardly shows white noise"):
        assert ratios(calibrate(gyroscope(y)))[0, 2] > 0.1


def test_a_density_with_a_very_wide_interval_warns():
    with pytest.warns(DataWarning, match="hardly shows white noise"):
        calibrate(gyroscope(held(noise(0, 2 * WALK, 12_000), 20)))


def test_two_sessions_far_apart_are_refused():
    frame = gyroscope(noise(0, rows=4000))
    frame.loc[2000:, "Time (s)"] += 10**6
    with pytest.raises(ValueError, match="after row 2,000.*one session"):
        calibrate(frame)


def test_half_a_log_at_rest_is_enough():
    y = noise(6) + 0.5 * np.sin(2 * SECONDS) * (SECONDS < 1400)
    assert_right(calibrate(gyroscope(y)))


@pytest.mark.parametrize("hold", [1, 10])
def test_a_slow_log_with_spikes_has_not_moved(hold):
    y = held(noise(0), hold) + (np.random.default_rng(0).random(ROWS) < 0.01)
    assert "moved" not in words(calibrate(gyroscope(y).iloc[:, 1:], fs=10))


def test_a_counter_places_the_rows_that_batched_stamps_cannot():
    frame = gyroscope(noise(5)).assign(Counter=np.arange(ROWS))
    frame["Time (s)"] = np.arange(ROWS) // 8 * 8 / FS
    kept = frame[np.arange(ROWS) % 97 != 50]
    result = calibrate(kept)
    assert result.fs == pytest.approx(FS, rel=1e-4) and "the counter" in words(result)
    assert result.fits[X].nobs == len(kept) and len(result.fits[X].model.endog) == ROWS


def test_the_rate_is_asked_for_and_checked():
    frame = gyroscope(noise(0, rows=20_000))
    with pytest.raises(ValueError, match=r"no time stamps.*--fs"):
        calibrate(frame.iloc[:, 1:])
    with pytest.warns(DataWarning, match="100 Hz as given, but 50 Hz by the stamps"):
        assert calibrate(frame, fs=100).fs == 100
    frame.loc[10_000:, "Time (s)"] -= 150
    with pytest.raises(ValueError, match=r"no steady clock.*--fs"):
        calibrate(frame)
    with pytest.warns(DataWarning, match="taken as even"):
        assert ratios(calibrate(frame, fs=FS))[0, 0] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("tilt", [0, 3e-3, 2.0])
def test_a_move_is_left_out_with_its_change_of_level(tilt):
    y = noise(6) + tilt * np.clip((SECONDS - 1000) / 5, 0, 1)
    y += 0.05 * np.sin(9 * SECONDS) * ((SECONDS < 8) | (np.abs(SECONDS - 1002) < 3))
    result = calibrate(gyroscope(y, noise(7)))
    times = re.search(
        r"moved.* from (\d+) to (\d+) s and (\d+) to (\d+) s", words(result)
    )
    assert [int(time) for time in times.groups()] == pytest.approx(
        [0, 8, 999, 1005], abs=3
    )
    assert ("level of gyroscope x is" in words(result)) == (tilt > 0)
    assert_right(result)


def test_a_move_that_changes_no_level_invents_no_walk():
    y = noise(6, 0) + 0.05 * np.sin(9 * SECONDS) * (SECONDS % 200 < 3)
    result = calibrate(gyroscope(y))
    assert "more times" in words(result)
    assert ratios(result)[1, 1] == 0


def test_a_frozen_output_and_a_restart_are_left_out():
    y = noise(6) + 0.005 * (SECONDS > 1600)
    y[20_000:32_000], y[79_000:81_000] = y[20_000], np.nan
    result = calibrate(gyroscope(y))
    assert "was upset" in words(result) and "is not the same" in words(result)
    assert_right(result, 0.01)


def test_the_walk_through_a_long_outage_is_no_restart():
    y = noise(6, 3 * WALK)
    y[30_000:70_000] = np.nan
    assert "is not the same" not in words(calibrate(gyroscope(y)))


def test_a_sensor_that_never_rests_warns():
    y = noise(0, rows=20_000) + 0.3 * np.sin(SECONDS[:20_000])
    with pytest.warns(DataWarning, match="moved throughout"):
        calibrate(gyroscope(y))


def test_a_warm_up_is_cut_off():
    result = calibrate(gyroscope(noise(8) + 0.02 * np.exp(-SECONDS / 100), noise(9)))
    assert "warming up: the bias of gyroscope x settles" in words(result)
    assert 0.5 * ROWS <= result.fits["gyroscope", "y"].nobs < 0.9 * ROWS
    assert_right(result)


def test_a_warm_up_that_does_not_end_warns():
    with pytest.warns(DataWarning, match="gyroscope x drifts.*warming up"):
        calibrate(gyroscope(noise(8) + 0.03 * np.exp(-SECONDS / 3000)))


def test_a_dead_axis_costs_only_itself():
    y = noise(0, rows=20_000)
    with pytest.warns(DataWarning, match="no fit of gyroscope y: it is constant"):
        assert list(calibrate(gyroscope(y, 0 * y)).fits) == [X]
    with pytest.raises(ValueError, match="constant"):
        calibrate(gyroscope(0 * y))
    with pytest.raises(ValueError, match="100 rows"):
        calibrate(gyroscope(y[:100]))


@pytest.fixture(scope="module")
def frame():
    return imu(30_000)


@pytest.fixture(scope="module")
def result(frame):
    return calibrate(frame)


def test_units_change_nothing_and_the_frame_is_left_alone(frame, result):
    other = frame.iloc[:, :2].set_axis(["t (ms)", "gyro_x [deg/s]"], axis=1)
    other *= [1000, 180 / np.pi]
    before = other.copy()
    table = calibrate(other).table
    assert_allclose(
        table.iloc[:, :3], result.table.loc[table.index].iloc[:, :3], rtol=1e-3
    )
    pd.testing.assert_frame_equal(other, before)


def test_the_summary_has_an_interval_in_each_unit(result):
    header, _, first = result.summary().tables[2].data[:3]
    assert header[1:] == ["SI", "95 % interval", "Data sheet", "95 % interval"]
    expected = (
        result.table.loc["gyroscope", "x", "noise_density"].iloc[:3].to_numpy(float)
    )
    numbers = np.array(" ".join(first[1:]).replace(" to", "").split(), float)
    assert_allclose(numbers, [*expected, *np.degrees(expected)], rtol=6e-3)


def test_the_summary_has_data_sheet_units(result):
    text, table = words(result), result.table["estimate"]
    assert f" {np.degrees(table['gyroscope', 'x', 'noise_density']):.3g} " in text
    assert (
        f" {np.degrees(table['gyroscope', 'y', 'bias_instability']) * 3600:.1f} "
        in text
    )
    assert f" {table['accelerometer', 'z', 'noise_density'] / 9.80665e-6:.0f} " in text
    # The bias's standard deviation after an hour.
    assert (
        f" {np.degrees(table['gyroscope', 'z', 'random_walk'] * 60) * 3600:.0f} "
        in text
    )


def test_the_plot_has_a_panel_for_each_axis(result):
    axes = result.plot().axes
    assert [ax.get_title() for ax in axes][2:4] == ["Gyroscope z", "Accelerometer x"]
    drawn = axes[3].lines[0].get_ydata()
    assert_allclose(
        drawn, result.fits["accelerometer", "x"].wv.allan_deviation()["deviation"]
    )


def test_a_logs_text_stays_text(tmp_path, frame):
    path = tmp_path / "<b>$x_$.csv"
    frame.iloc[:5000, :2].to_csv(path, index=False)
    result = calibrate(path)
    assert "<b>" not in result._repr_html_()
    result.plot().savefig(io.BytesIO())


@pytest.mark.parametrize("remove_data", [False, True])
def test_saving(result, remove_data):
    file = io.BytesIO()
    result.save(file, remove_data)
    again = CalibrationResults.load(io.BytesIO(file.getvalue()))
    assert (file.tell() < 300_000) == remove_data
    assert str(again.summary()) == str(result.summary()) and len(again.plot().axes) == 6
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(again)).table, result.table)
    assert len(result.fits[X].model.endog) == 30_000


def test_a_given_rate_is_checked_against_stamps_that_keep_no_clock():
    frame = gyroscope(noise(0, rows=20_000))
    frame["Time (s)"] = np.random.default_rng(0).exponential(1 / FS, 20_000).cumsum()
    with pytest.warns(DataWarning) as said:
        calibrate(frame, fs=10 * FS)
    rate = re.search(r"but (\S+) Hz by the stamps' average", str(said[-1].message))
    assert float(rate[1]) == pytest.approx(FS, rel=0.03)


def test_a_log_has_the_grid_that_an_index_would():
    frame = gyroscope(noise(0, rows=20_000))
    assert calibrate(frame[::-1]).table.equals(calibrate(frame).table)
    # Regular loss looks like rounding, unless the rate is given.
    fit = calibrate(frame[frame.index % 20 != 7], fs=FS).fits[X]
    assert (fit.nobs, len(fit.model.endog)) == (19_000, 20_000)
