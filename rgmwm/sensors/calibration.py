"""From a log to its calibration: read, place in time, keep what is at rest, and fit."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from rgmwm._checks import check_fs
from rgmwm._parallel import check_execution, run_tasks, shows_progress
from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.estimation.outcome import attempt
from rgmwm.sensors.axis import AxisFit, fit_axis
from rgmwm.sensors.findings import DENSITY, Findings
from rgmwm.sensors.grid import find_grid
from rgmwm.sensors.logs import Log, read_log
from rgmwm.sensors.report import notes_on_fits
from rgmwm.sensors.rest import RESTLESS, at_rest
from rgmwm.sensors.results import CalibrationResults
from rgmwm.sensors.samples import samples_of
from rgmwm.sensors.words import Key, duration, named

# With fewer, no level is estimated well enough to tell a filter from the noise.
_FEWEST_ROWS = 256
# A density whose limits are further apart than this factor is of little use.
_VAGUE = 1.5
# One axis's search runs beside another's passes over the data. More only add memory.
_AXES_AT_ONCE = 2


def _fit_all(
    axes: dict[Key, Array], fs: float, progress: bool | None
) -> tuple[dict[Key, AxisFit], list[str]]:
    """Return the fits, and why any axis has none."""
    tasks = [(fit_axis, values, " ".join(key), fs) for key, values in axes.items()]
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


def _is_vague(fit: AxisFit) -> bool:
    _, lower, upper = fit.numbers[DENSITY]
    return not (fit.has_plateau and upper < _VAGUE * lower)


def _findings(log: Log, fs: float | None, progress: bool | None) -> Findings:
    rows = len(next(iter(log.axes.values())))
    if rows < _FEWEST_ROWS:
        raise ValueError(
            f"{log.name} has {rows} rows, and a calibration needs at least "
            f"{_FEWEST_ROWS}. Record the sensor at rest, for two hours or more."
        )
    grid = find_grid(log, fs)
    # Each array is let go as soon as it has been placed.
    axes = {key: grid.placed(log.axes.pop(key)) for key in list(log.axes)}
    size = len(next(iter(axes.values())))
    rest = at_rest(axes, grid.fs)
    del axes
    fits, failures = _fit_all(rest.axes, grid.fs, progress)
    problems = [*log.problems, *grid.problems, *rest.problems, *failures]
    is_restless = RESTLESS in problems
    if not is_restless and (keys := [k for k, fit in fits.items() if _is_vague(fit)]):
        problems.append(
            f"The Allan deviation of {named(keys)} hardly shows white noise, so the "
            "noise density is uncertain. Motion, vibration or a narrow filter may hide "
            "it, or the record may be too short. See the plot."
        )
    findings = Findings(
        name=log.name,
        fs=grid.fs,
        topic=log.topic,
        fits={key: fit.results for key, fit in fits.items()},
        numbers={key: fit.numbers for key, fit in fits.items()},
        readings=(*log.readings, ("Rate", f"{grid.fs:.7g} Hz, {grid.origin}")),
        facts=(
            ("No. rows", f"{rows:,}"),
            ("Rows lost", f"{size - rows:,}"),
            ("Duration", duration(size / grid.fs)),
        ),
        problems=tuple(problems),
        notes=(*log.notes, *rest.notes),
    )
    return replace(findings, notes=(*findings.notes, *notes_on_fits(findings)))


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
    log : str, path or DataFrame
        Delimited text, Parquet, a ROS 1 or 2 bag, MCAP, or a frame. It is not changed.
    fs : float, optional
        The sampling rate in Hz. By default it comes from the stamps.
    time : str or int, optional
        The time column's name, or its number from 0.
    time_unit : str, optional
        Such as ``"s"``, ``"ms"``, ``"us"`` or ``"ns"``.
    gyroscope, accelerometer : sequence of str or int, optional
        Up to three columns, in the order x, y, z. An empty one leaves the sensor out.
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
    read = read_log(
        log,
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
    read = samples_of(read)
    findings = _findings(read, fs, progress)
    for problem in findings.problems:
        warn(problem, DataWarning)
    is_path = isinstance(log, str | os.PathLike)
    return CalibrationResults(
        findings, Path(log).expanduser().resolve() if is_path else None
    )
