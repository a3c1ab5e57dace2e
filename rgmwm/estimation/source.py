"""The series behind a model, from which each of its fits gets step one."""

import threading
from dataclasses import dataclass, field

from rgmwm._storage import Storable
from rgmwm.estimation.step_one import StepOneRecord, run_step_one, warn_of_fallback
from rgmwm.outliers.screening import Flagged
from rgmwm.regression.design import Design
from rgmwm.series.observations import Observations, require_data
from rgmwm.variance.options import Options


@dataclass(eq=False)
class Source(Storable):
    """A series and step one's options, with step one so far for each differencing.

    ``reweight`` says whether a robust fit goes on to a classical one of the rest. With
    a ``design``, step one is of each fit's own residuals, and ``done`` is not used.
    Fits leave out the scales below ``min_scale`` samples. If the data are residuals,
    ``sentinels`` are those of the series that they came from.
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
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False)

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

    def step_one(self, differencing: tuple[int, ...]) -> StepOneRecord:
        with self._lock:
            known = self.done.get(differencing)
            if known is None or (known.analysis.data is None and self.data is not None):
                data = require_data(self.data)
                data = data.differenced(differencing) if differencing else data
                sentinels = None if differencing else self.sentinels
                self.done[differencing] = run_step_one(
                    data, self.options, known=sentinels
                )
                if not self.reweight:
                    warn_of_fallback(self.done[differencing])
            return self.done[differencing]
