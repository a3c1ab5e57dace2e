"""Read the plain decimal numbers of many lines, compiled."""

from typing import Any

import numpy as np

from rgmwm._compiled import ZERO, compiled, inlined
from rgmwm._typing import Array

_SPACE, _TAB, _PLUS, _MINUS, _NOUGHT, _E = b" \t+-0e"
_LOWER_CASE = 32
# Up to 10**22 these are exact, so a number of 15 digits is rounded only once.
_POWERS = np.array([float(f"1e{power}") for power in range(256)])
# Below this, one more digit fits an integer. Later ones change no float.
_ROOM = 9 * 10**17


@inlined
def _byte(data: Array, at: int) -> Any:
    return np.int64(data[np.uint64(at)])


@inlined
def _digits(data: Array, at: int, whole: int) -> tuple[int, int, int]:
    """Append digits to a number. Returns it, where its digits end, and where all do."""
    while np.uint64(_byte(data, at) - _NOUGHT) < np.uint64(10) and whole < _ROOM:
        whole, at = 10 * whole + _byte(data, at) - _NOUGHT, at + 1
    stop = at
    while np.uint64(_byte(data, stop) - _NOUGHT) < np.uint64(10):
        stop += 1
    return whole, at, stop


@inlined
def _past_blanks(data: Array, at: int) -> int:
    while _byte(data, at) == _SPACE or _byte(data, at) == _TAB:
        at += 1
    return at


@inlined
def _sign(data: Array, at: int) -> tuple[int, int]:
    own = _byte(data, at)
    return 1 - 2 * (own == _MINUS), at + ((own == _MINUS) | (own == _PLUS))


@inlined
def _number(data: Array, at: int, stop: int, decimal: int) -> float:
    """Return a cell's value, NaN if it is blank, and infinity if it is anything else.

    A mark or the line feed ends every loop.
    """
    at = _past_blanks(data, at)
    if at >= stop:
        return np.nan
    sign, first = _sign(data, at)
    whole, last, at = _digits(data, first, ZERO)
    power, is_number = at - last, at > first
    if _byte(data, at) == decimal:
        first = at + 1
        whole, last, at = _digits(data, first, whole)
        power, is_number = power - (last - first), is_number or at > first
    if _byte(data, at) | _LOWER_CASE == _E:
        way, first = _sign(data, at + 1)
        exponent, _, at = _digits(data, first, ZERO)
        power, is_number = power + way * exponent, is_number and at > first
    if _past_blanks(data, at) < stop or not is_number or abs(power) >= len(_POWERS):
        return np.inf
    size = np.float64(whole)
    return sign * (size / _POWERS[-power] if power < 0 else size * _POWERS[power])


@compiled
def parse(
    data: Array,
    ends: Array,
    first: Array,
    widths: Array,
    columns: Array,
    decimals: Array,
    out: Array,
) -> None:
    """Give the `_number` in some columns (rows) of `Lines`, by their decimal marks."""
    for line in range(len(first)):
        for k in range(len(columns)):
            out[k, line], entry = np.nan, first[line] + columns[k]
            if columns[k] < widths[line]:
                out[k, line] = _number(
                    data, ends[entry] + 1, ends[entry + 1], decimals[k]
                )
