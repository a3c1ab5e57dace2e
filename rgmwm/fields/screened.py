"""What the results of both steps for a field offer: its outliers, and its facts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.display import field_plots, tables
from rgmwm.display.field_plots import LevelTable
from rgmwm.fields.analysis import GridRecord
from rgmwm.inference.chi_square import variance_limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def scales_of(record: GridRecord) -> tuple[Array, Array]:
    (rows, columns), cell = record.moments.banks, record.grid.cell
    return rows.scales * cell[0], columns.scales * cell[1]


def limits_of(record: GridRecord, alpha: float) -> Array:
    dof = np.maximum(2 / record.relative_covariance.diagonal(), 1)
    return variance_limits(record.moments.values, dof, alpha)


def level_table(
    record: GridRecord, alpha: float, fitted: Array | None = None
) -> LevelTable:
    moments = record.moments
    bands = np.dstack([moments.tabled(own) for own in limits_of(record, alpha).T])
    names, values = record.grid.axis_names, moments.tabled(moments.values)
    return LevelTable(names, scales_of(record), values, bands, alpha, fitted)


def heading(record: GridRecord) -> tables.Facts:
    (rows, columns), cell = record.grid.shape, record.grid.cell
    size = f"{rows:,} by {columns:,} cells, each {cell[0]:.6g} by {cell[1]:.6g}"
    return [("Field", record.grid.name), ("Grid", size)]


def facts(record: GridRecord) -> list[tuple[str, str]]:
    moments, grid = record.moments, record.grid
    found = [
        ("Estimator", moments.psi.title + ", screened" * (record.found is not None)),
        ("Wavelet", "haar, {} by {} levels".format(*moments.table_shape)),
        ("No. observations", f"{grid.nobs:,}"),
    ]
    found += [("No. masked", f"{grid.n_missing:,}")] * (grid.n_missing > 0)
    if record.found is not None:
        found.append(("Outliers", f"{len(record.found):,} set aside"))
    return found


class Screened:
    """Results with a step one, whose grid may have been screened."""

    @property
    def _step_one(self) -> GridRecord:
        raise NotImplementedError

    @property
    def _places(self) -> tuple[Array, ...]:
        found = self._step_one.found
        flat = np.empty(0, np.intp) if found is None else found.positions
        return np.unravel_index(flat, self._step_one.grid.shape)

    def outliers(self) -> pd.DataFrame:
        """List the cells that screening has set aside. Without it, there are none.

        Returns
        -------
        DataFrame
            Indexed by each cell's row and column label: its ``value``, the ``expected``
            one from its neighbours, and their gap in standard deviations (``score``).
        """
        record, found = self._step_one, self._step_one.found
        pairs = zip(record.grid.labels, self._places, strict=True)
        index = pd.MultiIndex.from_arrays(
            [labels.to_flat_index()[own] for labels, own in pairs],
            names=record.grid.axis_names,
        )
        expected, scores = (found.expected, found.scores) if found else np.empty((2, 0))
        columns = {"value": record.found_values, "expected": expected, "score": scores}
        return pd.DataFrame(columns, index)

    def outlier_map(self) -> Any:
        """Mark the `outliers` on the grid.

        Returns
        -------
        ndarray, DataFrame or DataArray
            Of booleans, in the shape and with the labels that the grid had.
        """
        marks = np.zeros(self._step_one.grid.shape, bool)
        marks[self._places] = True
        return self._step_one.grid.like(marks)

    def plot_outliers(self, ax: Axes | None = None) -> Axes:
        """Draw the field as an image, with its `outliers` marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        grid = self._step_one.grid
        labels = list(zip(grid.axis_names, grid.labels, strict=True))
        return field_plots.plot_marked(
            ax, grid.at_hand, self._places, labels, grid.cell, grid.name
        )
