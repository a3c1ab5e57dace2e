"""All that is behind the results of step two."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from rgmwm._typing import Array
from rgmwm.estimation.bootstrap import Draws
from rgmwm.estimation.cleaning import with_noise
from rgmwm.estimation.fit import Fit
from rgmwm.estimation.source import Source
from rgmwm.estimation.step_one import StepOneRecord
from rgmwm.outliers.shocks import is_bulk_gaussian
from rgmwm.outliers.table import without_echoes
from rgmwm.processes.specification import Specification
from rgmwm.series.observations import Observations, require_data
from rgmwm.statespace.filter import Filter, in_phase
from rgmwm.wavelets.signal import Signal


@dataclass(frozen=True, eq=False)
class FitRecord:
    """A fit with its series, its step one, and how it was asked for.

    ``raw_fit`` gives the robust fit behind a reweighted one. ``known_bulk`` is what
    `has_gaussian_bulk` was found to be while the data were at hand.
    """

    source: Source
    step_one: StepOneRecord
    fit: Fit
    weighting: str = "optimal"
    cov_type: str = "model"
    draws: Draws | None = None
    raw_fit: Callable[[], Fit] | None = None
    known_bulk: bool | None = None

    @property
    def data(self) -> Observations:
        """The series, before any differencing."""
        return require_data(self.source.data)

    @cached_property
    def raw(self) -> "FitRecord | None":
        origin = self.step_one.origin
        if self.raw_fit is None or origin is None:
            return None
        source = Source.behind(origin, self.source.data, self.fit.spec.differencing)
        return FitRecord(
            source, origin, self.raw_fit(), self.weighting, known_bulk=self.known_bulk
        )

    @cached_property
    def has_gaussian_bulk(self) -> bool:
        """Whether the robust fit, this or the raw one, had a Gaussian bulk."""
        if self.raw is not None:
            return self.raw.has_gaussian_bulk
        if self.known_bulk is not None:
            return self.known_bulk
        analysis, spec = self.step_one.analysis, self.fit.spec
        psi = analysis.options.psi
        is_modelled = psi.correction is not None or any(
            k.shock_kurtosis for k in spec.kernels
        )
        if not psi.is_robust or is_modelled:
            return True
        try:
            signal = analysis.signal
        except ValueError:
            # A summary does not need the data, so without them it omits this note.
            return True
        return is_bulk_gaussian(signal, with_noise(spec, signal))

    @cached_property
    def is_outlier(self) -> Array:
        """Which of step one's outliers are not just echoes of differencing."""
        return without_echoes(self.step_one.analysis.flagged.positions, self._echoes)

    @property
    def _echoes(self) -> tuple[int, ...]:
        """The differencing that was done before the outliers were looked for."""
        return () if self.step_one.cleaning else self.fit.spec.differencing

    @property
    def outlier_positions(self) -> Array:
        positions = self.step_one.analysis.flagged.positions[self.is_outlier]
        return positions + sum(self._echoes)

    @cached_property
    def filter(self) -> Filter:
        data, options, cleaning = self.data, self.source.options, self.step_one.cleaning
        signal, levels = Signal(data.values, data.n_missing > 0), None
        if cleaning is not None:
            signal = replace(signal, set_aside=cleaning.displaced)
            levels = cleaning.levels(len(data)) if len(cleaning.steps) else None
        elif options.psi.is_robust or options.screen:
            signal = replace(signal, set_aside=self.outlier_positions)
        mapping = self.fit.conditions.parameter_map
        terms = [
            in_phase(term, signal) if mapping.free_shapes[block].all() else term
            for term, block in zip(self.fit.spec.terms, mapping.blocks, strict=True)
        ]
        robust = self.step_one.analysis.options.psi.is_robust
        return Filter(Specification(tuple(terms)), signal, robust, levels)

    def without_data(self) -> "FitRecord":
        step_one, bulk = self.step_one.without_data(), self.has_gaussian_bulk
        source = Source.behind(step_one, None, self.fit.spec.differencing)
        return replace(self, source=source, step_one=step_one, known_bulk=bulk)
