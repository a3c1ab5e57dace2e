"""What a log holds, once it is read."""

from dataclasses import dataclass

from rgmwm._typing import Array

SENSORS = ("gyroscope", "accelerometer")
AXES = ("x", "y", "z")


@dataclass(frozen=True, eq=False)
class Log:
    """The samples of an inertial sensor, in SI units and in the order of their rows.

    Attributes
    ----------
    name : str
        The file's name, or "DataFrame".
    axes : dict
        For each (sensor, axis), float64 values in rad/s or m/s². An empty or
        unreadable cell is NaN.
    stamps : ndarray of int64 or None
        Nanoseconds, neither sorted nor cleaned.
    counter : ndarray of int64 or None
        The sensor's count of its samples, unwrapped.
    fs : float or None
        The rate that the file states, in Hz.
    topic : str or None
    readings : tuple of (str, str)
        A label and a value for each guess or override.
    notes : tuple of str
        What was dropped or mended.
    problems : tuple of str
        What makes the values doubtful.
    """

    name: str
    axes: dict[tuple[str, str], Array]
    stamps: Array | None = None
    counter: Array | None = None
    fs: float | None = None
    topic: str | None = None
    readings: tuple[tuple[str, str], ...] = ()
    notes: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()
