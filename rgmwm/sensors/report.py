"""A calibration in words and tables."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from scipy import special

from rgmwm._typing import Array
from rgmwm.display import tables
from rgmwm.estimation.conditions import RARELY
from rgmwm.inference.solution import DEFAULT_ALPHA
from rgmwm.models.base import record_of
from rgmwm.models.misfit import misses
from rgmwm.models.sensor_table import FLICKER_FLOOR
from rgmwm.sensors.coasting import COASTS
from rgmwm.sensors.exports import remarks_on_kalibr
from rgmwm.sensors.filters import covering
from rgmwm.sensors.findings import (
    DENSITY,
    INSTABILITY,
    INTEGRATED,
    MEANS,
    QUANTITIES,
    UNITS,
    WALK,
    Findings,
    Key,
    Units,
    named,
)
from rgmwm.sensors.logs.table import counted

SHORT_NAMES = {"gyroscope": "Gyro", "accelerometer": "Accel"}
# A filter with this many times the squared error that it expects is overconfident.
_OVERCONFIDENT = 1.5
_CONVENTION = (
    f"The bias instability is the lowest Allan deviation over {FLICKER_FLOOR:.3f}, as "
    f"in IEEE 952. For the lowest deviation itself, which some data sheets give, "
    f"multiply by {FLICKER_FLOOR:.3f}."
)
_CHECK = (
    "In the check, a filter with each export learns the bias from the log, and then "
    "coasts. The cells are its squared error in angle or velocity, over the variance "
    "that it expects. Near 1 is right, and above that it is overconfident."
)
# A block of a table: its title, its units, and each axis's estimate and limits.
Block = tuple[str, Units, dict[Key, Array]]


def _blocks(numbers: dict[Key, Array], sensor: str) -> Iterator[Block]:
    own = {key: values for key, values in numbers.items() if key[0] == sensor}
    for index, units in enumerate(UNITS[sensor] if own else ()):
        title = f"{SHORT_NAMES[sensor]} {QUANTITIES[index].replace('_', ' ')}"
        yield title, units, {key: values[index] for key, values in own.items()}


def _cells(blocks: Iterable[Block]) -> tables.Body:
    """Return for each block a row of its units, and then one for each axis."""
    names, rows = [], []
    for title, units, axes in blocks:
        names += [title, *(f"  {axis}" for _, axis in axes)]
        rows.append(["", units.si, "", units.data_sheet])
        rows += [
            [*_with_interval(numbers), *_with_interval(numbers * units.factor)]
            for numbers in axes.values()
        ]
    interval = f"{100 * (1 - DEFAULT_ALPHA):g} % interval"
    columns = ["SI", interval, "Data sheet", interval]
    return tables.Body.of(pd.DataFrame(rows, names, columns))


def _thermal(findings: Findings) -> Iterator[Block]:
    steady = findings.steady
    for sensor in findings.sensors:
        own = {
            key: each.coefficient for key, each in steady.items() if key[0] == sensor
        }
        si, data_sheet, factor = MEANS[sensor]
        if own:
            units = Units(f"{si}/K", f"{data_sheet}/K", factor)
            yield f"{SHORT_NAMES[sensor]} coefficient", units, own
        yield from _blocks({key: each.numbers for key, each in steady.items()}, sensor)


def _data_sheet(findings: Findings) -> tables.Body:
    rows = {}
    for sensor in findings.sensors:
        keys, (integral, unit, factor) = findings.keys_of(sensor), INTEGRATED[sensor]
        rows[f"{integral.capitalize()} random walk ({unit})"] = {
            key[1]: findings.numbers[key][DENSITY, 0] * factor for key in keys
        }
        what = "mean bias" if sensor == "gyroscope" else "mean, with gravity"
        rows[f"{SHORT_NAMES[sensor]} {what} ({MEANS[sensor].data_sheet})"] = {
            key[1]: findings.means.get(key, np.nan) * MEANS[sensor].factor
            for key in keys
        }
    frame = pd.DataFrame(rows).T.dropna(how="all").sort_index(axis=1)
    return tables.Body.of(frame.map(tables.number))


def _check(findings: Findings) -> tables.Body:
    rows = {
        f"{SHORT_NAMES[sensor]} {axis}": [
            "-" if np.isnan(whole) else f"{whole:.2f} / {two:.2f}"
            for whole, two, _ in own.T
        ]
        for (sensor, axis), own in findings.checks.items()
    }
    return tables.Body.of(pd.DataFrame(rows, [f"after {s} s" for s in COASTS]).T)


def _is_overconfident(check: Array) -> bool:
    """Whether the whole model is so beyond chance, past the reach of a vibration."""
    errors, _, counts = check[:, 1:]
    chance = special.chdtrc(counts, counts * errors)
    return bool(((errors > _OVERCONFIDENT) & (chance < RARELY)).any())


def _with_interval(numbers: Array) -> list[str]:
    estimate, lower, upper = (tables.number(value, 3) for value in numbers)
    return [estimate, f"{lower} to {upper}"]


def _model(key: Key, findings: Findings) -> tuple[str, str]:
    record = record_of(findings.fits[key])
    parts = " + ".join(type(part).__name__ for part in record.fit.given.components)
    tau = record.fit.conditions.finest_scale / 2 / findings.fits[key].fs
    outliers = counted(len(record.outlier_positions), "outlier")
    label = f"{SHORT_NAMES[key[0]]} {key[1]} fit"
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
    if keys := [key for key, own in findings.checks.items() if _is_overconfident(own)]:
        found.append(
            f"A filter with the model of {named(keys)} is overconfident on this very "
            "log. See the check, and the trace for what the model lacks."
        )
    return found


def all_notes(findings: Findings) -> list[str]:
    notes = [*findings.problems, *findings.notes, *remarks_on_kalibr(findings)]
    return [*notes, _CONVENTION, *[_CHECK] * bool(findings.checks)]


def summary(findings: Findings) -> tables.Report:
    """Return how the log was read, the parameters, the check, and every note."""
    kalibr = [
        (f"{sensor}_{name}", f"{value:.4e}")
        for sensor in findings.sensors
        for name, value in zip(
            QUANTITIES, covering(findings.exported, sensor)[:2], strict=False
        )
    ]
    models = [_model(key, findings) for key in findings.fits]
    report = tables.Report(
        "Sensor Calibration Results",
        [("Log", findings.name), *findings.readings, *models],
        ([*findings.facts, ("Horizon", f"{findings.horizon:g} s")], kalibr),
        _cells(b for s in findings.sensors for b in _blocks(findings.numbers, s)),
        all_notes(findings),
    )
    report.add_body("More, as data sheets give it", _data_sheet(findings))
    if findings.steady:
        title = "Per kelvin, and the noise at constant temperature"
        report.add_body(title, _cells(_thermal(findings)))
    if findings.checks:
        title = "Check of the exports: JSON / imu.yaml"
        report.add_body(title, _check(findings))
    return report
