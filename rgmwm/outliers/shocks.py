"""How the shocks of a cleaned series depart from independent Gaussian ones."""

from dataclasses import dataclass, field

import numpy as np
from scipy import optimize

from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.outliers.catalogue import SHOCK, Catalogue
from rgmwm.outliers.limits import calibrate
from rgmwm.outliers.search import Search
from rgmwm.outliers.tails import FEWEST, bulk_shape
from rgmwm.processes.specification import Specification
from rgmwm.wavelets.signal import Signal
from rgmwm.whitening.whitener import Whitener
from rgmwm.whitening.windows import MARGIN, Windows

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


def _clustering(excess: Array) -> Array:
    """Return the autocovariance of the rows, made to fall and to stay positive."""
    seen, excess = ~np.isnan(excess), np.nan_to_num(excess)
    lags = np.arange(1, min(MARGIN, excess.shape[1] // 4) + 1)
    sums = np.array([np.sum(excess[:, lag:] * excess[:, :-lag]) for lag in lags])
    pairs = np.array([np.sum(seen[:, lag:] & seen[:, :-lag]) for lag in lags]) + 1e-9
    # Volatility fades, so the first lags weigh most in the test for it.
    weights = 1 / np.sqrt(lags)
    if weights @ sums <= _CHANCE * np.mean(excess[seen] ** 2) * np.sqrt(
        weights**2 @ pairs
    ):
        return np.empty(0)
    falling = optimize.isotonic_regression(
        sums / pairs, weights=pairs, increasing=False
    )
    return np.maximum(falling.x, 0)


def _sample(signal: Signal, spec: Specification, has_outliers: bool = False) -> Array:
    """Return the shocks in some windows (rows), and NaN where a gap hides one."""
    windows = Windows.over(signal, spec)
    rows, catalogue = windows.sample, Catalogue(Whitener(spec, windows.size))
    search, own = Search(catalogue, *windows.read(rows)), windows.own(rows)
    if has_outliers:
        calibrate(search, own, signal)
    is_shock = catalogue.layout.family == SHOCK
    scores = search.residuals.scores(least=0.5)[:, is_shock]
    return np.where(own[:, catalogue.layout.starts[is_shock]], scores, np.nan)


def measure_shocks(signal: Signal, spec: Specification) -> Shocks:
    """Describe the shocks of a series that has no outliers."""
    squares = _sample(signal, spec) ** 2
    count = np.count_nonzero(squares > 0)
    if count < FEWEST:
        return Shocks()
    excess = squares / np.nanmean(squares) - 1
    kurtosis = float(np.nanmean(excess**2)) - 2
    # Narrowing an interval takes evidence, since most samples fall a little short.
    is_chance = -_CHANCE * np.sqrt(24 / count) < kurtosis < 0
    return Shocks(0.0 if is_chance else kurtosis, _clustering(excess))


@single_blas_thread()
def is_bulk_gaussian(signal: Signal, spec: Specification) -> bool:
    """Whether the shocks, outliers aside, pass for Gaussian."""
    return not bulk_shape(_sample(signal, spec, has_outliers=True).ravel())
