"""All that a calibration has found, and what follows from it for a filter."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rgmwm._typing import Array
from rgmwm.display.tables import listed
from rgmwm.sensors.units import DEGREE, GRAVITY

# A sensor and one of its axes.
Key: TypeAlias = tuple[str, str]


def named(keys: Iterable[Key]) -> str:
    """Name axes, as in "gyroscope x, y and accelerometer z"."""
    groups = itertools.groupby(keys, lambda key: key[0])
    return listed([f"{s} {', '.join(axis for _, axis in own)}" for s, own in groups])


def duration(seconds: float) -> str:
    if seconds >= 5400:
        return f"{seconds / 3600:.3g} h"
    return f"{seconds / 60:.3g} min" if seconds >= 120 else f"{seconds:.3g} s"


class Units(NamedTuple):
    """A quantity's SI unit, its data sheets' unit, and how many of those make one."""

    si: str
    data_sheet: str
    factor: float


QUANTITIES = ("noise_density", "random_walk", "bias_instability")
DENSITY, WALK, INSTABILITY = range(len(QUANTITIES))
UNITS = {
    "gyroscope": (
        Units("rad/s/sqrt(Hz)", "deg/s/sqrt(Hz)", 1 / DEGREE),
        Units("rad/s^2/sqrt(Hz)", "deg/h/sqrt(h)", 3600 * 60 / DEGREE),
        Units("rad/s", "deg/h", 3600 / DEGREE),
    ),
    "accelerometer": (
        Units("m/s^2/sqrt(Hz)", "ug/sqrt(Hz)", 1e6 / GRAVITY),
        Units("m/s^3/sqrt(Hz)", "ug/sqrt(h)", 60e6 / GRAVITY),
        Units("m/s^2", "ug", 1e6 / GRAVITY),
    ),
}


@dataclass(frozen=True)
class Findings:
    """A calibration's substance.

    Attributes
    ----------
    name : str
    fs : float
    topic : str or None
    fits : dict
        Each axis's results.
    numbers : dict
        Each axis's estimate and limits (columns) for each of `QUANTITIES`.
    readings : tuple of (str, str)
        How the log was read.
    facts : tuple of (str, str)
        What it held.
    problems, notes : tuple of str
        What the user should act on, and what else they should know.
    """

    name: str
    fs: float
    topic: str | None
    fits: dict[Key, Any]
    numbers: dict[Key, Array]
    readings: tuple[tuple[str, str], ...]
    facts: tuple[tuple[str, str], ...]
    problems: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def sensors(self) -> list[str]:
        return list(dict.fromkeys(sensor for sensor, _ in self.numbers))

    def unresolved(self, quantity: int) -> list[Key]:
        """Return the axes whose interval for a quantity reaches zero."""
        return [key for key, own in self.numbers.items() if not own[quantity, 1] > 0]

    def pooled(self, sensor: str, quantity: int) -> float:
        """Return the axes' root mean square, with upper limits for the unresolved."""
        values = [
            own[quantity, 2 if key in self.unresolved(quantity) else 0]
            for key, own in self.numbers.items()
            if key[0] == sensor
        ]
        return float(np.sqrt(np.mean(np.square(values))))
