"""Robust, fast estimation of latent time series models from the wavelet variance.

The names here, `rgmwm.datasets` and `rgmwm.contamination` are the public interface.
Every other module is private.
"""

from rgmwm import contamination, datasets
from rgmwm._warnings import DataWarning, IdentificationWarning
from rgmwm.comparison import plot_comparison, plot_overlay
from rgmwm.estimation.many import fit_many
from rgmwm.estimation.model import GMWM
from rgmwm.estimation.results import GMWMResults
from rgmwm.estimation.selection import select
from rgmwm.processes import (
    AR,
    AR1,
    ARMA,
    DR,
    FGN,
    GM,
    MA,
    MA1,
    QN,
    RW,
    SARIMA,
    SIN,
    WN,
    CustomProcess,
    Flicker,
    Matern,
    PowerLaw,
    Process,
)
from rgmwm.variance.model import RobustWaveletVariance, WaveletVariance
from rgmwm.variance.results import WaveletVarianceResults

__version__ = "0.1.0"

__all__ = [
    "AR",
    "AR1",
    "ARMA",
    "DR",
    "FGN",
    "GM",
    "GMWM",
    "MA",
    "MA1",
    "QN",
    "RW",
    "SARIMA",
    "SIN",
    "WN",
    "CustomProcess",
    "DataWarning",
    "Flicker",
    "GMWMResults",
    "IdentificationWarning",
    "Matern",
    "PowerLaw",
    "Process",
    "RobustWaveletVariance",
    "WaveletVariance",
    "WaveletVarianceResults",
    "contamination",
    "datasets",
    "fit_many",
    "plot_comparison",
    "plot_overlay",
    "select",
]
