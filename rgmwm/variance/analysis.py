"""Step one for one series: computed once, extended on need, and again when cleaned."""

import threading
from dataclasses import dataclass, field, replace

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers.cleaning import Cleaning
from rgmwm.outliers.model_free import find_phase_outliers, screened_phase
from rgmwm.outliers.screening import Flagged, find_outliers
from rgmwm.processes.polynomials import differencing
from rgmwm.series.differences import without_bridges
from rgmwm.series.observations import Observations, require_data
from rgmwm.streaming.views import Edited, Values, changes
from rgmwm.variance.moments import Moments, estimate_moments
from rgmwm.variance.options import Options
from rgmwm.wavelets.bank import Difference, FilterBank, lag_quadrature, thinned
from rgmwm.wavelets.signal import Signal


@dataclass(eq=False)
class Analysis:
    """The moments of a series, with the data for those not yet asked for.

    Threads may share it: what it knows only ever grows.

    Attributes
    ----------
    options : Options
    known : Moments
        Every level, and the differences computed so far.
    data : Observations or None
        None once the data have been removed.
    found : Flagged or None
        The outliers, once they have been looked for.
    """

    options: Options
    known: Moments
    data: Observations | None
    found: Flagged | None = None
    _signal: Signal | None = field(default=None, repr=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False)

    @property
    def observations(self) -> Observations:
        return require_data(self.data)

    @property
    def signal(self) -> Signal:
        """The series less whatever screening has set aside."""
        data = self.observations
        if self._signal is None:
            aside = self.flagged if self.options.screen else None
            self._signal = as_signal(data, aside)
        return self._signal

    @property
    def flagged(self) -> Flagged:
        if self.found is None:
            self.found = screen(self.observations, self.options.periods)
        return self.found

    @property
    def levels(self) -> Moments:
        return self.known.subset(self.known.bank.levels)

    def estimate(self, bank: FilterBank) -> Moments:
        return estimate_moments(self.signal, bank, self.known.psi)

    def moments(self, differences: tuple[Difference, ...]) -> Moments:
        """Return the levels and those of ``differences`` that the gaps leave."""
        with self._lock:
            known = self.known
            new = tuple(d for d in differences if d not in known.bank.differences)
            if new:
                bank = FilterBank(known.bank.wavelet, 0, new)
                known = known.joined(self.estimate(bank))
                self.known = known
        counts = dict(
            zip(known.bank.differences, known.counts[known.bank.levels :], strict=True)
        )
        usable = tuple(d for d in differences if counts[d] > 0)
        return known.subset(known.bank.levels, usable)

    def without_data(self) -> "Analysis":
        return replace(self, data=None, found=self.flagged, _signal=None)


def as_signal(data: Observations, aside: Flagged | None = None) -> Signal:
    """Return the series as the filters are to see it, without any outliers."""
    signal = Signal(data.values, data.n_missing > 0)
    if data.phase_gaps is None:
        return replace(signal, set_aside=aside.positions) if aside else signal
    signal = replace(signal, phase_gaps=data.phase_gaps)
    return screened_phase(signal, aside) if aside else signal


def screen(
    data: Observations, periods: tuple[int, ...], known: Flagged | None = None
) -> Flagged:
    """Return the outliers that show with no model, besides any that are ``known``."""
    if known:
        rest = Signal(Edited(data.values, ((known.positions, np.nan),)), True)
        return known.merged(find_outliers(rest, periods))
    find = find_outliers if data.phase_gaps is None else find_phase_outliers
    return find(as_signal(data), periods)


def analyse(
    data: Observations, options: Options, found: Flagged | None = None
) -> Analysis:
    """Screen the series if that is still to do, and estimate each level's variance."""
    bank = FilterBank(options.wavelet, options.level_count(len(data)))
    if options.screen and found is None:
        found = screen(data, options.periods)
    signal = as_signal(data, found)
    # The plain classical estimate is a defined statistic, as other programs give it.
    if not options.is_plain:
        bank = thinned(bank, signal)
    moments = estimate_moments(signal, bank, options.psi)
    moments = moments.among(moments.counts > 0)
    levels = moments.bank.levels
    if levels < (options.levels or 1):
        remedy = f"Use levels={levels}." if levels else "Resample it to a longer step."
        raise ValueError(
            f"The gaps in endog leave no coefficient at level {levels + 1}. {remedy}"
        )
    if (moments.values.max() <= 1e-22 * signal.scale**2) and not data.may_be_flat:
        raise ValueError(
            "endog has no wavelet variance: apart from its gaps and outliers it is "
            "constant, or a trend that the wavelet removes."
        )
    return Analysis(options, moments, data, found, signal)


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

    def without_data(self) -> "Analysis":
        cleaning = replace(self.cleaning, excess=None)
        return Analysis.without_data(replace(self, cleaning=cleaning))

    def measure_drift(self) -> Array | float:
        if not self.cleaning.slope:
            return 0.0
        with_drift = replace(self, cleaning=replace(self.cleaning, slope=0.0))
        return with_drift.estimate(self.levels.bank).variances - self.levels.variances

    def estimate(self, bank: FilterBank) -> Moments:
        return cleaned_moments(
            self.signal, bank, self.known, self.cleaning, self.differencing
        )
