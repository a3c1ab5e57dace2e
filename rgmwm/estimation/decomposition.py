"""One series as its mean, its outliers and its noise, and the steps that part them."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.estimation.conditions import check_noisy, moments_for, only_screens
from rgmwm.estimation.events import excess, needless, sized
from rgmwm.estimation.request import Request
from rgmwm.estimation.step_one import Source, StepOneRecord
from rgmwm.outliers.cleaning import Cleaning, without_echoes
from rgmwm.outliers.correction import find_cleaning
from rgmwm.outliers.critical import NEAREST
from rgmwm.outliers.model_free import (
    check_varies,
    in_residuals,
    model_free_cleaning,
    presumed,
    sentinels_among,
)
from rgmwm.outliers.scoring import Scorer
from rgmwm.outliers.shocks import measure_shocks
from rgmwm.processes import RW
from rgmwm.processes.base import Process, specify
from rgmwm.processes.specification import Specification, drift_position
from rgmwm.processes.structural import harmonics_of
from rgmwm.regression.design import check_independent, no_design
from rgmwm.regression.mean import SAMPLE, Mean, Regression, Residuals
from rgmwm.regression.start import robust_start
from rgmwm.series.differences import bridged, differenced
from rgmwm.series.observations import require_data
from rgmwm.streaming.survey import block_means, survey
from rgmwm.streaming.views import Edited, Values
from rgmwm.variance.analysis import as_signal, cleaned_moments, cleaned_signal
from rgmwm.variance.moments import Moments
from rgmwm.variance.psi import Classical
from rgmwm.wavelets.bank import FilterBank, thinned
from rgmwm.wavelets.signal import Signal

# Residuals that are this small beside the series are rounding error.
_EXACT = 1e-13
# The observations that the noise needs besides one for each coefficient and parameter.
_SPARE = 4
# Outliers are sought again if the mean's move is expected to change so many verdicts.
_CHANGED = 0.2
# A change of so many standard errors, in a coefficient or in a moment, is none.
_SETTLED = 0.1


def has_mean(process: Process) -> bool:
    """Whether a process has a level to return to, at least for some of its shapes."""
    spec = specify(process)
    return not spec.differencing and all(
        kernel.stationary_variance(kernel.start_shapes(4)[:1]) < np.inf
        for kernel in spec.kernels
    )


def refuse_regression(process: Process, caller: str) -> None:
    """Refuse what only the regression of a single series can estimate."""
    spec = specify(process)
    if spec.differencing and drift_position(spec) is not None:
        raise ValueError(
            f"{caller} cannot estimate DR() in a process that is differenced. Leave it "
            "out: no wavelet variance of the differences sees a drift."
        )
    if any(map(harmonics_of, spec.kernels)):
        raise ValueError(
            f"{caller} cannot estimate the pattern of a Seasonal with harmonics. Use "
            "a whole period without them, or fit each series with GMWM."
        )


def source_for(process: Process, source: Source) -> Source:
    """Return the source with a process's trend and seasons in any design, checked."""
    spec, design = specify(process), source.design
    has_waves = any(map(harmonics_of, spec.kernels))
    if has_waves and design is None:
        design = replace(no_design(), trend=None)
        require_data(source.data)
    if design is None or source.data is None:
        return source
    if all(term.is_drift for term in spec.terms):
        raise ValueError(
            f"{process} has no noise to be a regression's errors: add WN()."
        )
    calendar = design.calendar.with_seasons(spec)
    design = design.with_calendar(calendar, source.data.labels)
    design, position = design.with_trend(has_mean(process)), drift_position(spec)
    names, count = list(process.param_names), len(design.names)
    needed = count + len(names) + sum(spec.differencing) + _SPARE
    if source.nobs < needed:
        raise ValueError(
            f"{count} regressors and {process} need at least {needed} "
            f"observations, but endog has {source.nobs}. Use fewer regressors."
        )
    if position is not None:
        names.insert(0, names.pop(position))
    seen = np.arange(needed)
    if design.exog.names:
        seen = np.flatnonzero(~np.isnan(source.data.values))
    mean = Mean.of(design, np.zeros(count + 1), False)
    rows = mean.columns(seen, np.arange(count + (position is not None)))
    check_independent((*design.names, *names), rows)
    return replace(source, design=design)


def mean_for(process: Process, source: Source, held: Array) -> Mean:
    """Return a series' mean, with a constant unless the design is to speak for that."""
    design = source.design or no_design()
    is_asked = source.design is not None and has_mean(process)
    return Mean.of(design, held, not (is_asked or design.has_constant))


def regresses_drift(request: Request, source: Source) -> bool:
    """Whether a drift is a column of the mean. The paper matches it like a variance."""
    spec, options = specify(request.process), source.options
    if drift_position(spec) is None or source.design or spec.differencing:
        return drift_position(spec) is not None
    is_optimal = isinstance(request.weighting, str) and request.weighting == "optimal"
    is_sound = options.screen or not options.psi.is_robust
    is_possible = source.data is not None and any(t.is_random for t in spec.terms)
    return is_possible and (source.reweight or (is_optimal and is_sound))


def with_noise(spec: Specification, signal: Signal) -> Specification:
    """Return the process, with a faint random walk if a fit has left it no noise."""
    if spec.has_noise:
        return spec
    return Specification(spec.terms + specify(RW((1e-3 * signal.scale) ** 2)).terms)


def without(values: Values, positions: Array) -> Values:
    """Return the values with NaN at some sorted positions."""
    return Edited(values, ((positions, np.nan),)).settled()


def robust_mean(request: Request, source: Source) -> Mean | None:
    """Return any coefficients, estimated so that outliers cannot move them far."""
    has_drift, spec = regresses_drift(request, source), specify(request.process)
    if source.design is None and not has_drift:
        return None
    data, names = source.series, source.design.names if source.design else ()
    held = [request.fixed_coefficients.get(name, np.nan) for name in names]
    slope = request.fixed.get(drift_position(spec) or 0, np.nan)
    held.append(slope if has_drift else 0)
    mean = mean_for(request.process, source, np.array(held))
    free = np.flatnonzero(mean.is_free[: mean.constant_column])
    values: Values = Residuals(data.values, mean)
    if mean.design.exog.names:
        rows = differenced(mean.columns(slice(0, len(data)), free), spec.differencing)
        changes = robust_start(rows, differenced(values[:], spec.differencing))
        return mean.plus(free, changes)
    if spec.differencing or not mean.has_line:
        return mean
    if not source.options.is_plain:
        values = without(values, source.screened.positions)
    positions, means = block_means(values, -(-len(data) // SAMPLE))
    return mean.plus(free, robust_start(mean.columns(positions, free), means))


def explained(mean: Mean, spec: Specification) -> Mean:
    """Return the part of a mean that residuals lack.

    They keep a drift that differencing hides, for a later fit to them to find.
    """
    return mean.only(slice(mean.drift + (not spec.differencing)))


def residuals_of(source: Source, mean: Mean) -> Source:
    """Return a series less a mean, for the noise to be fitted to."""
    if not mean.coefficients.any():
        return source
    data, has_exog = source.series, bool(mean.design.exog.names)
    view = Residuals(data.values, mean)
    values: Any = view[:] if has_exog else view.settled()
    sample, rounding = (Signal(each).sample for each in (values, data.values))
    limit = _EXACT * np.abs(rounding).max(initial=0)
    is_flat = len(sample) == 0 or np.ptp(sample) <= limit
    if is_flat and not data.may_be_flat and np.ptp(survey(values)[1:]) <= limit:
        raise ValueError(
            "The regressors explain endog exactly, which leaves no noise to model. "
            "Check that endog is not among them."
            if has_exog
            else "endog is a straight line, which leaves no noise to model."
        )
    rest = replace(
        data, values=values, checksum=None, base=data if values is view else None
    )
    own = Source.of(rest, source.options, source.reweight, min_scale=source.min_scale)
    if source.options.screen and has_exog:
        sentinels = sentinels_among(source.screened, data.values)
        fitted = mean.at(slice(0, len(data)))
        own.sentinels = in_residuals(sentinels, data.values, fitted)
    elif source.options.screen:
        # Screening allows for a slope, so it would find the same.
        found = source.screened
        own.found = replace(found, expected=found.expected - mean.at(found.positions))
    return own


def find_events(
    residuals: Source,
    noise: Specification | None,
    types: Collection[str],
    has_line: bool,
    exog: Array | None,
    fills_gaps: bool = False,
) -> Cleaning:
    """Return the events under a fit of the noise, or with none those of screening."""
    data, found = residuals.series, residuals.screened
    if noise is None:
        cleaning = model_free_cleaning(as_signal(data, found), found)
        return cleaning.keeping_steps(np.full(len(cleaning.steps), "LS" in types))
    sentinels = residuals.sentinels.positions
    aside = np.union1d(presumed(data.values, found), sentinels)
    signal = Signal(data.values, data.n_missing > 0, aside)
    noise, fills_gaps = with_noise(noise, signal), fills_gaps and signal.has_missing
    return find_cleaning(signal, noise, has_line, fills_gaps, sentinels, types, exog)


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A series, and what is known so far of its mean and its outliers.

    Attributes
    ----------
    request : Request
    source : Source
    mean : Mean or None
        None while there is nothing to regress on.
    residuals : Source
        The series less what the mean has `explained`.
    rough : Moments
        Those that the first fit matched.
    cleaning : Cleaning or None
        The outliers of the residuals, once a fit has been used to find them.
    regression : Regression or None
        What gave the mean, since the outliers were found.
    is_stale : bool
        Whether that has moved the residuals enough to make or mend an outlier.
    """

    request: Request
    source: Source
    mean: Mean | None
    residuals: Source
    rough: Moments
    cleaning: Cleaning | None = None
    regression: Regression | None = None
    is_stale: bool = False

    @classmethod
    def start(cls, request: Request, source: Source) -> "Decomposition":
        """Run step one, on the residuals of a robust start."""
        if source.data and source.options.screen:
            check_varies(source.data, source.screened.positions)
        mean, spec = robust_mean(request, source), specify(request.process)
        residuals = residuals_of(source, explained(mean, spec)) if mean else source
        analysis = residuals.step_one(spec.differencing, source.options.screen).analysis
        rough = moments_for([request.process], request.lags, analysis)
        if request.prior is None:
            check_noisy(rough)
        return cls(request, source, mean, residuals, rough)

    @cached_property
    def spec(self) -> Specification:
        return specify(self.request.process)

    @property
    def has_line(self) -> bool:
        has_drift = drift_position(self.spec) is not None
        return has_drift or (self.mean is not None and self.mean.has_line)

    @property
    def exog(self) -> Array | None:
        design = self.source.design
        return design.exog.values if design and design.exog.names else None

    @property
    def step_one(self) -> StepOneRecord:
        """That of the residuals, with their outliers."""
        return self.residuals.step_one(self.spec.differencing)

    @cached_property
    def set_aside(self) -> Array:
        """The positions of the values that the mean and the noise are not to see."""
        options, echoes = self.source.options, self.spec.differencing
        if self.cleaning is not None:
            return self.cleaning.displaced
        if options.is_plain:
            return np.empty(0, np.intp)
        found = self.step_one.analysis.flagged.positions
        found = found[without_echoes(found, echoes)] + sum(echoes)
        return np.union1d(found, self.residuals.sentinels.positions)

    @cached_property
    def noise(self) -> Signal:
        """The residuals less their steps, with gaps for their outliers."""
        data = self.residuals.series
        if self.cleaning is None:
            return Signal(data.values, data.n_missing > 0, self.set_aside)
        values = self.cleaning.without_outliers(data.values)
        return Signal(values, data.n_missing + len(self.set_aside) > 0)

    @cached_property
    def matched(self) -> Signal:
        """The series whose moments are matched."""
        if self.cleaning is None:
            return self.step_one.analysis.signal
        data, echoes = self.residuals.series, self.spec.differencing
        return cleaned_signal(data.values, data.n_missing > 0, self.cleaning, echoes)

    @cached_property
    def bank(self) -> FilterBank:
        """The filters to match, which gaps may have kept from the robust estimator."""
        rough, bank = self.rough, self.rough.bank
        if self.cleaning is None:
            return bank
        # A user's matrix has a row for each of the first fit's moments.
        if isinstance(self.request.weighting, str):
            bank = replace(bank, levels=self.source.options.level_count(rough.nobs))
        return thinned(bank, self.matched, rough.variances[: rough.bank.levels])

    @cached_property
    def left(self) -> Array | None:
        """The share of each filter's variance that the fitted mean leaves."""
        return self.regression.shares_left(self.bank) if self.regression else None

    def moments(self, noise: Specification | None) -> Moments:
        """Return the moments to match, given any earlier fit of the noise."""
        if noise is None:
            return self.rough
        if self.cleaning is None:
            found = self.step_one.analysis.moments(self.bank.differences)
            if self.regression and found.bank != self.bank:
                return replace(found, left=self.regression.shares_left(found.bank))
            return replace(found, left=self.left)
        scorer = Scorer(self.noise, with_noise(noise, self.noise), self.has_line)
        like = replace(self.rough, psi=Classical(), shocks=measure_shocks(scorer))
        found = cleaned_moments(
            self.matched, self.bank, like, self.cleaning, self.spec.differencing
        )
        return replace(found, left=self.left).among(found.counts > 0)

    def detect(self, noise: Specification) -> "Decomposition":
        """Return the series with its outliers found anew, under a fit of the noise."""
        bank, source = self.rough.bank, self.source
        # There, a gap would cost every coefficient or difference that it touches.
        fills = bool(self.spec.differencing) or not bank.is_haar
        is_phase = source.series.phase_gaps is not None
        cleaning = find_events(
            self.residuals,
            None if only_screens(is_phase, bank, source.min_scale) else noise,
            source.interventions,
            self.has_line,
            self.exog,
            fills,
        )
        return replace(self, cleaning=cleaning, regression=None, is_stale=False)

    def regress(self, noise: Specification) -> "Decomposition":
        """Return the series with its mean and steps by generalised least squares."""
        mean, cleaning = self.mean, self.cleaning
        weights = cleaning.discounts if cleaning else None
        if mean is None and not (weights or (cleaning and len(cleaning.steps))):
            return self
        data, noise = self.source.series, with_noise(noise, self.noise)
        mean = mean or mean_for(self.request.process, self.source, np.zeros(1))
        mean = mean.with_shifts(cleaning.shifts) if cleaning else mean
        values = without(data.values, self.set_aside)
        regression = Regression(values, mean, noise, len(data), weights=weights)
        is_new = self.regression is None
        if cleaning and is_new and (drop := needless(regression, cleaning)) is not None:
            fewer = cleaning.keeping_steps(np.arange(len(cleaning.steps)) != drop)
            return replace(self, cleaning=fewer).regress(noise)
        own, is_stale = explained(regression.mean, self.spec), False
        residuals = residuals_of(self.source, own)
        if cleaning is not None:
            move = explained(mean, self.spec).plus(slice(None), -own.coefficients)
            by: Callable[[Array], Array] = move.at
            if self.exog is not None:
                # An outlier's expected value moves as its neighbours do.
                moves = bridged(move.at(slice(0, len(data)))[None] + 0 * values[:])[0]
                sizes = np.abs(np.diff(moves)) / self.noise.scale
                past = special.ndtr(sizes - NEAREST) + special.ndtr(-sizes - NEAREST)
                by = moves.take
                is_stale = np.sum(past - 2 * special.ndtr(-NEAREST)) > _CHANGED
            cleaning = sized(cleaning.shifted(by), regression, residuals.series.values)
            cleaning = replace(cleaning, excess=excess(regression))
        return replace(
            self,
            mean=regression.mean,
            residuals=residuals,
            cleaning=cleaning,
            regression=regression,
            is_stale=is_stale,
        )

    def has_settled(self, before: "Decomposition") -> bool:
        """Whether the noise that was fitted to an earlier state would stay alike."""
        if self is before or self.regression is None or before.regression is None:
            return self is before
        errors = np.sqrt(np.diag(self.regression.covariance))
        # A variance of n independent values has the relative error sqrt(2 / n).
        counts = np.maximum(self.rough.nobs / self.bank.scales, 1)
        ratios = np.asarray(self.left) / np.asarray(before.left)
        moves = np.abs(np.log(ratios)) * np.sqrt(counts / 2)
        return bool(
            (np.abs(self.regression.changes) <= _SETTLED * errors).all()
            and moves.max() < _SETTLED
        )
