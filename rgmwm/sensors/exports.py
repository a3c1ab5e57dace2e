"""The files for a filter: Kalibr's imu.yaml, and the whole model as JSON."""

import json
import textwrap
from typing import Any

import numpy as np

from rgmwm.processes.noise import QNKernel
from rgmwm.sensors.filters import (
    SHORTEST,
    averaging_times,
    covering,
    fitted_variance,
    other_terms,
    whole_model,
)
from rgmwm.sensors.findings import (
    DENSITY,
    QUANTITIES,
    UNITS,
    WALK,
    Findings,
    Key,
    named,
)

# Kalibr needs a topic, and its examples have this one.
DEFAULT_TOPIC = "/imu0"
# An axis with this many times the variance that the file implies is named.
_UNCOVERED = 1.5


def remarks_on_kalibr(findings: Findings) -> list[str]:
    """Say what the file's values are, and what they do not cover."""
    own, above = findings.exported, []
    for sensor in own.sensors:
        model = covering(own, sensor)
        for key in own.keys_of(sensor):
            taus = averaging_times(own.fits[key].fs, own.horizon)
            ratios = fitted_variance(own, key, taus) / model.allan_variance(taus)
            above += [key] * bool(ratios.max() > _UNCOVERED)
    remarks = [
        "Each value in imu.yaml is the root mean square of its sensor's axes, raised "
        "just enough to cover the fitted Allan curve of any axis with flicker, a "
        f"Gauss-Markov bias or vibration, from {SHORTEST:g} s up to the horizon of "
        f"{own.horizon:g} s. So they may exceed the sensor's physical values."
    ]
    if above:
        remarks.append(
            f"The noise of {named(above)} is well above the other axes', and so above "
            "imu.yaml's. The JSON has each axis's own."
        )
    remarks += [
        f"The {QUANTITIES[quantity].replace('_', ' ')} of {named(keys)} may be zero, "
        "which Kalibr refuses, so imu.yaml takes the upper limit there."
        for quantity in (DENSITY, WALK)
        if (keys := own.unresolved(quantity))
    ]
    if own.steady:
        remarks.append(
            "The exports are of the noise at constant temperature, as asked, so the "
            "filter must take out the temperature's effect."
            if own.is_compensated
            else "The exports include the temperature's effect in this log. If the "
            "filter takes that out, ask for compensate=True (--compensate)."
        )
    return remarks


def _comment(text: str) -> list[str]:
    # YAML refuses control characters, even in a comment.
    plain = text.encode("ascii", "backslashreplace").decode()
    return textwrap.wrap(
        "".join(c if c.isprintable() else " " for c in plain),
        79,
        initial_indent="# ",
        subsequent_indent="# ",
    )


def _determined(value: float, name: str) -> float:
    if not 0 < value < np.inf:
        raise ValueError(
            f"The log does not determine {name}, not even an upper limit. Record the "
            "sensor at rest, for two hours or more."
        )
    return value


def kalibr_text(findings: Findings) -> str:
    """Return the file. Every number has a point, or PyYAML would read it as text."""
    remarks = [f"IMU noise from {findings.name}, by rgmwm, in continuous time."]
    remarks += remarks_on_kalibr(findings)
    remarks += [f"Warning: {problem}" for problem in findings.problems]
    remarks += [
        f"No {s} was calibrated: add its two values."
        for s in UNITS
        if s not in findings.sensors
    ]
    lines = [line for remark in remarks for line in _comment(remark)]
    for sensor in findings.sensors:
        model = covering(findings.exported, sensor)
        for quantity, value in ((DENSITY, model.density), (WALK, model.walk)):
            key, unit = f"{sensor}_{QUANTITIES[quantity]}", UNITS[sensor][quantity].si
            lines.append(f"{key}: {_determined(value, key):.4e}  # {unit}")
    rate = np.format_float_positional(findings.fs, 7, fractional=False, trim="0")
    lines.append(f"update_rate: {rate}  # Hz")
    remark = "" if findings.topic else "  # the log names none"
    lines.append(f"rostopic: {json.dumps(findings.topic or DEFAULT_TOPIC)}{remark}")
    return "\n".join(lines) + "\n"


def _axis(findings: Findings, key: Key) -> dict[str, Any]:
    model, fs = whole_model(findings, key), findings.fits[key].fs
    terms, thermal = other_terms(findings, key), findings.steady.get(key)
    rounding = sum(term.scale for term in terms if isinstance(term.kernel, QNKernel))
    return {
        "noise_density": _determined(model.density, f"the density of {named([key])}"),
        "random_walk": model.walk,
        "gauss_markov": [{"time_constant": t, "sigma": sd} for t, sd in model.markov],
        "quantisation": np.sqrt(rounding) / fs,
        "vibration": [
            {"amplitude": term.values[0], "frequency": term.values[1]}
            for term in terms
            if not term.is_random
        ],
        "mean": findings.means.get(key),
        "temperature_coefficient": thermal.coefficient[0] if thermal else None,
        "temperature_compensated": bool(thermal and findings.is_compensated),
        "rate": fs,
        "unit": UNITS[key[0]][-1].si,
        "warnings": findings.problems,
    }


def json_text(findings: Findings) -> str:
    own = findings.exported
    sensors = {s: {k[1]: _axis(own, k) for k in own.keys_of(s)} for s in own.sensors}
    return json.dumps(sensors, indent=2, allow_nan=False) + "\n"
