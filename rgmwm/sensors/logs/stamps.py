"""Turn a clock's readings into nanoseconds, and a counter's into a count."""

import re

import numpy as np

from rgmwm._typing import Array
from rgmwm.sensors.logs.names import parse_name
from rgmwm.sensors.logs.options import Overrides
from rgmwm.sensors.logs.scaling import ask_unit, stated_unit
from rgmwm.sensors.logs.table import Table
from rgmwm.sensors.logs.ticks import BILLION, Ticks
from rgmwm.sensors.logs.wording import counted
from rgmwm.sensors.units import FACTORS, Unit

# In Hz, from a logger's once a second to a MEMS gyroscope's 8 kHz, with some slack.
_SLOWEST, _FASTEST = 0.9, 9000.0
# In seconds since 1970: from 2001 to 2096.
_EPOCH = (1e9, 4e9)
# The same years in days since 1900.
_SERIAL = (37_000, 72_000)
# Steps are measured over this many rows, which span batches and rounded stamps.
_LAG = 2000
_REGISTER_BITS = (8, 16, 24, 32)
# A register has wrapped if it falls by all of its range but this share.
_WRAP_SLACK = 1 / 8
# A counter that spans this share of a register wraps with it. 250 of 256 does not.
_FULL_REGISTER = 0.98
_UNITS = {name: Unit(name, FACTORS["time"][name]) for name in ("s", "ms", "µs", "ns")}
_XSENS_UNITS = (_UNITS["µs"], Unit("ticks of 100 µs", 10**5))
_NAMED_FOR_UNIT = {
    "s": r"(s|secs?|seconds)( ?elapsed)?|elapsed ?seconds",
    "ms": r"ms|milli(s|seconds)",
    "µs": r"us|micro(s|seconds)",
    "ns": r"ns|nano(s|seconds)",
}


def _unwrapped(values: Array, modulus: int) -> tuple[Array, int]:
    steps = np.diff(values, prepend=values[:1])
    nearly_all = modulus * (1 - _WRAP_SLACK)
    # A late row from before the wrap rises by as much.
    turns = np.cumsum((steps < -nearly_all).astype(np.int64) - (steps > nearly_all))
    return (values + modulus * turns, int(turns[-1])) if turns[-1] > 0 else (values, 0)


def _register(values: Array) -> int | None:
    """Return the range of the smallest register that holds the values."""
    low, high = int(values.min()), int(values.max())
    for bits in _REGISTER_BITS:
        size = 2**bits
        if (low >= 0 and high < size) or -size // 2 <= low < high < size // 2:
            return size
    return None


def unwrap_counter(ticks: Ticks) -> Array | None:
    """Return the count of samples, or None if the column does not count them."""
    values = ticks.whole
    steps = np.diff(values)
    if ticks.fraction.any() or 2 * np.count_nonzero(steps == 1) <= len(steps):
        return None
    # Some counters start again at 100 or at 60,000.
    span = int(values.max() - values.min()) + 1
    register = _register(values)
    binary = register is not None and span > register * _FULL_REGISTER
    return _unwrapped(values, register if register and binary else span)[0]


def _unwrap_clock(table: Table, ticks: Ticks) -> Ticks:
    """Undo the overflow of a clock such as Arduino's micros(), after 71 minutes."""
    register = None if ticks.fraction.any() else _register(ticks.whole)
    if register is None:
        return ticks
    whole, turns = _unwrapped(ticks.whole, register)
    if turns:
        table.notes.append(
            f"The clock overflowed {counted(turns, 'time')}, at {register:,}, and was "
            "continued."
        )
    return ticks._replace(whole=whole)


def _guess_unit(table: Table, column: int, ticks: Ticks) -> tuple[Unit, str]:
    words = parse_name(table.names[column]).words
    for name, pattern in _NAMED_FOR_UNIT.items():
        if re.fullmatch(pattern, words):
            return _UNITS[name], "from the header"
    elapsed = ticks.elapsed()
    lag = min(_LAG, max(1, len(elapsed) // 4))
    step = abs(float(np.median(elapsed[lag:] - elapsed[:-lag]))) / lag
    size = float(np.median(ticks.whole[:: 1 + len(elapsed) // _LAG]))
    units = (
        _XSENS_UNITS if words.replace(" ", "") == "sampletimefine" else _UNITS.values()
    )
    rates = {u: BILLION / (step * u.factor) if step else np.inf for u in units}
    for unit, rate in rates.items():
        # Microseconds since boot are as large as an epoch's seconds after 17 minutes.
        if _EPOCH[0] <= size * unit.factor / BILLION <= _EPOCH[1] and rate >= _SLOWEST:
            return unit, "as a date since 1970"
    plausible = [unit for unit, rate in rates.items() if _SLOWEST <= rate <= _FASTEST]
    if len(plausible) == 1:
        return plausible[0], "the only unit that gives a sensor's rate"
    days = Unit("days", FACTORS["time"]["d"])
    if _SERIAL[0] <= size <= _SERIAL[1] and _SLOWEST * step * days.factor <= BILLION:
        return days, "as a spreadsheet's date"
    choices = " or ".join(f"{rates[u]:.4g} Hz in {u.name}" for u in plausible)
    why = f"its step of {step:.4g} is {choices or 'no usual rate in s, ms, µs or ns'}"
    raise ask_unit(table, "time", [column], why)


def to_nanoseconds(
    table: Table, column: int, ticks: Ticks, overrides: Overrides
) -> tuple[Array, str]:
    """Return a clock's readings in nanoseconds, and how they were read."""
    if ticks.dated:
        return ticks.whole, "as dates or times"
    ticks = _unwrap_clock(table, ticks)
    stated = stated_unit(table, "time", [column], overrides)
    unit, reason = stated or _guess_unit(table, column, ticks)
    factor = int(unit.factor)
    largest = max(int(ticks.whole.max()), -int(ticks.whole.min()))
    if (largest + 1) * factor >= 2**63:
        why = f"{largest} {unit.name} ({reason}) is centuries"
        raise ask_unit(table, "time", [column], why)
    stamps = ticks.whole * factor
    if ticks.fraction.any():
        stamps += np.rint(ticks.fraction * factor).astype(np.int64)
    return stamps, f"in {unit.name} ({reason})"
