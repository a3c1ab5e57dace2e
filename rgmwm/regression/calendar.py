"""Regressors that go on by themselves: the harmonics of seasons, and holidays."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.clocks.indexes import period_starts
from rgmwm.processes.specification import Specification
from rgmwm.processes.structural import harmonics_of

# Frequencies this close, in cycles per sample, are one.
_SAME = 1e-9
SIDES = {", day before": -1, ", day after": 1}
# A holiday of a sample is in one of so many years before today, or a later forecast.
_YEARS_BACK = 200
_DAY = np.timedelta64(1, "D")
# A wave's name, its cycles per sample, and its lag in quarters of a cycle.
Wave = tuple[str, float, int]


@functools.lru_cache(maxsize=256)
def _holidays_in(region: str, year: int) -> tuple[tuple[Any, str], ...]:
    import holidays

    country, _, part = region.partition("-")
    try:
        # By default the names would be in the language of the machine.
        found = holidays.country_holidays(country, part or None, year, language="en_US")
    except NotImplementedError:
        raise ValueError(
            f"The holidays package does not know {region!r}. Give a country's code, "
            "such as 'US', or that of a part of it, such as 'DE-BY'."
        ) from None
    return tuple((day, name) for day in sorted(found) for name in found.get_list(day))


def check_holidays(region: Any) -> None:
    if region is not None and not isinstance(region, str):
        raise TypeError(
            "holidays must be a country's code, such as 'US', not a "
            f"{type(region).__name__}. Give dates of your own as columns of exog."
        )
    if region is not None:
        _holidays_in(region, 2000)


def _days(labels: pd.Index) -> Array:
    labels = period_starts(labels) if isinstance(labels, pd.PeriodIndex) else labels
    if not isinstance(labels, pd.DatetimeIndex):
        raise ValueError("holidays needs dates: give a Series with a DatetimeIndex.")
    return np.asarray(labels.tz_localize(None), "datetime64[D]")


def _marks(region: str, labels: pd.Index) -> dict[str, Array]:
    """Mark the labels that fall on each holiday, and then those on either side."""
    days, dates = _days(labels), dict[str, list[Any]]()
    around = np.append(days - _DAY, days + _DAY)
    years = around.astype("datetime64[Y]").astype(int) + 1970
    for year in np.unique(years).tolist():
        for day, name in _holidays_in(region, year):
            dates.setdefault(name, []).append(day)
    return {
        name + side: np.isin(days, np.array(own, days.dtype) + shift * _DAY)
        for side, shift in (("", 0), *SIDES.items())
        for name, own in dates.items()
    }


def _is_known(region: str, name: str, year: int) -> bool:
    """Return whether the installed package has a holiday that a saved fit names."""
    for side in SIDES:
        name = name.removesuffix(side)
    last = max(year, pd.Timestamp.today().year)
    years = range(last, last - _YEARS_BACK, -1)
    return any(name == own for each in years for _, own in _holidays_in(region, each))


@dataclass(frozen=True)
class Calendar:
    """The holidays of a region that a sample has seen, and some waves."""

    region: str | None = None
    holidays: tuple[str, ...] = ()
    waves: tuple[Wave, ...] = ()

    @classmethod
    def of(
        cls, region: str, labels: pd.Index, is_observed: Array, sides: bool = False
    ) -> "Calendar":
        """Return the holidays whose effects the observations can tell apart.

        With ``sides``, the days before and after them follow.
        """
        if np.diff(_days(labels)).min() > _DAY:
            raise ValueError(
                "holidays needs a value for each day, or more often. In weekly or "
                "monthly data they are part of the season: leave holidays out."
            )
        marks = _marks(region, labels[is_observed])
        marks = {
            k: v for k, v in marks.items() if sides or not k.endswith(tuple(SIDES))
        }
        rows = np.array([np.ones(np.count_nonzero(is_observed), bool), *marks.values()])
        # One plain day stands for all of them.
        is_plain = ~rows[1:].any(axis=0)
        rows = np.hstack([rows[:, ~is_plain], rows[:, is_plain][:, :1]])
        basis, seen = rows[:1] / np.sqrt(rows.shape[1]), list[str]()
        for name, row in zip(marks, rows[1:], strict=True):
            new = row - basis @ row @ basis
            if new @ new > _SAME:
                basis, seen = (
                    np.vstack([basis, new / np.linalg.norm(new)]),
                    [*seen, name],
                )
        return cls(region, tuple(seen))

    def with_seasons(self, spec: Specification) -> "Calendar":
        """Return it with the fixed patterns of a process's harmonic seasons.

        A wave that differencing removes, or that another season has, is left to that.
        """
        waves: list[Wave] = []
        taken = [k / lag for lag in spec.differencing for k in range(lag)]
        for label, term in zip(spec.labels, spec.terms, strict=True):
            for k, cycles in enumerate(harmonics_of(term.kernel), 1):
                if not np.isclose(taken, cycles, 0, _SAME).any():
                    waves.append((f"{label}.cos{k}", cycles, 0))
                    waves += [(f"{label}.sin{k}", cycles, 1)] * (cycles < 1 / 2)
                    taken.append(cycles)
        return replace(self, waves=tuple(waves))

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.holidays, *(name for name, *_ in self.waves))

    def columns(self, labels: pd.Index, first: int) -> Array:
        """Return the regressors (rows) for labels that start at a position."""
        rows, times = np.zeros((len(self.names), len(labels))), np.arange(len(labels))
        if self.region and self.holidays and len(labels):
            marks = _marks(self.region, labels)
            for row, name in zip(rows, self.holidays, strict=False):
                if name in marks:
                    row[:] = marks[name]
                elif not _is_known(self.region, name, labels[0].year):
                    warn(
                        f"The installed holidays package has no {name!r}, so its "
                        "effect is left out. It may have been renamed: fit again.",
                        DataWarning,
                    )
        for place, (_, cycles, lag) in enumerate(self.waves, len(self.holidays)):
            rows[place] = np.cos(2 * np.pi * (cycles * (first + times) % 1 - lag / 4))
        return rows
