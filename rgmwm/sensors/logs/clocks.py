"""Choose the columns that time and count the samples, and read them exactly."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.clocks.logged import usual_gap
from rgmwm.clocks.readings import Ticks, are_unset, as_time_of_day, continued
from rgmwm.sensors.logs.columns import locate
from rgmwm.sensors.logs.dates import CLOCK, by_shape, fraction_at, number_at, read_dates
from rgmwm.sensors.logs.names import is_temperature, parse_name, squashed
from rgmwm.sensors.logs.scaling import ask_unit, stated_unit
from rgmwm.sensors.logs.splitting import to_floats
from rgmwm.sensors.logs.table import HEAD_ROWS, Overrides, Table, counted, option
from rgmwm.sensors.units import FACTORS, Unit

BILLION = 10**9
# Between thousands may stand a comma, a space or an apostrophe, of several bytes too.
_GROUP = r"(?:[, ']|[\x80-\xff]{2,3})000"
_PLAIN = re.compile(rf"[\s'=]*\+?(0{{1,19}}|0{{1,3}}(?:{_GROUP}){{1,6}})(?:\.(0*))?\s*")


def _whole_ticks(whole: Array, readable: Array, dated: bool) -> Ticks:
    return Ticks(whole, np.zeros(len(whole)), readable, dated)


def _from_floats(values: Array) -> Ticks:
    readable = np.abs(values) < 2.0**63
    values = np.where(readable, values, 0.0)
    whole = np.floor(values)
    return Ticks(whole.astype(np.int64), values - whole, readable)


def _from_numerals(cells: Array) -> Ticks:
    ticks = _whole_ticks(
        np.zeros(len(cells), np.int64), np.zeros(len(cells), bool), False
    )
    for shape, rows, matrix in by_shape(cells):
        if match := _PLAIN.fullmatch(shape):
            places = [place for place in range(*match.span(1)) if shape[place] == "0"]
            whole = number_at(matrix, places)
            ticks.whole[rows], ticks.readable[rows] = whole, whole >= 0
            ticks.fraction[rows] = fraction_at(matrix, *match.span(2))
        elif shape.strip():
            try:
                values = cells[rows].astype(float)
            except ValueError:
                text = [cell.decode(errors="replace") for cell in cells[rows]]
                values = to_floats(pd.Series(text), ".")
            for field, part in zip(ticks[:3], _from_floats(values)[:3], strict=True):
                field[rows] = part
    return ticks


def read_ticks(cells: Array) -> Ticks:
    """Read a column of numbers, dates or durations, or of bytes that spell them."""
    kind = cells.dtype.kind
    if kind in "mM":
        nanoseconds = cells.astype(f"{kind}8[ns]")
        return _whole_ticks(nanoseconds.view(np.int64), ~np.isnat(cells), True)
    if kind in "iub":
        return _whole_ticks(cells.astype(np.int64), np.ones(len(cells), bool), False)
    if kind == "f":
        return _from_floats(cells.astype(float))
    sample = [cell for cell in cells[:: 1 + len(cells) // HEAD_ROWS] if cell.strip()]
    times = sum(CLOCK.search(cell.decode("latin-1")) is not None for cell in sample)
    if 2 * times > len(sample):
        return _whole_ticks(*read_dates(cells), True)
    return _from_numerals(cells)


# The best first: when the sensor took the sample, before when a computer received it.
_TIME_NAMES = (
    r"header ?stamp|sample ?time|time ?stamp ?sample|(sensor|device|chip|imu) ?time",
    r"^(time|time ?stamp|stamp|t|ts|date ?time|epoch|zeit|temps|tiempo|tempo)$",
    r"time|stamp|elapsed|epoch|zeit|时间|^(t|ts|tow)\b|^(millis|micros|nanos)$",
    r"^(s|ms|us|ns|secs?|(milli|micro|nano)?seconds|date|utc)$",
)
_NOT_TIME = re.compile(
    r"\bdt\b|delta|relative|diff|interval|period|step|offset|zone|\bnsecs?$|nanosec$"
)
# A clock's stamps go back in fewer than this share of their moves.
_BACK = 0.25
_COUNTER_NAME = re.compile(
    r"(packet|sample|frame|data)?(counter|count|cntr?)|(packet|sample)(number|num|no)"
    r"|seq(uence)?(number|num|no)?"
)


class Clocks(NamedTuple):
    """Columns' numbers. ROS splits a stamp into seconds and ``nanoseconds``."""

    time: int | None
    nanoseconds: int | None
    counter: int | None


def _guess_time(table: Table, taken: Collection[int]) -> int | None:
    ranked = []
    # Beside a column of minutes, seconds start again every minute.
    has_minutes = any(re.fullmatch("min(ute)?s?", squashed(n)) for n in table.names)
    patterns = _TIME_NAMES[:-1] if has_minutes else _TIME_NAMES
    for column, name in enumerate(table.names):
        words = parse_name(name).words
        ranks = [n for n, each in enumerate(patterns) if re.search(each, words)]
        if column in taken or _NOT_TIME.search(words) or is_temperature(name):
            continue
        # Dates are a clock whatever their name.
        ticks = read_ticks(table.head(column))
        if not ranks and not ticks.dated:
            continue
        partner = _nanoseconds_column(table, column)
        if partner is not None:
            ticks = ticks.with_nanoseconds(read_ticks(table.head(partner)))
        steps = np.diff(ticks.rows(ticks.readable).elapsed())
        # A capital T is as often a temperature, which goes back and forth.
        if name.strip() == "T" and not ticks.dated:
            ranks = [len(_TIME_NAMES)]
            if min(np.sum(steps < 0), np.sum(steps > 0)) > _BACK * np.sum(steps != 0):
                continue
        if ticks.readable.any():
            # A stamp that a driver left at zero, or a spreadsheet rounded, comes last.
            coarse = 2 * np.count_nonzero(steps) <= len(ticks.whole) - 1
            rank = min(ranks, default=len(_TIME_NAMES))
            ranked.append((not steps.any(), coarse, rank, column))
    return min(ranked)[-1] if ranked else None


def _nanoseconds_column(table: Table, time: int) -> int | None:
    if match := re.fullmatch("(.*?)sec(s|onds)?", squashed(table.names[time])):
        for column, name in enumerate(table.names):
            if re.fullmatch(f"{match[1]}(n|nano)sec(s|onds)?", squashed(name)):
                return column
    return None


def choose_clocks(table: Table, overrides: Overrides, taken: Collection[int]) -> Clocks:
    """Return the columns of the time and the counter, among those not ``taken``."""
    if "time" not in overrides.columns:
        time = _guess_time(table, taken)
    else:
        wanted = overrides.columns["time"]
        time = locate(table, wanted[0], "time") if wanted else None
    if time is not None and time in taken:
        raise ValueError(
            f"The column {table.names[time]!r} is a sensor's. Give {option('time')} "
            "another."
        )
    if time is None and "time" in overrides.units:
        raise ValueError(
            f"{option('time_unit')} is given, but no time column was found in "
            f"{table.name}. Name it with {option('time')}."
        )
    counters = (
        column
        for column, name in enumerate(table.names)
        if _COUNTER_NAME.fullmatch(squashed(name)) and column not in (time, *taken)
    )
    nanoseconds = None if time is None else _nanoseconds_column(table, time)
    return Clocks(time, nanoseconds, next(counters, None))


# In Hz, from a logger's once a second to a MEMS gyroscope's 8 kHz, with some slack.
_SLOWEST, _FASTEST = 0.9, 9000.0
# In seconds since 1970: from 2001 to 2096.
_EPOCH = (1e9, 4e9)
# The same years in days since 1900.
_SERIAL = (37_000, 72_000)
_UNITS = {name: Unit(name, FACTORS["time"][name]) for name in ("s", "ms", "µs", "ns")}
_XSENS_UNITS = (_UNITS["µs"], Unit("ticks of 100 µs", 10**5))
_NAMED_FOR_UNIT = {
    "s": r"(s|secs?|seconds)( ?elapsed)?|elapsed ?seconds",
    "ms": r"ms|milli(s|seconds)",
    "µs": r"us|micro(s|seconds)",
    "ns": r"ns|nano(s|seconds)",
}


def mended(table: Table, ticks: Ticks) -> tuple[Ticks, Array]:
    """Return the stamps that are set, as a clock that only goes on, and their rows."""
    rows, own = np.flatnonzero(ticks.readable), ticks.rows(ticks.readable)
    if not own.dated and (spelt := as_time_of_day(own)):
        own = spelt
        table.notes.append("The digits of the stamps are read as hhmmss.")
    last, period = own.whole[-1], None
    if not own.dated:
        own, period = continued(own)
    turns = (own.whole[-1] - last) // (period or 1)
    unset = are_unset(own)
    if count := int(unset.sum()):
        table.notes.append(
            f"The clock is unset, or far off, in {counted(count, 'row')}, from row "
            f"{rows[unset][0]:,}."
        )
    own = own.rows(~unset)
    if period:
        table.notes.append(
            f"The clock overflowed {counted(turns, 'time')}, at {period:,}, and was "
            "continued."
        )
    readable = np.zeros(len(ticks.whole), bool)
    readable[rows[~unset]] = True
    return own, readable


def _guess_unit(table: Table, column: int, ticks: Ticks) -> tuple[Unit, str]:
    words = parse_name(table.names[column]).words
    for name, pattern in _NAMED_FOR_UNIT.items():
        if re.fullmatch(pattern, words):
            return _UNITS[name], "from the header"
    step = usual_gap(ticks.elapsed())
    size = float(np.median(ticks.whole[:: 1 + len(ticks.whole) // HEAD_ROWS]))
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
