"""Results as curves against scale, for the plots that draw them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rgmwm._checks import check_alpha
from rgmwm._typing import Array
from rgmwm.display.scale_plots import Curve
from rgmwm.estimation.record import FitRecord
from rgmwm.estimation.step_one import StepOneRecord
from rgmwm.models.base import record_of
from rgmwm.processes.base import without_params


def check_allan(record: StepOneRecord) -> None:
    if not record.analysis.levels.bank.is_haar:
        raise ValueError("The Allan variance needs wavelet='haar'. Fit with that.")


def estimate_curve(wv: Any, alpha: float, name: str | None = None) -> Curve:
    """Return step one's estimates, with their band."""
    level = 100 * (1 - check_alpha(alpha))
    name = name or f"{record_of(wv).kind} estimate, {level:g} % band"
    return Curve(name, wv.scales, np.asarray(wv.params), np.asarray(wv.conf_int(alpha)))


def fit_curve(results: Any, name: str = "Fitted process") -> Curve:
    """Return the wavelet variance that a fit implies."""
    return Curve(name, results.wv.scales, np.asarray(results.implied_wv))


def draw_fit(
    plot: Callable[..., Any],
    ax: Any,
    record: FitRecord,
    curves: list[Curve],
    shares: Array,
    name: str | None = None,
) -> Any:
    """Draw a fit's estimated and implied curves, and its components' ``shares``."""
    fit, name, (*estimated, implied) = record.fit, name or record.source.name, curves
    pairs = zip(fit.spec.labels, shares, strict=True)
    parts = {label: row for label, row in pairs if row.any() and len(shares) > 1}
    if fit.coefficients and record.source.design:
        name = f"Residuals of {name}"
        label = "Fitted process, less the regression's share"
        implied = Curve(label, implied.scales, implied.values * fit.coefficients.left)
    return plot(
        ax,
        [*estimated, implied],
        f"{name}: {without_params(fit.process)}",
        bool(record.source.fs),
        parts,
        left_out=min(int(fit.conditions.rows[0]), len(implied.scales)),
    )
