"""A calibration from several logs of one sensor."""

import numpy as np
import pytest
import yaml

from rgmwm import CalibrationResults, DataWarning, calibrate
from rgmwm.cli import main
from tests.sensors.simulated import DENSITY, WALK, gyroscope, noise

ROW = ("gyroscope", "x", "noise_density")
LOGS = [gyroscope(noise(seed, rows=30_000)) for seed in range(4)]


def width(results):
    return np.ptp(results.table.loc[ROW, ["lower", "upper"]].to_numpy(float))


def test_four_logs_halve_the_interval():
    one, four = calibrate(LOGS[0]), calibrate(LOGS)
    assert four.table.loc[ROW, "estimate"] == pytest.approx(DENSITY, rel=0.01)
    assert width(one) / width(four) == pytest.approx(2, rel=0.15)
    assert "120,000" in four.summary().as_text()
    assert calibrate(LOGS[:1]).table.equals(one.table)


def test_logs_that_differ_widen_it():
    logs = [gyroscope(f * noise(i, rows=30_000)) for i, f in enumerate([0.95, 1, 1.05])]
    results = calibrate(logs)
    lower, upper = results.table.loc[ROW, ["lower", "upper"]] / DENSITY
    assert 0.8 < lower < 0.95 and 1.05 < upper < 1.25
    assert "differs between the logs" in results.summary().as_text()


def test_an_axis_is_fitted_from_the_logs_that_hold_it(tmp_path):
    both = gyroscope(noise(7, rows=9000), 3 * noise(8, rows=9000))
    calibrate([LOGS[0], both]).save(tmp_path / "saved", remove_data=True)
    results = CalibrationResults.load(tmp_path / "saved")
    assert [fit.nobs for fit in results.fits.values()] == [39_000, 9000]
    assert "(in DataFrame (log 2))" in " ".join(results.summary().as_text().split())
    assert len(results.plot().axes) == 2


def test_a_log_of_motion_is_left_out():
    moving = gyroscope(noise(5, rows=9000) + np.sin(np.arange(9000) / 20))
    with pytest.warns(DataWarning, match=r"moved throughout DataFrame \(log 2\)"):
        results = calibrate([LOGS[0], moving])
    assert results.table.equals(calibrate(LOGS[0]).table)


def test_the_command(tmp_path, capsys):
    paths = [tmp_path / name for name in ("a.csv", "b.csv")]
    for path, log in zip(paths, LOGS, strict=False):
        log.to_csv(path, index=False)
    arguments = ["calibrate", "-q", *map(str, paths), "-o"]
    assert main([*arguments, str(tmp_path / "imu.yaml")]) == 0
    written = yaml.safe_load((tmp_path / "imu.yaml").read_text())
    assert written["gyroscope_noise_density"] == pytest.approx(DENSITY, rel=0.02)
    assert written["gyroscope_random_walk"] == pytest.approx(WALK, rel=0.4)
    assert "a.csv and b.csv" in capsys.readouterr().out
    assert main([*arguments, str(paths[1])]) == 1
    assert "would change the log" in capsys.readouterr().err
    with pytest.raises(ValueError, match="a.csv is given twice"):
        calibrate([paths[0], str(paths[0])])


def test_logs_that_cannot_be_pooled():
    slower = LOGS[1].assign(**{"Time (s)": 2 * LOGS[1]["Time (s)"]})
    with pytest.raises(ValueError, match="25 Hz .* 50 Hz"):
        calibrate([LOGS[0], slower])
    with pytest.raises(ValueError, match="list of logs is empty"):
        calibrate([])


def test_two_unlike_logs_give_their_root_mean_square():
    logs = [gyroscope(f * noise(f, rows=30_000)) for f in (1, 3)]
    with pytest.warns(DataWarning, match="differs by half or more"):
        table = calibrate(logs).table.loc["gyroscope", "x"]
    assert table.loc["noise_density", "estimate"] == pytest.approx(
        5**0.5 * DENSITY, rel=0.02
    )
    assert (table["lower"] > 0).all()


@pytest.mark.filterwarnings("error::rgmwm.DataWarning")
def test_two_logs_that_differ_a_little_need_no_warning():
    results = calibrate([LOGS[0], gyroscope(1.1 * noise(1, rows=30_000))])
    assert results.fits["gyroscope", "x"].homogeneity_test().pvalue < 0.001


def test_an_error_names_its_log():
    with pytest.raises(ValueError, match=r"has 50 rows.*In log 2"):
        calibrate([LOGS[0], LOGS[1][:50]])


def test_each_sensor_may_have_a_file_and_a_rate_of_its_own(tmp_path):
    other = LOGS[1].set_axis(["Time (s)", "acc_x (m/s^2)"], axis=1) * [2, 10]
    results = calibrate([other, LOGS[0], LOGS[2]])
    densities = results.table.xs("noise_density", level=2)["estimate"] / DENSITY
    assert densities.tolist() == pytest.approx([10 * 2**0.5, 1], rel=0.02)
    assert [results.fs, results.fits["accelerometer", "x"].fs] == pytest.approx(
        [50, 25]
    )
    results.to_kalibr(tmp_path / "imu.yaml")
    assert yaml.safe_load((tmp_path / "imu.yaml").read_text())["update_rate"] == 50
