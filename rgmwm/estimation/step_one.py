"""A finished step one, and the series from which a model gets its own."""

import threading
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rgmwm._parallel import single_blas_thread
from rgmwm._warnings import DataWarning, warn
from rgmwm.covariance.long_run import LongRun, long_run_covariance
from rgmwm.covariance.reference import reference_covariance
from rgmwm.outliers.table import outlier_table
from rgmwm.series.description import Description
from rgmwm.series.observations import Observations, require_data
from rgmwm.variance.analysis import Analysis, analyse
from rgmwm.variance.options import Options

# With fewer degrees of freedom, a level can lack a root by chance alone.
_NOTABLE_DOF = 16


@dataclass(eq=False)
class StepOneRecord:
    """All that is behind step one's results. Several fits may share it.

    The covariance and the outliers' table take a pass over the data, so they are
    None until first asked for.
    """

    analysis: Analysis
    about: Description
    cov_type: str
    known_long_run: LongRun | None = None
    known_outliers: pd.DataFrame | None = None

    @property
    def nobs(self) -> int:
        return self.analysis.known.nobs - self.about.n_missing

    @property
    def kind(self) -> str:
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
        # Only the bootstrap draws random numbers, and `fit` runs that at once.
        return self.known_long_run or self.estimate_covariance(
            0, np.random.default_rng(0)
        )

    @property
    def outliers(self) -> pd.DataFrame:
        if self.known_outliers is None:
            analysis, levels = self.analysis, self.analysis.levels
            self.known_outliers = outlier_table(
                analysis.observations,
                analysis.flagged,
                levels.bank.wavelet,
                levels.variances,
                levels.psi.weight,
            )
        return self.known_outliers

    @property
    def notes(self) -> list[str]:
        """A note on the levels at which the M-estimator had no root, if any."""
        levels = np.flatnonzero(self.analysis.levels.fallback) + 1
        if len(levels) == 0:
            return []
        return [
            f"The robust equation has no root at level {', '.join(map(str, levels))}, "
            "as when rounding makes most coefficients zero or outliers reach many of "
            "them. The mean square without gross values is used there."
        ]

    def without_data(self) -> "StepOneRecord":
        analysis = self.analysis.without_data()
        return StepOneRecord(
            analysis, self.about, self.cov_type, self.long_run, self.outliers
        )


@single_blas_thread()
def run_step_one(
    data: Observations, options: Options, cov_type: str = "long-run"
) -> StepOneRecord:
    """Estimate the wavelet variance of checked data."""
    record = StepOneRecord(analyse(data, options), Description.of(data), cov_type)
    levels = record.analysis.levels
    if (levels.fallback & (levels.rough_dof >= _NOTABLE_DOF)).any():
        warn(record.notes[0], DataWarning)
    return record


@dataclass(eq=False)
class Source:
    """A series and step one's options, with step one so far for each differencing."""

    data: Observations | None
    options: Options
    name: str
    is_pandas: bool
    fs: float | None
    nobs: int
    done: dict[tuple[int, ...], StepOneRecord] = field(default_factory=dict)
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False)

    @classmethod
    def of(cls, data: Observations, options: Options) -> "Source":
        nobs = len(data) - data.n_missing
        return cls(data, options, data.name, data.index is not None, data.fs, nobs)

    @classmethod
    def behind(
        cls,
        record: StepOneRecord,
        data: Observations | None,
        differencing: tuple[int, ...] = (),
    ) -> "Source":
        """Return the source whose ``data``, once differenced, gave ``record``."""
        about, nobs = record.about, record.nobs + sum(differencing)
        options, done = record.analysis.options, {differencing: record}
        return cls(data, options, about.name, about.is_pandas, about.fs, nobs, done)

    def step_one(self, differencing: tuple[int, ...]) -> StepOneRecord:
        with self._lock:
            known = self.done.get(differencing)
            if known is None or (known.analysis.data is None and self.data is not None):
                data = require_data(self.data)
                data = data.differenced(differencing) if differencing else data
                self.done[differencing] = run_step_one(data, self.options)
            return self.done[differencing]
