"""What a summary says about step one, kept so that it outlives the data."""

from dataclasses import dataclass

import numpy as np

from rgmwm.display.tables import Facts, label, number
from rgmwm.series.observations import Observations
from rgmwm.variance.analysis import Analysis
from rgmwm.variance.psi import Median


@dataclass(frozen=True)
class Description:
    """The series in a few words."""

    name: str
    first: str
    last: str
    fs: float | None
    n_missing: int
    missing_option: str
    is_pandas: bool

    @classmethod
    def of(cls, data: Observations) -> "Description":
        first, last = label(data.labels[0]), label(data.labels[-1])
        return cls(
            data.name,
            first,
            last,
            data.fs,
            data.n_missing,
            data.missing_option,
            data.index is not None,
        )

    def heading(self) -> Facts:
        rate = f", at {self.fs:g} Hz" if self.fs else ""
        return [("Series", self.name), ("Sample", f"{self.first} to {self.last}{rate}")]


def estimator_facts(analysis: Analysis, about: Description, n_outliers: int) -> Facts:
    """Return the rows of a summary that describe the sample and step one."""
    moments, psi = analysis.known, analysis.options.psi
    facts = [("Estimator", psi.title)]
    if psi.is_robust:
        tuning = "" if isinstance(psi, Median) else f"c = {number(psi.c)}, "
        facts.append(("Tuning", f"{tuning}{psi.efficiency:.0%} efficient"))
    facts.append(("Wavelet", f"{moments.bank.wavelet}, {moments.bank.levels} levels"))
    facts.append(("No. observations", f"{moments.nobs - about.n_missing:,}"))
    if about.n_missing:
        facts.append(("No. missing", f"{about.n_missing:,}"))
    fate = "set aside" if analysis.options.screen else "flagged"
    return [*facts, ("Outliers", f"{n_outliers:,} {fate}")]


def fallback_notes(analysis: Analysis) -> list[str]:
    """Return a note on the levels at which the M-estimator had no root."""
    levels = np.flatnonzero(analysis.levels.fallback) + 1
    if len(levels) == 0:
        return []
    return [
        f"The robust equation has no root at level {', '.join(map(str, levels))}, as "
        "when rounding makes most coefficients zero or outliers reach many of them. "
        "The mean square without gross values is used there."
    ]
