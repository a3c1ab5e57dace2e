"""The words and the table of a calibration's summary."""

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
)
from rgmwm.sensors.kalibr import POOLING, substitutions
from rgmwm.sensors.logs.wording import counted
from rgmwm.sensors.words import Key, named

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
