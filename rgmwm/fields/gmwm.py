"""The model class of step two for a field."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rgmwm._warnings import warn
from rgmwm.estimation.request import make_request
from rgmwm.fields.analysis import Setup
from rgmwm.fields.conditions import run_field_fit
from rgmwm.fields.gmwm_results import GMWMResults, labelled, problems
from rgmwm.models.base import JointModel
from rgmwm.processes.base import Process, check_dimensions, check_process


class GMWM(JointModel):
    """Fit a sum of covariances to a regular grid, from its wavelet variance.

    Parameters
    ----------
    grid : 2-d array, DataFrame or DataArray
        As in `WaveletVariance`. A plane, or any row's or column's mean, has no effect.
    process : Process
        A sum of `Exponential`, `Gaussian` and `Matern`, and `rgmwm.WN` as the nugget.
    robust : bool, default True
        Whether to set spikes and displaced patches aside. The rest is fitted by the
        classical estimator, which does not need it to be Gaussian.
    levels, cell_size, missing : optional
        As in `WaveletVariance`. Lengths are in the units of ``cell_size``.

    Attributes
    ----------
    process : Process

    Examples
    --------
    >>> from rgmwm import WN
    >>> from rgmwm.fields import Exponential
    >>> grid = (Exponential(3.0, 2.0) + WN(1.0)).simulate((400, 400), rng=0)
    >>> grid[::37, ::23] = -9999
    >>> GMWM(grid, Exponential() + WN(), cell_size=10).fit().params.round()[1:]
    array([2., 1.])
    """

    _setup: Setup
    process: Process

    def __init__(
        self,
        grid: Any,
        process: Process,
        *,
        robust: bool = True,
        levels: int | tuple[int, int] | None = None,
        cell_size: float | tuple[float, float] | None = None,
        missing: str = "mask",
    ) -> None:
        check_dimensions(check_process(process), 2)
        if hasattr(grid, "summary_frame"):
            raise TypeError(
                "grid must be the data, and not results: pass the grid itself."
            )
        setup = Setup.checked(grid, robust, None, levels, cell_size, missing)
        self._set_up(replace(setup, process=process))

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters, in the order of ``params``."""
        return self.process.param_names

    def fit(
        self, start_params: Any = None, *, fixed: Mapping[str, float] | None = None
    ) -> GMWMResults:
        """Estimate the parameters.

        Parameters
        ----------
        start_params, fixed : optional
            As in `rgmwm.GMWM.fit`.

        Returns
        -------
        GMWMResults

        Warns
        -----
        IdentificationWarning, SpecificationWarning, ConvergenceWarning
            As `rgmwm.GMWM.fit` does.
        """
        request = make_request(self.process, None, start_params, fixed=fixed)
        record = run_field_fit(self._setup, request)
        for notice in problems(record):
            warn(*notice)
        return labelled(self, record)
