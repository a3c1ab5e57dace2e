"""The processes that `auto` offers a short or seasonal series, with their priors."""

from collections.abc import Sequence
from typing import NamedTuple

from rgmwm.processes import AR, AR1, ARMA, DR, RW, SARIMA, WN, Seasonal
from rgmwm.processes.base import Process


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
STEADY = (WHITE, LEVEL._replace(handicap=2))
OTHERS = (
    *STEADY,
    LEVEL.plus(_DRIFT),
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
