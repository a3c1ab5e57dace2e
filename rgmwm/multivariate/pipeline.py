"""The way from simultaneous series to a fit.

Each series is first fitted alone, which finds its outliers and any drift. The classical
matrices of the cleaned series are then fitted together.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rgmwm._checks import check_memory
from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.covariance.batches import FILTERS_PER_BATCH
from rgmwm.estimation.estimation import Estimation
from rgmwm.estimation.lags import check_enough
from rgmwm.estimation.pipeline import conclude_last, matched_step_one
from rgmwm.estimation.plan import plan
from rgmwm.estimation.request import Request
from rgmwm.estimation.source import Source
from rgmwm.multivariate.channels import column
from rgmwm.multivariate.conclusion import conclude
from rgmwm.multivariate.conditions import MatrixConditions
from rgmwm.multivariate.estimator import iterated, pilot
from rgmwm.multivariate.fit import MatrixFit
from rgmwm.multivariate.moments import (
    CrossMoments,
    coincidence,
    cross_moments,
    in_common,
)
from rgmwm.multivariate.record import CovarianceRecord
from rgmwm.multivariate.setup import Setup
from rgmwm.outliers.cleaning import Cleaning
from rgmwm.series.collections import speaking_of
from rgmwm.series.observations import Observations
from rgmwm.variance.cleaned import cleaned_signal, lost_variances
from rgmwm.variance.moments import Moments, estimate_moments
from rgmwm.variance.psi import Classical
from rgmwm.wavelets.bank import FilterBank, independent
from rgmwm.wavelets.signal import Signal

# So many batches show a kurtosis of a half, for the matrices of a dozen series.
_MOST_BATCHES = 4096
# The batches that each entry is to have, if more than one filter is batched.
_BATCHES_PER_ENTRY = 16
# The square matrices over all the moments that a fit holds at once.
_COPIES = 8


@dataclass(frozen=True, eq=False)
class MatrixRecord:
    """The cleaned series' wavelet covariance, and the fit from ``min_scale`` on."""

    wv: CovarianceRecord
    fit: MatrixFit
    differencing: tuple[int, ...]
    min_scale: float


@dataclass(frozen=True, eq=False)
class _Single:
    """One series fitted alone."""

    done: Estimation
    cleaning: Cleaning
    signal: Signal
    outliers: pd.DataFrame

    @classmethod
    def of(cls, data: Observations, setup: Setup, request: Request) -> "_Single":
        robust = setup.options.psi.is_robust
        source = Source.of(data, setup.options, robust, None, setup.min_scale)
        planned = plan(request, source)
        done = planned.run()
        if planned.job and not done.refit:
            raise ValueError("endog cannot be fitted alone. Try GMWM on it to see why.")
        cleaning = done.refit.cleaning if done.refit else Cleaning()
        lags = done.best.spec.differencing
        signal = cleaned_signal(data.values, data.n_missing > 0, cleaning, lags)
        return cls(done, cleaning, signal, matched_step_one(source, done).outliers)


def _common_bank(singles: list[_Single]) -> FilterBank:
    """Return the filters that all the series have, less those that others fix."""
    parts = in_common([single.done.best.conditions.moments for single in singles])
    bank = min((part.bank for part in parts), key=lambda own: -np.sum(1 / own.strides))
    pairs = zip(bank.differences, independent(bank)[bank.levels :], strict=True)
    return replace(bank, differences=tuple(lags for lags, is_new in pairs if is_new))


class _Batches:
    """Keeps the part of each batch of time in the finest filters' matrices."""

    def __init__(self, rows: Array, bank: FilterBank, nobs: int, size: int) -> None:
        counts = np.minimum(
            nobs // (FILTERS_PER_BATCH * bank.lengths[rows]), _MOST_BATCHES
        )
        needed = (
            _BATCHES_PER_ENTRY * size * (size + 1) / 2 * np.arange(1, len(rows) + 1)
        )
        self._rows = rows[: max(np.count_nonzero(counts >= needed), 1)].tolist()
        self._count = max(int(counts[len(self._rows) - 1]), 1)
        self._scores: dict[int, Array] = {}

    def __call__(self, index: int, coefficients: Array) -> None:
        if index not in self._rows:
            return
        whole: Array = np.asarray(~np.isnan(coefficients).any(axis=0))
        edges = np.linspace(0, len(whole), self._count + 1).astype(np.intp)
        sums = np.empty((self._count, len(coefficients), len(coefficients)))
        for own, start, stop in zip(sums, edges, edges[1:], strict=False):
            some = coefficients[:, start:stop][:, whole[start:stop]]
            own[:] = some @ some.T
        shares = np.diff(np.append(0, np.cumsum(whole))[edges]) / max(whole.sum(), 1)
        scores = sums - shares[:, None, None] * sums.sum(axis=0)
        self._scores[index] = scores / max(whole.sum(), 1)

    @property
    def scores(self) -> list[Array]:
        return [self._scores[row] for row in self._rows if row in self._scores]


def _restored(
    found: CrossMoments, singles: list[_Single], bank: FilterBank
) -> tuple[CrossMoments, Array]:
    """Put back what expected values lack of real ones, and return that share too."""
    lags, nobs = singles[0].done.best.spec.differencing, len(singles[0].signal)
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


def _conditions(
    singles: list[_Single], parts: list[Moments], found: CrossMoments, filled: Array
) -> MatrixConditions:
    first, bank = singles[0].done.best.conditions, parts[0].bank
    complete = replace(parts[0], gap_share=0.0, counts=bank.counts(parts[0].nobs))
    single = first.on(complete)
    rows = single.rows[single.order]
    # A fitted line takes a share of each variance, and so of each covariance.
    left = np.sqrt(
        [
            replace(first, moments=replace(part, is_detrended=s.done.drift is not None))
            .distribution(s.done.best.spec)
            .bias
            for s, part in zip(singles, parts, strict=True)
        ]
    ).T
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


@single_blas_thread()
def run_matrix_fit(setup: Setup, request: Request) -> MatrixRecord:
    """Fit a process to the series of a setup."""
    channels, singles = setup.at_hand, []
    size, levels = len(channels.names), setup.options.level_count(channels.nobs)
    check_memory(
        8 * _COPIES * (levels * size * (size + 1) / 2) ** 2,
        f"A fit to {size:,} series at {levels} levels",
        "There are too many series: fit them in groups, or use WaveletCovariance.",
    )
    for name, data in zip(channels.names, channels.data or (), strict=True):
        with speaking_of(column(name)):
            singles.append(_Single.of(data, setup, request))
    bank, signals = _common_bank(singles), [single.signal for single in singles]
    parts = [estimate_moments(signal, bank, Classical()) for signal in signals]
    matched = singles[0].done.best.conditions.on(parts[0])
    batches = _Batches(matched.rows[matched.order], bank, len(signals[0]), size)
    found = cross_moments(signals, parts, channels.names, batches)
    parts = in_common(parts, len(found.dof))
    found, filled = _restored(found, singles, parts[0].bank)
    conditions = replace(
        _conditions(singles, parts, found, filled), scores=batches.scores
    )
    check_enough(request.process, conditions.single)

    best = iterated(conditions, pilot(conditions, [s.done.best for s in singles]))
    drifts = [conclude_last(s.done).drift for s in singles if s.done.drift]
    fit = conclude(request.process, channels.names, best, [d for d in drifts if d])
    outliers, robust = [s.outliers for s in singles], setup.options.psi.is_robust
    wv = CovarianceRecord.of(channels, setup.options, found, outliers, robust)
    return MatrixRecord(wv, fit, matched.spec.differencing, setup.min_scale)
