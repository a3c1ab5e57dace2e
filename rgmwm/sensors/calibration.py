"""From a log to its calibration: read, place in time, keep what is at rest, and fit."""

import functools
import os
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rgmwm._checks import check_flag, check_fs, check_real
from rgmwm._parallel import attempt, check_execution, shows_progress
from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.display.tables import listed
from rgmwm.sensors.coasting import check
from rgmwm.sensors.filters import covering, whole_model
from rgmwm.sensors.findings import (
    HORIZON,
    Findings,
    Key,
    duration,
    named,
)
from rgmwm.sensors.fitting import (
    doubts,
    fit_all,
    notes_on_temperature,
    sessions_by_axis,
)
from rgmwm.sensors.logs import read_log
from rgmwm.sensors.logs.table import option
from rgmwm.sensors.report import notes_on_fits
from rgmwm.sensors.rest import RESTLESS
from rgmwm.sensors.results import CalibrationResults
from rgmwm.sensors.session import (
    Session,
    attributed,
    comparable,
    sentences,
    sessions_of,
)
from rgmwm.series.collections import speaking_of


def _mean(key: Key, sessions: list[Session]) -> float:
    return float(np.mean([np.nanmean(own.rest.axes[key]) for own in sessions]))


def _checks(findings: Findings) -> dict[Key, Array]:
    own = findings.exported
    covers = {sensor: covering(own, sensor) for sensor in own.sensors}
    found = {
        key: attempt(check, fit, [whole_model(own, key), covers[key[0]]]).value
        for key, fit in own.fits.items()
    }
    return {key: each for key, each in found.items() if each is not None}


def _findings(
    given: list[Session],
    name: str,
    horizon: float,
    compensate: bool,
    progress: bool | None,
) -> Findings:
    sessions, left_out = comparable(given)
    fits, thermal, failures = fit_all(sessions, progress)
    notes = sentences({own.name: own.notes for own in sessions})
    notes += notes_on_temperature(sessions, thermal)
    lacking = [key for key in fits if key not in thermal or thermal[key].fit is None]
    if compensate and len(lacking) == len(fits):
        raise ValueError(
            "compensate=True (--compensate) needs a temperature that changes. Name its "
            f"column with {option('temperature')}, or leave that option out. "
            + " ".join(note for note in notes if "temperature" in note)
        )
    if compensate and lacking:
        failures.append(
            f"No temperature is known for {named(lacking)}, which is exported as it is."
        )
    problems = sentences({own.name: own.problems for own in sessions})
    problems += [*left_out, *failures]
    if RESTLESS not in problems:
        problems += doubts(fits)
    by_axis, first = sessions_by_axis(sessions), next(iter(fits))
    readings = attributed({own.name: own.readings for own in sessions})
    names = [own.name for own in sessions]
    is_pooled = any(len(held) > 1 for held in by_axis.values())
    label = "Pooled from" if is_pooled else "Read from"
    files = [(label, listed(names))] * (len(names) > 1)
    rows, size = np.sum([(own.rows, own.size) for own in sessions], axis=0).tolist()
    seconds = max(sum(own.size / own.fs for own in held) for held in by_axis.values())
    findings = Findings(
        name=name if files else names[0],
        fs=fits[first].results.fs,
        topic=max(by_axis[first], key=lambda own: own.rows).topic,
        fits={key: fit.results for key, fit in fits.items()},
        numbers={key: fit.numbers for key, fit in fits.items()},
        readings=(*files, *((label, text + at) for (label, text), at in readings)),
        facts=(
            ("No. rows", f"{rows:,}"),
            ("Rows lost", f"{size - rows:,}"),
            ("Duration", duration(seconds)),
        ),
        problems=tuple(problems),
        notes=tuple(notes),
        horizon=horizon,
        thermal=thermal,
        is_compensated=compensate,
        means={key: _mean(key, by_axis[key]) for key in fits},
        traces=tuple(trace for own in sessions for trace in own.traces()),
    )
    findings = replace(findings, checks=_checks(findings))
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
    temperature: Any = None,
    cut: bool = True,
    horizon: float = HORIZON,
    compensate: bool = False,
    progress: bool | None = None,
) -> CalibrationResults:
    """Estimate an inertial sensor's noise parameters from a log of it at rest.

    Each option overrides a guess, and the summary states every guess.

    Parameters
    ----------
    log : str, path, DataFrame or list of those
        Delimited text, Parquet, a ROS 1 or 2 bag, MCAP, or a frame. It is not changed.
        The two sensors may be in different logs, at different rates. Several logs of
        one sensor are pooled, as by `fit_replicates`. The options hold for each log.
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
        is needed unless the log states it. For raw counts, give their scale or the
        sensitivity, as in ``"0.0175 deg/s"`` or ``"16384 LSB/g"``.
    topic : str, optional
        The bag's topic to read, and the ``rostopic`` of `CalibrationResults.to_kalibr`.
    separator, decimal, encoding : str, optional
        Those of a text file.
    temperature : str, int or [], optional
        The temperature's column. An empty list leaves it out.
    cut : bool, default True
        Whether to leave out motion, dead stretches and warm-up, or only to name them.
    horizon : float, default 300
        The longest time in seconds for which a filter may coast. Kalibr's two values
        cover the fitted Allan curve that far.
    compensate : bool, default False
        Whether to export the noise at a constant temperature.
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
    fs, horizon = check_fs(fs), check_real(horizon, "horizon", 1, 1e6, closed=True)
    cut, compensate = check_flag(cut, "cut"), check_flag(compensate, "compensate")
    logs = list(log) if isinstance(log, list | tuple) else [log]
    paths = _paths(logs)
    read = functools.partial(
        read_log,
        fs=fs,
        temperature=temperature,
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
    sessions, name = [], f"{len(logs)} logs"
    for number, each in enumerate(logs, 1):
        with speaking_of(f"log {number}") if len(logs) > 1 else nullcontext():
            own = read(each)
            name = name if len(logs) > 1 else own.name
            sessions += sessions_of(own, fs, cut, compensate)
            # Its stamps are as large as an axis.
            del own
    findings = _findings(sessions, name, horizon, compensate, progress)
    for problem in findings.problems:
        warn(problem, DataWarning)
    return CalibrationResults(findings, paths)
