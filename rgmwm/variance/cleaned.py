"""Step one again, by the classical estimator, on a series that a fit has cleaned."""

from dataclasses import dataclass, field, replace

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers.cleaning import Cleaning
from rgmwm.processes.polynomials import differencing
from rgmwm.series.differences import without_bridges
from rgmwm.streaming.views import Values, changes
from rgmwm.variance.analysis import Analysis
from rgmwm.variance.moments import Moments, estimate_moments
from rgmwm.wavelets.bank import FilterBank, lag_quadrature
from rgmwm.wavelets.signal import Signal


def cleaned_signal(
    values: Values, has_missing: bool, cleaning: Cleaning, lags: tuple[int, ...]
) -> Signal:
    """Return the series without its outliers and drift, differenced at ``lags``."""
    values, gaps = cleaning.applied(values), cleaning.bridged
    has_missing = has_missing or len(cleaning.outages) > 0
    if lags and len(gaps):
        values, has_missing, gaps = without_bridges(values, gaps), True, gaps[:0]
    return Signal(changes(values, lags), has_missing, phase_gaps=gaps)


def lost_variances(lost: Array, lags: tuple[int, ...], bank: FilterBank) -> Array:
    """Return each filter's variance for the autocovariance ``lost``."""
    taps = differencing(lags)
    both = np.convolve(np.append(lost[:0:-1], lost), np.correlate(taps, taps, "full"))
    table = np.append(both[len(both) // 2 :], 0.0)
    nodes, weights = lag_quadrature(bank, 2 ** len(table).bit_length())
    return np.maximum(table.take(nodes, mode="clip") @ weights, 0)


def cleaned_moments(
    signal: Signal,
    bank: FilterBank,
    like: Moments,
    cleaning: Cleaning,
    lags: tuple[int, ...],
) -> Moments:
    """Return the moments, with what expected values lack of real ones put back."""
    moments = estimate_moments(signal, bank, like.psi)
    values = moments.values
    if cleaning.lost.any():
        values = values + lost_variances(cleaning.lost, lags, bank)
    return replace(
        moments,
        values=values,
        filled_share=len(cleaning.filled) / (len(signal) + sum(lags)),
        shocks=like.shocks,
    )


@dataclass(eq=False)
class CleanedAnalysis(Analysis):
    """The analysis of a cleaned series. Its data are as given, and not differenced.

    ``drift_share`` is what each level has lost with the drift.
    """

    cleaning: Cleaning = field(default_factory=Cleaning)
    differencing: tuple[int, ...] = ()
    drift_share: Array | float = 0.0

    @property
    def signal(self) -> Signal:
        # Made anew on each use, which checks that the data are as they were.
        data = self.observations
        return cleaned_signal(
            data.values, data.n_missing > 0, self.cleaning, self.differencing
        )

    def measure_drift(self) -> Array | float:
        if not self.cleaning.slope:
            return 0.0
        with_drift = replace(self, cleaning=replace(self.cleaning, slope=0.0))
        return with_drift.estimate(self.levels.bank).variances - self.levels.variances

    def estimate(self, bank: FilterBank) -> Moments:
        return cleaned_moments(
            self.signal, bank, self.known, self.cleaning, self.differencing
        )
