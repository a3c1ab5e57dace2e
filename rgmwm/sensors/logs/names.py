"""What a column's name, or a known format, says of its sensor, axis and unit."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from rgmwm.sensors.logs.table import SENSORS, Table
from rgmwm.sensors.units import FACTORS, Unit, find_unit, fold

_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]|\{([^{}]*)\}|<([^<>]*)>")
_WORD = re.compile(r"[^\W_]+|°")
# What a unit may follow with no mark between: gyroXdps, TimeUS.
_GLUED = re.compile(r"(gyro?|acc(el)?)[xyz]|time(stamp)?(?=[mun]s)")
# Names are matched in lower case with their words apart, so that neither the case nor
# the punctuation matters.
_SENSOR_WORDS = {
    "gyroscope": r"gyr|giro|\bang(ular)? ?(vel|rate|speed)|rot(ation)? ?rate|omega"
    r"|rate ?of ?turn|drehrate|角速度|陀螺",
    "accelerometer": r"acc|acel|\bacl\b|specific ?force|g ?force|beschleunigung|加速度",
}
_SENSOR_LETTERS = {
    "gyroscope": r"\b(g|gy|w|ω|as)\b",
    "accelerometer": r"\b(a|ac|gf|alpha)\b",
}
# Columns about a sensor that are not its output.
_OTHER_WORDS = re.compile(
    r"covar|\bcov\b|bias|offset|drift|temp|clip|status|accura|\bstd|sigma|\bvar\b"
    r"|variance|integral|\bdt\b|delta|\binc\b|time|angle|\bmag|norm\b|quat|orient"
    r"|^b ?[wga]\b|\berr|range|setpoint|ang(ular)? ?acc"
    r"|(?<!ing )(?<!ing)(?<!with )(?<!with)grav"
)
_AXIS_PATTERNS = (
    r"\b([xyz]) ?axis\b|\baxis ?([xyz])\b",
    r"\b([xyz])\b",
    r"(?<!velocit)(?<!gravit)(?<!accurac)(?<!\bbod)(?<!\bma)(?<!inde)([xyz])\b",
    r"\b([xyz])(?=gyr|acc|ang|rate|[ag]\b)",
    r"(roll|pitch|yaw)",
    r"\b([0-3])\b(?!.*\b\d\b)",
)
# What makes the unit after it another one, as in gyro_x_0.01dps and gx_lsb_per_dps.
_FACTOR = re.compile(
    r"(\d*\.\d+|\d+(e|\^|/)-?\d+|centi|deci|micro|\bper|_per|/)[\W_]*$"
)
_PLURALS = ("rads", "degs")
_TURNS = {"roll": "x", "pitch": "y", "yaw": "z"}


class Name(NamedTuple):
    """A column's name, taken apart.

    Attributes
    ----------
    words : str
        The name without its unit, in lower case, with one space between words.
    unit_text : str
        What stands where a unit would, even if it is none that we know.
    """

    words: str
    unit_text: str

    def unit(self, quantity: str) -> Unit | None:
        return find_unit(self.unit_text, quantity)


class Channel(NamedTuple):
    """One axis of a set of columns, whose names share the ``stem``."""

    sensor: str | None
    stem: str
    axis: str


def is_unit(text: str) -> bool:
    """Whether the text is a unit of time or of either sensor."""
    return any(find_unit(text, quantity) for quantity in FACTORS)


def _spaced(text: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+|\d+", text))


def _ending_unit(text: str) -> tuple[str, str]:
    """Split off a unit at the end, as in acc_x_m_s2, or before the axis: acc_mg_x."""
    for end in (len(text), len(re.sub(r"([\W_][xyz]|\[\d\])$", "", text))):
        starts = [word.start() for word in _WORD.finditer(text, 0, end)][1:]
        for start in sorted([*starts, *(m.end() for m in _GLUED.finditer(text))]):
            unit = text[start:end]
            # In EuRoC's w_RS_S_x, the single letter is a frame.
            whole = end == len(text) or len(unit) > 1
            # The 2 of time_2_ms numbers a sensor, and the 100 of time_100us does not.
            if whole and is_unit(unit) and re.match(r"\D|10+\D", unit):
                if factor := _FACTOR.search(text[:start]):
                    start, unit = factor.start(), text[factor.start() : end]
                return text[:start] + text[end:], unit
    return text, ""


def parse_name(name: str) -> Name:
    """Take the unit out of a name."""
    text = fold(name).strip()
    inside = {match: match[match.lastindex or 0] for match in _BRACKETS.finditer(text)}
    # Of "Gyro (raw) [0] (dps)", only the last is a unit.
    for match, content in inside.items():
        if is_unit(content):
            rest = text[: match.start()] + " " + text[match.end() :]
            return Name(_spaced(rest), content)
    unknown = [c for c in inside.values() if not re.fullmatch(r"\s*[\dxyz]?\s*", c)]
    # The end of "(0.01 deg/s)" or "(LSB/dps)" is not its unit.
    ends_in_unknown = bool(unknown) and text[:-1].endswith(unknown[-1])
    rest, unit = (text, "") if ends_in_unknown else _ending_unit(text)
    if unknown and not unit:
        before, _, after = text.rpartition(unknown[-1])
        rest, unit = f"{before} {after}", unknown[-1]
    return Name(_spaced(rest), unit)


def sensor_named(words: str, patterns: dict[str, str] = _SENSOR_WORDS) -> str | None:
    """Return the sensor that the words name, if they name just one."""
    found = [sensor for sensor in SENSORS if re.search(patterns[sensor], words)]
    return found[0] if len(found) == 1 else None


def channel_of(name: Name) -> Channel | None:
    """Return the sensor and the axis of a column that may hold a sensor's output.

    A bare x, y or z has no sensor, and an index is left as the digit that it is.
    """
    matches = (list(re.finditer(pattern, name.words)) for pattern in _AXIS_PATTERNS)
    match = next((found[-1] for found in matches if found), None)
    if match is None:
        return None
    stem = _spaced(f"{name.words[: match.start()]} {name.words[match.end() :]}")
    if _OTHER_WORDS.search(stem):
        return None
    axis = match[match.lastindex or 0]
    by_unit = next((sensor for sensor in SENSORS if name.unit(sensor)), None)
    # "Roll (rads)" may be an angle.
    sensor = sensor_named(stem) or (None if name.unit_text in _PLURALS else by_unit)
    # Beside an unknown unit, as in "Gx (LSB)", only a letter alone names a sensor.
    if sensor is None and not (name.unit_text and " " in stem):
        sensor = sensor_named(stem, _SENSOR_LETTERS)
    if sensor is None and (stem or axis not in "xyz"):
        return None
    return Channel(sensor, stem, _TURNS.get(axis, axis))


_TEMPERATURE = re.compile(r"\btemp(?!o\b|s\b)|temp\b|\btmp\b|\bt ?(die|imu)\b|温度")
_DEGREES = {"°c": 1.0, "degc": 1.0, "c": 1.0, "k": 1.0, "°f": 5 / 9, "degf": 5 / 9}
_DEGREES |= {"celsius": 1.0, "kelvin": 1.0, "fahrenheit": 5 / 9, "f": 5 / 9}


def kelvins_per_degree(name: str) -> float | None:
    """Return the size of the degree in which a name ends, if it ends in one."""
    text = re.sub(r"(temp|erature)(?=(deg)?[cfk]$)", r"\1 ", fold(name))
    words = re.findall(r"°?[^\W\d_]+", re.sub(r"(deg|°)[\W_]+", r"\1", text))
    return _DEGREES.get(words[-1]) if len(words) > 1 else None


def is_temperature(name: str) -> bool:
    words = parse_name(name).words
    is_letter = words.startswith("t") and words[1:2] in ("", " ")
    return bool(_TEMPERATURE.search(words) or (is_letter and kelvins_per_degree(name)))


def squashed(name: str) -> str:
    """Return a name's letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", fold(name))


class Layout(NamedTuple):
    """A format, and the units that it fixes.

    Attributes
    ----------
    name : str
    signs : list of str
        Patterns, each of which some column's squashed name must match.
    units : dict
        For a quantity, a pattern of its columns' squashed names, and their unit.
    comment, file : str
        Patterns that the preamble and the file's name must hold.
    """

    name: str
    signs: list[str]
    units: dict[str, tuple[str, str]]
    comment: str = ""
    file: str = ""


def _si(gyroscope: str, accelerometer: str) -> dict[str, tuple[str, str]]:
    return {"gyroscope": (gyroscope, "rad/s"), "accelerometer": (accelerometer, "m/s²")}


_LAYOUTS = (
    # Other programs use the message's words, but not with its other fields.
    Layout(
        "ROS's Imu message",
        ["field.*|.*headerstamp.*|.*velocitycovariance.*"],
        _si(".*angularvelocity[xyz]", ".*linearacceleration[xyz]"),
    ),
    Layout(
        "PX4's format",
        ["gyrorad0"],
        {"gyroscope": (r"gyrorad\d", "rad/s"), "time": ("timestamp(sample)?", "us")},
    ),
    Layout("ArduPilot's format", ["timeus", "eg", "ea"], _si("gyr[xyz]", "acc[xyz]")),
    Layout(
        "Kalibr's format", ["timestamp", "omegax", "alphax"], _si("omega.", "alpha.")
    ),
    # Xsens' DOT has the same names in deg/s and microseconds, and no such comments.
    Layout(
        "Xsens' MT Manager",
        ["(packet)?counter|sampletimefine"],
        _si("gyr[xyz]", "acc[xyz]") | {"time": ("sampletimefine", "100 us")},
        comment="//.*(scenario|mt manager|filter profile)",
    ),
    Layout(
        "the Sensor Logger app",
        ["time", "secondselapsed"],
        {"gyroscope": ("[xyz]", "rad/s")},
    ),
    # The uncalibrated accelerometer is in g on some phones.
    Layout(
        "the Sensor Logger app",
        ["time", "secondselapsed"],
        {"accelerometer": ("[xyz]", "m/s²")},
        file="^(?!.*uncal)",
    ),
)


def fixed_unit(
    table: Table, quantity: str, columns: Sequence[int]
) -> tuple[Unit, str] | None:
    """Return the unit that the log's format gives these columns, and its name."""
    names = [squashed(name) for name in table.names]
    for layout in _LAYOUTS:
        pattern, spelling = layout.units.get(quantity, ("", ""))
        if (
            (unit := find_unit(spelling, quantity))
            and all(re.fullmatch(pattern, names[column]) for column in columns)
            and all(any(re.fullmatch(s, name) for name in names) for s in layout.signs)
            and re.search(layout.comment, fold("\n".join(table.preamble)))
            and re.search(layout.file, fold(table.name))
        ):
            return unit, layout.name
    return None


_RATE = re.compile(
    r"(?:(?:sampl(?:e|ing)|update|output|data)[ _]?(?:rate|freq\w*)|\bodr|\bfs"
    r"|\b(?:imu|gyro\w*|accel\w*)(?: rate)?(?=\s*[:=]))"
    r"(?:\W*?(?P<before>k?hz))?[\s:=,;\"')\]]*(?P<value>\d+(?:[.,]\d+)*)"
    r"[\s,;\"]*(?P<after>k?hz)?"
)
# What may stand beside an inertial sensor's rate. Any other word may name its owner.
_OURS = re.compile(
    r"imu|inertial|gyr\w*|acc\w*|sensors?|device|log\w*|nominal|configured|output|raw"
    r"|mpu|icm|bmi|lsm|adis|mti|the|and|of|is"
)
# Such a heading makes the lines below it another sensor's.
_OTHERS = re.compile(r"baro|\bmag|compass|gps|gnss|press|temp|cam|lidar|odom|audio")


def stated_rate(preamble: Sequence[str], sensors: Collection[str]) -> float | None:
    """Return the rate in Hz, if the comments state just one for these sensors."""
    rates, heading = set(), ""
    for line in map(fold, preamble):
        heading = heading if re.search(r"\d|[:=]\s*\w", line) else line
        for clause in re.split(r"(?<=hz)\s*[,;|]", line):
            if (match := _RATE.search(clause)) is None:
                continue
            before = re.split("[,;|]", clause[: match.start()])[-1]
            words = re.findall(r"[^\W\d_]+", f"{before} {clause[match.end() :]}")
            owner = sensor_named(clause) or sensor_named(heading)
            if (
                not all(map(_OURS.fullmatch, words))
                or (not words and _OTHERS.search(f"{heading} {clause}"))
                or re.match(r"\s*/\s*\d", clause[match.end() :])
                or owner not in (None, *sensors)
            ):
                continue
            unit, value = match["before"] or match["after"], match["value"]
            # Is 1,000 Hz a thousand?
            if unit and re.fullmatch(r"\d+([.,](?!000$)\d+)?|\d{3,}[.,]000", value):
                rates.add(float(value.replace(",", ".")) * 1000 ** (unit == "khz"))
    return rates.pop() if len(rates) == 1 and min(rates) > 0 else None
