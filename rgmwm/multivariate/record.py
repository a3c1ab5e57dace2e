"""All that is behind the results of a wavelet covariance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rgmwm._checks import check_integer, check_real
from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.estimation.step_one import StepOneRecord, run_step_one, warn_of_fallback
from rgmwm.inference.chi_square import variance_limits
from rgmwm.inference.j_test import ChiSquareTest
from rgmwm.multivariate.channels import Channels, column
from rgmwm.multivariate.correlation import (
    as_correlations,
    fisher,
    independence_test,
    semidefinite,
)
from rgmwm.multivariate.moments import CrossMoments, cross_moments, in_common
from rgmwm.series.collections import speaking_of
from rgmwm.series.transform import restored_outliers
from rgmwm.variance.options import Options

# Noise has about as many degrees of freedom as windows, or more. So from this many
# windows, only a drift or a steady cycle leaves as few as two.
_PLENTY = 16


@dataclass(frozen=True, eq=False)
class CovarianceRecord:
    """A matrix for each level, how well each entry is known, and the outliers.

    Attributes
    ----------
    channels : Channels
    options : Options
    matrices, dof : ndarray
    test : ChiSquareTest
    outliers : tuple of DataFrame
        Those of each series.
    is_cleaned : bool
        Whether these are classical estimates, of series that fits have cleaned.
    """

    channels: Channels
    options: Options
    matrices: Array
    dof: Array
    test: ChiSquareTest
    outliers: tuple[pd.DataFrame, ...]
    is_cleaned: bool = False

    @classmethod
    def of(
        cls,
        channels: Channels,
        options: Options,
        moments: CrossMoments,
        outliers: Sequence[pd.DataFrame],
        is_cleaned: bool = False,
    ) -> "CovarianceRecord":
        matrices = np.array([*map(semidefinite, moments.matrices[: len(moments.dof)])])
        test = independence_test(moments.evidence)
        return cls(
            channels, options, matrices, moments.dof, test, tuple(outliers), is_cleaned
        )

    @property
    def lengths(self) -> Array:
        """Each level's scale in samples."""
        return 2.0 ** np.arange(1, len(self.matrices) + 1)

    @property
    def scales(self) -> Array:
        return self.lengths / (self.channels.about.fs or 1)

    @property
    def is_dominated(self) -> bool:
        """Whether some pair has no interval at a level with plenty of windows."""
        windows = self.channels.nobs / self.lengths
        pairs = np.triu_indices(len(self.channels.names), 1)
        return bool((self.dof[windows >= _PLENTY][:, pairs[0], pairs[1]] <= 2).any())

    def correlation_limits(self, alpha: float) -> Array:
        """Return Fisher's intervals (last axis), and all of -1 to 1 for too few dof."""
        spare = np.maximum(self.dof - 2, 1e-12)
        reach = -special.ndtri(alpha / 2) / np.sqrt(spare)
        reach *= 1 - np.eye(len(self.channels.names))
        z = fisher(as_correlations(self.matrices))
        return np.tanh(np.stack([z - reach, z + reach], axis=-1))

    def covariance_limits(self, alpha: float) -> Array:
        """Return the intervals (last axis) of the matrices' entries.

        A covariance is the variance of a sum less that of a difference. The limits of
        those two are combined as Zou and Donner do.
        """
        r = np.nan_to_num(as_correlations(self.matrices))
        sd = np.sqrt(np.einsum("jaa->ja", self.matrices))
        own = np.einsum("jaa->ja", self.dof)
        of_variances = np.minimum(own[:, None], own[:, :, None])
        dof = (1 + r * r) / ((1 - r * r) / self.dof + 2 * r * r / of_variances)
        halves = np.array([1 + r, 1 - r]) / 2 * sd[:, None] * sd[:, :, None]
        plus, minus = variance_limits(halves, dof, alpha) - halves[..., None]
        return self.matrices[..., None] + np.hypot(plus, minus[..., ::-1]) * [-1, 1]

    def without_data(self) -> "CovarianceRecord":
        return replace(self, channels=self.channels.without_data())


@single_blas_thread()
def run_covariance(channels: Channels, options: Options) -> CovarianceRecord:
    """Estimate each series' wavelet variance, and then their correlations."""
    records: list[StepOneRecord] = []
    for name, data in channels.at_hand().items():
        with speaking_of(column(name)):
            records.append(run_step_one(data, options))
            warn_of_fallback(records[-1])
    moments = cross_moments(
        [record.analysis.signal for record in records],
        in_common([record.analysis.levels for record in records]),
        channels.names,
    )
    return CovarianceRecord.of(
        channels,
        options,
        moments,
        [restored_outliers(r.outliers, None, r.about.origin) for r in records],
    )


# From fewer degrees of freedom, a level's own weights would raise the fused signal's
# variance by over a seventh, as Reed, Mallett and Brennan showed.
_DOF_PER_SERIES = 8
_SINGULAR = 1e-12


def _level_weights(record: CovarianceRecord, levels: Any, weights: Any) -> Array:
    count, size = record.matrices.shape[:2]
    if levels is None and weights is None:
        is_known = record.channels.nobs / record.lengths - 1 >= _DOF_PER_SERIES * size
        return 1.0 * (is_known | (record.lengths == 2))
    if levels is None:
        levels = range(1, count + 1)
    places = [
        check_integer(level, "Each of levels", 1, count) - 1
        for level in (levels if np.iterable(levels) else [levels])
    ]
    if weights is None:
        weights = np.ones(len(places))
    if np.ndim(weights) != 1 or len(weights) != len(places):
        raise ValueError(f"weights must have {len(places)} values, one for each level.")
    values = [check_real(w, "Each of weights", 0, closed=True) for w in weights]
    if not any(values):
        raise ValueError("No level counts: give levels, and some weight above zero.")
    return np.bincount(places, values, count)


def fusion_weights(record: CovarianceRecord, levels: Any, weights: Any) -> Array:
    """Return the weights for a user's choice of levels and of their own weights."""
    total = np.tensordot(_level_weights(record, levels, weights), record.matrices, 1)
    sd = np.sqrt(np.maximum(total.diagonal(), 1e-300))
    correlations = total / np.outer(sd, sd)
    if np.linalg.eigvalsh(correlations)[0] < _SINGULAR:
        raise ValueError(
            "At these levels some combination of the series seems to have no variance, "
            "as when they have too few coefficients. Add finer levels, or leave a "
            "series out."
        )
    direction = np.linalg.solve(correlations, 1 / sd) / sd
    return direction / direction.sum()
