"""Choose a series' transform, seasons and process, and fit them.

A few well-chosen candidates forecast as well as a wide search. All are scored on the
same observations, given the same events.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from rgmwm._parallel import FAILURES, attempt, single_blas_thread
from rgmwm._typing import Array
from rgmwm.estimation import ranking
from rgmwm.estimation.decomposition import design_for, without
from rgmwm.estimation.evidence import Evidence, last_stretch, predictable
from rgmwm.estimation.latent_search import choose_sum
from rgmwm.estimation.loop import Estimation, estimate
from rgmwm.estimation.posterior import LATEST, Posterior, unknown_of
from rgmwm.estimation.request import Prior, Request
from rgmwm.estimation.step_one import Source
from rgmwm.outliers.cleaning import Cleaning
from rgmwm.outliers.critical import FEWEST
from rgmwm.processes import AR, AR1, ARMA, DR, RW, SARIMA, WN, Seasonal
from rgmwm.processes.base import Process, specify, with_params, without_params
from rgmwm.regression.mean import Regression, Residuals
from rgmwm.series.transform import LOG, in_logs
from rgmwm.variance.options import make_options
from rgmwm.wavelets.signal import Signal


class Family(NamedTuple):
    """A process at its usual values, their spreads, and a handicap in deviance."""

    process: Process
    spreads: tuple[float, ...]
    handicap: float = 0.0

    def plus(self, other: "Family") -> "Family":
        process, spreads = self.process + other.process, self.spreads + other.spreads
        return Family(process, spreads, self.handicap + other.handicap)


# The values and handicaps are those under which series of the M1, M3 and tourism
# competitions were forecast best. Most have a level that wanders and a slope that
# fades. To fit the past slightly better by any other means is seldom worth it.
_LEVEL = Family(SARIMA((0, 1, 1), ma=[-0.3], sigma2=1), (0.4, 0))
_SLOPE = Family(SARIMA((1, 1, 0), ar=[0.95], sigma2=0.005), (0, 0.7))
_DRIFT = Family(DR(0), (0,), 6)
_WHITE = Family(WN(1), (0,), 2)
_RETURNING = Family(AR1(0.6, 1), (0.6, 0), 6)
_LEADER = _LEVEL.plus(_SLOPE)
_STEADY = (_WHITE, _LEVEL._replace(handicap=2))
_OTHERS = (
    *_STEADY,
    _LEVEL.plus(_DRIFT),
    _WHITE.plus(_DRIFT),
    _RETURNING,
    _RETURNING.plus(_DRIFT),
    Family(AR(ar=[1, -0.4], sigma2=1), (0.6, 0.6, 0), 8),
    Family(ARMA(ar=[0.6], ma=[0.0], sigma2=1), (0.6, 0.6, 0), 8),
)
# A level beneath a cycle and noise takes so many values to tell apart.
_LAYERED = Family(AR1(0.6, 1) + RW(0.02) + WN(1), (0.6, 0, 1.5, 1.5), 6)
_MANY = 400
_SEASON_SHARE, _SEASON_SPREAD = 0.015, 0.8
_AIRLINE_HANDICAP = 4.0
# Logs get this head start in a short series, if they differ from the values: if the
# highest is so many times the lowest.
_LOG_BONUS, _LOG_RANGE = 2.0, 1.2
# A series is intermittent if this share of it is zero, and none is less.
_SPARSE = 0.25
# From so many values on, the moments can tell latent processes apart.
_LONG = 1000
# A family other than the leader needs so many values for each parameter.
_PER_PARAMETER = 3
# A whole season of up to this length gets an effect for each place, once that many
# more values have been seen. Any other gets up to so many harmonics after so many
# turns.
_LONGEST_WHOLE, _BEYOND_SEASON = 53, 4
_MOST_HARMONICS, _TURNS = 24, 1.5
# The events are found under the first choice, and again if they lead to another.
_ROUNDS = 2


def model_name(process: Process, transform: str | None) -> str:
    return f"{without_params(process)}{' in logs' * bool(transform)}"


class Candidate(NamedTuple):
    """A process with its estimates, on a series or its logs, and how it scored."""

    source: Source
    process: Process
    prior: Prior
    objective: float
    penalty: float

    @property
    def criterion(self) -> float:
        return self.objective + self.penalty

    @property
    def name(self) -> str:
        return model_name(self.process, self.source.transform)


def _airline(period: int) -> Family:
    process = SARIMA(
        (0, 1, 1), (0, 1, 1, period), ma=[-0.4], seasonal_ma=[-0.7], sigma2=1
    )
    return Family(process, (0.4, 0.35, 0), _AIRLINE_HANDICAP)


def _season(period: float, harmonics: int | None = None) -> Family:
    if harmonics:
        return Family(Seasonal(period, 0.0, harmonics=harmonics), (0,))
    return Family(Seasonal(period, _SEASON_SHARE), (_SEASON_SPREAD,))


def _with(family: Family, seasons: Sequence[Family]) -> Family:
    for season in seasons:
        family = family.plus(season)
    return family


def _classical(source: Source, screens: bool = False) -> Source:
    options = make_options(False, screen=screens)
    return replace(source, options=options, reweight=False, done={})


@dataclass(frozen=True, eq=False)
class Contest:
    """A series with its seasons, and the events that all candidates are given."""

    source: Source
    periods: tuple[float, ...]
    gaps: Array
    events: Cleaning

    @cached_property
    def _where(self) -> slice:
        return last_stretch(self.source.series.values, LATEST)

    @cached_property
    def _sound(self) -> Array:
        return np.asarray(without(self.source.series.values, self.gaps)[self._where])

    @cached_property
    def _size(self) -> int:
        return int(np.count_nonzero(~np.isnan(self._sound)))

    @cached_property
    def _whole(self) -> int | None:
        """The season that has an effect for each place, if any."""
        for period in self.periods[:1]:
            is_seen = self._size >= period + _BEYOND_SEASON
            if period % 1 == 0 and period <= _LONGEST_WHOLE and is_seen:
                return int(period)
        return None

    @cached_property
    def _counts(self) -> Array:
        """The values that even the candidate with most to learn can predict."""
        seasons = [_season(self._whole)] if self._whole else []
        spec = specify(_with(_LEVEL, seasons).process)
        has_line = self._size > _PER_PARAMETER * len(_LEVEL.spreads)
        return predictable(np.isnan(self._sound), [(spec, 1 + has_line)])

    def _sources(self) -> Iterator[Source]:
        """Yield the series, and its logs if all but its outliers have them."""
        yield (source := self.source)
        data, low = source.series, np.nanmin(self._sound)
        if (
            self._size >= FEWEST
            and low > 0
            and np.nanmax(self._sound) > _LOG_RANGE * low
        ):
            lacking = np.flatnonzero(data.values <= 0)
            if np.isin(lacking, self.gaps).all():
                values, count = without(data.values, lacking)[:], len(lacking)
                data = replace(data, values=values, n_missing=data.n_missing + count)
                yield replace(source.moved_to(in_logs(data)), transform=LOG)

    def _regressed(self, family: Family, source: Source) -> Regression | None:
        process, shifts = family.process, self.events.shifts
        source = replace(source, design=design_for(process, source))
        if source.design is None and not len(shifts):
            return None
        return ranking.regressed(process, specify(process), source, self.gaps, shifts)

    def scored(self, family: Family, source: Source) -> Candidate:
        """Return a family's estimates, with the deviance of the data's own values."""
        given = np.asarray(without(source.series.values, self.gaps)[self._where])
        evidence, waves = Evidence.of(given, self._counts), 0
        if regression := self._regressed(family, source):
            mean = regression.mean
            evidence = replace(
                evidence,
                values=Residuals(regression.values, mean)[self._where],
                spent=mean.drift + len(mean.steps),
            )
            waves = len(mean.design.calendar.waves)
        evidence = evidence.discounted(self.events.discounts, self._where)
        spec = specify(family.process)
        prior = Prior(tuple(spec.params.tolist()), family.spreads)
        posterior = Posterior(spec, prior, evidence)
        objective, penalty = posterior.deviance, posterior.penalty + family.handicap
        if source.transform:
            objective += 2 * given[evidence.counts].sum()
            is_long = source.nobs >= _LONG
            penalty += ranking.prices(source.nobs)[0] if is_long else -_LOG_BONUS
        if waves:
            # Their coefficients come from the whole series, which shares their price.
            penalty += ranking.prices(source.nobs)[1] * waves * self._size / source.nobs
        process = with_params(family.process, posterior.params)
        return Candidate(source, process, prior, objective, penalty)

    def _harmonics(self, source: Source, seasons: list[Family], period: float) -> int:
        """Return how many harmonics of a further season are worth their price."""
        most = min(int(period / 2), _MOST_HARMONICS, self._size // 8)
        noise = _LAYERED if self._size >= _MANY else _LEADER
        family = _with(noise, [*seasons, _season(period, most)])
        family = family._replace(process=self.scored(family, source).process)
        regression = self._regressed(family, source)
        assert regression
        design, root = regression.start.design, regression.root
        orders = np.zeros(len(regression.start.coefficients))
        for place, (name, cycles, _) in enumerate(design.calendar.waves[::-1], 1):
            if name.startswith(specify(family.process).labels[-1] + "."):
                orders[len(design.names) - place] = round(cycles * period)
        count, scores = source.nobs, []
        for harmonics in range(most + 1):
            kept = root[:, :-1][:, orders[regression.used] <= harmonics]
            kept = kept / np.maximum(np.linalg.norm(root[:, :-1], axis=0).max(), 1e-300)
            left = root[:, -1] - kept @ np.linalg.lstsq(kept, root[:, -1], 1e-9)[0]
            price = ranking.prices(count)[1] * kept.shape[1]
            scores.append(count * np.log(left @ left + 1e-300) + price)
        return int(np.argmin(scores))

    def _seasons(self, source: Source) -> Iterator[list[Family]]:
        """Yield the harmonics worth having, without and with a whole season."""
        whole = [_season(self._whole)] if self._whole else []
        waves: list[Family] = []
        for period in self.periods[len(whole) :]:
            if source.nobs >= max(_TURNS * period, 2 * FEWEST):
                count = attempt(self._harmonics, source, whole + waves, period).value
                waves += [_season(period, count)] if count else []
        yield waves
        if whole:
            yield whole + waves

    def candidates(self, is_steady: bool) -> tuple[list[Candidate], bool]:
        """Return all that were scored, the best first, and whether that has a season.

        The leader chooses the transform and the seasons. The others then try those.
        """
        leader, *others = _STEADY if is_steady else (_LEADER, *_OTHERS)
        if not np.nanmax(self._sound) > np.nanmin(self._sound):
            return [self.scored(_WHITE, self.source)], False
        settings = [(s, own) for s in self._sources() for own in self._seasons(s)]
        tried = [attempt(self.scored, _with(leader, own), s) for s, own in settings]
        pairs = [
            (t.value, own)
            for t, (_, own) in zip(tried, settings, strict=True)
            if t.value
        ]
        if not pairs:
            raise ValueError(tried[0].error)
        found = [candidate for candidate, _ in pairs]
        best, seasons = min(pairs, key=lambda pair: pair[0].criterion)
        others += [_LAYERED] * (self._size >= _MANY and not is_steady)
        room = np.count_nonzero(self._counts) / _PER_PARAMETER
        families = [_with(own, seasons) for own in others if len(own.spreads) <= room]
        if seasons and seasons[0].spreads[0] and not is_steady:
            families.append(_with(_airline(int(self.periods[0])), seasons[1:]))
        if seasons or is_steady or self.source.nobs < _LONG:
            tried = [attempt(self.scored, own, best.source) for own in families]
            found += [own.value for own in tried if own.value]
        return sorted(found, key=lambda own: own.criterion), bool(seasons)


def _fitted(candidate: Candidate) -> Estimation:
    """Return a candidate's fit, with its own events if it can have any."""
    process, source = candidate.process, candidate.source
    source = replace(source, design=design_for(process, source))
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


def _same_events(first: Contest, second: Contest) -> bool:
    return np.array_equal(first.gaps, second.gaps) and not (
        len(second.events.steps) or second.events.discounts
    )


@single_blas_thread()
def choose(
    source: Source, periods: tuple[float, ...]
) -> tuple[Estimation, pd.DataFrame]:
    """Return the fit of the best candidate, and the table of all."""
    data = source.series
    sample = Signal(data.values, data.n_missing > 0).sample
    # Sparse sales are no outliers, and have neither a slope nor logs.
    is_sparse = sample.min() == 0 and np.mean(sample == 0) >= _SPARSE
    is_steady = is_sparse or not np.ptp(sample)
    if is_steady or source.nobs < FEWEST:
        source = _classical(source, screens=not is_steady)
    gaps = np.empty(0, np.intp) if is_steady else source.screened.positions
    contest, last = Contest(source, periods, gaps, Cleaning()), None
    for _ in range(_ROUNDS):
        candidates, has_season = contest.candidates(is_steady)
        best = candidates[0]
        if source.nobs >= _LONG and not (has_season or is_steady):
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
