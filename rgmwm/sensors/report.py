"""A calibration in words: its summary, and Kalibr's imu.yaml."""

import json
import textwrap

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.display import tables
from rgmwm.inference.solution import DEFAULT_ALPHA
from rgmwm.models.base import record_of
from rgmwm.models.misfit import misses
from rgmwm.sensors.findings import (
    DENSITY,
    INSTABILITY,
    QUANTITIES,
    UNITS,
    WALK,
    Findings,
    Key,
    named,
)
from rgmwm.sensors.logs.table import counted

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


_SHORT = {"gyroscope": "Gyro", "accelerometer": "Accel"}


def _cells(findings: Findings) -> pd.DataFrame:
    """Return a block for each sensor and quantity: its units, and then each axis."""
    names, rows = [], []
    for sensor in findings.sensors:
        for index, units in enumerate(UNITS[sensor]):
            title = QUANTITIES[index].replace("_", " ")
            names.append(f"{_SHORT[sensor]} {title}")
            rows.append(["", units.si, "", units.data_sheet])
            for (own, axis), numbers in findings.numbers.items():
                if own == sensor:
                    names.append(f"  {axis}")
                    rows.append(
                        [
                            *_with_interval(numbers[index]),
                            *_with_interval(numbers[index] * units.factor),
                        ]
                    )
    interval = f"{100 * (1 - DEFAULT_ALPHA):g} % interval"
    return pd.DataFrame(rows, names, ["SI", interval, "Data sheet", interval])


def _with_interval(numbers: Array) -> list[str]:
    estimate, lower, upper = (tables.number(value, 3) for value in numbers)
    return [estimate, f"{lower} to {upper}"]


def _model(key: Key, findings: Findings) -> tuple[str, str]:
    record = record_of(findings.fits[key])
    parts = " + ".join(type(part).__name__ for part in record.fit.given.components)
    tau = record.fit.conditions.finest_scale / 2 / findings.fs
    outliers = counted(len(record.outlier_positions), "outlier")
    label = f"{_SHORT[key[0]]} {key[1]} fit"
    return label, f"{parts}, from tau = {tau:.3g} s; {outliers}"


def notes_on_fits(findings: Findings) -> list[str]:
    """Return what the record and the fits leave open."""
    found = []
    if keys := findings.unresolved(WALK):
        found.append(
            f"The record is too short to show a random walk in {named(keys)}. A longer "
            "one would lower the upper limit, or find the walk."
        )
    if keys := findings.unresolved(INSTABILITY):
        found.append(
            f"The Allan deviation of {named(keys)} has no clear floor within the "
            "record, so the bias instability has only an upper limit."
        )
    fits = {key: record_of(results).fit for key, results in findings.fits.items()}
    if keys := [key for key, fit in fits.items() if fit.solution.spread]:
        found.append(
            f"The noise of {named(keys)} differs between the logs. The values are for "
            "their mean, and the intervals include the spread between them."
        )
    if keys := [key for key, fit in fits.items() if misses(fit, None)]:
        found.append(
            f"No model follows {named(keys)} to within a tenth at every scale, as with "
            "vibration or a changing temperature. The intervals allow for that. See "
            "the plot."
        )
    return found


def summary(findings: Findings) -> tables.Report:
    """Return how the log was read, the parameters, and every note."""
    pooled = [
        (f"{sensor}_{QUANTITIES[quantity]}", f"{findings.pooled(sensor, quantity):.4e}")
        for sensor in findings.sensors
        for quantity in (DENSITY, WALK)
    ]
    notes = [*findings.problems, *findings.notes, *substitutions(findings), POOLING]
    models = [_model(key, findings) for key in findings.fits]
    return tables.Report(
        "Sensor Calibration Results",
        [("Log", findings.name), *findings.readings, *models],
        (findings.facts, pooled),
        tables.Body.of(_cells(findings)),
        notes,
    )
