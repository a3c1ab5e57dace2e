"""What a series' events say of its forecasts: the recent variance, and what is in doubt.

A series with no events and a steady variance keeps the forecasts of its process.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, special

from rgmwm._typing import Array
from rgmwm.outliers.cleaning import PAIR, SHOCK, STEP, Cleaning
from rgmwm.outliers.screening import IMPOSSIBLE
from rgmwm.outliers.search import RATES, RECENT
from rgmwm.outliers.volatility import SILENT, Volatility
from rgmwm.regression.mean import Residuals
from rgmwm.statespace.prediction import RECALLED, Predictor
from rgmwm.statespace.regimes import Regime, latest_regime
from rgmwm.streaming.sampling import spread_positions
from rgmwm.wavelets.signal import Signal

# The readings of an event: shifts at each rate, an outlier, and a shock.
_READINGS = np.array([*RATES, 0.0])
# Before any event is seen, each is taken to have come so many times. A process that has
# a mean is far less apt to shift.
_SEEN, _SEEN_WITH_MEAN = np.array(
    [[0.3, 0.1, 0.05, 0.05, 0.6, 0.05], [0.05, 0.15, 0.05, 0.05, 1, 0.3]]
)
# A future event counts as no more than so many standard deviations of the forecast. For
# rare ones, that widens a 95 % interval by just as much as keeps its level.
_CLIPPED = 3.0
_DECISIVE, ADJ = 3.0, 3.0
# So many events stand for all of them.
_SOME = 64


@dataclass(frozen=True, eq=False)
class Outlook:
    """A series as it was given, with its events and its predictor.

    References
    ----------
    Harrison, P. J. and Stevens, C. F. (1976). Bayesian forecasting. Journal of the
    Royal Statistical Society B, 38(3), 205-247.
    """

    predictor: Predictor
    values: Array
    cleaning: Cleaning

    @property
    def _volatility(self) -> Volatility:
        return self.cleaning.volatility or Volatility()

    @cached_property
    def _sizes(self) -> Array:
        found = self.cleaning.found
        return np.asarray(self.values[found.positions] - found.expected)

    @cached_property
    def _credible(self) -> Array:
        """The chance that each event is no error of record, by its size alone."""
        sample = Signal(self.predictor.values, True).sample
        sample = sample[: max(len(sample) - 1, 1)]
        return 1 / (
            1 + (2 * self._sizes / (IMPOSSIBLE * (np.ptp(sample) or np.inf))) ** 4
        )

    @cached_property
    def _readings(self) -> Array:
        """Each event's place among the `_READINGS`, or the one after them."""
        kinds = self.cleaning.kinds
        readings = np.where(kinds == SHOCK, len(_READINGS), len(RATES))
        readings[kinds == STEP] = [RATES.index(r) for r in self.cleaning.step_rates]
        return readings

    @cached_property
    def _regime(self) -> Regime:
        """Where the variance now stands, by the one-step errors, events and all."""
        nobs, design = len(self.values), self.predictor.mean.design
        where = slice(max(nobs - RECALLED, 0), nobs)
        means, variances = self.predictor.predict(
            where.start, nobs, nobs, start=where.start
        )
        exog = design.exog.values[:, where] if design.exog.names else None
        factors = self._volatility.foreseen(where, exog)
        with np.errstate(all="ignore"):
            squares = (self.values[where] - means) ** 2 / variances / factors
        return latest_regime(np.where(factors > SILENT, squares, np.nan))

    def _widening(self, variances: Array, exog: Array | None) -> Array:
        """Return each forecast's variance, given those of the errors, over its own."""
        count = len(variances)
        ahead = self._regime.ahead(count)
        nobs = len(self.values)
        ahead *= self._volatility.foreseen(slice(nobs, nobs + count), exog)
        if np.all(ahead == 1):
            return ahead
        added = np.maximum(np.diff(np.nan_to_num(variances), prepend=0), 0)
        both = fft.irfft(fft.rfft(added, 2 * count) * fft.rfft(ahead, 2 * count))
        return np.maximum(
            both[:count] / np.maximum(np.cumsum(added), 1e-300), ahead.min()
        )

    def _doubt(self, count: int) -> tuple[Array, Array]:
        """Return how the other readings of a recent event move forecasts, and vary."""
        predictor, nobs = self.predictor, len(self.values)
        positions, kinds = self.cleaning.found.positions, self.cleaning.kinds
        if not len(positions) or positions[-1] < nobs - RECENT or kinds[-1] == PAIR:
            return np.zeros(count), np.zeros(count)
        date, own, size = int(positions[-1]), self._readings[-1], self._sizes[-1]
        after = nobs - date
        series = np.full((len(_READINGS) + 1, after + count), np.nan)
        series[:-1] = _READINGS[:, None] ** np.arange(after + count)
        residuals = Residuals(predictor.values, predictor.mean)[date:nobs]
        series[-1, :after] = residuals + (
            size * series[own, :after] if kinds[-1] == STEP else 0
        )
        if kinds[-1] < STEP:
            series[-1, 0] = (
                self.values[date:nobs][0] - predictor.mean.at(positions[-1:])[0]
            )
        is_seen = ~np.isnan(series[-1])
        roots = is_seen / np.sqrt(predictor.reactions(date, series))
        white = np.vstack([series[:-1], np.eye(1, after + count)]) * roots
        information = np.maximum(np.sum(white**2, axis=1), 1e-300)
        sizes = white @ (series[-1] * roots) / information
        effects = sizes[:, None] * np.vstack([series[:-1, after:], np.zeros(count)])
        starts = np.diff(positions, prepend=-2)[:-1] > 1
        seen = _SEEN if predictor.solver.absorbs_level else _SEEN_WITH_MEAN
        odds = seen + np.bincount(self._readings[:-1][starts], minlength=len(seen))
        if len(positions) > 1 and positions[-2] == date - 1:
            odds[0] += ADJ
        odds *= np.where(np.arange(len(odds)) == len(RATES), 1, self._credible[-1])
        logs = sizes**2 * information / 2 / max(self._regime.variance, 1) + np.log(
            odds + 1e-300
        )
        mean = special.softmax(_DECISIVE * logs) @ effects
        return mean - effects[own], special.softmax(logs) @ (effects - mean) ** 2

    def _to_come(self, variances: Array) -> Array:
        """Return what events add to the variances, if they go on at the rate seen."""
        readings, added = self._readings, np.zeros(len(variances))
        steps = np.arange(len(variances))
        for reading in np.unique(readings).tolist():
            own = np.flatnonzero(readings == reading)
            some = own[np.argsort(np.abs(self._sizes[own]))][
                spread_positions(len(own), _SOME)
            ]
            squares = np.minimum(self._sizes[some, None] ** 2, _CLIPPED**2 * variances)
            reach = variances / variances[0]
            if reading < len(_READINGS):
                reach = np.cumsum(_READINGS[reading] ** (2 * steps))
            added += len(own) / len(some) * reach * (self._credible[some] @ squares)
        return added / len(self.values)

    def applied(
        self, means: Array, variances: Array, dof: Array, exog: Array | None
    ) -> tuple[Array, Array, Array, bool]:
        """Return a forecast's means, variances and degrees of freedom, adjusted.

        The flag says whether doubt about the last event is most of the first variance.
        """
        count, period = min(len(means), RECALLED), len(self._volatility.season)
        own = variances[:count]
        known = own * self._widening(own, None if exog is None else exog[:, :count])
        move, doubt = self._doubt(count)
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num(
                (known + doubt + self._to_come(known)) / own, nan=1.0
            )
        # Further on, all is as it was in the last season that was followed.
        variances[:count] *= ratios
        variances[count:] *= np.resize(ratios[-period:], len(means) - count)
        means[:count] += move
        means[count:] += move[-1]
        return means, variances, dof, bool(doubt[0] > known[0])
