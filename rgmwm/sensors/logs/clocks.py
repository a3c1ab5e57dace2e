"""Choose the columns that time and count the samples."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from rgmwm.sensors.logs.columns import locate
from rgmwm.sensors.logs.layouts import squashed
from rgmwm.sensors.logs.names import parse_name
from rgmwm.sensors.logs.options import Overrides
from rgmwm.sensors.logs.table import Table
from rgmwm.sensors.logs.ticks import read_ticks
from rgmwm.sensors.logs.wording import option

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
        if column in taken or _NOT_TIME.search(words):
            continue
        # Dates are a clock whatever their name.
        ticks = read_ticks(table.head(column))
        if not ranks and not ticks.dated:
            continue
        partner = _nanoseconds_column(table, column)
        if partner is not None:
            ticks = ticks.with_nanoseconds(read_ticks(table.head(partner)))
        steps = np.diff(ticks.rows(ticks.readable).elapsed())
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
