"""How the shocks of a cleaned series depart from independent Gaussian ones."""

from dataclasses import dataclass, field

import numpy as np
from scipy import optimize

from rgmwm._typing import Array
from rgmwm.outliers.critical import FEWEST, lagged_products
from rgmwm.outliers.scoring import Scorer
from rgmwm.solver.windows import MARGIN

# What is nearer to zero than so many standard errors is taken as chance.
_CHANCE = 2.0


@dataclass(frozen=True, eq=False)
class Shocks:
    """What the variance of a variance depends on, besides the spectrum.

    Attributes
    ----------
    kurtosis : float
        The excess over the Gaussian's.
    clustering : ndarray
        The autocovariance of the standardised shocks' squares, from lag 1 on. It is
        empty if the volatility is steady.
    """

    kurtosis: float = 0.0
    clustering: Array = field(default_factory=lambda: np.empty(0))

    @property
    def lasting(self) -> float:
        """The last lag's covariance, which is taken to hold at all further ones."""
        return float(self.clustering[-1]) if len(self.clustering) else 0.0

    @property
    def excess_at_lag_zero(self) -> float:
        """The squares' long-run variance, less 1 + `lasting` times the Gaussian's."""
        return self.kurtosis + 2 * float(self.clustering.sum() - self.lasting)


def _clustering(excess: Array, seen: Array) -> Array:
    """Return the autocovariance of the rows, made to fall and to stay positive."""
    lags = np.arange(1, min(MARGIN, len(excess[0]) // 4) + 1)
    sums, pairs = (lagged_products(each, len(lags)) for each in (excess, seen))
    variance, sums, pairs = sums[0] / pairs[0], sums[1:], pairs[1:] + 1e-9
    # Volatility fades, so the first lags weigh most in the test for it.
    weights = 1 / np.sqrt(lags)
    if weights @ sums <= _CHANCE * variance * np.sqrt(weights**2 @ pairs):
        return np.empty(0)
    falling = optimize.isotonic_regression(
        sums / pairs, weights=pairs, increasing=False
    )
    return np.maximum(falling.x, 0)


def measure_shocks(scorer: Scorer) -> Shocks:
    """Describe the shocks of a series that has no outliers."""
    squares = scorer.shocks(scorer.windows.sample) ** 2
    count = np.count_nonzero(squares > 0)
    if count < FEWEST:
        return Shocks()
    seen = squares == squares
    excess = np.where(seen, squares / squares[seen].mean() - 1, 0.0)
    kurtosis = float(np.vdot(excess, excess)) / np.count_nonzero(seen) - 2
    # Narrowing an interval takes evidence, since most samples fall a little short.
    is_chance = -_CHANCE * np.sqrt(24 / count) < kurtosis < 0
    return Shocks(0.0 if is_chance else kurtosis, _clustering(excess, seen))
