"""Decode many ``sensor_msgs/Imu`` messages at once.

Only the frame's name varies in length. After it come 37 doubles: an orientation, an
angular velocity and a linear acceleration, each followed by its covariance.
"""

from collections.abc import Sequence

import numpy as np

from rgmwm._typing import Array

COLUMNS = [
    f"{vector}.{axis}"
    for vector in ("angular_velocity", "linear_acceleration")
    for axis in "xyz"
]
_DOUBLES = 37
_VECTORS = (13, 25)
# ROS 1 begins with a sequence number, and ROS 2 with four bytes that name the encoding.
_SECONDS, _NANOSECONDS, _NAME_LENGTH, _NAME = 4, 8, 12, 16
_ENCODING = 4
# ROS 2 may pad a message to a multiple of four bytes.
_MOST_PADDING = 3


def _field(data: Array, places: Array, dtype: str, big_endian: Array) -> Array:
    """Return the number at one place in each message."""
    size = np.dtype(dtype).itemsize
    raw = np.lib.stride_tricks.sliding_window_view(data, size)[places]
    raw[big_endian] = raw[big_endian, ::-1]
    return raw.view(f"<{dtype}")[:, 0]


def decode(messages: Sequence[bytes], ros1: bool) -> tuple[Array, Array]:
    """Return the headers' stamps in nanoseconds, and a row for each of ``COLUMNS``.

    Raises
    ------
    ValueError
        If a message does not have the layout.
    """
    lengths = np.fromiter(map(len, messages), np.int64, len(messages))
    if lengths.min() < _NAME + 8 * _DOUBLES:
        raise ValueError("a message is too short for sensor_msgs/Imu")
    starts = np.cumsum(lengths) - lengths
    data = np.frombuffer(b"".join(messages), np.uint8)
    encoding = np.ones(len(starts), np.uint8) if ros1 else data[starts + 1]
    big = encoding == 0
    body = _NAME + _field(data, starts + _NAME_LENGTH, "u4", big).astype(np.int64)
    if not ros1:
        body += (_ENCODING - body) % 8
    spare = lengths - body - 8 * _DOUBLES
    if (
        encoding.max() > 1
        or spare.min() < 0
        or spare.max() > (0 if ros1 else _MOST_PADDING)
    ):
        raise ValueError("a message does not have the layout of sensor_msgs/Imu")
    seconds = _field(data, starts + _SECONDS, "u4" if ros1 else "i4", big)
    stamps = seconds.astype(np.int64) * 10**9 + _field(
        data, starts + _NANOSECONDS, "u4", big
    )
    rows = []
    for vector in _VECTORS:
        x, y, z, covariance = (
            _field(data, starts + body + 8 * (vector + n), "f8", big) for n in range(4)
        )
        # A covariance that begins with -1 says that there is no such measurement.
        rows += [np.where(covariance == -1, np.nan, axis) for axis in (x, y, z)]
    return stamps, np.array(rows)
