"""Run step one on a model's series, and keep all that is behind its results."""

import threading
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._parallel import single_blas_thread
from rgmwm._storage import Storable
from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.covariance.long_run import LongRun, long_run_covariance
from rgmwm.covariance.reference import reference_covariance
from rgmwm.outliers.cleaning import Cleaning, outlier_table
from rgmwm.outliers.critical import TYPES
from rgmwm.outliers.screening import Flagged
from rgmwm.regression.design import Design
from rgmwm.series.observations import Description, Observations, require_data
from rgmwm.variance.analysis import Analysis, CleanedAnalysis, analyse, screen
from rgmwm.variance.moments import Moments
from rgmwm.variance.options import Options

# With fewer degrees of freedom, a level can lack a root by chance alone.
_NOTABLE_DOF = 16


@dataclass(eq=False)
class StepOneRecord:
    """All that is behind step one's results. Several fits may share it.

    The covariance and the outliers' table take a pass over the data, so they are
    None until first asked for. A cleaned series' record has as its ``origin`` that of
    the series as given, from which any further fit starts.
    """

    analysis: Analysis
    about: Description
    cov_type: str
    known_long_run: LongRun | None = None
    known_outliers: pd.DataFrame | None = None
    origin: "StepOneRecord | None" = None

    @property
    def nobs(self) -> int:
        return self.analysis.known.nobs - self.about.n_missing

    @property
    def options(self) -> Options:
        """The options as they were asked for."""
        return (self.origin or self).analysis.options

    @property
    def cleaning(self) -> Cleaning | None:
        analysis = self.analysis
        return analysis.cleaning if isinstance(analysis, CleanedAnalysis) else None

    @property
    def is_reweighted(self) -> bool:
        return self.origin is not None and self.options.psi.is_robust

    @property
    def drift_share(self) -> Array | float:
        """What a drift that was taken out adds to each level."""
        analysis = self.analysis
        return analysis.drift_share if isinstance(analysis, CleanedAnalysis) else 0.0

    @property
    def drift_error(self) -> Array:
        """The standard deviation of that share, whose levels all move together."""
        cleaning = self.cleaning or Cleaning()
        error = cleaning.slope_variance
        of_square = np.sqrt(4 * cleaning.slope**2 * error + 2 * error**2)
        return of_square * self.analysis.levels.bank.slope_response**2

    @property
    def kind(self) -> str:
        if self.is_reweighted:
            return "Reweighted"
        return "Robust" if self.analysis.options.psi.is_robust else "Classical"

    @single_blas_thread()
    def estimate_covariance(self, n_boot: int, rng: np.random.Generator) -> LongRun:
        signal, moments = self.analysis.signal, self.analysis.levels
        reference = reference_covariance(moments)
        self.known_long_run = long_run_covariance(
            signal, moments, reference, self.cov_type, n_boot, rng
        )
        return self.known_long_run

    @property
    def long_run(self) -> LongRun:
        if self.known_long_run is not None:
            return self.known_long_run
        # `fit` runs a bootstrap at once. That of a cleaned series takes as many draws.
        is_drawn = self.origin is not None and self.cov_type == "block-bootstrap"
        draws = self.origin.long_run.draws if self.origin and is_drawn else None
        return self.estimate_covariance(
            0 if draws is None else len(draws), np.random.default_rng(0)
        )

    def tabulate(self, data: Observations) -> pd.DataFrame:
        levels, cleaning = self.analysis.levels, self.cleaning
        return outlier_table(
            data,
            self.analysis.flagged,
            levels.bank.wavelet,
            levels.variances,
            self.options.psi.weight,
            cleaning.shown_kinds if cleaning and self.is_reweighted else None,
        )

    @property
    def outliers(self) -> pd.DataFrame:
        if self.known_outliers is None:
            self.known_outliers = self.tabulate(self.analysis.observations)
        return self.known_outliers

    @property
    def fallback_levels(self) -> list[int]:
        return (np.flatnonzero(self.analysis.levels.fallback) + 1).tolist()

    @property
    def notes(self) -> list[str]:
        """A note on the levels at which the M-estimator had no root, if any."""
        levels = self.fallback_levels
        if not levels:
            return []
        return [
            f"The robust equation has no root at level {', '.join(map(str, levels))}, "
            "as when rounding or sparse events make most coefficients zero, or "
            "outliers reach many of them. The mean square without gross values is "
            "used there."
        ]

    def without_data(self) -> "StepOneRecord":
        analysis = self.analysis.without_data()
        origin = self.origin and self.origin.without_data()
        return StepOneRecord(
            analysis, self.about, self.cov_type, self.long_run, self.outliers, origin
        )

    def cleaned(
        self,
        data: Observations,
        cleaning: Cleaning,
        moments: Moments,
        lags: tuple[int, ...],
    ) -> "StepOneRecord":
        """Return the record of ``data`` once cleaned, and differenced at ``lags``."""
        options = replace(self.analysis.options, psi=moments.psi)
        found = cleaning.found if self.options.psi.is_robust else self.analysis.flagged
        analysis = CleanedAnalysis(
            options, moments, data, found, cleaning=cleaning, differencing=lags
        )
        analysis.drift_share = analysis.measure_drift()
        record = StepOneRecord(analysis, self.about, self.cov_type, origin=self)
        # A summary lists events, and must need neither the data nor a pass over them.
        if len(analysis.flagged) or data.checksum is not None or data.base is not None:
            record.known_outliers = record.tabulate(data)
        return record


@single_blas_thread()
def run_step_one(
    data: Observations,
    options: Options,
    cov_type: str = "long-run",
    found: Flagged | None = None,
) -> StepOneRecord:
    """Estimate the wavelet variance of checked data, screened unless ``found``."""
    return StepOneRecord(analyse(data, options, found), Description.of(data), cov_type)


def warn_of_fallback(record: StepOneRecord) -> None:
    levels = record.analysis.levels
    if (levels.fallback & (levels.rough_dof >= _NOTABLE_DOF)).any():
        warn(record.notes[0], DataWarning)


@dataclass(eq=False)
class Source(Storable):
    """A series and step one's options, with step one so far for each differencing.

    ``reweight`` says whether a robust fit goes on to a classical one of the rest. With
    a ``design``, step one is of each fit's own residuals, and ``done`` is not used.
    Fits leave out the scales below ``min_scale`` samples. If the data are residuals,
    ``sentinels`` are those of the series that they came from. ``interventions`` are
    the types of event to look for. The data are a ``transform`` of the user's.
    """

    data: Observations | None
    options: Options
    name: str
    is_pandas: bool
    fs: float | None
    nobs: int
    done: dict[tuple[int, ...], StepOneRecord] = field(default_factory=dict)
    reweight: bool = False
    design: Design | None = None
    min_scale: float = 0.0
    sentinels: Flagged = field(default_factory=Flagged.none)
    found: Flagged | None = None
    interventions: tuple[str, ...] = TYPES
    transform: str | None = None
    _lock: Any = field(default_factory=threading.RLock, init=False)

    @classmethod
    def of(
        cls,
        data: Observations,
        options: Options,
        reweight: bool = False,
        design: Design | None = None,
        min_scale: float = 0.0,
    ) -> "Source":
        nobs = len(data) - data.n_missing
        return cls(
            data,
            options,
            data.name,
            data.index is not None,
            data.fs,
            nobs,
            {},
            reweight,
            design,
            min_scale,
        )

    @classmethod
    def behind(
        cls,
        record: StepOneRecord,
        data: Observations | None,
        differencing: tuple[int, ...] = (),
        design: Design | None = None,
        min_scale: float = 0.0,
    ) -> "Source":
        """Return the source whose ``data``, once differenced, gave ``record``."""
        reweight, record = record.is_reweighted, record.origin or record
        about, nobs = record.about, record.nobs + sum(differencing)
        options, done = record.analysis.options, {differencing: record}
        described = about.name, about.is_pandas, about.fs
        return cls(data, options, *described, nobs, done, reweight, design, min_scale)

    def moved_to(self, data: Observations) -> "Source":
        """Return the same options for other values, of which nothing is known yet."""
        nobs = len(data) - data.n_missing
        return replace(self, data=data, name=data.name, nobs=nobs, done={}, found=None)

    @property
    def series(self) -> Observations:
        """The data, for a fit that has checked them, which takes a pass."""
        return self.data or require_data(None)

    @property
    def screened(self) -> Flagged:
        """The outliers that show with no model, before any differencing."""
        with self._lock:
            if self.found is None and () in self.done and self.design is None:
                self.found = self.done[()].analysis.flagged
            if self.found is None:
                data = require_data(self.data)
                self.found = screen(data, self.options.periods, self.sentinels)
            return self.found

    def step_one(
        self, differencing: tuple[int, ...], is_checked: bool = False
    ) -> StepOneRecord:
        with self._lock:
            known = self.done.get(differencing)
            if known is None or (known.analysis.data is None and self.data is not None):
                data = self.series if is_checked else require_data(self.data)
                data = data.differenced(differencing) if differencing else data
                is_shared = self.options.screen and not differencing
                found = self.screened if is_shared else None
                self.done[differencing] = run_step_one(data, self.options, found=found)
                if not self.reweight:
                    warn_of_fallback(self.done[differencing])
            return self.done[differencing]
