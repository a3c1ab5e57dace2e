"""Fields on a regular grid: their wavelet variance, and a covariance fitted to it.

The names here are public, and the modules are private. A field's nugget is `rgmwm.WN`.
"""

from rgmwm.fields.gmwm import GMWM
from rgmwm.fields.gmwm_results import GMWMResults
from rgmwm.fields.processes import Exponential, Gaussian, Matern
from rgmwm.fields.wavelet_variance import WaveletVariance, WaveletVarianceResults

__all__ = [
    "GMWM",
    "Exponential",
    "GMWMResults",
    "Gaussian",
    "Matern",
    "WaveletVariance",
    "WaveletVarianceResults",
]
