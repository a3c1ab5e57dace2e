"""The pipeline's second fit: the classical estimator, on what a first fit leaves.

A robust fit is an excellent detector, but it is consistent only for a Gaussian bulk.
The classical one needs no such assumption, once the outliers are out of its way.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.estimation import cleaning as clean
from rgmwm.estimation import lags
from rgmwm.estimation.conditions import WaveletConditions
from rgmwm.estimation.drift import Drift
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.problem import Problem, pooled, solve
from rgmwm.estimation.request import Request
from rgmwm.estimation.source import Source
from rgmwm.outliers.cleaning import SINGLE, STEP, Cleaning
from rgmwm.outliers.detection import presumed
from rgmwm.outliers.model_free import model_free_cleaning
from rgmwm.outliers.shocks import measure_shocks
from rgmwm.processes.base import specify
from rgmwm.processes.specification import Specification, drift_position
from rgmwm.series.observations import require_data
from rgmwm.variance.analysis import as_signal, screen
from rgmwm.variance.cleaned import cleaned_moments, cleaned_signal
from rgmwm.variance.moments import Moments
from rgmwm.variance.psi import Classical
from rgmwm.wavelets.bank import FilterBank
from rgmwm.wavelets.signal import Signal
from rgmwm.wavelets.thinning import thinned
from rgmwm.whitening import regression
from rgmwm.whitening.likelihood import Likelihood

# Two fits find the same outliers if their log likelihoods differ by less than this,
# or by less than that for each value.
_SAME_FIT, _SAME_PER_VALUE = 3.0, 1e-3


@dataclass(frozen=True, eq=False)
class Job:
    """What a refit needs besides the first estimate. A worker can be sent it.

    Attributes
    ----------
    request : Request
    first : Problem
    bank : FilterBank
        The filters to match, which gaps may have kept from the first problem.
    signal : Signal
        The series as given, with gross values set aside if outliers are looked for.
    known : Cleaning or None
        What to take out besides a drift, if outliers are not to be looked for.
    left : ndarray or None
        What a regression has left of each filter's variance.
    sentinels : ndarray or None
        The positions of those that a regression's residuals no longer show as such.
    """

    request: Request
    first: Problem
    bank: FilterBank
    signal: Signal
    known: Cleaning | None
    left: Array | None = None
    sentinels: Array | None = None

    @property
    def fills_gaps(self) -> bool:
        """Whether a gap would cost every coefficient or difference that it touches."""
        differenced = self.first.conditions.spec.differencing
        is_spread = bool(differenced) or not self.first.conditions.moments.bank.is_haar
        return self.signal.has_missing and is_spread


@dataclass(frozen=True, eq=False)
class Refit:
    """The estimate on the cleaned series, whose problem holds any drift at zero.

    Series that were fitted together share the problem and the estimate.
    """

    cleaning: Cleaning
    problem: Problem
    best: Estimate
    drift: Drift | None = None


def only_screens(is_phase: bool, conditions: WaveletConditions) -> bool:
    """Whether the outliers are left to screening, since the process cannot judge them.

    Under a model of the coarse scales alone, sound values look like outliers. And a
    model of a frequency does not know where its phase was read.
    """
    return is_phase or conditions.left_out.size > 0


def plan_refit(request: Request, source: Source, first: Problem) -> Job | None:
    """Return the refit that a problem calls for: for its outliers, or for its drift."""
    spec, options, data = first.conditions.spec, source.options, source.data
    regresses = (
        drift_position(spec) is not None
        and first.weights is None
        and not options.psi.is_robust
    )
    is_random = any(term.is_random for term in spec.terms)
    if data is None and source.reweight:
        warn(
            "Reweighting needs the data, which remove_data has dropped, so this "
            "is the robust fit alone.",
            DataWarning,
        )
    if data is None or not is_random or not (source.reweight or regresses):
        return None
    data, bank = require_data(data), first.conditions.moments.bank
    signal = as_signal(data)
    # A user's matrix has a row for each of the first problem's moments.
    if isinstance(request.weighting, str):
        bank = replace(bank, levels=options.level_count(first.conditions.moments.nobs))
    if source.reweight:
        found = (
            screen(data, options.periods, source.sentinels)
            if spec.differencing
            else source.step_one(()).analysis.flagged
        )
        if only_screens(data.phase_gaps is not None, first.conditions):
            known = model_free_cleaning(as_signal(data, found), found)
            return Job(request, first, bank, signal, known)
        sentinels = source.sentinels.positions
        aside = np.union1d(presumed(data.values, found), sentinels)
        signal = replace(signal, set_aside=aside)
        return Job(request, first, bank, signal, None, sentinels=sentinels)
    if not options.screen:
        return Job(request, first, bank, signal, Cleaning(bridged=signal.phase_gaps))
    found = source.step_one(()).analysis.flagged
    known = Cleaning(found, np.full(len(found), SINGLE), outages=found.positions)
    if data.phase_gaps is not None:
        known = model_free_cleaning(as_signal(data, found), found)
    return Job(request, first, bank, signal, known)


def _moments(job: Job, signal: Signal, cleaning: Cleaning, like: Moments) -> Moments:
    """Return the classical estimates of the first fit's moments."""
    first, bank = job.first.conditions, job.bank
    if first.moments.psi.is_robust:
        rough = first.moments.variances[: first.moments.bank.levels]
        bank = thinned(bank, len(signal), rough)
    moments = cleaned_moments(signal, bank, like, cleaning, first.spec.differencing)
    return replace(moments, left=job.left).among(moments.counts > 0)


def _cleaned_part(
    job: Job, cleaning: Cleaning, pilot: Estimate, holds_drift: bool = True
) -> Problem:
    request, spec = job.request, specify(job.request.process)
    position, fixed = drift_position(spec), dict(request.fixed)
    signal = cleaned_signal(
        job.signal.values, job.signal.has_missing, cleaning, spec.differencing
    )
    like = replace(
        job.first.conditions.moments,
        psi=Classical(),
        is_detrended=holds_drift and position is not None and position not in fixed,
        shocks=measure_shocks(signal, clean.with_noise(pilot.spec, signal)),
    )
    if holds_drift and position is not None:
        fixed[position] = 0.0
    moments, mapping = _moments(job, signal, cleaning, like), spec.parameter_map(fixed)
    conditions = WaveletConditions.unbiased(
        spec, mapping, moments, job.first.conditions.min_scale
    )
    return Problem(
        request.process,
        conditions,
        None,
        np.vstack([job.first.starts, pilot.minima.points[:1]]),
        np.ones(len(mapping.parameters)),
        Likelihood.of(signal, spec),
    )


def _checked(request: Request, parts: Sequence[Problem]) -> Problem:
    problem = pooled(request, parts)
    lags.check_noisy(problem.conditions.moments)
    return problem


def pose_with_drift(job: Job, cleaning: Cleaning, pilot: Estimate) -> Problem:
    """Pose the classical problem on a cleaned series whose moments keep any drift."""
    return _checked(job.request, [_cleaned_part(job, cleaning, pilot, False)])


def _drift(
    job: Job, blocks: regression.Blocks, steps: Array, spec: Specification
) -> Drift:
    position = drift_position(spec)
    assert position is not None
    if position in job.request.fixed:
        return Drift(position, job.request.fixed[position], 0.0)
    return Drift(
        position, *regression.slope(blocks, clean.with_noise(spec, job.signal), steps)
    )


def _sized(
    job: Job, cleaning: Cleaning, pilot: Estimate
) -> tuple[Cleaning, regression.Blocks | None]:
    """Return the cleaning with its steps' sizes and any drift, and what gave that."""
    values, spec = job.signal.values, clean.with_noise(pilot.spec, job.signal)
    if job.known is None:
        cleaning = clean.with_steps_across_gaps(job.signal, cleaning, spec)
    cleaning = clean.with_steps_sized(values, cleaning, spec)
    if drift_position(spec) is None:
        return cleaning, None
    blocks = clean.blocks_of(values, cleaning)
    own = _drift(job, blocks, cleaning.steps, spec)
    return replace(cleaning, slope=own.estimate, slope_variance=own.variance), blocks


def refit_once(
    jobs: Sequence[Job], cleanings: Sequence[Cleaning], pilot: Estimate
) -> list[Refit]:
    """Fit one process to series without their outliers, which have been found."""
    sized = [(j, *_sized(j, c, pilot)) for j, c in zip(jobs, cleanings, strict=True)]
    parts = [_cleaned_part(job, cleaning, pilot) for job, cleaning, _ in sized]
    problem = _checked(jobs[0].request, parts)
    best = solve(problem)
    return [
        Refit(own, problem, best, _drift(job, blocks, own.steps, best.spec))
        if blocks
        else Refit(own, problem, best)
        for job, own, blocks in sized
    ]


def _agree(pilot: Estimate, refit: Refit) -> bool:
    likelihood = refit.problem.likelihood
    assert likelihood is not None
    gain = likelihood.at(refit.best.spec) - likelihood.at(pilot.spec)
    return abs(gain) < max(_SAME_FIT, _SAME_PER_VALUE * likelihood.size)


def _found_anew(job: Job, before: Cleaning, spec: Specification) -> Cleaning:
    signal = job.signal
    gross = presumed(signal.values, before.found[before.kinds != STEP])
    signal = replace(signal, set_aside=np.union1d(signal.set_aside, gross))
    return clean.find_cleaning(signal, spec, job.fills_gaps, job.sentinels)


@single_blas_thread()
def refit(jobs: Sequence[Job], pilot: Estimate) -> list[Refit]:
    """Clean and fit, and if that changes the fit, do both again from scratch.

    A first fit with too small a variance, or the wrong dynamics, condemns good values.
    """
    cleanings = [
        job.known
        or clean.find_cleaning(job.signal, pilot.spec, job.fills_gaps, job.sentinels)
        for job in jobs
    ]
    refits = refit_once(jobs, cleanings, pilot)
    first = refits[0]
    if any(job.known is None for job in jobs) and not _agree(pilot, first):
        cleanings = [
            job.known or _found_anew(job, before, first.best.spec)
            for job, before in zip(jobs, cleanings, strict=True)
        ]
    elif first.drift is None and not any(len(own.steps) for own in cleanings):
        return refits
    return refit_once(jobs, cleanings, first.best)
