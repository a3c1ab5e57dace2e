"""What a summary says about a series, kept so that it outlives the data."""

from dataclasses import dataclass

from rgmwm.display.tables import Facts, label
from rgmwm.series.observations import Observations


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
    # How many values of a phase are missing, or None if the data were no phase.
    n_phase_gaps: int | None = None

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
            None if data.phase_gaps is None else len(data.phase_gaps),
        )

    def heading(self) -> Facts:
        rate = f", at {self.fs:g} Hz" if self.fs else ""
        name, count = self.name, self.n_phase_gaps
        if count is not None:
            name += ", a phase taken as frequency"
        if count:
            name += f"; {count:,} missing"
        return [("Series", name), ("Sample", f"{self.first} to {self.last}{rate}")]
