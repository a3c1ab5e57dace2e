"""The caller's overrides, checked before a long file is read."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from rgmwm.sensors.logs.log import AXES
from rgmwm.sensors.logs.wording import option
from rgmwm.sensors.units import Unit, find_unit, known_units


@dataclass(frozen=True)
class Overrides:
    """Columns and units by quantity: time or a sensor. What is absent is guessed."""

    columns: dict[str, tuple[str, ...]]
    units: dict[str, Unit]


def _columns(quantity: str, given: Any) -> tuple[str, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    names = tuple(map(str, given)) if several else (str(given),)
    if quantity == "time" and len(names) > 1:
        raise ValueError(f"{option('time')} takes one column, not {len(names)}.")
    if len(names) > len(AXES):
        raise ValueError(
            f"{option(quantity)} takes up to three columns, in the order x, y, z, "
            f"not {len(names)}."
        )
    return names


def _unit(quantity: str, given: Any) -> Unit:
    unit = find_unit(str(given), quantity)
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
