"""What the summaries and plots of simultaneous series share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rgmwm._typing import Array
from rgmwm.display.matrix_plots import Matrices, plot_matrices
from rgmwm.multivariate.correlation import as_correlations
from rgmwm.multivariate.record import CovarianceRecord
from rgmwm.regression.columns import listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Beyond so many, the panels are too small to read.
_MOST_SHOWN = 8


def sample_facts(record: CovarianceRecord) -> list[tuple[str, str]]:
    """Return the rows of a summary that describe the sample and step one."""
    psi, channels = record.options.psi, record.channels
    facts = [
        ("Estimator", psi.title + ", reweighted" * record.is_cleaned),
        ("Wavelet", f"haar, {len(record.matrices)} levels"),
        ("No. observations", f"{channels.nobs:,} x {len(channels.names)}"),
    ]
    if channels.about.n_missing:
        facts.append(("No. missing", f"{channels.about.n_missing:,}"))
    fate = "set aside" if record.options.screen else "flagged"
    return [*facts, ("Outliers", f"{sum(map(len, record.outliers)):,} {fate}")]


def _chosen(names: Sequence[Any], series: Sequence[Any] | None) -> list[int]:
    if series is None:
        return list(range(min(len(names), _MOST_SHOWN)))
    series = [series] if isinstance(series, str) else list(series)
    if not series or any(name not in names for name in series):
        raise ValueError(f"series must name some of {listed(names)}, not {series!r}.")
    return [names.index(name) for name in series]


def _mixed(covariances: Array, correlations: Array) -> Array:
    """Return the first on the diagonals, and the second elsewhere."""
    is_own = np.eye(covariances.shape[1], dtype=bool)
    is_own = is_own.reshape(is_own.shape + (1,) * (covariances.ndim - 3))
    return np.where(is_own, covariances, correlations)


def plot(
    fig: Figure | None,
    record: CovarianceRecord,
    series: Sequence[Any] | None,
    alpha: float,
    fitted: tuple[str, Array] | None = None,
) -> Figure:
    """Plot the estimates, and any process's name and implied matrices."""
    names, matrices = record.channels.names, record.matrices
    shown = _chosen(names, series)
    title = fitted[0] if fitted else "Wavelet variances and correlations"
    if series is None and len(shown) < len(names):
        title += f" (the first {len(shown)} of {len(names)} series)"
    at = np.ix_(range(len(matrices)), shown, shown)
    bands = _mixed(record.covariance_limits(alpha), record.correlation_limits(alpha))
    return plot_matrices(
        fig,
        Matrices(
            [names[i] for i in shown],
            record.scales,
            _mixed(matrices, as_correlations(matrices))[at],
            bands[at],
            _mixed(fitted[1], as_correlations(fitted[1]))[at] if fitted else None,
        ),
        title,
        f"Estimate, {100 * (1 - alpha):g} % band",
        bool(record.channels.about.fs),
    )
