"""The results of a sensor's calibration."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from rgmwm import _storage
from rgmwm.display import tables
from rgmwm.display.canvas import get_figure
from rgmwm.models.comparison import overlaid
from rgmwm.sensors import figures, report
from rgmwm.sensors.exports import json_text, kalibr_text
from rgmwm.sensors.findings import MEANS, QUANTITIES, UNITS, Findings, named

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEADY = "_at_constant_temperature"


def check_not_a_log(target: Any, logs: Iterable[Path]) -> None:
    """Refuse to write over a log, or into a bag's folder."""
    path = Path(target).expanduser().resolve()
    for log in filter(Path.exists, logs):
        if log in path.parents or (path.exists() and os.path.samefile(path, log)):
            raise ValueError(
                f"Writing {target} would change the log. Choose another path."
            )


def _bare(fit: Any) -> Any:
    own = copy.copy(fit)
    own.remove_data()
    return own


class CalibrationResults(_storage.Storable):
    """A sensor's noise parameters, as `calibrate` returns them.

    Attributes
    ----------
    table : DataFrame
        By ``sensor``, ``axis`` and ``quantity``: the ``estimate``, the ``lower`` and
        ``upper`` end of its 95 % interval, and its SI ``unit``. The quantities are
        ``noise_density``, ``random_walk`` and ``bias_instability``. An estimate is NaN
        where the record shows only its upper limit. A log with a temperature also has
        the ``temperature_coefficient`` per kelvin, and the same three with names that
        end in ``_at_constant_temperature``.
    fits : dict
        The `GMWMResults` of each axis, by keys such as ``("gyroscope", "x")``. An
        axis that several logs hold has `ReplicateResults`.
    fs : float
        The sampling rate in Hz: the gyroscope's, if the sensors' differ.
    """

    def __init__(self, record: Findings, logs: Iterable[Path] = ()) -> None:
        self._record, self._logs = record, tuple(logs)
        self.fits, self.fs = dict(record.fits), record.fs
        rows: dict[tuple[str, ...], list[Any]] = {}
        for key, numbers in record.numbers.items():
            units = [each.si for each in UNITS[key[0]]]
            own = [*zip(QUANTITIES, numbers, units, strict=True)]
            if thermal := record.thermal.get(key):
                names = [name + _STEADY for name in QUANTITIES]
                own += zip(names, thermal.numbers, units, strict=True)
                unit = f"{MEANS[key[0]].si}/K"
                own.append(("temperature_coefficient", thermal.coefficient, unit))
            rows |= {(*key, name): [*values, unit] for name, values, unit in own}
        self.table = pd.DataFrame(
            rows.values(),
            pd.MultiIndex.from_tuples(rows, names=["sensor", "axis", "quantity"]),
            ["estimate", "lower", "upper", "unit"],
        )
        # pandas warns of any look-up by sensor and axis in an unsorted index.
        self.table = self.table.sort_index()

    def __repr__(self) -> str:
        return f"<Calibration of {self._record.name}: {len(self.fits)} axes>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def summary(self) -> tables.Report:
        """Summarise how the log was read, and what it shows.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Prints as text, and has ``as_html`` and ``as_latex``.
        """
        return report.summary(self._record)

    def plot(self, fig: Figure | None = None) -> Figure:
        """Plot each axis's Allan deviation with its fit, in a row for each sensor.

        A red line is the curve of the values that `to_kalibr` writes.

        Parameters
        ----------
        fig : matplotlib.figure.Figure, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        size = figures.allan_size(self._record)
        return figures.draw_allan(self._record, get_figure(fig, size))

    def _write(self, path: Any, text: str) -> None:
        check_not_a_log(path, self._logs)
        _storage.write_files({path: text})

    def to_kalibr(self, path: Any) -> None:
        """Write Kalibr's ``imu.yaml``, whose two values cover all of a sensor's noise.

        They start as the root mean square of its axes, with the upper limit for one
        whose interval reaches zero. They are then raised as little as will keep their
        Allan curve above that of each axis with other components, up to the horizon.

        Parameters
        ----------
        path : str or path
            An existing file is replaced only once the new one is complete.
        """
        self._write(path, kalibr_text(self._record))

    def to_json(self, path: Any) -> None:
        """Write each axis's whole model for a filter, in SI units.

        By sensor and axis, it has the ``noise_density``, the ``random_walk``, and a
        list ``gauss_markov`` of terms with a ``time_constant`` and a stationary
        ``sigma``. Those stand for flicker noise too. The manual has the other keys.

        Parameters
        ----------
        path : str or path
        """
        self._write(path, json_text(self._record))

    def to_html(self, path: Any) -> None:
        """Write a report that needs no other file: tables, plots, cuts and notes.

        Parameters
        ----------
        path : str or path
        """
        self._write(path, figures.page(self._record))

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the results to a file that later releases can open.

        Parameters
        ----------
        fname : str, path or binary file
        remove_data : bool, default False
            Leave the samples out of the file. These results keep them.
        """
        record = self._record
        if not hasattr(fname, "write"):
            check_not_a_log(fname, self._logs)
        if remove_data:
            fits = {key: _bare(fit) for key, fit in record.fits.items()}
            thermal = {
                k: t._replace(fit=_bare(t.fit)) for k, t in record.steady.items()
            }
            record = replace(record, fits=fits, thermal=record.thermal | thermal)
        _storage.save(_storage.state_of(CalibrationResults(record)), fname)

    @classmethod
    def load(cls, fname: Any) -> CalibrationResults:
        """Read results that `save` wrote.

        The file is a pickle, which can run any code: open only files you trust.

        Parameters
        ----------
        fname : str, path or binary file
        """
        results: CalibrationResults = _storage.load(fname, (CalibrationResults,))
        return results


def findings_of(results: CalibrationResults) -> Findings:
    return results._record  # noqa: SLF001


@overlaid.register
def _axes_of(results: CalibrationResults, name: str | None) -> list[tuple[str, Any]]:
    name = name or findings_of(results).name
    return [(f"{name}: {named([key])}", fit) for key, fit in results.fits.items()]
