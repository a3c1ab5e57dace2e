"""Robust, fast estimation of latent time series models from the wavelet variance.

The names here, `rgmwm.fields`, `rgmwm.datasets` and `rgmwm.contamination` are the
public interface. Every other module is private.
"""

from rgmwm._startup import without_collection

with without_collection():
    from rgmwm import contamination, datasets, fields, storage
    from rgmwm._errors import MissingDataError, NoLikelihoodError
    from rgmwm._warnings import DataWarning, IdentificationWarning
    from rgmwm.models.automatic import auto
    from rgmwm.models.backtesting import backtest
    from rgmwm.models.comparison import plot_comparison, plot_overlay
    from rgmwm.models.gmwm import GMWM
    from rgmwm.models.gmwm_results import GMWMResults
    from rgmwm.models.long_frames import forecast_many
    from rgmwm.models.many import fit_many
    from rgmwm.models.replicate_results import ReplicateResults
    from rgmwm.models.replicates import fit_replicates
    from rgmwm.models.selection import select
    from rgmwm.models.wavelet_variance import RobustWaveletVariance, WaveletVariance
    from rgmwm.models.wavelet_variance_results import WaveletVarianceResults
    from rgmwm.multivariate.covariance import WaveletCovariance
    from rgmwm.multivariate.covariance_results import WaveletCovarianceResults
    from rgmwm.multivariate.gmwm import MultivariateGMWM
    from rgmwm.multivariate.gmwm_results import MultivariateGMWMResults
    from rgmwm.processes import (
        AR,
        AR1,
        ARMA,
        DR,
        FGN,
        GM,
        IRW,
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
        Seasonal,
    )
    from rgmwm.sensors.calibration import calibrate
    from rgmwm.sensors.results import CalibrationResults

__version__ = "0.3.0"

storage.register()

__all__ = [
    "AR",
    "AR1",
    "ARMA",
    "DR",
    "FGN",
    "GM",
    "GMWM",
    "IRW",
    "MA",
    "MA1",
    "QN",
    "RW",
    "SARIMA",
    "SIN",
    "WN",
    "CalibrationResults",
    "CustomProcess",
    "DataWarning",
    "Flicker",
    "GMWMResults",
    "IdentificationWarning",
    "Matern",
    "MissingDataError",
    "MultivariateGMWM",
    "MultivariateGMWMResults",
    "NoLikelihoodError",
    "PowerLaw",
    "Process",
    "ReplicateResults",
    "RobustWaveletVariance",
    "Seasonal",
    "WaveletCovariance",
    "WaveletCovarianceResults",
    "WaveletVariance",
    "WaveletVarianceResults",
    "auto",
    "backtest",
    "calibrate",
    "contamination",
    "datasets",
    "fields",
    "fit_many",
    "fit_replicates",
    "forecast_many",
    "plot_comparison",
    "plot_overlay",
    "select",
]
