"""What a fit regresses on: the design, and the process's drift."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.estimation.request import Request
from rgmwm.estimation.source import Source
from rgmwm.outliers.screening import Flagged
from rgmwm.outliers.sentinels import in_residuals, sentinels_among
from rgmwm.processes.base import Process, specify
from rgmwm.processes.specification import drift_position
from rgmwm.regression.design import Design, check_independent, no_design, trend_rows
from rgmwm.regression.start import robust_start
from rgmwm.series.differences import differenced
from rgmwm.series.observations import Observations, require_data
from rgmwm.variance.analysis import screen

# Residuals that are this small beside the series are rounding error.
_EXACT = 1e-13
# The observations that the noise needs besides one for each coefficient and parameter.
_SPARE = 4


def _hides_drift(process: Process) -> bool:
    spec = specify(process)
    return bool(spec.differencing) and drift_position(spec) is not None


def has_regression(process: Process, source: Source) -> bool:
    """Whether there are regressors, or a drift that differencing makes a constant."""
    return source.design is not None or _hides_drift(process)


def refuse_hidden_drift(process: Process, caller: str) -> None:
    """Refuse a drift that only the regression of a single series can estimate."""
    if _hides_drift(process):
        raise ValueError(
            f"{caller} cannot estimate DR() in a process that is differenced. Leave it "
            "out: no wavelet variance of the differences sees a drift."
        )


def has_mean(process: Process) -> bool:
    """Whether a process has a level to return to, at least for some of its shapes."""
    spec = specify(process)
    return not spec.differencing and all(
        kernel.stationary_variance(kernel.start_shapes(4)[:1]) < np.inf
        for kernel in spec.kernels
    )


def design_for(process: Process, source: Source) -> Design | None:
    """Return the source's design with its trend settled, if the process can have it."""
    if source.design is None or source.data is None:
        return source.design
    spec = specify(process)
    if all(term.is_drift for term in spec.terms):
        raise ValueError(
            f"{process} has no noise to be a regression's errors: add WN()."
        )
    design, position = source.design.with_trend(has_mean(process)), drift_position(spec)
    names, rows = list(process.param_names), _rows(design, process, len(source.data))
    needed = len(design.names) + len(names) + sum(spec.differencing) + _SPARE
    if source.nobs < needed:
        raise ValueError(
            f"{len(design.names)} regressors and {process} need at least {needed} "
            f"observations, but endog has {source.nobs}. Use fewer regressors."
        )
    if position is not None:
        names.insert(0, names.pop(position))
    if source.data.n_missing:
        rows = rows[:, ~np.isnan(source.data.values)]
    check_independent((*design.names, *names), rows)
    return design


def _rows(design: Design, process: Process, nobs: int) -> Array:
    rows = design.rows(nobs)
    if drift_position(specify(process)) is None:
        return rows
    return np.vstack([rows, trend_rows(2, np.arange(nobs))[1]])


@dataclass(frozen=True, eq=False)
class Regressors:
    """A series and all its regressors (rows), of which a drift is the last.

    Attributes
    ----------
    source : Source
    data : Observations
    names : tuple of str
        The design's.
    rows : ndarray
    fixed : ndarray
        The coefficients that are held, and NaN for the others.
    drift_position : int or None
    differencing : tuple of int
    """

    source: Source
    data: Observations
    names: tuple[str, ...]
    rows: Array
    fixed: Array
    drift_position: int | None
    differencing: tuple[int, ...]

    @classmethod
    def of(cls, request: Request, source: Source) -> "Regressors":
        data, design = require_data(source.data), source.design or no_design()
        spec = specify(request.process)
        fixed = [request.fixed_coefficients.get(name, np.nan) for name in design.names]
        if (position := drift_position(spec)) is not None:
            fixed.append(request.fixed.get(position, np.nan))
        rows = _rows(design, request.process, len(data))
        rest = np.array(fixed), position, spec.differencing
        return cls(source, data, design.names, rows, *rest)

    @property
    def is_free(self) -> Array:
        return np.isnan(self.fixed)

    @property
    def free_rows(self) -> Array:
        return self.rows if self.is_free.all() else self.rows[self.is_free]

    @cached_property
    def _sentinels(self) -> Flagged:
        options = self.source.options
        if not (options.screen and self.names):
            return Flagged.none()
        return sentinels_among(screen(self.data, options.periods), self.data.values)

    def residuals(self, estimates: Array) -> Array:
        return self.data.values - estimates @ self.rows

    def start(self) -> Array:
        """Return coefficients that outliers have not moved far."""
        estimates, lags = np.nan_to_num(self.fixed), self.differencing
        rows, values = self.free_rows, self.residuals(estimates)
        if len(rows):
            estimates[self.is_free] = robust_start(
                differenced(rows, lags), differenced(values, lags)
            )
        return estimates

    def source_less(self, estimates: Array) -> Source:
        """Return the residuals, for the noise to be fitted to.

        They keep a drift that differencing hides anyway, so that a later fit to their
        wavelet variance can find it.
        """
        count = len(self.names) if self.differencing else len(self.rows)
        effect = estimates[:count] @ self.rows[:count]
        values = self.data.values - effect
        spread = np.nanmax(values) - np.nanmin(values)
        if spread <= _EXACT * np.nanmax(np.abs(self.data.values)):
            raise ValueError(
                "The regressors explain endog exactly, which leaves no noise to model. "
                "Check that endog is not among them."
            )
        data = replace(self.data, values=values, checksum=None)
        own = self.source
        source = Source.of(data, own.options, own.reweight, min_scale=own.min_scale)
        source.sentinels = in_residuals(self._sentinels, self.data.values, effect)
        return source
