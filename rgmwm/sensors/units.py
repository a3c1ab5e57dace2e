"""The units of inertial sensors and of their clocks, as people spell them."""

import math
import re
import unicodedata
from typing import NamedTuple

GRAVITY = 9.80665
DEGREE = math.pi / 180

# What one unit is worth: in rad/s, in m/s², and for time in whole nanoseconds.
FACTORS: dict[str, dict[str, float]] = {
    "gyroscope": {
        "rad/s": 1.0,
        "mrad/s": 1e-3,
        "deg/s": DEGREE,
        "mdeg/s": DEGREE / 1000,
        "deg/h": DEGREE / 3600,
        "rpm": 6 * DEGREE,
    },
    "accelerometer": {
        "m/s²": 1.0,
        "cm/s²": 1e-2,
        "mm/s²": 1e-3,
        "ft/s²": 0.3048,
        "g": GRAVITY,
        "mg": GRAVITY / 1e3,
        "µg": GRAVITY / 1e6,
    },
    "time": {
        "s": 10**9,
        "ms": 10**6,
        "µs": 10**3,
        "ns": 1,
        "min": 60 * 10**9,
        "h": 3600 * 10**9,
        "d": 86_400 * 10**9,
    },
}
_MULTIPLES = {
    "gyroscope": "the scale of raw counts, such as '0.0175 deg/s' or '131 LSB/dps'",
    "accelerometer": "the scale of raw counts, such as '0.061 mg' or '16384 LSB/g'",
    "time": "a tick such as 100us",
}

_SECOND = "(?:s|secs?|seconds?)"
_HOUR = "(?:h|hrs?|hours?)"
_RADIAN = "(?:rads?|radians?)"
_DEGREE = "(?:°|degs?|degrees?)"
_METRE = "(?:m|meters?|metres?)"
_MILLI = "(?:m|milli)"
_MICRO = "(?:u|micro)"
_PER = "(?:per|p)?"
_PER_SECOND = f"{_PER}{_SECOND}1?"
_PER_SECOND_SQUARED = f"{_PER}{_SECOND}(?:2|sq|squared|{_PER}{_SECOND})"
# Matched with all but letters, digits and the degree sign taken out. "rps" is absent,
# since it may be radians or revolutions.
_SPELLINGS = {
    "rad/s": f"(?!radians$){_RADIAN}{_PER_SECOND}",
    "mrad/s": f"{_MILLI}{_RADIAN}{_PER_SECOND}",
    "deg/s": f"(?!degrees$){_DEGREE}{_PER_SECOND}|dps",
    "mdeg/s": f"{_MILLI}(?:{_DEGREE}{_PER_SECOND}|dps)",
    "deg/h": f"{_DEGREE}{_PER}{_HOUR}1?|dph",
    "rpm": "rpm",
    "m/s²": f"{_METRE}{_PER_SECOND_SQUARED}",
    "cm/s²": f"cm{_PER_SECOND_SQUARED}",
    "mm/s²": f"mm{_PER_SECOND_SQUARED}",
    "ft/s²": f"(?:ft|feet){_PER_SECOND_SQUARED}",
    "g": "g|gs|gn|gforce",
    "mg": f"{_MILLI}g",
    "µg": f"{_MICRO}g",
    "s": _SECOND,
    "ms": f"{_MILLI}{_SECOND}",
    "µs": f"{_MICRO}{_SECOND}",
    "ns": f"(?:n|nano){_SECOND}",
    "min": "mins?|minutes?",
    "h": _HOUR,
    "d": "d|days?",
}
# The masculine ordinal and the ring stand in for a degree sign, and "Â" is what is left
# of UTF-8 that was once read as Windows-1252.
_LOOK_ALIKES = str.maketrans({"º": "°", "\u02da": "°", "Â": None, "â": None})


class Unit(NamedTuple):
    """A unit's usual spelling, and its worth as in ``FACTORS``."""

    name: str
    factor: float


def fold(text: str) -> str:
    """Return the text in lower case, with plain digits and a "u" for micro."""
    plain = unicodedata.normalize("NFKC", text.translate(_LOOK_ALIKES))
    return plain.casefold().replace("\u03bc", "u")


def find_unit(text: str, quantity: str) -> Unit | None:
    """Return the unit of ``quantity`` that the text spells, if it spells one.

    Parameters
    ----------
    text : str
    quantity : {"gyroscope", "accelerometer", "time"}

    Examples
    --------
    >>> find_unit("m s^-2", "accelerometer")
    Unit(name='m/s²', factor=1.0)
    """
    folded = fold(text)
    if quantity == "time" and "/" in folded:  # m/s is not ms
        return None
    # A clock may tick in a multiple, such as 100 µs.
    multiple = re.match(r"\s*(\d*\.?\d+)", folded) if quantity == "time" else None
    letters = re.sub(r"[^\w°]|_", "", folded[multiple.end() if multiple else 0 :])
    for name, factor in FACTORS[quantity].items():
        if re.fullmatch(_SPELLINGS[name], letters):
            if multiple is None:
                return Unit(name, factor)
            tick = round(float(multiple[1]) * factor)
            return Unit(f"ticks of {multiple[1]} {name}", tick) if tick else None
    return None


_NUMBER = r"\d*\.?\d+(?:e[+-]?\d+)?"
_COUNT = r"(?:lsbs?|counts?|digits?|bits?)"
_SCALE = re.compile(rf"\s*({_NUMBER})(?:\s*/\s*({_NUMBER}))?\s*(.*)")


def find_scale(text: str, sensor: str) -> Unit | None:
    """Return what a raw count is worth, from a data sheet's scale or sensitivity.

    Examples
    --------
    >>> round(find_scale("0.061 mg/LSB", "accelerometer").factor / GRAVITY, 12)
    6.1e-05
    >>> find_scale("16384 LSB/g", "accelerometer").name
    'counts of 6.10352e-05 g'
    """
    if (match := _SCALE.fullmatch(fold(text))) is None:
        return None
    above, below = float(match[1]), float(match[2] or 1)
    if counts := re.match(rf"{_COUNT}\s*(/|per)", match[3]):
        above, below, spelt = below, above, match[3][counts.end() :]
    else:
        spelt = re.sub(rf"(/|per)\s*{_COUNT}\s*$", "", match[3])
    unit = find_unit(spelt, sensor)
    if unit is None or not (below and 0 < above / below < math.inf):
        return None
    return Unit(f"counts of {above / below:g} {unit.name}", above / below * unit.factor)


def known_units(quantity: str) -> str:
    """Return the units of a quantity, listed for a message."""
    *most, last = FACTORS[quantity]
    return f"{', '.join(most)} or {last}, or {_MULTIPLES[quantity]}"
