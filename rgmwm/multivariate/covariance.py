"""The model class of step one for simultaneous series."""

from typing import Any

from rgmwm._checks import check_flag
from rgmwm.models.base import JointModel, model_with
from rgmwm.multivariate.channels import Setup, read_channels
from rgmwm.multivariate.covariance_results import WaveletCovarianceResults
from rgmwm.multivariate.record import CovarianceRecord, run_covariance
from rgmwm.variance.options import make_options


class WaveletCovariance(JointModel):
    """The Haar wavelet covariance of simultaneous series, level by level.

    Parameters
    ----------
    frame : DataFrame, 2-d array, or dict or list of series
        Two or more evenly sampled series on one clock, a column each.
    robust : bool, default True
        Whether to use Tukey's M-estimator, as `RobustWaveletVariance` does. An outlier
        drops out of the pairs that its own series is in, and of no other.
    screen : bool, optional
        Whether to set gross outliers aside first. By default, when robust. With
        ``robust=False`` it suits series whose bulk is far from Gaussian.
    levels, fs : optional
        As in `RobustWaveletVariance`.
    missing : {"raise", "mask"}
        With ``"mask"``, each series may have gaps of its own.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> x = rng.multivariate_normal([0, 0], [[1, 1], [1, 4]], 50_000)
    >>> x[::100, 0] = -9999
    >>> res = WaveletCovariance(x).fit()
    >>> res.correlations[:3, 0, 1].round(1)
    array([0.5, 0.5, 0.5])
    """

    _setup: Setup

    def __init__(
        self,
        frame: Any,
        *,
        robust: bool = True,
        screen: bool | None = None,
        levels: int | None = None,
        fs: float | None = None,
        missing: str = "raise",
    ) -> None:
        robust = check_flag(robust, "robust")
        screen = robust if screen is None else screen
        options = make_options(robust, levels=levels, screen=screen)
        self._set_up(Setup(read_channels(frame, fs, missing), options))

    def fit(self) -> WaveletCovarianceResults:
        """Estimate the covariance matrix at each level.

        Returns
        -------
        WaveletCovarianceResults
        """
        setup = self._setup
        return covariance_results(run_covariance(setup.channels, setup.options))


def covariance_results(record: CovarianceRecord) -> WaveletCovarianceResults:
    """Return the results of a record, with a model of their own."""
    setup = Setup(record.channels, record.options)
    return WaveletCovarianceResults(model_with(WaveletCovariance, setup), record)
