import numpy as np
import pytest

from rgmwm.sensors.units import FACTORS, GRAVITY, find_unit
from tests.sensors.logs.samples import (
    KEYS,
    NAMES,
    ROWS,
    STAMPS,
    VALUES,
    assert_is_sample,
    matrix,
    rows,
    text,
)

DEGREES, G = np.pi / 180, 9.80665
XSENS = "// Start Time: 0\n// Sample rate: 50.0Hz\n// Scenario: 4.9\n"


def named(gyroscope, accelerometer, axes="xyz"):
    return [each.format(axis) for each in (gyroscope, accelerometer) for axis in axes]


@pytest.mark.parametrize("case", [str, str.upper, str.lower])
@pytest.mark.parametrize(
    ("names", "rate", "force"),
    [
        (named("w_RS_S_{} [rad s^-1]", "a_RS_S_{} [m s^-2]"), 1, 1),
        (named("field.angular_velocity.{}", "field.linear_acceleration.{}"), 1, 1),
        (named("gyro_rad[{}]", "accelerometer_m_s2[{}]", "012"), 1, 1),
        (named("omega_{}", "alpha_{}"), 1, 1),
        (named("Gyroscope {} (deg/s)", "Accelerometer {} (g)"), DEGREES, G),
        (named("As{}(°/s)", "Acc{}(g)"), DEGREES, G),
        (named("gyroRotation{}(rad/s)", "accelerometerAcceleration{}(G)"), 1, G),
        (named("G_{} [mdps]", "A_{} [mg]"), DEGREES / 1000, G / 1000),
        (named("g{}_dps", "{}_g"), DEGREES, G),
        (named("gyro{}Dps", "acc{}Mg"), DEGREES, G / 1000),
        (named("gyro_dps_{}", "acc_mg_{}"), DEGREES, G / 1000),
        (named("{}gyro deg/h", "{}acc"), DEGREES / 3600, G),
        (named("{}-axis (deg/s)", "{}-axis (g)"), DEGREES, G),
        (named("gyro{}_rads", "accel{}_mps2", "123"), 1, 1),
    ],
    ids=lambda each: each[0] if isinstance(each, list) else "",
)
def test_usual_names_give_si_units(read, names, rate, force, case):
    values = (VALUES / np.repeat([rate, force], 3)).tolist()
    body = [[str(t), *map(repr, row)] for t, row in zip(STAMPS, values, strict=True)]
    content = text(list(map(case, ["#timestamp", *names])), body)
    assert_is_sample(read(content, time_unit="ns"))


def test_px4s_stamps_are_microseconds(read):
    names = named("gyro_rad[{}]", "accelerometer_m_s2[{}]", "012")
    ticks = 1000 * np.arange(ROWS)
    body = [["5", *row] for row in rows(ticks)]
    log = read(text(["accelerometer_timestamp_relative", "timestamp", *names], body))
    assert_is_sample(log, stamps=1000 * ticks)
    assert dict(log.readings)["Gyroscope"].startswith("gyro_rad[0..2], in rad/s")


def test_columns_about_a_sensor_are_not_its_own(read):
    others = [
        *named("gyro_bias_{} (rad/s)", "Gravity {} (m/s^2)"),
        *named("angular_velocity_covariance{}", "motor[{}]", "012"),
        *named("Angle{}(°)", "angular_acceleration.{}"),
        *["roll (rads)", "pitch (rads)", "yaw (rads)", "accuracy", "x", "y", "z"],
    ]
    body = [["1.5"] * len(others) + row for row in rows()]
    assert_is_sample(read(text(others + NAMES, body)))


def test_a_phone_names_its_sensor_in_the_file_and_reverses_the_axes(read):
    names = ["time", "seconds_elapsed", "z", "y", "x"]
    body = [[row[0], str(n / 100), *row[3:0:-1]] for n, row in enumerate(rows())]
    for sensor in ("gyroscope", "accelerometer"):
        log = read(text(names, body), f"{sensor.title()}.csv")
        assert list(log.axes) == [(sensor, axis) for axis in "xyz"]
        np.testing.assert_allclose(matrix(log), VALUES[:, :3])
        np.testing.assert_array_equal(log.stamps, STAMPS)
    with pytest.raises(ValueError, match=r"'z', 'y', 'x'.*\(--gyroscope\)"):
        read(text(names, body), "Magnetometer.csv")


def test_xsens_units_are_known_only_with_mt_managers_comments(read):
    names = ["PacketCounter", "SampleTimeFine", *named("Gyr_{}", "Acc_{}", "XYZ")]
    body = [
        [str((65520 + n) % 2**16), str(200 * n), *r[1:]] for n, r in enumerate(rows())
    ]
    log = read(XSENS + text(names, body, "\t"))
    assert_is_sample(log, stamps=20_000_000 * np.arange(ROWS))
    np.testing.assert_array_equal(log.counter, 65520 + np.arange(ROWS))
    assert log.fs == 50
    with pytest.raises(ValueError, match="degrees cannot be told from radians"):
        read(text(names, body))
    with pytest.raises(ValueError, match="5000 Hz in µs or 50 Hz in ticks of 100 µs"):
        read(text(names, body), gyroscope_unit="rad/s")


def test_ros2_echo_has_no_header(read):
    body = [
        [
            t[:-9],
            t[-9:],
            "imu",
            *["0.0"] * 13,
            *r[:3],
            *["0.0"] * 9,
            *r[3:],
            *["0.0"] * 9,
        ]
        for t, *r in rows()
    ]
    assert_is_sample(read(text(None, body)))


@pytest.mark.parametrize(
    ("comment", "rate"),
    [
        ("# Sampling frequency = 1.6 kHz", 1600),
        ("OutputRate:,60Hz", 60),
        ("# Sample rate (Hz): 12,5", 12.5),
        ("# Sample rate: 1,000 Hz", None),
        ("# Filter: 40 Hz", None),
        ("# IMU: 100 Hz\n# Baro sample rate: 10 Hz", 100),
        ("# Unit 7, gyro ODR: 200 Hz; mag ODR: 20 Hz", 200),
        ("# BMP280 sample rate: 10 Hz", None),
        ("# Sample rate: 10 Hz (encoder)", None),
        ("# [Barometer]\n# Sample rate: 10 Hz", None),
        ("# GPS, update rate, 5 Hz", None),
        ("# Gyro bandwidth: 40 Hz", None),
        ("# Gyro ODR: 200 Hz, accel ODR: 100 Hz", None),
    ],
)
def test_a_rate_is_taken_from_a_comment_that_is_plain(read, comment, rate):
    assert read(f"{comment}\n{text()}").fs == rate


@pytest.mark.parametrize(
    "gyroscope", ["g{}", "w{}", "gyro_{}", "angular_velocity_{}", "Gyro {} (LSB)"]
)
def test_degrees_and_radians_are_never_guessed(read, gyroscope):
    content = text(["time", *named(gyroscope, "a{}")])
    with pytest.raises(ValueError, match=r"gyroscope_unit= \(--gyroscope-unit\)"):
        read(content)
    assert_is_sample(read(content, gyroscope_unit="rad s^-1"))


def test_axes_in_different_units_are_asked_about(read):
    with pytest.raises(ValueError, match="header gives several"):
        read(text().replace("Y (rad/s)", "Y (deg/s)"))


def test_a_given_unit_overrides_the_header(read):
    log = read(text(), gyroscope_unit="dps")
    np.testing.assert_allclose(matrix(log)[:, :3], np.radians(VALUES[:, :3]))
    assert dict(log.readings)["Gyroscope"].endswith("in deg/s (as given)")


@pytest.mark.parametrize("error", [0.88, 1, 1.12])
@pytest.mark.parametrize("unit", [1, G, G / 1000])
def test_gravity_gives_the_accelerometers_unit(read, unit, error):
    values = VALUES[:, 3:] * error / unit
    log = read(text(["t", "ax", "ay", "az"], rows(values=values)))
    np.testing.assert_allclose(matrix(log), VALUES[:, 3:] * error, atol=1e-5)
    assert "gravity reads" in dict(log.readings)["Accelerometer"]


@pytest.mark.parametrize(
    "values", [VALUES[:, 3:] * 1670, VALUES[:, 3:] * 0.8, VALUES[:, :3], VALUES[:, 5:]]
)
def test_counts_free_fall_and_a_lone_axis_give_no_unit(read, values):
    names = ["t", "ax", "ay", "az"][: 1 + values.shape[1]]
    with pytest.raises(ValueError, match=r"\(--accelerometer-unit\)"):
        read(text(names, rows(values=values)))


@pytest.mark.parametrize(
    ("scale", "note"),
    [(1 / G, "looks like g"), (0.01, "taken out"), (3, "unit is wrong"), (1.5, None)],
)
def test_a_unit_that_gravity_contradicts_is_noted(read, scale, note):
    log = read(text(NAMES, rows(values=VALUES * scale)))
    assert [note in each for each in log.notes + log.problems] == (
        [True] if note else []
    )


@pytest.mark.parametrize("second", [NAMES[1:4], named("gyro_raw_{}", "")[:3]])
def test_two_sets_of_columns_are_listed(read, second):
    content = text(NAMES + second, [[*row, "1", "2", "3"] for row in rows()])
    with pytest.raises(ValueError, match=r"2 sets.*1 2 3.*7 8 9.*\(--gyroscope\)"):
        read(content)
    assert_is_sample(read(content, gyroscope=["1", "2", "3"]))


def test_rows_of_two_devices_are_refused(read):
    body = [[*row, "AB"[n % 2]] for n, row in enumerate(rows())]
    with pytest.raises(ValueError, match="'DeviceName' holds 'A', 'B'"):
        read(text([*NAMES, "DeviceName"], body))
    assert_is_sample(read(text([*NAMES, "DeviceName"], [[*r, "A"] for r in rows()])))


def test_given_columns_override_the_guess(read):
    log = read(text(), gyroscope=["gyro z", NAMES[1], "2"], accelerometer=[])
    assert list(log.axes) == KEYS[:3]
    np.testing.assert_allclose(matrix(log), VALUES[:, [2, 0, 1]])
    assert list(read(text(), gyroscope="Gyro Z").axes) == KEYS[2:]


def test_an_empty_column_is_left_out(read):
    log = read(text(NAMES, [[*row[:2], "", *row[3:]] for row in rows()]))
    np.testing.assert_allclose(matrix(log), np.delete(VALUES, 1, axis=1))
    assert "holds no number" in log.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gyroscope": ["wx"]}, "no column 'wx'.*'Gyro X .rad/s.'"),
        ({"time": 7}, "numbers from 0 to 6"),
        ({"time": 1}, "is a sensor's"),
        ({"gyroscope": [1, 2, 3, 4]}, "up to three"),
        ({"gyroscope": [1, 1]}, "given twice"),
        ({"gyroscope": [], "accelerometer": []}, "no gyroscope or accelerometer"),
        ({"gyroscope_unit": "rps"}, "does not know 'rps'. Use rad/s"),
        ({"time_unit": "m/s"}, r"\(--time-unit\) does not know"),
    ],
)
def test_a_wrong_option_is_explained(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(text(), **options)


@pytest.mark.parametrize(
    ("quantity", "spellings", "factor"),
    [
        ("gyroscope", "deg/s|dps|°/s|º/sec|Â°/s|degrees per second", DEGREES),
        ("gyroscope", "rad/s|rad s^-1|rad·s⁻¹|RAD/SEC|radps", 1),
        ("gyroscope", "deg/h|°/hr|dph", DEGREES / 3600),
        ("gyroscope", "rpm", 2 * np.pi / 60),
        ("accelerometer", "m/s^2|m/s²|m s^-2|m/s/s|mps2|m/s**2", 1),
        ("accelerometer", "g|G", GRAVITY),
        ("accelerometer", "mg|milli-g", G / 1000),
        ("time", "us|µs|\u03bcs|usec|microseconds", 1000),
        ("time", "100us|0.1 ms", 100_000),
    ],
)
def test_units_are_known_in_many_spellings(quantity, spellings, factor):
    for spelling in spellings.split("|"):
        assert find_unit(spelling, quantity).factor == pytest.approx(factor, rel=1e-15)


def test_every_unit_that_a_message_lists_is_accepted():
    for quantity, factors in FACTORS.items():
        assert [find_unit(name, quantity) for name in factors] == list(factors.items())


def test_a_rate_counts_only_for_its_own_sensor(read):
    content = f"# Gyro ODR: 200 Hz\n# Accel ODR: 100 Hz\n{text()}"
    assert read(content, gyroscope=[]).fs == 100
    assert read(content, accelerometer=[]).fs == 200


def test_a_ground_truths_biases_are_no_sensor(read):
    names = named("b_w_RS_S_{} [rad s^-1]", "b_a_RS_S_{} [m s^-2]")
    with pytest.raises(ValueError, match="Found no gyroscope"):
        read(text(names))
