"""Step one for a field: its model class and its results."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.base.wrapper import populate_wrapper

from rgmwm._checks import check_alpha
from rgmwm._typing import Array
from rgmwm.display import field_plots, tables
from rgmwm.fields import screened
from rgmwm.fields.analysis import GridRecord, Setup, analyse, banks_for
from rgmwm.fields.screened import Screened
from rgmwm.models.base import (
    JointModel,
    MomentResults,
    MomentResultsWrapper,
    model_with,
)
from rgmwm.variance.options import make_options

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class WaveletVariance(JointModel):
    """The Haar wavelet variance of a regular grid, at each pair of levels.

    The filter of levels j and k is Haar's of level j down the columns, times that of
    level k along the rows. So no plane, nor any row's or column's mean, shows in it.

    Parameters
    ----------
    grid : 2-d array, DataFrame or DataArray
        At least 8 cells each way. It is never changed.
    robust : bool, default True
        Whether to use Tukey's M-estimator, at 60 % efficiency.
    screen : bool, optional
        Whether to set spikes and displaced patches aside. By default, when robust.
    levels : int or pair of int, optional
        By default, every level below log2 of each side, up to 12.
    cell_size : float or pair of float, optional
        The step from row to row, and from column to column. By default that of numeric
        labels or coordinates, and else 1.
    missing : {"mask", "raise"}
        For NaNs and the masked cells of a masked array.

    Examples
    --------
    >>> from rgmwm import WN
    >>> grid = WN(16.0).simulate((300, 400), rng=0)
    >>> WaveletVariance(grid).fit().variances[:2, :2].round(1)
    array([[4., 2.],
           [2., 1.]])
    """

    _setup: Setup

    def __init__(
        self,
        grid: Any,
        *,
        robust: bool = True,
        screen: bool | None = None,
        levels: int | tuple[int, int] | None = None,
        cell_size: float | tuple[float, float] | None = None,
        missing: str = "mask",
    ) -> None:
        self._set_up(Setup.checked(grid, robust, screen, levels, cell_size, missing))

    def fit(self) -> WaveletVarianceResults:
        """Estimate the wavelet variance at each pair of levels.

        Returns
        -------
        WaveletVarianceResults
        """
        setup = self._setup
        # The classical estimate is a defined statistic, which uses every coefficient.
        banks = banks_for(setup.levels, setup.grid, may_thin=setup.robust)
        psi = make_options(setup.robust).psi
        return step_one_results(analyse(setup.grid, banks, psi, setup.screening))


def _model_of(record: GridRecord) -> WaveletVariance:
    moments, is_screened = record.moments, record.found is not None
    setup = Setup(record.grid, moments.table_shape, moments.psi.is_robust, is_screened)
    model: WaveletVariance = model_with(WaveletVariance, setup)
    names = [f"level_{j}_{k}" for j, k in moments.levels.T + 1]
    model.data.xnames = model.data.param_names = names
    return model


class WaveletVarianceResults(Screened, MomentResults):
    """A field's estimated wavelet variances, as `WaveletVariance.fit` returns them.

    Attributes
    ----------
    variances : ndarray
        By row level and column level, from level 1 on. It is NaN where a mask leaves
        no coefficient.
    params : ndarray or Series
        The same, row by row and without NaNs.
    scales : pair of ndarray
        Those of the row levels and of the column levels, in the units of ``cell_size``.
    nobs : int
        The number of cells, masked ones aside.
    """

    _record: GridRecord

    def __init__(self, record: GridRecord) -> None:
        super().__init__(_model_of(record), record.moments.values.copy(), record)
        self.variances = record.moments.tabled(record.moments.values)
        self.scales, self.nobs = screened.scales_of(record), record.grid.nobs

    def __repr__(self) -> str:
        return f"<Wavelet variance of the field {self._record.grid.name}>"

    @property
    def _step_one(self) -> GridRecord:
        return self._record

    def _covariance(self) -> Array:
        values = self._record.moments.values
        return self._record.relative_covariance * np.outer(values, values)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Return chi-square confidence intervals.

        Parameters
        ----------
        alpha : float, default 0.05

        Returns
        -------
        ndarray or DataFrame
            The lower and upper limit of each of ``params``.
        """
        return screened.limits_of(self._record, check_alpha(alpha))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the estimates as a table.

        Parameters
        ----------
        alpha : float, default 0.05

        Returns
        -------
        DataFrame
            By ``row_level`` and ``column_level``: ``row_scale``, ``column_scale``,
            ``variance``, ``std_err``, ``lower``, ``upper`` and ``n_coefficients``.
        """
        moments, (lower, upper) = self._record.moments, self.conf_int(alpha).T
        columns = {
            "row_scale": self.scales[0][moments.levels[0]],
            "column_scale": self.scales[1][moments.levels[1]],
        }
        columns |= {"variance": self.params, "std_err": self.bse}
        columns |= {"lower": lower, "upper": upper, "n_coefficients": moments.counts}
        names = ["row_level", "column_level"]
        return pd.DataFrame(
            columns, pd.MultiIndex.from_arrays(moments.levels + 1, names=names)
        )

    def summary(self, alpha: float = 0.05) -> tables.Report:
        """Summarise the estimates.

        Parameters
        ----------
        alpha : float, default 0.05

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Prints as text, and has ``as_html`` and ``as_latex``.
        """
        record, frame = self._record, self.summary_frame(alpha)
        scales = [f"{a:.6g} by {b:.6g}" for a, b in frame.iloc[:, :2].to_numpy()]
        headers = ["variance", "std err", *tables.interval_columns(alpha)]
        cells = frame.iloc[:, 2:6].map(tables.number).to_numpy().T.tolist()
        names = [f"levels {j}, {k}" for j, k in frame.index]
        notes = []
        if count := np.count_nonzero(record.moments.fallback):
            notes.append(
                f"The robust equation has no root at {count} pairs of levels, as when "
                "rounding makes most coefficients zero. The mean square without gross "
                "values is used there."
            )
        facts = screened.facts(record)
        return tables.Report(
            "Field Wavelet Variance Results",
            screened.heading(record),
            (facts[:2], facts[2:]),
            tables.Body(names, [("scales", scales), *zip(headers, cells, strict=True)]),
            notes,
        )

    def plot(self, fig: Figure | None = None, *, alpha: float = 0.05) -> Figure:
        """Plot the variance in square windows, and against each axis's scale.

        Parameters
        ----------
        fig : matplotlib.figure.Figure, optional
        alpha : float, default 0.05

        Returns
        -------
        matplotlib.figure.Figure
        """
        table = screened.level_table(self._record, check_alpha(alpha))
        return field_plots.plot_levels(fig, table, self._record.grid.name)

    def remove_data(self) -> None:
        """Drop the grid, keeping the estimates, intervals, outliers and summary."""
        self._record = self._record.without_data()
        self.model = _model_of(self._record)


class WaveletVarianceResultsWrapper(MomentResultsWrapper):
    pass


populate_wrapper(WaveletVarianceResultsWrapper, WaveletVarianceResults)


def step_one_results(record: GridRecord) -> Any:
    """Return the labelled results of a record, with a model of their own."""
    return WaveletVarianceResultsWrapper(WaveletVarianceResults(record))
