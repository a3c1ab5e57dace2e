"""The model classes of step one."""

from typing import Any

import pandas as pd

from rgmwm import _storage
from rgmwm._checks import check_choice, check_n_boot, check_rng
from rgmwm._parallel import single_blas_thread
from rgmwm._statsmodels import SeriesModel, no_data
from rgmwm._typing import Seed
from rgmwm._warnings import DataWarning, warn
from rgmwm.series.observations import Observations, read_observations
from rgmwm.series.state import read_index
from rgmwm.variance.analysis import Analysis, analyse
from rgmwm.variance.description import Description, fallback_notes
from rgmwm.variance.long_run import MODEL_FREE, LongRun
from rgmwm.variance.options import Options, make_options
from rgmwm.variance.psi import DEFAULT_EFFICIENCY
from rgmwm.variance.results import WaveletVarianceResults, WaveletVarianceResultsWrapper
from rgmwm.variance.state import read_analysis

# With fewer degrees of freedom, a level can lack a root by chance alone.
_NOTABLE_DOF = 16


class _StepOne(SeriesModel):
    """What the classical and the robust model share."""

    def _set_up(self, data: Observations, options: Options) -> None:
        options.level_count(len(data))
        self._observations, self._options = data, options
        self._attach(data.as_given(), data.name, None)

    def fit(
        self, cov_type: str = "long-run", rng: Seed = None, *, n_boot: int = 499
    ) -> WaveletVarianceResults:
        """Estimate the wavelet variance at each level.

        Parameters
        ----------
        cov_type : {"long-run", "progressive", "block-bootstrap"}
            Overlapping batched means, progressive batched means, or the moving
            block bootstrap. The block length is chosen from the data.
        rng : int or numpy.random.Generator, optional
            For the bootstrap. The default is a fixed seed.
        n_boot : int, default 499
            The number of bootstrap draws.

        Returns
        -------
        WaveletVarianceResults
        """
        if cov_type in ("model", "bootstrap"):
            raise ValueError(
                f"cov_type={cov_type!r} needs a model, which only GMWM has. Step one "
                f"takes {', '.join(map(repr, MODEL_FREE))}."
            )
        check_choice(cov_type, "cov_type", MODEL_FREE)
        n_boot, generator = check_n_boot(n_boot), check_rng(rng, default=0)
        results = fit_step_one(self._checked, self._options, cov_type)
        if cov_type == "block-bootstrap":
            results._results._long_run = results._estimate_covariance(n_boot, generator)
        return results


class RobustWaveletVariance(_StepOne):
    r"""The wavelet variance by a robust M-estimator: step one, with no model.

    Parameters
    ----------
    endog : array_like
        One evenly sampled series. It is never changed.
    psi : {"tukey", "huber", "median"}
        Tukey's biweight, Huber's function, or Mondal and Percival's median.
    efficiency : float, default 0.6
        The efficiency at Gaussian coefficients, which sets the tuning constant.
    c : float, optional
        The tuning constant itself, in place of ``efficiency``.
    wavelet : str, default "haar"
        A name from PyWavelets (``"db2"``, ``"sym4"``) or R (``"d4"``, ``"la8"``).
    levels : int, optional
        By default, every level below log2 of the length that has coefficients.
    fs : float, optional
        The sampling rate in Hz. By default it is read from an index finer than a day.
    missing : {"raise", "mask", "drop"}
        For NaNs and for rows absent from a regular index. ``"mask"`` keeps a gap in
        its place in time. ``"drop"`` closes it, and warns.
    screen : bool, default False
        Set gross outliers aside first, so that they cannot reach the coarse levels.
    distribution : frozen SciPy distribution, optional
        The coefficients' distribution up to scale, if it is not Gaussian.

    See Also
    --------
    WaveletVariance : The classical estimator.
    GMWM : Fits a process to the result.

    Notes
    -----
    At each level, :math:`\hat\nu^2` solves

    .. math:: \frac{1}{M} \sum_t \omega^2(r_t)\, r_t^2 = a(c), \qquad r_t = W_t/\nu,

    over the :math:`M` coefficients :math:`W_t` that do not cross an end of the series.

    Examples
    --------
    >>> from rgmwm import WN
    >>> y = WN(2.0).simulate(100_000, rng=0)
    >>> y[::1000] = 1e6
    >>> RobustWaveletVariance(y, levels=2).fit().params.round(1)
    array([1. , 0.5])
    """

    def __init__(
        self,
        endog: Any,
        *,
        psi: str = "tukey",
        efficiency: float = DEFAULT_EFFICIENCY,
        c: float | None = None,
        wavelet: str = "haar",
        levels: int | None = None,
        fs: float | None = None,
        missing: str = "raise",
        screen: bool = False,
        distribution: Any = None,
    ) -> None:
        options = make_options(
            True,
            psi=psi,
            efficiency=efficiency,
            c=c,
            distribution=distribution,
            wavelet=wavelet,
            levels=levels,
            screen=screen,
        )
        self._set_up(read_observations(endog, fs, missing), options)


class WaveletVariance(_StepOne):
    """The classical wavelet variance: the mean square of each level's coefficients.

    Parameters
    ----------
    endog : array_like
        One evenly sampled series. It is never changed.
    wavelet, levels, fs, missing, screen : optional
        As in `RobustWaveletVariance`.

    Examples
    --------
    >>> y = [892, 809, 823, 798, 671, 644, 883, 903, 677]
    >>> WaveletVariance(y, levels=2).fit().allan_deviation()["deviation"].round(5)
    tau
    1.0    91.22945
    2.0    85.95287
    Name: deviation, dtype: float64
    """

    def __init__(
        self,
        endog: Any,
        *,
        wavelet: str = "haar",
        levels: int | None = None,
        fs: float | None = None,
        missing: str = "raise",
        screen: bool = False,
    ) -> None:
        options = make_options(False, wavelet=wavelet, levels=levels, screen=screen)
        self._set_up(read_observations(endog, fs, missing), options)


def _wrap(analysis: Analysis, about: Description, cov_type: str) -> Any:
    """Return labelled results, with a model of their own."""
    kind = RobustWaveletVariance if analysis.options.psi.is_robust else WaveletVariance
    model = object.__new__(kind)
    data = analysis.data
    model._options, model._observations = analysis.options, data
    series = no_data(about.is_pandas) if data is None else data.as_given()
    names = [f"level_{j + 1}" for j in range(analysis.known.bank.levels)]
    model._attach(series, about.name, names)
    results = WaveletVarianceResults(model, analysis, about, cov_type)
    return WaveletVarianceResultsWrapper(results)


def fit_step_one(
    data: Observations,
    options: Options,
    cov_type: str = "long-run",
) -> Any:
    """Return step one's results for checked data."""
    with single_blas_thread():
        analysis = analyse(data, options)
    levels = analysis.levels
    if (levels.fallback & (levels.rough_dof >= _NOTABLE_DOF)).any():
        warn(fallback_notes(analysis)[0], DataWarning)
    return _wrap(analysis, Description.of(data), cov_type)


def read_results(state: _storage.State) -> Any:
    """Rebuild step one's results from their saved state."""
    wrapped = _wrap(*read_analysis(state), state["cov_type"])
    wrapped._results._long_run = LongRun(**state["long_run"])
    index = read_index(state["outlier_index"])
    wrapped._results._outliers = pd.DataFrame(state["outliers"], index)
    return wrapped


_storage.READERS["wavelet_variance"] = read_results
