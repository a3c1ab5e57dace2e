"""Results as curves against scale, for the plots that draw them."""

from typing import Any

import numpy as np

from rgmwm._checks import check_alpha
from rgmwm.display.scale_plots import Curve
from rgmwm.models.base import record_of


def estimate_curve(wv: Any, alpha: float, name: str | None = None) -> Curve:
    """Return step one's estimates, with their band."""
    level = 100 * (1 - check_alpha(alpha))
    name = name or f"{record_of(wv).kind} estimate, {level:g} % band"
    return Curve(name, wv.scales, np.asarray(wv.params), np.asarray(wv.conf_int(alpha)))


def fit_curve(results: Any, name: str = "Fitted process") -> Curve:
    """Return the wavelet variance that a fit implies."""
    return Curve(name, results.wv.scales, np.asarray(results.implied_wv))
