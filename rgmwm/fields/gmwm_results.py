"""The results of step two for a field."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.base.wrapper import populate_wrapper
from statsmodels.tools.sm_exceptions import SpecificationWarning

from rgmwm._checks import check_alpha, check_rng, check_shape
from rgmwm._typing import Array, Seed
from rgmwm._warnings import IdentificationWarning, Notice
from rgmwm.display import field_plots, tables
from rgmwm.fields import screened
from rgmwm.fields.analysis import GridRecord
from rgmwm.fields.conditions import FieldRecord, implied_tables
from rgmwm.fields.kernels import FieldKernel
from rgmwm.fields.screened import Screened
from rgmwm.fields.wavelet_variance import step_one_results
from rgmwm.inference.solution import BOUNDARY
from rgmwm.models import misfit, report
from rgmwm.models.base import JointModel, MomentResultsWrapper, without_data
from rgmwm.models.estimates import FitResults
from rgmwm.processes.base import without_params

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DIAGNOSES = report.DIAGNOSES | {
    BOUNDARY: {
        False: "On the boundary: {}. A variance of zero suggests dropping the "
        "component.",
        True: "On the boundary: {}. An endless length means that the grid is too small "
        "to show a sill, a length of zero suggests WN(), and the greatest smoothness "
        "suggests Gaussian().",
    }
}


def _misses(record: FieldRecord) -> str:
    """Say where the model's variance is most plainly off, if that is by enough."""
    fit, levels = record.fit, record.step_one.moments.levels
    ratios, _, missed = misfit.compared(fit)
    if not (fit.is_rejected and missed.any()):
        return ""
    worst = np.argmax(np.abs(np.log(np.maximum(ratios, 1e-300))) * missed)
    rows, columns = screened.scales_of(record.step_one)
    kernels = [k for k in fit.spec.kernels if isinstance(k, FieldKernel)]
    is_isotropic = not any(kernel.is_anisotropic for kernel in kernels)
    other = ", or give one anisotropic=True" * is_isotropic
    return (
        f"The model does not fit to within sampling error. Its variance is "
        f"{misfit.times(ratios[worst])} in windows of {rows[levels[0, worst]]:.6g} by "
        f"{columns[levels[1, worst]]:.6g}. See plot(), and add or change a "
        f"component{other}.{report.widened_for(fit.misfit)}"
    )


def problems(record: FieldRecord) -> list[Notice]:
    """Return what the user should act on, each with its category."""
    found = [] if record.fit.converged else [report.NOT_CONVERGED]
    serious = report.diagnoses(record.fit, True, _DIAGNOSES)
    found += [(text, IdentificationWarning) for text in serious]
    if text := _misses(record):
        found.append((text, SpecificationWarning))
    return found


class GMWMResults(Screened, FitResults):
    """A covariance fitted to a field, as `GMWM.fit` returns it.

    Attributes
    ----------
    params : ndarray or Series
        With lengths in the units of ``cell_size``.
    process : Process
        The process with the estimates filled in.
    wv : WaveletVarianceResults
        What was matched: the classical estimates, without the outliers.
    converged : bool
    nobs : int
        The number of cells, masked ones aside.
    cell_size : pair of float
    """

    _record: FieldRecord

    def __init__(self, model: JointModel, record: FieldRecord) -> None:
        fit, grid = record.fit, record.step_one.grid
        super().__init__(model, fit.all_params, record)
        self.process, self.converged = fit.process, fit.converged
        self.wv = step_one_results(record.step_one)
        self.nobs, self.cell_size = grid.nobs, grid.cell

    def __repr__(self) -> str:
        return f"<GMWM fit to the field {self._step_one.grid.name}: {self.process}>"

    @property
    def _step_one(self) -> GridRecord:
        return self._record.step_one

    @property
    def implied_wv(self) -> Array:
        """The fitted process's wavelet variance, by row level and column level."""
        return implied_tables(self._record.fit.spec, self._step_one.moments).sum(axis=0)

    def simulate(self, shape: tuple[int, int] | None = None, rng: Seed = None) -> Any:
        """Draw a Gaussian field of mean zero from the fitted process.

        Parameters
        ----------
        shape : pair of int, optional
            The numbers of rows and columns, in cells of the grid's size. By default the
            draw has the grid's shape and labels. Otherwise it is an array.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        ndarray, DataFrame or DataArray
        """
        grid = self._step_one.grid
        size = grid.shape if shape is None else check_shape(shape)
        values = self._record.fit.spec.draw(size, check_rng(rng))
        return grid.like(values) if shape is None else values

    def summary(self, alpha: float = 0.05) -> tables.Report:
        """Summarise the fit.

        Parameters
        ----------
        alpha : float, default 0.05

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Prints as text, and has ``as_html`` and ``as_latex``.
        """
        record, fit, wv = self._record, self._record.fit, self._step_one
        notes = [text for text, _ in problems(record)]
        notes += report.diagnoses(fit, False, _DIAGNOSES)
        if fit.is_rejected and not _misses(record):
            notes.append(report.SLIGHT_MISFIT + report.widened_for(fit.misfit))
        return tables.Report(
            f"{'Robust ' * (wv.found is not None)}Field GMWM Results",
            [("Process", repr(without_params(self.process))), *screened.heading(wv)],
            (screened.facts(wv), report.test_facts("J-test", "J", fit.test)),
            self._body(alpha),
            notes,
        )

    def plot(self, fig: Figure | None = None, *, alpha: float = 0.05) -> Figure:
        """Plot the estimated and the implied wavelet variance, and each component's.

        Lines with markers are estimates, and those without are the fit's.

        Parameters
        ----------
        fig : matplotlib.figure.Figure, optional
        alpha : float, default 0.05

        Returns
        -------
        matplotlib.figure.Figure
        """
        wv, spec = self._step_one, self._record.fit.spec
        shares = implied_tables(spec, wv.moments)
        pairs = zip(spec.labels, shares, strict=True)
        return field_plots.plot_levels(
            fig,
            screened.level_table(wv, check_alpha(alpha), shares.sum(axis=0)),
            f"{wv.grid.name}: {without_params(self.process)}",
            {label: own for label, own in pairs if own.any() and len(shares) > 1},
        )

    def remove_data(self) -> None:
        """Drop the grid, keeping the estimates, intervals, tests and summary."""
        self._record = replace(self._record, step_one=self._step_one.without_data())
        self.wv, self.model = step_one_results(self._step_one), without_data(self.model)


class GMWMResultsWrapper(MomentResultsWrapper):
    pass


populate_wrapper(GMWMResultsWrapper, GMWMResults)


def labelled(model: JointModel, record: FieldRecord) -> Any:
    """Return the labelled results of a record."""
    return GMWMResultsWrapper(GMWMResults(model, record))
