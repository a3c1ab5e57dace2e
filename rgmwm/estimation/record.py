"""All that is behind the results of step two."""

from dataclasses import dataclass, replace
from functools import cached_property

from rgmwm._typing import Array
from rgmwm.estimation.bootstrap import Draws
from rgmwm.estimation.fit import Fit
from rgmwm.estimation.source import Source
from rgmwm.estimation.step_one import StepOneRecord
from rgmwm.outliers.table import without_echoes
from rgmwm.processes.specification import Specification
from rgmwm.series.observations import Observations, require_data
from rgmwm.statespace.filter import Filter, in_phase
from rgmwm.wavelets.signal import Signal


@dataclass(frozen=True, eq=False)
class FitRecord:
    """A fit with its series, its step one, and how it was asked for."""

    source: Source
    step_one: StepOneRecord
    fit: Fit
    weighting: str = "optimal"
    cov_type: str = "model"
    draws: Draws | None = None

    @property
    def data(self) -> Observations:
        """The series, before any differencing."""
        return require_data(self.source.data)

    @cached_property
    def is_outlier(self) -> Array:
        """Which of step one's outliers are not just echoes of differencing."""
        positions = self.step_one.analysis.flagged.positions
        return without_echoes(positions, self.fit.spec.differencing)

    @property
    def outlier_positions(self) -> Array:
        positions = self.step_one.analysis.flagged.positions[self.is_outlier]
        return positions + sum(self.fit.spec.differencing)

    @cached_property
    def filter(self) -> Filter:
        data, options = self.data, self.source.options
        signal = Signal(data.values, data.n_missing > 0)
        if options.psi.is_robust or options.screen:
            signal = replace(signal, set_aside=self.outlier_positions)
        mapping = self.fit.conditions.parameter_map
        terms = [
            in_phase(term, signal) if mapping.free_shapes[block].all() else term
            for term, block in zip(self.fit.spec.terms, mapping.blocks, strict=True)
        ]
        return Filter(Specification(tuple(terms)), signal, options.psi.is_robust)

    def without_data(self) -> "FitRecord":
        step_one = self.step_one.without_data()
        source = Source.behind(step_one, None, self.fit.spec.differencing)
        return replace(self, source=source, step_one=step_one)
