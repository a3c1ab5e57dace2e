"""One small recording, and the means to write it and to recognise it."""

import numpy as np

ROWS = 40
START = 1_760_565_906_248_623_001
STAMPS = START + 10_000_003 * np.arange(ROWS)
_noise = np.random.default_rng(0).normal(size=(ROWS, 6))
VALUES = (_noise * [0.5, 0.5, 0.5, 0.02, 0.02, 0.02] + [0, 0, 0, 0.1, -0.2, 9.8]).round(
    6
)
KEYS = [(sensor, axis) for sensor in ("gyroscope", "accelerometer") for axis in "xyz"]
NAMES = [
    "Time (ns)",
    *(f"Gyro {axis} (rad/s)" for axis in "XYZ"),
    *(f"Acc {axis} (m/s²)" for axis in "XYZ"),
]


def rows(stamps=STAMPS, values=VALUES):
    return [
        [str(stamp), *(f"{value:.6f}" for value in row)]
        for stamp, row in zip(stamps, values, strict=True)
    ]


def text(names=NAMES, body=None, separator=","):
    lines = [*([names] if names else []), *(rows() if body is None else body)]
    return "".join(separator.join(line) + "\n" for line in lines)


def matrix(log):
    return np.column_stack(list(log.axes.values()))


def assert_is_sample(log, kept=slice(None), stamps=STAMPS):
    assert list(log.axes) == KEYS
    np.testing.assert_allclose(matrix(log), VALUES[kept], rtol=1e-12)
    if stamps is None:
        assert log.stamps is None
    else:
        assert log.stamps.dtype == np.int64
        np.testing.assert_array_equal(log.stamps, stamps[kept])
    for axis in log.axes.values():
        assert axis.dtype == np.float64 and axis.flags.c_contiguous
