"""Formats that fix the units which their headers leave out."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from rgmwm.sensors.logs.table import Table
from rgmwm.sensors.units import Unit, find_unit, fold

_RATE = re.compile(
    r"(?:(?:sampl(?:e|ing)|update|output|data)[ _]?(?:rate|freq\w*)|\bodr|\bfs)"
    r"(?:\W*?(?P<before>k?hz))?[\s:=,;\"')\]]*(?P<value>\d+(?:[.,]\d+)*)"
    r"[\s,;\"]*(?P<after>k?hz)?"
)
_SI = {"gyroscope": "rad/s", "accelerometer": "m/s²"}


class Layout(NamedTuple):
    """A format, how to know it, and the unit of each column whose name matches."""

    name: str
    fits: Callable[[Table, set[str]], bool]
    units: dict[str, tuple[str, Unit | None]]


def _layout(
    name: str,
    fits: Callable[[Table, set[str]], bool],
    **columns: str | tuple[str, Unit],
) -> Layout:
    """Build a layout whose sensors are in SI units."""
    units = {
        quantity: (each, find_unit(_SI[quantity], quantity))
        if isinstance(each, str)
        else each
        for quantity, each in columns.items()
    }
    return Layout(name, fits, units)


def _is_sensor_logger(table: Table, names: set[str]) -> bool:
    return {"secondselapsed", "x", "y", "z"} <= names


_MICROSECONDS = Unit("µs", 10**3)
_LAYOUTS = (
    _layout(
        "ROS's Imu message",
        # Other programs use the message's words, but not with its header.
        lambda table, names: any(
            re.search("^field|headerstamp|velocitycovariance", name) for name in names
        ),
        gyroscope=".*angularvelocity[xyz]",
        accelerometer=".*linearacceleration[xyz]",
    ),
    _layout(
        "PX4's format",
        lambda table, names: "gyrorad0" in names,
        gyroscope=r"gyrorad\d",
        time=("timestamp(sample)?", _MICROSECONDS),
    ),
    _layout(
        "ArduPilot's format",
        lambda table, names: {"timeus", "gyrx", "accx", "eg", "ea"} <= names,
        gyroscope="gyr[xyz]",
        accelerometer="acc[xyz]",
    ),
    _layout(
        "the format of Xsens' MT Manager",
        # Xsens' DOT has the same names in deg/s and microseconds, and no such comments.
        lambda table, names: (
            bool(names & {"counter", "packetcounter", "sampletimefine"})
            and any(
                re.match(
                    r'"?//.*(scenario|mt manager|filter profile|start time)', fold(line)
                )
                for line in table.preamble
            )
        ),
        gyroscope="gyr[xyz]",
        accelerometer="acc[xyz]",
        time=("sampletimefine", Unit("ticks of 100 µs", 10**5)),
    ),
    _layout("Sensor Logger's format", _is_sensor_logger, gyroscope="[xyz]"),
    _layout(
        "Sensor Logger's format",
        # The uncalibrated accelerometer is in g on some phones.
        lambda table, names: (
            _is_sensor_logger(table, names) and "uncal" not in fold(table.name)
        ),
        accelerometer="[xyz]",
    ),
)


def squashed(name: str) -> str:
    """Return a name's letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", fold(name))


def fixed_unit(
    table: Table, quantity: str, columns: Sequence[int]
) -> tuple[Unit, str] | None:
    """Return the unit that the log's format gives these columns, and its name."""
    names = [squashed(name) for name in table.names]
    for layout in _LAYOUTS:
        pattern, unit = layout.units.get(quantity, ("", None))
        matched = all(re.fullmatch(pattern, names[column]) for column in columns)
        if unit and matched and layout.fits(table, set(names)):
            return unit, layout.name
    return None


def stated_rate(preamble: Sequence[str]) -> float | None:
    """Return the sampling rate in Hz, if the comments state one and no other."""
    rates = set()
    for match in _RATE.finditer(fold("\n".join(preamble))):
        unit, value = match["before"] or match["after"], match["value"]
        # Is 1,000 Hz a thousand?
        if unit and re.fullmatch(r"\d+([.,](?!000$)\d+)?|\d{3,}[.,]000", value):
            rates.add(float(value.replace(",", ".")) * (1000 if unit == "khz" else 1))
    return rates.pop() if len(rates) == 1 and min(rates) > 0 else None
