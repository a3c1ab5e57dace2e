"""Tell what kind of series this is, and alternate between its model and its events."""

import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd

from rgmwm._parallel import FAILURES, attempt, single_blas_thread
from rgmwm._typing import Array
from rgmwm.estimation.contest import LONG, Candidate, Contest, masked
from rgmwm.estimation.decomposition import source_for
from rgmwm.estimation.latent_search import choose_sum
from rgmwm.estimation.loop import Estimation, estimate
from rgmwm.estimation.posterior import unknown_of
from rgmwm.estimation.request import Request
from rgmwm.estimation.step_one import Source
from rgmwm.outliers.cleaning import Cleaning
from rgmwm.outliers.critical import FEWEST
from rgmwm.outliers.screening import IMPOSSIBLE
from rgmwm.processes.base import specify
from rgmwm.series.observations import Observations
from rgmwm.variance.options import make_options
from rgmwm.wavelets.signal import Signal

# A series is intermittent if the first share of it is zero, and constant if no more
# than the second differs. So many zeros at either end are before or after its life.
_SPARSE, _RARE, _STREAK = 0.25, 0.05, 3
# From so many values on, the others can show one of them to be absurd.
_JUDGED = 5
# The events are found under the first choice, and again if they lead to another.
_ROUNDS = 2


def _classical(source: Source, screens: bool = False) -> Source:
    options = make_options(False, screen=screens)
    return replace(source, options=options, reweight=False, done={})


def _fitted(candidate: Candidate) -> Estimation:
    """Return a candidate's fit, with its own events if it can have any."""
    process, source = candidate.process, candidate.source
    source = source_for(process, source)
    request = Request(process, None, prior=candidate.prior)
    try:
        return estimate(request, [source])
    except FAILURES:
        return estimate(request, [_classical(source)])


def _table(candidates: list[Candidate]) -> pd.DataFrame:
    least = min(own.objective for own in candidates)
    rows = [
        (
            np.count_nonzero(own.prior.spreads) + unknown_of(specify(own.process)),
            own.objective - least,
            own.penalty,
            own.criterion - least,
        )
        for own in candidates
    ]
    names = pd.Index([own.name for own in candidates], name="candidate")
    return pd.DataFrame(rows, names, ["n_params", "objective", "penalty", "criterion"])


def _absurd(data: Observations, sample: Array) -> Array:
    """Return the gross errors of a series that is too short or flat to be screened."""
    usual, count = np.median(sample), max(int(_RARE * len(sample)), 1)
    reach = IMPOSSIBLE * np.sort(np.abs(sample - usual))[-1 - count]
    # A rare sale is no error, and the last value may be a change.
    is_open = not usual or not abs(data.values[-1] - usual) <= reach
    if is_open or len(sample) < _JUDGED or (reach and len(sample) >= FEWEST):
        return np.empty(0, np.intp)
    return np.flatnonzero(np.abs(data.values - usual) > reach)


def _prepared(source: Source) -> tuple[Source, bool]:
    """Return a series for the contest, and whether it can only have a level.

    Sparse sales are no outliers, nor are the zeros after a product's end. Those before
    its launch say nothing.
    """
    data = source.series
    sample = Signal(data.values, data.n_missing > 0).sample
    if len(absurd := _absurd(data, sample)):
        return _prepared(source.moved_to(masked(data, absurd)))
    if not np.ptp(sample):
        return _classical(source), True
    if np.any(sample == 0) and np.mean(sample < 0) <= _RARE:
        seen = np.flatnonzero(~np.isnan(data.values))
        sold = np.flatnonzero(data.values[seen])
        is_sparse = len(sold) <= (1 - _SPARSE) * (sold[-1] - sold[0] + 1)
        if (is_sparse or len(sold) < FEWEST) and np.mean(sample == 0) >= _SPARSE:
            return _classical(source, screens=True), True
        if len(seen) - sold[-1] > _STREAK:
            return _classical(source), True
        if sold[0] >= _STREAK and len(sold) >= FEWEST:
            source = source.moved_to(masked(data, seen[: sold[0]]))
    is_tiny = source.nobs < FEWEST
    return _classical(source, screens=True) if is_tiny else source, False


def _same_events(first: Contest, second: Contest) -> bool:
    return np.array_equal(first.gaps, second.gaps) and not (
        len(second.events.steps) or second.events.discounts
    )


@single_blas_thread()
def choose(
    source: Source, periods: tuple[float, ...]
) -> tuple[Estimation, pd.DataFrame]:
    """Return the fit of the best candidate, and the table of all."""
    source, is_steady = _prepared(source)
    data = source.series
    gaps = source.screened.positions if source.options.screen else np.empty(0, np.intp)
    contest, last = Contest(source, periods, gaps, Cleaning()), None
    source = attempt(contest.with_sides).value or source
    contest = replace(contest, source=source)
    for _ in range(_ROUNDS):
        candidates, has_season = contest.candidates(is_steady)
        best = candidates[0]
        if source.nobs >= LONG and not (has_season or is_steady):
            # It fails for a series with no noise, which the leader can still follow.
            with contextlib.suppress(*FAILURES):
                return choose_sum(best.source)
        if best.name == last:
            break
        done, last = _fitted(best), best.name
        series, before = done.series[0], contest
        lacking = np.isnan(series.source.series.values) & ~np.isnan(data.values)
        gaps = np.union1d(series.set_aside, np.flatnonzero(lacking))
        contest = Contest(source, periods, gaps, series.cleaning or Cleaning())
        if _same_events(before, contest):
            break
    return done, _table(candidates)
