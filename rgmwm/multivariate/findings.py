"""The words of a fit to simultaneous series: its warnings and its notes."""

import numpy as np
from statsmodels.tools.sm_exceptions import SpecificationWarning

from rgmwm._warnings import IdentificationWarning, Notice
from rgmwm.estimation.conditions import RARELY, matched_rows
from rgmwm.inference.solution import BOUNDARY, WEAK
from rgmwm.models.misfit import TOLERATED, times
from rgmwm.models.report import DIAGNOSES, NOT_CONVERGED, SLIGHT_MISFIT, widened_for
from rgmwm.multivariate.correlation import as_correlations
from rgmwm.multivariate.part import Part
from rgmwm.multivariate.pipeline import MatrixRecord
from rgmwm.wavelets.bank import FilterBank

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
