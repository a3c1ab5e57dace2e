import errno
import json
import subprocess
import sys

import numpy as np
import pytest
import yaml

from rgmwm import calibrate
from rgmwm.cli import main
from rgmwm.sensors import results
from tests.sensors.simulated import DENSITY, FS, WALK, gyroscope, imu, noise


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "log.csv"
    gyroscope(noise(0, rows=5000)).set_axis(["t (s)", "gx"], axis=1).to_csv(
        path, index=False
    )
    return path


def run(*arguments):
    return main(["calibrate", *map(str, arguments)])


def test_from_a_log_to_kalibrs_file(tmp_path):
    log, output = tmp_path / "log.csv", tmp_path / "imu.yaml"
    imu().to_csv(log, index=False)
    before = log.read_bytes()
    command = [sys.executable, "-m", "rgmwm", "calibrate", log, "-o", output]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert yaml.safe_load(output.read_text()) == {
        "gyroscope_noise_density": pytest.approx(DENSITY, rel=0.02),
        "gyroscope_random_walk": pytest.approx(WALK, rel=0.2),
        "accelerometer_noise_density": pytest.approx(10 * DENSITY, rel=0.02),
        "accelerometer_random_walk": pytest.approx(10 * WALK, rel=0.2),
        "update_rate": FS,
        "rostopic": "/imu0",
    }
    assert "root mean square" in done.stdout and "6/6" in done.stderr
    assert (tmp_path / "imu.png").read_bytes().startswith(b"\x89PNG")
    assert log.read_bytes() == before and len(list(tmp_path.iterdir())) == 3


def test_axes_are_pooled_with_upper_limits_for_zero(tmp_path):
    axes = noise(0, 5 * WALK, 20_000), 2 * noise(1, 0, 20_000)
    result = calibrate(gyroscope(*axes), topic='/a: "b" # c')
    result.to_kalibr(tmp_path / "imu.yaml")
    text = (tmp_path / "imu.yaml").read_text()
    values, walks = yaml.safe_load(text), result.table.xs("random_walk", level=2)
    assert walks["lower"].gt(0).tolist() == [True, False]
    pooled = np.hypot(walks["estimate"].iloc[0], walks["upper"].iloc[1]) / np.sqrt(2)
    assert values["gyroscope_random_walk"] == pytest.approx(pooled, rel=1e-4)
    assert values["gyroscope_noise_density"] == pytest.approx(
        DENSITY * 2.5**0.5, rel=0.03
    )
    assert (
        values["rostopic"] == '/a: "b" # c'
        and "accelerometer_random_walk" not in values
    )
    assert "upper limit" in text.replace("\n#", "") and "No accelerometer" in text


def test_degrees_or_radians_is_asked(log, capsys):
    output = log.with_name("imu.yaml")
    assert run(log, "-o", output) == 1
    assert "--gyroscope-unit" in capsys.readouterr().err and not output.exists()
    assert run(log, "-o", output, "--gyroscope-unit", "deg/s", "-q") == 0
    density = yaml.safe_load(output.read_text())["gyroscope_noise_density"]
    assert density == pytest.approx(np.radians(DENSITY), rel=0.05)
    printed = capsys.readouterr()
    assert "deg/s (as given)" in printed.out and printed.err == ""


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-o", "log.csv"], "would change the log"),
        (["-o", "link.yaml"], "would change the log"),
        (["-o", "nowhere/imu.yaml"], "folder that exists"),
        (["-o", "."], "name a file"),
        (["-o", "imu.png"], "both be"),
        (["--plot", "plot.doc"], "ends in png"),
        (["--fs", "-1"], "greater than 0"),
        (["--gyroscope", "absent"], "absent"),
    ],
)
def test_bad_flags_give_a_message_and_write_nothing(
    log, flags, cause, capsys, monkeypatch
):
    monkeypatch.chdir(log.parent)
    log.with_name("link.yaml").hardlink_to(log)
    before = log.read_bytes()
    assert run(log, "--gyroscope-unit", "rad/s", *flags) == 1
    assert cause in capsys.readouterr().err
    assert log.read_bytes() == before and len(list(log.parent.iterdir())) == 2


def test_the_library_will_not_write_over_its_log_either(log):
    result = calibrate(log, gyroscope_unit="rad/s")
    for write in (result.to_kalibr, result.save):
        with pytest.raises(ValueError, match="would change the log"):
            write(log)


def test_a_failed_write_leaves_the_old_file(log, monkeypatch):
    def fail(descriptor):
        raise OSError("No space left on device")

    output = log.with_name("imu.yaml")
    output.write_text("old")
    monkeypatch.setattr(results._storage.os, "fsync", fail)
    assert run(log, "-o", output, "--gyroscope-unit", "rad/s") == 1
    assert output.read_text() == "old" and len(list(log.parent.iterdir())) == 2


def test_the_demo(tmp_path, capsys):
    assert main(["demo", str(tmp_path / "figure.png")]) == 0
    assert (
        "Robust GMWM" in capsys.readouterr().out and (tmp_path / "figure.png").exists()
    )


def test_all_outputs_at_once(log, monkeypatch):
    monkeypatch.chdir(log.parent)
    flags = "-o imu.yaml -o imu.json --report imu.html --horizon 60 --no-cut"
    assert (
        run(log, "--gyroscope-unit", "0.5rad/s", *flags.split(), "--temperature") == 0
    )
    model = json.loads(log.with_name("imu.json").read_text())["gyroscope"]["x"]
    assert model["noise_density"] == pytest.approx(DENSITY / 2, rel=0.05)
    assert "horizon of 60 s" in log.with_name("imu.html").read_text("utf-8")
    assert len(list(log.parent.iterdir())) == 5


def test_one_failed_output_is_named_and_leaves_the_others(log, monkeypatch, capsys):
    outputs = [log.with_name(f"imu.{suffix}") for suffix in ("yaml", "json", "png")]
    for path in outputs:
        path.write_text("old")
    real = results._storage.os.fsync

    def fail(descriptor):
        if len(list(log.parent.iterdir())) == 6:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(descriptor)

    monkeypatch.setattr(results._storage.os, "fsync", fail)
    assert run(log, "-o", outputs[0], "-o", outputs[1], "--gyroscope-unit", "dps") == 1
    assert "imu.json: No space left" in capsys.readouterr().err
    assert [path.read_text() for path in outputs] == ["old"] * 3
    assert len(list(log.parent.iterdir())) == 4


def test_a_read_only_file_is_not_replaced(log, capsys):
    output = log.with_name("imu.yaml")
    output.write_text("old")
    output.chmod(0o444)
    assert run(log, "-o", output, "--gyroscope-unit", "rad/s") == 1
    assert "imu.yaml: it is read-only" in capsys.readouterr().err
    result = calibrate(log, gyroscope_unit="rad/s")
    for write in (result.to_kalibr, result.to_json, result.save):
        with pytest.raises(PermissionError, match="read-only"):
            write(output)
    assert output.read_text() == "old" and len(list(log.parent.iterdir())) == 2
