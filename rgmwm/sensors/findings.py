"""All that a calibration has found, and its units."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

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


# The noise density as the random walk of the integral: an angle, or a velocity.
INTEGRATED = {
    "gyroscope": ("angle", "deg/sqrt(h)", 60 / DEGREE),
    "accelerometer": ("velocity", "m/s/sqrt(h)", 60.0),
}
MEANS = {
    "gyroscope": Units("rad/s", "deg/s", 1 / DEGREE),
    "accelerometer": Units("m/s^2", "mg", 1e3 / GRAVITY),
}
# Why a stretch of a log is left out.
CUTS = ("Moved", "Dead or asleep", "Jumped", "Warming up")
# In seconds: as long as a vehicle is usually without a fix.
HORIZON = 300.0


class Trace(NamedTuple):
    """An axis of one log: times and values (rows), and cuts (rows).

    Each cut has its start, its end, and its place in `CUTS`.
    """

    log: str
    key: Key
    points: Array
    cuts: Array


class Thermal(NamedTuple):
    """An axis's coefficient and limits, and its noise at a constant temperature."""

    coefficient: Array
    fit: Any
    numbers: Array


@dataclass(frozen=True)
class Findings:
    """A calibration's substance.

    Attributes
    ----------
    name : str
    fs : float
        The first sensor's.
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
    horizon : float
        The longest averaging time that Kalibr's values cover.
    thermal : dict
        The `Thermal` of each axis with a temperature. Without a slope, it is NaN.
    is_compensated : bool
        Whether the exports are of the noise at a constant temperature.
    means : dict
    checks : dict
        For each axis, what `coasting.check` gives.
    traces : tuple of Trace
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
    horizon: float = HORIZON
    thermal: dict[Key, Thermal] = field(default_factory=dict)
    is_compensated: bool = False
    means: dict[Key, float] = field(default_factory=dict)
    checks: dict[Key, Array] = field(default_factory=dict)
    traces: tuple[Trace, ...] = ()

    @property
    def sensors(self) -> list[str]:
        return list(dict.fromkeys(sensor for sensor, _ in self.numbers))

    def keys_of(self, sensor: str) -> list[Key]:
        return [key for key in self.numbers if key[0] == sensor]

    @property
    def steady(self) -> dict[Key, Thermal]:
        """Those of the axes that have a fit at a constant temperature."""
        return {key: own for key, own in self.thermal.items() if own.fit is not None}

    @property
    def exported(self) -> "Findings":
        """The same, with the fits and the numbers that the files are to hold."""
        steady = self.steady if self.is_compensated else {}
        return replace(
            self,
            fits=self.fits | {key: own.fit for key, own in steady.items()},
            numbers=self.numbers | {key: own.numbers for key, own in steady.items()},
        )

    def unresolved(self, quantity: int) -> list[Key]:
        """Return the axes whose interval for a quantity reaches zero."""
        return [key for key, own in self.numbers.items() if not own[quantity, 1] > 0]

    def positive(self, key: Key, quantity: int) -> float:
        """Return an estimate, or its upper limit if it is unresolved."""
        return float(
            self.numbers[key][quantity, 2 * (key in self.unresolved(quantity))]
        )
