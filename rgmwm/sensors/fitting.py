"""Fit every axis of some sessions, and say what those fits leave in doubt."""

from collections.abc import Sequence

import numpy as np

from rgmwm._parallel import attempt, run_tasks
from rgmwm.models.base import record_of
from rgmwm.sensors.axis import AxisFit, fit_axis
from rgmwm.sensors.findings import (
    DENSITY,
    QUANTITIES,
    Key,
    Thermal,
    named,
)
from rgmwm.sensors.logs.table import AXES, SENSORS
from rgmwm.sensors.session import (
    Session,
    sentences,
)
from rgmwm.sensors.temperature import Slope, pooled

# A density whose limits are further apart than this factor is of little use.
_VAGUE = 1.5
# One axis's search runs beside another's passes over the data. More only add memory.
_AXES_AT_ONCE = 2
_HELD = (
    "There is no fit of {}: it is constant, or nearly so, at rest. If the firmware "
    "holds the output at zero there, turn that off, or log the raw values."
)


def sessions_by_axis(sessions: list[Session]) -> dict[Key, list[Session]]:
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
    if (steady := attempt(fit_axis, known, name, fs, poses).value) is None:
        return fit, Thermal(numbers, None, unknown)
    return fit, Thermal(numbers, steady.results, steady.numbers)


def _slope(key: Key, sessions: list[Session]) -> Slope | None:
    slopes = [own.slopes[key] for own in sessions if own.slopes and key in own.slopes]
    return pooled(slopes) if slopes else None


def fit_all(
    sessions: list[Session], progress: bool | None
) -> tuple[dict[Key, AxisFit], dict[Key, Thermal], list[str]]:
    """Return the fits, what the temperature does, and why any axis has no fit."""
    by_axis, tasks = sessions_by_axis(sessions), []
    for key, held in by_axis.items():
        alike = [own for own in sessions if key[0] in own.sensors]
        longest = max(alike, key=lambda own: own.rows)
        tasks.append((_fit_with_temperature, key, held, longest.fs))
    done = run_tasks(attempt, tasks, _AXES_AT_ONCE, progress, "Axes", on_threads=True)
    outcomes = dict(zip(by_axis, done, strict=True))
    fits = {key: got.value for key, got in outcomes.items() if got.value is not None}
    silent: dict[str, Sequence[str]] = {
        own.name: [_HELD.format(named(own.rest.held))] * bool(own.rest.held)
        for own in sessions
    }
    failures = sentences(silent) + [
        f"There is no fit of {named([key])}: {got.error.replace('endog', 'it', 1)}"
        for key, got in outcomes.items()
        if got.error
    ]
    if not fits:
        raise ValueError(failures[0])
    thermal = {key: own for key, (_, own) in fits.items() if own}
    return {key: fit for key, (fit, _) in fits.items()}, thermal, failures


def notes_on_temperature(
    sessions: list[Session], thermal: dict[Key, Thermal]
) -> list[str]:
    slopes, found = {key: _slope(key, sessions) for key in thermal}, []
    if keys := [key for key, slope in slopes.items() if slope is None]:
        found.append(
            "The temperature changes too little, or the log is too short, to give a "
            f"coefficient for {named(keys)}."
        )
    if keys := [key for key, slope in slopes.items() if slope and slope.is_confounded]:
        found.append(
            f"The temperature moves one way, so its effect on {named(keys)} cannot be "
            "told from a drift. The coefficient and its interval hold only if there is "
            "none. To be sure, record while the temperature goes both up and down."
        )
    return found


def _quartile_ratio(fit: AxisFit) -> float:
    """Return the density's 50 % limits as a ratio: for two logs, that of their own."""
    table = fit.results.sensor_params(0.5).reindex(["total.noise_density"])
    return float(table["upper"].iloc[0] / table["lower"].iloc[0])


def doubts(fits: dict[Key, AxisFit]) -> list[str]:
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
