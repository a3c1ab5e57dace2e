"""Turn what a device's clock or counter reads into a count that only goes on.

Such a clock starts again when its register or its day is full, may spell the time of
day in decimal digits, and reads nonsense until it has been set.
"""

from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.clocks.grid import EMPTIEST

_DAY = 86_400
_REGISTERS = [2**bits for bits in (8, 16, 24, 32)]
# A minute, an hour, a day, a week or a power of ten, in any decimal unit.
_PERIODS = sorted(s * 10**n for s in (1, 60, 3600, _DAY, 7 * _DAY) for n in range(13))
# A register has wrapped if it falls by all of its range but this share.
_WRAP_SLACK = 1 / 8
# There are many periods, so a clock that was reset may miss one by as little. A wrap,
# or the turn of a minute, must hide no more than so many steps.
_HIDDEN = 16
# More stamps than this share, far from the others, are another session.
_UNSET = 0.05


class Ticks(NamedTuple):
    """Readings of a clock. A float would round an epoch's last 256 ns away.

    Attributes
    ----------
    whole : ndarray of int
    fraction : ndarray of float
    readable : ndarray of bool
    dated : bool
        Whether they were dates or times, so that ``whole`` is in nanoseconds.
    """

    whole: Array
    fraction: Array
    readable: Array
    dated: bool = False

    def rows(self, kept: Array) -> "Ticks":
        if kept.all():
            return self
        return Ticks(
            self.whole[kept], self.fraction[kept], self.readable[kept], self.dated
        )

    def with_nanoseconds(self, parts: "Ticks") -> "Ticks":
        """Return seconds with the nanoseconds of another column."""
        return Ticks(self.whole, parts.whole / 1e9, self.readable & parts.readable)

    def elapsed(self) -> Array:
        """Return the readings since the first, as floats."""
        return (self.whole - self.whole[:1]) + self.fraction


def unwrapped(values: Array, period: int, slack: float = 1 / 2) -> Array:
    """Add a period from each fall by all of one but the share ``slack``."""
    steps, nearly_all = np.diff(values, prepend=values[:1]), period * (1 - slack)
    # A late row from before the wrap rises by as much.
    turns = np.cumsum((steps < -nearly_all).astype(np.int64) - (steps > nearly_all))
    return values + period * turns if turns[-1] > 0 else values


def _usual_move(steps: Array) -> float:
    moves = steps[: 2**16][steps[: 2**16] > 0]
    return float(np.median(moves)) if len(moves) else 0.0


def _register(values: Array) -> int | None:
    """Return the range of the smallest register that holds the values."""
    low, high = int(values.min()), int(values.max())
    holds = (n for n in _REGISTERS if high < (n if low >= 0 else n // 2) >= -low)
    return next(holds, None)


def continued(ticks: Ticks) -> tuple[Ticks, int | None]:
    """Undo the wraps of a clock such as Arduino's micros(), and give their period."""
    whole, steps = ticks.whole, np.diff(ticks.elapsed())
    if not (steps < 0).any():
        return ticks, None
    period = next((n for n in _PERIODS if n > whole.max()), _PERIODS[-1])
    slack = (_HIDDEN * _usual_move(steps) + 1) / period
    tried = [(period, min(slack, _WRAP_SLACK))] if whole.min() >= 0 else []
    if not ticks.fraction.any() and (register := _register(whole)):
        tried.append((register, _WRAP_SLACK))
    for period, slack in sorted(tried):
        if (longer := unwrapped(whole, period, slack)) is not whole:
            return ticks._replace(whole=longer), period
    return ticks, None


# A counter that spans this share of a register wraps with it. 250 of 256 does not.
_FULL_REGISTER = 0.98


def sample_count(ticks: Ticks) -> Array | None:
    """Return the count of samples, or None if the readings do not count them."""
    values = ticks.whole
    steps = np.diff(values)
    if ticks.fraction.any() or 2 * np.count_nonzero(steps == 1) <= len(steps):
        return None
    # Some counters start again at 100 or at 60,000.
    span, register = int(np.ptp(values)) + 1, _register(values)
    is_binary = register is not None and span > register * _FULL_REGISTER
    return unwrapped(values, register if register and is_binary else span, _WRAP_SLACK)


def as_time_of_day(ticks: Ticks) -> Ticks | None:
    """Return nanoseconds, if the digits end in hhmmss and some decimals of a second.

    That shows where a minute turns: the readings jump by 40 s, and the rows go on.
    """
    some = ticks.whole[:: 1 + len(ticks.whole) // 2**12]
    for per_second in (1, 10, 100, 1000):
        if some.min() < 0 or (some // per_second % 100).max() > 60:
            continue
        digits, rest = np.divmod(ticks.whole, per_second)
        minutes = digits // 10**4 % 100 * 60 + digits // 100 % 100
        seconds = 60 * minutes + digits % 100 + (rest + ticks.fraction) / per_second
        steps = (np.diff(seconds) + _DAY / 2) % _DAY - _DAY / 2
        turns, usual = steps[np.diff(minutes) % 1440 == 1], _usual_move(steps)
        # Steps of many seconds could skip the digits from 60 to 99 by themselves.
        if len(turns) and abs(np.median(turns)) <= _HIDDEN * usual <= 2 * _HIDDEN:
            whole = np.rint(seconds * 1e9).astype(np.int64)
            whole = unwrapped(whole, _DAY * 10**9)
            return Ticks(whole, 0 * seconds, ticks.readable, True)
    return None


def are_unset(ticks: Ticks) -> Array:
    """Mark the zeros that are out of place, and a few readings far from all others."""
    whole, is_zero = ticks.whole, (ticks.whole == 0) & (ticks.fraction == 0)
    some = whole[~is_zero][:: 1 + len(whole) // 2**12]
    if len(some) == 0:
        return ~is_zero
    low, high = np.quantile(some, [_UNSET, 1 - _UNSET], method="nearest").tolist()
    # A clock that shows whole seconds may not have moved at all.
    reach = EMPTIEST * (high - low + 1.0)
    is_far = (whole < low - reach) | (whole > high + reach)
    if not is_zero.any() or some.min() < 0:
        return is_far
    # A true zero has a neighbour near it, where the clock starts or starts again.
    times, before = (whole + ticks.fraction)[~is_zero], np.cumsum(~is_zero)[is_zero]
    around = np.pad(times, 1, constant_values=np.inf)
    nearest = np.minimum(around[before], around[before + 1])
    is_far[is_zero] = nearest > _HIDDEN * _usual_move(np.abs(np.diff(times)))
    return is_far
