"""The warnings, notes, tables and plots of simultaneous series."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.tools.sm_exceptions import SpecificationWarning

from rgmwm._typing import Array
from rgmwm._warnings import IdentificationWarning, Notice
from rgmwm.display.scale_plots import Matrices, plot_matrices
from rgmwm.display.tables import quoted
from rgmwm.estimation.conditions import RARELY, matched_rows
from rgmwm.inference.solution import BOUNDARY, WEAK
from rgmwm.models.misfit import TOLERATED, times
from rgmwm.models.report import DIAGNOSES, NOT_CONVERGED, SLIGHT_MISFIT, widened_for
from rgmwm.multivariate.correlation import as_correlations
from rgmwm.multivariate.part import Part
from rgmwm.multivariate.pipeline import MatrixRecord
from rgmwm.multivariate.record import CovarianceRecord
from rgmwm.wavelets.bank import FilterBank

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTES = {
    BOUNDARY: "On the boundary, a variance of zero means that the series lacks the "
    "component, and a correlation of one that the two have it in common.",
    WEAK: "For a weak parameter trust the interval, and not the standard error or z "
    "test. A component that may be absent from a series may have any correlation.",
}


def _worst_miss(record: MatrixRecord) -> str:
    """Name the variance, or else the correlation, that is plainly off by the most."""
    wv, levels = record.wv, len(record.wv.matrices)
    implied, names = record.fit.implied(levels), wv.channels.names
    rows = matched_rows(FilterBank("haar", levels), record.min_scale)

    def place(level: int) -> str:
        return f"scale {wv.scales[level]:.6g}{' s' * bool(wv.channels.about.fs)}"

    own = np.einsum("jaa->ja", implied)[rows] + 1e-300
    lower, upper = np.einsum("jaak->kja", wv.covariance_limits(RARELY))[:, rows]
    ratios = np.einsum("jaa->ja", wv.matrices)[rows] / own + 1e-300
    is_missed = ((own < lower) | (own > upper)) & (np.abs(ratios - 1) > TOLERATED)
    if is_missed.any():
        j, a = np.unravel_index(
            np.argmax(np.abs(np.log(ratios)) * is_missed), own.shape
        )
        error = times(ratios[j, a])
        return f" Its variance of {names[a]!r} is {error} at {place(rows[j])}."
    fitted, seen = as_correlations(implied), as_correlations(wv.matrices)
    lower, upper = np.moveaxis(wv.correlation_limits(RARELY), -1, 0)
    is_outside = (fitted < lower) | (fitted > upper)
    errors = np.where(is_outside, np.abs(fitted - seen), 0)[rows]
    if not errors.max(initial=0) > TOLERATED:
        return ""
    j, a, b = np.unravel_index(np.argmax(errors), errors.shape)
    at = rows[j], a, b
    return (
        f" Its correlation of {names[a]!r} and {names[b]!r} is {fitted[at]:.2f} at "
        f"{place(rows[j])}, where theirs is {seen[at]:.2f}."
    )


def _misfit(record: MatrixRecord) -> str:
    misfit = record.fit.misfit
    missed = _worst_miss(record) if misfit else ""
    if not missed and misfit <= TOLERATED:
        return ""
    return (
        f"The model does not fit to within sampling error.{missed} See plot(), and add "
        "a component: series with different dynamics need one each."
        + widened_for(misfit)
    )


def problems(record: MatrixRecord) -> list[Notice]:
    """Return what the user should act on, each with its category."""
    fit = record.fit
    found: list[Notice] = [] if fit.converged else [NOT_CONVERGED]
    named = zip(fit.spec.labels, fit.spec.kernels, fit.parts, strict=True)
    parts = [
        (name, k.domain, part) for name, k, part in named if isinstance(part, Part)
    ]
    if lost := [name for name, _, part in parts if not part.is_identified]:
        advice = f"Not identified: {', '.join(lost)}. Others fit as well: drop one."
        found.append((advice, IdentificationWarning))
    if at_edge := [
        f"{name}.{domain.parameters[position].name}"
        for name, domain, part in parts
        for position in np.compress(part.at_edge, domain.shape_positions)
        if not domain.parameters[position].closed
    ]:
        advice = DIAGNOSES[BOUNDARY][True].format(", ".join(at_edge))
        found.append((advice, IdentificationWarning))
    if text := _misfit(record):
        found.append((text, SpecificationWarning))
    return found


def notes(record: MatrixRecord) -> list[str]:
    """Return the warnings, and what else a reader should know."""
    fit, fs = record.fit, record.wv.channels.about.fs
    found = [text for text, _ in problems(record)]
    if fit.misfit and not _misfit(record):
        found.append(SLIGHT_MISFIT + widened_for(fit.misfit))
    found += [text for fault, text in _NOTES.items() if fault in fit.all_status]
    if np.isnan(fit.all_params).any():
        found.append("A component that a series lacks has no correlation with it.")
    if record.min_scale > 2:
        scale = f"{record.min_scale / (fs or 1):.4g}{' s' * bool(fs)}"
        found.append(f"The fit leaves out the scales below {scale}.")
    if lags := ", ".join(map(str, record.differencing)):
        found.append(f"The moments are of the series differenced at lag {lags}.")
    return found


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
        raise ValueError(f"series must name some of {quoted(names)}, not {series!r}.")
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
