"""The one loop from series to an estimate, whoever asks for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rgmwm._parallel import FAILURES, single_blas_thread
from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.estimation.conditions import (
    WaveletConditions,
    check_enough,
    check_length,
    check_noisy,
    diagonal_weights,
    root_of_weighting,
)
from rgmwm.estimation.decomposition import Decomposition, regresses_drift
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.estimators import fixed_weights, in_own_units
from rgmwm.estimation.evidence import Evidence, last_stretch, predictable
from rgmwm.estimation.likelihood import Likelihood, polynomial_terms
from rgmwm.estimation.peak import Ascent
from rgmwm.estimation.posterior import LATEST, Posterior, unknown_of
from rgmwm.estimation.request import Prior, Request
from rgmwm.estimation.starts import extra_starts, signs_from_data
from rgmwm.estimation.step_one import Source
from rgmwm.optimize.criterion import Criterion
from rgmwm.optimize.descent import Descent
from rgmwm.processes import WN
from rgmwm.processes.base import specify
from rgmwm.processes.specification import Specification, drift_position
from rgmwm.series.collections import speaking_of
from rgmwm.series.observations import require_data
from rgmwm.variance.pooled import pool

# The most fits of the noise after the first, and the most searches that they ask for.
_ROUNDS, _SEARCHES = 5, 3
# Two fits find the same outliers if their log likelihoods differ by less than this,
# or by less than that for each value, when their scores differ by a tenth.
_SAME_FIT, _SAME_PER_VALUE = 3.0, 0.1**2 / 2


@dataclass(frozen=True, eq=False)
class Estimation:
    """Where the loop stands: a fit of the noise, and the series that it was fitted to.

    Attributes
    ----------
    series : list of Decomposition
        One, or the replicates.
    noise : Estimate
    starts : ndarray
        The free coordinates that each search tries besides its own.
    likelihood : Likelihood or None
    regressed : list of Decomposition
        The same with the mean under this noise, once the loop has ended.
    pilot : Estimation or None
        The first fit, unless this is that.
    ascent : Ascent or None
        The way to the likelihood's peak, where that may be followed.
    draft_of : WaveletConditions or None
        The conditions, if the noise has been fitted only well enough to find events.
    posterior : Posterior or None
        What gave the noise, if the request has a prior.
    """

    series: list[Decomposition]
    noise: Estimate
    starts: Array
    likelihood: Likelihood | None
    regressed: Sequence[Decomposition] = ()
    pilot: "Estimation | None" = None
    ascent: Ascent | None = None
    draft_of: WaveletConditions | None = None
    posterior: Posterior | None = None

    @single_blas_thread()
    def in_full(self) -> "Estimation":
        """Return it with the optimal estimate in place of a draft. No data are read."""
        if self.draft_of is None:
            return self
        noise = in_own_units(self.draft_of, self.starts, self.likelihood)
        return replace(self, noise=noise, draft_of=None)

    @property
    def request(self) -> Request:
        return self.series[0].request

    @property
    def is_reweighted(self) -> bool:
        return self.series[0].cleaning is not None

    @cached_property
    def params(self) -> Array:
        """The noise's estimates with their signs, and the fixed values as given."""
        mapping, longest = self.noise.criterion.parameter_map, _longest(self.series)
        params = self.noise.fitted.params
        has_drift = drift_position(longest.spec) is not None
        if has_drift and not regresses_drift(self.request, longest.source):
            params *= signs_from_data(mapping, longest.step_one.analysis)
        params[list(mapping.fixed)] = list(mapping.fixed.values())
        return params


def _longest(series: Sequence[Decomposition]) -> Decomposition:
    return max(series, key=lambda own: own.rough.nobs)


def _at_mode(
    series: Decomposition, prior: Prior, before: Estimation | None
) -> Estimation:
    """Return the fit of one series whose noise is held at its posterior's mode."""
    spec = before.noise.fitted if before else series.spec
    where = last_stretch(series.source.series.values, LATEST)
    values = series.noise.with_gaps(where.start, where.stop)
    counts = predictable(np.isnan(values), [(spec, unknown_of(spec))])
    spent = len(series.cleaning.steps) if series.cleaning else 0
    spent += 0 if series.exog is None else len(series.exog)
    posterior = Posterior(
        spec, prior, replace(Evidence.of(values, counts), spent=spent)
    )
    fixed = dict(enumerate(posterior.params.tolist()))
    moments = series.moments(before.noise.fitted if before else None)
    conditions = WaveletConditions.unbiased(spec, spec.parameter_map(fixed), moments)
    sizes = spec.with_params(posterior.params).variances(moments.bank).sum(axis=0)
    criterion = Criterion(conditions, diagonal_weights(conditions, sizes))
    point = conditions.parameter_map.coordinates(posterior.params[None])[0]
    noise = Estimate(criterion, Descent(point, np.zeros(1), np.ones(1, bool)))
    return Estimation(
        [series],
        noise,
        point,
        Likelihood.of([series.noise], series.has_line) if series.cleaning else None,
        pilot=(before.pilot or before) if before else None,
        posterior=posterior,
    )


def gmm(
    series: list[Decomposition],
    before: Estimation | None = None,
    starts: Array | None = None,
    is_draft: bool = False,
) -> Estimation:
    """Fit the noise to the pooled moments of some series, as they now stand.

    The first fit's ``starts`` come from the request and the data, unless given.
    """
    longest = _longest(series)
    request, source, spec = longest.request, longest.source, longest.spec
    if request.prior:
        return _at_mode(longest, request.prior, before)
    fixed, drift = dict(request.fixed), drift_position(spec)
    if drift is not None and regresses_drift(request, source):
        fixed[drift] = 0.0
    earlier = before.noise.fitted if before else None
    moments = pool([own.moments(earlier) for own in series])
    conditions = WaveletConditions.unbiased(
        spec, spec.parameter_map(fixed), moments, source.min_scale
    )
    check_enough(request.process, conditions)
    check_noisy(moments)
    if before:
        starts = before.starts
    elif starts is None:
        starts = extra_starts(conditions, request.start, longest.step_one.analysis)
    tried = np.vstack([starts, before.noise.minima.points[:1]]) if before else starts
    is_cleaned, likelihood = longest.cleaning is not None, None
    has_data = all(own.source.data for own in series)
    if has_data and (is_cleaned or polynomial_terms(spec)):
        likelihood = Likelihood.of([own.noise for own in series], longest.has_line)
    pilot = (before.pilot or before) if before else None
    done = partial(
        Estimation, series, starts=starts, likelihood=likelihood, pilot=pilot
    )
    if (weights := root_of_weighting(request.weighting, conditions)) is not None:
        return done(fixed_weights(Criterion(conditions, weights), tried))
    noise = in_own_units(conditions, tried, likelihood, is_draft)
    if noise.covariance is None:
        return done(noise, draft_of=conditions)
    ascent = Ascent(noise, likelihood) if is_cleaned and likelihood else None
    return done(ascent.if_distant() if ascent else noise, ascent=ascent)


def _differ(first: Estimation, second: Estimation) -> bool:
    """Whether two fits differ by more than chance, so as to find other outliers."""
    likelihood = second.likelihood
    if likelihood is None:
        return False
    # The detector takes its scale from the scores, so only the shapes count.
    old, new = (likelihood.at(fit.noise.fitted, True) for fit in (first, second))
    return not abs(new - old) < max(_SAME_FIT, _SAME_PER_VALUE * likelihood.size)


def _with_finest_scale(fit: Estimation) -> Specification:
    """Return the noise, and white noise for what it grossly lacks at the finest scale.

    A shift can draw a fit to the coarse scales alone. Under that, the shift would be
    sized by two neighbours, and what it left would keep the next fit there too.
    """
    spec, conditions = fit.noise.fitted, fit.noise.conditions
    if spec.differencing or conditions.left_out.size:
        return spec
    implied = spec.variances(conditions.moments.bank).sum(axis=0)[0]
    lacking = conditions.moments.variances[0] - implied
    if not lacking > implied:
        return spec
    return Specification(spec.terms + specify(WN(2 * lacking)).terms)


@single_blas_thread()
def iterate(pilot: Estimation, reweights: bool) -> Estimation:
    """Alternate between the events, the mean and the noise, from a first fit.

    A robust fit is an excellent detector, but it is consistent only for a Gaussian
    bulk. The classical one needs no such assumption, once the outliers are out of its
    way. A first fit with the wrong dynamics condemns good values, so they are judged
    again once a later fit differs.

    References
    ----------
    Chen, C. and Liu, L.-M. (1993). Joint estimation of model parameters and outlier
    effects in time series. Journal of the American Statistical Association, 88(421),
    284-297.
    """
    fit = pilot if reweights else pilot.in_full()
    detects, judges = reweights, list[Estimation]()
    for done in range(_ROUNDS + 1):
        series, noise = fit.series, fit.noise.fitted
        # 1. The events, under the noise.
        if detects:
            noise = _with_finest_scale(fit)
            series, judges = [own.detect(noise) for own in series], [*judges, fit]
        # 2. The mean and the shifts, by generalised least squares without the others.
        series = [own.regress(noise) for own in series]
        has_settled = map(Decomposition.has_settled, series, fit.series)
        if done == _ROUNDS or (not detects and all(has_settled)):
            break
        # 3. The noise, from the moments of what is left.
        fit = gmm(series, fit)
        is_stale = any(own.is_stale for own in series)
        detects = reweights and done < _ROUNDS - 1
        if detects and not is_stale:
            detects = len(judges) < _SEARCHES and _differ(judges[-1], fit)
    return replace(fit, regressed=series)


def _reads(request: Request, source: Source) -> bool:
    """Whether a fit needs the data themselves, besides their moments."""
    has_mean = source.design is not None or regresses_drift(request, source)
    has_ties = bool(polynomial_terms(specify(request.process)))
    return source.reweight or has_mean or has_ties


@single_blas_thread()
def estimate(
    request: Request,
    sources: Sequence[Source],
    starts: Array | None = None,
    names: Sequence[str] = (),
) -> Estimation:
    """Fit a process to one series, or to replicates, which have ``names`` for messages.

    References
    ----------
    Guerrier, S., Molinari, R., Victoria-Feser, M.-P. and Xu, H. Robust two-step
    wavelet-based inference for time series models. arXiv:2001.04214.
    """
    n_free, first = len(request.process.param_names) - len(request.fixed), sources[0]
    with speaking_of("the set of recordings" if names else None):
        nobs = sum(source.nobs for source in sources)
        if request.prior is None:
            check_length(request.process, n_free, request.lags, first.options, nobs)
    series = []
    for index, source in enumerate(sources):
        with speaking_of(names[index] if names else None):
            was_read = source.done or source.found
            if source.data and was_read and _reads(request, source):
                # Step one has read the data before, and they may have changed since.
                require_data(source.data)
            series.append(Decomposition.start(request, source))
    pilot = gmm(series, starts=starts, is_draft=first.reweight)
    if first.reweight and not all(source.data for source in sources):
        warn(
            "Reweighting needs the data, which remove_data has dropped, so this is the "
            "robust fit alone.",
            DataWarning,
        )
    elif first.reweight and any(term.is_random for term in pilot.noise.spec.terms):
        try:
            return iterate(pilot, reweights=True)
        except FAILURES as error:
            warn(
                "The series could not be fitted without its outliers, so this is the "
                f"first fit alone. {error}",
                DataWarning,
            )
    return iterate(pilot, reweights=False)
