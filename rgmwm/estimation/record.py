"""Run a fit of one series, and keep all that is behind its results."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm._warnings import held_warnings
from rgmwm.covariance.long_run import MODEL_FREE, long_run_covariance
from rgmwm.estimation.bootstrap import (
    Draws,
    parametric_draws,
    resampled_draws,
    simulated_covariance,
)
from rgmwm.estimation.decomposition import (
    Decomposition,
    explained,
    mean_for,
    with_noise,
    without,
)
from rgmwm.estimation.events import sized
from rgmwm.estimation.fit import Fit, finish, infer_noise, with_mean
from rgmwm.estimation.loop import Estimation, estimate, gmm, iterate
from rgmwm.estimation.request import Request
from rgmwm.estimation.step_one import Source, StepOneRecord
from rgmwm.inference.solution import FIXED
from rgmwm.outliers.calibration import calibrate
from rgmwm.outliers.cleaning import KINDS, Cleaning, without_echoes
from rgmwm.outliers.critical import bulk_shape
from rgmwm.outliers.scoring import Scorer
from rgmwm.outliers.screening import Flagged
from rgmwm.processes.specification import Specification, drift_position
from rgmwm.regression.mean import Mean, Residuals
from rgmwm.series.differences import differenced
from rgmwm.series.observations import Description, Observations, require_data
from rgmwm.statespace.prediction import Predictor, in_phase
from rgmwm.variance.moments import Moments
from rgmwm.wavelets.signal import Signal


class Sample(NamedTuple):
    """The user's series in a few words, and the number of values observed."""

    about: Description
    nobs: int


class Choice(NamedTuple):
    """The candidates of `auto`, and how many values it took as missing."""

    table: pd.DataFrame
    n_masked: int


class Appended(NamedTuple):
    """The length that was fitted, and the events and outliers of the longer series."""

    n_fitted: int
    cleaning: Cleaning | None
    outliers: pd.DataFrame


def shown_step_one(
    series: Decomposition, first: Decomposition, moments: Moments
) -> StepOneRecord:
    """Return the step one that results show, given the moments that were matched.

    With a design it is of the residuals. A drift alone stays in it, as a component.
    """
    source, cleaning, lags = series.source, series.cleaning, series.spec.differencing
    if cleaning is None:
        return series.step_one if source.design else source.step_one(lags)
    moments = replace(moments, left=None)
    if source.design:
        return first.step_one.cleaned(series.residuals.series, cleaning, moments, lags)
    if (
        series.regression
        and (mean := explained(series.regression.mean, series.spec)).slope
    ):
        variance = series.regression.covariance[0, 0] * mean.is_free[mean.drift]
        cleaning = replace(
            cleaning.shifted(mean.at), slope=mean.slope, slope_variance=variance
        )
    return source.step_one(lags).cleaned(source.series, cleaning, moments, lags)


@dataclass(frozen=True, eq=False)
class FitRecord:
    """A fit with its series, its step one, and how it was asked for.

    From the ``pilot``, the robust fit behind a reweighted one is finished on demand.
    A fit that has come from a worker has only the ``request`` to start that from.
    Each ``known_`` member is what a property was found to be while the data were at
    hand. ``matched_mean`` is the one behind step one, where that is not the fit's.
    Once values have been ``appended``, step one is still that of the fitted ones.
    """

    source: Source
    step_one: StepOneRecord
    fit: Fit
    weighting: str = "optimal"
    cov_type: str = "model"
    draws: Draws | None = None
    pilot: Estimation | None = field(default=None, repr=False)
    request: Request | None = field(default=None, repr=False)
    matched_mean: Mean | None = None
    known_raw: "FitRecord | None" = None
    known_bulk: bool | None = None
    known_sample: Sample | None = None
    known_effects: Array | None = None
    known_constant: float | None = None
    known_labels: pd.Index | None = None
    choice: Choice | None = None
    appended: Appended | None = None

    @classmethod
    def of(cls, done: Estimation, fit: Fit) -> "FitRecord":
        """Return the record of one series' fit."""
        (series,) = done.series
        pilot, last = done.pilot or done, done.regressed[0].regression
        if series.cleaning and last:
            cleaning = sized(series.cleaning, last, series.residuals.series.values)
            series = replace(series, cleaning=cleaning)
        weighting = done.request.weighting
        return cls(
            series.source,
            shown_step_one(series, pilot.series[0], done.noise.conditions.moments),
            fit,
            weighting if isinstance(weighting, str) else "matrix",
            pilot=pilot,
            request=done.request,
            matched_mean=series.mean,
        )

    @property
    def data(self) -> Observations:
        """The series, before any differencing."""
        return require_data(self.source.data)

    @property
    def n_fitted(self) -> int:
        """The length of the series that the estimates are of."""
        return self.appended.n_fitted if self.appended else len(self.source.series)

    @property
    def cleaning(self) -> Cleaning | None:
        later = self.appended and self.appended.cleaning
        return later or self.step_one.cleaning

    @property
    def _complete(self) -> Cleaning | None:
        """The `cleaning`, if it lists all that was found."""
        is_judged = bool(self.appended and self.appended.cleaning)
        return self.cleaning if is_judged or self.step_one.is_reweighted else None

    @cached_property
    def events(self) -> Cleaning:
        """All that was found, also by a fit that was not reweighted."""
        if self._complete:
            return self._complete
        kinds = self.outliers["kind"].map(KINDS.index).to_numpy(np.intp)
        return Cleaning(self.flagged, kinds)

    @cached_property
    def flagged(self) -> Flagged:
        """The outliers, at their positions in the series as given."""
        if self._complete:
            return self._complete.found
        found = self.step_one.analysis.flagged[self._is_outlier]
        return replace(found, positions=found.positions + sum(self._echoes))

    @cached_property
    def outliers(self) -> pd.DataFrame:
        """Their table, with the mean put back."""
        if self.appended:
            return self.appended.outliers
        table, effects = self.step_one.outliers, self.outlier_effects
        if effects.any():
            table = table.assign(
                **{k: table[k] + effects for k in ("value", "expected")}
            )
        return table if self._is_outlier.all() else table[self._is_outlier]

    @cached_property
    def raw(self) -> "FitRecord | None":
        if self.request is None or not self.step_one.is_reweighted:
            return self.known_raw
        if self.pilot is None or self.pilot.series[0].mean is not None:
            require_data(self.source.data)
        with held_warnings(), single_blas_thread():
            pilot = self.pilot or gmm([Decomposition.start(self.request, self.source)])
            done = iterate(pilot, reweights=False)
        source = replace(self.source, reweight=False)
        return replace(FitRecord.of(*finish(done)), source=source)

    @property
    def sample(self) -> Sample:
        """The series as given, and not as differenced, unless that is all there is."""
        data = self.source.data
        if data is None:
            return self.known_sample or Sample(self.step_one.about, self.step_one.nobs)
        return Sample(Description.of(data), len(data) - data.n_missing)

    @cached_property
    def mean(self) -> Mean:
        """The fitted mean, but for a constant that is no parameter."""
        fit, cleaning = self.fit, self.cleaning
        count, drift = len(fit.all_params) - len(fit.params), drift_position(fit.spec)
        places = [*range(count), count + (drift or 0)]
        is_held = np.array(fit.all_status)[places] == FIXED
        values = fit.all_params[places]
        if drift is None:
            is_held[-1], values[-1] = True, 0.0
        mean = mean_for(fit.given, self.source, np.where(is_held, values, np.nan))
        mean = replace(mean, coefficients=np.append(values, 0.0))
        return mean.with_shifts(cleaning.shifts) if cleaning else mean

    @property
    def outlier_effects(self) -> Array:
        """What was taken from the values of step one's outliers, as residuals."""
        if self.known_effects is not None:
            return self.known_effects
        positions = self.step_one.analysis.flagged.positions
        if self.source.design is None:
            return np.zeros(len(positions))
        around = positions[:, None] + np.arange(sum(self._echoes) + 1)
        mean = explained(self.matched_mean or self.mean, self.fit.spec)
        return differenced(mean.at(around), self._echoes)[:, 0]

    @cached_property
    @single_blas_thread()
    def has_gaussian_bulk(self) -> bool:
        """Whether the robust fit's shocks, outliers aside, pass for Gaussian."""
        if self.known_bulk is not None:
            return self.known_bulk
        psi, spec = self.step_one.options.psi, self.fit.spec
        is_modelled = psi.correction is not None or any(
            k.shock_kurtosis for k in spec.kernels
        )
        if not psi.is_robust or is_modelled or self.fit.conditions.left_out.size:
            return True
        if (cleaning := self.step_one.cleaning) and cleaning.bulk is not None:
            return not cleaning.bulk
        try:
            data = self.data
        except ValueError:
            # A summary does not need the data, so without them it omits this note.
            return True
        signal = Signal(data.values, data.n_missing > 0, self.outlier_positions)
        has_line = True
        if self.pilot is not None:
            first = self.pilot.series[0]
            signal, spec, has_line = first.noise, self.pilot.noise.spec, first.has_line
        shocks = calibrate(Scorer(signal, with_noise(spec, signal), has_line)).shocks
        return not bulk_shape(shocks.ravel())

    @cached_property
    def _is_outlier(self) -> Array:
        """Which of step one's outliers are not just echoes of differencing."""
        return without_echoes(self.step_one.analysis.flagged.positions, self._echoes)

    @property
    def _echoes(self) -> tuple[int, ...]:
        """The differencing that was done before the outliers were looked for."""
        return () if self.step_one.cleaning else self.fit.spec.differencing

    @property
    def outlier_positions(self) -> Array:
        return self.flagged.positions

    @property
    def set_aside(self) -> Array:
        """The positions of the values that the filter takes as missing."""
        options, cleaning = self.source.options, self.cleaning
        if cleaning is not None:
            return cleaning.displaced
        return np.empty(0, np.intp) if options.is_plain else self.outlier_positions

    @property
    def change_labels(self) -> pd.Index | None:
        """The dates at which the variance changes, if it does."""
        volatility = (self.cleaning or Cleaning()).volatility
        if self.known_labels is None and volatility and len(volatility.changes):
            return self.source.series.labels.take(volatility.changes)
        return self.known_labels

    @cached_property
    def predictor(self) -> Predictor:
        values, fit = without(self.data.values, self.set_aside), self.fit
        mapping = fit.conditions.parameter_map
        signal = Signal(Residuals(values, self.mean), True)
        terms = [
            in_phase(term, signal) if mapping.free_shapes[block].all() else term
            for term, block in zip(fit.spec.terms, mapping.blocks, strict=True)
        ]
        spec = Specification(tuple(terms))
        cleaning = self.cleaning or Cleaning()
        return Predictor(
            values,
            self.mean,
            spec,
            self.known_constant,
            cleaning.discounts,
        )

    def without_data(self) -> "FitRecord":
        step_one, bulk = self.step_one.without_data(), self.has_gaussian_bulk
        design = self.source.design and self.source.design.without_data()
        lags, raw = self.fit.spec.differencing, self.raw
        source = Source.behind(step_one, None, lags, design, self.source.min_scale)
        return replace(
            self,
            source=replace(
                source,
                interventions=self.source.interventions,
                transform=self.source.transform,
            ),
            step_one=step_one,
            pilot=None,
            request=None,
            matched_mean=None,
            known_raw=raw and replace(raw, known_bulk=bulk).without_data(),
            known_bulk=bulk,
            known_sample=self.sample,
            known_labels=self.change_labels,
            known_effects=self.outlier_effects if design else None,
        )


@single_blas_thread()
def run_fit(request: Request, source: Source) -> FitRecord:
    """Fit a process to one series, with the covariance that was asked for."""
    done, fit = finish(estimate(request, [source]))
    best = done.noise
    moments = done.noise.conditions.moments
    covariance = None
    draws = None
    if request.cov_type == "bootstrap":
        draws = parametric_draws(request, source, fit.all_params, moments.bank)
        covariance = simulated_covariance(best, draws)
    elif request.cov_type in MODEL_FREE:
        reference = best.distribution.relative_covariance
        long_run = long_run_covariance(
            done.series[0].matched,
            moments,
            reference,
            request.cov_type,
            request.n_boot,
            request.rng,
        )
        covariance = long_run.relative_covariance
        draws = (
            None if long_run.draws is None else resampled_draws(done, long_run.draws)
        )
    if covariance is not None:
        fit = with_mean(done, infer_noise(done, covariance))
    return replace(FitRecord.of(done, fit), cov_type=request.cov_type, draws=draws)
