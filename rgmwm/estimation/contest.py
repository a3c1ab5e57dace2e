"""Score a series' transforms, seasons and families against each other.

A few well-chosen candidates forecast as well as a wide search. All are scored on the
same observations, given the same events.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rgmwm._parallel import attempt
from rgmwm._typing import Array
from rgmwm.estimation import ranking
from rgmwm.estimation.decomposition import source_for, without
from rgmwm.estimation.evidence import Evidence, last_stretch, predictable
from rgmwm.estimation.posterior import LATEST, Posterior
from rgmwm.estimation.request import Prior
from rgmwm.estimation.step_one import Source
from rgmwm.outliers.cleaning import Cleaning
from rgmwm.outliers.critical import FEWEST
from rgmwm.processes import AR, AR1, ARMA, DR, RW, SARIMA, WN, Seasonal
from rgmwm.processes.base import Process, specify, with_params, without_params
from rgmwm.regression.calendar import Calendar
from rgmwm.regression.mean import Regression, Residuals
from rgmwm.series.observations import Observations
from rgmwm.series.transform import LOG, in_logs

# Logs get this head start in a short series, if they differ from the values: if the
# highest is so many times the lowest.
_LOG_BONUS, _LOG_RANGE = 2.0, 1.2
# From so many values on, the moments can tell latent processes apart.
LONG = 1000
# A family other than the leader needs so many values for each parameter.
_PER_PARAMETER = 3
# A whole season of up to this length gets an effect for each place, once that many
# more values have been seen. Any other gets up to so many harmonics after so many
# turns.
_LONGEST_WHOLE, _BEYOND_SEASON = 53, 4
_MOST_HARMONICS, _TURNS = 24, 1.5
# The day before or after a holiday gets an effect from so many standard errors.
_PLAIN_SIDE = 3.0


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
LEVEL = Family(SARIMA((0, 1, 1), ma=[-0.3], sigma2=1), (0.4, 0))
_SLOPE = Family(SARIMA((1, 1, 0), ar=[0.95], sigma2=0.005), (0, 0.7))
_DRIFT = Family(DR(0), (0,), 6)
WHITE = Family(WN(1), (0,), 2)
_RETURNING = Family(AR1(0.6, 1), (0.6, 0), 6)
LEADER = LEVEL.plus(_SLOPE)
STRAIGHT = LEVEL.plus(_DRIFT)
STEADY = (WHITE, LEVEL._replace(handicap=2))
OTHERS = (
    *STEADY,
    STRAIGHT,
    WHITE.plus(_DRIFT),
    _RETURNING,
    _RETURNING.plus(_DRIFT),
    Family(AR(ar=[1, -0.4], sigma2=1), (0.6, 0.6, 0), 8),
    Family(ARMA(ar=[0.6], ma=[0.0], sigma2=1), (0.6, 0.6, 0), 8),
)
# A level beneath a cycle and noise takes so many values to tell apart.
LAYERED = Family(AR1(0.6, 1) + RW(0.02) + WN(1), (0.6, 0, 1.5, 1.5), 6)
MANY = 400
_SEASON_SHARE, _SEASON_SPREAD = 0.015, 0.8
_AIRLINE_HANDICAP = 4.0


def airline(period: int) -> Family:
    process = SARIMA(
        (0, 1, 1), (0, 1, 1, period), ma=[-0.4], seasonal_ma=[-0.7], sigma2=1
    )
    return Family(process, (0.4, 0.35, 0), _AIRLINE_HANDICAP)


def season_of(period: float, harmonics: int | None = None) -> Family:
    if harmonics:
        return Family(Seasonal(period, 0.0, harmonics=harmonics), (0,))
    return Family(Seasonal(period, _SEASON_SHARE), (_SEASON_SPREAD,))


def combined(family: Family, seasons: Sequence[Family]) -> Family:
    for season in seasons:
        family = family.plus(season)
    return family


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


def masked(data: Observations, positions: Array) -> Observations:
    values, count = without(data.values, positions)[:], data.n_missing + len(positions)
    return replace(data, values=values, n_missing=count, checksum=None)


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

    def _latest(self, source: Source) -> Array:
        """Return the stretch that is scored, with NaN for its outliers."""
        return np.asarray(without(source.series.values, self.gaps)[self._where])

    @cached_property
    def _sound(self) -> Array:
        return self._latest(self.source)

    @cached_property
    def _size(self) -> int:
        return int(np.count_nonzero(~np.isnan(self._sound)))

    @cached_property
    def _whole(self) -> list[Family]:
        """The season that has an effect for each place, if any."""
        for period in self.periods[:1]:
            is_seen = self._size >= period + _BEYOND_SEASON
            if period % 1 == 0 and period <= _LONGEST_WHOLE and is_seen:
                return [season_of(period)]
        return []

    @cached_property
    def _counts(self) -> Array:
        """The values that even the candidate with most to learn can predict."""
        spec = specify(combined(LEVEL, self._whole).process)
        has_line = self._size > _PER_PARAMETER * len(LEVEL.spreads)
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
                logs = in_logs(masked(data, lacking) if len(lacking) else data)
                yield replace(source.moved_to(logs), transform=LOG)

    def _regressed(self, family: Family, source: Source) -> Regression | None:
        process, shifts = family.process, self.events.shifts
        source = source_for(process, source)
        if source.design is None and not len(shifts):
            return None
        return ranking.regressed(process, specify(process), source, self.gaps, shifts)

    def scored(self, family: Family, source: Source) -> Candidate:
        """Return a family's estimates, with the deviance of the data's own values."""
        given = self._latest(source)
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
            is_long = source.nobs >= LONG
            penalty += ranking.prices(source.nobs)[0] if is_long else -_LOG_BONUS
        if waves:
            # Their coefficients come from the whole series, which shares their price.
            penalty += ranking.prices(source.nobs)[1] * waves * self._size / source.nobs
        process = with_params(family.process, posterior.params)
        return Candidate(source, process, prior, objective, penalty)

    def _fitted_mean(self, source: Source, seasons: list[Family]) -> Regression:
        """Return the regression of a series with a design, under flexible noise."""
        family = combined(LAYERED if self._size >= MANY else LEADER, seasons)
        family = family._replace(process=self.scored(family, source).process)
        regression = self._regressed(family, source)
        assert regression
        return regression

    def _harmonics(self, source: Source, seasons: list[Family], period: float) -> int:
        """Return how many harmonics of a further season are worth their price."""
        most = min(int(period / 2), _MOST_HARMONICS)
        regression = self._fitted_mean(source, [*seasons, season_of(period, most)])
        design, root = regression.start.design, regression.root
        orders = np.zeros(len(regression.start.coefficients))
        for place, (name, cycles, _) in enumerate(design.calendar.waves[::-1], 1):
            if name.startswith(regression.spec.labels[-1] + "."):
                orders[len(design.names) - place] = round(cycles * period)
        count, price, scores = source.nobs, ranking.prices(source.nobs)[1], []
        columns = root[:, :-1] / max(np.linalg.norm(root[:, :-1], axis=0).max(), 1e-300)
        for harmonics in range(most + 1):
            kept = columns[:, orders[regression.used] <= harmonics]
            left = root[:, -1] - kept @ np.linalg.lstsq(kept, root[:, -1], 1e-9)[0]
            scores.append(count * np.log(left @ left + 1e-300) + price * kept.shape[1])
        return int(np.argmin(scores))

    def with_sides(self) -> Source:
        """Return the series with the days beside its holidays that plainly differ."""
        source, data, design = self.source, self.source.series, self.source.design
        if design is None or design.calendar.region is None:
            return source
        own, is_observed = design.calendar, ~np.isnan(data.values)
        wide = Calendar.of(own.region or "", data.labels, is_observed, sides=True)
        design = design.with_calendar(wide, data.labels)
        # Screening knows no calendar.
        is_marked = design.exog.values[len(design.given.names) :, self.gaps].any(axis=0)
        contest = replace(self, gaps=self.gaps[~is_marked])
        fit = contest._fitted_mean(replace(source, design=design), self._whole)  # noqa: SLF001
        errors = np.sqrt(np.diag(fit.covariance) / source.nobs) * abs(fit.root[-1, -1])
        is_plain = np.abs(fit.changes) > _PLAIN_SIDE * errors
        is_plain &= ~fit.identified.undetermined
        plain = set(itertools.compress(fit.start.design.names, is_plain))
        kept = tuple(n for n in wide.holidays if n in own.holidays or n in plain)
        calendar = replace(own, holidays=kept)
        return replace(source, design=design.with_calendar(calendar, data.labels))

    def _seasons(self, source: Source) -> Iterator[list[Family]]:
        """Yield the harmonics worth having, without and with a whole season."""
        whole = self._whole
        waves: list[Family] = []
        for period in self.periods[len(whole) :]:
            if source.nobs >= max(_TURNS * period, 2 * FEWEST):
                count = attempt(self._harmonics, source, whole + waves, period).value
                waves += [season_of(period, count)] if count else []
        yield waves
        if whole:
            yield whole + waves

    def candidates(self, is_steady: bool) -> tuple[list[Candidate], bool]:
        """Return all that were scored, the best first, and whether that has a season.

        The leader chooses the seasons, and with a drift the transform. The others then
        try those.
        """
        leader, *others = STEADY if is_steady else (LEADER, *OTHERS)
        if not np.nanmax(self._sound) > np.nanmin(self._sound):
            return [self.scored(WHITE, self.source)], False
        settings = [(s, own) for s in self._sources() for own in self._seasons(s)]
        tried = [attempt(self.scored, combined(leader, own), s) for s, own in settings]
        pairs = [
            (t.value, own)
            for t, (_, own) in zip(tried, settings, strict=True)
            if t.value
        ]
        if not pairs:
            raise ValueError(tried[0].error)
        found = [candidate for candidate, _ in pairs]
        best, seasons = min(pairs, key=lambda pair: pair[0].criterion)
        has_rivals = bool(seasons) or is_steady or self.source.nobs < LONG
        others += [LAYERED] * (self._size >= MANY and not is_steady)
        room = np.count_nonzero(self._counts) / _PER_PARAMETER
        others = [own for own in others if has_rivals and len(own.spreads) <= room]
        if STRAIGHT in others:
            # The leader's slope fades, so to it a straight line looks better in logs.
            others.remove(STRAIGHT)
            sources = [source for source, own in settings if own == seasons]
            found += self._all_scored([combined(STRAIGHT, seasons)], sources)
            best = min(found, key=lambda own: own.criterion)
        families = [combined(own, seasons) for own in others]
        if seasons and seasons[0].spreads[0] and not is_steady:
            families.append(combined(airline(int(self.periods[0])), seasons[1:]))
        found += self._all_scored(families, [best.source])
        return sorted(found, key=lambda own: own.criterion), bool(seasons)

    def _all_scored(
        self, families: list[Family], sources: list[Source]
    ) -> list[Candidate]:
        pairs = itertools.product(families, sources)
        tried = [attempt(self.scored, *pair) for pair in pairs]
        return [own.value for own in tried if own.value]
