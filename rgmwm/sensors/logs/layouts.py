"""Formats that fix the units which their headers leave out."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from rgmwm.sensors.logs.table import Table
from rgmwm.sensors.units import Unit, find_unit, fold

_RATE = re.compile(
    r"(?:(?:sampl(?:e|ing)|update|output|data)[ _]?(?:rate|freq\w*)|\bodr|\bfs)"
    r"(?:\W*?(?P<before>k?hz))?[\s:=,;\"')\]]*(?P<value>\d+(?:[.,]\d+)*)"
    r"[\s,;\"]*(?P<after>k?hz)?"
)


def squashed(name: str) -> str:
    """Return a name's letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", fold(name))


class Layout(NamedTuple):
    """A format, and the units that it fixes.

    Attributes
    ----------
    name : str
    signs : list of str
        Patterns, each of which some column's squashed name must match.
    units : dict
        For a quantity, a pattern of its columns' squashed names, and their unit.
    comment, file : str
        Patterns that the preamble and the file's name must hold.
    """

    name: str
    signs: list[str]
    units: dict[str, tuple[str, str]]
    comment: str = ""
    file: str = ""


def _si(gyroscope: str, accelerometer: str) -> dict[str, tuple[str, str]]:
    return {"gyroscope": (gyroscope, "rad/s"), "accelerometer": (accelerometer, "m/s²")}


_LAYOUTS = (
    # Other programs use the message's words, but not with its other fields.
    Layout(
        "ROS's Imu message",
        ["field.*|.*headerstamp.*|.*velocitycovariance.*"],
        _si(".*angularvelocity[xyz]", ".*linearacceleration[xyz]"),
    ),
    Layout(
        "PX4's format",
        ["gyrorad0"],
        {"gyroscope": (r"gyrorad\d", "rad/s"), "time": ("timestamp(sample)?", "us")},
    ),
    Layout("ArduPilot's format", ["timeus", "eg", "ea"], _si("gyr[xyz]", "acc[xyz]")),
    Layout(
        "Kalibr's format", ["timestamp", "omegax", "alphax"], _si("omega.", "alpha.")
    ),
    # Xsens' DOT has the same names in deg/s and microseconds, and no such comments.
    Layout(
        "Xsens' MT Manager",
        ["(packet)?counter|sampletimefine"],
        _si("gyr[xyz]", "acc[xyz]") | {"time": ("sampletimefine", "100 us")},
        comment="//.*(scenario|mt manager|filter profile)",
    ),
    Layout(
        "the Sensor Logger app",
        ["time", "secondselapsed"],
        {"gyroscope": ("[xyz]", "rad/s")},
    ),
    # The uncalibrated accelerometer is in g on some phones.
    Layout(
        "the Sensor Logger app",
        ["time", "secondselapsed"],
        {"accelerometer": ("[xyz]", "m/s²")},
        file="^(?!.*uncal)",
    ),
)


def fixed_unit(
    table: Table, quantity: str, columns: Sequence[int]
) -> tuple[Unit, str] | None:
    """Return the unit that the log's format gives these columns, and its name."""
    names = [squashed(name) for name in table.names]
    for layout in _LAYOUTS:
        pattern, spelling = layout.units.get(quantity, ("", ""))
        if (
            (unit := find_unit(spelling, quantity))
            and all(re.fullmatch(pattern, names[column]) for column in columns)
            and all(any(re.fullmatch(s, name) for name in names) for s in layout.signs)
            and re.search(layout.comment, fold("\n".join(table.preamble)))
            and re.search(layout.file, fold(table.name))
        ):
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
