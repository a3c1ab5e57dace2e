"""From a log to its calibration: read, place in time, keep what is at rest, and fit."""

import functools
import os
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rgmwm._checks import check_fs
from rgmwm._parallel import attempt, check_execution, run_tasks, shows_progress
from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.display.tables import listed
from rgmwm.models.base import record_of
from rgmwm.sensors.axis import AxisFit, fit_axis
from rgmwm.sensors.findings import DENSITY, Findings, Key, duration, named
from rgmwm.sensors.logs import read_log
from rgmwm.sensors.logs.table import AXES, SENSORS
from rgmwm.sensors.report import notes_on_fits
from rgmwm.sensors.rest import RESTLESS
from rgmwm.sensors.results import CalibrationResults
from rgmwm.sensors.session import (
    Session,
    attributed,
    comparable,
    samples_of,
    session_of,
)
from rgmwm.series.collections import speaking_of

# A density whose limits are further apart than this factor is of little use.
_VAGUE = 1.5
# One axis's search runs beside another's passes over the data. More only add memory.
_AXES_AT_ONCE = 2


def _fit_all(
    sessions: list[Session], fs: float, progress: bool | None
) -> tuple[dict[Key, AxisFit], list[str]]:
    """Return the fits, and why any axis has none."""
    axes: dict[Key, dict[str, Array]] = {}
    for key in [(sensor, axis) for sensor in SENSORS for axis in AXES]:
        if held := {own.name: own.axes[key] for own in sessions if key in own.axes}:
            axes[key] = held
    tasks = [(fit_axis, held, " ".join(key), fs) for key, held in axes.items()]
    done = run_tasks(attempt, tasks, _AXES_AT_ONCE, progress, "Axes", on_threads=True)
    outcomes = dict(zip(axes, done, strict=True))
    fits = {key: got.value for key, got in outcomes.items() if got.value is not None}
    failures = [
        f"There is no fit of {named([key])}: {got.error.replace('endog', 'it', 1)}"
        for key, got in outcomes.items()
        if got.error
    ]
    if not fits:
        raise ValueError(failures[0])
    return fits, failures


def _quartile_ratio(fit: AxisFit) -> float:
    """Return the density's 50 % limits as a ratio: for two logs, that of their own."""
    table = fit.results.sensor_params(0.5).reindex(["total.noise_density"])
    return float(table["upper"].iloc[0] / table["lower"].iloc[0])


def _doubts(fits: dict[Key, AxisFit]) -> list[str]:
    """Say which densities are of little use, and why."""
    hidden, unlike, found = [], [], []
    for key, fit in fits.items():
        _, lower, upper = fit.numbers[DENSITY]
        spread = record_of(fit.results).fit.solution.spread
        if not fit.has_plateau or not (spread or upper < _VAGUE * lower):
            hidden.append(key)
        elif spread and _quartile_ratio(fit) > _VAGUE:
            unlike.append(key)
    if hidden:
        found.append(
            f"The Allan deviation of {named(hidden)} hardly shows white noise, so the "
            "noise density is uncertain. Motion, vibration or a narrow filter may hide "
            "it, or the record may be too short. See the plot."
        )
    if unlike:
        found.append(
            f"The noise density of {named(unlike)} differs by half or more between the "
            "logs. Check that they are of one sensor with the same settings, and see "
            "the plot."
        )
    return found


def _sentences(said: dict[str, Sequence[str]]) -> list[str]:
    return [
        f"{text.removesuffix('.')}{where}." if where else text
        for text, where in attributed(said)
    ]


def _findings(given: list[Session], progress: bool | None) -> Findings:
    sessions, left_out = comparable(given)
    longest = max(sessions, key=lambda own: own.rows)
    rows, size = np.sum([(own.rows, own.size) for own in sessions], axis=0).tolist()
    fits, failures = _fit_all(sessions, longest.fs, progress)
    problems = _sentences({own.name: own.problems for own in sessions})
    problems += [*left_out, *failures]
    if RESTLESS not in problems:
        problems += _doubts(fits)
    readings = attributed({own.name: own.readings for own in sessions})
    names = [own.name for own in sessions]
    files = [("Pooled from", listed(names))] * (len(names) > 1)
    findings = Findings(
        name=f"{len(names)} logs" if files else names[0],
        fs=longest.fs,
        topic=longest.topic,
        fits={key: fit.results for key, fit in fits.items()},
        numbers={key: fit.numbers for key, fit in fits.items()},
        readings=(*files, *((label, text + at) for (label, text), at in readings)),
        facts=(
            ("No. rows", f"{rows:,}"),
            ("Rows lost", f"{size - rows:,}"),
            ("Duration", duration(size / longest.fs)),
        ),
        problems=tuple(problems),
        notes=tuple(_sentences({own.name: own.notes for own in sessions})),
    )
    return replace(findings, notes=(*findings.notes, *notes_on_fits(findings)))


def _paths(logs: list[Any]) -> list[Path]:
    """Return the files among the logs, each of which must come once."""
    if not logs:
        raise ValueError("The list of logs is empty. Give a path or a DataFrame.")
    given = [each for each in logs if isinstance(each, str | os.PathLike)]
    paths = [Path(each).expanduser().resolve() for each in given]
    if twice := [path for path in paths if paths.count(path) > 1]:
        raise ValueError(
            f"{twice[0].name} is given twice, which would narrow the intervals for "
            "nothing. Give each log once."
        )
    return paths


def calibrate(
    log: Any,
    *,
    fs: float | None = None,
    time: str | int | None = None,
    time_unit: str | None = None,
    gyroscope: Sequence[str | int] | None = None,
    gyroscope_unit: str | None = None,
    accelerometer: Sequence[str | int] | None = None,
    accelerometer_unit: str | None = None,
    topic: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    progress: bool | None = None,
) -> CalibrationResults:
    """Estimate an inertial sensor's noise parameters from a log of it at rest.

    Each option overrides a guess, and the summary states every guess.

    Parameters
    ----------
    log : str, path, DataFrame or list of those
        Delimited text, Parquet, a ROS 1 or 2 bag, MCAP, or a frame. It is not changed.
        Several logs of one sensor at one rate are pooled, as by `fit_replicates`, and
        the options hold for each.
    fs : float, optional
        The sampling rate in Hz. By default it comes from the stamps.
    time : str or int, optional
        The time column's name, or its number from 0.
    time_unit : str, optional
        Such as ``"s"``, ``"ms"``, ``"us"`` or ``"ns"``.
    gyroscope, accelerometer : sequence of str or int, optional
        Up to three columns, in the order x, y, z. An empty list leaves the sensor out.
    gyroscope_unit, accelerometer_unit : str, optional
        Such as ``"deg/s"`` or ``"rad/s"``, and ``"g"`` or ``"m/s^2"``. A gyroscope's
        is needed unless the log states it.
    topic : str, optional
        The bag's topic to read, and the ``rostopic`` of `CalibrationResults.to_kalibr`.
    separator, decimal, encoding : str, optional
        Those of a text file.
    progress : bool, optional
        Whether to show bars. By default, in a terminal or notebook.

    Returns
    -------
    CalibrationResults

    Raises
    ------
    ValueError
        If the log is ambiguous, with the option that would settle it.

    Warns
    -----
    DataWarning
        If the figures are in doubt, as when the sensor never came to rest.

    Examples
    --------
    >>> import pandas as pd
    >>> from rgmwm import WN
    >>> frame = pd.DataFrame({"gyro_x (rad/s)": WN(1e-4).simulate(100_000, rng=0)})
    >>> table = calibrate(frame, fs=100).table
    >>> print(table.loc[("gyroscope", "x", "noise_density"), "estimate"].round(5))
    0.001
    """
    check_execution(1, progress)
    fs = check_fs(fs)
    logs = list(log) if isinstance(log, list | tuple) else [log]
    paths = _paths(logs)
    read = functools.partial(
        read_log,
        time=time,
        time_unit=time_unit,
        gyroscope=gyroscope,
        gyroscope_unit=gyroscope_unit,
        accelerometer=accelerometer,
        accelerometer_unit=accelerometer_unit,
        topic=topic,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        progress=shows_progress(progress),
    )
    sessions = []
    for number, each in enumerate(logs, 1):
        with speaking_of(f"log {number}") if len(logs) > 1 else nullcontext():
            sessions.append(session_of(samples_of(read(each)), fs))
    findings = _findings(sessions, progress)
    for problem in findings.problems:
        warn(problem, DataWarning)
    return CalibrationResults(findings, paths)
