"""The results of a sensor's calibration."""

from __future__ import annotations

import copy
import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rgmwm import _storage
from rgmwm.display import tables
from rgmwm.display.canvas import get_figure, literal
from rgmwm.sensors import report
from rgmwm.sensors.findings import QUANTITIES, UNITS, Findings, Key
from rgmwm.sensors.report import kalibr_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANEL = (4.6, 3.8)


def figure_size(keys: Iterable[Key]) -> tuple[float, float]:
    """Return the inches for a panel per axis, and a row per sensor."""
    counts = Counter(sensor for sensor, _ in keys)
    return _PANEL[0] * max(counts.values()), _PANEL[1] * len(counts)


def check_not_a_log(target: Any, logs: Iterable[Path]) -> None:
    """Refuse to write over a log, or into a bag's folder."""
    path = Path(target).resolve()
    for log in filter(Path.exists, logs):
        if log in path.parents or (path.exists() and os.path.samefile(path, log)):
            raise ValueError(
                f"Writing {target} would change the log. Choose another path."
            )


class CalibrationResults(_storage.Storable):
    """A sensor's noise parameters, as `calibrate` returns them.

    Attributes
    ----------
    table : DataFrame
        By ``sensor``, ``axis`` and ``quantity``: the ``estimate``, the ``lower`` and
        ``upper`` end of its 95 % interval, and its SI ``unit``. The quantities are
        ``noise_density``, ``random_walk`` and ``bias_instability``. An estimate is NaN
        where the record shows only its upper limit.
    fits : dict
        The `GMWMResults` of each axis, by keys such as ``("gyroscope", "x")``. An
        axis that several logs hold has `ReplicateResults`.
    fs : float
        The sampling rate in Hz.
    """

    def __init__(self, record: Findings, logs: Iterable[Path] = ()) -> None:
        self._record, self._logs = record, tuple(logs)
        self.fits, self.fs = dict(record.fits), record.fs
        labels = [(*key, quantity) for key in record.numbers for quantity in QUANTITIES]
        self.table = pd.DataFrame(
            np.vstack(list(record.numbers.values())),
            pd.MultiIndex.from_tuples(labels, names=["sensor", "axis", "quantity"]),
            ["estimate", "lower", "upper"],
        )
        self.table["unit"] = [u.si for s, _ in record.numbers for u in UNITS[s]]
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

        Parameters
        ----------
        fig : matplotlib.figure.Figure, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        record = self._record
        rows = [[key for key in record.fits if key[0] == s] for s in record.sensors]
        fig = get_figure(fig, figure_size(record.fits))
        grid = fig.add_gridspec(len(rows), max(map(len, rows)))
        for row, keys in enumerate(rows):
            for column, key in enumerate(keys):
                ax = record.fits[key].plot_allan(fig.add_subplot(grid[row, column]))
                unit = UNITS[key[0]][-1].si
                ax.set_title(" ".join(key).capitalize(), y=1)
                ax.set_ylabel(f"Allan deviation ({unit})")
                ax.legend(
                    loc="upper right", fontsize="x-small", ncols=2, framealpha=0.85
                )
                # Minor ticks over so many decades are slow to draw, and add nothing.
                ax.set_xticks([], minor=True)
        fig.suptitle(literal(record.name))
        return fig

    def to_kalibr(self, path: Any) -> None:
        """Write Kalibr's ``imu.yaml``.

        Each value is the root mean square of a sensor's axes. An axis whose interval
        reaches zero counts at its upper limit, since Kalibr refuses zero.

        Parameters
        ----------
        path : str or path
            An existing file is replaced only once the new one is complete.
        """
        check_not_a_log(path, self._logs)
        text = kalibr_text(self._record)
        with _storage.replacing(path) as file:
            file.write(text.encode())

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
            fits = {key: copy.copy(fit) for key, fit in record.fits.items()}
            for fit in fits.values():
                fit.remove_data()
            record = replace(record, fits=fits)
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
