"""All that is behind the results of step two."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.estimation.bootstrap import Draws
from rgmwm.estimation.cleaning import with_noise
from rgmwm.estimation.fit import Fit
from rgmwm.estimation.source import Source
from rgmwm.estimation.step_one import StepOneRecord
from rgmwm.outliers.shocks import is_bulk_gaussian
from rgmwm.outliers.table import without_echoes
from rgmwm.processes.specification import Specification
from rgmwm.series.description import Description
from rgmwm.series.differences import differenced
from rgmwm.series.observations import Observations, require_data
from rgmwm.statespace.filter import Filter, in_phase
from rgmwm.wavelets.signal import Signal


class Sample(NamedTuple):
    """The user's series in a few words, and the number of values observed."""

    about: Description
    nobs: int


@dataclass(frozen=True, eq=False)
class FitRecord:
    """A fit with its series, its step one, and how it was asked for.

    ``raw_fit`` gives the robust fit behind a reweighted one, and ``raw_spec`` is its
    matched process, which needs no intervals. Each ``known_`` member is what a property
    was found to be while the data were at hand: ``known_effects`` has `outlier_effects`
    for this fit and for the raw one.
    """

    source: Source
    step_one: StepOneRecord
    fit: Fit
    weighting: str = "optimal"
    cov_type: str = "model"
    draws: Draws | None = None
    raw_fit: Callable[[], Fit] | None = None
    known_bulk: bool | None = None
    known_sample: Sample | None = None
    known_effects: tuple[Array, Array] | None = None
    raw_spec: Specification | None = None

    @property
    def data(self) -> Observations:
        """The series, before any differencing."""
        return require_data(self.source.data)

    @cached_property
    def raw(self) -> "FitRecord | None":
        origin = self.step_one.origin
        if self.raw_fit is None or origin is None:
            return None
        lags, design = self.fit.spec.differencing, self.source.design
        return FitRecord(
            Source.behind(
                origin, self.source.data, lags, design, self.source.min_scale
            ),
            origin,
            self.raw_fit(),
            self.weighting,
            known_bulk=self.known_bulk,
            known_sample=self.known_sample,
            known_effects=self.known_effects and self.known_effects[::-1],
        )

    @property
    def sample(self) -> Sample:
        """The series as given, and not as differenced, unless that is all there is."""
        data = self.source.data
        if data is None:
            return self.known_sample or Sample(self.step_one.about, self.step_one.nobs)
        return Sample(Description.of(data), len(data) - data.n_missing)

    def effect(self, positions: Array, exog: Array | None = None) -> Array:
        """Return what the design adds: in the sample, or at a future ``exog``."""
        design = self.source.design
        if design is None:
            return np.zeros(len(positions))
        exog = design.exog.at(positions) if exog is None else exog
        return design.effect(self.fit.all_params, positions, exog)

    @property
    def outlier_effects(self) -> Array:
        """What was taken from the values of step one's outliers, as residuals."""
        if self.known_effects is not None:
            return self.known_effects[0]
        positions, fit = self.step_one.analysis.flagged.positions, self.fit
        if self.source.design is None:
            return np.zeros(len(positions))
        around = positions[:, None] + np.arange(sum(self._echoes) + 1)
        effects = self.effect(around.ravel()).reshape(around.shape)
        if fit.drift and not fit.spec.differencing:
            effects += fit.drift.estimate * (around + 1)
        return differenced(effects, self._echoes)[:, 0]

    @cached_property
    def has_gaussian_bulk(self) -> bool:
        """Whether the robust fit, this or the raw one, had a Gaussian bulk."""
        if self.known_bulk is not None:
            return self.known_bulk
        origin = self.step_one.origin
        if origin is not None and self.raw_spec is not None:
            analysis, spec = origin.analysis, self.raw_spec
        else:
            robust = self.raw or self
            analysis, spec = robust.step_one.analysis, robust.fit.matched_spec
        psi = analysis.options.psi
        is_modelled = psi.correction is not None or any(
            k.shock_kurtosis for k in spec.kernels
        )
        if not psi.is_robust or is_modelled or self.fit.conditions.left_out.size:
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
        if is_regression := self.source.design is not None:
            residuals = data.values - self.effect(np.arange(len(data)))
            signal = replace(signal, values=residuals)
        mapping = self.fit.conditions.parameter_map
        terms = [
            in_phase(term, signal) if mapping.free_shapes[block].all() else term
            for term, block in zip(self.fit.spec.terms, mapping.blocks, strict=True)
        ]
        robust = self.step_one.analysis.options.psi.is_robust
        return Filter(
            Specification(tuple(terms)), signal, robust, levels, is_regression
        )

    @property
    def sound_values(self) -> Array:
        """A copy of the series, with NaN for what the filter takes as missing."""
        return replace(self.filter.signal, values=self.data.values).with_gaps()

    def without_data(self) -> "FitRecord":
        step_one, bulk = self.step_one.without_data(), self.has_gaussian_bulk
        design = self.source.design and self.source.design.without_data()
        lags = self.fit.spec.differencing
        source = Source.behind(step_one, None, lags, design, self.source.min_scale)
        effects = self.outlier_effects, (self.raw or self).outlier_effects
        return replace(
            self,
            source=source,
            step_one=step_one,
            known_bulk=bulk,
            known_sample=self.sample,
            known_effects=effects if design else None,
        )
