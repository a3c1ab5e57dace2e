"""Find the unit of a sensor's columns or its temperature, or ask for it."""

import re
from collections.abc import Sequence

import numpy as np

from rgmwm._typing import Array
from rgmwm.sensors.logs.names import fixed_unit, kelvins_per_degree, parse_name
from rgmwm.sensors.logs.table import AXES, Overrides, Table, offered, option
from rgmwm.sensors.units import FACTORS, GRAVITY, Unit, known_units

# A cheap accelerometer's bias and scale error stay within this share of gravity.
_GRAVITY_TOLERANCE = 0.15
# Beyond this factor from gravity, no such error explains a reading.
_FLAT_CONTRADICTION = 2.0
# A median of this many rows, spread over the log, is as good as that of all.
_GRAVITY_ROWS = 10_000
_USUAL_UNITS = ("g", "m/s²", "mg")


def ask_unit(
    table: Table, quantity: str, columns: Sequence[int], why: str
) -> ValueError:
    """Return the error that asks for a unit."""
    names = offered(table.names[column] for column in columns)
    return ValueError(
        f"The unit of the {quantity} in {table.name} ({names}) is not known: {why}. "
        f"Give {option(quantity + '_unit')}: {known_units(quantity)}."
    )


def stated_unit(
    table: Table, quantity: str, columns: Sequence[int], overrides: Overrides
) -> tuple[Unit, str] | None:
    """Return the unit that the caller, the header or the format states, and which."""
    if quantity in overrides.units:
        return overrides.units[quantity], "as given"
    names = [parse_name(table.names[column]) for column in columns]
    units = {name.unit(quantity) for name in names if name.unit_text}
    if len(units) > 1:
        raise ask_unit(table, quantity, columns, "the header gives several")
    if unit := next(iter(units), None):
        return unit, "from the header"
    if fixed := fixed_unit(table, quantity, columns):
        return fixed[0], f"fixed by {fixed[1]}"
    text = next((name.unit_text for name in names if name.unit_text), "")
    # A clock's name has other things in brackets too, such as its zone.
    if text and (quantity != "time" or re.search("tick|count|cycle", text)):
        raise ask_unit(table, quantity, columns, f"the header says {text!r}")
    return None


def _size(axes: Sequence[Array]) -> float:
    """Return the median length of a reading: gravity, in whatever poses at rest."""
    some = np.array([axis[:: 1 + len(axis) // _GRAVITY_ROWS] for axis in axes])
    is_whole = np.isfinite(some).all(axis=0)
    if not is_whole.any():
        return float(np.hypot.reduce([abs(np.nanmedian(axis)) for axis in axes]))
    return float(np.median(np.linalg.norm(some[:, is_whole], axis=0)))


def _unit_of_gravity(size: float) -> Unit | None:
    for name in _USUAL_UNITS:
        factor = FACTORS["accelerometer"][name]
        if abs(size * factor / GRAVITY - 1) <= _GRAVITY_TOLERANCE:
            return Unit(name, factor)
    return None


def unit_from_gravity(
    table: Table, columns: Sequence[int], axes: Sequence[Array]
) -> tuple[Unit, str]:
    """Return the accelerometer's unit in which it reads gravity."""
    if len(axes) < len(AXES):
        why = "the log does not state it, and gravity shows only in three axes"
        raise ask_unit(table, "accelerometer", columns, why)
    size = _size(axes)
    if unit := _unit_of_gravity(size):
        return unit, f"since gravity reads {size:.4g}"
    why = (
        f"the log does not state it, and its usual reading of {size:.4g} is not "
        "gravity in g, m/s² or mg"
    )
    raise ask_unit(table, "accelerometer", columns, why)


def has_other_unit(unit: Unit, axes: Sequence[Array]) -> bool:
    """Whether an accelerometer reads gravity in a unit other than its stated one."""
    return _unit_of_gravity(_size(axes)) not in (None, unit)


def gravity_note(unit: Unit, axes: Sequence[Array]) -> str | None:
    """Say so if gravity flatly contradicts an accelerometer's stated unit."""
    size = _size(axes)
    ratio = size * unit.factor / GRAVITY
    too_small = ratio < 1 / _FLAT_CONTRADICTION and len(axes) == len(AXES)
    if not too_small and ratio < _FLAT_CONTRADICTION:
        return None
    if other := _unit_of_gravity(size):
        cause = f"Its unit looks like {other.name}"
    else:
        removed = "gravity was taken out of the log, or " if too_small else ""
        cause = f"Perhaps {removed}the unit is wrong"
    return (
        f"The accelerometer reads {size:.4g} {unit.name}, where gravity is "
        f"{GRAVITY / unit.factor:.4g} {unit.name}. {cause}: "
        f"{option('accelerometer_unit')} sets it."
    )


# Where a working sensor is: in degrees Celsius, and in kelvins.
_TEMPERATURES = (-60, 130), (210, 400)


def in_kelvins(table: Table, column: int, values: Array) -> Array | None:
    """Return a temperature from any origin, or note why the column is none."""
    name, is_seen = table.names[column], np.isfinite(values)
    if not is_seen.any():
        return None
    degree = kelvins_per_degree(name)
    usual = np.median(values[is_seen][:: 1 + len(values) // _GRAVITY_ROWS])
    is_plausible = any(
        low < usual * (degree or 1) < high for low, high in _TEMPERATURES
    )
    is_raw = degree is None and re.search("raw|lsb|count|adc", name.lower())
    if is_raw or not is_plausible:
        table.notes.append(
            f"The column {name!r} reads {usual:.4g}, which is no temperature in a "
            "known unit, so it was not used. Convert it, and end its name with °C."
        )
        return None
    how = "°C or K (taken to be)" if degree is None else "the header's degrees"
    table.readings.append(("Temperature", f"{name}, in {how}"))
    return np.where(is_seen, values * (degree or 1.0), np.nan)
