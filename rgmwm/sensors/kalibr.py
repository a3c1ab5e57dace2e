"""A calibration as the text of Kalibr's imu.yaml."""

import json
import textwrap

import numpy as np

from rgmwm.sensors.findings import DENSITY, QUANTITIES, UNITS, WALK, Findings
from rgmwm.sensors.words import named

# Kalibr needs a topic, and its examples have this one.
DEFAULT_TOPIC = "/imu0"
POOLING = (
    "Each value in imu.yaml is the root mean square of its sensor's axes, which keeps "
    "their total variance."
)


def substitutions(findings: Findings) -> list[str]:
    """Say where an upper limit stands in for an estimate."""
    return [
        f"The {QUANTITIES[quantity].replace('_', ' ')} of {named(keys)} may be zero, "
        "which Kalibr refuses, so imu.yaml takes the upper limit there."
        for quantity in (DENSITY, WALK)
        if (keys := findings.unresolved(quantity))
    ]


def _comment(text: str) -> list[str]:
    # YAML refuses control characters, even in a comment.
    plain = text.encode("ascii", "backslashreplace").decode()
    return textwrap.wrap(
        "".join(c if c.isprintable() else " " for c in plain),
        79,
        initial_indent="# ",
        subsequent_indent="# ",
    )


def kalibr_text(findings: Findings) -> str:
    """Return the file. Every number has a point, or PyYAML would read it as text."""
    remarks = [
        f"IMU noise from {findings.name}, by rgmwm, in continuous time.",
        POOLING,
    ]
    remarks += substitutions(findings)
    remarks += [f"Warning: {problem}" for problem in findings.problems]
    remarks += [
        f"No {s} was calibrated: add its two values."
        for s in UNITS
        if s not in findings.sensors
    ]
    lines = [line for remark in remarks for line in _comment(remark)]
    for sensor in findings.sensors:
        for quantity in (DENSITY, WALK):
            key = f"{sensor}_{QUANTITIES[quantity]}"
            value = findings.pooled(sensor, quantity)
            if not 0 < value < np.inf:
                raise ValueError(
                    f"The log does not determine {key}, not even an upper limit. "
                    "Record the sensor at rest, for two hours or more."
                )
            lines.append(f"{key}: {value:.4e}  # {UNITS[sensor][quantity].si}")
    rate = np.format_float_positional(findings.fs, 7, fractional=False, trim="0")
    lines.append(f"update_rate: {rate}  # Hz")
    remark = "" if findings.topic else "  # the log names none"
    lines.append(f"rostopic: {json.dumps(findings.topic or DEFAULT_TOPIC)}{remark}")
    return "\n".join(lines) + "\n"
