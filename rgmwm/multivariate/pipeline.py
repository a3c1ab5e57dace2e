"""The way from simultaneous series to a fit.

Each series is first fitted alone, which finds its outliers and any drift. The classical
matrices of the cleaned series are then fitted together.
"""

from dataclasses import dataclass, replace

from rgmwm._checks import check_memory
from rgmwm._parallel import single_blas_thread
from rgmwm.estimation.fit import infer_noise, with_mean
from rgmwm.estimation.lags import check_enough
from rgmwm.estimation.request import Request
from rgmwm.multivariate.batches import Batches
from rgmwm.multivariate.channels import column
from rgmwm.multivariate.conclusion import conclude
from rgmwm.multivariate.estimator import iterated, pilot
from rgmwm.multivariate.fit import MatrixFit
from rgmwm.multivariate.moments import cross_moments, in_common
from rgmwm.multivariate.record import CovarianceRecord
from rgmwm.multivariate.setup import Setup
from rgmwm.multivariate.singles import Single, common_bank, joint_conditions, restored
from rgmwm.processes.specification import drift_position
from rgmwm.series.collections import speaking_of
from rgmwm.variance.moments import estimate_moments
from rgmwm.variance.psi import Classical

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
    fit = conclude(request.process, channels.names, best, [d for d in drifts if d])
    outliers, robust = [s.outliers for s in singles], setup.options.psi.is_robust
    wv = CovarianceRecord.of(channels, setup.options, found, outliers, robust)
    return MatrixRecord(wv, fit, matched.spec.differencing, setup.min_scale)
