"""From simultaneous series to a fit.

Each series is first fitted alone, which finds its outliers and any drift. The classical
matrices of the cleaned series are then fitted together.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rgmwm._checks import check_memory
from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.estimation.conditions import check_enough
from rgmwm.estimation.fit import infer_noise, with_mean
from rgmwm.estimation.loop import Estimation, estimate
from rgmwm.estimation.record import shown_step_one
from rgmwm.estimation.request import Request
from rgmwm.estimation.step_one import Source
from rgmwm.multivariate.channels import Setup, column
from rgmwm.multivariate.conditions import MatrixConditions
from rgmwm.multivariate.estimator import iterated, pilot
from rgmwm.multivariate.fit import MatrixFit
from rgmwm.multivariate.inference import infer
from rgmwm.multivariate.moments import (
    Batches,
    CrossMoments,
    coincidence,
    cross_moments,
    in_common,
)
from rgmwm.multivariate.record import CovarianceRecord
from rgmwm.outliers.cleaning import Cleaning
from rgmwm.processes.specification import drift_position
from rgmwm.series.collections import speaking_of
from rgmwm.series.observations import Observations
from rgmwm.series.transform import restored_outliers
from rgmwm.variance.analysis import lost_variances
from rgmwm.variance.moments import Moments, estimate_moments
from rgmwm.variance.psi import Classical
from rgmwm.wavelets.bank import FilterBank, independent
from rgmwm.wavelets.signal import Signal


@dataclass(frozen=True, eq=False)
class Single:
    """One series fitted alone."""

    done: Estimation
    cleaning: Cleaning
    signal: Signal
    outliers: pd.DataFrame

    @classmethod
    def of(cls, data: Observations, setup: Setup, request: Request) -> "Single":
        robust = setup.options.psi.is_robust
        source = Source.of(data, setup.options, robust, None, setup.min_scale)
        done = estimate(request, [source])
        if robust and not done.is_reweighted:
            raise ValueError("endog cannot be fitted alone. Try GMWM on it to see why.")
        (series,), moments = done.series, done.noise.conditions.moments
        shown = shown_step_one(series, (done.pilot or done).series[0], moments)
        outliers = restored_outliers(shown.outliers, None, shown.about.origin)
        return cls(done, series.cleaning or Cleaning(), series.matched, outliers)

    def left(self, bank: FilterBank) -> Array:
        """Return the share of each filter's variance that a fitted line leaves."""
        regression = self.done.series[0].regression
        return regression.shares_left(bank) if regression else np.ones(len(bank))


def common_bank(singles: list[Single]) -> FilterBank:
    """Return the filters that all the series have, less those that others fix."""
    parts = in_common([single.done.noise.conditions.moments for single in singles])
    bank = min((part.bank for part in parts), key=lambda own: -np.sum(1 / own.strides))
    pairs = zip(bank.differences, independent(bank)[bank.levels :], strict=True)
    return replace(bank, differences=tuple(lags for lags, is_new in pairs if is_new))


def restored(
    found: CrossMoments, singles: list[Single], bank: FilterBank
) -> tuple[CrossMoments, Array]:
    """Put back what expected values lack of real ones, and return that share too."""
    lags, nobs = singles[0].done.noise.spec.differencing, len(singles[0].signal)
    lost = np.transpose([lost_variances(s.cleaning.lost, lags, bank) for s in singles])
    shares = lost / np.maximum(lost + np.einsum("jaa->ja", found.matrices), 1e-300)
    filled = [single.cleaning.filled for single in singles]
    both = np.array([[np.isin(a, b).sum() for a in filled] for b in filled]) / nobs
    kept, sd = 1 - shares, np.sqrt(shares * (1 - shares))
    left = (
        kept[:, None] * kept[..., None]
        + coincidence(both) * sd[:, None] * sd[..., None]
    )
    return replace(found, matrices=found.matrices / left), shares


def joint_conditions(
    singles: list[Single], parts: list[Moments], found: CrossMoments, filled: Array
) -> MatrixConditions:
    """Return the conditions on matrices that fills had cost the share ``filled``."""
    first, bank = singles[0].done.noise.conditions, parts[0].bank
    complete = replace(parts[0], gap_share=0.0, counts=bank.counts(parts[0].nobs))
    single = first.on(complete)
    rows = single.rows[single.order]
    # A fitted line takes a share of each variance, and so of each covariance.
    left = np.sqrt([single.left(bank) for single in singles]).T
    counts = np.einsum("jaa->ja", found.counts)
    leaks = np.transpose(
        [p.values / np.maximum(p.variances, 1e-300) - 1 for p in parts]
    )
    unshared = 1 - found.counts.min(axis=2) / counts
    return MatrixConditions(
        single,
        (found.matrices / (left[:, None] * left[..., None]))[rows],
        np.maximum(leaks + filled, 0)[rows],
        unshared[rows],
        (found.counts.min(axis=(1, 2)) / complete.counts * left.min(axis=1) ** 2)[rows],
    )


# The square matrices over all the moments that a fit holds at once.
_COPIES = 8


@dataclass(frozen=True, eq=False)
class MatrixRecord:
    """The cleaned series' wavelet covariance, and the fit from ``min_scale`` on."""

    wv: CovarianceRecord
    fit: MatrixFit
    differencing: tuple[int, ...]
    min_scale: float


@single_blas_thread()
def run_matrix_fit(setup: Setup, request: Request) -> MatrixRecord:
    """Fit a process to the series of a setup."""
    channels, singles = setup.channels, []
    size, levels = len(channels.names), setup.options.level_count(channels.nobs)
    check_memory(
        8 * _COPIES * (levels * size * (size + 1) / 2) ** 2,
        f"A fit to {size:,} series at {levels} levels",
        "There are too many series: fit them in groups, or use WaveletCovariance.",
    )
    for name, data in channels.at_hand().items():
        with speaking_of(column(name)):
            singles.append(Single.of(data, setup, request))
    bank, signals = common_bank(singles), [single.signal for single in singles]
    parts = [estimate_moments(signal, bank, Classical()) for signal in signals]
    matched = singles[0].done.noise.conditions.on(parts[0])
    batches = Batches(matched.rows[matched.order], bank, len(signals[0]), size)
    found = cross_moments(signals, parts, channels.names, batches)
    parts = in_common(parts, len(found.dof))
    found, filled = restored(found, singles, parts[0].bank)
    conditions = replace(
        joint_conditions(singles, parts, found, filled), scores=batches.scores
    )
    check_enough(request.process, conditions.single)

    best = iterated(conditions, pilot(conditions, [s.done.noise for s in singles]))
    has_drift = drift_position(matched.spec) is not None
    drifts = [
        with_mean(s.done, infer_noise(s.done)).drift for s in singles if has_drift
    ]
    fit = infer(request.process, channels.names, best, [d for d in drifts if d])
    outliers, robust = [s.outliers for s in singles], setup.options.psi.is_robust
    wv = CovarianceRecord.of(channels, setup.options, found, outliers, robust)
    return MatrixRecord(wv, fit, matched.spec.differencing, setup.min_scale)
