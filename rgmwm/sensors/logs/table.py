"""What the reader is asked, what it asks of a source, and what it gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from rgmwm._typing import Array
from rgmwm.display.tables import quoted
from rgmwm.sensors.units import Unit, find_scale, find_unit, known_units

_MOST_LISTED = 24


def option(keyword: str) -> str:
    """Name an option as both Python and the command line spell it."""
    return f"{keyword}= (--{keyword.replace('_', '-')})"


def counted(number: int, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def offered(names: Iterable[str]) -> str:
    """Quote the names that a user may choose from, or the first of very many."""
    return quoted(names, _MOST_LISTED)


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
    temperature : ndarray or None
        In kelvins, from any origin.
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
    temperature: Array | None = None

    def rows(self, kept: Array) -> "Log":
        """Return only some of the rows."""
        columns: dict[str, Any] = {
            name: getattr(self, name)[kept]
            for name in ("stamps", "counter", "temperature")
            if getattr(self, name) is not None
        }
        axes = {key: values[kept] for key, values in self.axes.items()}
        return replace(self, axes=axes, **columns)


@dataclass(frozen=True)
class Overrides:
    """Columns and units by quantity, such as time. What is absent is guessed."""

    columns: dict[str, tuple[str, ...]]
    units: dict[str, Unit]


def _columns(quantity: str, given: Any) -> tuple[str, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    names = tuple(map(str, given)) if several else (str(given),)
    if quantity not in SENSORS and len(names) > 1:
        raise ValueError(f"{option(quantity)} takes one column, not {len(names)}.")
    if len(names) > len(AXES):
        raise ValueError(
            f"{option(quantity)} takes up to three columns, in the order x, y, z, "
            f"not {len(names)}."
        )
    return names


def _unit(quantity: str, given: Any) -> Unit:
    unit = find_unit(str(given), quantity)
    if unit is None and quantity in SENSORS:
        unit = find_scale(str(given), quantity)
    if unit is None:
        raise ValueError(
            f"{option(quantity + '_unit')} does not know {given!r}. "
            f"Use {known_units(quantity)}."
        )
    return unit


def check_overrides(columns: dict[str, Any], units: dict[str, Any]) -> Overrides:
    """Return the overrides that are not None, in one form."""
    return Overrides(
        {key: _columns(key, each) for key, each in columns.items() if each is not None},
        {key: _unit(key, each) for key, each in units.items() if each is not None},
    )


# The rows from which a layout is guessed: seconds of data, read in milliseconds.
HEAD_ROWS = 500


class Table(ABC):
    """Named columns, of which only those in use are ever read whole.

    Attributes
    ----------
    name : str
    names : list of str
        The columns' names, each with its unit from a row of units. Without a header,
        their numbers.
    preamble : list of str
        The lines above the first row of numbers.
    readings, notes : list
        As in ``Log``. Reading adds to them.
    """

    def __init__(self, name: str, names: list[str]) -> None:
        self.name = name
        self.names = names
        self.preamble: list[str] = []
        self.readings: list[tuple[str, str]] = []
        self.notes: list[str] = []

    @abstractmethod
    def head(self, column: int) -> Array:
        """Return the first cells of a column, as ``read`` returns a clock's."""

    @abstractmethod
    def read(self, values: Sequence[int], clocks: Sequence[int]) -> dict[int, Array]:
        """Return whole columns, in arrays that the caller may change.

        ``values`` come as float64. ``clocks`` keep every digit: they come as numbers,
        as NumPy's dates or durations, or as bytes with a decimal point.
        """
