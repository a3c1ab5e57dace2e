"""Logs of a sensor whose parameters are known."""

import numpy as np
import pandas as pd
from scipy import signal

FS, ROWS, DENSITY, WALK = 50, 120_000, 1.7e-4, 2e-5
NAMES = {"gyroscope": "Gyro {} (rad/s)", "accelerometer": "Accel {} (m/s^2)"}


def noise(seed, walk=WALK, rows=ROWS):
    rng = np.random.default_rng(seed)
    white = rng.normal(0, DENSITY * FS**0.5, rows)
    return white + rng.normal(0, walk / FS**0.5, rows).cumsum()


def low_pass(values, cutoff=5, order=2):
    return signal.sosfilt(signal.butter(order, cutoff, fs=FS, output="sos"), values)


def held(values, count=4):
    return np.repeat(values.reshape(-1, count).mean(axis=1), count)


def gyroscope(*axes):
    columns = {
        NAMES["gyroscope"].format(a): v for a, v in zip("XYZ", axes, strict=False)
    }
    return pd.DataFrame({"Time (s)": np.arange(len(axes[0])) / FS} | columns)


def words(result):
    return " ".join(str(result.summary()).split())


def allan_variance(values, taus):
    """The overlapping estimate, by its definition."""
    sums, windows = np.append(0, np.cumsum(values)), np.rint(FS * taus).astype(int)
    bends = [sums[2 * n :] - 2 * sums[n:-n] + sums[: -2 * n] for n in windows]
    return np.array([np.mean(own**2) for own in bends]) / (2 * windows**2)


def imu(rows=ROWS):
    """Return six axes. The accelerometer's noise is ten times the gyroscope's."""
    frame = gyroscope(*(low_pass(noise(seed, rows=rows)) for seed in range(3)))
    for seed, axis in enumerate("XYZ", 3):
        values = 10 * noise(seed, rows=rows) + 9.81 * (axis == "Z")
        frame[NAMES["accelerometer"].format(axis)] = values
    return frame
