"""From a log to its calibration: read, place in time, keep what is at rest, and fit."""

import functools
import os
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rgmwm._checks import check_flag, check_fs, check_real
from rgmwm._parallel import attempt, check_execution, run_tasks, shows_progress
from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.display.tables import listed
from rgmwm.models.base import record_of
from rgmwm.sensors.axis import AxisFit, fit_axis
from rgmwm.sensors.coasting import check
from rgmwm.sensors.filters import covering, whole_model
from rgmwm.sensors.findings import (
    CUTS,
    DENSITY,
    HORIZON,
    QUANTITIES,
    Findings,
    Key,
    Thermal,
    Trace,
    duration,
    named,
)
from rgmwm.sensors.logs import read_log
from rgmwm.sensors.logs.table import AXES, SENSORS, option
from rgmwm.sensors.report import notes_on_fits
from rgmwm.sensors.rest import RESTLESS
from rgmwm.sensors.results import CalibrationResults
from rgmwm.sensors.session import (
    Session,
    attributed,
    comparable,
    sessions_of,
)
from rgmwm.sensors.temperature import Slope, pooled
from rgmwm.series.collections import speaking_of
from rgmwm.streaming.views import stretches

# A density whose limits are further apart than this factor is of little use.
_VAGUE = 1.5
# One axis's search runs beside another's passes over the data. More only add memory.
_AXES_AT_ONCE = 2
# About the pixels across a page.
_TRACED = 1200
_HELD = (
    "There is no fit of {}: it is constant, or nearly so, at rest. If the firmware "
    "holds the output at zero there, turn that off, or log the raw values."
)


def _holding(sessions: list[Session]) -> dict[Key, list[Session]]:
    keys = [(sensor, axis) for sensor in SENSORS for axis in AXES]
    found = {key: [own for own in sessions if key in own.rest.axes] for key in keys}
    return {key: held for key, held in found.items() if held}


def _fit_with_temperature(
    key: Key, sessions: list[Session], fs: float
) -> tuple[AxisFit, Thermal | None]:
    name = " ".join(key)
    poses = {own.name: own.rest.poses[key] for own in sessions if key in own.rest.poses}
    fit = fit_axis({own.name: own.rest.axes[key] for own in sessions}, name, fs, poses)
    if all(own.slopes is None for own in sessions):
        return fit, None
    unknown = np.full((len(QUANTITIES), 3), np.nan)
    if (slope := _slope(key, sessions)) is None:
        return fit, Thermal(unknown[0], None, unknown)
    numbers = slope.numbers()
    axes = {own.name: own.compensated(key, numbers[0]) for own in sessions}
    known = {log: own for log, own in axes.items() if own is not None}
    steady = fit_axis(known, name, fs, poses)
    return fit, Thermal(numbers, steady.results, steady.numbers)


def _slope(key: Key, sessions: list[Session]) -> Slope | None:
    slopes = [
        own.slopes[key] for own in sessions if key in (own.slopes or ()) and own.slopes
    ]
    return pooled(slopes) if slopes else None


def _fit_all(
    sessions: list[Session], progress: bool | None
) -> tuple[dict[Key, AxisFit], dict[Key, Thermal], list[str]]:
    """Return the fits, what the temperature does, and why any axis has no fit."""
    holding, tasks = _holding(sessions), []
    for key, held in holding.items():
        longest = max(
            (o for o in sessions if key[0] in o.sensors), key=lambda o: o.rows
        )
        tasks.append((_fit_with_temperature, key, held, longest.fs))
    done = run_tasks(attempt, tasks, _AXES_AT_ONCE, progress, "Axes", on_threads=True)
    outcomes = dict(zip(holding, done, strict=True))
    fits = {key: got.value for key, got in outcomes.items() if got.value is not None}
    silent: dict[str, Sequence[str]] = {
        own.name: [_HELD.format(named(own.rest.held))] * bool(own.rest.held)
        for own in sessions
    }
    failures = _sentences(silent) + [
        f"There is no fit of {named([key])}: {got.error.replace('endog', 'it', 1)}"
        for key, got in outcomes.items()
        if got.error
    ]
    if not fits:
        raise ValueError(failures[0])
    thermal = {key: own for key, (_, own) in fits.items() if own}
    return {key: fit for key, (fit, _) in fits.items()}, thermal, failures


def _notes_on_temperature(
    sessions: list[Session], thermal: dict[Key, Thermal]
) -> list[str]:
    slopes, found = {key: _slope(key, sessions) for key in thermal}, []
    if keys := [key for key, slope in slopes.items() if slope is None]:
        found.append(
            f"The temperature changes too little, or the log is too short, to give a "
            f"coefficient for {named(keys)}."
        )
    if keys := [key for key, slope in slopes.items() if slope and slope.is_confounded]:
        found.append(
            f"The temperature moves one way, so its effect on {named(keys)} cannot be "
            "told from a drift. The coefficient and its interval hold only if there is "
            "none. To be sure, record while the temperature goes both up and down."
        )
    return found


def _traces(own: Session) -> Iterator[Trace]:
    """Yield the extremes of each axis's levels, at as many times as a plot can show."""
    seconds = own.rest.size / own.fs
    for key, (levels, _) in own.rest.blocks.items():
        starts = np.arange(0, len(levels), -(-len(levels) // _TRACED))
        values = np.array(
            [np.fmin.reduceat(levels, starts), np.fmax.reduceat(levels, starts)]
        )
        points = np.array([(starts * seconds).repeat(2), values.T.ravel()])
        cuts = [
            [start * seconds, stop * seconds, why]
            for why in range(len(CUTS))
            for start, stop in stretches(own.rest.cuts[key] == why + 1)
        ]
        yield Trace(own.name, key, points, np.reshape(cuts, (-1, 3)))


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


def _findings(
    given: list[Session],
    name: str,
    horizon: float,
    compensate: bool,
    progress: bool | None,
) -> Findings:
    sessions, left_out = comparable(given)
    fits, thermal, failures = _fit_all(sessions, progress)
    if compensate and (
        lacking := [k for k in fits if k not in thermal or not thermal[k].fit]
    ):
        if len(lacking) == len(fits):
            raise ValueError(
                "compensate=True (--compensate) needs a temperature that changes, and "
                f"none was found. Name its column with {option('temperature')}, or "
                "leave that option out. "
                + " ".join(
                    n for own in sessions for n in own.notes if "temperature" in n
                )
            )
        failures.append(
            f"No temperature is known for {named(lacking)}, which is exported as it is."
        )
    problems = _sentences({own.name: own.problems for own in sessions})
    problems += [*left_out, *failures]
    if RESTLESS not in problems:
        problems += _doubts(fits)
    holding, first = _holding(sessions), next(iter(fits))
    readings = attributed({own.name: own.readings for own in sessions})
    names = [own.name for own in sessions]
    is_pooled = any(len(held) > 1 for held in holding.values())
    files = [("Pooled from" if is_pooled else "Read from", listed(names))] * (
        len(names) > 1
    )
    rows, size = np.sum([(own.rows, own.size) for own in sessions], axis=0).tolist()
    seconds = max(sum(own.size / own.fs for own in held) for held in holding.values())
    notes = _sentences({own.name: own.notes for own in sessions})
    findings = Findings(
        name=name if files else names[0],
        fs=fits[first].results.fs,
        topic=max(holding[first], key=lambda own: own.rows).topic,
        fits={key: fit.results for key, fit in fits.items()},
        numbers={key: fit.numbers for key, fit in fits.items()},
        readings=(*files, *((label, text + at) for (label, text), at in readings)),
        facts=(
            ("No. rows", f"{rows:,}"),
            ("Rows lost", f"{size - rows:,}"),
            ("Duration", duration(seconds)),
        ),
        problems=tuple(problems),
        notes=(*notes, *_notes_on_temperature(sessions, thermal)),
        horizon=horizon,
        thermal=thermal,
        is_compensated=compensate,
        means={key: _mean(key, holding[key]) for key in fits},
        traces=tuple(trace for own in sessions for trace in _traces(own)),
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
