"""What events say of a forecast: the recent variance, and what is in doubt or to come.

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

# The readings of an event: a shift at each rate, an outlier, and after these a shock.
_RATES = np.array([*RATES, 0.0])
_LASTING, _OUTLIER, _DRIVING = 0, len(RATES), len(_RATES)
# Before any event is seen, each reading counts as so many. Most lone jumps in real
# series come back, and a process that has a mean is far less apt to shift.
_SEEN = np.array([0.3, 0.1, 0.05, 0.05, 0.6, 0.05])
_SEEN_WITH_MEAN = np.array([0.05, 0.15, 0.05, 0.05, 1, 0.3])
# An event on the heels of another is a series on the move. It lasts at these odds.
_ON_THE_MOVE = 3.0
# The chances are raised to this power for the point forecast. A plain average is wrong
# under every reading, and the likeliest alone would jump at a tie.
_DECISIVE = 3.0
# A future event counts as no more than so many standard deviations of the forecast. For
# rare ones, that widens a 95 % interval by just as much as keeps its level.
_CLIPPED = 3.0
# So many events stand for all of them.
_SOME = 64
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Outlook:
    """A series as it was given, with its predictor, its events and their sizes.

    References
    ----------
    Harrison, P. J. and Stevens, C. F. (1976). Bayesian forecasting. Journal of the
    Royal Statistical Society B, 38(3), 205-247.
    """

    predictor: Predictor
    values: Array
    cleaning: Cleaning
    sizes: Array

    @property
    def _volatility(self) -> Volatility:
        return self.cleaning.volatility or Volatility()

    @cached_property
    def _credible(self) -> Array:
        """The chance that each event is no error of record, by its size alone."""
        sample = Signal(self.predictor.values, True).sample
        far = IMPOSSIBLE / 2 * (np.ptp(sample) or np.inf)
        return 1 / (1 + (self.sizes / far) ** 8)

    @cached_property
    def _readings(self) -> Array:
        kinds = self.cleaning.kinds
        readings = np.where(kinds == SHOCK, _DRIVING, _OUTLIER)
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
        errors = self.cleaning.found.positions[self._credible < 1 / 2]
        squares[errors[errors >= where.start] - where.start] = np.nan
        return latest_regime(np.where(factors > SILENT, squares, np.nan))

    def _widening(self, variances: Array, exog: Array | None) -> Array:
        """Return each forecast's variance, given those of the errors, over its own."""
        count, nobs = len(variances), len(self.values)
        ahead = self._regime.ahead(count)
        ahead *= self._volatility.foreseen(slice(nobs, nobs + count), exog)
        if np.all(ahead == 1):
            return ahead
        added = np.maximum(np.diff(np.nan_to_num(variances), prepend=0), 0)
        both = fft.irfft(fft.rfft(added, 2 * count) * fft.rfft(ahead, 2 * count))
        ratios = both[:count] / np.maximum(np.cumsum(added), _TINY)
        return np.maximum(ratios, ahead.min())

    @property
    def _odds(self) -> Array:
        """The last event's prior odds by reading, from earlier ones and its size."""
        is_new = np.diff(self.cleaning.found.positions, prepend=-2) > 1
        seen = _SEEN if self.predictor.solver.absorbs_level else _SEEN_WITH_MEAN
        odds = seen + np.bincount(self._readings[:-1][is_new[:-1]], minlength=len(seen))
        odds[_LASTING] += _ON_THE_MOVE * odds.sum() * (not is_new[-1])
        return odds * np.where(np.arange(len(odds)) == _OUTLIER, 1, self._credible[-1])

    def _doubt(self, count: int) -> tuple[Array, Array]:
        """Return how the other readings of a recent event move forecasts, and vary."""
        predictor, nobs = self.predictor, len(self.values)
        positions, kinds = self.cleaning.found.positions, self.cleaning.kinds
        if not len(positions) or positions[-1] < nobs - RECENT or kinds[-1] == PAIR:
            return np.zeros(count), np.zeros(count)
        # 1. The shapes, and the residuals with the event put back.
        date, own = int(positions[-1]), self._readings[-1]
        after = nobs - date
        series = np.full((len(_RATES) + 1, after + count), np.nan)
        series[:-1] = _RATES[:, None] ** np.arange(after + count)
        series[-1, :after] = Residuals(predictor.values, predictor.mean)[date:nobs]
        if kinds[-1] == STEP:
            series[-1, :after] += self.sizes[-1] * series[own, :after]
        elif kinds[-1] < STEP:
            series[-1, :1] = Residuals(self.values, predictor.mean)[date : date + 1]
        # 2. Each reading's size, and what it adds to the process's forecasts.
        is_seen = ~np.isnan(series[-1])
        roots = is_seen / np.sqrt(predictor.reactions(date, series))
        white = np.vstack([series[:-1], np.eye(1, after + count)]) * roots
        information = np.maximum(np.sum(white**2, axis=1), _TINY)
        sizes = white @ (series[-1] * roots) / information
        effects = sizes[:, None] * np.vstack([series[:-1, after:], np.zeros(count)])
        # 3. Their chances, which a rough time leaves more even.
        logs = sizes**2 * information / 2 / max(self._regime.variance, 1)
        logs += np.log(self._odds + _TINY)
        mean = special.softmax(_DECISIVE * logs) @ effects
        return mean - effects[own], special.softmax(logs) @ (effects - mean) ** 2

    def _to_come(self, variances: Array) -> Array:
        """Return what events add to the variances, if they go on at the rate seen."""
        added, order = np.zeros(len(variances)), np.argsort(np.abs(self.sizes))
        for reading in np.unique(self._readings).tolist():
            own = order[self._readings[order] == reading]
            some = own[spread_positions(len(own), _SOME)]
            squares = np.minimum(self.sizes[some, None] ** 2, _CLIPPED**2 * variances)
            reach = variances / variances[0]
            if reading != _DRIVING:
                reach = np.cumsum(_RATES[reading] ** (2 * np.arange(len(variances))))
            added += len(own) / len(some) * reach * (self._credible[some] @ squares)
        return added / len(self.values)

    def applied(
        self, means: Array, variances: Array, exog: Array | None
    ) -> tuple[Array, Array, bool]:
        """Return a forecast's means and variances, adjusted.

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
        further, last = variances[count:], ratios[-period:]
        for phase, ratio in enumerate(last):
            further[phase :: len(last)] *= ratio
        means[:count] += move
        means[count:] += move[-1]
        return means, variances, bool(doubt[0] > known[0])
